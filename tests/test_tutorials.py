"""The tutorials' files, taken from the pages themselves."""

import math
import re
import shutil

import numpy as np
import pytest
from scipy.linalg import expm
from support import ROOT, summary

import qalyflow
from qalyflow.reports.build import write_stage_report
from qalyflow.study.study import load_study


def write_files(page, folder):
    """A block with a title is a file. Blocks with the same title add up."""
    for name, text in re.findall(
        r'```\w+ title="(.+?)"\n(.*?)```', (ROOT / "docs" / page).read_text(), re.S
    ):
        with (folder / name).open("a") as file:
            file.write(text)


def test_from_an_empty_file_to_a_report(tmp_path):
    write_files("tutorial.md", tmp_path)
    path = tmp_path / "stroke.yaml"
    table = qalyflow.run(path, "cohort", out=tmp_path / "02_cohort")["incremental"]
    assert f"{table['icer'][1]:,.0f} per QALY" in (ROOT / "docs" / "tutorial.md").read_text()
    write_stage_report(load_study(path), "cohort", tmp_path, tmp_path, ["html"])
    assert f"{table['icer'][1]:,.0f} per QALY gained" in (tmp_path / "02_cohort.html").read_text()
    assert qalyflow.run(path, "deterministic")["agreement"]["distance"].abs().max() < 4
    qalyflow.check(path)


@pytest.mark.slow
def test_the_bomb_explodes_after_twenty_thirds(tmp_path):
    write_files("event-models.md", tmp_path)
    row = summary(tmp_path / "bomb.yaml", "deterministic").iloc[0]
    assert abs(row.life_years - 20 / 3) < 4 * row.life_years_se < 0.1


def test_sick_sicker_by_rates_against_the_matrix_exponential(tmp_path):
    write_files("event-models.md", tmp_path)
    row = summary(tmp_path / "illness.yaml", "deterministic", **{"population.size": 400_000}).iloc[
        1
    ]
    rates = np.array([[-0.155, 0.15, 0], [0.5, -0.615, 0.1], [0, 0, -0.05]]) - math.log(
        1.03
    ) * np.eye(3)
    years = np.linalg.solve(rates, expm(30 * rates) - np.eye(3))[0]
    assert abs(row.cost - years @ [2000, 16000, 27000]) < 4 * row.cost_se
    assert abs(row.qalys - years @ [1, 0.95, 0.5]) < 4 * row.qalys_se


def test_the_cycle_model_follows_its_closed_form(tmp_path):
    write_files("cycle-models.md", tmp_path)
    patch = {
        "r_die": 0.1,
        "decline": 0,
        "population.attributes.function": 80,
        "population.size": 100,
    }
    row = summary(tmp_path / "kidney.yaml", "deterministic", **patch).iloc[0]
    assert row.life_years_undiscounted == pytest.approx(
        sum(0.25 * math.exp(-0.025 * k) for k in range(120))
    )
    assert row.qalys == pytest.approx(0.9 * row.life_years) and row.cost_dialysis == 0
    assert summary(tmp_path / "kidney.yaml", "deterministic").cost_dialysis.is_monotonic_decreasing


def test_the_diagnostic_tree_matches_the_sums_on_its_page(tmp_path):
    write_files("tree-tutorial.md", tmp_path)
    page = (ROOT / "docs" / "tree-tutorial.md").read_text()
    tables = qalyflow.run(tmp_path / "testing.yaml", "cohort")
    leaves = tables["tree"].query("strategy == 'test' and is_leaf").set_index("path")
    by_hand = re.findall(r"^\| (\w+ / \w+) \|(.+)\|$", page, re.M)
    assert [path for path, _ in by_hand] == list(leaves.index)
    for path, cells in by_hand:
        sums = [float(cell.rpartition("=")[2]) for cell in cells.split("|")]
        assert list(leaves.loc[path, ["path_probability", "cost", "qalys"]]) == pytest.approx(sums)
    assert list(tables["summary"]["cost"]) == pytest.approx([34, 278.4])
    assert list(tables["summary"]["qalys"]) == pytest.approx([1.919, 1.96445])
    assert f"{tables['incremental']['icer'][1]:,.0f} per QALY" in page
    sampled = qalyflow.run(tmp_path / "testing.yaml", "deterministic")
    assert sampled["agreement"]["distance"].abs().max() < 4


def test_from_a_trial_to_a_partition(tmp_path):
    write_files("survival-tutorial.md", tmp_path)
    shutil.copytree(ROOT / "data_orig", tmp_path / "data_orig")
    path = tmp_path / "cancer.yaml"
    table = qalyflow.run(path, "cohort", out=tmp_path / "02_cohort")["incremental"]
    claim = f"{table['icer'][1]:,.0f} per QALY gained"
    assert claim in (ROOT / "docs" / "survival-tutorial.md").read_text()
    write_stage_report(load_study(path), "cohort", tmp_path, tmp_path, ["html"])
    assert claim in (tmp_path / "02_cohort.html").read_text()


def test_calibration_research_and_budget_impact(tmp_path):
    write_files("evidence-tutorial.md", tmp_path)
    page, path = (ROOT / "docs" / "evidence-tutorial.md").read_text(), tmp_path / "liver.yaml"
    tables = {
        stage: qalyflow.run(path, stage, out=tmp_path / folder)
        for stage, folder in {
            "calibration": "01c_calibration",
            "research": "04b_research",
            "budget_impact": "06b_budget_impact",
        }.items()
    }
    onset, death = tables["calibration"]["estimates"]["best"]
    assert f"{onset:.3f} and {death:.2f}" in page
    sizes = tables["research"]["sample_information"].set_index("n")["enbs"]
    assert f"highest at n = {sizes.idxmax():.0f}" in page
    impact = tables["budget_impact"]["impact"]["impact"].sum()
    assert f"GBP {impact / 1e6:.1f} million" in page
    write_stage_report(load_study(path), "calibration", tmp_path, tmp_path, ["html"])
    assert "With 2 parameters calibrated" in (tmp_path / "01c_calibration.html").read_text()
