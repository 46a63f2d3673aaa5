"""Cells as a spreadsheet addresses them: the letters of columns, and ranges such as A7:F108."""

from __future__ import annotations

import re
from dataclasses import dataclass

from qalyflow.tables.cells import Row, trimmed

_RANGE = re.compile(r"([A-Z]{1,3})([1-9][0-9]{0,8})?:([A-Z]{1,3})([1-9][0-9]{0,8})?")
_LAST_ROW = 10**9


def letter_of(index: int) -> str:
    return (letter_of(index // 26 - 1) if index >= 26 else "") + chr(ord("A") + index % 26)


def index_of(letters: str) -> int:
    return sum((ord(c) - ord("A") + 1) * 26**i for i, c in enumerate(reversed(letters))) - 1


@dataclass(frozen=True)
class CellRange:
    rows: range  # by their numbers
    columns: range  # from 0

    @classmethod
    def parse(cls, text: str) -> CellRange:
        if match := _RANGE.fullmatch(re.sub(r"[$ ]", "", text).upper()):
            rows = range(int(match[2] or 1), int(match[4] or _LAST_ROW) + 1)
            columns = range(index_of(match[1]), index_of(match[3]) + 1)
            if rows and columns:
                return cls(rows, columns)
        raise ValueError("a range runs from its top left cell to its bottom right, as in A7:F108")

    def crop(self, rows: list[Row], keep_first: bool = False) -> list[Row]:
        return [
            (number, inside)
            for index, (number, cells) in enumerate(rows)
            if number in self.rows or (keep_first and index == 0)
            if (inside := trimmed(cells[self.columns.start : self.columns.stop]))
        ]
