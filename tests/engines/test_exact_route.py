"""Draws, bounds and sweep points solved in batches are the cohort stage at those values."""

import random

import numpy as np
import pytest
from support import refusal, shipped, some_slow, states, summary

import qalyflow
from qalyflow.engines.build import build_model
from qalyflow.engines.python.declaration import MarkovProcess
from qalyflow.engines.python.process import solve_process
from qalyflow.errors import InputError, Place
from qalyflow.running import solvers
from qalyflow.study.study import load_study

COLUMNS = ["cost", "qalys", "life_years", "cost_undiscounted", "cost_ongoing", "cost_entry"]
FACTORS = [
    "x",
    "y / (1 + time)",
    "exp(-x * state_time)",
    "(y if state_time < 1 else 0.2)",
    "(0.5 if state_time < 2 * x else 1)",
    "exp(-state_time * (age - 49) / 9)",
    "(x if sex == 'male' else 1)",
    "steps(state_time)",
    "slopes(age)",
]
HISTORY = ["min(visits('b'), 2) / 2", "1 / (1 + x * unwell)"]
PARAMETERS = {
    "x": {"value": 0.5, "distribution": "uniform(low=0.2, high=0.9)"},
    "y": {"value": 0.6, "distribution": "beta(se=0.1)"},
    "r": {"value": 0.03, "distribution": "uniform(low=0, high=0.06)"},
}


def random_study(study, seed):
    generator = random.Random(seed)
    factors = generator.sample(FACTORS, 3) + generator.sample(HISTORY, seed % 3 == 0)

    def formula(scale):
        return f"{generator.uniform(0.2, 1) * scale:.3f} * {generator.choice(factors)}"

    model = {
        name: {"cost": formula(1000), "entry_cost": formula(500), "utility": formula(1)}
        | {generator.choice(["to", "rates"]): {t: formula(0.3) for t in "abcd" if t != name}}
        for name in "abc"
    } | {"d": {"dead": True, "entry_cost": formula(900)}}
    between = generator.choice(["linear", "log_linear"])
    return study(
        time={"horizon": "3 years", "cycle": "6 months"},
        discount={"cost": "r", "effect": 0.02},
        strategies={"usual": {}, "new": {"set": {"x": "x * 0.8"}}},
        parameters=PARAMETERS,
        tables={
            "steps": {"keys": "t", "rows": {"0": "x", "1": 0.3, "1.5": "y"}, "outside": "nearest"},
            "slopes": {"keys": "age", "rows": {"70": "y", "40": "x"}, "between": between},
        },
        population={"attributes": {"sex": "choice(male=y, female=1 - y)", "age": "50 + 10 * x"}},
        model={
            "initial": {"a": "x", "b": "rest"},
            "clocks": {"unwell": ["b", "c"]},
            "states": model,
        },
        analyses={"probabilistic": {"draws": 5}, "univariate": {"parameters": ["x"]}},
        scenarios={"s": {"sweep": {"y": [0.1, 0.9]}}},
    )


@pytest.mark.parametrize("seed", some_slow(range(9), range(4)))
def test_each_exact_result_is_the_cohort_stage_at_those_values(study, seed):
    path = random_study(study, seed)
    tables = qalyflow.run(path, "probabilistic")
    drawn = tables["parameters"].set_index("draw").loc[4].to_dict()
    bounds = qalyflow.run(path, "univariate")["runs"].query("bound == 'high'")
    points = qalyflow.run(path, "scenarios")["runs"].query("value == 0.1")
    for rows, values in (
        (tables["draws"].query("draw == 4"), drawn),
        (bounds, {"x": 0.9}),
        (points, {"y": 0.1}),
    ):
        expected = summary(path, **values)[COLUMNS].to_numpy()
        assert rows[COLUMNS].to_numpy() == pytest.approx(expected, rel=1e-11)
    assert set(bounds["solver"]) == {"cohort"} and not bounds["incremental_cost_se"].any()


