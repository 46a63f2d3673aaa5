"""Tables as an Excel workbook: numbers at full precision, and text that is never a formula."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from openpyxl import Workbook
from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE
from openpyxl.styles import Alignment, Font
from openpyxl.utils import get_column_letter

from qalyflow.reports.document import Column, Estimate, Number, Table, texts
from qalyflow.storage import whole_file

HEADER_ROW = 3
_BOLD, _WRAPPED = Font(bold=True), Alignment(wrap_text=True, vertical="bottom")


def write_workbook(tables: Iterable[Table], path: Path) -> None:
    distinct = list({table.name: table for table in tables if table.rows}.values())
    columns = [
        texts("Sheet", (t.name for t in distinct)),
        texts("Table", (t.caption for t in distinct)),
    ]
    book = Workbook()
    book.remove(book.active)
    for table in [Table("Contents", "The tables of this workbook", columns), *distinct]:
        _fill(book.create_sheet(table.name), table)
    with whole_file(path) as partial:
        book.save(partial)


def _fill(sheet: Any, table: Table) -> None:
    _put(sheet.cell(1, 1), table.caption).font = _BOLD
    for index, column in enumerate((part for c in table.columns for part in _split(c)), start=1):
        header = _put(sheet.cell(HEADER_ROW, index), column.title)
        header.font, header.alignment = _BOLD, _WRAPPED
        for row, value in enumerate(column.cells, start=HEADER_ROW + 1):
            _put(sheet.cell(row, index), value)
        longest = max(len(str(value)) for value in column.cells)
        sheet.column_dimensions[get_column_letter(index)].width = min(max(longest, 12) + 3, 70)
    if table.note:
        _put(sheet.cell(HEADER_ROW + len(table.rows) + 2, 1), table.note)
    sheet.freeze_panes = f"A{HEADER_ROW + 1}"


def _split(column: Column) -> Iterator[Column]:
    """An estimate's error or interval gets columns of its own."""
    yield Column(column.title, [c.value if isinstance(c, Estimate) else c for c in column.cells])
    size = max((len(c.spread) for c in column.cells if isinstance(c, Estimate)), default=0)
    for index, name in enumerate(((), ("standard error",), ("low", "high"))[size]):
        parts = [c.spread[index] if isinstance(c, Estimate) else "" for c in column.cells]
        yield Column(f"{column.title}, {name}", parts)


def _put(cell: Any, value: object) -> Any:
    if isinstance(value, Number) and math.isfinite(value.value):
        cell.value = value.value
        cell.number_format = (
            "#,##0" + ("." + "0" * value.decimals).rstrip(".") + "%" * value.percent
        )
    elif value != "" and not (isinstance(value, Number) and math.isnan(value.value)):
        cell.value = ILLEGAL_CHARACTERS_RE.sub(" ", str(value))
        cell.data_type = "s"
        if cell.value.startswith(("=", "+", "-", "@")):
            cell.quotePrefix = True  # so that it stays text when someone edits the cell
    return cell
