"""Fits a table to an A4 page, in any likely font, without breaking a number or a word."""

from __future__ import annotations

import math
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache, lru_cache
from pathlib import Path

from qalyflow.reports.document import Column, Table
from qalyflow.reports.text import printable

TEXT_WIDTH = 481.0  # points, as are the next two
PADDING = 3.0  # at each side of a cell
SIZES = (8.5, 8.0, 7.5)  # of type: a table takes the first that fits, or else is split
KEPT_TOGETHER_ROWS = 14
LONGEST_WORD = 24.0  # ems. A longer one, such as a web address, has to break
PROSE_WIDTH, PROSE_LINES = 10.0, 3  # a text gets this many ems, unless it takes fewer lines
WIDEST_WANTED = 36.0  # ems
GAP = 0.7  # ems more before a column of text that follows one of numbers
STAND_INS = ("DejaVuSans", "DejaVuSerif")  # the widest that commonly replace a missing font
SLACK = 1.02  # for kerning and rounding

# The hyphen of -3 or 1e-05, after which a word processor or a browser would break the line.
MINUS = re.compile(r"(?:(?<=\d[eE])|(?<![\w)]))-(?=\d)")
_BREAKS = re.compile(r"[ \n]|(?<=[a-z]{2}-)(?=[a-z]{2})|(?<=[\u3040-\u9fff])(?=[\u3040-\u9fff])")


@dataclass(frozen=True)
class Part:
    """Those columns of a table that are printed side by side."""

    table: Table
    widths: Sequence[float]
    size: float

    @property
    def is_short(self) -> bool:
        return self.table.length + len(self.table.subheads) < KEPT_TOGETHER_ROWS


@cache
def _letter_width(letter: str, face: str) -> float:
    from matplotlib import get_data_path
    from matplotlib.font_manager import get_font

    font = get_font(Path(get_data_path(), "fonts", "ttf", f"{face}.ttf"))
    if not font.get_char_index(ord(letter)):
        return 1.3 if unicodedata.east_asian_width(letter) in "WF" else 1.0
    font.set_size(100, 72)
    return float(font.load_char(ord(letter)).linearHoriAdvance) / 65536 / 100


def ems(text: str, bold: bool = False) -> float:
    return SLACK * _width(text, bold)


@lru_cache(maxsize=4096)
def _width(text: str, bold: bool) -> float:
    letters = printable(text).replace("\n", " ")
    faces = (family + "-Bold" * bold for family in STAND_INS)
    return max(sum(_letter_width(letter, face) for letter in letters) for face in faces)


def must_break(word: str) -> bool:
    is_number = re.fullmatch(r"[-−(\d,.%)\u00a0to]+", word)
    return ems(word) > (2 * LONGEST_WORD if is_number else LONGEST_WORD)


@dataclass(frozen=True)
class _Need:
    """A column's widths in ems: the least it can have, and that at which few cells wrap."""

    least: float
    wanted: float

    @classmethod
    def of(cls, column: Column, printed: Sequence[str], is_indented: bool) -> _Need:
        cells = {text: ems(text) for text in set(printed)}
        widest_word = max(
            PROSE_WIDTH if must_break(word) else ems(word, bold)
            for texts, bold in (([column.title], True), (cells, False))
            for text in texts
            for word in _BREAKS.split(printable(text))
        )
        longest, title = max(cells.values(), default=0), ems(column.title, bold=True)
        least = max(widest_word, min(max(longest, title / 2) / PROSE_LINES, PROSE_WIDTH), 1)
        # Better that a few long cells wrap than that every row of another column does.
        usual = min(longest, 2 * sum(cells[text] for text in printed) / (len(printed) or 1))
        wanted = max(least, min(max(usual, title / 2), WIDEST_WANTED))
        return cls(least + GAP * is_indented, wanted + GAP * is_indented)


def follows_numbers(table: Table) -> list[bool]:
    """For each column, whether its text would run into the numbers at its left."""
    numeric = [column.is_numeric for column in table.columns]
    return [left and not own for left, own in zip([False, *numeric], numeric, strict=False)]


def fitted(table: Table) -> list[Part]:
    """The table whole, or in parts that each repeat the columns that name its rows."""
    rows, indented = table.printed_rows, follows_numbers(table)
    needs = [
        _Need.of(column, [row[index] for row in rows], indented[index])
        for index, column in enumerate(table.columns)
    ]
    for size in SIZES:
        if _least_width(needs, size) <= TEXT_WIDTH:
            return [Part(table, _widths(needs, size), size)]
    size, repeated = SIZES[1], _naming_columns(table, needs)
    room = TEXT_WIDTH - _least_width(needs[:repeated], size)
    parts = []
    for group in _even_groups([_least_width([need], size) for need in needs[repeated:]], room):
        chosen = [*range(repeated), *(repeated + index for index in group)]
        part = replace(table, columns=[table.columns[index] for index in chosen], note="")
        parts.append(Part(part, _widths([needs[index] for index in chosen], size), size))
    parts[-1] = replace(parts[-1], table=replace(parts[-1].table, note=table.note))
    return parts


def _least_width(needs: Sequence[_Need], size: float) -> float:
    return sum(need.least * size + 2 * PADDING for need in needs)


def _naming_columns(table: Table, needs: Sequence[_Need]) -> int:
    """The first, and the next ones of text until rows differ, as with scenario and strategy."""
    count = 1
    while (
        count < len(needs) - 1
        and not table.columns[count].is_numeric
        and len({row[:count] for row in table.rows}) < table.length
        and _least_width(needs[: count + 1], SIZES[0]) < TEXT_WIDTH / 2
    ):
        count += 1
    return count


def _even_groups(widths: Sequence[float], room: float) -> list[list[int]]:
    """As few as fit the room, and of like width, so that no column is left alone at the end."""

    def filled(limit: float) -> list[list[int]]:
        groups: list[list[int]] = [[]]
        used = 0.0
        for index, width in enumerate(widths):
            if groups[-1] and used + width > limit:
                groups.append([])
                used = 0.0
            groups[-1].append(index)
            used += width
        return groups

    fewest = filled(room)
    limits = range(math.ceil(sum(widths) / len(fewest)), math.floor(room), 4)
    return next((groups for groups in map(filled, limits) if len(groups) == len(fewest)), fewest)


def _widths(needs: Sequence[_Need], size: float) -> list[float]:
    """Each gets its least, and shares the rest by the length of its cells."""
    least = [need.least * size + 2 * PADDING for need in needs]
    more = [(need.wanted - need.least) * size for need in needs]
    spare = TEXT_WIDTH - sum(least)
    if 0 < spare < sum(more):
        return [own + spare * extra / sum(more) for own, extra in zip(least, more, strict=True)]
    wanted = [own + extra * (spare > 0) for own, extra in zip(least, more, strict=True)]
    return [width * TEXT_WIDTH / sum(wanted) for width in wanted]
