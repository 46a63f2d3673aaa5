"""What follows from a stage's declaration, and a project with the first release's rules."""

import os
import re
import shutil
import subprocess
import sys

import made_up
import pytest
from support import ROOT

import qalyflow
from qalyflow.catalogue import STAGES, needed_by, stages_of
from qalyflow.reports.build import stage_report
from qalyflow.reports.document import Heading, Paragraph
from qalyflow.reports.index import write_index
from qalyflow.reports.sections.results import Results
from qalyflow.study.study import load_study
from qalyflow.workflow.project import create_project

RELEASE = ROOT / "tests" / "release1"
YEARS_ALIVE = (1 - 0.9**10) / 0.1


@pytest.fixture
def declared():
    before = dict(STAGES)
    made_up.declare()
    yield
    STAGES.clear()
    STAGES.update(before)


def jobs(project, *words):
    folders = [project / "site", ROOT / "tests" / "workflow", ROOT / "src"]
    done = subprocess.run(
        [sys.executable, "-m", "snakemake", "--cores", "2", *words],
        cwd=project,
        env=os.environ | {"PYTHONPATH": os.pathsep.join(map(str, folders))},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return re.findall(r"^(?:local)?rule (\w+):", done.stdout + done.stderr, re.M)


def test_a_stage_needs_only_earlier_ones():
    numbers = [stage.number for stage in STAGES.values()]
    assert numbers == sorted(set(numbers))
    assert all(STAGES[n].number < stage.number for stage in STAGES.values() for n in stage.needs)


def test_a_stage_first_checks_and_runs_what_it_needs(declared, study, tmp_path):
    path = study(parameters={"p_die": 0.1, "toll": 3})
    assert qalyflow.run(path, "bill", out=tmp_path)["doubled"]["amount"].item() == 12
    assert qalyflow.read_table(tmp_path / "01b_toll/doubled.parquet")["amount"].item() == 6
    with pytest.raises(qalyflow.InputError, match="the toll is negative"):
        qalyflow.run(path, "bill", set={"toll": -1})


def test_a_stage_that_does_not_apply_is_refused_and_needed_by_none(declared, study):
    with pytest.raises(qalyflow.InputError, match=r"(?s)does not apply.*the parameter `toll`"):
        qalyflow.run(study(), "toll")
    assert needed_by(load_study(study()), "probabilistic") == []


def test_the_publication_has_a_section_of_each_stage_that_applies(declared, study, tmp_path):
    path = study(parameters={"p_die": 0.1, "toll": 3}, analyses={"probabilistic": {"draws": 2}})
    for stage in stages_of(load_study(path)):
        qalyflow.run(path, stage, out=tmp_path / STAGES[stage].folder, threads=1)
    blocks = stage_report(Results(load_study(path), tmp_path), "publication").blocks
    assert blocks[blocks.index(Heading("Tolls")) + 1] == Paragraph("The toll is 6.")
    without = Results(load_study(study()), tmp_path)
    assert Heading("Tolls") not in stage_report(without, "publication").blocks


def with_tolls(project):
    (project / "site").mkdir()
    (project / "site/sitecustomize.py").write_text("import made_up\nmade_up.declare()\n")
    file = project / "config/studies/tiny.yaml"
    file.write_text(file.read_text().replace("{p_die: 0.1}", "{p_die: 0.1, toll: 3}"))
    return file


def test_the_rules_of_a_new_project_follow_the_declaration(tmp_path):
    create_project(tmp_path)
    shutil.copytree(RELEASE / "config", tmp_path / "config", dirs_exist_ok=True)
    with_tolls(tmp_path)
    planned = jobs(tmp_path, "--dry-run", "--config", "studies=tiny,by_cycle")
    assert [planned.count(job) for job in ("run_toll", "report_bill", "run_cohort")] == [1, 1, 2]


@pytest.mark.slow
def test_copied_rules_gain_new_stages_and_their_needs(declared, tmp_path):
    project = shutil.copytree(RELEASE, tmp_path / "old")
    file, bill = with_tolls(project), "data_deriv/tiny/06b_bill/doubled.parquet"
    draws = "data_deriv/tiny/04_probabilistic/draws.parquet"
    ran = jobs(project, "bill", draws)
    assert ran[0] == "run_toll" and "simulate_shard" in ran
    assert qalyflow.read_table(project / bill)["amount"].item() == 12
    write_index(project / "results")
    assert "06b Bills" in (project / "results/index.html").read_text()
    assert jobs(project, "bill", draws, "--dry-run") == []

    file.write_text(file.read_text() + "currency: EUR\n")  # which only the toll reads
    assert sorted(jobs(project, "bill", draws, "--dry-run")) == sorted(ran)

    shutil.copy(RELEASE / "config/studies/tiny.yaml", file)
    assert jobs(project, "bill") == ["bill"]  # the target alone
    assert not [*project.glob("results/tiny/*.html"), *project.glob("data_deriv/*/0?b_*/*")]


def test_a_project_of_the_first_release_runs_unchanged(tmp_path):
    project = shutil.copytree(RELEASE, tmp_path / "old")
    tables = {
        "data_deriv/tiny/02_cohort/summary.parquet": (100 * YEARS_ALIVE, YEARS_ALIVE),
        "data_deriv/by_cycle/02_cohort/summary.parquet": (100 * YEARS_ALIVE, YEARS_ALIVE),
        "data_deriv/by_event/03_deterministic/summary.parquet": (100, 4),
    }
    report = "results/tiny/07_publication.html"
    jobs(project, report, *tables, "--config", "studies=tiny,by_cycle,by_event")
    for table, expected in tables.items():
        summary = qalyflow.read_table(project / table)
        assert (summary["cost"].item(), summary["life_years"].item()) == pytest.approx(expected)
    assert jobs(project) == ["write_index", "all"]
    assert "tiny/07_publication.html" in (project / "results/index.html").read_text()
