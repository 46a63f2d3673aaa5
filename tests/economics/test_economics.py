import math

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import states

import qalyflow
from qalyflow.economics.frontier import frontier, incremental
from qalyflow.economics.information import evppi
from qalyflow.economics.sensitivity import thresholds
from qalyflow.reports.look import Look
from qalyflow.reports.sections.decision import finding, icer_column


def test_ties_on_the_frontier():
    assert frontier([15, 10, 15], [12, 12, 15])[0] == ["dominated", "frontier", "frontier"]
    status, icers = frontier([0, 10, 10], [0, 2, 2])
    assert status == ["frontier"] * 3 and list(icers[1:]) == [5, 5]


def test_rounding_makes_no_icer():
    status, icers = frontier([1, 2], [0.3, 0.1 + 0.2])
    assert status == ["frontier", "dominated"] and np.isnan(icers).all()


def test_one_strategy_dominates_all():
    status, icers = frontier([10, 15, 5], [1, 2, 3])
    assert status == ["dominated", "dominated", "frontier"] and np.isnan(icers).all()


@given(st.lists(st.tuples(st.integers(0, 8), st.integers(0, 8)), min_size=1, max_size=9))
def test_frontier_against_brute_force(points):
    costs, qalys = np.array(points).T
    status, icers = frontier(costs, qalys)
    # Every slope between such points is a multiple of 1/840, so these prices miss no switch.
    benefit = np.arange(1, 840 * 9)[:, None] * qalys - 840 * costs
    best = benefit == benefit.max(axis=1, keepdims=True)
    for i, (cost, gain) in enumerate(points):
        beaten = any(c <= cost and q >= gain and (c, q) != (cost, gain) for c, q in points)
        assert status[i] == (
            "frontier" if best[:, i].any() else "dominated" if beaten else "extendedly_dominated"
        )
        if best[:, i].any() and cost > costs.min():
            assert icers[i] == pytest.approx((np.argmax(best[:, i]) + 1) / 840)
        else:
            assert np.isnan(icers[i])


@pytest.mark.parametrize(
    ("cost", "qalys", "printed", "words"),
    [
        (100, 1, "100", "an ICER of 100 per QALY gained"),
        (-100, -1, "100", "100 saved per QALY lost"),
        (-100, 1, "dominant", "it is dominant"),
        (100, -1, "dominated", "it is dominated"),
        (0, 0, "equal", "costs the same"),
    ],
)
def test_an_icer_is_named_by_its_quadrant(cost, qalys, printed, words):
    table = incremental(
        pd.DataFrame({"strategy": ["a", "b"], "cost": [500, 500 + cost], "qalys": [5, 5 + qalys]}),
        50,
    )
    look = Look({"a": "A", "b": "B"}, "", 50)
    assert str(icer_column(look, table).cells[1]) == printed
    assert words in finding(look, table)


def test_value_of_information_against_closed_forms():
    x, y, z = np.random.default_rng(1).standard_normal((3, 20_000))
    draws = pd.DataFrame({"draw": range(len(x)), "x": x, "y": y, "z": z, "cost": 0})
    results = pd.concat(
        [draws.assign(strategy="old", qalys=0), draws.assign(strategy="new", qalys=x + y)]
    )
    tables = qalyflow.analyse(results, wtp=1)
    partial = tables["partial_information"].set_index("name")["evppi"]
    assert tables["information"].set_index("wtp")["evpi"][1] == pytest.approx(0.564, abs=0.02)
    assert dict(partial) == pytest.approx({"x": 0.399, "y": 0.399, "z": 0}, abs=0.02)
    assert evppi(np.c_[0 * x, x + y], np.c_[x, y]) == pytest.approx(0.564, abs=0.02)
    assert evppi(np.c_[0 * x, x * y + z], np.c_[x, y]) == pytest.approx(1 / math.pi, abs=0.02)
    assert evppi(np.c_[0 * x, x**2 - 1 + y], np.c_[x]) == pytest.approx(
        math.sqrt(2 / math.pi / math.e), abs=0.02
    )


def test_acceptability_by_hand():
    results = pd.DataFrame(
        {
            "draw": [1, 1, 2, 2, 3, 3, 4, 4],
            "strategy": list("ab") * 4,
            "cost": [0, 10] * 4,
            "qalys": [0, 0, 0, 0, 0, 1, 0, 7],
        }
    )
    rows = qalyflow.analyse(results, wtp=10)["acceptability"].query("wtp == 10")
    assert list(rows["probability"]) == [0.625, 0.375]  # the tie in draw 3 is shared
    assert list(rows["expected_loss"]) == [15, 5]
    assert list(rows["on_frontier"]) == [False, True]


def test_tornado_shows_net_benefit_and_marks_one_sided_bars(study):
    parameters = {
        "new": 0,
        "gain": {"value": 0.01, "range": [-0.01, 0.02]},
        "dose": {"value": 1, "range": [0, 3]},
        "both": {"value": 7, "range": [0.1, 99]},
    }
    model = states(utility="0.5 + new * gain", cost="both + new * (10 + (dose - 1) ** 2)")
    path = study(strategies={"a": {}, "b": {"set": {"new": 1}}}, parameters=parameters, model=model)
    bars = (
        qalyflow.run(path, "univariate")["tornado"]
        .query("measure == 'net_benefit'")
        .set_index("parameter")
    )
    assert list(bars.loc["gain", ["at_low", "base", "at_high"]]) == pytest.approx(
        [-2100, 1900, 3900]
    )
    assert list(bars.index) == ["gain", "dose", "both"] and bars["swing"]["both"] == 0
    assert list(bars["one_sided"]) == [False, True, False]
    assert list(bars["decision_changes"]) == [True, False, False]


def test_thresholds():
    found = thresholds(lambda x: np.array([0, x - 1, 2 * x - 2.01]), 0, 100)
    assert found == [(pytest.approx(1, abs=1e-4), 0, 1), (pytest.approx(1.01, abs=1e-4), 1, 2)]
    ((value, below, above),) = thresholds(lambda x: np.array([0, x]), 1, 2)
    assert math.isnan(value) and below == above == 1
