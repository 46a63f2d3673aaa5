"""Report 05: tornadoes and thresholds."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from functools import partial

import pandas as pd

from qalyflow.economics.choice import Shift
from qalyflow.economics.frontier import best_strategy
from qalyflow.economics.sensitivity import MEASURES
from qalyflow.reports import claims
from qalyflow.reports.charts import draw_tornado
from qalyflow.reports.document import (
    Block,
    Column,
    Figure,
    Heading,
    Paragraph,
    Table,
    rounded,
    texts,
)
from qalyflow.reports.sections.results import Results

MOST_BARS = 15
MOST_TORNADOES = 3
_REMARKS = {
    Shift.STAYS: [],
    Shift.CHANGES: ["decision changes"],
    Shift.TIE: ["tie made or broken"],
    Shift.OPEN: ["decision within error"],
}


def blocks(results: Results) -> Iterator[Block]:
    look, table = results.look, results["univariate"]["tornado"]
    yield Heading("Tornado")
    if table.empty:
        which = " of those listed for this analysis" * bool(results.study.parameters.bounds)
        yield Paragraph(
            f"No parameter{which} has a distribution or a range, so there is nothing to vary."
        )
    else:
        people = results.people(results.study.spec.analyses.univariate.people)
        yield Paragraph(
            f"Each parameter is set to its two bounds in turn, on {people}, with the same random "
            f"numbers. {finding(results)}"
        )
        shown = (
            look.compared if len(look.compared) <= MOST_TORNADOES else [leading_strategy(results)]
        )
        if shown != look.compared:
            yield Paragraph(
                "The figures show the alternative with the highest net benefit. The workbook has"
                " all."
            )
        _, shifts = claims.shifts_at_bounds(results["univariate"]["runs"])
        for strategy in look.compared:
            if strategy in shown:
                yield from tornado_figures(results, strategy, *MEASURES)
            yield bounds_table(results, strategy, shifts, printed=strategy in shown)
    if len(results["univariate"]["thresholds"]):
        yield Heading("Thresholds")
        yield from threshold_blocks(results)


def leading_strategy(results: Results) -> str:
    runs, look = results["univariate"]["runs"], results.look
    base = runs[(runs["bound"] == "base") & runs["strategy"].isin(look.compared)]
    return best_strategy(base, look.willingness_to_pay)


def _bars(results: Results, strategy: str, measure: str) -> pd.DataFrame:
    table = results["univariate"]["tornado"]
    return table[(table["strategy"] == strategy) & (table["measure"] == measure)]


def _has_error(results: Results, strategy: str, measure: str) -> bool:
    runs = results["univariate"]["runs"]
    errors = runs.get(f"{results.look.against(measure)}_se")
    return errors is not None and bool((errors[runs["strategy"] == strategy] != 0).any())


def finding(results: Results) -> str:
    look, strategy = results.look, leading_strategy(results)
    bars = _bars(results, strategy, "net_benefit")
    what = f"the {look.name(look.against('net_benefit')).lower()}{_of(results, strategy)}"
    in_run = " in this run" * _has_error(results, strategy, "net_benefit")
    if (widest := bars["swing"].max()) > 0:
        names = bars["parameter"][bars["swing"] >= widest * (1 - 1e-9)]
        who = claims.some(map(results.label, names), "parameter")
        text = f"Varied one at a time, {who} move{'s' * (len(names) == 1)} {what} most{in_run}."
    else:
        text = f"At its bounds, no parameter moves {what}{in_run}."
    runs = results["univariate"]["runs"]
    return claims.sentences(text, claims.bounds_verdict(look, runs, results.parameter_labels))


def _of(results: Results, strategy: str) -> str:
    look = results.look
    return f" of {look.named(strategy)} against {look.comparator}" if look.compares else ""


def tornado_figures(results: Results, strategy: str, *measures: str) -> Iterator[Block]:
    look = results.look
    for measure in measures:
        every = _bars(results, strategy, measure)
        bars = every[every["swing"] > 0].head(MOST_BARS)
        if bars.empty:
            continue
        labels = [
            f"{results.label(bar.parameter)} ({rounded(bar.low)}\u00a0to\u00a0{rounded(bar.high)})"
            + " †" * bar.one_sided
            for bar in bars.itertuples()
        ]
        caption = f"Tornado: {look.name(look.against(measure))}{_of(results, strategy)}."
        caption += f" The {len(bars)} parameters of {len(every)} that move it most." * (
            len(bars) < len(every)
        )
        caption += " † Both bounds fall on one side of the base case." * bool(
            bars["one_sided"].any()
        )
        caption += " The bars have a Monte Carlo error, which is not shown." * _has_error(
            results, strategy, measure
        )
        name = f"05_tornado_{list(look.strategies).index(strategy) + 1}_{measure}"
        yield Figure(name, caption, partial(draw_tornado, look, strategy, measure, bars, labels))


def bounds_table(
    results: Results, strategy: str, shifts: Mapping[str, Shift], printed: bool
) -> Table:
    look, bars = results.look, _bars(results, strategy, "net_benefit")
    columns = [texts("Parameter", map(results.label, bars["parameter"]))]
    columns += [
        Column(end.title(), [rounded(value, 4) for value in bars[end]]) for end in ("low", "high")
    ]
    for end in ("low", "high"):
        columns.append(Column(f"At {end}", look.column("net_benefit", bars[f"at_{end}"]).cells))
    remarks = [
        ", ".join(
            _REMARKS[shifts[bar.parameter]]
            + ["one-sided"] * bar.one_sided
            + ["no effect"] * (bar.swing == 0)
        )
        for bar in bars.itertuples()
    ]
    return Table(
        f"05 Bounds {list(look.strategies).index(strategy) + 1}",
        f"{look.title(look.against('net_benefit'))}{_of(results, strategy)}, at the bounds of each"
        " parameter.",
        [*columns, *([texts("Remark", remarks)] if any(remarks) else [])],
        f"The base case of this analysis is {look.money(bars['base'].iloc[0])}.",
        printed,
    )


def threshold_sentences(results: Results) -> list[str]:
    return [
        claims.threshold_sentence(results.look, row, results.label(row["parameter"]))
        for _, row in results["univariate"]["thresholds"].iterrows()
    ]


def threshold_blocks(results: Results) -> Iterator[Block]:
    look, rows = results.look, results["univariate"]["thresholds"]
    yield Paragraph(" ".join(threshold_sentences(results)))
    titles = {
        "base": "Base value",
        "low": "Searched from",
        "high": "Searched to",
        "threshold": "Threshold",
    }
    columns = [
        Column(title, [rounded(value, 4) for value in rows[name]]) for name, title in titles.items()
    ]
    columns += [
        look.names(rows["best_below"], "Best below"),
        look.names(rows["best_above"], "Best above"),
    ]
    caption = f"The values at which the best strategy changes in this run, at {look.threshold}."
    yield Table(
        "05 Thresholds",
        caption,
        [texts("Parameter", map(results.label, rows["parameter"])), *columns],
    )
