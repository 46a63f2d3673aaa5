"""What a new user meets: the README's study, `new`, and the printed tables."""

import json
import re
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner
from scipy.linalg import expm
from support import ROOT

import qalyflow
from qalyflow.catalogue import STAGES
from qalyflow.checks.preflight import check_study
from qalyflow.cli import commands
from qalyflow.reports.document import Table, numbers, texts
from qalyflow.reports.terminal_tables import HEADLINES
from qalyflow.reports.terminal_text import as_text
from qalyflow.study.schema import json_schema
from qalyflow.workflow.new_study import FIRST_STAGES

LATER = ROOT / "tests" / "format1" / "later"


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("COLUMNS", "80")


def typed(*words):
    return CliRunner().invoke(commands, list(map(str, words)), catch_exceptions=False).output


def save_the_readme_s_study():
    readme = (ROOT / "README.md").read_text("utf-8")
    Path("drug.yaml").write_text(re.search(r'title="drug.yaml"\n(.*?)```', readme, re.S)[1])
    return readme


def test_the_readme_shows_what_its_study_gives():
    readme = save_the_readme_s_study()
    line, shown = re.search(r"```console\n\$ qalyflow (.*?)\n(.*?)```", readme, re.S).groups()
    assert typed(*line.split()).startswith(shown.removesuffix("...\n"))
    rates = np.array([[-0.12, 0.1], [0, -0.12]]) - np.log(1.03) * np.eye(2)
    years = np.linalg.solve(rates, expm(30 * rates) - np.eye(2))[0]
    qalys = float(re.search(r"Usual care +\S+ +(\S+)", shown)[1])
    assert qalys == pytest.approx(years @ [0.85, 0.55], rel=0.01)  # in continuous time


@pytest.mark.parametrize("kind", FIRST_STAGES)
def test_a_new_study_runs_as_it_says_with_no_caution(kind):
    said = typed("new", "my-Größe", "--kind", kind)
    text = Path("my-Größe.yaml").read_text("utf-8")
    schema = re.match(r"# yaml-language-server: \$schema=(.+)", text)[1]
    assert json.loads(Path(schema).read_bytes()) == json.loads(json_schema())
    assert "made up" in text and len(text.splitlines()) < 50
    assert "no problems found" in typed("check", "my-Größe.yaml")
    printed = typed(*re.search(r"qalyflow (run .*)", said)[1].split())
    assert "per QALY gained" in printed and "Caution" not in printed


def slipped(kind, file, right, wrong):
    typed("new", "a", "--kind", kind)
    text = Path(file).read_text("utf-8")
    assert right in text
    Path(file).write_text(text.replace(right, wrong), "utf-8")


@pytest.mark.parametrize(
    ("right", "wrong", "caution"),
    [
        ("life, 0.85", "life, 85", "more than full health"),
        ("life, p.u_revised", "life, 100 * p.u_revised", "more than full health"),
        ("== FAILURE", "== REVISED", "line 25, REVISED is a state, but is used as an event"),
        ("life, REVISED", "life, REVISION", "REVISION is a cost category, but is used as a state"),
        ("life, WEAR", "life, FAILURE", "FAILURE is an event, but is used as a stream"),
    ],
)
def test_a_slip_that_runs_gets_a_caution(right, wrong, caution, caplog):
    slipped("events", "a_model.py", right, wrong)
    assert "1 caution" in typed("check", "a.yaml")
    assert caution in caplog.text


@pytest.mark.parametrize(
    ("right", "wrong", "said"),
    [
        ("ev.set_state(life, REVISED)", "raise ValueError('high')", "line 26: ValueError: high"),
        ("ev.die(life)", "ev.die", r"line 30.*\n.*write ev.die\(life\)"),
        ("p.c_revision", "p.c_revison", r"line 28.*\n.*did you mean 'c_revision'"),
        ("life, REVISED", "life, REVISD", r"line 26.*\n.*did you mean 'REVISED'"),
        ("set_utility(life, p", "set_utilty(life, p", r"line 27.*\n.*did you mean 'set_utility'"),
    ],
)
def test_a_check_finds_a_typo_in_a_later_event(right, wrong, said):
    slipped("events", "a_model.py", right, wrong)
    with pytest.raises(qalyflow.InputError, match=said):
        typed("check", "a.yaml")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("typo", "meant"), [("p.c_revison", "c_revision"), ("REVISD", "REVISED"), ("ev.dye", "die")]
)
def test_a_typo_that_only_the_compiler_meets_has_its_line(typo, meant):
    slipped("events", "a_model.py", "ev.die(life)", f"ev.die(life)\n    else:\n        x = {typo}")
    with pytest.raises(qalyflow.InputError, match=f"line 32.*\n.*did you mean '{meant}'"):
        qalyflow.run("a.yaml", "deterministic")


@pytest.mark.parametrize("root", ["math.sqrt(life.now - 99)", "(life.now - 99) ** 0.5"])
def test_an_undefined_value_that_a_comparison_would_hide_gets_a_caution(root, caplog):
    slipped("events", "a_model.py", "p.u_revised", f"p.u_revised * ({root} < 1)")
    Path("a_model.py").write_text(Path("a_model.py").read_text() + "import math")
    assert "1 caution" in typed("check", "a.yaml")
    assert re.search(r"In a_model.py, line 27, person \d+ meets an undefined value", caplog.text)


