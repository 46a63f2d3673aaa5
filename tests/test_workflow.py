"""Snakemake itself, on a small study: what reruns, what is refused, and what survives a kill."""

import json
import os
import re
import shutil
import signal
import subprocess
import sys
import time

import pandas as pd
import pytest
from support import ROOT, SMALL, command, states

import qalyflow
from qalyflow.catalogue import STAGES
from qalyflow.workflow.shards import plan_shards

STUDY = SMALL | {
    "title": "Small",
    "strategies": {"usual": {}, "new": {"set": {"p_die": "p_die / 2"}}},
    "parameters": {"p_die": {"value": 0.1, "distribution": "beta(se=0.01)"}},
    "tables": {"costs": {"file": "costs.csv", "keys": ["year"], "value": "cost"}},
    "model": states(cost="costs(time)", to={"dead": "p_die"}),
    "analyses": {
        "probabilistic": {"draws": 6, "people": 50, "shard_draws": 4, "keep_people": True}
    },
    "scenarios": {"safer": {"set": {"p_die": 0.05}}},
}
RUNS = {f"run_{stage}" for stage in STAGES} | {"simulate_shard"}
REPORTS = {f"report_{stage}" for stage in STAGES} | {"write_index"}
CLOSING = {"report_publication", "write_index"}
FILE = "config/studies/small.yaml"
SNAKEMAKE = [sys.executable, "-m", "snakemake", "--cores", "2"]

pytestmark = pytest.mark.xdist_group("workflow")


def snakemake(project, *words):
    environment = os.environ | {"PYTHONPATH": str(project / "library")}
    return subprocess.run(
        [*SNAKEMAKE, *words], cwd=project, env=environment, capture_output=True, text=True
    )


def jobs(project, *words):
    done = snakemake(project, *words)
    assert done.returncode == 0, done.stderr
    return [
        rule
        for rule in re.findall(r"^(?:local)?rule (\w+):", done.stdout + done.stderr, re.M)
        if rule in RUNS | REPORTS
    ]


def edit(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new, 1))


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    project = tmp_path_factory.mktemp("workflow") / "Größe und Kosten"
    assert command("init", project).returncode == 0
    shutil.copytree(ROOT / "src" / "qalyflow", project / "library" / "qalyflow")
    (project / "config" / "config.yaml").write_text("studies: small\n")
    (project / FILE).write_text(json.dumps(STUDY, indent=1))
    (project / "data_orig" / "costs.csv").write_text("year,cost\n0,100\n5+,200\n")
    assert set(jobs(project)) == RUNS | REPORTS
    return project


@pytest.fixture
def project(finished, tmp_path):
    return shutil.copytree(finished, tmp_path / "moved")


def test_the_index_links_every_report_and_each_stage_logs(finished):
    links = re.findall(r'href="(small/[^"]+)"', (finished / "results" / "index.html").read_text())
    assert len(links) == 2 * len(STAGES) + 1 and all(
        (finished / "results" / link).is_file() for link in links
    )
    assert "2,000 people" in (finished / "logs" / "small" / "run_deterministic.log").read_text()


def test_neither_a_second_run_nor_a_comment_reruns_anything(project):
    edit(project / FILE, "{", "# a comment\n{")
    assert jobs(project) == []


@pytest.mark.parametrize(
    ("file", "old", "new", "expected"),
    [
        (FILE, "0.05", "0.06", {"run_scenarios", "report_scenarios", *CLOSING}),
        (FILE, '"Small"', '"Renamed"', REPORTS),
        (
            FILE,
            "se=0.01",
            "se=0.02",
            {"simulate_shard", "run_probabilistic", "run_univariate", "run_publication"}
            | REPORTS - {"report_life_tables"},
        ),
        ("data_orig/costs.csv", "200", "300", RUNS | REPORTS),
        ("library/qalyflow/reports/templates/style.css", "#222", "#111", REPORTS),
        (
            "library/qalyflow/economics/sensitivity.py",
            "= 9",
            "= 11",
            {"run_univariate", "report_univariate", *CLOSING},
        ),
        (
            "library/qalyflow/engines/markov/kernel.py",
            "512",
            "256",
            (RUNS | REPORTS) - {"run_life_tables", "report_life_tables"},
        ),
    ],
    ids=["scenario", "title", "distribution", "table", "template", "one stage's source", "engine"],
)
def test_a_change_reruns_what_depends_on_it(project, file, old, new, expected):
    shutil.rmtree(project / ".snakemake")  # its records are not relied on
    edit(project / file, old, new)
    assert set(jobs(project, "--dry-run")) == expected


def test_an_edited_python_model_reruns_one_stage_alone(project):
    model = project / "config" / "studies" / "mine.py"
    model.write_text(
        "from qalyflow.events import EventModel\nmodel = EventModel()\ndef init(life, person, p):"
        " pass\ndef handle(life, person, p, event): pass\n"
    )
    (model.parent / "own.yaml").write_text(json.dumps(SMALL | {"model": {"python": "mine.py"}}))
    words = ("cohort", "--config", "studies=own")
    assert jobs(project, *words) == ["run_cohort", "report_cohort"]
    edit(model, "pass", "return")
    assert jobs(project, "--dry-run", *words) == ["run_cohort", "report_cohort"]


def test_bad_input_exits_2_before_any_job(project):
    edit(project / FILE, '"title"', '"titel"')
    edit(project / FILE, "se=0.01", "se=0.6")
    edit(project / FILE, "costs.csv", "cost.csv")
    edit(project / FILE, '"dead": "p_die"', '"dead": 1.5')
    done = snakemake(project)
    assert done.returncode == 2 and "Traceback" not in done.stderr and "rule " not in done.stderr
    assert len(set(re.findall(r"small.yaml, line (\d+).*\n  Fix: ", done.stderr))) == 4


def test_a_killed_analysis_resumes_and_more_draws_reuse_the_shards(project):
    edit(project / FILE, '"draws": 6', '"draws": 14')
    shards = project / "data_deriv" / "small" / "04_probabilistic" / "shards"
    target = "data_deriv/small/04_probabilistic/draws.parquet"
    running = subprocess.Popen(
        [*SNAKEMAKE[:-1], "1", target],
        cwd=project,
        start_new_session=True,
        stderr=subprocess.DEVNULL,
    )
    deadline = time.monotonic() + 120
    while len(list(project.glob("logs/small/shard_*"))) < 4:  # two old, one done, one under way
        assert running.poll() is None and time.monotonic() < deadline
        time.sleep(0.02)
    os.killpg(running.pid, signal.SIGKILL)
    running.wait()
    kept = {path: path.stat().st_mtime_ns for path in shards.glob("*/*/outcomes.parquet")}
    assert len(kept) == 3

    assert jobs(project, target) == ["simulate_shard", "run_probabilistic"]
    assert kept == {path: path.stat().st_mtime_ns for path in kept}
    for name, whole in qalyflow.run(project / FILE, "probabilistic").items():
        pd.testing.assert_frame_equal(
            qalyflow.read_table(shards.parent / f"{name}.parquet"), whole, check_exact=True
        )


def test_shards_are_planned_around_finished_ones(tmp_path):
    for name in ("0-3", "0-5", "12-30"):
        (tmp_path / name).mkdir()
        (tmp_path / name / "outcomes.parquet").touch()
    assert plan_shards(tmp_path, 20, 4) == ["0-5", "5-9", "9-12", "12-30"]
