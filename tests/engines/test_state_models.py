"""State models against closed forms, each by the cohort solution and by the microsimulation."""

import math

import numpy as np
import pandas as pd
import pytest
from support import refusal, states, summary

import qalyflow
from qalyflow.engines.markov.model import step_kernel

STAGES = pytest.mark.parametrize("stage", ["cohort", "deterministic"])


def timing(horizon="10 years", cycle="1 year", counting="start"):
    return {"horizon": horizon, "cycle": cycle, "counting": counting}


def assert_cost(path, stage, expected):
    row = summary(path, stage).iloc[0]
    assert row.cost == pytest.approx(expected, rel=1e-12, abs=4 * row.get("cost_se", 0))


@STAGES
@pytest.mark.parametrize(
    ("counting", "weights"),
    [
        ("half_cycle", [0.5, 1, 1, 1, 0.5]),
        ("start", [1, 1, 1, 1, 0]),
        ("end", [0, 1, 1, 1, 1]),
        ("both", [1, 1, 1, 1, 1]),
        ("simpson", [1 / 3, 4 / 3, 2 / 3, 4 / 3, 1 / 3]),
        ("simpson", [3 / 8, 9 / 8, 9 / 8, 3 / 8]),
        ("simpson", [1 / 3, 4 / 3, 1 / 3 + 3 / 8, 9 / 8, 9 / 8, 3 / 8]),
        ("simpson_darth", [1 / 3, 2 / 3, 4 / 3, 2 / 3, 4 / 3, 1 / 3]),
    ],
)
def test_counting_rules(study, stage, counting, weights):
    path = study(
        time=timing(f"{len(weights) - 1} years", counting=counting),
        model=states(cost="10 ** cycle"),
    )
    assert_cost(path, stage, sum(weight * 10**k for k, weight in enumerate(weights)))


@STAGES
def test_entry_cost_at_the_start_is_not_halved(study, stage):
    assert_cost(study(time=timing(counting="half_cycle"), model=states(entry_cost=4)), stage, 4)


@STAGES
@pytest.mark.parametrize("amount", [100, "100 + 0 * state_time"])
def test_entry_cost_is_paid_once_and_discounted_to_the_entry(study, stage, amount):
    model = states(to={"ill": "0.25 if cycle == 2 else 0"})
    model["states"]["ill"]["entry_cost"] = amount
    assert_cost(study(model=model, discount={"cost": 0.1, "effect": 0}), stage, 25 / 1.1**3)


@STAGES
def test_monthly_cycles(study, stage):
    path = study(
        time=timing("1 year", "1 month"),
        discount={"cost": "3.5%", "effect": 0},
        model=states(cost=1200),
    )
    assert round(summary(path, stage).cost.item(), 2) == 1181.29


@STAGES
def test_stepped_discounting(study, stage):
    discount = {"cost": {0: 0.035, 30: 0.03}, "effect": 0}
    path = study(time=timing("40 years"), discount=discount, model=states(cost="cycle == 31"))
    assert_cost(path, stage, 1 / (1.035**30 * 1.03))


@STAGES
def test_first_year_cost_is_paid_once_for_each_stay(study, stage):
    model = states(to={"ill": "cycle in (1, 6)"})
    model["states"]["ill"] |= {
        "cost": "20000 if state_time < 1 else 0",
        "to": {"well": "state_time == 2"},
    }
    assert_cost(study(model=model), stage, 40_000)


@STAGES
@pytest.mark.parametrize("formula", ["floor(age)", "by_age(age)", "25 + (age >= 26) + (time // 2)"])
def test_twelve_months_make_a_birthday(study, stage, formula):
    table = {"by_age": {"keys": ["age"], "rows": {25: 25, 26: 26}}}
    people = {"size": 10, "attributes": {"age": 25}}
    path = study(
        time=timing("2 years", "1 month"),
        tables=table,
        population=people,
        model=states(cost=formula),
    )
    assert_cost(path, stage, 25 + 26)


@STAGES
def test_competing_rates(study, stage):
    model = states(rates={"ill": 0.3, "dead": 0.1})
    model["states"]["ill"]["entry_cost"] = 1
    assert_cost(
        study(time=timing("2 years", "6 months"), model=model), stage, 0.75 * (1 - math.exp(-0.8))
    )


@STAGES
def test_certain_death_in_a_life_table(study, tmp_path, stage):
    (tmp_path / "life.csv").write_text("age,qx\n60,0\n61,0\n62,1\n")
    tables = {"life": {"kind": "life_table", "file": "life.csv"}}
    model = states(cost=1, rates={"dead": "life(age)", "ill": "0.5 * (age > 61)"})
    assert_cost(study(tables=tables, population={"attributes": {"age": 60}}, model=model), stage, 3)


