"""Reports name their solver, and speak of chance only where there is some."""

import re

import pytest
from reading import FAULTS, results_of, said, table_of
from support import states

from qalyflow.catalogue import STAGES
from qalyflow.reports.claims import EXACT, SIMULATED
from qalyflow.reports.terminal import caveats
from qalyflow.reports.terminal_tables import Names

CHANCE = re.compile("people|random numbers|Monte Carlo|this run", re.IGNORECASE)
ROUTED = ("probabilistic", "univariate", "scenarios")


@pytest.fixture
def treated(study):
    return study(
        strategies={"a": {}, "b": {"set": {"new": 1}}},
        parameters={
            "new": 0,
            "rr": {"value": 0.62, "range": [0.5, 0.75]},
            "price": {"value": 3000, "distribution": "gamma(se=430)"},
        },
        model=states(cost="price * new", to={"dead": "0.1 * rr ** new"}),
        population={"size": 300},
        analyses={"probabilistic": {"draws": 40}, "univariate": {"thresholds": {"rr": [0.1, 1]}}},
    )


def printed(results, stage):
    return " ".join(caveats(results[stage], STAGES[stage].tables[0], Names(results.look)))


def test_exact_results_do_not_speak_of_chance(treated, tmp_path):
    results = results_of(treated, tmp_path, *ROUTED)
    for stage in ROUTED:
        for text in (said(results, stage), printed(results, stage)):
            assert EXACT in text and "people" not in text and "random numbers" not in text
            assert stage == "probabilistic" or not CHANCE.search(text)
    for stage, name in (("scenarios", "06 Scenario outcomes"), ("univariate", "05 Bounds 2")):
        assert "(" not in str(list(table_of(results, stage, name).values()))


def test_sampled_findings_say_what_is_within_error(treated, tmp_path):
    results = results_of(treated, tmp_path, *ROUTED, **{"analyses.solver": "microsimulation"})
    for stage in ROUTED:
        assert SIMULATED in said(results, stage) and SIMULATED in printed(results, stage)
    for text in (said(results, "univariate"), printed(results, "univariate")):
        assert "which parameter matters most is not settled" in text
        assert "could lie anywhere from" in text and "0.62, is inside that interval" in text
    assert all("(" in cell for cell in table_of(results, "univariate", "05 Bounds 2")["Swing"])


def test_tables_without_a_solver_or_errors_were_simulated(treated, tmp_path):
    results = results_of(treated, tmp_path, "univariate", **{"analyses.solver": "microsimulation"})
    for table in results["univariate"].values():
        for column in table.filter(regex="^(solver|threshold_|(base|at_.*|swing)_se)"):
            del table[column]
    text = said(results, "univariate")
    assert SIMULATED in text and "no measure of that value's Monte Carlo error" in text


def test_the_published_base_case_is_exact_and_unpatched(tmp_path):
    analyses = {"probabilistic": {"draws": 5}, "cohort": {"set": {"c_suma": 1}}}
    results = results_of(FAULTS / "sumatriptan" / "study.yaml", tmp_path, analyses=analyses)
    text = said(results, "publication")
    assert re.search(r"an ICER of \D*29,383", text) and "as a check" in text
    assert not CHANCE.search(text.partition("Verification")[0])
    assert "29,383" not in said(results, "cohort")
