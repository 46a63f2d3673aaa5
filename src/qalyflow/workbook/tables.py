"""The sheet of look-up tables, and the formulas that read it."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from xlsxwriter.utility import xl_range_abs, xl_rowcol_to_cell

from qalyflow.formulas import expressions as ex
from qalyflow.formulas.expressions import Expr
from qalyflow.study.study import Study
from qalyflow.tables.lookup import ROUNDING, Lookup, Series
from qalyflow.workbook.algebra import CERTAIN, MISSING, ONE, written
from qalyflow.workbook.book import Book, Cell, Sheet
from qalyflow.workbook.frames import Frame
from qalyflow.workbook.writer import Formula, Writer

if TYPE_CHECKING:
    from qalyflow.workbook.translator import Translator

TOP = 2


@dataclass(frozen=True)
class _Ranges:
    """The names of a series' cells."""

    keys: str
    values: str


class Tables:
    def __init__(self, book: Book, study: Study) -> None:
        self.book, self.study = book, study
        about = "The look-up tables. A rate of 1E+290 means certain death."
        self.sheet = book.add_sheet(Sheet("Tables", about, frozen=(TOP, 0)))
        self._placed: dict[object, list[_Ranges]] = {}
        self._keys: tuple[object, str] = None, ""  # the last column of keys, which others may share
        self._width = 0
        self._first_copies: dict[tuple[str, int], int] = {}  # the column, by table and series

    def call(self, translate: Translator, name: str, args: Sequence[Expr]) -> Expr:
        table, writer = translate.tables[name], translate.writer
        has_formulas = table.name in self.study.inputs.with_parameters
        key = (table.name, translate.prefix) if has_formulas else id(table)
        if key not in self._placed:
            self._placed[key] = self._place(translate, table, name, has_formulas)
        found, codes = MISSING, args[table.has_numeric_key :]
        for series, ranges in reversed(list(zip(table.series, self._placed[key], strict=True))):
            own = _read(writer, table, series, ranges, args[0])
            for code, label in zip(codes, series.categories, strict=False):
                category = translate.inputs.category(label, series.coding.code(label))
                own = written("own if a == b else other", own=own, a=code, b=category, other=found)
            found = own
        return found

    def _place(
        self, translate: Translator, table: Lookup, called: str, has_formulas: bool
    ) -> list[_Ranges]:
        cells = [[Cell(min(v, CERTAIN), style="input") for v in s.values] for s in table.series]
        title = table.name
        if has_formulas:
            title += f" ({translate.prefix})" * bool(translate.prefix)
            cells = self._formula_cells(translate, table)
        placed = []
        for number, (series, own) in enumerate(zip(table.series, cells, strict=True)):
            what = self._move_of(called) or ", ".join(series.categories) or table.value_name
            shared = title, series.keys.tobytes()
            if self._keys[0] != shared:
                self._width += bool(self._width)
                self.sheet.cells[0, self._width] = Cell(title, style="section")
                keys = [Cell(float(key)) for key in series.keys]
                head = table.key_names[0]
                name = table.has_numeric_key and self._column(head, keys, f"{title} {head}")
                self._keys = shared, name or ""
            if has_formulas:
                own = self._typed_once((table.name, number), own)
            placed.append(_Ranges(self._keys[1], self._column(what, own, f"{title} {what}")))
        return placed

    def _typed_once(self, series: tuple[str, int], cells: list[Cell]) -> list[Cell]:
        """Each strategy has a copy of a table with formulas. All read the first one's numbers."""
        first = self._first_copies.setdefault(series, self._width)
        return [
            cell
            if cell.formula or first == self._width
            else Cell(cell.value, xl_rowcol_to_cell(row, first, True, True))
            for row, cell in enumerate(cells, start=TOP)
        ]

    def _formula_cells(self, translate: Translator, table: Lookup) -> list[list[Cell]]:
        numbered, exprs = self.study.inputs.numbered(table.name)

        def cell(expr: Expr) -> Cell:
            if not expr.names:
                return Cell(float(ex.evaluate(expr, {}, {})), style="input")
            formula = translate.writer.formula(translate(expr))
            return Cell(formula.values.item(), formula.text)

        return [[cell(exprs[int(n) - 1]) for n in series.values] for series in numbered.series]

    def _move_of(self, called: str) -> str:
        """A transitions table is one look-up for each of its cells."""
        move = re.fullmatch(r".*\[(\d+),(\d+)\]", called)
        if not (move and self.study.states and called in self.study.states.cell_tables):
            return ""
        return " to ".join(self.study.states.states[int(end)].label for end in move.groups())

    def _column(self, title: str, cells: Sequence[Cell], name: str) -> str:
        self.book.reserve(len(cells))
        column, self._width = self._width, self._width + 1
        self.sheet.cells[TOP - 1, column] = Cell(title, style="header")
        self.sheet.cells |= {(row, column): cell for row, cell in enumerate(cells, start=TOP)}
        cells_at = xl_range_abs(TOP, column, TOP + len(cells) - 1, column)
        return self.book.define(name, f"{self.sheet.name}!{cells_at}")


def _read(writer: Writer, table: Lookup, series: Series, ranges: _Ranges, key: Expr) -> Expr:
    keys, values = series.keys, np.minimum(series.values, CERTAIN)

    def reading(text: str, value_of: Callable[[np.ndarray], np.ndarray], at: Expr) -> Expr:
        def read(args: Sequence[Formula], frame: Frame) -> Formula:
            given = args[0].values
            found = np.where(np.isnan(given), np.nan, value_of(np.nan_to_num(given, nan=1)))
            return Formula(text.format(args[0].text), found, frame)

        return writer.reader(read, at)

    def in_row(name: str, column: np.ndarray, row: Expr) -> Expr:
        return reading(f"INDEX({name},{{}})", lambda r: column[r.astype(int) - 1], row)

    def row_of(at: np.ndarray) -> np.ndarray:
        return np.searchsorted(keys, at, side="right") * 1.0

    low, high = table.reach(series)
    nudged = written("key + rounding", key=key, rounding=ROUNDING)
    if len(keys) == 1:
        value = writer.bind(Formula(ranges.values, values[:, None], writer.top))
    elif table.between == "step":
        at = written("max(at, first)", at=nudged, first=keys[0]) if np.isinf(low) else nudged
        text = f"LOOKUP({{}},{ranges.keys},{ranges.values})"
        value = reading(text, lambda x: np.append(np.nan, values)[row_of(x).astype(int)], at)
        low = -np.inf  # LOOKUP refuses that itself
    else:
        at = written("min(max(key, first), last)", key=key, first=keys[0], last=keys[-1])
        row = reading(f"MATCH({{}},{ranges.keys},1)", lambda x: np.maximum(row_of(x), 1), at)
        row = written("min(row, last)", row=row, last=len(keys) - 1)
        rows = row, ex.apply("add", row, ONE)
        x0, x1 = (in_row(ranges.keys, keys, one) for one in rows)
        y0, y1 = (in_row(ranges.values, values, one) for one in rows)
        share = written("(at - x0) / (x1 - x0)", at=at, x0=x0, x1=x1)
        text = "y0 + s * (y1 - y0)" if table.between == "linear" else "y0 * exp(s * log(y1 / y0))"
        value = written(text, y0=y0, y1=y1, s=share)
    for text, end in (("at >= end", low), ("at < end", high)) if table.has_numeric_key else ():
        if np.isfinite(end):
            value = written(f"checked(value, {text})", value=value, at=nudged, end=end)
    return value
