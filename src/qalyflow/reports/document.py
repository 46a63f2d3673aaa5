"""The one document model. HTML, Word and Excel all write it, so they cannot disagree."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from matplotlib.figure import Figure as Drawing

MOST_PRINTED_ROWS = 250  # the workbook has them all
NOTHING = "–"
CONTENTS_DEPTH = 2
LONG_HEADINGS, LONG_EXHIBITS = 4, 8  # a report with as many of both is long


@dataclass(frozen=True)
class Number:
    value: float
    decimals: int = 0
    percent: bool = False

    def __str__(self) -> str:
        if math.isnan(self.value):
            return NOTHING
        if math.isinf(self.value):
            return "infinite"
        shown = round(self.value * (100 if self.percent else 1), self.decimals) + 0.0
        return f"{shown:,.{self.decimals}f}".replace("-", "−") + "%" * self.percent


def decimals_for(size: float, digits: int, least: int = 0) -> int:
    if not 0 < size < math.inf:
        return least
    return min(max(digits - 1 - math.floor(math.log10(size)), least), 12)


def rounded(value: float, digits: int = 3) -> Number:
    """To so many significant digits, without trailing zeros, and never coarser than 1."""
    decimals = decimals_for(abs(value), digits)
    if math.isfinite(value):
        decimals = len(f"{value:.{decimals}f}".partition(".")[2].rstrip("0"))
    return Number(float(value), decimals)


def percent(share: float) -> Number:
    """With more decimals where one would turn nearly all into all, or a few into none."""
    gap = 100 * min(share, 1 - share)
    return Number(float(share), decimals_for(gap, 1, 1) if 1e-9 < gap <= 0.05 else 1, percent=True)


@dataclass(frozen=True)
class Estimate:
    """A number with its standard error, or with the two ends of an interval."""

    value: Number
    spread: tuple[Number, ...]

    def __str__(self) -> str:
        if any(math.isnan(number.value) for number in (self.value, *self.spread)):
            return str(self.value)
        ends = "\u00a0to\u00a0".join(map(str, self.spread))  # a line may break only before them
        return f"{self.value} ({ends})"


Cell = str | Number | Estimate


@dataclass(frozen=True)
class Column:
    title: str
    cells: Sequence[Cell]

    @property
    def is_numeric(self) -> bool:
        return any(not isinstance(cell, str) for cell in self.cells)


def numbers(
    title: str, values: Iterable[float], *spread: Iterable[float], digits: int = 3, least: int = 0
) -> Column:
    """A column with one count of decimals, enough for `digits` of its typical value."""
    columns = [np.array(list(part), dtype=float) for part in (values, *spread)]
    sizes = np.abs(columns[0][np.isfinite(columns[0]) & (columns[0] != 0)])
    decimals = min(decimals_for(float(np.median(sizes)) if len(sizes) else 0, digits, least), 6)
    if len(spread) == 1 and (columns[1] > 0).any():  # so that an error is not printed as 0
        decimals = min(decimals_for(float(np.median(columns[1][columns[1] > 0])), 1, decimals), 6)
    rows = [[Number(float(value), decimals) for value in row] for row in zip(*columns, strict=True)]
    return Column(title, [Estimate(first, tuple(rest)) if rest else first for first, *rest in rows])


def texts(title: str, values: Iterable[object]) -> Column:
    return Column(title, [str(value) for value in values])


@dataclass(frozen=True)
class Heading:
    text: str
    level: int = 1


@dataclass(frozen=True)
class Paragraph:
    text: str


@dataclass(frozen=True)
class Table:
    name: str  # of its sheet in the workbook
    caption: str
    columns: Sequence[Column]
    note: str = ""
    printed: bool = True
    subheads: dict[int, str] = field(default_factory=dict)  # across the table, before that row

    @property
    def length(self) -> int:
        return len(self.columns[0].cells) if self.columns else 0

    @property
    def rows(self) -> list[tuple[Cell, ...]]:
        return list(zip(*(column.cells for column in self.columns), strict=True))

    @property
    def printed_rows(self) -> list[list[str]]:
        """As text. A first cell that repeats the one above, under one subhead, is left blank."""
        rows = [[str(cell) for cell in row] for row in self.rows]
        for i in range(len(rows) - 1, 0, -1):
            if rows[i][0] == rows[i - 1][0] and i not in self.subheads:
                rows[i][0] = ""
        return rows


@dataclass(frozen=True)
class Figure:
    name: str  # of its files
    caption: str
    draw: Callable[[], Drawing]


@dataclass(frozen=True)
class Row:
    """Figures side by side, each with its own number and caption."""

    figures: Sequence[Figure]


@dataclass(frozen=True)
class PageBreak:
    """What follows starts a page."""


@dataclass(frozen=True)
class Contents:
    """Where the table of contents goes. A long report without one has it at its start."""


Block = Heading | Paragraph | Table | Figure | Row | PageBreak | Contents


def figures_in(blocks: Iterable[Block]) -> Iterator[Figure]:
    for block in blocks:
        if isinstance(block, Row):
            yield from block.figures
        elif isinstance(block, Figure):
            yield block


@dataclass(frozen=True)
class Report:
    title: str
    subtitle: str
    blocks: Sequence[Block] = field(default_factory=list)

    @property
    def outline(self) -> list[tuple[int, Heading]]:
        """The headings of the table of contents, each with its number among all headings."""
        headings = (block for block in self.blocks if isinstance(block, Heading))
        return [(n, one) for n, one in enumerate(headings, start=1) if one.level <= CONTENTS_DEPTH]

    def _with_contents(self) -> list[Block]:
        """A long report's contents come after its opening paragraphs, such as cautions."""
        blocks, outline = list(self.blocks), self.outline
        if not outline:
            return [block for block in blocks if not isinstance(block, Contents)]
        tables = sum(isinstance(block, Table) and block.printed for block in blocks)
        exhibits = tables + len(list(figures_in(blocks)))
        if len(outline) >= LONG_HEADINGS and exhibits >= LONG_EXHIBITS and Contents() not in blocks:
            start = next(i for i, block in enumerate(blocks) if not isinstance(block, Paragraph))
            blocks.insert(start, Contents())
        return blocks

    def numbered(self) -> Iterator[tuple[int, Block]]:
        """The printed blocks, each with its number in its kind. A row has its first figure's."""
        counts: Counter[type] = Counter()
        for block in self._with_contents():
            if isinstance(block, Row):
                if block.figures:
                    yield counts[Figure] + 1, block
                counts[Figure] += len(block.figures)
            elif not isinstance(block, Table) or (block.printed and block.length):
                counts[type(block)] += 1
                yield counts[type(block)], _shortened(block) if isinstance(block, Table) else block


def _shortened(table: Table) -> Table:
    if table.length <= MOST_PRINTED_ROWS:
        return table
    return replace(
        table,
        columns=[Column(c.title, c.cells[:MOST_PRINTED_ROWS]) for c in table.columns],
        note=f"The first {MOST_PRINTED_ROWS} of {table.length:,} rows; the workbook has them all. "
        + table.note,
    )
