"""A file of patients: one row a person, one column an attribute."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from qalyflow.errors import Problems, quoted
from qalyflow.tables.bulk import BulkSheet, read_long_sheet
from qalyflow.tables.categories import INITIALS, YES_OR_NO, Spellings
from qalyflow.tables.cells import AGE_NAMES, MISSING_OR_NAME, SEX_COLUMNS, plain_name
from qalyflow.tables.lookup import synonyms
from qalyflow.tables.reading import Reading, ReadOptions
from qalyflow.tables.sheet import Sheet

_SEXES = ("male", "female", "diverse", "other", "unknown")
_LOGICAL = {"true": 1.0, "false": 0.0, "wahr": 1.0, "falsch": 0.0}
_WEIGHTS = re.compile(
    r"((sampl(e|ing)|survey|pop(ulation)?|case|person|design|freq|rel(ative)?)_?)?"
    r"([pf]?weights?|wts?|wgts?|counts?|shares?|freq|frequency|prop|proportion|fraction)"
    r"|((n|no|num|number|share|percent)_?(of_)?)?(people|persons|patients)"
    r"|n|num|number|pop|population|percent(age)?|pct|anzahl|anteil|häufigkeit|gewichtung"
    r"|w|ipt?w|cases"
)
_BODY_SIZES = re.compile(r"(height|bmi|bsa)(_.*)?")
ONE_EACH = "1"  # as `weight`: every row is one person
MOST_LISTED = 12
MOST_LEVELS = 128  # a column with more different values counts as continuous, or as an id


@dataclass(frozen=True)
class PeopleFile:
    size: int  # rows
    columns: dict[str, np.ndarray]
    labels: dict[str, dict[float, str]]  # for columns of categories: code to text
    unreadable: dict[str, list[str]]  # problems that count only if the model reads the column
    reading: Reading
    headers: dict[str, str]  # of each name; several names may read the column of ages
    spellings: dict[str, Spellings]
    weights: np.ndarray | None
    ids: dict[str, Any]  # Arrow arrays of text that nothing reads; `columns` has their row numbers

    @cached_property
    def distinct(self) -> dict[str, np.ndarray]:
        return {name: np.unique(column) for name, column in self.columns.items()}

    @cached_property
    def running_shares(self) -> np.ndarray:
        """The share of all people who stand in each row or an earlier one."""
        running = np.cumsum(np.ones(self.size) if self.weights is None else self.weights)
        return running / running[-1]

    def likely_weights(self, read: Collection[str]) -> list[str]:
        """The headers of unread columns that, by name or by summing to 1, may count people."""
        if any(_BODY_SIZES.fullmatch(plain_name(header)) for header in self.headers.values()):
            read = [*read, "weight", "wt"]  # beside a height, that is the body's
        return [
            self.headers[name]
            for name, values in self.columns.items()
            if name not in (*read, *self.labels, *self.ids) and values.min() >= 0 and np.ptp(values)
            if _WEIGHTS.fullmatch(plain_name(self.headers[name]))
            or (abs(values.sum() - 1) < 1e-3 and values.max() < 1)
        ]


def read_people(
    path: Path, wanted: Iterable[str], options: ReadOptions, weight: str | None = None
) -> PeopleFile:
    """Columns take the spelling of the `wanted` names that they match."""
    names = list(dict.fromkeys([*wanted, "age", "sex"]))
    expected = [*names, *(s for name in names for s in synonyms(name)), *filter(None, [weight])]
    sheet = read_long_sheet(path, expected, options)
    weights, weight_column = None, None
    if weight is not None and weight != ONE_EACH:
        weight_column = sheet.require(weight)
        sheet, weights = _read_weights(sheet, weight_column)
    columns, labels, unreadable, headers, spellings, ids = {}, {}, {}, {}, {}, {}
    for name, column in _name_columns(sheet, names).items():
        if column == weight_column and name not in names:
            continue
        header = headers[name] = sheet.headers[column]
        problems = Problems()
        with problems.gather():
            sheet.find(header if name in names else name)  # refuses a header that stands twice
            if all(str(cell).casefold() in _LOGICAL for cell in sheet.columns[column]):
                columns[name] = np.array(
                    [_LOGICAL[str(c).casefold()] for c in sheet.columns[column]]
                )
            elif plain_name(header) not in SEX_COLUMNS and sheet.holds_values(column):
                columns[name] = sheet.numbers(column)
            elif isinstance(sheet, BulkSheet) and name not in names and sheet.holds_ids(column):
                columns[name], ids[name] = (
                    np.arange(len(sheet.rows), dtype=float),
                    sheet.texts(column),
                )
            else:
                found = sheet.spellings(column)
                columns[name], labels[name] = _read_categories(sheet, column, found)
                spellings[name] = found
        if problems.found:
            unreadable[name] = problems.found
            sheet.note(f"column {header} left out, as not every cell of it can be read")
    if options.footer_rows is None:
        _refuse_unlabelled_total(
            sheet, columns if weights is None else {**columns, "the weights": weights}
        )
    return PeopleFile(
        len(sheet.rows),
        columns,
        labels,
        unreadable,
        sheet.reading,
        headers,
        spellings,
        weights,
        ids,
    )


def _name_columns(sheet: Sheet, wanted: list[str]) -> dict[str, int]:
    named: dict[str, int] = {}
    for name in wanted:
        column = sheet.find(name, *synonyms(name))
        others = [other for other, taken in named.items() if taken == column]
        if column is not None and (
            not others or all(plain_name(one) in AGE_NAMES for one in (name, *others))
        ):
            named[name] = column
    for column, header in enumerate(sheet.headers):
        if plain_name(header) and column not in named.values():
            named.setdefault(plain_name(header), column)
    return dict(sorted(named.items(), key=lambda item: item[1]))


def _read_weights(sheet: Sheet, column: int) -> tuple[Sheet, np.ndarray]:
    """The rows that stand for anyone, and their weights."""
    weights = sheet.numbers(column)
    for index in np.flatnonzero(weights < 0)[:1]:
        raise sheet.place(int(index), column).error(
            f"the weight {weights[index]:g} is negative", "write a count or a share of 0 or more"
        )
    with np.errstate(over="ignore"):
        total = weights.sum()
    if not 0 < total < np.inf:
        raise sheet.place(column=column).error(
            f"the weights sum to {total:g}", "write each row's count of people, or its share"
        )
    sheet.note(f"rows weighted by {sheet.headers[column]}, which sums to {total:,.10g}")
    kept = np.flatnonzero(weights)
    if len(kept) < len(weights):
        sheet.note(f"{len(weights) - len(kept):,} rows of weight 0 left out")
    return sheet.subset(kept.tolist()), weights[kept]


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
                    "leave it out with `footer_rows`, or fill in its empty cells",
                )


def _read_categories(
    sheet: Sheet, column: int, spellings: Spellings
) -> tuple[np.ndarray, dict[float, str]]:
    texts = sheet.labels(column)
    counts = Counter(texts)
    coding = sheet.options.coding.widened([spellings])
    codes = {text: coding.code(text) for text in sorted(counts)}
    answers = {text.casefold() for text in counts} - MISSING_OR_NAME
    if sheet.options.na is None and answers <= YES_OR_NO | INITIALS:
        for text in (text for text in counts if text.casefold() in MISSING_OR_NAME):
            raise sheet.place(texts.index(text), column).error(
                f"{quoted(text)} marks a missing value",
                "fill it in, or if it is a category, give `na: category`",
            )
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
