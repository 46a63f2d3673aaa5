"""The tables that the command prints for each headline, rounded and labelled as in the reports."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field

import pandas as pd

from qalyflow import limits
from qalyflow.economics.frontier import merge_near_ties
from qalyflow.reports import budget_claims
from qalyflow.reports.claims import Tables
from qalyflow.reports.document import Column, Estimate, Table, numbers, rounded, texts
from qalyflow.reports.look import Look
from qalyflow.reports.sections.decision import ERRORS, increment_columns, increment_note

MOST_RANKED = 20


@dataclass(frozen=True)
class Names:
    """What the study calls things. Whatever has no label goes by its key."""

    look: Look
    parameter: Callable[[str], str] = str
    scenarios: Mapping[str, str] = field(default_factory=dict)
    designs: Mapping[str, str] = field(default_factory=dict)

    def scenario(self, key: str) -> str:
        return self.scenarios.get(key, key)


def _table(caption: str, columns: list[Column], note: str = "") -> Table:
    """Any brackets in these columns are standard errors."""
    has_errors = any(isinstance(cell, Estimate) for column in columns for cell in column.cells)
    return Table("", caption, columns, ERRORS * has_errors + note)


def _values(title: str, values: Iterable[float]) -> Column:
    """Of different parameters, so each has its own decimals."""
    return Column(title, [rounded(value, 4) for value in values])


def _with_error(title: str, rows: pd.DataFrame, name: str) -> Column:
    errors = [rows[f"{name}_se"]] if f"{name}_se" in rows and rows[f"{name}_se"].any() else []
    return numbers(title, rows[name], *errors)


def _words(rows: pd.DataFrame, **titles: str) -> list[Column]:
    return [texts(title, rows[name]) for name, title in titles.items()]


def _decision(names: Names, tables: Tables) -> Iterator[Table]:
    look, summary, rows = names.look, tables["summary"], tables["incremental"]
    caption = "Mean outcomes per person"
    if len(rows) > limits.STRATEGIES:
        shown = rows["net_benefit"].nlargest(MOST_RANKED).index.union([0])
        caption += f": the comparator and the best {MOST_RANKED} of {len(rows):,} strategies"
        summary, rows = summary.loc[shown], rows.loc[shown]
    columns = [look.names(summary["strategy"])]
    columns += [look.with_error(summary, n) for n in look.outcomes(summary.get("life_years", ()))]
    if len(rows) > 2 and look.has_effect:
        columns += [
            texts("Status", rows["status"].str.replace("_", " ")),
            numbers(look.in_money("Frontier ICER", look.per_effect), rows["icer"]),
        ]
    elif look.compares and not look.has_effect:
        columns.append(_values("Rank", pd.Series(merge_near_ties(rows["cost"])).rank(method="min")))
    yield _table(caption, columns)
    if look.compares:
        others = rows.iloc[1:]
        columns = [look.names(others["strategy"]), *increment_columns(look, others)]
        yield _table(f"Against {look.comparator}", columns, increment_note(look, others))


def _tornado(names: Names, tables: Tables) -> Iterator[Table]:
    look, bars = names.look, tables["tornado"]
    measure = look.title(look.against(look.decisive))
    for strategy, rows in bars[bars["measure"] == look.decisive].groupby("strategy", sort=False):
        columns = [
            texts("Parameter", map(names.parameter, rows["parameter"])),
            _values("Low", rows["low"]),
            _values("High", rows["high"]),
            *(_with_error(f"At {end}", rows, f"at_{end}") for end in ("low", "high")),
            _with_error("Swing", rows, "swing"),
        ]
        base = rounded(rows["base"].iloc[0])
        yield _table(f"{measure} of {look.named(strategy)}, from a base of {base}", columns)
    rows = tables["thresholds"]
    columns = [
        texts("Parameter", map(names.parameter, rows["parameter"])),
        _values("Base", rows["base"]),
        _values("Threshold", rows["threshold"]),
        look.names(rows["best_below"], "Best below"),
        look.names(rows["best_above"], "Best above"),
    ]
    yield _table("Values at which the best strategy changes", columns)


def _scenarios(names: Names, tables: Tables) -> Iterator[Table]:
    """For each strategy, the plain scenarios together and then each sweep."""
    look, runs = names.look, tables["runs"]
    for strategy in look.compared:
        own = runs[runs["strategy"] == strategy]
        caption = look.named(strategy) + f" against {look.comparator}" * look.compares
        for sweep, rows in own.groupby(
            own["scenario"].where(own["parameter"] != "", ""), sort=False
        ):
            points = [
                texts(names.parameter(path), rows[f"setting{end}"])
                for end in ("", "_2")
                if (path := rows[f"parameter{end}"].iloc[0])
            ] or [texts("Scenario", map(names.scenario, rows["scenario"]))]
            if look.compares:
                columns, note = increment_columns(look, rows), increment_note(look, rows)
            else:
                columns, note = [look.with_error(rows, n) for n in ("cost", *look.effects)], ""
            title = f"{names.scenario(sweep)}: {caption}" if sweep else caption
            yield _table(title, [*points, *columns], note)


def _research(names: Names, tables: Tables) -> Iterator[Table]:
    def amounts(rows: pd.DataFrame, **titles: str) -> list[Column]:
        """Without those that need a population, if there is none."""
        return [
            _with_error(names.look.in_money(title), rows, name)
            for name, title in titles.items()
            if rows[name].notna().any()
        ]

    def known(name: str, kind: str) -> str:
        if kind == "design":
            return f"What “{names.designs.get(name, name)}” observes"
        return {"all": "Every parameter", "group": name}.get(kind) or names.parameter(name)

    rows = tables["population_information"]
    columns = [texts("Known exactly", map(known, rows["name"], rows["kind"]))]
    columns += amounts(rows, per_person="Per person", population="For the population")
    yield _table("The value of perfect information", columns)
    rows = tables["sample_information"]
    columns = [texts("Design", (names.designs.get(key, key) for key in rows["design"]))]
    columns += [_values("n", rows["n"])]
    columns += amounts(rows, evsi="EVSI per person", study_cost="Study cost", enbs="ENBS")
    yield _table("The value of a study", columns)


def _impact(names: Names, tables: Tables) -> Iterator[Table]:
    rows, money = tables["impact"], names.look.in_money
    year = _values("Year", rows["year"])
    impacts = {"impact": "Impact", "cumulative_impact": "Cumulative impact"}
    titles = {"cost_without": "Cost without", "cost_with": "Cost with", **impacts}
    columns = [_with_error(money(title), rows, name) for name, title in titles.items()]
    yield _table("Spending in the base case, undiscounted", [year, *columns])
    if budget_claims.has_interval(tables):
        columns = [
            numbers(money(title), *(rows[f"{name}_{end}"] for end in ("mean", "low", "high")))
            for name, title in impacts.items()
        ]
        yield Table("", "Means over the draws, with 95% intervals", [year, *columns])


def _estimates(names: Names, tables: Tables) -> Iterator[Table]:
    rows = tables["estimates"]
    titles = {"best": "Best fit", "mean": "Mean", "sd": "SD", "low": "2.5%", "high": "97.5%"}
    columns = [texts("Parameter", map(names.parameter, rows["parameter"]))]
    columns += [_values(title, rows[name]) for name, title in titles.items()]
    yield _table("The best fit and the posterior", columns)


def _fits(names: Names, tables: Tables) -> Iterator[Table]:
    titles = {"loglik": "Log likelihood", "aic": "AIC", "bic": "BIC"}
    for (table, fit, arm), rows in tables["fits"].groupby(["table", "fit", "arm"], sort=False):
        is_ok = rows["status"] == "ok"
        columns = _words(rows, family="Family")
        columns += [numbers(title, rows[n].where(is_ok), least=1) for n, title in titles.items()]
        columns += _words(rows, status="Status") * (not is_ok.all())
        arms = "all arms jointly" if fit == "joint" else f"the arm “{arm}”"
        yield _table(f"Fits to “{table}”, {arms}", columns)


def _files(names: Names, tables: Tables) -> Iterator[Table]:
    columns = _words(tables["files"], table="Table", file="File", read_as="Read as")
    yield _table("How each file was read", columns)


def _verification(names: Names, tables: Tables) -> Iterator[Table]:
    columns = _words(tables["verification"], check="Check", status="Status", detail="Detail")
    yield _table("Verification", columns)


# By the name of a stage's first table.
HEADLINES: dict[str, Callable[[Names, Tables], Iterator[Table]]] = {
    "files": _files,
    "fits": _fits,
    "estimates": _estimates,
    "summary": _decision,
    "sample_information": _research,
    "tornado": _tornado,
    "runs": _scenarios,
    "impact": _impact,
    "verification": _verification,
}


def headline_tables(names: Names, tables: Tables, headline: str) -> list[Table]:
    """A headline without a layout of its own is printed as it is stored, but rounded."""
    if headline in HEADLINES:
        return [table for table in HEADLINES[headline](names, tables) if table.length]
    columns = [
        (numbers if cells.dtype.kind == "f" else texts)(str(name), cells)
        for name, cells in tables[headline].items()
    ]
    return [_table(headline, columns)] if len(tables[headline]) else []
