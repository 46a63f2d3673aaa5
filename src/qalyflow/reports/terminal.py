"""What `qalyflow run` and `analyse` print: a headline's tables, then the reports' caveats."""

from __future__ import annotations

import shutil
from collections.abc import Iterator
from itertools import chain
from pathlib import Path

import pandas as pd

from qalyflow.catalogue import STAGES
from qalyflow.economics.choice import Choice
from qalyflow.economics.effect_columns import WorkingTables, effect_in, working
from qalyflow.reports import budget_claims, claims, research_claims
from qalyflow.reports.claims import Tables
from qalyflow.reports.look import Look
from qalyflow.reports.sections import probabilistic
from qalyflow.reports.sections.decision import finding
from qalyflow.reports.sections.results import Results
from qalyflow.reports.terminal_tables import Names, headline_tables
from qalyflow.reports.terminal_text import as_text, plain
from qalyflow.reports.text import distinct
from qalyflow.study.study import Study
from qalyflow.study.variants import BASE_CASE

NARROWEST, WIDEST = 60, 120
_EMPTY = {
    "files": "This study reads no files: all its inputs are in the study file.",
    "tornado": "There is no tornado. Give a parameter a `range` or a `distribution` to vary it.",
}


def stage_text(study: Study, stage: str, folder: Path) -> str:
    """`folder` holds the stage's tables."""
    results, scenarios = Results(study, folder), {}
    if stage == "scenarios":
        from qalyflow.reports.sections.sweeps import scenario_labels

        scenarios = scenario_labels(results)
    research = study.spec.analyses.research
    designs = {key: one.label or key for key, one in research.designs.items()} if research else {}
    names = Names(results.look, results.label, scenarios, distinct(designs))
    tables = WorkingTables(folder, study.effect)
    return _text(tables, STAGES[stage].tables[0], names, bool(study.parameters.distributions))


def external_text(stored: Tables, currency: str, willingness_to_pay: float) -> str:
    """Of results made elsewhere."""
    effect = effect_in(stored["summary"].attrs["effect"])
    tables = {name: working(name, table, effect) for name, table in stored.items()}
    keys = {key: key for key in tables["summary"]["strategy"]}
    return _text(tables, "summary", Names(Look(keys, currency, willingness_to_pay, effect)), True)


def _text(tables: Tables, headline: str, names: Names, has_distributions: bool) -> str:
    if headline == "summary" and tables[headline].empty:
        return "\n".join(map(plain, tables["notes"]["text"]))
    width = min(max(shutil.get_terminal_size().columns, NARROWEST), WIDEST)
    shown = [as_text(table, width) for table in headline_tables(names, tables, headline)]
    said = caveats(tables, headline, names, has_distributions)
    if headline == "summary":
        found = plain(finding(names.look, tables["incremental"]))
        said = [found, *(text for text in said if text not in found)]
    # Sentences are left for the terminal to wrap, so that a search finds them whole.
    parts = [*(shown or [_EMPTY.get(headline, f"The table {headline} is empty.")]), "\n".join(said)]
    return "\n\n".join(filter(None, parts))


def caveats(
    tables: Tables, headline: str, names: Names, has_distributions: bool = True
) -> list[str]:
    """`headline` names the table that was printed."""
    if headline == "summary":
        found = _of_decision(names.look, tables, has_distributions)
    elif headline == "tornado":
        found = _of_bounds(names, tables)
    elif headline == "runs":
        found = _of_scenarios(names, tables["runs"])
    elif headline == "impact":
        warned = (f"Caution: {text}" for text in budget_claims.cautions(tables))
        found = chain([budget_claims.solver(tables)], claims.notes(tables, "method"), warned)
    elif headline == "sample_information":
        found = iter(research_claims.findings(names.look, tables, names.designs))
    else:
        return []
    return [plain(text) for text in found if text]


def _of_signs(look: Look, rows: pd.DataFrame, names: pd.Series, noun: str) -> Iterator[str]:
    if unsure := list(dict.fromkeys(names[claims.open_signs(look, rows) != ""])):
        yield (
            f"For {claims.some(unsure, noun)}, a difference from the comparator in"
            f" {look.cost_with('or')} could be Monte Carlo error alone{claims.unranked(look)}."
        )


def _solver(tables: Tables) -> str:
    if claims.notes(tables, "reading"):  # results made elsewhere
        return ""
    if method := claims.notes(tables, "method"):
        return claims.sentences(*method)
    return claims.EXACT if claims.has_exact_draws(tables) else claims.SIMULATED


def _of_decision(look: Look, tables: Tables, has_distributions: bool) -> Iterator[str]:
    table = tables["incremental"]
    yield _solver(tables)
    yield claims.doubt(look, Choice.of(table))
    yield from _of_signs(look, table, table["strategy"].map(look.strategies), "alternative")
    if "draws" in tables and len(tables["draws"]):
        yield (
            claims.missing_uncertainty(look, tables, has_distributions)
            or claims.missing_choice_uncertainty(tables)
            or f"These are means over the draws. {probabilistic.finding(look, tables, False)}"
        )


def _of_bounds(names: Names, tables: Tables) -> Iterator[str]:
    look, runs, bars = names.look, tables["runs"], tables["tornado"]
    _, shifts = claims.shifts_at_bounds(runs)
    labels = {name: names.parameter(name) for name in shifts}
    varied = runs["parameter"].map(labels | {"": "Base case"})
    yield claims.solver_of_runs(runs, varied, "parameter")
    for strategy, own in bars[bars["measure"] == "net_benefit"].groupby("strategy", sort=False):
        if doubt := claims.ranking_doubt(map(names.parameter, claims.widest_bars(own, runs)[1])):
            yield f"{look.strategies[strategy]}: {doubt}"
    yield claims.bounds_verdict(look, runs, labels)
    for _, row in tables["thresholds"].iterrows():
        if row["has_error"] or not row["is_clear"] or pd.isna(row["threshold"]):
            yield claims.threshold_sentence(look, row, names.parameter(row["parameter"]))


def _of_scenarios(names: Names, runs: pd.DataFrame) -> Iterator[str]:
    look, labels = names.look, runs["scenario"].map(names.scenario)
    yield claims.solver_of_runs(runs, labels, "scenario")
    yield from claims.idle_scenarios(runs)
    points = runs.groupby(["scenario", "setting", "setting_2"], sort=False)
    choices = {key: Choice.of(rows.head(len(look.strategies))) for key, rows in points}
    yield claims.unsettled_base(look, choices.pop((BASE_CASE, "", "")), "scenario")
    open_in = (names.scenario(key[0]) for key, choice in choices.items() if not choice.is_settled)
    if unsure := dict.fromkeys(open_in):
        yield f"Monte Carlo error leaves the choice open in {claims.some(unsure, 'scenario')}."
    yield from _of_signs(look, runs, labels, "scenario")