@STAGES
def test_rest_and_a_mixed_start(study, stage):
    model = states(
        {"well": "1 - p_die", "dead": "rest"}, to={"dead": 0.2, "well": 0.3, "ill": "rest"}
    )
    model["states"]["ill"]["cost"] = 1
    assert_cost(study(time=timing("2 years"), model=model), stage, 0.9 * 0.5)


@STAGES
def test_exits_that_sum_to_one_but_for_rounding(study, stage):
    model = states(cost=1, to={"ill": 0.33, "dead": 0.56, "other": 0.11})
    model["states"]["other"] = {"utility": 1}
    assert_cost(study(model=model), stage, 1)


@STAGES
def test_many_exits_and_categories(study, stage):
    targets = {f"s{i}": {"utility": 1, "cost": {f"c{i}": 2**i}} for i in range(11)}
    model = {
        "initial": "well",
        "states": {"well": {"utility": 1, "to": dict.fromkeys(targets, 0.08)}, **targets},
    }
    path = study(time=timing("2 years"), model=model)
    assert_cost(path, stage, 0.08 * (2**11 - 1))
    row = summary(path, stage)
    assert row.filter(regex=r"cost_c\d").sum(axis=1).item() == pytest.approx(row.cost.item())


@STAGES
def test_continuous_attribute_in_a_table_and_a_risk(study, stage):
    people = {
        "size": 20000,
        "attributes": {"x": "uniform(low=0, high=1)", "kind": "choice(a=0.5, b=0.5)"},
    }
    rows = {0: {"a": 0, "b": 1}, 1: {"a": 2, "b": 1}}
    tables = {"t": {"keys": ["x", "kind"], "rows": rows, "between": "linear"}}
    model = states(cost="t(x, kind)", to={"dead": "x"})
    # Year 0 costs 1; year 1 the mean of 2x(1 - x) and of 1 - x.
    assert_cost(
        study(time=timing("2 years"), population=people, tables=tables, model=model),
        stage,
        1 + (1 / 3 + 1 / 2) / 2,
    )


@pytest.mark.parametrize("counting", ["half_cycle", "start", "end", "simpson"])
def test_summary_is_the_mean_of_the_people(study, tmp_path, counting):
    (tmp_path / "people.csv").write_text("Cost,time\n15,7\n5,9\n")
    model = states(cost="cost * (time < 3)")
    path = study(
        time=timing("2 years", counting=counting), population={"file": "people.csv"}, model=model
    )
    tables = qalyflow.run(path, "deterministic")
    assert list(tables["people"]["cost"]) == pytest.approx([30, 10])
    assert tables["summary"]["cost"].item() == pytest.approx(20) == summary(path).cost.item()


def test_errors_are_those_of_the_people(study):
    strategies = {"usual": {}, "new": {"set": {"p_die": "p_die * 0.6"}}}
    tables = qalyflow.run(
        study(strategies=strategies, population={"size": 70_000}), "deterministic"
    )
    people = tables["people"].pivot(index="person", columns="strategy")
    gain = 20000 * people["qalys"].diff(axis=1).iloc[:, 1] - people["cost"].diff(axis=1).iloc[:, 1]
    assert (people["qalys", "new"] >= people["qalys", "usual"]).all()  # the same luck
    assert tables["summary"]["cost_se"][0] == pytest.approx(people["cost", "usual"].sem())
    assert tables["incremental"]["incremental_net_benefit_se"][1] == pytest.approx(gain.sem())
    needed = (
        tables["precision"]
        .query("measure == 'cost' and strategy == 'usual'")["people_needed"]
        .item()
    )
    cost = people["cost", "usual"]
    assert needed == pytest.approx((1.96 * cost.std() / (0.01 * cost.mean())) ** 2, rel=1e-3)


def test_paths_trace_and_epidemiology_tell_one_story(study):
    people = {"size": 3000, "attributes": {"age": "choice({40: 0.5, 42.5: 0.5})"}}
    model = states(to={"ill": 0.1, "dead": 0.05})
    path = study(
        time=timing("5 years", "6 months"),
        population=people,
        model=model,
        analyses={"deterministic": {"paths": True}},
    )
    tables = qalyflow.run(path, "deterministic")
    paths = tables["paths"].merge(tables["people"][["person", "age"]])
    at_three = paths[paths.time <= 3].groupby("person")["state"].last().value_counts() / 3000
    assert dict(tables["trace"].query("time == 3").iloc[0][at_three.index]) == pytest.approx(
        dict(at_three)
    )
    onsets = paths[paths.state == "ill"]
    by_age = tables["by_age"].query("state == 'ill'").set_index("age")
    assert dict(np.floor(onsets.age + onsets.time - 0.5).value_counts()) == dict(
        by_age["new_cases"]
    )
    assert tables["transitions"].query("to == 'ill'")["count"].sum() == len(onsets)
    lived = tables["people"]["life_years_undiscounted"].sum()
    assert tables["by_age"]["person_years"].sum() == pytest.approx(lived)
    assert tables["by_age"].groupby("age")["prevalence"].sum().to_numpy() == pytest.approx(1)
    at_risk = tables["by_age"].groupby("age")["person_years"].sum()
    pd.testing.assert_series_equal(
        by_age["incidence"], 1e5 * by_age["new_cases"] / at_risk, check_names=False
    )


