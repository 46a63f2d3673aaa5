"""Any supported file as rows of cells, before any meaning is given to them."""

from __future__ import annotations

import csv
import io
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path

from qalyflow import limits
from qalyflow.errors import InputError, Place
from qalyflow.tables.cells import Row, is_number, tidy, trimmed
from qalyflow.tables.decoding import decode, detect, read_bytes
from qalyflow.tables.frames import read_frame
from qalyflow.tables.header import SAMPLE_ROWS, find_header
from qalyflow.tables.reading import Reading, ReadOptions
from qalyflow.tables.spreadsheets import is_other_workbook, read_other_workbook
from qalyflow.tables.workbook import read_workbook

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
    """The rows that are not blank, and what the kind of file says about them."""

    rows: list[Row]
    separator: str = ""
    header_is_first: bool = False
    first_cells_quoted: bool = False
    hidden: set[int] = field(default_factory=set)
    guessed_page: str = ""  # the code page, if nothing bears it out

    @property
    def is_aligned(self) -> bool:
        return self.separator.startswith(" ")


def read_grid(
    expected: set[str], options: ReadOptions, reading: Reading, content: bytes | None = None
) -> Grid:
    """Reads by content, since a name's ending often misleads."""
    path = reading.path
    content = read_bytes(path, limits.TABLE_BYTES) if content is None else content
    try:
        if is_other_workbook(content):
            rows, hidden = read_other_workbook(content, expected, options, reading)
            return Grid(rows, hidden=hidden)
        if content.startswith(b"PK\x03\x04"):
            rows, hidden = read_workbook(content, expected, options, reading)
            return Grid(rows, hidden=hidden)
        if frame := read_frame(path, content, options.sheet, options.encoding):
            reading.note(frame[0])
            return Grid(frame[1], header_is_first=True)
    except InputError:
        raise
    except Exception as error:  # each library has its own ways to fail on a damaged file
        raise Place(str(path)).error(
            f"the file is damaged, locked with a password or of an unsupported kind ({error})",
            "save it again as xlsx or CSV",
        ) from None
    encoding, is_sure = options.encoding or "", True
    if not encoding:
        encoding, is_sure = detect(path, content, options.known_words)
    reading.note(f"text in {encoding}")
    grid = _read_text(decode(path, content, encoding)[0], expected, reading)
    grid.guessed_page = "" if is_sure else encoding
    return grid


def _read_text(text: str, expected: set[str], reading: Reading) -> Grid:
    path = reading.path
    text = _with_packed_keys_split(text)
    declared = re.match(r'"?sep=([;,|\t])"?\n', text, re.IGNORECASE)
    if declared:
        text = text[declared.end() - 1 :]
    best, best_score = _separator_of_numbers(path, text), (0, False, 0.0)
    for separator in [declared[1]] if declared else [best] if best else _SEPARATORS:
        try:
            sample = list(islice(_split(path, text, separator), SAMPLE_ROWS))
        except InputError:
            sample = list(islice(_split(path, text.replace('"', ""), separator), SAMPLE_ROWS))
        header = find_header(sample, expected, aligned=separator.startswith(" "))
        if header is None or len(sample[header.index][1]) < 2:
            continue
        if separator != ";" and str(sample[header.index][1][-1]).endswith(";;"):
            continue  # a title with commas, padded to the width of a table with semicolons
        body = sample[header.index + 1 :]
        filled = sum(len(cells) > 1 for _, cells in body) / len(body) if body else 1.0
        # Spaces split footnotes too, so they would outdo a separator that names as many columns.
        score = (
            header.matches,
            header.matches > 0 and not separator.startswith(" "),
            round(filled, 1),
        )
        if filled >= 0.3 and score > best_score:
            best, best_score = separator, score
    reading.note(f"columns separated by {_SEPARATORS[best]}" if best else "one column")
    quoted = len(re.findall(r'^"', text, re.MULTILINE)) >= text.strip().count("\n")
    rows = list(_split(path, text, best))
    return Grid(rows, best, first_cells_quoted=quoted)


def _separator_of_numbers(path: Path, text: str) -> str:
    """Of a file of numbers alone, which has no header to show it."""
    lines = [line for line in islice(io.StringIO(text), SAMPLE_ROWS) if line.strip()]
    if any('"' in line for line in lines) or all(is_number(tidy(line)) for line in lines):
        return ""
    for separator in _SEPARATORS:
        rows = _split(path, "".join(lines), separator)
        if all(len(cells) > 1 and all(map(is_number, cells)) for _, cells in rows):
            return separator
    return ""


def _with_packed_keys_split(text: str) -> str:
    """SDMX's TSV packs its keys into the first column, under a header such as sex,geo\\time."""
    header = re.match(r"(\w+(?:,\w+)+)\\\w+(?=\t)", text)
    return (header[1] + text[header.end() :]).replace(",", "\t") if header else text


def _split(path: Path, text: str, separator: str) -> Iterator[Row]:
    lines = (line.rstrip("\n") + "\n" for line in io.StringIO(text))
    if separator.startswith(" "):
        lines = (_with_tabs(line.strip(), separator) for line in lines)
        separator = "\t"
    reader = csv.reader(lines, delimiter=separator or "\x1f", skipinitialspace=True)
    number = 1
    try:
        for cells in reader:
            if reader.line_num - number > 1 and any(cell.count(separator) > 1 for cell in cells):
                raise csv.Error("a quotation mark swallows the rows below it")
            if reader.line_num > number and _joins_records(cells, separator):
                raise csv.Error("a quotation mark swallows the row below it")
            if row := trimmed([tidy(cell) for cell in cells]):
                yield number, row
            number = reader.line_num + 1
    except csv.Error as error:
        raise Place(str(path), number, unit="row").error(
            f"the row cannot be split into cells ({error})", "close or remove the quotation mark"
        ) from None


def _with_tabs(line: str, separator: str) -> str:
    if separator == "  ":
        return re.sub(r" {2,}|\t", "\t", line)
    pieces = line.split('"')  # counted from the end, every other one is outside quotation marks
    pieces[::-2] = [re.sub(r"[ \t]+", "\t", piece) for piece in pieces[::-2]]
    return '"'.join(pieces)


def _joins_records(cells: Sequence[str], separator: str) -> bool:
    """Whether a cell runs on into a second line that ends a row of its own, as ditto marks do."""
    return bool(separator) and any(
        "\n" in cell.strip(" ") and cell.count(separator) >= max(len(cells) - 1, 1)
        for cell in cells
    )
