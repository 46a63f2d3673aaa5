"""Snakemake itself, on a small study: what reruns, what is refused, and what survives a kill."""

import compileall
import json
import os
import py_compile
import random
import re
import shutil
import signal
import subprocess
import sys
import time

import pandas as pd
import psutil
import pytest
from support import FAULTS, ROOT, SMALL, command, states

import qalyflow
from qalyflow.catalogue import STAGES
from qalyflow.workflow import ledger, plan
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
ALWAYS = [name for name, stage in STAGES.items() if not stage.applies]
RUNS = {f"run_{stage}" for stage in ALWAYS} | {"simulate_shard"}
REPORTS = {f"report_{stage}" for stage in ALWAYS} | {"write_index"}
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
    return jobs_in(snakemake(project, *words))


def jobs_in(done):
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
    assert not list(project.rglob("*.smk")) and (project / "workflow/profiles/slurm").is_dir()
    package = shutil.copytree(ROOT / "src" / "qalyflow", project / "library" / "qalyflow")
    by_contents = py_compile.PycInvalidationMode.CHECKED_HASH  # so that copies need no compiling
    compileall.compile_dir(package, force=True, quiet=1, invalidation_mode=by_contents)
    shutil.copytree(ROOT / "workflow", package / "template" / "workflow")  # as in a wheel
    shutil.copy(ROOT / "Snakefile", package / "template")
    (project / "config" / "config.yaml").write_text("studies: small\n")
    (project / FILE).write_text(json.dumps(STUDY, indent=1))
    (project / "data_orig" / "costs.csv").write_text("year,cost\n0,100\n5+,200\n")
    done = snakemake(project)
    (project.parent / "said.txt").write_text(done.stderr, "utf-8")
    assert set(jobs_in(done)) == RUNS | REPORTS
    return project


@pytest.fixture
def project(finished, tmp_path):
    return shutil.copytree(finished, tmp_path / "moved")


def test_the_index_links_every_report_and_each_stage_logs(finished):
    links = re.findall(r'href="(small/[^"]+)"', (finished / "results" / "index.html").read_text())
    assert len(links) == 2 * len(ALWAYS) + 2 and all(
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
        (FILE, '"Small"', '"Small", "report": {"funding": "None."}', CLOSING),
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
            {"run_univariate", *REPORTS},
        ),
        (
            "library/qalyflow/engines/markov/kernel.py",
            "BLOCK = 1024",
            "BLOCK = 512",
            (RUNS | REPORTS) - {"run_life_tables", "report_life_tables"},
        ),
    ],
    ids=[
        "scenario",
        "title",
        "paragraph",
        "distribution",
        "table",
        "template",
        "one stage's source",
        "engine",
    ],
)
def test_a_change_reruns_what_depends_on_it(project, file, old, new, expected):
    shutil.rmtree(project / ".snakemake")  # its records are not relied on
    edit(project / file, old, new)
    assert set(jobs(project, "--dry-run")) == expected


@pytest.mark.slow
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


def test_shards_are_planned_around_finished_ones():
    assert plan_shards(["0-3", "0-5", "12-30"], 20, 4) == ["0-5", "5-9", "9-12", "12-30"]


def contents(project):
    """Every stored table, and every report as text."""
    found = {}
    for file in [*project.glob("data_deriv/*/0*/*.parquet"), *project.glob("results/**/*.*")]:
        name = file.relative_to(project).as_posix()
        if file.suffix == ".parquet":
            found[name] = qalyflow.read_table(file).to_csv()
        else:
            found[name] = file.read_text("utf-8") if file.suffix in (".html", ".svg") else ""
    return found


def files_of(project):
    return {
        file: (file.stat().st_mtime_ns, file.read_bytes())
        for file in project.rglob("*")
        if file.is_file() and not {".snakemake", "__pycache__"} & {*file.parts}
    }


def start(project, *words):
    environment = os.environ | {"PYTHONPATH": str(project / "library")}
    quiet = {"stderr": subprocess.DEVNULL, "stdout": subprocess.DEVNULL}
    return subprocess.Popen(
        [*SNAKEMAKE, *words], cwd=project, env=environment, start_new_session=True, **quiet
    )


def wait_until(happened):
    deadline = time.monotonic() + 120
    while not happened():
        assert time.monotonic() < deadline
        time.sleep(0.02)


@pytest.mark.slow
def test_any_history_ends_as_a_fresh_run_does(project, tmp_path):
    """Seeded edits, kills, dry runs, partial runs and copies, each with the dates set back."""
    generator = random.Random(3)
    (project / "data_orig" / "net.csv").write_text("year,cost\n0+,10\n")
    edit(project / FILE, '"p_die": 0.05', '"tables.costs.file": "net.csv"')

    def change(file, pattern, new):
        dates = file.stat()
        file.write_text(re.sub(pattern, new, file.read_text(), count=1))
        os.utime(file, ns=(dates.st_atime_ns, dates.st_mtime_ns))

    steps = ["scenario file", "price", "shadow", "dry", "copy", "kill", "stage", "scenario file"]
    generator.shuffle(steps)
    for number, step in enumerate(["scenarios", *steps]):
        amount = generator.randrange(100, 999)
        if step == "scenario file":
            change(project / "data_orig" / "net.csv", r",\d+", f",{amount}")
        elif step == "price":
            change(project / FILE, r'pay": \d+', f'pay": {amount}00')
        elif step == "shadow":  # beside the study, it is found before the one in data_orig
            (project / "config/studies/costs.csv").write_text(f"year,cost\n0+,{amount}\n")
        elif step == "dry":
            before = files_of(project)
            jobs(project, "--dry-run")
            assert files_of(project) == before
        elif step == "copy":
            project = shutil.copytree(project, tmp_path / str(number), copy_function=shutil.copy)
        elif step == "kill":
            change(project / FILE, r'"value": [\d.]+', '"value": 0.15')
            running = start(project)
            wait_until(lambda at=project: any(at.glob("data_deriv/small/.work/*/out/.*.part")))
            os.killpg(running.pid, signal.SIGKILL)
            running.wait()
        else:
            jobs(project, "cohort" if step == "stage" else step, "--config", "formats=html")
    fresh = shutil.copytree(
        project, tmp_path / "fresh", ignore=shutil.ignore_patterns("data_deriv", "results", ".sna*")
    )
    for folder in (project, fresh):
        jobs(folder, "--config", "formats=html")
    assert contents(project) == contents(fresh)
    assert "net.csv" in contents(fresh)["results/small/07_publication.html"]


