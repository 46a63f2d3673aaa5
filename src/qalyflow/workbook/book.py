"""Sheets, names and cells, and the file that they become.

A formula is made before the layout is known, so it holds marks, each of which later becomes an
address. Users' text only ever enters a cell as text, or a name as letters and digits.
"""

from __future__ import annotations

import datetime
import math
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import xlsxwriter

from qalyflow import limits
from qalyflow.reports.text import printable
from qalyflow.storage import whole_file

_MARK = re.compile("\0([0-9]+)\0")
_LIKE_A_CELL = re.compile(r"(?i)[a-z]{1,4}\d+$|[rc]$|[rc]\d|rc(\d|$)|true$|false$|[\d_]")
_BUILT_IN = re.compile(
    r"(?i)(print_(area|titles)|auto_(open|close|activate|deactivate)|consolidate_area|criteria"
    r"|data_form|database|extract|recorder|sheet_title)$"
)
_HEAD = {"bold": True, "text_wrap": True, "valign": "bottom", "bottom": 1, "bg_color": "#F2F2F2"}
STYLES: dict[str, dict[str, Any]] = {
    "": {},
    "input": {
        "font_color": "#0000FF",
        "bg_color": "#FFF9DB",
        "border": 4,
        "border_color": "#AAAAAA",
    },
    "title": {"bold": True, "font_size": 14},
    "section": {"bold": True},
    "header": _HEAD,
    "prose": {"text_wrap": True, "valign": "top"},
    "share": {"num_format": "0.000000"},
    "money": {"num_format": "#,##0.00"},
    "amount": {"num_format": "#,##0.0000"},
}


class NotExportable(Exception):
    def __init__(self, reason: str, fix: str) -> None:
        super().__init__(reason)
        self.fix = fix


@dataclass(frozen=True)
class Cell:
    value: float | str
    formula: str = ""
    style: str = ""


@dataclass
class Sheet:
    name: str
    about: str
    frozen: tuple[int, int] = (1, 1)
    widths: Mapping[int, float] = field(default_factory=dict)
    cells: dict[tuple[int, int], Cell] = field(default_factory=dict)

    def head(self, row: int, titles: list[str]) -> None:
        self.cells |= {(row, j): Cell(title, style="header") for j, title in enumerate(titles)}


@dataclass(frozen=True)
class Site:
    """Where a formula stands."""

    sheet: str
    frame: Any = None
    lane: int = 0


def letters_of(text: str, most: int) -> str:
    return re.sub(r"[^A-Za-z0-9]+", "_", text).strip("_")[:most]


class Book:
    def __init__(self) -> None:
        self.sheets: list[Sheet] = []
        self.frames: list[Any] = []
        self.categories: dict[float, str] = {}  # by code; such a value is stored as its label
        self._addresses: list[Callable[[Site], str]] = []
        self._names: dict[str, tuple[str, str]] = {}
        self._cells = 0

    def add_sheet(self, sheet: Sheet) -> Sheet:
        self.sheets.append(sheet)
        return sheet

    def reserve(self, cells: int) -> None:
        self.require_room(cells)
        self._cells += cells

    def require_room(self, cells: int) -> None:
        if self._cells + cells > limits.WORKBOOK_CELLS:
            raise NotExportable(
                f"it would pass the limit of {limits.WORKBOOK_CELLS:,} formulas",
                "use a longer cycle, or fewer strata and tunnels",
            )

    def mark(self, address: Callable[[Site], str]) -> str:
        self._addresses.append(address)
        return f"\0{len(self._addresses) - 1}\0"

    def resolve(self, text: str, site: Site) -> str:
        return _MARK.sub(lambda found: self._addresses[int(found[1])](site), text)

    def define(self, wanted: str, address: str) -> str:
        """A name like the one wanted that Excel accepts. Excel ignores case."""
        stem = letters_of(wanted, 80) or "input"
        stem = f"v_{stem}" if _LIKE_A_CELL.match(stem) or _BUILT_IN.match(stem) else stem
        name, number = stem, 1
        while name.lower() in self._names:
            number += 1
            name = f"{stem}_{number}"
        self._names[name.lower()] = name, address
        return name

    def write(self, path: Path, active: str) -> None:
        with whole_file(path) as partial:
            book = xlsxwriter.Workbook(partial)
            book.set_properties({"created": datetime.datetime(2000, 1, 1)})  # so that reruns agree
            styles = {name: book.add_format(style) for name, style in STYLES.items()}
            for sheet in (sheet for sheet in self.sheets if sheet.cells):
                page = book.add_worksheet(sheet.name)
                self._fill(page, sheet, styles)
                if sheet.name == active:
                    page.activate()
            for name, address in self._names.values():
                book.define_name(name, f"={self.resolve(address, Site(''))}")
            book.close()

    def _fill(self, page: Any, sheet: Sheet, styles: Mapping[str, Any]) -> None:
        page.set_column(0, max(column for _, column in sheet.cells), 15)
        for column, width in sheet.widths.items():
            page.set_column(column, column, width)
        if any(sheet.frozen):
            page.freeze_panes(*sheet.frozen)
        site = Site(sheet.name)
        for (row, column), cell in sheet.cells.items():
            value, style = cell.value, styles[cell.style]
            if cell.formula:
                text = self.resolve(cell.formula, site) if "\0" in cell.formula else cell.formula
                if not isinstance(value, str):
                    value = "#N/A" if math.isnan(value) else self.categories.get(value, value)
                page.write_formula(row, column, f"={text}", style, value)
            elif isinstance(value, str):
                if cell.style == "prose":  # LibreOffice may leave a wrapped row too low
                    page.set_row(row, 15 * (1 + len(value) // sheet.widths.get(column, 15)))
                # Only this method never takes text for a formula or a link.
                page.write_string(row, column, printable(value)[:32_000], style)
            else:
                page.write_number(row, column, value, style)
