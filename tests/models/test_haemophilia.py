"""The haemophilia model against its authors' R program and their published results."""

import numpy as np
import pandas as pd
import pytest
from support import PUBLIC, ROOT, needs_public, shipped

import qalyflow

STUDY = shipped("haemophilia")
REFERENCE = ROOT / "tests" / "reference"
CASES = {
    "success": {},
    "failure": {"success_probability": 0},
    "no_switching": {"switching": 0},
    "no_vial_sharing": {"vial_sharing": 0},
    "bleed_lasts_a_week": {"bleed_days": 7},
    "german_utilities": {"german_utilities": 1},
    "yearly_cycle": {"time.cycle": "1 year"},
}
# Life years with gene therapy and prophylaxis, their costs, and the incremental net benefit.
COHORT_TABLE = {
    "1 year": (21.91437, 21.54836, 5_629_957, 7_108_287, 1_504_734),
    "3 months": (21.57047, 21.22726, 5_559_866, 7_003_264, 1_468_628),
    "1 month": (21.51748, 21.17500, 5_586_220, 6_986_025, 1_424_925),
    "1 week": (21.48530, 21.14216, 5_592_474, 6_975_326, 1_407_957),
}
PUBLISHED_INCREMENTS = [
    ({}, -1_221_865, 0.60),
    ({"bleed_days": 7}, -1_220_323, 0.70),
    ({"price_icu_day": 6000}, -1_284_488, 0.60),
    ({"switching": 0}, -3_820_967, -2.11),
    ({"vial_sharing": 0}, -1_408_901, 0.60),
    ({"population.attributes.age": 18}, -1_214_186, 0.32),
    ({"population.attributes.age": 60}, -798_867, 1.06),
    ({"german_utilities": 1}, -1_220_343, 0.63),
    ({"full_effect_years": 20}, -2_763_515, 0.94),
    ({"full_effect_years": 30}, -3_721_010, 1.21),
    # Published as 20%, but it is the fifth point of their sweep: see docs/validation.md.
    ({"waning_per_year": 0.25}, -1_085_734, 0.49),
]


def within_noise(ours, error, published, last_digit):
    """Both runs have 10,000 patients, and so the same error."""
    return abs(ours - published) <= 4 * np.sqrt(2) * error + last_digit / 2


@pytest.mark.parametrize("case", CASES)
def test_every_patient_matches_the_r_program(case):
    patch = {"population.file": REFERENCE / "haemophilia_patients.csv", "success_probability": 1}
    people = qalyflow.run(STUDY, "deterministic", set=patch | CASES[case])["people"]
    expected = pd.read_csv(REFERENCE / "haemophilia_expected.csv").query("case == @case")
    expected = expected.drop(columns="case").set_index(["person", "strategy"])
    ours = people.set_index(["person", "strategy"]).loc[expected.index, expected.columns]
    assert len(expected) == 80
    np.testing.assert_allclose(ours, expected, rtol=1e-9, atol=0)


def assert_cohort_table(patch):
    table = qalyflow.run(STUDY, "cohort", set=patch)["cycles"].set_index(["cycle", "strategy"])
    for cycle, published in COHORT_TABLE.items():
        gene, prophylaxis = table.loc[cycle, "gene_therapy"], table.loc[cycle, "prophylaxis"]
        years = [round(row["life_years"], 5) for row in (gene, prophylaxis)]
        money = [gene["cost"], prophylaxis["cost"], gene["incremental_net_benefit"]]
        assert (*years, *map(round, money)) == published


def test_cohort_table_to_the_last_digit():
    assert_cohort_table({})


@needs_public
def test_cohort_table_from_the_original_files():
    files = {"male": PUBLIC / "mltper_1x1.txt", "female": PUBLIC / "fltper_1x1.txt"}
    patch = {"tables.mortality.file": files, "tables.mortality.year": 2017}
    assert_cohort_table(patch | {"tables.weight.file": PUBLIC / "Germany_weight.csv"})


def test_base_case_within_the_published_noise():
    rows = qalyflow.run(STUDY, "deterministic")["summary"].set_index("strategy")
    for key, cost, qalys in [("gene_therapy", 5_223_105, 17.17), ("prophylaxis", 6_444_970, 16.57)]:
        assert within_noise(rows.cost[key], rows.cost_se[key], cost, 1)
        assert within_noise(rows.qalys[key], rows.qalys_se[key], qalys, 0.01)


@pytest.fixture(scope="module")
def increments():
    scenarios = {
        f"s{i}": {"set": {"seed": 1} | row[0]} for i, row in enumerate(PUBLISHED_INCREMENTS)
    }
    runs = qalyflow.run(STUDY, "scenarios", set={"scenarios": scenarios})["runs"]
    return runs[runs.strategy == "gene_therapy"].set_index("scenario")


@pytest.mark.parametrize("row", range(len(PUBLISHED_INCREMENTS)))
@pytest.mark.parametrize("outcome", ["cost", "qalys"])
def test_scenarios_within_the_published_noise(increments, row, outcome):
    _, cost, qalys = PUBLISHED_INCREMENTS[row]
    ours = increments.loc[f"s{row}", [f"incremental_{outcome}", f"incremental_{outcome}_se"]]
    assert within_noise(*ours, *((cost, 1) if outcome == "cost" else (qalys, 0.01)))


@pytest.mark.slow
def test_probabilistic_prophylaxis_within_the_published_noise():
    """Their gene-therapy arm has a fault in this analysis: see docs/haemophilia.md."""
    patch = {"analyses.probabilistic.people": 100}
    row = qalyflow.run(STUDY, "probabilistic", set=patch)["summary"].iloc[0]
    assert within_noise(row.cost, row.cost_se, 6_427_660, 1)
    assert within_noise(row.qalys, row.qalys_se, 16.51, 0.01)


@pytest.mark.slow
def test_unused_parameter_has_no_bar_and_the_break_even_price_is_found():
    patch = {
        "parameters.unused": {"value": 1, "range": [0, 2]},
        "analyses.univariate.parameters": ["unused", "success_probability"],
        "analyses.univariate.people": 500,
    }
    tables = qalyflow.run(STUDY, "univariate", set=patch)
    bars = tables["tornado"].groupby("parameter")["swing"]
    assert bars.max()["unused"] == 0 and bars.min()["success_probability"] > 0
    # Everyone pays the price once, at the start, so net benefit falls with it one for one.
    benefit = tables["runs"].query("bound == 'base'")["incremental_net_benefit"].iloc[1]
    assert tables["thresholds"]["threshold"].item() == pytest.approx(1_500_000 + benefit, rel=1e-6)


def test_drawn_deaths_have_the_same_expectation():
    runs = qalyflow.run(STUDY, "scenarios", set={"scenarios": {"d": {"set": {"draw_deaths": 1}}}})
    base, drawn = (runs["runs"].query(f"scenario == '{n}'").iloc[0] for n in ("base_case", "d"))
    assert 0 < abs(drawn.life_years - base.life_years) < 4 * drawn.life_years_se


def test_interpreted_equals_compiled():
    patch = {"population.size": 70, "time.cycle": "2 years", "draw_deaths": 1}
    fast, slow = (
        qalyflow.run(STUDY, "deterministic", set=patch, interpreted=i) for i in (False, True)
    )
    pd.testing.assert_frame_equal(fast["people"], slow["people"], check_exact=True)
    pd.testing.assert_frame_equal(fast["trace"], slow["trace"], rtol=1e-9)