@pytest.mark.slow
def test_a_file_that_only_a_patch_names_is_heeded(project):
    for file in (FAULTS / "scenario_file").iterdir():
        shutil.copy(file, project / "config" / "studies")
    target = "data_deriv/study/06_scenarios/runs.parquet"
    benefits = []
    for price in ("1000", "9000"):
        (project / "config/studies/net_price.csv").write_text(f"year,cost\n0,{price}\n")
        jobs(project, target, "--config", "studies=study")
        runs = qalyflow.read_table(project / target)
        benefits += [runs.query("scenario == 'net'")["incremental_net_benefit"].iloc[1]]
    assert benefits == pytest.approx([20_000, -60_000])


def test_no_old_output_is_left_to_be_found(project):
    edit(project / FILE, "20000", "30000")
    assert jobs(project, "cohort", "--config", "formats=html") == ["run_cohort", "report_cohort"]
    left = {file.name for file in (project / "results" / "small").glob("*.*")}
    assert left == {"01_life_tables.html", "01_life_tables.docx", "02_cohort.html"}
    links = re.findall(r'href="small/([^"]+)"', (project / "results" / "index.html").read_text())
    assert set(links) <= left


SLOW_MODEL = """
import pathlib, sys, time
from qalyflow.cycles import CycleModel, add_cost, live
model = CycleModel()
DRUG = model.cost("drug")
def prepare(p):
    if p.price == 1 and "run" in sys.argv:
        pathlib.Path("waiting").touch()
        while not pathlib.Path("go").exists():
            time.sleep(0.02)
    return {}
def step(life, person, p):
    add_cost(life, DRUG, p.price)
    live(life, life.dt, 1.0)
"""


@pytest.mark.slow
def test_a_job_that_outlives_its_run_stores_nothing(project):
    (project / "config/studies/slow.py").write_text(SLOW_MODEL)
    study = SMALL | {"parameters": {"price": 1}, "model": {"python": "slow.py"}}
    (project / "config/studies/slow.yaml").write_text(json.dumps(study))
    target = "data_deriv/slow/02_cohort/summary.parquet"
    running = start(project, target, "--config", "studies=slow")
    wait_until((project / "waiting").exists)
    orphans = psutil.Process(running.pid).children(recursive=True)
    running.kill()
    running.wait()
    edit(project / "config/studies/slow.yaml", '"price": 1', '"price": 2')
    jobs(project, target, "--config", "studies=slow")
    (project / "go").touch()
    wait_until(lambda: all(has_ended(orphan) for orphan in orphans))
    assert qalyflow.read_table(project / target)["cost"].item() == 20


def has_ended(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def test_the_plan_speaks_in_forward_slashes_on_windows(project, monkeypatch):
    class OnWindows(type(project)):
        def __str__(self):
            return super().__str__().replace("/", "\\")

        def __fspath__(self):
            return super().__str__()

        def as_posix(self):
            return super().__str__()

    monkeypatch.chdir(project)
    for module in (plan, ledger):
        monkeypatch.setattr(module, "Path", OnWindows)
    planned = plan.Plan({"studies": "small"}, is_main_process=False)
    assert str(planned.paths["small"]) == "config\\studies\\small.yaml"
    files = [*planned.shard_files("small"), *planned.index_inputs()[0](None)]
    files += planned.report_inputs("small", "publication") + planned.command("small")
    assert len(files) > 100 and not any("\\" in file for file in files)
    monkeypatch.undo()
    monkeypatch.chdir(project)
    shutil.copy(FILE, "config/studies/aux.yaml")
    with pytest.raises(qalyflow.InputError, match="cannot be that of the study's folders"):
        plan.Plan({"studies": "aux"})


def test_a_run_prints_a_line_for_each_job_and_ends_with_the_finding(finished):
    said = (finished.parent / "said.txt").read_text("utf-8").splitlines()
    assert sum(bool(re.fullmatch(r"rule \w+:.* \(\d+ of 18\)", line)) for line in said) == 18
    assert "small: results/small/07_publication.html" in said and len(said) < 35
    assert any("has the higher net benefit" in line for line in said)


@pytest.mark.slow
def test_touching_an_edited_study_prints_no_old_finding(project):
    edit(project / FILE, '"value": 0.1', '"value": 0.2')
    said = snakemake(project, "--touch", "--forceall").stderr
    assert "Elapsed time" in said and "net benefit" not in said


@pytest.mark.slow
def test_a_failed_job_says_why_without_its_command(project):
    start = "def run_stage(run: Run) -> None:\n"
    failing = start + "    raise OSError(28, 'The disk is full')\n"
    edit(project / "library/qalyflow/stages/life_tables.py", start, failing)
    done = snakemake(project, "life_tables", "--show-failed-logs")
    assert done.returncode == 1 and "The job run_life_tables failed" in done.stderr
    assert "The disk is full" in done.stderr and "started run life_tables" in done.stderr
    assert "CalledProcessError" not in done.stderr
