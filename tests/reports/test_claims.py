"""Every sentence of a finding is supported by its table, within its error."""

import re

import numpy as np
import pandas as pd
import pytest
from reading import FAULTS, results_of, said, table_of
from support import command, states

import qalyflow
from qalyflow.catalogue import stages_of
from qalyflow.reports.document import percent

NEAR_TIE = FAULTS / "near_tie" / "study.yaml"
UNSETTLED = "does not settle the choice"
PROBABILISTIC_CLAIM = re.compile(r"best in \d|would be worth|EVPI\)|probability that each")
TWO = {"a": {}, "b": {"set": {"new": 1}}}
FEW_DRAWS = {"probabilistic": {"draws": 60, "people": 100}}


@pytest.mark.parametrize("seed", [1, 2, 3, 4])
def test_the_best_is_tested_against_the_runner_up(tmp_path, seed):
    text = said(results_of(NEAR_TIE, tmp_path, "deterministic", seed=seed), "deterministic")
    assert re.search(f"lead of “[AB]” over “[AB]”.*{UNSETTLED}", text)


def test_a_clear_lead_has_no_caveat(tmp_path):
    results = results_of(NEAR_TIE, tmp_path, "deterministic", **{"strategies.B.set.p": 0.1})
    text = said(results, "deterministic")
    assert UNSETTLED not in text and "The runner-up, “B”" in text


def test_the_error_of_each_pair_is_that_of_its_people_on_any_threads(study):
    strategies = {f"s{i}": {"set": {"p_die": 0.05 + abs(i - 4) / 50 + i / 999}} for i in range(7)}
    path = study(strategies=strategies, population={"size": 40_003})
    one, three = (qalyflow.run(path, "deterministic", threads=n) for n in (1, 3))
    pd.testing.assert_frame_equal(one["incremental"], three["incremental"], check_exact=True)
    people = one["people"].pivot(index="person", columns="strategy")
    benefit = 20_000 * people["qalys"] - people["cost"]
    gaps = benefit.rsub(benefit["s4"], axis=0)
    assert list(one["incremental"]["shortfall"]) == pytest.approx(list(gaps.mean()))
    assert list(one["incremental"]["shortfall_se"]) == pytest.approx(list(gaps.sem()))


@pytest.mark.parametrize(
    ("stage", "words"),
    [("deterministic", UNSETTLED), ("scenarios", UNSETTLED), ("univariate", "leaves open")],
)
def test_the_terminal_carries_the_caveat(tmp_path, stage, words):
    ranged = "parameters.k={value: 0, range: [0, 1]}"
    done = command(
        "run",
        NEAR_TIE,
        "--stage",
        stage,
        "--out",
        tmp_path,
        "--set",
        ranged,
        "--set",
        "analyses.solver=microsimulation",
    )
    assert done.returncode == 0 and words in done.stdout


def test_a_near_tie_is_not_called_robust(tmp_path):
    patch = {"parameters.k": {"value": 0, "range": [0, 1]}, "analyses": FEW_DRAWS}
    patch["analyses.univariate.thresholds"] = {"k": [0, 1]}
    patch["analyses.solver"] = "microsimulation"
    text = said(results_of(NEAR_TIE, tmp_path, **patch), "publication")
    assert not re.search("stays best|No parameter changes|favours another", text)
    assert "leaves open whether" in text and "so there may be one" in text


def test_tables_of_the_first_release_still_give_reports(tmp_path):
    patch = {"parameters.p": {"value": 0.2, "distribution": "beta(se=0.05)"}, "analyses": FEW_DRAWS}
    patch["analyses.univariate.thresholds"] = {"p": [0.01, 0.3]}
    results = results_of(NEAR_TIE, tmp_path, **patch)
    added = "shortfall shortfall_se degrees_of_freedom is_clear has_error evpi_se expected_loss_se"
    for stage in stages_of(results.study):
        for table in results[stage].values():
            for column in table.columns.intersection(added.split()):
                del table[column]
    assert all(said(results, stage) for stage in stages_of(results.study))
    assert UNSETTLED in said(results, "deterministic")


def test_one_person_or_one_draw_settles_nothing(study, tmp_path):
    path = study(
        strategies=TWO,
        parameters={"new": 0, "p": {"value": 0.2, "distribution": "beta(se=0.05)"}},
        model=states(cost="9 * new", to={"dead": "p / (1 + new)"}),
        population={"size": 1},
        analyses={"probabilistic": {"draws": 1}, "solver": "microsimulation"},
    )
    results = results_of(path, tmp_path)
    text = said(results, "publication")
    assert "no estimate of Monte Carlo error" in said(results, "deterministic")
    assert "only one draw" in text
    assert not PROBABILISTIC_CLAIM.search(text) and "stays best" not in text


def test_equal_strategies_tie_everywhere(study, tmp_path):
    parameters = {"p_die": {"value": 0.1, "distribution": "beta(se=0.03)"}}
    path = study(strategies={"a": {}, "b": {}}, parameters=parameters, analyses=FEW_DRAWS)
    text = said(results_of(path, tmp_path), "publication")
    for words in ("share the same net benefit", "tie for best on average", "stay tied for best"):
        assert f"“a” and “b” {words}" in text


