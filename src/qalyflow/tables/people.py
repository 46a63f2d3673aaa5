"""A file of patients: one row a person, one column an attribute."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from qalyflow.errors import Problems, quoted
from qalyflow.tables.cells import SEX_COLUMNS, category_code, plain_name
from qalyflow.tables.lookup import synonyms
from qalyflow.tables.sheet import ReadOptions, Sheet, read_sheet

_SEXES = ("male", "female", "diverse", "other", "unknown")
_LOGICAL = {"true": 1.0, "false": 0.0, "wahr": 1.0, "falsch": 0.0}
MOST_LISTED = 12


@dataclass(frozen=True)
class PeopleFile:
    size: int
    columns: dict[str, np.ndarray]
    labels: dict[str, dict[float, str]]  # for columns of categories: code to text
    unreadable: dict[str, list[str]]  # problems that count only if the model reads the column
    readings: dict[str, list[str]]

    @cached_property
    def distinct(self) -> dict[str, np.ndarray]:
        return {name: np.unique(column) for name, column in self.columns.items()}


def read_people(path: Path, wanted: Iterable[str], options: ReadOptions) -> PeopleFile:
    """Columns take the spelling of the `wanted` names that they match."""
    names = list(dict.fromkeys([*wanted, "age", "sex"]))
    sheet = read_sheet(path, [*names, *(s for name in names for s in synonyms(name))], options)
    named: dict[int, str] = {}
    for name in names:
        if (column := sheet.find(name, *synonyms(name))) is not None:
            named.setdefault(column, name)
    columns, labels, unreadable = {}, {}, {}
    for column, header in enumerate(sheet.headers):
        if not plain_name(header):
            continue
        name = named.get(column, plain_name(header))
        problems = Problems()
        with problems.gather():
            sheet.find(header)  # refuses a header that stands twice
            if all(str(cell).casefold() in _LOGICAL for cell in sheet.columns[column]):
                columns[name] = np.array(
                    [_LOGICAL[str(c).casefold()] for c in sheet.columns[column]]
                )
            elif plain_name(header) not in SEX_COLUMNS and sheet.holds_values(column):
                columns[name] = sheet.numbers(column)
            else:
                columns[name], labels[name] = _read_categories(sheet, column)
        if problems.found:
            unreadable[name] = problems.found
            sheet.note(f"column {header} left out, as not every cell of it can be read")
    _refuse_unlabelled_total(sheet, columns)
    return PeopleFile(len(sheet.rows), columns, labels, unreadable, {path.name: sheet.notes})


def _refuse_unlabelled_total(sheet: Sheet, columns: dict[str, np.ndarray]) -> None:
    if len(sheet.rows) > 2 and any(cells[-1] == "" != cells[-2] for cells in sheet.columns):
        for name, values in columns.items():
            others = values[:-1]
            if (
                np.ptp(others)
                and np.isclose(values[-1], [others.sum(), others.mean()], rtol=1e-6).any()
            ):
                raise sheet.place(len(sheet.rows) - 1).error(
                    f"the last row looks like the sum or mean of {name}, not like a person",
                    "remove it, or fill in its empty cells",
                )


def _read_categories(sheet: Sheet, column: int) -> tuple[np.ndarray, dict[float, str]]:
    texts = sheet.labels(column)
    counts = Counter(texts)
    codes = {text: category_code(text) for text in sorted(counts)}
    if plain_name(sheet.headers[column]) in SEX_COLUMNS:
        # A misspelt "female" would silently fail every test for it.
        for text in (text for text in counts if text.casefold() not in _SEXES):
            raise sheet.place(texts.index(text), column).error(
                f"{quoted(text)} is no known sex",
                f"use {', '.join(_SEXES)}, or translate it with `sex_codes`",
            )
    if len(counts) <= MOST_LISTED:
        sheet.note(
            f"{sheet.headers[column]} is " + ", ".join(f"{t} ({counts[t]:,})" for t in codes)
        )
    return np.array([codes[text] for text in texts]), {code: text for text, code in codes.items()}
