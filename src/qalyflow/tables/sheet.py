"""The one reader: a file becomes named columns whose every cell can be traced to its row."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from qalyflow.errors import MOST_SHOWN, InputError, Place, Problems, quoted, suggest
from qalyflow.tables import cells as cell
from qalyflow.tables.cells import Band, Cell, as_text, plain_name
from qalyflow.tables.grids import Grid, read_grid
from qalyflow.tables.header import SAMPLE_ROWS, Row, count_footer_rows, find_header

ROW_NAMES = ""  # the name of a first column that has no header


@dataclass(frozen=True)
class ReadOptions:
    """The study-file keys that settle what a file leaves open."""

    sheet: str | None = None
    encoding: str | None = None
    decimal: str | None = None
    sex_codes: Mapping[str, str] = field(default_factory=dict)
    where: Mapping[str, str] = field(default_factory=dict)


@dataclass
class Sheet:
    file: str
    headers: list[str]
    columns: list[list[Cell]]
    rows: list[int]
    header_row: int
    options: ReadOptions
    separator: str
    notes: list[str]

    def place(self, index: int | None = None, column: int | None = None) -> Place:
        row = self.header_row if index is None else self.rows[index]
        name = "" if column is None else f"column {quoted(self.headers[column] or column + 1)}"
        return Place(self.file, row, name, unit="row")

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)

    def find(self, *names: str) -> int | None:
        """The column with the first of these names that is there, whatever its case."""
        for name in names:
            found = [j for j, h in enumerate(self.headers) if plain_name(h) == plain_name(name)]
            exact = [j for j in found if self.headers[j] == name]  # lx and Lx may both be there
            if len(found) == 1 or len(exact) == 1:
                return (exact or found)[0]
            if found:
                raise self.place().error(
                    f"{len(found)} columns are named {quoted(name)}", "rename or remove all but one"
                )
        return None

    def require(self, name: str, *synonyms: str) -> int:
        column = self.find(name, *synonyms)
        if column is None:
            headers = [header for header in self.headers if header]
            raise self.place().error(
                f"there is no column {quoted(name)} among {quoted(', '.join(headers))}",
                f"give the table one header row that names each column; {suggest(name, headers)}",
            )
        return column

    def subset(self, indices: Sequence[int]) -> Sheet:
        columns = [[column[i] for i in indices] for column in self.columns]
        return replace(self, columns=columns, rows=[self.rows[i] for i in indices])

    def where(self, name: str, wanted: str) -> Sheet:
        column = self.require(name)
        labels = self.labels(column)
        if plain_name(name) in cell.SEX_COLUMNS:
            wanted = self.options.sex_codes.get(wanted) or cell.read_sex(wanted) or wanted
        code = cell.category_code(wanted)
        kept = [i for i, label in enumerate(labels) if cell.category_code(label) == code]
        if not kept:
            raise self.place(column=column).error(
                f"no row has {quoted(wanted)}", "use one of " + ", ".join(sorted(set(labels))[:40])
            )
        self.note(f"only the {len(kept):,} rows where {self.headers[column]} is {wanted}")
        return self.subset(kept)

    def numbers(self, column: int) -> np.ndarray:
        decimal = self._decimal_mark(column)
        values = {text: cell.read_number(text, decimal) for text in set(self.columns[column])}
        self._refuse(column, {text for text, value in values.items() if value is None}, "a number")
        return np.array([values[text] for text in self.columns[column]], dtype=float)

    def bands(self, column: int) -> list[Band]:
        decimal = self._decimal_mark(column)
        bands = {}
        for text in set(self.columns[column]):
            number = cell.read_number(text, decimal)
            if band := cell.read_band(text) if number is None else Band(number):
                bands[text] = band
        unread = set(self.columns[column]) - set(bands)
        self._refuse(column, unread, "a number, or a band such as 10-14 or 85+")
        return [bands[text] for text in self.columns[column]]

    def labels(self, column: int) -> list[str]:
        """Categories as text. In a column of sexes, every spelling becomes male or female."""
        texts = {text: as_text(text) for text in set(self.columns[column])}
        missing = {text for text, label in texts.items() if label.casefold() in cell.MISSING}
        self._refuse(column, missing, "a category")
        if plain_name(self.headers[column]) in cell.SEX_COLUMNS:
            texts = {text: self._sex(column, text) for text in texts}
        return [texts[text] for text in self.columns[column]]

    def holds_values(self, column: int) -> bool:
        """Whether a column is meant as numbers, though some cells may be wrong."""
        sample = self.columns[column][:10_000]
        values = sum(cell.is_number(text) or cell.read_band(text) is not None for text in sample)
        return 2 * values >= sum(text != "" for text in sample)

    def _sex(self, column: int, text: Cell) -> str:
        codes = {cell.category_code(code): sex for code, sex in self.options.sex_codes.items()}
        sex = codes.get(cell.category_code(as_text(text))) or cell.read_sex(text)
        if sex is None and cell.is_number(text):
            used = sorted({as_text(code) for code in self.columns[column]})
            raise self.place(self.columns[column].index(text), column).error(
                f"sex is coded as {' and '.join(used[:5])}, and the file does not say which is"
                " which",
                f"add `sex_codes` beside `file`, as in {{{used[0]}: male, {used[-1]}: female}}",
            )
        return sex or as_text(text)

    def _refuse(self, column: int, bad: set[Cell], wanted: str) -> None:
        problems = Problems()
        for index, text in enumerate(self.columns[column] if bad else []):
            if text in bad and len(problems.found) < MOST_SHOWN:
                problem = "the cell is empty" if text == "" else f"{quoted(text)} is not {wanted}"
                problems.add(self.place(index, column).error(problem, f"write {wanted} there"))
        problems.raise_any()

    def _decimal_mark(self, column: int) -> str:
        """From the study file, else the column's own cells, else the rest of the file."""
        if self.options.decimal:
            return self.options.decimal
        proofs, unclear = _marks_shown(self.columns[column])
        if len(proofs) == 2:
            first, second = sorted(proofs.values(), key=self.columns[column].index)
            raise self.place(self.columns[column].index(second), column).error(
                f"{quoted(second)} and {quoted(first)} use different decimal marks",
                "use one mark in the whole column",
            )
        if not proofs and unclear is not None:
            proofs = _marks_shown(text for other in self.columns for text in other)[0]
            # A point is the usual decimal mark, except where semicolons suggest otherwise.
            if len(proofs) != 1 and ("," in unclear or self.separator == ";"):
                raise self.place(self.columns[column].index(unclear), column).error(
                    f"{quoted(unclear)} is ambiguous: the mark may set off decimals or thousands",
                    'name the decimal mark, with `decimal: ","` or `decimal: "."` beside `file`',
                )
        if set(proofs) == {","}:
            self.note("decimal commas")
            return ","
        return "."


