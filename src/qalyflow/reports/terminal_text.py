"""A table of the document model as plain text, no wider than a terminal."""

from __future__ import annotations

import re
import textwrap
import unicodedata
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from qalyflow.reports.document import Column, Table
from qalyflow.reports.text import printable

MOST_ROWS = 200
GAP = "  "
NARROWEST_TEXT = 18  # text is not wrapped further: the table is split instead


def plain(text: str) -> str:
    """On one line, and with a minus that other programs read."""
    return " ".join(printable(text).replace("−", "-").split())


def as_text(table: Table, width: int) -> str:
    """Titles wrap first, then text. What is still too wide is printed in parts."""
    columns = [_Printed.of(column) for column in table.columns]
    parts = ["\n".join(_lines(part)) for part in _parts(columns, width)]
    cut = f"The first {MOST_ROWS} of {table.length:,} rows." * (table.length > MOST_ROWS)
    lines = [*_wrapped(table.caption, width), "\n\n".join(parts)]
    return "\n".join([*lines, *_wrapped(f"{cut} {table.note}", width)])


@dataclass
class _Printed:
    title: str
    cells: list[str]
    is_numeric: bool
    width: int = 0

    @classmethod
    def of(cls, column: Column) -> _Printed:
        cells = [plain(str(cell)) for cell in column.cells[:MOST_ROWS]]
        return cls(plain(column.title), cells, column.is_numeric)

    @property
    def widths(self) -> tuple[int, int, int]:
        """With nothing wrapped, with only the title wrapped, and the least."""
        content = max(map(_width, [*self.cells, *self.title.split()]))
        # A number is never broken, though words in its column may be.
        numbers = [_width(c) for c in self.cells if self.is_numeric and re.search(r"\d", c)]
        least = max([min(content, NARROWEST_TEXT), *numbers])
        return max(content, _width(self.title)), content, least


def _width(text: str) -> int:
    return sum(
        0 if unicodedata.combining(letter) else 1 + (unicodedata.east_asian_width(letter) in "WF")
        for letter in text
    )


def _wrapped(text: str, width: int) -> list[str]:
    for letters in range(width, 0, -1):  # fewer than the width, where some are wide
        lines = textwrap.wrap(plain(text), letters, break_on_hyphens=False)
        if all(_width(line) <= width for line in lines):
            break
    return lines


def _fit(columns: Sequence[_Printed], width: int) -> bool:
    """Narrows the widest columns as little as will do, and says if that was enough."""
    room = width - len(GAP) * (len(columns) - 1)
    whole, *floors = zip(*(column.widths for column in columns), strict=True)
    widths = list(whole)
    for floor in floors:
        while sum(widths) > room and (spare := [i for i, w in enumerate(widths) if w > floor[i]]):
            widths[max(spare, key=widths.__getitem__)] -= 1
    for column, own in zip(columns, widths, strict=True):
        column.width = own
    return sum(widths) <= room


def _parts(columns: list[_Printed], width: int) -> Iterator[list[_Printed]]:
    """Each repeats the leading columns of text, up to two, which name the rows."""
    names = columns[: 1 + (len(columns) > 1 and not any(c.is_numeric for c in columns[:2]))]
    part = list(names)
    for column in columns[len(names) :]:
        if len(part) > len(names) and not _fit([*part, column], width):
            _fit(part, width)
            yield part
            part = list(names)
        part.append(column)
    _fit(part, width)
    yield part


def _lines(columns: Sequence[_Printed]) -> Iterator[str]:
    def row(cells: Sequence[str], is_title: bool = False) -> Iterator[str]:
        stacks = [_wrapped(cell, c.width) for cell, c in zip(cells, columns, strict=True)]
        height = max(map(len, stacks))
        for stack in stacks:
            at = 0 if is_title else len(stack)
            stack[at:at] = [""] * (height - len(stack))
        for line in zip(*stacks, strict=True):
            yield GAP.join(map(_padded, line, columns)).rstrip()

    yield from row([column.title for column in columns], is_title=True)
    yield GAP.join("-" * column.width for column in columns)
    for cells in zip(*(column.cells for column in columns), strict=True):
        yield from row(cells)


def _padded(text: str, column: _Printed) -> str:
    spaces = " " * (column.width - _width(text))
    return spaces + text if column.is_numeric else text + spaces
