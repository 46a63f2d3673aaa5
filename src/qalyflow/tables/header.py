"""Finds the header of a table among its titles."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from qalyflow.tables.cells import Cell, Row, as_text, is_value, plain_name, read_sex
from qalyflow.tables.measures import measure_in

SAMPLE_ROWS = 300


@dataclass(frozen=True)
class Header:
    index: int
    matches: int


def sex_in_name(name: str) -> str | None:
    """The sex that a header such as male_weight_kg names."""
    sexes = {read_sex(word) for word in name.split("_")} - {None}
    return sexes.pop() if len(sexes) == 1 else None


def names_in(cells: Sequence[Cell], expected: set[str]) -> set[str]:
    """The expected columns that these texts name, in a life table by words or symbols too."""
    names = {plain_name(cell) for cell in cells}
    if "qx" in expected and not any(map(is_value, cells)):
        names = {measure_in(as_text(cell)) or plain_name(cell) for cell in cells}
    return names & expected


def _is_plain_number(cell: Cell) -> bool:
    return isinstance(cell, str) and not cell.strip("0123456789.,-")


def find_header(rows: list[Row], expected: set[str], aligned: bool = False) -> Header | None:
    """The row that names most of the expected columns, or else the last text above the data."""
    if not rows:
        return None
    widths = Counter(len(cells) for _, cells in rows)
    width = max(widths, key=lambda w: (widths[w], w))
    has_number = [any(map(is_value, cells)) for _, cells in rows] + [False]
    full = (i for i, (_, cells) in enumerate(rows) if has_number[i] and len(cells) >= width)
    first_full = next(full, len(rows))
    expects_numbers = any(not name.strip("0123456789_") for name in expected)
    scores = {}
    for index, (_, cells) in enumerate(rows):
        if aligned and len(cells) not in (width, width - 1):
            continue
        if "qx" not in expected or aligned:
            # Split at its spaces, a record's wordy indicator would seem to name several columns.
            words = cells if expects_numbers else [c for c in cells if not _is_plain_number(c)]
            named = set(map(plain_name, words)) & expected
        else:
            named = names_in(cells, expected)
        sexes = set() if has_number[index] else {sex_in_name(plain_name(c)) for c in cells} - {None}
        matches = len(named) + (len(sexes) == 2)
        if matches or not has_number[index]:
            # Text below a full row of numbers is data or a footnote, never the header.
            below_data = first_full < index
            wide = len(cells) >= max(width - 1, min(width, 2))
            scores[index] = (matches, not below_data, wide, has_number[index + 1], -index)
    if not scores:
        return None
    best = max(scores, key=scores.__getitem__)
    matches, above_data = scores[best][:2]
    return Header(best, matches) if matches or above_data else None