def _marks_shown(cells: Iterable[Cell]) -> tuple[dict[str, str], str | None]:
    """A cell that proves each decimal mark, and one that the two marks read differently."""
    proofs: dict[str, str] = {}
    unclear = None
    for text in dict.fromkeys(cells):
        if isinstance(text, str) and ("." in text or "," in text):
            point, comma = cell.read_number(text, "."), cell.read_number(text, ",")
            if (point is None) != (comma is None):
                proofs.setdefault("." if comma is None else ",", text)
            elif point != comma and (unclear is None or ("," in text and "," not in unclear)):
                unclear = text
    return proofs, unclear


def read_sheet(path: Path, expected: Sequence[str], options: ReadOptions) -> Sheet:
    """Reads a table. The `expected` column names help to tell its header from its title."""
    names = {plain_name(name) for name in (*expected, *options.where)}
    grid = read_grid(path, names, options.sheet, options.encoding)
    header_row, headers, body = _cut_out_table(path, grid, names)
    if _has_unheaded_row_names(grid, headers, body):
        headers.insert(0, ROW_NAMES)
    if plain_name(expected[0]) not in map(plain_name, headers) and any(
        len(row) > len(headers) for _, row in body
    ):
        raise Place(str(path), header_row, unit="row").error(
            f"no row names a column {quoted(expected[0])}; the header may be "
            "spread over several rows",
            "give the table one header row that names each column",
        )
    _refuse_overlong_rows(path, grid, len(headers), body)
    columns = [[row[j] if j < len(row) else "" for _, row in body] for j in range(len(headers))]
    used = [j for j, column in enumerate(columns) if headers[j] or any(c != "" for c in column)]
    sheet = Sheet(
        str(path),
        [headers[j] for j in used],
        [columns[j] for j in used],
        [number for number, _ in body],
        header_row,
        options,
        grid.separator,
        grid.notes,
    )
    if sheet.headers[0] == ROW_NAMES:
        sheet.note("the first column holds row names")
    for name, wanted in options.where.items():
        sheet = sheet.where(name, wanted)
    return sheet


def _cut_out_table(path: Path, grid: Grid, names: set[str]) -> tuple[int, list[str], list[Row]]:
    rows, start = grid.rows, 0
    if not grid.header_is_first:
        header = find_header(rows[:SAMPLE_ROWS], names, aligned=grid.separator.startswith(" "))
        if header is None:
            raise Place(str(path), 1, unit="row").error(
                "there is no header row" if rows else "the file is empty",
                "start the table with a row that names its columns",
            )
        start = header.index
    header_row, headers = rows[start]
    body = rows[start + 1 :]
    if not grid.header_is_first:
        body = [row for row in body if row[1] != headers]  # stacked blocks may repeat the header
        footer = count_footer_rows(body, len(headers))
        grid.notes.append(f"header in row {header_row}")
        if footer:
            first, cells = body[-footer]
            text = quoted(" ".join(map(as_text, cells)))
            grid.notes.append(f"footer left out from row {first}: {text}")
            body = body[:-footer]
    if not body:
        raise Place(str(path), header_row, unit="row").error(
            "there are no rows below the header", "add the data"
        )
    return header_row, [as_text(name) for name in headers], body


def _has_unheaded_row_names(grid: Grid, headers: list[str], body: list[Row]) -> bool:
    """R's write.table and print leave out the header cell above the row names."""
    if any(len(cells) != len(headers) + 1 for _, cells in body):
        return False
    firsts = [as_text(cells[0]) for _, cells in body]
    counted = firsts == [str(i + 1) for i in range(len(body))]
    named = set(firsts) <= set(headers)
    return grid.first_cells_quoted or (grid.separator.startswith(" ") and (counted or named))


def _refuse_overlong_rows(path: Path, grid: Grid, width: int, body: list[Row]) -> None:
    aligned = grid.separator.startswith(" ")  # there, a missing cell shifts its neighbours
    wrong = [row for row in body if len(row[1]) > width or (aligned and len(row[1]) < width)]
    errors = [
        Place(str(path), number, f"column {min(len(cells), width) + 1}", unit="row").error(
            f"the row has {len(cells)} cells and the header has {width}",
            "give each column a header and a value, and quote any cell that holds the separator",
        )
        for number, cells in wrong[:5]
    ]
    if errors:
        raise InputError(*(error.problems[0] for error in errors))
