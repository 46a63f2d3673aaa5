"""Finds, in a table of square matrices, which columns and rows are which states."""

from __future__ import annotations

import re
from collections.abc import Collection, Sequence
from dataclasses import replace

from qalyflow.errors import quoted
from qalyflow.tables.cells import Cell, as_text, is_number, plain_name
from qalyflow.tables.sheet import ROW_NAMES, Sheet

_TOTAL = re.compile(r"((row|check)_?)?(totals?|sums?|summe|check)(_.*)?|σ")
_ZERO = ("", "-", "–", "—")
_DIRECTION = re.compile(r"^(from|to|von|nach)\b[ :]*", re.IGNORECASE)


def bare_state(name: Cell, states: Collection[str]) -> str:
    """Without the word in `To sick` or `From: well`."""
    text = as_text(name)
    return text if plain_name(text) in map(plain_name, states) else _DIRECTION.sub("", text) or text


def is_total(name: Cell, states: Collection[str]) -> bool:
    word = plain_name(name)
    return word not in map(plain_name, states) and _TOTAL.fullmatch(word) is not None


def origin_column(sheet: Sheet, candidates: Sequence[int], states: Collection[str]) -> int | None:
    """The column that names each row's state, whatever its corner cell says."""
    headers = {plain_name(bare_state(header, states)) for header in sheet.headers}
    for column in candidates:
        names = [name for name in sheet.columns[column] if not is_total(name, states)]
        are_states = {plain_name(bare_state(name, states)) for name in names} <= headers - {""}
        is_state = plain_name(sheet.headers[column]) in map(plain_name, states)
        if (
            are_states
            and not is_state
            and not (sheet.headers[column] and all(map(is_number, names)))
        ):
            return column
    # Misspelt names must be refused as such. R's own row names, as Well.1, are no names at all.
    first = candidates[0] if candidates else None
    if first is not None and sheet.headers[first] != ROW_NAMES and not sheet.holds_values(first):
        return first
    return None


def with_zeros(sheet: Sheet, columns: Collection[int]) -> Sheet:
    """A blank or a dash is 0. That is safe, since each row must still sum to 1."""
    if any(cell in _ZERO for j in columns for cell in sheet.columns[j]):
        sheet.note("blank cells are 0")
    filled = [
        [0.0 if j in columns and cell in _ZERO else cell for cell in cells]
        for j, cells in enumerate(sheet.columns)
    ]
    return replace(sheet, columns=filled)


def check_totals(sheet: Sheet, column: int, sums: Sequence[float], slack: float) -> None:
    for i, (stated, total) in enumerate(zip(sheet.numbers(column), sums, strict=True)):
        if min(abs(stated - total), abs(stated - (1 - total))) > slack:  # or a check that gives 0
            raise sheet.place(i, column).error(
                f"{quoted(sheet.headers[column])} is {stated:g}, but the row sums to {total:.6g}",
                "correct the row, or if this column is a state, name it in the model",
            )
    sheet.note(f"column {sheet.headers[column]} is the sum of each row")
