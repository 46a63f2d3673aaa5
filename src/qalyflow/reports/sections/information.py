"""The value of perfect information, about all parameters and about each."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial

import pandas as pd

from qalyflow.economics.frontier import benefit_rounding
from qalyflow.economics.information import LEAST_DRAWS
from qalyflow.reports import claims
from qalyflow.reports.charts import draw_bars
from qalyflow.reports.curves import Panel, draw_panels, xy
from qalyflow.reports.document import (
    Block,
    Figure,
    Paragraph,
    Table,
    numbers,
    texts,
)
from qalyflow.reports.look import Look
from qalyflow.reports.sections.results import Tables

MOST_BARS = 15


def rows_at_threshold(look: Look, table: pd.DataFrame) -> pd.DataFrame:
    return table[table["wtp"] == look.willingness_to_pay]


def evpi_in_words(look: Look, tables: Tables) -> str:
    """Nothing where it is 0, which a finite number of draws cannot establish."""
    row, means = rows_at_threshold(look, tables["information"]).iloc[0], tables["incremental"]
    if row["evpi"] <= benefit_rounding(means, look.willingness_to_pay):
        return ""
    error = f" (standard error {look.money(row['evpi_se'])})" if "evpi_se" in row else ""
    return f"{look.money(row['evpi'])} per person{error}"


def _curves(look: Look, tables: Tables) -> Iterator[Block]:
    curves, information = tables["acceptability"], tables["information"]
    axis = look.in_money("Willingness to pay", look.per_effect)
    mark = [look.willingness_to_pay]
    panels = [
        Panel("Expected loss", xy(curves, "wtp", "expected_loss"), axis, marks=mark),
        Panel("EVPI", xy(information.assign(strategy=""), "wtp", "evpi"), axis, marks=mark),
    ]
    draw = partial(draw_panels, look, panels, look.in_money("Per person"), look.threshold)
    yield Figure(
        "04_information",
        "The expected loss of each strategy, and EVPI, which is the least of any strategy.",
        draw,
    )
    columns = [
        numbers(axis, information["wtp"]),
        numbers(look.in_money("EVPI"), information["evpi"]),
    ]
    yield Table("04 EVPI", "The expected value of perfect information.", columns, printed=False)


def blocks(look: Look, tables: Tables, label: Callable[[str], str]) -> Iterator[Block]:
    parts = tables["partial_information"]
    evpi = rows_at_threshold(look, tables["information"])["evpi"].iloc[0]
    draws, worth = tables["draws"]["draw"].nunique(), evpi_in_words(look, tables)
    estimate = (
        worth or f"estimated as 0, since none of the {draws:,} draws favours another strategy"
    )
    yield Paragraph(
        f"{look.at_threshold('At ') or 'On costs alone'}, the expected value of perfect information"
        f" (EVPI) is {estimate}."
        " It is the expected loss of choosing the strategy that is best on average."
    )
    if look.has_effect:
        yield from _curves(look, tables)
    if parts.empty:
        if draws < LEAST_DRAWS:
            yield Paragraph(f"The value of single parameters (EVPPI) needs {LEAST_DRAWS} draws.")
        return
    names = [
        label(row.name) if row.kind == "parameter" else f"{row.name} (group)"
        for row in parts.itertuples()
    ]
    parts = parts.assign(label=names)
    valued = parts[parts["evppi"] > 1e-3 * evpi].head(MOST_BARS) if worth else parts.iloc[:0]
    title = look.in_money("EVPPI per person")

    def errors(rows: pd.DataFrame) -> list[pd.Series]:
        return [rows["evppi_se"]] if "evppi_se" in rows else []  # earlier releases stored none

    if len(unknown := parts["label"][parts["evppi"].isna()]):
        yield Paragraph(
            f"EVPPI is not estimated for {claims.some(unknown, 'group')}: a group needs more draws"
            " than it has parameters."
        )
    if valued.empty:
        yield Paragraph(
            "The regression finds no value in learning any one parameter or group alone (EVPPI)."
            f" That does not prove that there is none: it can miss an effect in {draws:,} draws."
        )
    else:
        caption = (
            f"The value of learning one parameter or group (EVPPI){look.at_threshold()}, by spline"
            " regression."
        )
        caption += " Lines are 95% Monte Carlo intervals." * bool(errors(valued))
        caption += " The estimates for the others are lower." * (len(valued) < len(parts))
        yield Figure(
            "04_evppi",
            caption,
            partial(
                draw_bars, list(valued["label"]), list(valued["evppi"]), title, *errors(valued)
            ),
        )
    for name, rows in (("04 Largest EVPPI", valued), ("04 EVPPI", parts)):
        columns = [
            texts("Parameter or group", rows["label"]),
            texts("Names", rows["parameters"]),
            numbers(title, rows["evppi"], *errors(rows)),
        ]
        note = "In brackets, the standard error." * bool(errors(rows))
        yield Table(name, f"EVPPI{look.at_threshold()}.", columns, note, printed=rows is valued)