def test_dominance_within_error_is_not_claimed(study, tmp_path):
    model = states(cost="1000 - 500 * new", to={"dead": "0.1 - new / 5000"})
    path = study(strategies=TWO, parameters={"new": 0}, model=model, population={"size": 1000})
    results = results_of(path, tmp_path, "deterministic")
    row = results["deterministic"]["incremental"].iloc[1]
    assert row.quadrant == "dominant" and 0 < row.incremental_qalys < 1.9 * row.incremental_qalys_se
    assert "so it is dominant" not in said(results, "deterministic")
    assert table_of(results, "deterministic", "03 Increments")["ICER (per QALY)"] == [
        "dominant\u00a0†"
    ]


def test_a_bound_that_moves_only_a_third_strategy_changes_the_decision(study, tmp_path):
    path = study(
        strategies={"a": {}, "b": {"set": {"gain": 0.1}}, "c": {"set": {"gain": "x"}}},
        parameters={"gain": 0, "x": {"value": 0.05, "range": [0, 0.2]}},
        model=states(utility="0.5 + gain"),
        analyses={"univariate": {"thresholds": {"x": [0, 0.3]}}},
    )
    text = said(results_of(path, tmp_path, "univariate"), "univariate")
    assert "The best strategy changes within the bounds of “x”" in text
    assert "The decision changes where “x” is 0.1:" in text and "Monte Carlo" not in text


def test_a_scenario_is_judged_at_its_own_willingness_to_pay(study, tmp_path):
    path = study(
        strategies=TWO,
        parameters={"new": 0},
        model=states(utility="0.5 + new / 4", cost="1000 * new"),
        scenarios={
            name: {"label": name, "set": {"willingness_to_pay": price}}
            for name, price in (("poor", 1000), ("even", 4000))
        },
    )
    text = said(results_of(path, tmp_path, "scenarios"), "scenarios")
    assert "another strategy is best in “poor”; “a” and “b” tie for best in “even”" in text


def test_nothing_uncertain_makes_no_probabilistic_claim(tmp_path):
    path = FAULTS / "sumatriptan" / "study.yaml"
    results = results_of(path, tmp_path, analyses=FEW_DRAWS)
    for stage in ("probabilistic", "publication"):
        text = said(results, stage)
        assert "No parameter has a distribution" in text and not PROBABILISTIC_CLAIM.search(text)
    assert table_of(results, "publication", "07 CHEERS 2022")["Status"][23] == "In part"
    few = "analyses.probabilistic.draws=5"
    done = command("run", path, "--stage", "probabilistic", "--out", tmp_path, "--set", few)
    assert "No parameter has a distribution" in done.stdout


@pytest.mark.parametrize(
    ("cost", "claims", "intervals"),
    [("0", False, False), ("2000 * x * (1 - new)", True, True), ("0.001 * x", False, False)],
    ids=["unread", "decisive", "swamped"],
)
def test_draws_that_differ_by_noise_alone_make_no_claim(study, tmp_path, cost, claims, intervals):
    path = study(
        strategies=TWO,
        parameters={"new": 0, "x": {"value": 1, "distribution": "gamma(se=0.5)"}},
        model=states(cost=f"100 + {cost}", to={"dead": "0.1 - new / 100"}),
        analyses=FEW_DRAWS,
    )
    text = said(results_of(path, tmp_path, "probabilistic"), "probabilistic")
    assert bool(PROBABILISTIC_CLAIM.search(text)) == claims == ("could explain" not in text)
    assert ("95% intervals" in text) == intervals


def test_uncertainty_that_all_strategies_share_keeps_only_its_intervals(study, tmp_path):
    path = study(
        strategies=TWO,
        parameters={"new": 0, "x": {"value": 1000, "distribution": "gamma(se=500)"}},
        model=states(entry_cost="x", to={"dead": "0.1 - new / 100"}),
        analyses=FEW_DRAWS,
    )
    text = said(results_of(path, tmp_path, "probabilistic"), "probabilistic")
    assert "95% intervals" in text and not PROBABILISTIC_CLAIM.search(text)


def test_noise_between_the_two_leaders_is_not_worth_research(tmp_path):
    """The parameter moves only the comparator, which never wins."""
    patch = {"parameters.p": {"value": 0.2, "distribution": "beta(se=0.02)"}, "analyses": FEW_DRAWS}
    text = said(results_of(NEAR_TIE, tmp_path, "probabilistic", **patch), "probabilistic")
    assert "between the leading strategies" in text and not PROBABILISTIC_CLAIM.search(text)


def analysed(folder, qalys):
    draws = np.repeat(np.arange(len(qalys)), 2)
    rows = {"draw": draws, "strategy": ["a", "b"] * len(qalys), "cost": 0}
    rows["qalys"] = np.c_[np.ones(len(qalys)), qalys].ravel()
    qalyflow.analyse(pd.DataFrame(rows), 1000, out=folder)
    return (folder / "report.html").read_text("utf-8")


def test_analyse_claims_nothing_from_identical_draws(tmp_path):
    page = analysed(tmp_path, [1.1] * 40)
    assert "All 40 draws give the same" in page and not PROBABILISTIC_CLAIM.search(page)


def test_analyse_tests_the_mean_of_its_draws(tmp_path):
    assert UNSETTLED in analysed(tmp_path, [0.5, 1.51] * 5)


def test_nearly_all_is_not_all():
    assert [str(percent(p)) for p in (0.9996, 1, 0.0002, 0.5)] == [
        "99.96%",
        "100.0%",
        "0.02%",
        "50.0%",
    ]
