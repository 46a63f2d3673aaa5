"""The shipped state and event models against exact values from separate programs."""

import pandas as pd
import pytest
from support import PUBLIC, needs_public, shipped

import qalyflow

OUTCOMES = ["cost", "qalys", "life_years"]
AGE_SHARES = {"tables.age_shares.file": PUBLIC / "MyPopulation-AgeDistribution.csv"}
MORTALITY = {"file": PUBLIC / "mortProb_age.csv", "keys": ["age"], "value": "r_HD"}
EXACT = [
    ("three_state", {}, [(28618.227482, 11.25547156, 11.72802270)]),
    (
        "sick_sicker",
        {},
        [(75976.149140, 15.83884781, 17.87218722), (141623.028188, 16.40040559, 17.87218722)],
    ),
    (
        "sick_sicker_time",
        {},
        [(74357.731060, 15.48053022, 17.47461780), (178651.586291, 17.02249409, 17.90392773)],
    ),
    (
        "sick_sicker_time",
        {"time.counting": "simpson_darth"},
        [(74254.401261, 15.44696991, 17.43957305)],
    ),
    pytest.param(
        "sick_sicker_time",
        {"tables.mortality": MORTALITY},
        [(74372.506083, 15.48372153, 17.47820026)],
        marks=needs_public,
    ),
    (
        "cervix",
        {},
        [(4155.740155, 29.58881538, 29.95630778), (21487.388617, 29.87254308, 29.95630778)],
    ),
    pytest.param(
        "cervix",
        {"tables.natural_history.file": PUBLIC / "probs.rds"},
        [(3560.714825, 29.64528359, 29.96968431), (18991.894754, 29.90013568, 29.96968431)],
        marks=needs_public,
    ),
    (
        "sick_sicker_events",
        {},
        [(91690.376064, 14.19551915, 16.85552194), (170438.096913, 14.69244094, 16.85552194)],
    ),
]


@pytest.mark.parametrize(("name", "patch", "exact"), EXACT)
def test_cohort_is_exact_and_the_microsimulation_within_four_errors(name, patch, exact):
    cohort = qalyflow.run(shipped(name), "cohort", set=patch)
    sampled = qalyflow.run(shipped(name), "deterministic", set=patch | {"population.size": 50_000})
    assert "is exact" in cohort["notes"]["text"].item()
    for index, values in enumerate(exact):
        row = sampled["summary"].iloc[index]
        assert list(cohort["summary"].iloc[index][OUTCOMES]) == pytest.approx(values, rel=1e-6)
        for outcome, value in zip(OUTCOMES, values, strict=True):
            assert abs(row[outcome] - value) < 4 * row[f"{outcome}_se"]
    for tables in (cohort, sampled):
        over_time = tables["accrual"].groupby("strategy", sort=False)[OUTCOMES].sum()
        assert over_time.to_numpy() == pytest.approx(
            tables["summary"][OUTCOMES].to_numpy(), rel=1e-9
        )


@pytest.mark.parametrize("name", ["haemophilia", "sick_sicker_time", "sick_sicker_events"])
@pytest.mark.parametrize("stage", ["deterministic", "probabilistic"])
def test_one_thread_and_two_give_identical_tables(name, stage):
    patch = {"population.size": 5000 if name == "haemophilia" else 30_000}
    patch |= {"analyses.probabilistic": {"draws": 5, "people": 300}}
    one, two = (qalyflow.run(shipped(name), stage, set=patch, threads=n) for n in (1, 2))
    for table in one:
        pd.testing.assert_frame_equal(one[table], two[table], check_exact=True)


@pytest.mark.parametrize("months", [1, 2, 3, 4, 6, 12])
@pytest.mark.slow
def test_cervix_at_every_cycle_length(months):
    patch = {
        "time.cycle": f"{months} months",
        "population.size": 20_000,
        "time.horizon": "30 years",
    }
    tables = qalyflow.run(shipped("cervix"), "deterministic", set=patch)
    assert tables["agreement"]["distance"].abs().max() < 4
    # Death from other causes is the same from every state, so any good root keeps it.
    alive = 1 - tables["cohort_trace"].query("time == 5").iloc[0]["Other.Death"]
    assert alive == pytest.approx((1 - 0.00011) ** 5, abs=2e-5)
