"""Budget impact against reference values and closed forms."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support import refusal

import qalyflow
from qalyflow.checks.preflight import check_study
from qalyflow.study.fingerprint import stage_hash
from qalyflow.study.patches import changes_from
from qalyflow.study.study import load_study

REFERENCE = Path(__file__).parent / "reference"
KEY = "analyses.budget_impact"
MARKET = {
    "entrants": [1200, 210, 220, 230, 240],
    "without": {"old": 1},
    "with": {"new": [0.1, 0.2, 0.3, 0.4, 0.5], "old": "rest"},
}
ONE_PERSON = {"entrants": [1, 0, 0, 0], "without": {"usual": 1}, "with": {"usual": 1}}


def tables(path, **patch):
    return qalyflow.run(path, "budget_impact", set=patch, threads=1)


def yearly(path, **patch):
    return tables(path, **{KEY: ONE_PERSON}, **patch)["impact"]["cost_with"].to_numpy()


def model(**well):
    states = {"well": {"utility": 1} | well, "dead": {"dead": True, "entry_cost": 1000}}
    return {"initial": "well", "states": states}


def test_the_reference_values():
    found = tables(REFERENCE / "study.yaml", **{KEY: MARKET})
    for name in ("impact", "detail", "per_person"):
        expected = pd.read_csv(REFERENCE / f"{name}.csv")
        keys = [key for key in ("world", "year", "strategy") if key in expected]
        own, expected = (t.set_index(keys).sort_index() for t in (found[name], expected))
        np.testing.assert_allclose(own[expected.columns], expected, rtol=1e-12)


def test_a_simulation_is_within_its_errors_of_the_reference():
    patch = {KEY: MARKET, "analyses.solver": "microsimulation", "population.size": 20011}
    impact = tables(REFERENCE / "study.yaml", **patch)["impact"]
    distance = (impact["impact"] - pd.read_csv(REFERENCE / "impact.csv")["impact"]).abs()
    assert (distance < 4 * impact["impact_se"]).all()
    assert (impact["impact_se"] < 0.02 * impact["impact"]).all()


def test_the_errors_of_a_files_people_count_their_luck_alone(study):
    path = study(
        model=model(cost="100 * age", to={"dead": "p_die"}), population={"file": "people.csv"}
    )
    path.with_name("people.csv").write_text("age\n" + "20\n80\n" * 1000)
    patch = {KEY: ONE_PERSON, "analyses.solver": "microsimulation"}
    patch |= {"model.states.dead.entry_cost": 0}
    errors = tables(path, **patch)["impact"]["cost_with_se"]
    assert errors[0] == 0  # everyone lives through the first year
    variance = 0.9 * 0.1 * (2100**2 + 8100**2) / 2
    assert errors[1] == pytest.approx((variance / 2000) ** 0.5, rel=0.15)


@pytest.mark.parametrize("counting", ["start", "end", "both", "simpson", "life_table"])
def test_the_years_add_up_to_the_cost_at_that_horizon(study, counting):
    path = study(model=model(cost=100, entry_cost=7, to={"dead": "p_die"}))
    patch = {"time.counting": counting, "discount.cost": 0.05}
    sums = yearly(path, **patch).cumsum()
    for years in (2, 3):
        summary = qalyflow.run(path, "cohort", set=patch | {"time.horizon": f"{years} years"})
        assert sums[years - 1] == pytest.approx(summary["summary"]["cost_undiscounted"][0], 1e-12)


@pytest.mark.parametrize(
    ("cycle", "dt"), [("3 weeks", 3 / 52), ("30 months", 2.5), ("6 months", 0.5)]
)
def test_running_costs_are_shared_between_years_and_one_offs_are_whole(study, cycle, dt):
    path = study(model=model(cost=100, entry_cost=7, to={"dead": "p_die"}))
    starts = np.arange(200) * dt
    alive = 0.9 ** np.arange(200)
    expected = [
        100 * alive @ np.clip(year - starts, 0, dt) + 7 + 100 * alive[starts < year - 1e-9].sum()
        for year in range(1, 5)
    ]
    np.testing.assert_allclose(yearly(path, **{"time.cycle": cycle}).cumsum(), expected, rtol=1e-12)


@pytest.mark.parametrize("solver", ["cohort", "microsimulation"])
def test_a_trees_costs_fall_at_their_time(study, solver):
    tree = {"cost": 50, "qalys": 1, "branches": {"later": {"cost": 30, "time": 2}}}
    patch = {"analyses.solver": solver}
    alone = study(model={"tree": tree}, time={"horizon": "1 year"})
    np.testing.assert_allclose(yearly(alone, **patch), [50, 0, 30, 0], atol=1e-9)
    before = study(model=model(cost=100) | {"tree": tree})
    np.testing.assert_allclose(yearly(before, **patch), [150, 100, 130, 100])


def test_a_partition(study):
    states = {"well": {"utility": 1, "cost": 100}, "dead": {"dead": True}}
    path = study(
        curves={"os": {"family": "exponential", "rate": 0.2}},
        model={"partition": {"well": "os"}, "states": states},
    )
    np.testing.assert_allclose(yearly(path), 100 * np.exp(-0.2 * np.arange(4)), rtol=1e-12)


EVENTS = """
from qalyflow import events as ev
model = ev.EventModel()
CARE, VISIT = model.cost("care"), model.event("visit")
def init(life, person, p):
    ev.set_cost_rate(life, CARE, 100.0)
    ev.schedule_at(life, 2.5, VISIT)
