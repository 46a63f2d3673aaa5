"""Any supported file as rows of cells, before any meaning is given to them."""

from __future__ import annotations

import csv
import io
import math
import re
import warnings
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path
from typing import Any

from qalyflow import limits
from qalyflow.errors import InputError, Place, suggest
from qalyflow.storage import open_table
from qalyflow.tables.cells import Cell, tidy
from qalyflow.tables.decoding import check_size, decode, read_bytes
from qalyflow.tables.header import SAMPLE_ROWS, Row, find_header

_SEPARATORS = {
    ";": "semicolons",
    "\t": "tabs",
    ",": "commas",
    "|": "bars",
    "  ": "runs of spaces",
    " ": "spaces",
}


@dataclass
class Grid:
    """Rows with their numbers in the file, and a note for each thing that was detected."""

    rows: list[Row]
    notes: list[str] = field(default_factory=list)
    separator: str = ""
    header_is_first: bool = False
    first_cells_quoted: bool = False


def read_grid(path: Path, expected: set[str], sheet: str | None, encoding: str | None) -> Grid:
    """Reads by content, since a name's ending often misleads."""
    content = read_bytes(path, limits.TABLE_BYTES)
    try:
        if content.startswith(b"PK\x03\x04"):
            return _read_workbook(path, content, expected, sheet)
        if content.startswith(b"PAR1"):
            with open_table(path) as file:
                return _from_frame(file.read().to_pandas(), "Parquet")
        if path.suffix.lower() == ".rds":
            return _read_rds(path)
    except InputError:
        raise
    except Exception as error:  # each library has its own ways to fail on a damaged file
        raise Place(str(path)).error(
            f"the file is damaged or of an unsupported kind ({error})",
            "save it again as xlsx or CSV",
        ) from None
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise Place(str(path)).error(
            "this is an old or a password-protected Excel file", "save it as plain xlsx"
        )
    return _read_text(path, *decode(path, content, encoding), expected)


def _read_text(path: Path, text: str, encoding: str, expected: set[str]) -> Grid:
    declared = re.match(r'"?sep=([;,|\t])"?\n', text, re.IGNORECASE)
    if declared:
        text = text[declared.end() - 1 :]
    best, best_score = "", (0, 0.0)
    for separator in [declared[1]] if declared else _SEPARATORS:
        try:
            sample = list(islice(_split(path, text, separator), SAMPLE_ROWS))
        except InputError:
            sample = list(islice(_split(path, text.replace('"', ""), separator), SAMPLE_ROWS))
        header = find_header(sample, expected, aligned=separator.startswith(" "))
        if header is None or len(sample[header.index][1]) < 2:
            continue
        body = sample[header.index + 1 :]
        filled = sum(len(cells) > 1 for _, cells in body) / len(body) if body else 1.0
        score = (header.matches, round(filled, 1))
        if filled >= 0.3 and score > best_score:
            best, best_score = separator, score
    layout = f"columns separated by {_SEPARATORS[best]}" if best else "one column"
    quoted = len(re.findall(r'^"', text, re.MULTILINE)) >= text.strip().count("\n")
    rows = list(_split(path, text, best))
    return Grid(rows, [f"text in {encoding}", layout], best, first_cells_quoted=quoted)


def _split(path: Path, text: str, separator: str) -> Iterator[Row]:
    lines = (line.rstrip("\n") + "\n" for line in io.StringIO(text))
    if separator.startswith(" "):
        gap = re.compile(r" {2,}|\t" if separator == "  " else r'[ \t]+(?=(?:[^"]*"[^"]*")*[^"]*$)')
        lines = (gap.sub("\t", line.strip()) for line in lines)
        separator = "\t"
    reader = csv.reader(lines, delimiter=separator or "\x1f", skipinitialspace=True)
    number = 1
    try:
        for cells in reader:
            if reader.line_num - number > 1 and any(cell.count(separator) > 1 for cell in cells):
                raise csv.Error("a quotation mark swallows the rows below it")
            if row := _trimmed([tidy(cell) for cell in cells]):
                yield number, row
            number = reader.line_num + 1
    except csv.Error as error:
        raise Place(str(path), number, unit="row").error(
            f"the row cannot be split into cells ({error})", "close or remove the quotation mark"
        ) from None


def _trimmed(cells: list[Cell]) -> list[Cell]:
    while cells and cells[-1] == "":
        cells.pop()
    return cells


def _as_cell(value: Any) -> Cell:
    if value is None:
        return ""
    if isinstance(value, bool):
        return float(value)
    if isinstance(value, int | float):
        return "" if math.isnan(value) else float(value)
    return tidy(str(value))


def _read_workbook(path: Path, content: bytes, expected: set[str], name: str | None) -> Grid:
    import openpyxl

    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        check_size(path, sum(item.file_size for item in archive.infolist()), limits.TABLE_BYTES)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
        sheets = {}
        for sheet in book.worksheets:
            wanted = name is not None and tidy(sheet.title).casefold() == tidy(name).casefold()
            if wanted or (name is None and sheet.sheet_state == "visible"):
                sheet.reset_dimensions()  # some programs store a wrong size
                rows = enumerate(sheet.iter_rows(values_only=True), start=1)
                cells = ((number, _trimmed([_as_cell(v) for v in row])) for number, row in rows)
                sheets[sheet.title] = [row for row in cells if row[1]]
    if name is not None and not sheets:
        raise Place(str(path)).error(f"there is no sheet '{name}'", suggest(name, book.sheetnames))
    headers = {title: find_header(rows[:SAMPLE_ROWS], expected) for title, rows in sheets.items()}
    matches = {title: header.matches for title, header in headers.items() if header}
    fitting = [title for title, count in matches.items() if count == max(matches.values())]
    if len(fitting) > 1:
        raise Place(str(path)).error(
            f"the sheets {', '.join(fitting)} could each be the table",
            f"name one, as in `sheet: {fitting[0]}`",
        )
    return Grid(sheets[fitting[0]], [f"Excel, sheet {fitting[0]}"]) if fitting else Grid([])


def _read_rds(path: Path) -> Grid:
    import pandas as pd
    import rdata

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        stored = rdata.read_rds(path)
    if getattr(stored, "ndim", 0) == 2 and hasattr(stored, "to_pandas"):
        stored = stored.to_pandas()  # a matrix with names
    if not isinstance(stored, pd.DataFrame):
        raise Place(str(path)).error(
            "the R object is neither a data frame nor a matrix with column names",
            "save one with saveRDS(as.data.frame(x), file)",
        )
    return _from_frame(stored, "R data")


def _from_frame(frame: Any, kind: str) -> Grid:
    names = [tidy(str(name)) for name in frame.columns]
    columns = [frame.iloc[:, j] for j in range(len(names))]
    for level, name in enumerate(frame.index.names):
        labels = frame.index.get_level_values(level).to_series()
        named = name is not None and not str(name).startswith("dim_")
        if named or not labels.astype(str).str.isdigit().all():
            names.insert(0, str(name) if named else "")
            columns.insert(0, labels)
    cells = [
        [_as_cell(value) for value in column.astype(object).where(column.notna(), None)]
        for column in columns
    ]
    rows: list[Row] = [(0, list(names))]
    rows += enumerate(map(list, zip(*cells, strict=True)), start=1)
    return Grid(rows, [kind], header_is_first=True)
