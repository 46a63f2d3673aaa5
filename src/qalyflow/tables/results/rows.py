"""Results with a row for each strategy, or for each in each draw."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import pandas as pd

from qalyflow.errors import Problems, quoted
from qalyflow.tables.categories import (
    Coding,
    are_symbols,
    listed_apart,
    refuse_equal_codes,
    spelling_cautions,
    word_of,
)
from qalyflow.tables.cells import as_text, is_number, plain_name
from qalyflow.tables.results.headings import is_comparison
from qalyflow.tables.results.outcomes import amounts
from qalyflow.tables.results.request import MOST_LISTED, Request, shown
from qalyflow.tables.sheet import Sheet


def draw_numbers(sheet: Sheet, column: int) -> pd.Series:
    """Names such as `sim_7` are numbered in the order in which they come."""
    if not any(map(is_number, sheet.columns[column][:100])):
        return pd.Series(pd.factorize(pd.Series(sheet.labels(column)))[0] + 1)
    draws = pd.Series(sheet.numbers(column))
    return draws.astype("int64") if (draws % 1 == 0).all() else draws


def read_rows(
    sheet: Sheet, strategy: int, draw: int | None, outcomes: Mapping[str, int], request: Request
) -> pd.DataFrame:
    problems, table = Problems(), pd.DataFrame(index=range(len(sheet.rows)))
    if draw is not None:
        with problems.gather():
            table["draw"] = draw_numbers(sheet, draw)
    with problems.gather():
        table["strategy"] = sheet.labels(strategy)
    for part, column in outcomes.items():
        with problems.gather():
            table[part] = amounts(sheet, column, part, sheet.headers[column], request)
    problems.raise_any()
    code = _strategy_coding(sheet, strategy, table).code
    first: dict[float, str] = {}
    spelling = {name: first.setdefault(code(name), name) for name in table["strategy"].unique()}
    table["strategy"] = table["strategy"].map(spelling)
    _refuse_duplicates(sheet, strategy, table, set(outcomes.values()))
    _refuse_increments(sheet, strategy, table)
    if draw is not None:
        short = table.groupby("draw")["strategy"].transform("size") < len(first)
        for index in table.index[short][:1]:
            there = set(table["strategy"][table["draw"] == table["draw"][index]])
            raise sheet.place(index, draw).error(
                f"draw {as_text(sheet.columns[draw][index])} lacks a strategy:"
                f" {shown(name for name in first.values() if name not in there)}",
                "give every draw a row for each",
            )
    return table


def _refuse_increments(sheet: Sheet, strategy: int, table: pd.DataFrame) -> None:
    """A row such as `B vs A` is no strategy, if its numbers bear its name out."""
    rows = table[table["draw"] == table["draw"].iloc[0]] if "draw" in table else table
    if "cost" not in rows:
        return
    named = rows["strategy"].map(is_comparison).astype(bool)
    costs = rows["cost"][~named].to_numpy()
    for index in rows.index[named][:MOST_LISTED]:
        gap = abs(rows["cost"][index])
        if gap and any((abs(costs - cost - gap) <= 0.01 * gap).any() for cost in costs):
            raise sheet.place(index, strategy).error(
                f"{quoted(rows['strategy'][index])} reads as the difference of two strategies",
                "remove such rows, or if they come last, give `--footer-rows N`; if it is a"
                " strategy, rename it",
            )


def _refuse_duplicates(sheet: Sheet, strategy: int, table: pd.DataFrame, used: set[int]) -> None:
    keys = table.filter(["draw", "strategy"])
    for index in table.index[keys.duplicated()][:1]:
        twins = table.index[(keys == keys.loc[index]).all(axis=1)]
        differing = {
            header: as_text(cells[index])
            for j, (header, cells) in enumerate(zip(sheet.headers, sheet.columns, strict=True))
            if header and j not in used and len({cells[i] for i in twins}) > 1
        }
        fix = "give each strategy one row, or one in each draw, numbered in a column `draw`"
        if differing:
            name = min(differing, key=lambda header: plain_name(header) != "category")
            fix = (
                f"its rows differ in {shown(differing)}. Pick rows, as in"
                f' `--where {name}="{differing[name]}"`'
            ) + ', or name the draws with `--column draw="HEADER"`' * ("draw" not in table)
        raise sheet.place(index, strategy).error(
            f"{quoted(table['strategy'][index])} is a duplicate", fix
        )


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