def test_a_new_value_compiles_nothing(study):
    people = {"size": 100, "attributes": {"x": "uniform(low=0, high=1)"}}
    path = study(population=people, model=states(to={"dead": "p_die * x ** time * 0.731"}))
    summary(path, "deterministic")
    kernels = step_kernel.cache_info().currsize
    summary(path, "deterministic", p_die=0.2, **{"time.horizon": "4 years", "discount.cost": 0.02})
    assert step_kernel.cache_info().currsize == kernels


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        (
            {"to": {"ill": 0.6, "dead": 0.5}},
            ["'well'", "cycle 0", "sum to 1.1", "rates", "Dirichlet"],
        ),
        (
            {"to": {"dead": "0.15 * cycle if cycle > 6 else 0"}},
            ["is 1.05 in cycle 7", "states.well.to.dead"],
        ),
        ({"to": {"dead": "-p_die"}}, ["is -0.1", "p_die = 0.1"]),
        ({"to": {"dead": "0 if state_time * time < 9 else 2"}}, ["is 2 in cycle 3"]),
        ({"rates": {"dead": -1}}, ["the rate from 'well' to 'dead' is -1"]),
        ({"to": {"well": 0.5, "dead": 0.25}}, ["sum to 0.75", "`rest`"]),
        ({"to": {"deed": 0.1}}, ["unknown state 'deed'", "'dead'"]),
        ({"to": {"dead": "p_dye"}}, ["unknown name 'p_dye'", "'p_die'"]),
        ({"cost": "1 / (cycle - 4)"}, ["cycle 4", "divide(1, 0)"]),
        ({"cost": "visits('sick')"}, ["visits needs"]),
        ({"utility": None}, ["needs a `utility`"]),
    ],
)
def test_impossible_models_say_where(study, keys, words):
    message = refusal(study(model=states(**keys)))
    assert all(word in message for word in ["study.yaml, line", *words]), message


def test_impossible_value_for_one_rare_person(study):
    people = {"size": 50_000, "attributes": {"x": "uniform(low=0, high=1)"}}
    path = study(
        population=people, model=states(to={"dead": "2 if x > 0.9999 and cycle == 3 else 0"})
    )
    with pytest.raises(
        qalyflow.InputError, match=r"is 2 in cycle 3(?s:.*)x = 0\.9999(?s:.*)person \d+"
    ):
        summary(path, "deterministic")


def test_only_some_draws_are_invalid(study):
    risk = {"value": 0.4, "distribution": "beta(se=0.05)"}
    path = study(parameters={"a": risk, "b": risk}, model=states(to={"ill": "a", "dead": "b"}))
    assert summary(path).qalys.item() > 0
    with pytest.raises(
        qalyflow.InputError, match=r"rates.*Dirichlet(?s:.*)a = 0\.\d+, b = 0\.\d+(?s:.*)draw \d+"
    ):
        summary(path, "probabilistic")


TABLE = {"t": {"keys": ["year"], "rows": {1: 1, 2: 2, 3: 3, 4: 4, 5: 5}}}


@pytest.mark.parametrize("key", [0, 7])
def test_table_edges(study, key):
    path = study(tables=TABLE, model=states(cost=f"t({key}) * (cycle == 0)"))
    assert f"table 't' is read at year = {key}" in refusal(path)
    assert summary(path, **{"tables.t.outside": "nearest"}).cost.item() == min(max(key, 1), 5)


@STAGES
@pytest.mark.parametrize(
    "keys",
    [
        {"cost": "t(time + 1)", "to": {"dead": "t(state_time + 1) == 5"}},
        {"cost": "t(time + 1) if time < 5 else 0"},
    ],
)
def test_a_cell_that_nobody_reaches_is_no_error(study, stage, keys):
    assert_cost(study(tables=TABLE, model=states(**keys)), stage, 15)


def test_a_gap_cannot_hide_in_a_comparison(study):
    assert "year = 6" in refusal(
        study(tables=TABLE, model=states(cost="1 if t(time + 1) > 9 else max(0, 0)"))
    )


@pytest.mark.parametrize(
    ("cost", "words"),
    [
        ('kind == "c"', "nobody can be 'c'"),
        ("kind * 2", "used as a number"),
        ("kind == 1", "used as a number"),
    ],
)
def test_categories_are_checked(study, cost, words):
    assert words in refusal(
        study(population={"attributes": {"kind": "choice(a=0.5, b=0.5)"}}, model=states(cost=cost))
    )
