"""The caveats of the reports, for the tables that the command prints."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import chain

import pandas as pd

from qalyflow.economics.choice import Choice, Shift
from qalyflow.reports import budget_claims, claims, research_claims
from qalyflow.reports.claims import Tables
from qalyflow.reports.effect_words import amounts
from qalyflow.reports.look import Look
from qalyflow.reports.text import printable
from qalyflow.study.valuation import IN_QALYS, Effect
from qalyflow.study.variants import BASE_CASE


def caveats(
    tables: Tables, headline: str, has_distributions: bool = True, effect: Effect = IN_QALYS
) -> list[str]:
    """`headline` names the table that was printed."""
    if headline == "summary":
        found = _of_decision(tables, has_distributions, effect)
    elif headline == "tornado":
        found = _of_bounds(tables)
    elif headline == "runs":
        runs = tables["runs"]
        solver = claims.solver_of_runs(runs, runs["scenario"], "scenario")
        found = chain([solver], claims.idle_scenarios(runs), _of_scenarios(runs, effect))
    elif headline == "impact":
        warned = (f"Caution: {text}" for text in budget_claims.cautions(tables))
        found = chain([budget_claims.solver(tables)], claims.notes(tables, "method"), warned)
    elif headline == "sample_information":
        found = iter(research_claims.findings(Look({}, "", 0.0), tables, {}))
    else:
        return []
    return [printable(text) for text in found if text]


def look_at(rows: pd.DataFrame, effect: Effect = IN_QALYS) -> Look:
    """By keys, as the printed tables are. No caveat names the willingness to pay."""
    return Look({key: key for key in rows["strategy"]}, "", 0.0, effect)


def printed(table: pd.DataFrame, effect: Effect) -> pd.DataFrame:
    """With the effect under its own name."""
    name = printable(amounts(effect)).replace(" ", "_")
    name = f"effect_{name}" if name in table else name
    return table.rename(columns={"effect": name, "effect_se": f"{name}_se"})


def research_tables(tables: Tables) -> Iterator[pd.DataFrame]:
    """Without the columns that need a population, if there is none."""
    for name, left_out in (
        ("population_information", ["people", "parameters"]),
        ("sample_information", ["participants", "population_evsi", "shortfall", "shortfall_se"]),
    ):
        yield tables[name].drop(columns=left_out).dropna(axis=1, how="all")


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
        return claims.sentences(claims.COHORT, *method)
    return claims.EXACT if claims.has_exact_draws(tables) else claims.SIMULATED


def _of_decision(tables: Tables, has_distributions: bool, effect: Effect) -> Iterator[str]:
    table = tables["incremental"]
    look = look_at(table, effect)
    yield _solver(tables)
    yield claims.doubt(look, Choice.of(table))
    yield from _of_signs(look, table, table["strategy"], "alternative")
    if "draws" in tables and len(tables["draws"]):
        yield (
            claims.missing_uncertainty(look, tables, has_distributions)
            or claims.missing_choice_uncertainty(tables)
            or claims.draws_caveat(tables)
        )


def _of_bounds(tables: Tables) -> Iterator[str]:
    runs = tables["runs"]
    look, (_, shifts) = look_at(runs), claims.shifts_at_bounds(runs)
    yield claims.solver_of_runs(runs, runs["parameter"].replace("", BASE_CASE), "parameter")
    bars = tables["tornado"]
    for strategy, own in bars[bars["measure"] == "net_benefit"].groupby("strategy", sort=False):
        if doubt := claims.ranking_doubt(claims.widest_bars(own, runs)[1]):
            yield f"{strategy}: {doubt}"
    if {Shift.OPEN, Shift.TIE} & set(shifts.values()):
        yield claims.bounds_verdict(look, runs, {name: name for name in shifts})
    for _, row in tables["thresholds"].iterrows():
        if row["has_error"] or not row["is_clear"]:
            yield claims.threshold_sentence(look, row, row["parameter"])


def _of_scenarios(runs: pd.DataFrame, effect: Effect) -> Iterator[str]:
    points = runs.groupby(["scenario", "setting", "setting_2"], sort=False)
    strategies = runs["strategy"].nunique()
    choices = {key: Choice.of(rows.head(strategies)) for key, rows in points}
    yield claims.unsettled_base(look_at(runs), choices.pop((BASE_CASE, "", "")), "scenario")
    if unsure := dict.fromkeys(key[0] for key, choice in choices.items() if not choice.is_settled):
        yield f"Monte Carlo error leaves the choice open in {claims.some(unsure, 'scenario')}."
    yield from _of_signs(look_at(runs, effect), runs, runs["scenario"], "scenario")
