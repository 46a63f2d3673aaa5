"""Stored files: whole or not at all, and readable in every later release."""

import os
import resource
import subprocess
import sys

import pandas as pd
import pyarrow.parquet as pq
import pytest
from support import ROOT, command

import qalyflow
from qalyflow.storage import TableWriter, write_text

FORMAT_1 = ROOT / "tests" / "format1"


@pytest.mark.parametrize(
    "stage", ["cohort", "deterministic", "probabilistic", "univariate", "scenarios"]
)
def test_format_1_still_opens_and_its_study_gives_the_same_tables(stage):
    """Never write these fixtures again: they stand for what users have stored."""
    tables = qalyflow.run(
        FORMAT_1 / "study.yaml", stage, set={"analyses.solver": "microsimulation"}
    )
    files = sorted(FORMAT_1.glob(f"{stage}/*.parquet"))
    assert files
    for file in files:
        stored = qalyflow.read_table(file)
        assert (stored.attrs["format"], stored.attrs["seed"]) == ("1", "7") and stored.attrs[
            "input_hash"
        ]
        pd.testing.assert_frame_equal(
            tables[file.stem][stored.columns], stored, rtol=1e-9, atol=1e-7
        )


def test_a_newer_format_gets_a_clear_message(tmp_path):
    table = pq.read_table(FORMAT_1 / "cohort" / "summary.parquet")
    pq.write_table(
        table.replace_schema_metadata({"qalyflow.format": "2"}), tmp_path / "new.parquet"
    )
    with pytest.raises(qalyflow.InputError, match="format 2(?s:.*)upgrade qalyflow"):
        qalyflow.read_table(tmp_path / "new.parquet")


def test_an_interruption_leaves_the_old_tables(tmp_path):
    with TableWriter(tmp_path, 1, "old") as out:
        out.write("a", pd.DataFrame({"x": [1]}))
    with pytest.raises(KeyboardInterrupt), TableWriter(tmp_path, 1, "new") as out:
        out.write("a", pd.DataFrame({"x": [2]}))
        out.write("b", pd.DataFrame({"x": [2]}))
        raise KeyboardInterrupt
    assert [path.name for path in tmp_path.iterdir()] == ["a.parquet"]
    assert qalyflow.read_table(tmp_path / "a.parquet")["x"].item() == 1


def test_what_a_killed_writer_left_is_cleared(tmp_path):
    code = (
        "import os, pathlib, qalyflow.storage as storage\n"
        "with storage.whole_file(pathlib.Path('a')) as partial: partial.touch(); os._exit(1)"
    )
    subprocess.run([sys.executable, "-c", code], cwd=tmp_path)
    assert [path.suffix for path in tmp_path.iterdir()] == [".part"]
    write_text(tmp_path / "a", "whole")
    assert [path.name for path in tmp_path.iterdir()] == ["a"]


def test_a_full_disk_leaves_no_table_and_no_traceback(study, tmp_path):
    path = study(population={"size": 50_000, "attributes": {"x": "uniform(low=0, high=1)"}})
    qalyflow.run(path, "deterministic")  # so that the kernels are on disk already

    def small_disk():
        resource.setrlimit(resource.RLIMIT_FSIZE, (100_000, 100_000))

    done = command(
        "run", path, "--stage", "deterministic", "--out", tmp_path / "out", preexec_fn=small_disk
    )
    assert (
        done.returncode == 1 and "free disk space" in done.stderr and "Traceback" not in done.stderr
    )
    assert [file.name for file in (tmp_path / "out").iterdir()] == ["deterministic.log"]


def test_jobs_that_compile_at_once_and_a_damaged_cache(tmp_path):
    code = (
        "from qalyflow.engines.sampling import first_uniforms; print(first_uniforms(1, 0, 0, 999,"
        " 'x').sum())"
    )

    def start():
        environment = os.environ | {"QALYFLOW_CACHE": str(tmp_path)}
        return subprocess.Popen(
            [sys.executable, "-c", code], env=environment, stdout=subprocess.PIPE
        )

    answers = [job.communicate()[0] for job in [start(), start()]]
    (compiled,) = tmp_path.glob("*/__pycache__/*.nbc")
    compiled.write_bytes(b"cut short")
    assert answers == [start().communicate()[0]] * 2 and float(answers[0]) == pytest.approx(
        500, abs=40
    )


def test_the_command_prints_its_headline_and_refuses_with_2(study, tmp_path):
    done = command(
        "run",
        study(),
        "--stage",
        "cohort",
        "--out",
        tmp_path,
        "--set",
        "p_die=0",
        "--set",
        "time.horizon=3 years",
    )
    _, titles, _, row = (line.split() for line in done.stdout.splitlines()[:4])
    assert titles == ["Strategy", "Cost", "QALYs", "Life", "years"]
    assert row == ["usual", "300", "3.000", "3.000"] and "cohort solution" in done.stdout
    done = command("check", study(), "--set", "p_die=1.5")
    assert done.returncode == 2 and "p_die = 1.5" in done.stderr and "Traceback" not in done.stderr
    (tmp_path / "Snakefile").write_text("mine")
    assert (
        command("init", tmp_path).returncode == 2 and (tmp_path / "Snakefile").read_text() == "mine"
    )
