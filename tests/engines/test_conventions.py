"""Counting as life tables do, any number of moves in a cycle, and a table for each strategy."""

import math

import numpy as np
import pytest
from scipy import linalg, special, stats
from support import refusal, states, summary

import qalyflow
from qalyflow.formulas.matrices import cycle_matrices

ANY = {"horizon": "10 years", "counting": "start", "moves": "any"}


def assert_simulation_agrees(path):
    exact, sample = summary(path), summary(path, "deterministic")
    for name in ("cost", "qalys"):
        assert ((sample[name] - exact[name]).abs() <= 4 * sample[f"{name}_se"] + 1e-9).all()
    return exact


def test_life_table_counting_discounts_a_cycle_s_mean_to_its_start(study):
    time = {"horizon": "10 years", "counting": "life_table"}
    path = study(time=time, discount={"cost": 0.1, "effect": 0})
    expected = sum(100 * (0.9**k + 0.9 ** (k + 1)) / 2 / 1.1**k for k in range(10))
    assert assert_simulation_agrees(path).loc["usual", "cost"] == pytest.approx(expected)


@pytest.mark.parametrize("scale", [1e-6, 1, 300])
def test_the_matrix_exponential_is_scipy_s(scale):
    rates = np.random.default_rng(0).random((4, 4, 20)) * scale * (1 - np.eye(4))[..., None]
    moves = [x for i in range(4) for j in range(4) if i != j for x in (i, j, rates[i, j])]
    found = cycle_matrices(4, 0.5, *moves)[0]
    for lane in range(20):
        flows = rates[..., lane]
        expected = linalg.expm((flows - np.diag(flows.sum(axis=1))) / 2) * (1 - np.eye(4))
        assert found[..., lane] == pytest.approx(expected, rel=1e-9)


def chain(onset="0.5", **ill):
    model = states(rates={"ill": onset})
    model["states"]["ill"] |= {"rates": {"dead": 2}, **ill}
    return model


def test_those_who_pass_through_a_state_pay_its_entry_cost(study):
    path = study(time=ANY, model=chain(entry_cost=1000))
    ill = sum((math.exp(-0.5 * t) - math.exp(-2 * t)) / 3 for t in range(10))
    well = sum(math.exp(-0.5 * t) for t in range(10))
    exact = assert_simulation_agrees(path).loc["usual"]
    assert exact["qalys"] == pytest.approx(well + ill / 2)
    assert exact["cost"] == pytest.approx(1000 * (1 - math.exp(-5)))


@pytest.mark.parametrize(
    ("model", "words"),
    [
        (chain("state_time"), "reads `state_time`"),
        (chain("0.5 - time / 10"), "from 'well' to 'ill' is -0.1 in cycle 6"),
        (states(to={"dead": 0.1}), "needs `rates`"),
    ],
)
def test_what_any_moves_cannot_serve_is_refused(study, model, words):
    people = {"attributes": {"age": "uniform(low=40, high=60)"}}
    assert words in refusal(study(time=ANY, model=model, population=people))


def test_a_strategy_s_own_table_serves_parameters_and_states(study):
    tables = {
        "price": {"keys": "year", "rows": {0: 10}, "outside": "nearest"},
        "dear": {"keys": "year", "rows": {0: 20, 5: 40, 7: 60}, "outside": "nearest"},
    }
    path = study(
        tables=tables,
        parameters={"first": {"formula": "price(0)"}},
        strategies={"a": {}, "b": {"set": {"price": "dear"}}},
        population={
            "size": 2000,
            "attributes": {"lag": "choice({0: 1})", "x": "uniform(low=0, high=0.5)"},
        },
        model=states(cost="price(time + lag + x)", entry_cost="first"),
    )
    assert assert_simulation_agrees(path)["cost"].tolist() == pytest.approx([110, 380])
    assert "is no `lookup` table" in refusal(path, **{"strategies.b.set.price": "dearer"})


