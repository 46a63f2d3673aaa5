"""A long and regular text file, split and converted by Arrow.

The ordinary reader still makes every judgement, on the file's two ends and on any odd cells.
A file with anything irregular in it is left to that reader altogether, which is only slower.
"""

from __future__ import annotations

import io
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, fields, replace
from functools import cached_property
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from qalyflow import limits
from qalyflow.errors import MOST_SHOWN, InputError
from qalyflow.tables.assembly import read_sheet
from qalyflow.tables.cells import Cell, tidy
from qalyflow.tables.decoding import decode, detect, read_bytes
from qalyflow.tables.footer import PERHAPS_SUMMARY
from qalyflow.tables.reading import ReadOptions
from qalyflow.tables.sheet import Sheet

WORTHWHILE_BYTES = 2**20
END_LINES = 400
MANY_LABELS = 10_000
FEW_ROWS = 100  # a label such as SD that stands more often is a category, and no summary


class Column(Sequence[Cell]):
    """Cells that become Python objects only when they are asked for."""

    def __init__(self, texts: Any) -> None:
        self.texts = texts

    @cached_property
    def cells(self) -> list[Cell]:
        coded = self.texts.dictionary_encode()
        distinct = np.array([tidy(text) for text in coded.dictionary.to_pylist()], dtype=object)
        return distinct[coded.indices.to_numpy()].tolist()

    def __len__(self) -> int:
        return len(self.texts)

    def __getitem__(self, at: Any) -> Any:
        part = self.texts[at]
        return [*map(tidy, part.to_pylist())] if isinstance(at, slice) else tidy(part.as_py())

    def __iter__(self) -> Iterator[Cell]:
        # Most tests of all cells end within the first few.
        return chain.from_iterable(
            self.cells[END_LINES:] if n else self[:END_LINES] for n in (0, 1)
        )

    def index(self, value: Any, *_: Any) -> int:
        return self.cells.index(value)


@dataclass
class BulkSheet(Sheet):
    def texts(self, column: int) -> Any:
        own: Any = self.columns[column]
        return own.texts

    def holds_ids(self, column: int) -> bool:
        sample = self.columns[column][: 2 * MANY_LABELS]
        return len(set(sample)) > MANY_LABELS and not self.holds_values(column)

    def subset(self, indices: Sequence[int]) -> Sheet:
        at = np.asarray(indices, dtype=np.int64)
        columns: Any = [Column(self.texts(j).take(at)) for j in range(len(self.columns))]
        return replace(self, columns=columns, rows=np.asarray(self.rows)[at].tolist())

    def _ordinary(self, indices: np.ndarray) -> Sheet:
        parts = {field.name: getattr(self, field.name) for field in fields(Sheet)}
        columns = [Column(self.texts(j).take(indices))[:] for j in range(len(self.columns))]
        parts |= {"columns": columns, "rows": [self.rows[i] for i in indices]}
        return Sheet(**parts)

    def numbers(self, column: int) -> np.ndarray:
        import pyarrow.compute as pc

        texts = pc.utf8_trim_whitespace(self.texts(column))
        marked = _where(pc.match_substring_regex(texts, "[.,]"))[:END_LINES]
        mark = self._ordinary(np.union1d(marked, [0]))._decimal_mark(column)
        pattern = rf"^-?[0-9]{{1,30}}([{mark}][0-9]+)?([eE][+-]?[0-9]{{1,2}})?$"
        odd = _where(pc.invert(pc.match_substring_regex(texts, pattern)))
        if len(odd):
            self._ordinary(odd[:MOST_SHOWN]).numbers(column)  # refuses what is no number at all
            return super().numbers(column)
        return (
            (pc.replace_substring(texts, ",", ".") if mark == "," else texts).cast("f8").to_numpy()
        )


def _where(flags: Any) -> np.ndarray:
    return np.flatnonzero(flags.to_numpy(zero_copy_only=False))


def read_long_sheet(path: Path, expected: Sequence[str], options: ReadOptions) -> Sheet:
    """As `read_sheet`, with the same result."""
    content, sheet = read_bytes(path, limits.TABLE_BYTES), None
    if len(content) > WORTHWHILE_BYTES:
        with suppress(InputError, ValueError):  # Arrow's are ValueErrors
            sheet = _read_regular(path, content, expected, options)
    if sheet is None:
        return read_sheet(path, expected, options, content)
    for name, wanted in options.where.items():
        sheet = sheet.where(name, wanted)
    return sheet


def _read_regular(
    path: Path, content: bytes, expected: Sequence[str], options: ReadOptions
) -> Sheet | None:
    import pyarrow as pa
    from pyarrow import csv

    encoding, is_sure = (
        (options.encoding, True) if options.encoding else detect(path, content, options.known_words)
    )
    if not is_sure or options.footer_rows is not None or options.range:
        return None
    text = decode(path, content, encoding)[0].rstrip("\n")
    *head, rest = text.split("\n", END_LINES)
    _, *tail = rest.rsplit("\n", END_LINES)
    ends = "\n".join([*head, *tail]).encode(encoding)
    probe = read_sheet(path, expected, replace(options, where={}, encoding=encoding), ends)
    first, last = probe.rows[0], probe.rows[-1]
    is_single = len(probe.separator) == 1 and probe.separator != " "
    if probe.reading.cautions or not is_single or probe.rows != [*range(first, last + 1)]:
        return None
    if first > END_LINES / 2 or last < 1.5 * END_LINES:
        return None
    text = text.rsplit("\n", 2 * END_LINES - last)[0]  # without its footnotes
    names = [str(j) for j in range(len(probe.headers))]
    table = csv.read_csv(
        io.BytesIO(text.encode()),
        csv.ReadOptions(skip_rows=first - 1, column_names=names, use_threads=False),
        csv.ParseOptions(delimiter=probe.separator, ignore_empty_lines=False),
        csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string())),
    )
    columns: Any = [Column(texts.combine_chunks()) for texts in table.columns]
    shown = END_LINES - first + 1
    if len(table) != text.count("\n") + 2 - first or probe.columns != [
        [*column[:shown], *column[END_LINES - last :]] for column in columns
    ]:
        return None
    parts = {field.name: getattr(probe, field.name) for field in fields(Sheet)}
    parts |= {"columns": columns, "unfiltered": columns, "options": options}
    parts["rows"] = [*range(first, first + len(table))]
    sheet = BulkSheet(**parts)
    return None if any(_is_irregular(sheet, j) for j in range(len(columns))) else sheet


def _is_irregular(sheet: BulkSheet, column: int) -> bool:
    """Whether it may hold a blank row, a total, a second header or a stray quotation mark."""
    import pyarrow.compute as pc

    texts = sheet.texts(column)
    if column == 0:
        blank = _where(pc.equal(texts, ""))
        for other in range(1, len(sheet.columns)):
            blank = blank[_where(pc.equal(sheet.texts(other).take(blank), ""))]
        if len(blank):
            return True
    # Digits make a code, such as P0012, or a number. What is left is seldom more than a few words.
    words = texts.filter(
        pc.invert(pc.match_substring_regex(texts, r"^[A-Za-z#_-]{0,2}[0-9][^\"]*$"))
    )
    for entry in words.value_counts().to_pylist():
        word = tidy(entry["values"])
        is_rare = entry["counts"] <= FEW_ROWS
        if '"' in word or (
            is_rare and (word == sheet.headers[column] or PERHAPS_SUMMARY.match(word))
        ):
            return True
    return False
