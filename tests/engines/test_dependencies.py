"""A Python model's compiled code and results follow all that it really loads."""

import os
import re
import shutil
import subprocess
import sys

import pandas as pd
import pytest
from support import FAULTS, command, summary

from qalyflow import sources
from qalyflow.workflow.ledger import CHECK, Ledger
from qalyflow.workflow.plan import Plan


@pytest.fixture
def project(tmp_path, monkeypatch):
    shutil.copytree(FAULTS / "helper_module", tmp_path / "studies")
    (tmp_path / "studies" / "prices.py").unlink()
    (tmp_path / "lib").mkdir()
    (tmp_path / "lib" / "rates.py").write_text("from . import DRUG\n")
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.mark.parametrize(
    ("statement", "file", "text"),
    [
        ("import prices", "prices.py", "DRUG = {}.0"),
        pytest.param(
            "import lib.rates as prices", "lib/__init__.py", "DRUG = {}.0", marks=pytest.mark.slow
        ),
        ("import importlib; prices = importlib.import_module('p' + 'x')", "px.py", "DRUG = {}.0"),
        ("import math as prices; DRUG_PRICE = float(open('n.txt').read())", "n.txt", "{}"),
    ],
)
def test_an_edited_helper_is_never_passed_over(project, statement, file, text):
    model = project / "studies" / "m.py"
    source = model.read_text().replace("import prices", statement)
    model.write_text(source.replace("prices.DRUG", "DRUG_PRICE") if "txt" in file else source)
    for price in (100, 200):
        (project / file).write_text(text.format(price))
        with sources.recording() as loaded:
            assert summary("studies/study.yaml").cost.item() == 10 * price
        assert (project / file).resolve() in {path.resolve() for path in loaded}


def test_a_new_helper_beside_the_model_takes_the_place_of_another(project):
    (project / "prices.py").write_text("DRUG = 100.0")
    assert summary("studies/study.yaml").cost.item() == 1000
    (project / "studies" / "prices.py").write_text("DRUG = 200.0")
    assert summary("studies/study.yaml").cost.item() == 2000


def write_model(folder, code, price="p.price"):
    shutil.copytree(FAULTS / "helper_module", folder, dirs_exist_ok=True)
    model = folder / "m.py"
    model.write_text(
        model.read_text().replace("import prices", code).replace("prices.DRUG *", f"{price} *")
    )
    return folder / "study.yaml"


def test_two_models_keep_their_own_helpers_of_one_name(project):
    code = "def prepare(p):\n    import prices\n    return {'price': prices.DRUG}"
    first, second = (write_model(project / name, code) for name in "ab")
    (project / "b" / "prices.py").write_text("DRUG = 7.0")
    assert [summary(path).cost.item() for path in (first, second, first)] == [1000, 70, 1000]


@pytest.mark.slow
def test_a_new_file_in_a_listed_folder_and_an_edited_parquet_file_are_read(project):
    code = (
        "import glob, pandas\n"
        "PRICE = pandas.read_parquet('n.parquet').n[0] * len(glob.glob('*.txt'))\n"
        "def prepare(p):\n    return {'price': PRICE}"
    )
    path = write_model(project / "a", code)
    for price, file, cost in ((1, "a.txt", 10), (1, "b.txt", 20), (3, "b.txt", 60)):
        pd.DataFrame({"n": [price]}).to_parquet("n.parquet")
        (project / file).touch()
        with sources.recording() as loaded:
            assert summary(path).cost.item() == cost
    (project / "results").mkdir()
    assert sources.are_unchanged(loaded)


@pytest.mark.slow
def test_a_files_value_is_not_frozen_within_a_vectorized_function(project):
    code = "import numba\nN = float(open('n.txt').read())\nf = numba.vectorize(lambda x: x * N)"
    path = write_model(project / "a", code, "f(1.0)")
    for price in (1, 2):
        (project / "n.txt").write_text(str(price))
        assert summary(path).cost.item() == 10 * price


@pytest.mark.slow
def test_a_damaged_cache_is_repaired_in_numbas_own_folder(tmp_path):
    code = (
        "from qalyflow.engines.sampling import first_uniforms as u; print(u(1, 0, 0, 999, 'x')[0])"
    )
    folders = {"QALYFLOW_CACHE": str(tmp_path / "a"), "NUMBA_CACHE_DIR": str(tmp_path / "b")}

    def answer():
        return subprocess.check_output([sys.executable, "-c", code], env=os.environ | folders)

    first = answer()
    (compiled,) = tmp_path.glob("b/*/*.nbc")
    compiled.write_bytes(b"cut short")
    assert answer() == first


def test_disabling_numba_gets_a_clear_message(study, tmp_path):
    words = ("run", study(), "--stage", "deterministic", "--out", tmp_path)
    done = command(*words, env=os.environ | {"NUMBA_DISABLE_JIT": "1"})
    assert done.returncode == 2 and "unset it" in done.stderr and "Traceback" not in done.stderr


def test_a_kept_caution_follows_its_line_when_a_comment_moves_it(project):
    path = project / "s.yaml"
    shutil.copy(FAULTS / "weights" / "mix.csv", project)
    text = (FAULTS / "weights" / "study.yaml").read_text()
    text = re.sub(
        r"population:.*\n(  .*\n)*",
        "population: {file: mix.csv, weight: .weights, size: 2}\n",
        text,
    )
    line = text.partition("population:")[0].count("\n") + 1
    for comments in (0, 3):
        path.write_text("# a remark\n" * comments + text)
        plan = Plan({"studies": ["s.yaml"]})
        plan.check()
        for record in plan._checks.values():  # as a real run does
            record.write(Ledger(plan.study("s")).record_path(CHECK))
        assert f"line {line + comments}, population" in "".join(plan.study("s").cautions)