def test_a_check_passes_over_a_helper_that_only_compiled_code_can_call():
    slipped("events", "a_model.py", "p.u_revised", "utility(p) if life.person else p.u_revised")
    helper = "import numba\nutility = numba.njit(lambda p: p.u_revised)"
    Path("a_model.py").write_text(Path("a_model.py").read_text() + helper)
    assert "no problems" in typed("check", "a.yaml")


def test_curves_in_the_wrong_order_get_a_caution(caplog):
    slipped("survival", "a.yaml", "free: pfs, progressed: os", "free: os, progressed: pfs")
    typed("check", "a.yaml")
    assert "the curve of 'progression_free' rises above the next" in caplog.text


def test_a_run_says_what_it_shows_and_what_it_left():
    typed("init", ".")
    typed("new", "a")
    drawn = typed("run", "a", "--stage", "probabilistic", "--out", "out")
    assert "means over the draws" in drawn and "earlier run" not in drawn
    assert re.search("earlier run: .*draws", typed("run", "a", "--stage", "cohort", "--out", "out"))


def test_a_stage_with_nothing_to_show_says_why():
    save_the_readme_s_study()
    assert "Give a parameter a `range`" in typed("run", "drug", "--stage=univariate", "--out=a")
    assert "reads no files" in typed("run", "drug", "--stage=life_tables", "--out=b")


def test_in_a_project_a_new_study_goes_with_the_others(monkeypatch):
    typed("init", ".")
    assert "qalyflow new" in Path("README.md").read_text()
    assert "snakemake --cores all --config studies=one" in typed("new", "one")
    monkeypatch.chdir("data_orig")
    typed("new", "two", "--kind", "events")
    for name in ("one.yaml", "two.yaml", "two_model.py", "study.schema.json"):
        assert Path("../config/studies", name).is_file()


@pytest.mark.parametrize("taken", ["a.yaml", "A.yaml", "a.yml", "a_model.py"])
def test_a_new_study_overwrites_nothing(taken):
    Path(taken).write_text("mine")
    with pytest.raises(qalyflow.InputError, match="nothing was written"):
        typed("new", "a", "--kind", "events")
    assert [(file.name, file.read_text()) for file in Path().iterdir()] == [(taken, "mine")]


def test_a_readme_and_a_schema_that_exist_are_kept():
    kept = [Path("README.md"), Path("config/studies/study.schema.json")]
    kept[1].parent.mkdir(parents=True)
    for file in kept:
        file.write_text("mine")
    typed("init", ".")
    assert "not this release's" in typed("new", "a")
    assert [file.read_text() for file in kept] == ["mine", "mine"]


@pytest.mark.parametrize("name", ["", "../a", "a b", "a.yaml", "1e6", "NUL", "a\n", "a" * 61])
def test_a_bad_name_is_refused(name):
    with pytest.raises(qalyflow.InputError, match="Fix:"):
        typed("new", name)
    assert not list(Path().iterdir())


def test_every_stage_has_a_layout():
    assert {stage.tables[0] for stage in STAGES.values()} <= set(HEADLINES)


@pytest.mark.parametrize(
    ("study", "stage", "words"),
    [
        ("screening", "univariate", "Incremental net benefit (EUR) of “Test everyone”"),
        ("screening", "scenarios", "Society's view"),
        ("screening", "deterministic", "standard errors are in brackets"),
        ("cancer", "life_tables", "made_up_trial.csv"),
        ("cancer", "survival", "all arms jointly"),
        ("liver", "calibration", "Best fit"),
        ("liver", "budget_impact", "Cumulative impact (GBP)"),
    ],
)
def test_tables_are_labelled_rounded_and_narrow(study, stage, words):
    printed = typed("run", LATER / f"{study}.yaml", "--stage", stage, "--out", "out")
    tables = [part for part in printed.split("\n\n") if "\n---" in part]
    assert words in "".join(tables) and not re.search(r"\.\d{7}|\de\+", printed)
    assert max(len(line) for table in tables for line in table.splitlines()) <= 80


def test_a_wide_table_is_split_and_no_number_is_broken():
    columns = [numbers(f"Amount {n}", [-1234567.8], [89.1]) for n in range(8)]
    text = as_text(Table("", "Wide", [texts("Name", ["治療\x1b" * 30]), *columns]), 60)
    assert text.count("-1,234,568 (89)") == 8 and text.count("Name") > 1 and "\x1b" not in text
    assert all(len(line) + len(re.findall("[治療]", line)) <= 60 for line in text.splitlines())


@pytest.mark.parametrize(
    ("right", "wrong", "is_doubted"),
    [
        (", qalys: 0.9", "", True),
        ("qalys: 0.9", "qalys: 0", False),
        (
            "rest, qalys: 0.9}\n      not_cured:",
            "rest}\n      not_cured:\n        qalys: -1",
            False,
        ),
    ],
)
def test_a_path_whose_qalys_were_forgotten_earns_a_caution(right, wrong, is_doubted):
    typed("new", "a", "--kind", "tree")
    Path("a.yaml").write_text(Path("a.yaml").read_text().replace(right, wrong))
    cautions = check_study(Path("a.yaml")).cautions
    assert ["branches.cured: this path has no `qalys`" in c for c in cautions] == [
        True
    ] * is_doubted


def test_a_study_goes_by_its_name_and_a_near_one_is_suggested():
    typed("new", "kidney", "--kind", "tree")
    assert "no problems found" in typed("check", "kidney")
    Path("kidney.v2.yaml").write_bytes(Path("kidney.yaml").read_bytes())
    assert "no problems found" in typed("check", "kidney.v2")
    with pytest.raises(qalyflow.InputError, match="did you mean 'kidney'"):
        typed("check", "kidny")