def test_a_strategy_s_own_transitions(study, tmp_path):
    header = "from,well,ill,dead\n"
    rest = "ill,0,1,0\ndead,0,0,1\n"
    (tmp_path / "a.csv").write_text(f"{header}well,0.9,0,0.1\n{rest}")
    (tmp_path / "b.csv").write_text(f"{header}well,0.8,0.2,0\n{rest}")
    path = study(
        tables={n: {"kind": "transitions", "file": f"{n}.csv", "period": "1 year"} for n in "ab"},
        strategies={"a": {}, "b": {"set": {"a": "b"}}},
        model=states() | {"transitions": "a"},
    )
    expected = [sum(0.9**k for k in range(10)), sum(0.5 + 0.5 * 0.8**k for k in range(10))]
    assert assert_simulation_agrees(path)["qalys"].tolist() == pytest.approx(expected)


def test_normal_cdf_logit_and_expit_for_each_person(study):
    cost = "normal_cdf(x - time) + logit(expit(x * time) / 2)"
    path = study(
        population={"size": 5, "attributes": {"x": "uniform(low=0, high=1)"}},
        model=states(cost=cost),
    )
    people = qalyflow.run(path, "deterministic", threads=1)["people"]
    x, t = people["x"].to_numpy()[:, None], np.arange(10)
    expected = stats.norm.cdf(x - t) + special.logit(special.expit(x * t) / 2)
    assert people["cost"].to_numpy() == pytest.approx(expected.sum(axis=1))


@pytest.mark.parametrize(
    ("first", "second", "cost", "expected"),
    [
        ({1: 0.5, 2: 0.5}, {2: 0.5, 3: 0.25, 7: 0.25}, "stage", [15, 35]),
        ({"b": 0.9, "c": 0.1}, {"b": 0.2, "a": "8 * p_die"}, "1 if stage == 'b' else 0", [9, 2]),
    ],
)
def test_a_strategy_s_own_shares_keep_their_levels(study, first, second, cost, expected):
    path = study(
        tables={
            "late": {"keys": "stage", "rows": first},
            "early": {"keys": "stage", "rows": second},
        },
        strategies={"a": {}, "b": {"set": {"late": "early"}}},
        population={"size": 2000, "attributes": {"stage": "choice(late)"}},
        model=states(cost=cost),
    )
    assert assert_simulation_agrees(path)["cost"].tolist() == pytest.approx(expected)


def test_a_parameter_cannot_read_a_stand_in_that_holds_parameters(study):
    path = study(
        tables={"fixed": {"keys": "x", "rows": {0: 1}}, "drawn": {"keys": "x", "rows": {0: "k"}}},
        parameters={"k": 2, "price": {"formula": "fixed(0)"}},
        strategies={"a": {}, "b": {"set": {"fixed": "drawn"}}},
        model=states(cost="price"),
    )
    assert "cannot read table 'drawn', which a strategy puts for 'fixed'" in refusal(path)


def test_shares_with_parameters_vary_in_a_batch_of_exact_solutions(study):
    path = study(
        tables={"mix": {"keys": "stage", "rows": {3: "k", 7: "1 - k"}}},
        parameters={"k": {"value": 0.5, "range": [0.2, 0.8]}},
        population={"attributes": {"stage": "choice(mix)"}},
        model=states(cost="stage * stage"),
    )
    runs = qalyflow.run(path, "univariate", threads=1)["runs"]
    assert runs["cost"].tolist() == pytest.approx([290, 410, 170])


def test_any_moves_follow_each_person_s_own_age(study):
    people = {"size": 4000, "attributes": {"age": "uniform(low=20, high=60)"}}
    path = study(time=ANY, model=chain("age / 100"), population=people)
    onset, shares, qalys = np.linspace(0.2, 0.6, 401)[:, None, None], np.array([[1.0, 0]]), 0
    for k in range(10):
        qalys += (shares @ [1, 0.5]).mean()
        rate = onset + k / 100
        shares = shares @ linalg.expm(rate * np.array([[-1, 1], [0, 0]]) + [[0, 0], [0, -2]])
    assert assert_simulation_agrees(path).loc["usual", "qalys"] == pytest.approx(qalys, rel=1e-3)