def handle(life, person, p, event):
    ev.add_cost(life, CARE, 30.0)
    ev.die(life)
"""
CYCLES = """
from qalyflow.cycles import CycleModel, add_cost, live
model = CycleModel()
CARE = model.cost("care")
def init(life, person, p):
    add_cost(life, CARE, 30.0)
def step(life, person, p):
    add_cost(life, CARE, 100.0 * life.dt)
    live(life, life.dt, 1.0)
"""


@pytest.mark.parametrize(
    ("code", "expected"), [(EVENTS, [100, 100, 80, 0]), (CYCLES, [130, 100, 100, 100])]
)
def test_python_models_with_a_cycle_that_fits_no_year(study, code, expected):
    path = study(model={"python": "m.py"}, population={"size": 3})
    path.with_name("m.py").write_text(code)
    patch = {KEY: ONE_PERSON, "time.cycle": "30 months", "discount.cost": 0.05}
    found = qalyflow.run(path, "budget_impact", set=patch, interpreted=True)
    np.testing.assert_allclose(found["detail"]["cost_care"][:4], expected, atol=1e-9)


def test_an_excluded_category_is_shown_but_not_counted():
    found = tables(REFERENCE / "study.yaml", **{KEY: MARKET, "perspective.excludes": ["care"]})
    assert found["impact"]["impact"][0] == pytest.approx(120 * (5550 - 875))
    assert found["detail"]["cost_care"][0] == pytest.approx(1485000)


def test_the_interval_draws_costs_entrants_and_shares(study):
    uniform = {"value": 0.5, "distribution": "uniform(low=0, high=1)"}
    market = {"entrants": ["100 * n", 0], "without": {"usual": 1}}
    path = study(
        strategies={"usual": {}, "new": {"set": {"price": "price + 10 * extra"}}},
        parameters={"price": 5, "extra": uniform, "n": uniform, "uptake": uniform},
        model=model(cost="price"),
        analyses={"budget_impact": market | {"with": {"new": "uptake", "usual": "rest"}}},
    )
    assert not check_study(path).cautions
    drawn = qalyflow.run(path, "probabilistic")["parameters"]
    each_year = 1000 * drawn["extra"] * drawn["n"] * drawn["uptake"]
    last = tables(path)["impact"].iloc[-1]
    assert last["cumulative_impact"] == pytest.approx(250)
    ends = last[["cumulative_impact_low", "cumulative_impact_high"]]
    np.testing.assert_allclose(ends, 2 * each_year.quantile([0.025, 0.975]), rtol=1e-9)


@pytest.mark.parametrize(
    ("patch", "words"),
    [
        ({"with.old": 0.9}, "with: the shares of year 2 sum to 1.1"),
        ({"with.new": [0.1]}, "with.new: the list of shares has length 1"),
        ({"with.new": 20}, "the share in year 1 is 20"),
        ({"with.new": "rest"}, "two strategies have the `rest`"),
        ({"with.neww": 0}, "did you mean 'new'?"),
        ({"with": None}, "with: this is missing"),
        ({"with": None, "wiht": {"old": 1}}, "did you mean 'with'?"),
        ({"entrants.1": -5}, "year 2 has -5 entrants"),
        ({"entrants": []}, "limit of 100 years"),
        ({"entrants": [1] * 21}, "follows people for only 20"),
    ],
)
def test_refusals(patch, words):
    changes = {f"{KEY}.{path}": value for path, value in patch.items()}
    assert words in refusal(REFERENCE / "study.yaml", **{KEY: MARKET}, **changes)


def test_a_share_that_a_draw_makes_impossible_is_refused():
    uptake = {"value": 0.5, "distribution": "normal(se=0.3)"}
    patch = {KEY: MARKET, "parameters.uptake": uptake, f"{KEY}.with.new": "uptake"}
    assert "In: draw" in refusal(REFERENCE / "study.yaml", **patch)


def test_shares_rerun_only_this_stage():
    one, other = (
        load_study(REFERENCE / "study.yaml", changes_from({KEY: MARKET} | patch, "set"))
        for patch in ({}, {f"{KEY}.with.new.0": 0.15})
    )
    assert stage_hash(one, "budget_impact") != stage_hash(other, "budget_impact")
    assert stage_hash(one, "probabilistic") == stage_hash(other, "probabilistic")
