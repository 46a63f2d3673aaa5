"""Each check passes on a right model, and fails on one that is broken on purpose."""

from dataclasses import replace

import pytest
from support import shipped

import qalyflow
from qalyflow.checks.verification import verify
from qalyflow.engines.build import build_model
from qalyflow.engines.seam import CATEGORIES, COST, QALYS
from qalyflow.study.study import load_study


@pytest.mark.parametrize(
    ("name", "applicable"), [("sick_sicker_time", 8), ("sick_sicker_events", 8), ("haemophilia", 6)]
)
@pytest.mark.slow
def test_shipped_models_pass(name, applicable):
    checks = qalyflow.run(shipped(name), "publication", set={"population.size": 3000})[
        "verification"
    ]
    assert checks["status"].str.startswith("passed").sum() == applicable
    assert "failed" not in set(checks["status"])


def overcharges(result):
    result.outcomes[:, :, [COST, 3, CATEGORIES]] *= 1.2


def always_discounts(result):
    result.outcomes[:, :, [COST, CATEGORIES]] *= 0.9999


def loses_qalys(result):
    result.outcomes[:, :, [QALYS, 4]] *= 0.9999


def favours_the_second(result):
    result.outcomes[1:] *= 1.0001


def forgets_a_category(result):
    result.outcomes[:, :, CATEGORIES] *= 0.5


def loses_a_person(result):
    for tallies in result.tallies:
        tallies["occupancy"][-1, 0] -= 1


def revives(result):
    for tallies in result.tallies:
        tallies["occupancy"][-1] = tallies["occupancy"][0]


@pytest.mark.parametrize(
    ("damage", "check"),
    [
        (overcharges, "The microsimulation agrees with the cohort solution"),
        (always_discounts, "Zero discounting equals undiscounted"),
        (loses_qalys, "Utilities of 1 give life years"),
        (favours_the_second, "Equal strategies give a zero increment"),
        (forgets_a_category, "Cost categories sum to the total"),
        (loses_a_person, "Occupancy sums to 1"),
        (revives, "The dead never return"),
    ],
)
def test_a_broken_model_fails_just_its_check(study, damage, check):
    def build(of, unit_utility):
        model = build_model(of, unit_utility=unit_utility)
        simulate = model.simulate

        def broken(*arguments):
            result = replace(simulate(*arguments))
            damage(result)
            return result

        model.simulate = broken
        return model

    checks = verify(load_study(study()), build)
    assert list(checks["check"][checks["status"] == "failed"]) == [check]


@pytest.mark.parametrize(
    ("mean", "status"), [(0.1, "passed"), (0.105, "passed with a note"), (0.2, "failed")]
)
def test_a_distribution_that_misses_its_value(study, mean, status):
    path = study(
        parameters={"p_die": {"value": 0.1, "distribution": f"beta(mean={mean}, se=0.01)"}}
    )
    assert qalyflow.run(path, "publication")["verification"]["status"].iloc[-1] == status
