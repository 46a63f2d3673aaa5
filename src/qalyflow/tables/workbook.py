"""One sheet of an xlsx workbook as rows of cells, with what Excel does not show."""

from __future__ import annotations

import io
import re
import warnings
import zipfile
from typing import Any

from qalyflow import limits
from qalyflow.errors import Place, quoted, suggest
from qalyflow.tables.addresses import index_of
from qalyflow.tables.cells import UNCALCULATED, Row, as_cell, is_number, tidy, trimmed
from qalyflow.tables.decoding import check_size
from qalyflow.tables.header import SAMPLE_ROWS, find_header
from qalyflow.tables.reading import Reading, ReadOptions

_FORMULA_OR_HIDDEN = re.compile(rb"<(?:\w+:)?f[ >/]|hidden=[\"'](?:1|true)")
_MERGED_DOWN = re.compile(rb'mergeCell ref="([A-Z]{1,3})([0-9]{1,7}):\1([0-9]{1,7})"')
_NEVER_CALCULATED = re.compile(rb"fullCalcOnLoad=[\"'](?:1|true)")


def read_workbook(
    content: bytes, expected: set[str], options: ReadOptions, reading: Reading
) -> tuple[list[Row], set[int]]:
    """The rows, and the numbers of those that are hidden."""
    import openpyxl

    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        size = sum(item.file_size for item in archive.infolist())
        check_size(reading.path, size, limits.TABLE_BYTES)
        parts = [name for name in archive.namelist() if name.endswith(".xml")]
        is_plain = not any(_FORMULA_OR_HIDDEN.search(archive.read(name)) for name in parts)
        is_stale = any(_NEVER_CALCULATED.search(archive.read(n)) for n in parts if "workbook" in n)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
        sheet = choose_sheet(book, expected, options, reading)
        if sheet is None:
            return [], set()
        reading.note(f"Excel, sheet {sheet.title}")
        with sheet._get_source() as source:  # a read-only sheet does not list its merged cells
            merged = _MERGED_DOWN.findall(source.read())
        if is_plain:
            return _filled_down(rows_of(sheet), merged), set()
        written = openpyxl.load_workbook(io.BytesIO(content))[sheet.title]
        hidden = {number for number, row in written.row_dimensions.items() if row.hidden}
        return _filled_down(_rows_with_formulas(sheet, written, is_stale), merged), hidden


def _filled_down(rows: list[Row], merged: list[tuple[bytes, bytes, bytes]]) -> list[Row]:
    """A label merged over several rows belongs to each. A number may be their sum, so it stays."""
    position = {number: index for index, (number, _) in enumerate(rows)} if merged else {}
    for letters, top, bottom in merged:
        column, index = index_of(letters.decode()), position.get(int(top))
        if index is None or column >= len(rows[index][1]):
            continue
        label = rows[index][1][column]
        if label == "" or is_number(label):
            continue
        for number, cells in rows[index + 1 : index + 1 + int(bottom) - int(top)]:
            if number <= int(bottom):
                cells.extend([""] * (column + 1 - len(cells)))
                cells[column] = label
    return rows


def rows_of(sheet: Any, most: int | None = None) -> list[Row]:
    sheet.reset_dimensions()  # some programs store a wrong size
    rows: list[Row] = []
    for number, values in enumerate(sheet.iter_rows(values_only=True), start=1):
        if cells := trimmed([as_cell(value) for value in values]):
            rows.append((number, cells))
        if len(rows) == most:
            break
    return rows


def _rows_with_formulas(stored: Any, written: Any, is_stale: bool) -> list[Row]:
    """A program that writes formulas without working them out stores nothing for them, or 0."""
    stored.reset_dimensions()
    rows = [list(row) for row in stored.iter_rows()]
    formulas = {
        (i, j): cell
        for i, row in enumerate(rows)
        for j, cell in enumerate(row)
        if hasattr(cell, "row") and written.cell(i + 1, j + 1).data_type == "f"
    }
    all_zero = is_stale and not any(cell.value for cell in formulas.values())
    values = [[as_cell(cell.value) for cell in row] for row in rows]
    for (i, j), cell in formulas.items():
        gives_empty_text = cell.data_type in ("s", "str")
        if not gives_empty_text and (all_zero or cell.value is None):
            values[i][j] = UNCALCULATED
    return [(number, cells) for number, row in enumerate(values, 1) if (cells := trimmed(row))]


def choose_sheet(book: Any, expected: set[str], options: ReadOptions, reading: Reading) -> Any:
    place = Place(str(reading.path))
    if options.sheet is not None:
        for sheet in book.worksheets:
            if tidy(sheet.title).casefold() == tidy(options.sheet).casefold():
                return sheet
        raise place.error(
            f"there is no sheet '{options.sheet}'", suggest(options.sheet, book.sheetnames)
        )
    headers = {
        sheet: find_header(rows_of(sheet, SAMPLE_ROWS), expected) for sheet in book.worksheets
    }
    matches = {sheet: header.matches for sheet, header in headers.items() if header}
    shown = {sheet: count for sheet, count in matches.items() if sheet.sheet_state == "visible"}
    fitting = [sheet for sheet, count in shown.items() if count == max(shown.values())]
    if len(fitting) > 1:
        raise place.error(
            f"the sheets {', '.join(sheet.title for sheet in fitting)} could each be the table",
            f"name one, as in {options.setting('sheet', fitting[0].title)}",
        )
    for chosen in fitting:
        for sheet, count in matches.items():
            if sheet is not chosen and count >= min(matches[chosen], 2):
                reading.caution(
                    place,
                    f"the sheet {quoted(chosen.title)} is read, but the"
                    f" {'' if sheet in shown else 'hidden '}sheet {quoted(sheet.title)} has such"
                    f" columns too. Name one, as in {options.setting('sheet', chosen.title)}",
                )
    return fitting[0] if fitting else None
