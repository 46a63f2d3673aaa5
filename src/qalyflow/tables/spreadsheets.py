"""xls, xlsb and ods files, through calamine, in the form that `workbook.py` reads a sheet."""

from __future__ import annotations

import io
import re
import zipfile
from collections.abc import Iterator
from typing import Any
from xml.etree import ElementTree

from qalyflow import limits
from qalyflow.tables.cells import Row
from qalyflow.tables.decoding import check_size
from qalyflow.tables.reading import Reading, ReadOptions
from qalyflow.tables.workbook import choose_sheet, rows_of

OLD_EXCEL = b"\xd0\xcf\x11\xe0"
_TABLE = "{urn:oasis:names:tc:opendocument:xmlns:table:1.0}"


def is_other_workbook(content: bytes) -> bool:
    if content.startswith(b"PK\x03\x04"):
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            return bool({"content.xml", "xl/workbook.bin"} & {*archive.namelist()})
    return content.startswith(OLD_EXCEL)


class _Sheet:
    def __init__(self, book: Any, about: Any) -> None:
        self._book, self.title = book, about.name
        self.sheet_state = "visible" if str(about.visible).endswith(".Visible") else "hidden"

    def reset_dimensions(self) -> None:
        """calamine trusts no stored size."""

    def iter_rows(self, values_only: bool) -> Iterator[list[Any]]:
        return iter(self._book.get_sheet_by_name(self.title).to_python(skip_empty_area=False))


class _Book:
    def __init__(self, content: bytes) -> None:
        from python_calamine import CalamineWorkbook

        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        self.worksheets = [_Sheet(book, about) for about in book.sheets_metadata]
        self.sheetnames = book.sheet_names


def read_other_workbook(
    content: bytes, expected: set[str], options: ReadOptions, reading: Reading
) -> tuple[list[Row], set[int]]:
    """The rows, and the numbers of those that are known to be hidden."""
    xml = b""
    if not content.startswith(OLD_EXCEL):
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            size = sum(item.file_size for item in archive.infolist())
            check_size(reading.path, size, limits.TABLE_BYTES)
            xml = archive.read("content.xml") if "content.xml" in archive.namelist() else b""
    sheet = choose_sheet(_Book(content), expected, options, reading)
    if sheet is None:
        return [], set()
    reading.note(f"{'OpenDocument' if xml else 'Excel'}, sheet {sheet.title}")
    is_hiding = re.search(rb'visibility="(collapse|filter)"', xml)
    return rows_of(sheet), _hidden_rows(xml, sheet.title) if is_hiding else set()


def _hidden_rows(xml: bytes, title: str) -> set[int]:
    tables = ElementTree.fromstring(xml).iter(f"{_TABLE}table")
    table = next(table for table in tables if table.get(f"{_TABLE}name") == title)
    hidden: set[int] = set()
    number = 1
    for row in table.iter(f"{_TABLE}table-row"):
        count = min(int(row.get(f"{_TABLE}number-rows-repeated", 1)), 2**20)
        if row.get(f"{_TABLE}visibility", "visible") != "visible":
            hidden.update(range(number, number + count))
        number += count
    return hidden
