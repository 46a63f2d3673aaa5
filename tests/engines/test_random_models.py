"""Random small models: the cohort against a walk of every path, and the microsimulation too."""

import json
import math
import random

import pytest
from support import SMALL, some_slow

import qalyflow

NAMES, CYCLES = ["a", "b", "c", "dead"], 5
# Each is from 0 to 1, and means the same in a study and in Python.
FACTORS = [
    "1",
    "1 / (1 + time)",
    "1 / (1 + state_time)",
    "1 / (1 + unwell)",
    "1 / (1 + visits('b'))",
    "(0.3 if sex == 'male' else 1)",
    "(age - 40) / 30",
    "exp(-state_time * (age - 49) / 9)",
]


def random_model(rng):
    factors = rng.sample(FACTORS, 3)

    def formula(scale):
        return f"{rng.uniform(0.2, 1) * scale:.3f} * {rng.choice(factors)}"

    states = {
        name: {
            "cost": formula(1000),
            "entry_cost": formula(500),
            "entry_qalys": formula(-0.1),
            "utility": formula(1),
            rng.choice(["to", "rates"]): {
                target: formula(0.33) for target in NAMES if target != name
            },
        }
        for name in NAMES[:-1]
    }
    states["dead"] = {"dead": True, "entry_cost": formula(2000)}
    return {"initial": {"a": 0.7, "b": 0.3}, "clocks": {"unwell": ["b", "c"]}, "states": states}


def expectation(model, path, person):
    """Cost and QALYs from this point of a path on, summed over all its continuations."""
    k, name = len(path) - 1, path[-1]
    state = model["states"][name]

    def years_in(group):
        run = next((i for i, s in enumerate(reversed(path)) if s not in group), len(path))
        return max(run - 1, 0) / 2

    def visits(target):
        return sum(s == target != before for before, s in zip([None, *path], path, strict=False))

    names = {"time": k / 2, "state_time": years_in([name]), "unwell": years_in(["b", "c"])}
    names |= {"sex": person[0], "age": person[1] + k / 2, "visits": visits, "exp": math.exp}

    def value(text):
        return eval(text or "0", names)

    weight, entered = (0.25 if k in (0, CYCLES) else 0.5), path[-2:-1] != [name]
    cost = (
        weight * value(state.get("cost")) + entered * value(state.get("entry_cost"))
    ) / 1.05 ** (k / 2)
    qalys = (
        weight * value(state.get("utility")) + entered * value(state.get("entry_qalys"))
    ) / 1.02 ** (k / 2)
    chances = {
        target: value(text)
        for target, text in (state.get("to") or state.get("rates") or {}).items()
    }
    if "rates" in state:
        total = sum(chances.values())
        chances = {
            target: rate / total * (1 - math.exp(-total / 2)) for target, rate in chances.items()
        }
    chances[name] = 1 - sum(chances.values())
    for target, chance in chances.items() if k < CYCLES else ():
        later = expectation(model, [*path, target], person)
        cost, qalys = cost + chance * later[0], qalys + chance * later[1]
    return cost, qalys


@pytest.mark.parametrize("seed", some_slow(range(12), range(3)))
def test_random_model(tmp_path, seed):
    model = random_model(random.Random(seed))
    attributes = {"sex": "choice(male=0.5, female=0.5)", "age": "choice({50: 0.5, 60: 0.5})"}
    spec = SMALL | {
        "time": {"horizon": f"{CYCLES * 6} months", "cycle": "6 months"},
        "discount": {"cost": 0.05, "effect": 0.02},
        "population": {"size": 40_000, "attributes": attributes},
        "model": model,
    }
    (tmp_path / "random.yaml").write_text(json.dumps(spec))
    tables = qalyflow.run(tmp_path / "random.yaml", "deterministic")
    parts = [
        [share / 4 * part for part in expectation(model, [start], (sex, age))]
        for start, share in model["initial"].items()
        for sex in ("male", "female")
        for age in (50, 60)
    ]
    agreement = tables["agreement"].set_index("measure")
    assert list(agreement["cohort"][:2]) == pytest.approx(
        list(map(sum, zip(*parts, strict=True))), rel=1e-10
    )
    assert agreement["distance"].abs().max() < 4
    for trace in (tables["trace"], tables["cohort_trace"]):
        assert trace[NAMES].sum(axis=1).to_numpy() == pytest.approx(1, abs=1e-12)
