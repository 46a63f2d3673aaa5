"""Finds where a table starts and ends among titles and footnotes."""

from __future__ import annotations

import re
from collections import Counter
from dataclasses import dataclass

from qalyflow.tables.cells import MISSING, Cell, as_text, is_number, plain_name, read_band, read_sex

Row = tuple[int, list[Cell]]
SAMPLE_ROWS = 300

_NOTE = re.compile(
    r"[#*©†_=]|-{3}|(sources?|notes?|footnotes?|quellen?|anmerkung(en)?|hinweis|stand)\b|.*:$",
    re.IGNORECASE,
)
_SUMMARY = re.compile(
    r"(grand_)?totals?|sum|summe|(ins)?gesamt|mean|average|median|sd|mittelwert|durchschnitt"
)


@dataclass(frozen=True)
class Header:
    index: int
    matches: int


def sex_in_name(name: str) -> str | None:
    """The sex that a header such as male_weight_kg names."""
    sexes = {read_sex(word) for word in name.split("_")} - {None}
    return sexes.pop() if len(sexes) == 1 else None


def find_header(rows: list[Row], expected: set[str], aligned: bool = False) -> Header | None:
    """The row that names most of the expected columns, or else the last text above the data."""
    if not rows:
        return None
    widths = Counter(len(cells) for _, cells in rows)
    width = max(widths, key=lambda w: (widths[w], w))
    has_number = [any(map(_is_value, cells)) for _, cells in rows] + [False]
    scores = {}
    for index, (_, cells) in enumerate(rows):
        if aligned and len(cells) not in (width, width - 1):
            continue
        names = {plain_name(cell) for cell in cells}
        sexes = {sex_in_name(name) for name in names} - {None}
        matches = len(names & expected) + (len(sexes) == 2 and not has_number[index])
        if matches or not has_number[index]:
            # Text below a full row of numbers is data or a footnote, never the header.
            below_data = any(has_number[i] and len(rows[i][1]) >= width for i in range(index))
            wide = len(cells) >= max(width - 1, min(width, 2))
            scores[index] = (matches, not below_data, wide, has_number[index + 1], -index)
    if not scores:
        return None
    best = max(scores, key=scores.__getitem__)
    matches, above_data = scores[best][:2]
    return Header(best, matches) if matches or above_data else None


def count_footer_rows(body: list[Row], width: int) -> int:
    """How many rows at the end are notes or totals. A row that might be data is kept."""
    for count in range(len(body) - 1):
        index = len(body) - 1 - count
        if not _is_footer(body, index, width):
            return count
    return max(len(body) - 1, 0)


def _is_footer(body: list[Row], index: int, width: int) -> bool:
    cells = body[index][1]
    column, first = next((j, cell) for j, cell in enumerate(cells + ["."]) if cell != "")
    above = [row[column] for _, row in body[: min(index, SAMPLE_ROWS)] if column < len(row)]
    text = as_text(first)
    if (
        _is_value(first)
        or text.casefold() in MISSING
        or (first in above and any(map(str.isalnum, text)))
    ):
        return False
    if _NOTE.match(text) or _SUMMARY.fullmatch(plain_name(first)):
        return True
    if column != len(cells) - 1 and any(map(_is_value, cells)):
        return False
    after_blank = any(body[i][0] - body[i - 1][0] > 1 for i in range(max(index - 9, 1), index + 1))
    if column == len(cells) - 1 and width > 1:
        return after_blank or " " in text
    return after_blank and " " in text and any(map(_is_value, body[0][1]))


def _is_value(cell: Cell) -> bool:
    return is_number(cell) or read_band(cell) is not None
