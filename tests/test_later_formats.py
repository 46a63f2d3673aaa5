"""Studies and tables with the keys and stages that came after the first release.

Never write these fixtures again: they stand for what users have stored.
"""

from functools import cache

import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pytest
from support import ROOT

import qalyflow
from qalyflow.study.study import load_study

LATER = ROOT / "tests" / "format1" / "later"
ARITHMETIC = 1e-9
OPTIMUM = 1e-4  # where a search stops depends on the CPU's rounding
STAGES = {
    "screening": ["cohort", "deterministic", "scenarios"],
    "cancer": ["survival", "cohort"],
    "liver": ["calibration", "research", "budget_impact"],
}


@cache
def fresh(study, stage):
    return qalyflow.run(LATER / f"{study}.yaml", stage, threads=1)


def stored(study, stage):
    files = sorted((LATER / study / stage).glob("*.parquet"))
    assert files
    return {file.stem: qalyflow.read_table(file) for file in files}


def assert_same(new, old, tolerance):
    pd.testing.assert_frame_equal(new[old.columns], old, rtol=tolerance, atol=tolerance / 10)


@pytest.mark.parametrize(("study", "stage"), [(s, t) for s in STAGES for t in STAGES[s]])
def test_every_table_opens_whole_and_its_columns_are_still_written(study, stage):
    for name, table in stored(study, stage).items():
        file = pq.read_metadata(LATER / study / stage / f"{name}.parquet")
        assert table.shape == (file.num_rows, file.num_columns) and len(table)
        assert (table.attrs["format"], table.attrs["seed"]) == ("1", "7")
        assert fresh(study, stage)[name].dtypes[table.columns].equals(table.dtypes)


@pytest.mark.parametrize(
    ("study", "stage", "tolerance"),
    [
        *(("screening", stage, ARITHMETIC) for stage in STAGES["screening"]),
        *(("cancer", stage, OPTIMUM) for stage in STAGES["cancer"]),
    ],
)
def test_trees_effects_perspectives_and_curves_give_the_same_tables(study, stage, tolerance):
    for name, table in stored(study, stage).items():
        if name != "notes":  # wording may change
            assert_same(fresh(study, stage)[name], table, tolerance)


def test_the_authors_paragraphs_are_still_read():
    report = load_study(LATER / "screening.yaml").spec.report
    assert "Every number is made up." in report.background and "none" in report.funding


def test_calibration_gives_the_same_fit():
    """One rounding can change which sets the sampler keeps, so draws agree only within error."""
    old, new = (tables("liver", "calibration")["estimates"] for tables in (stored, fresh))
    assert_same(new, old[["parameter", "best"]], OPTIMUM)
    error = old["sd"].item() * np.sqrt(2 / 200)
    for name in ("mean", "sd"):
        assert abs(new[name] - old[name]).item() < 4 * error


def test_research_has_the_same_value():
    old, new = stored("liver", "research"), fresh("liver", "research")
    for name, exact, sampled in (
        ("sample_information", ["design", "n", "participants", "study_cost"], "evsi"),
        ("population_information", ["kind", "people"], "per_person"),
    ):
        assert_same(new[name], old[name][exact], ARITHMETIC)
        error = np.hypot(old[name][f"{sampled}_se"], new[name][f"{sampled}_se"])
        assert (abs(new[name][sampled] - old[name][sampled]) <= 4 * error).all()


def test_the_budget_impact_is_the_same():
    old, new = stored("liver", "budget_impact"), fresh("liver", "budget_impact")
    base = ["year", "cost_without", "cost_with", "impact", "cumulative_impact"]
    assert_same(new["impact"], old["impact"][base], OPTIMUM)
    for name in ("detail", "per_person"):
        assert_same(new[name], old[name], OPTIMUM)
    error = np.sqrt(2) * old["draws"].groupby("year")["impact"].sem().to_numpy()
    assert (abs(new["impact"]["impact_mean"] - old["impact"]["impact_mean"]) < 4 * error).all()