@pytest.mark.parametrize("seed", [0, 1, 2])
def test_neither_threads_nor_further_draws_change_a_digit(study, seed):
    path = random_study(study, seed)
    few, more = (
        qalyflow.run(path, "probabilistic", set={"analyses.probabilistic.draws": n}, threads=t)
        for n, t in ((3, 3), (20, 1))
    )
    assert np.array_equal(few["draws"][COLUMNS], more["draws"][COLUMNS][:6])


def test_an_impossible_probability_names_its_draw(study):
    parameters = {"p_die": {"value": 0.1, "distribution": "gamma(se=0.04)"}}
    path = study(parameters=parameters, model=states(to={"dead": "p_die * (1 + state_time) / 2"}))
    harmless = {"model.states.well.to.dead": "p_die"}
    drawn = qalyflow.run(path, "probabilistic", set=harmless)["parameters"]["p_die"]
    with pytest.raises(InputError, match=f"In: draw {np.argmax(drawn * 5 > 1)} of the prob"):
        qalyflow.run(path, "probabilistic")


@pytest.mark.parametrize(
    ("patch", "solver"),
    [
        ({}, "cohort"),
        ({"analyses.scenarios.people": 100}, "microsimulation"),
        ({"analyses.scenarios.people": 100, "analyses.solver": "cohort"}, "cohort"),
        ({"analyses.solver": "microsimulation"}, "microsimulation"),
        ({"population.attributes.z": "uniform(low=0, high=1)"}, "microsimulation"),
    ],
)
def test_the_choice_of_solver(study, patch, solver):
    path = study(
        population={"size": 100, "attributes": {"z": 1}}, model=states(to={"dead": "z / 9"})
    )
    assert set(qalyflow.run(path, "scenarios", set=patch)["runs"]["solver"]) == {solver}


def test_the_cohort_solver_refuses_what_it_cannot_solve_exactly():
    assert "cannot be solved exactly" in refusal(
        shipped("haemophilia"), **{"analyses.solver": "cohort"}
    )


def test_an_event_model_with_a_process_is_solved_exactly():
    path = shipped("sick_sicker_events")
    tables = qalyflow.run(path, "probabilistic", set={"analyses.probabilistic": {"draws": 3}})
    drawn = tables["parameters"].drop(columns=["draw", "r_die"]).iloc[2].to_dict()
    expected = summary(path, **drawn)[COLUMNS[:4]].to_numpy()
    assert tables["draws"][COLUMNS[:4]].to_numpy()[4:] == pytest.approx(expected, rel=1e-11)


@pytest.mark.parametrize("counter", ["state_time", "alive"])
@pytest.mark.parametrize(("limit", "is_exact"), [("1", True), ("wanes", False)])
def test_the_route_counts_the_tunnels_that_draws_need(study, monkeypatch, counter, limit, is_exact):
    monkeypatch.setitem(solvers.MOST_CELLS, "probabilistic", 400)
    model = states(to={"ill": f"0.1 if {counter} < {limit} else 0.2"})
    if counter == "alive":
        model["states"]["ill"]["to"] = {"well": 0.3}
        model["clocks"] = {"alive": ["well"]}
    path = study(
        time={"horizon": "40 years", "cycle": "1 year"},
        parameters={"x": {"value": 0.5, "distribution": "beta(se=0.1)"}, "wanes": "2 * x"},
        population={"size": 2},
        model=model,
    )
    assert bool(solvers.sets_at_once(build_model(load_study(path)), "probabilistic")) == is_exact


@pytest.mark.parametrize(("utility", "cost"), [(np.nan, 1), (1, np.inf)])
def test_a_process_with_an_amount_that_is_no_number_is_refused(utility, cost):
    study = load_study(shipped("sick_sicker_events"))
    process = MarkovProcess(
        np.ones((4, 4)), initial=[1, 0, 0, 0], utilities=[utility] * 4, costs={0: [cost] * 4}
    )
    layout, curves = build_model(study).layout, study.curves(study.parameters.base)
    with pytest.raises(InputError, match="a cost or utility is not finite"):
        solve_process(process, layout, np.arange(2.0), curves, Place("model.py"))
