"""Trees, at the start and within a cycle, against a plain recursion over the same nodes."""

import math
import random

import numpy as np
import pytest
from support import input_cautions, refusal, states, summary

import qalyflow

OUTCOMES = ["cost", "qalys", "life_years"]
RATE = 0.05
DISCOUNT = {"cost": RATE, "effect": RATE}


def random_branches(rng, depth, targets=(), timed=False):
    cuts = np.diff([0, *sorted(rng.random() for _ in range(rng.randint(1, 2))), 1])
    branches = {}
    for number, share in enumerate(cuts):
        node = {"probability": float(share), "cost": rng.randint(0, 900), "qalys": rng.random()}
        if timed:
            node |= {"time": rng.randint(0, 9), "life_years": rng.random()}
        if depth and rng.random() < 0.7:
            node["branches"] = random_branches(rng, depth - 1, targets, timed)
        elif targets and rng.random() < 0.8:
            node["state"] = rng.choice(targets)
        branches[f"b{number}"] = node
    return branches


def leaves(node, chance=1.0, amounts=0.0):
    own = np.array([node.get(name, 0) for name in OUTCOMES]) / (1 + RATE) ** node.get("time", 0)
    chance, amounts = chance * node.get("probability", 1), amounts + own
    if "branches" not in node:
        yield chance, node.get("state"), amounts
    for child in node.get("branches", {}).values():
        yield from leaves(child, chance, amounts)


def assert_both_solvers_give(path, expected):
    exact, sample = summary(path), summary(path, "deterministic")
    for key, values in expected.items():
        assert exact.loc[key, OUTCOMES].tolist() == pytest.approx(values, rel=1e-10)
        for name in OUTCOMES:
            allowed = 4 * sample.loc[key, f"{name}_se"] + 1e-9
            assert sample.loc[key, name] == pytest.approx(exact.loc[key, name], abs=allowed)


@pytest.mark.parametrize("seed", range(4))
def test_random_trees_for_each_strategy(study, seed):
    rng = random.Random(seed)
    trees = {key: {"branches": random_branches(rng, 3, timed=True)} for key in "ab"}
    path = study(strategies={"a": {}, "b": {}}, model={"trees": trees}, discount=DISCOUNT)
    expected = {key: sum(p * amounts for p, _, amounts in leaves(t)) for key, t in trees.items()}
    assert_both_solvers_give(path, expected)


@pytest.mark.parametrize("seed", range(2))
def test_random_cycles_after_a_random_tree(study, seed):
    rng, names = random.Random(seed), ["x", "y", "dead"]
    cycles = {name: {"branches": random_branches(rng, 1, names)} for name in names[:2]}
    tree = {"branches": random_branches(rng, 1, names, timed=True)}
    living = {name: {"utility": 0.5, "cost": 10, **node} for name, node in cycles.items()}
    model = {"tree": tree, "initial": "y", "states": living | {"dead": {"dead": True}}}
    total, shares = np.zeros(3), dict.fromkeys(names, 0.0)
    for chance, state, amounts in leaves(tree):
        total += chance * amounts
        shares[state or "y"] += chance
    for k in range(10):
        before, shares = shares, {"x": 0, "y": 0, "dead": 0}
        for name, node in cycles.items():
            total += before[name] * np.array([10, 0.5, 1]) / (1 + RATE) ** k
            for chance, state, amounts in leaves(node):
                shares[state or name] += before[name] * chance
                total += before[name] * chance * amounts / (1 + RATE) ** (k + 1)
    assert_both_solvers_give(study(model=model, discount=DISCOUNT), {"usual": total})


def test_a_move_s_cost_falls_to_those_who_make_it(study):
    dies = {"rate": 0.1, "state": "dead"}
    falls_ill = {"rate": 0.2, "state": "ill", "cost": 1000}
    path = study(
        model=states(branches={"falls_ill": falls_ill, "dies": dies}),
        analyses={"deterministic": {"paths": True}},
    )
    tables = qalyflow.run(path, "deterministic", threads=1)
    paths, people = tables["paths"], tables["people"]
    is_ill = people["person"].isin(paths.loc[paths["state"] == "ill", "person"])
    assert (people["cost"] == 1000 * is_ill).all()
    assert summary(path).loc["usual", "cost"] == pytest.approx(1000 * 2 / 3 * (1 - math.exp(-3)))


