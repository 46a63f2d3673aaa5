"""Tables as an Excel workbook: numbers at full precision, and text that is never a formula."""

from __future__ import annotations

import itertools
import math
import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

from openpyxl import Workbook
from openpyxl.styles import Alignment, Font
from openpyxl.utils import get_column_letter

from qalyflow.reports.document import Cell, Column, Estimate, Number, Table, texts
from qalyflow.reports.text import printable
from qalyflow.storage import whole_file

HEADER_ROW = 3
MOST_ROWS, MOST_COLUMNS, MOST_CHARACTERS, LONGEST_NAME = 1_048_576, 16_384, 32_767, 31  # Excel's
PIECE = 4_000  # characters, which fit a cell even if each is escaped
LONG_TEXTS = "Long texts"
_ESCAPE = re.compile("_(?=x[0-9A-Fa-f]{4}_)")  # Excel would read _x0041_ as the letter A
_BOLD, _WRAPPED = Font(bold=True), Alignment(wrap_text=True, vertical="bottom")


def write_workbook(tables: Iterable[Table], path: Path) -> None:
    distinct = {table.name: table for table in tables if table.length}.values()
    long_texts = _LongTexts()
    sheets = [part for table in distinct for part in _parts(long_texts.taken_from(_flat(table)))]
    sheets += _parts(long_texts.table())
    columns = [
        texts("Sheet", (sheet.name for sheet in sheets)),
        texts("Table", (sheet.caption for sheet in sheets)),
    ]
    book = Workbook()
    book.remove(book.active)
    for table in [Table("Contents", "The tables of this workbook", columns), *sheets]:
        _fill(book.create_sheet(table.name), table)
    with whole_file(path) as partial:
        book.save(partial)


class _LongTexts:
    """Texts that no cell can hold go in pieces to a sheet of their own."""

    def __init__(self) -> None:
        self._numbers: dict[str, int] = {}

    def taken_from(self, table: Table) -> Table:
        columns = [
            Column(self._fitted(column.title), list(map(self._fitted_cell, column.cells)))
            for column in table.columns
        ]
        caption, note = self._fitted(table.caption), self._fitted(table.note)
        return replace(table, caption=caption, columns=columns, note=note)

    def _fitted_cell(self, cell: Cell) -> Cell:
        return self._fitted(cell) if isinstance(cell, str) else cell

    def _fitted(self, text: str) -> str:
        room = MOST_CHARACTERS - 100  # a caption may yet be told which part it heads
        if len(text) <= PIECE or len(_stored(text).encode("utf-16-le")) // 2 <= room:
            return text
        number = self._numbers.setdefault(text, len(self._numbers) + 1)
        return f"{text[:200]}… [continued as text {number} of the sheet “{LONG_TEXTS}”]"

    def table(self) -> Table:
        pieces = [
            (Number(number), text[start : start + PIECE])
            for text, number in self._numbers.items()
            for start in range(0, len(text), PIECE)
        ]
        columns = [
            Column("Text", [number for number, _ in pieces]),
            Column("Piece", [piece for _, piece in pieces]),
        ]
        return Table(LONG_TEXTS, "Texts too long for a cell, each whole, in pieces.", columns)


def _flat(table: Table) -> Table:
    """Subheads become a last column, so that rows can still be sorted and filtered."""
    columns = [part for column in table.columns for part in _split(column)]
    if table.subheads:
        groups = [""]
        for row in range(table.length):
            groups.append(table.subheads.get(row, groups[-1]))
        columns.append(texts("Group", groups[1:]))
    return replace(table, columns=columns, subheads={})


def _parts(table: Table) -> list[Table]:
    """As many sheets as the table needs. Each repeats its first column."""
    first, *others = table.columns
    height, width = MOST_ROWS - HEADER_ROW - 2, MOST_COLUMNS - 1  # a note takes two rows
    corners = list(
        itertools.product(range(0, table.length, height), range(0, len(others) or 1, width))
    )
    if len(corners) == 1:
        return [table]
    parts = []
    for number, (top, left) in enumerate(corners, start=1):
        columns = [
            Column(column.title, column.cells[top : top + height])
            for column in (first, *others[left : left + width])
        ]
        suffix = f" ({number})" * (number > 1)
        name = table.name[: LONGEST_NAME - len(suffix)] + suffix
        caption = f"Part {number} of {len(corners)}, as one sheet cannot hold it. {table.caption}"
        parts.append(Table(name, caption, columns, table.note))
    return parts


def _fill(sheet: Any, table: Table) -> None:
    _put(sheet.cell(1, 1), table.caption).font = _BOLD
    for index, column in enumerate(table.columns, start=1):
        header = _put(sheet.cell(HEADER_ROW, index), column.title)
        header.font, header.alignment = _BOLD, _WRAPPED
        for row, value in enumerate(column.cells, start=HEADER_ROW + 1):
            _put(sheet.cell(row, index), value)
        longest = max((len(str(value)) for value in column.cells), default=0)
        sheet.column_dimensions[get_column_letter(index)].width = min(max(longest, 12) + 3, 70)
    if table.note:
        _put(sheet.cell(HEADER_ROW + table.length + 2, 1), table.note)
    sheet.freeze_panes = f"A{HEADER_ROW + 1}"


def _split(column: Column) -> Iterator[Column]:
    """An estimate's error or interval gets columns of its own."""
    yield Column(column.title, [c.value if isinstance(c, Estimate) else c for c in column.cells])
    size = max((len(c.spread) for c in column.cells if isinstance(c, Estimate)), default=0)
    for index, name in enumerate(((), ("standard error",), ("low", "high"))[size]):
        parts = [c.spread[index] if isinstance(c, Estimate) else "" for c in column.cells]
        yield Column(f"{column.title}, {name}", parts)


def _stored(text: str) -> str:
    return _ESCAPE.sub("_x005F_", printable(text))


def _put(cell: Any, value: object) -> Any:
    if isinstance(value, Number) and math.isfinite(value.value):
        cell.value = value.value
        cell.number_format = (
            "#,##0" + ("." + "0" * value.decimals).rstrip(".") + "%" * value.percent
        )
    elif value != "" and not (isinstance(value, Number) and math.isnan(value.value)):
        cell.value = _stored(str(value))
        cell.data_type = "s"
        if cell.value.startswith(("=", "+", "-", "@")):
            cell.quotePrefix = True  # so that it stays text when someone edits the cell
    return cell
