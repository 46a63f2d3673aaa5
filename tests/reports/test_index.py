"""The index quotes the reports that are there, and no others."""

import html
import subprocess
import sys
from pathlib import Path

import pytest

from qalyflow.catalogue import STAGES
from qalyflow.reports.summary import Summary, lead_page, study_finding
from qalyflow.workflow import index

TYPED = '<script>"{{ x }}" & </h1>'


def report(stage, summary):
    folder = Path("results/one")
    summary.write(folder, stage)
    (folder / f"{STAGES[stage].folder}.html").touch()
    for name in summary.figures:
        (folder / "figures").mkdir(exist_ok=True)
        (folder / "figures" / f"{name}.svg").touch()


def page():
    return Path("results/index.html").read_text("utf-8")


@pytest.fixture(autouse=True)
def project(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    report("cohort", Summary("One", "Early finding.", figures={"02_frontier": "Frontier."}))
    report("probabilistic", Summary("One", "Later finding.", figures={"04_plane": "Plane."}))
    index.announce(["one"], False)
    index.update_index()


def test_it_shows_the_last_finding_and_says_that_it_is_not_verified():
    assert "Later finding." in page() and "Early" not in page() and "not verified" in page()
    assert 'src="one/figures/04_plane.svg"' in page() and "02_frontier" not in page()
    assert study_finding(Path("results/one")) == "Later finding."


def test_cautions_and_failed_checks_are_shown_and_stay_text():
    report("publication", Summary(TYPED, TYPED, TYPED, {}, [TYPED], [TYPED]))
    Path("results/one/no_model_workbook.txt").write_text(TYPED)
    assert not index.is_current(["one"])
    index.refresh()
    assert "<script" not in page() and html.unescape(page()).count(TYPED) == 5
    assert "Failed check" in page() and "not verified" not in page()
    assert study_finding(Path("results/one")).startswith("Do not rely")


def test_it_links_the_workbook_of_the_model():
    Path("results/one/model.xlsx").touch()
    assert not index.is_current(["one"])
    index.refresh()
    assert 'href="one/model.xlsx"' in page()


def test_a_finding_goes_with_its_report():
    Path("results/one/04_probabilistic.html").unlink()
    index.announce(["one"], False)
    assert "Early finding." in page() and "Later" not in page() and "04_plane" not in page()


def test_a_run_points_to_the_report_that_has_the_finding():
    report("scenarios", Summary("One"))
    assert lead_page(Path("results/one")).name == "04_probabilistic.html"
    for name in ("02_cohort", "04_probabilistic"):
        Path(f"results/one/{name}.html").unlink()
    assert lead_page(Path("results/one")).name == "06_scenarios.html"


def test_a_new_finding_under_the_same_names_makes_it_out_of_date():
    assert index.is_current(["one"])
    report("probabilistic", Summary("One", "Another finding."))
    assert not index.is_current(["one"])


def test_a_study_outside_the_last_run_has_no_finding():
    index.announce(["two"], False)
    assert "Later" not in page() and "<img" not in page() and "may be out of date" in page()


def test_a_damaged_summary_is_passed_over():
    Path("results/one/summaries/04_probabilistic.json").write_text("[1")
    assert study_finding(Path("results/one")) == "Early finding."
    assert study_finding(Path("results/absent")) == ""


def test_it_loads_nothing_slow():
    code = (
        "import sys; from qalyflow.workflow.index import update_index; update_index();"
        " assert not {'matplotlib', 'numba', 'scipy'} & {*sys.modules}"
    )
    subprocess.run([sys.executable, "-c", code], check=True)