def test_what_a_path_sets_reaches_the_states_and_derived_attributes(study):
    branches = {
        "mild": {"probability": 0.75, "state": "well"},
        "bad": {
            "probability": "rest",
            "set": {"size": "size + 2", "stage": "late"},
            "state": "well",
        },
    }
    cost = 'double + (1000 if stage == "late" else 0)'
    path = study(
        population={
            "size": 4000,
            "attributes": {"size": 1, "double": "2 * size", "stage": '"early"'},
        },
        model=states(cost=cost) | {"tree": {"branches": branches}},
    )
    assert_both_solvers_give(path, {"usual": [10 * (0.75 * 2 + 0.25 * 1006), 10, 10]})
    tree = qalyflow.run(path, "cohort")["tree"].set_index("path")
    assert tree["cost"].to_dict() == pytest.approx({"": 2530, "mild": 20, "bad": 10060})


def test_a_tree_may_read_each_person(study):
    old = {"probability": "0.9 if age > 50 else 0.1", "cost": "age", "set": {"u": 0.5}}
    other = {"probability": "rest", "set": {"u": 1}}
    path = study(
        population={"size": 4000, "attributes": {"age": "choice({40: 0.5, 60: 0.5})"}},
        model=states(utility="u") | {"tree": {"branches": {"old": old, "other": other}}},
    )
    assert_both_solvers_give(path, {"usual": [29, 7.5, 10]})


def fork(**branches):
    return {"tree": {"qalys": 1, "branches": branches}}


@pytest.mark.parametrize(
    ("model", "words"),
    [
        (fork(a={"probability": 0.5}, b={"probability": 0.4}), "the root sum to 0.9"),
        (fork(a={"probability": 0.5}, b={}), "model.tree.branches.b"),
        (fork(a={"probability": "rest"}, b={"probability": "rest"}), "two branches are `rest`"),
        (fork(a={"probability": -0.1}, b={"probability": "rest"}), "is -0.1"),
        (fork(a={"rate": 1}), "only the first branches"),
        (fork(a={"time": -1, "cost": 1}), "0 years or more"),
        (fork(a={"set": {"p_die": 1}}), "no attribute"),
        (fork(a={"set": {"typo": 1}}), "no formula reads"),
        (states() | fork(a={"state": "il"}), "unknown state 'il'"),
        (
            states(cost="x")
            | fork(a={"probability": 0.5, "set": {"x": 1}}, b={"probability": 0.5}),
            "'x' has no value",
        ),
        (
            states(branches={"a": {"probability": "0.2 * cycle"}, "b": {"probability": "rest"}}),
            "in cycle 6",
        ),
        (states(branches={"a": {"probability": 0.2, "state": "dead"}}), "'well' sum to 0.2"),
        (states(branches={"a": {"rate": 1}, "b": {"probability": 0.1}}), "among competing rates"),
        (fork(**{f"n{i}": {} for i in range(5001)}), "limit of 5,000"),
        ({"trees": {"usal": {"qalys": 1}}}, "no strategy is 'usal'"),
        ({"tree": {"cost": 1}}, "effect: none"),
    ],
)
def test_refusals(study, model, words):
    assert words in refusal(study(model=model))


def test_branches_that_miss_1_in_a_draw_are_refused(study):
    parameters = {"p": {"value": 0.5, "distribution": "beta(se=0.1)"}}
    path = study(parameters=parameters, model=fork(a={"probability": "p"}, b={"probability": 0.5}))
    assert "draw 0" in refusal(path)


def test_a_fork_that_nobody_reaches_may_have_no_value(study):
    inner = {"x": {"probability": "0 / 0", "cost": "1 / 0"}, "y": {"probability": "rest"}}
    model = fork(a={"probability": 0, "branches": inner}, b={"probability": "rest", "cost": 5})
    assert_both_solvers_give(study(model=model), {"usual": [5, 1, 0]})


def test_a_transitions_table_reads_the_age_that_the_tree_sets(study, tmp_path):
    rows = "0,well,1,0\n0,dead,0,1\n70,well,0.5,0.5\n70,dead,0,1\n"
    (tmp_path / "moves.csv").write_text(f"age,from,well,dead\n{rows}")
    path = study(
        tables={"moves": {"kind": "transitions", "file": "moves.csv"}},
        population={"size": 2000, "attributes": {"age": 50}},
        model={
            "transitions": "moves",
            "tree": {"set": {"age": 80}, "state": "well"},
            "states": {"well": {"utility": 1}, "dead": {"dead": True}},
        },
    )
    years = sum(0.5**k for k in range(10))
    assert_both_solvers_give(path, {"usual": [0, years, years]})


def test_an_age_that_only_the_tree_gives_grows_with_time(study):
    path = study(model=states(cost="age") | {"tree": {"set": {"age": 60}}})
    assert summary(path).loc["usual", "cost"] == pytest.approx(sum(range(60, 70)))


def test_a_time_without_a_discount_earns_a_caution(study):
    path = study(model={"tree": {"qalys": 1, "time": 5}})
    assert not input_cautions(path)
    assert "nothing is discounted" in input_cautions(path, discount=None)
