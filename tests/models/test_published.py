"""Published trees and conventions, each to the digits that its source prints."""

import math
from pathlib import Path

import pytest
from support import PUBLIC, needs_public, shipped, summary

import qalyflow

IPECAD, DALY = (Path(__file__).with_name(f"{name}.yaml") for name in ("ipecad", "daly"))
US_LIFE = {"tables.life.file": PUBLIC / "lifetable_US_2019_ssa.csv"}


def printed(values, decimals):
    return [round(value, decimals) for value in values]


@pytest.mark.parametrize(("gain", "icer"), [(0.179, 29_383), (0.091, 58_498), (0.268, 19_632)])
def test_sumatriptan_icers(gain, icer):
    table = qalyflow.run(shipped("sumatriptan"), "cohort", set={"gain": gain})["incremental"]
    assert round(table["icer"][1]) == icer


def test_sumatriptan_costs_exact_and_simulated():
    exact, sampled = (summary(shipped("sumatriptan"), s) for s in ("cohort", "deterministic"))
    assert printed(exact.cost, 2) == [4.71, 22.06]
    for outcome in ("cost", "qalys"):
        assert ((sampled[outcome] - exact[outcome]).abs() < 4 * sampled[f"{outcome}_se"]).all()


@needs_public
def test_ipecad():
    table = summary(IPECAD, **US_LIFE)
    assert printed(table.cost, 2) == [484_963.13, 580_333.59]
    assert printed(table.qalys, 4) == [2.9372, 3.2877]
    assert printed(table.life_years, 4) == [6.1544, 6.4950]


@needs_public
def test_ipecad_for_a_payer_shows_informal_care_but_leaves_it_out():
    table = summary(IPECAD, **US_LIFE, **{"perspective.excludes": ["informal_care"]})
    assert (table.cost_informal_care > 100_000).all()
    assert printed(table.cost + table.cost_informal_care, 2) == [484_963.13, 580_333.59]


def test_dalys():
    table = summary(DALY)
    assert printed(table.cost, 0) == [158_566, 292_352, 265_561, 384_996]
    assert printed(table.outcome_yll, 3) == [2.683, 2.683, 2.028, 2.028]
    # The source discounts years lived with disability by one cycle more.
    assert printed(table.outcome_yld * math.exp(-0.03), 3) == [4.472, 3.786, 3.707, 2.866]
    assert list(table.effect) == pytest.approx(list(table.outcome_yld + table.outcome_yll))
