"""`qalyflow analyse`: the economics of results that were made elsewhere."""

from __future__ import annotations

import math
from dataclasses import replace
from pathlib import Path

import pandas as pd

from qalyflow import limits
from qalyflow.economics.frontier import incremental
from qalyflow.errors import Place, Problems, quoted
from qalyflow.sources import hash_file, hash_value
from qalyflow.stages.decision import analyse_draws
from qalyflow.storage import TableWriter
from qalyflow.tables.categories import (
    Coding,
    are_symbols,
    listed_apart,
    refuse_equal_codes,
    spelling_cautions,
    word_of,
)
from qalyflow.tables.reading import ReadOptions
from qalyflow.tables.sheet import Sheet, read_sheet

_NAMES = {
    "strategy": ("strategy", "strategies", "strategy_name", "intervention", "arm"),
    "cost": ("cost", "costs", "total_cost"),
    "qalys": ("qalys", "qaly", "effect", "effectiveness", "eff"),
    "draw": ("draw", "iteration", "simulation", "sim", "sample"),
    "life_years": ("life_years", "lys"),
}
_UNCERTAINTY = ("draws", "parameters", "intervals", "acceptability", "information")


def analyse_file(
    path: Path,
    willingness_to_pay: float,
    folder: Path,
    options: ReadOptions,
    comparator: str | None,
) -> list[str]:
    """Stores the tables, and returns their names."""
    if not 0 <= willingness_to_pay < math.inf:
        raise Place("--wtp").error(
            f"it is {willingness_to_pay:g}", "give the money that one QALY is worth"
        )
    sheet = read_sheet(path, [name for names in _NAMES.values() for name in names], options)
    table, used = _read_results(sheet, comparator)
    if "draw" in table:
        parameters = _read_parameters(sheet, table["draw"], used)
        tables = analyse_draws(table, parameters, {}, willingness_to_pay)
        tables["parameters"] = parameters.reset_index()
    else:
        summary = table.reset_index(drop=True)
        tables = {"summary": summary, "incremental": incremental(summary, willingness_to_pay)}
        # Written empty, so that none is left over from an earlier analysis.
        for name in (*_UNCERTAINTY, "partial_information", "convergence"):
            tables[name] = summary[["strategy"]].iloc[:0]
    notes = [("reading", text) for text in sheet.reading.notes]
    notes += [("caution", text) for text in sheet.reading.cautions]
    tables["notes"] = pd.DataFrame(notes, columns=["topic", "text"])
    with TableWriter(
        folder, None, hash_value([hash_file(path), willingness_to_pay, options])
    ) as out:
        for name, rows in tables.items():
            out.write(name, rows)
    return list(tables)


def _read_results(sheet: Sheet, comparator: str | None) -> tuple[pd.DataFrame, set[int]]:
    """The rows with the comparator's first, indexed by their place in the sheet."""
    problems = Problems()
    columns, values = {}, {}
    for name, names in _NAMES.items():
        with problems.gather():
            column = sheet.find(*names) if name in ("draw", "life_years") else sheet.require(*names)
            if column is not None:
                columns[name] = column
                values[name] = sheet.labels(column) if name == "strategy" else sheet.numbers(column)
    problems.raise_any()
    table = pd.DataFrame(values)
    code = _strategy_coding(sheet, columns["strategy"], table).code
    spelling: dict[float, str] = {}
    table["strategy"] = [spelling.setdefault(code(s), s) for s in table["strategy"]]
    keys = [key for key in ("draw", "strategy") if key in table]
    for index in table.index[table.duplicated(keys)][:5]:
        problems.add(
            sheet.place(index, columns["strategy"]).error(
                f"{quoted(table['strategy'][index])} is a duplicate",
                "give each strategy one row, or one in each draw, numbered in a column `draw`",
            )
        )
    problems.raise_any()
    if len(spelling) > limits.STRATEGIES:
        raise sheet.place(column=columns["strategy"]).error(
            f"{len(spelling)} strategies pass the limit of {limits.STRATEGIES}", "check this column"
        )
    if "draw" in table:
        short = table.groupby("draw")["strategy"].transform("size") < len(spelling)
        for index in table.index[short][:1]:
            raise sheet.place(index, columns["draw"]).error(
                f"draw {table['draw'][index]:g} lacks a strategy", "give every draw a row for each"
            )
        if (table["draw"] % 1 == 0).all():
            table["draw"] = table["draw"].astype("int64")
    if comparator is not None and code(comparator) not in spelling:
        raise Place("--comparator").error(
            f"there is no strategy {quoted(comparator)}",
            "use one of " + ", ".join(spelling.values()),
        )
    first = spelling[code(comparator)] if comparator else table["strategy"][0]
    ordered = table.sort_values("strategy", key=lambda names: names != first, kind="stable")
    return ordered[[*keys, *table.columns.difference(keys, sort=False)]], set(columns.values())


def _strategy_coding(sheet: Sheet, column: int, table: pd.DataFrame) -> Coding:
    """Symbols such as AA and Aa are two strategies. A name typed twice is more likely a slip."""
    draws = table["draw"] if "draw" in table else [0] * len(table)
    apart = listed_apart(
        (draw, [name]) for draw, name in zip(draws, table["strategy"], strict=True)
    )
    names = [replace(sheet.spellings(column), listed_apart=apart)]
    for word in () if sheet.options.coding.is_stated else sorted(apart):
        if len(word) == 1 or not are_symbols(names[0].by_word[word]):
            same = table["strategy"][table["strategy"].map(word_of) == word].drop_duplicates()
            raise sheet.place(same.index[1], column).error(
                f"{quoted(same.iloc[1])} is a duplicate of {quoted(same.iloc[0])} but for case",
                "remove one, or if they are two strategies, give `--case-sensitive`",
            )
    coding = sheet.options.coding.widened(names)
    refuse_equal_codes(names, coding)
    for text in spelling_cautions(names, coding, "`--case-sensitive`", "`--ignore-case`"):
        sheet.reading.cautions[text] = sheet.headers[column]
    return coding


def _read_parameters(sheet: Sheet, draws: pd.Series, used: set[int]) -> pd.DataFrame:
    """The other columns of numbers that have one value in each draw."""
    columns = {}
    for column, header in enumerate(sheet.headers):
        if column in used or not header:
            continue
        if not any(cell != "" for cell in sheet.columns[column]) or not sheet.holds_values(column):
            sheet.note(f"column {header} left out, as it holds no numbers")
            continue
        sheet.find(header)  # refuses a header that stands twice
        sheet.require_legible(header, None, column)
        by_draw = pd.Series(sheet.numbers(column)).groupby(draws)
        if (by_draw.nunique() > 1).any():
            sheet.note(f"column {header} left out, as it differs between the strategies of a draw")
        else:
            columns[header] = by_draw.first()
    return pd.DataFrame(columns, index=pd.Index(sorted(set(draws)), name="draw"))
