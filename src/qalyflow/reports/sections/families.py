"""The results under every family, for each fitted curve."""

from __future__ import annotations

from collections.abc import Iterator

import pandas as pd

from qalyflow.reports.document import NOTHING, Block, Column, Heading, Number, Table, texts
from qalyflow.reports.look import Look, listed, sentence_case
from qalyflow.reports.sections.decision import increment_columns, increment_note
from qalyflow.reports.sections.results import Results
from qalyflow.survival.families import FITTED
from qalyflow.survival.fitting import OK


def blocks(results: Results, level: int = 1) -> Iterator[Block]:
    tables = results["scenarios"]
    if "families" not in tables or tables["families"].empty:
        return
    yield Heading("The choice of family", level)
    groups = tables["families"].groupby("curve", sort=False)
    for number, (curves, rows) in enumerate(groups, start=1):
        yield _table(results.look, str(curves).split(", "), rows, number)


def _table(look: Look, curves: list[str], rows: pd.DataFrame, number: int) -> Table:
    # A family without a result needs one row, however many strategies there are.
    shown = rows[rows["strategy"].isin(look.compared)]
    shown = shown[(shown["status"] == OK) | ~shown["family"].duplicated()]
    ran = shown[shown["status"] == OK]
    names = (FITTED[row.family].label + " (base case)" * row.is_base for row in shown.itertuples())
    columns = [texts("Family", names), Column("AIC", [Number(aic, 1) for aic in shown["aic"]])]
    for column in _outcomes(look, ran) if len(ran) else ():
        cells = dict(zip(ran.index, column.cells, strict=True))
        columns.append(Column(column.title, [cells.get(row, NOTHING) for row in shown.index]))
    if len(ran) < len(shown):
        reasons = ("" if status == OK else sentence_case(status) for status in shown["status"])
        columns.append(texts("Why there is no result", reasons))
    what = f"Each strategy against {look.comparator}" if look.compares else "Outcomes"
    if look.compares and len(look.compared) == 1:
        what = f"{look.named(look.compared[0])} against {look.comparator}"
    note = "These curves share one fit, so they change together. " * (len(curves) > 1)
    note += "All else is as in the base case. A lower AIC is a closer fit to the data, and says"
    note += " nothing of the time beyond them." + (increment_note(look, ran) if len(ran) else "")
    caption = f"{what} under each family for {listed(f'“{name}”' for name in curves)}."
    return Table(f"06 Families {number}", caption, columns, note)


def _outcomes(look: Look, rows: pd.DataFrame) -> list[Column]:
    if not look.compares:
        return [look.column(name, rows[name]) for name in look.outcomes(rows["life_years"])]
    named = [look.names(rows["strategy"])] * (len(look.compared) > 1)
    return [*named, *increment_columns(look, rows, errors=False)]
