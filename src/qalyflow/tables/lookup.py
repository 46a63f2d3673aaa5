"""Look-up tables: a value by one numeric key and any number of categories."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from qalyflow.errors import Place, Problems
from qalyflow.tables.ages import are_worded_ages, read_age
from qalyflow.tables.assembly import read_sheet
from qalyflow.tables.categories import ANY_CASE, Coding, listed_apart
from qalyflow.tables.cells import AGE_COLUMNS, AGE_NAMES, SEX_COLUMNS, Band, plain_name
from qalyflow.tables.header import sex_in_name
from qalyflow.tables.reading import Reading, ReadOptions
from qalyflow.tables.sheet import Sheet

# Sums of cycle lengths fall a hair short of a birthday; this keeps them from costing a cycle.
ROUNDING = 1e-9
MOST_CATEGORIES = 4


@dataclass(frozen=True)
class Entry:
    key: Band
    categories: tuple[str, ...]
    value: float
    place: Place


@dataclass(frozen=True)
class Series:
    """The rows of one combination of categories. A step table is read below `end`."""

    categories: tuple[str, ...]
    keys: np.ndarray
    values: np.ndarray
    end: float
    coding: Coding = ANY_CASE
    stated_expectancy: np.ndarray | None = None  # of a life table, as its file gives it

    @property
    def codes(self) -> list[float]:
        return [self.coding.code(label) for label in self.categories]


@dataclass(frozen=True)
class Lookup:
    name: str
    key_names: tuple[str, ...]
    value_name: str
    series: tuple[Series, ...]
    between: str = "step"
    outside: str = "error"
    has_numeric_key: bool = True
    has_bands: bool = False
    is_life_table: bool = False
    readings: tuple[Reading, ...] = ()

    def row_values(self) -> np.ndarray:
        return np.concatenate([one.values for one in self.series])

    def accepts(self, arguments: int) -> bool:
        one_sex = self.is_life_table and len(self.series) == 1
        return arguments == len(self.key_names) or (one_sex and arguments == 1)

    def __call__(self, *arguments: ArrayLike) -> np.ndarray:
        """The values, with NaN where the table has none: only a caller knows if that matters."""
        key, *codes = arguments if self.has_numeric_key else (0.0, *arguments)
        result = np.array(np.nan)
        for series in self.series:
            chosen = np.array(True)
            for code, own in zip(codes, series.codes, strict=False):
                chosen = chosen & (np.asarray(code) == own)
            result = np.where(chosen, self._read(series, np.asarray(key, dtype=float)), result)
        return result

    def _read(self, series: Series, key: np.ndarray) -> np.ndarray:
        if self.between == "step":
            row = np.searchsorted(series.keys, key + ROUNDING, side="right") - 1
            value = series.values[np.maximum(row, 0)]
        elif self.between == "linear":
            value = np.interp(key, series.keys, series.values)
        else:
            value = np.exp(np.interp(key, series.keys, np.log(series.values)))
        low, high = self.reach(series)
        return np.where((key + ROUNDING >= low) & (key + ROUNDING < high), value, np.nan)

    def reach(self, series: Series) -> tuple[float, float]:
        if self.outside == "nearest":
            return -math.inf, math.inf
        return series.keys[0], series.end + (0 if self.between == "step" else 2 * ROUNDING)

    def describe_gap(self, key: float, labels: Sequence[str]) -> tuple[str, str]:
        """The problem and the fix, for a key and categories at which there is no value."""
        codes = [self.series[0].coding.code(label) for label in labels]
        for series in self.series:
            if series.codes[: len(codes)] == codes:
                upper = "up to" if self.between == "step" else "to"
                return (
                    (
                        f"table '{self.name}' is read at {self.key_names[0]} = {key:.10g}, but its"
                        f" rows reach from {series.keys[0]:g} {upper} {series.end:g}"
                    ),
                    "add rows, or give the table `outside: nearest`",
                )
        known = "; ".join(", ".join(series.categories) for series in self.series[:12])
        doubts = [f"; {text.rstrip('.')}" for one in self.readings for text in one.cautions]
        return (
            f"table '{self.name}' has no rows for {', '.join(labels)}, only for {known}",
            "add those rows, or spell the category as the table does"
            + "".join(text for text in doubts if "left out" in text),
        )


def band_end(keys: Sequence[Band], places: Sequence[Place]) -> float:
    """Where the last of these sorted keys ends. Refuses gaps and overlaps between bands."""
    problems = Problems()
    last_is_inside = True  # 10-14, 15-19 rather than 10-15, 15-20
    for key, following, place in zip(keys, keys[1:], places[1:], strict=False):
        if key.last is None:
            continue
        gap = following.start - key.last
        last_is_inside = gap > 0
        if not 0 <= gap <= 1 + ROUNDING:
            fault = "there is a gap between" if gap > 0 else "there is an overlap of"
            problems.add(
                place.error(
                    f"{fault} the band {key.start:g}-{key.last:g} and the one from "
                    f"{following.start:g}",
                    "let each band start where the one before it ends",
                )
            )
    problems.raise_any()
    if keys[-1].last is not None:
        return keys[-1].last + last_is_inside
    return 2 * keys[-1].start - keys[-2].start if len(keys) > 1 else math.inf


def group_entries(entries: Sequence[Entry], coding: Coding = ANY_CASE) -> list[list[Entry]]:
    """Entries by category, each group sorted by key. Refuses a key that stands twice."""
    groups: dict[tuple[float, ...], dict[float, Entry]] = defaultdict(dict)
    problems = Problems()
    for entry in entries:
        group = groups[tuple(map(coding.code, entry.categories))]
        first = group.setdefault(entry.key.start, entry)
        if first is not entry and len(problems.found) < 5:
            key = ", ".join([f"{entry.key.start:g}", *entry.categories])
            problems.add(
                entry.place.error(
                    f"the key {key} is a duplicate of {first.place.unit} {first.place.line}",
                    "remove one, add the column that tells them apart to `keys`, "
                    "or pick rows with `where`",
                )
            )
    problems.raise_any()
    ordered = [[group[key] for key in sorted(group)] for group in groups.values()]
    return sorted(ordered, key=lambda group: [label.casefold() for label in group[0].categories])


def build_series(
    entries: Sequence[Entry], between: str, coding: Coding = ANY_CASE
) -> tuple[Series, ...]:
    series = []
    for group in group_entries(entries, coding):
        end = band_end([entry.key for entry in group], [entry.place for entry in group])
        if between != "step" and group[-1].key.last is None:
            end = group[-1].key.start
        for entry in group:
            if between == "log_linear" and entry.value <= 0:
                raise entry.place.error(
                    f"{entry.value:g} has no logarithm", "use `between: linear`, or values above 0"
                )
        keys = np.array([entry.key.start for entry in group])
        values = np.array([entry.value for entry in group])
        series.append(Series(group[0].categories, keys, values, end, coding))
    return tuple(series)


def synonyms(name: str) -> tuple[str, ...]:
    return next((group for group in (AGE_COLUMNS, SEX_COLUMNS) if plain_name(name) in group), ())


def columns_by_sex(sheet: Sheet, value: str | None) -> dict[str, int]:
    """In a table with a column for each sex, those of `value`; with None, those of sex alone."""
    wanted = set(plain_name(value or "").split("_")) - {""}
    found: dict[str, list[int]] = defaultdict(list)
    for column, header in enumerate(sheet.headers):
        words = set(plain_name(header).split("_"))
        sex = sex_in_name(plain_name(header))
        if sex and (wanted <= words if wanted else len(words) == 1):
            found[sex].append(column)
    if not found or any(len(columns) > 1 for columns in found.values()):
        return {}
    sheet.note("a column for each sex: " + ", ".join(sheet.headers[c[0]] for c in found.values()))
    return {sex: columns[0] for sex, columns in found.items()}


def _is_meant_as_number(sheet: Sheet, column: int) -> bool:
    """A band that cannot be read, such as (60,65], must be refused rather than be a category."""
    return sheet.holds_values(column) or str(sheet.columns[column][0]).startswith(tuple("[(<>≤≥"))


def read_lookup(
    name: str,
    path: Path,
    keys: Sequence[str],
    value: str,
    between: str,
    outside: str,
    options: ReadOptions,
) -> Lookup:
    sheet = read_sheet(path, [value, *keys, *(s for key in keys for s in synonyms(key))], options)
    by_age = plain_name(keys[0]) in AGE_NAMES
    if by_age and not sheet.headers[0] and sheet.find(*AGE_COLUMNS) is None:
        sheet.headers[0] = keys[0] if are_worded_ages(sheet.columns[0]) else ""
    sex_key = next((key for key in keys if plain_name(key) in SEX_COLUMNS), None)
    by_sex = {}
    if sex_key and sheet.find(sex_key, *SEX_COLUMNS) is None:
        by_sex = columns_by_sex(sheet, value) or columns_by_sex(sheet, None)
    key_columns = {
        key: sheet.require(key, *synonyms(key)) for key in keys if not (by_sex and key == sex_key)
    }
    value_columns = by_sex or {"": sheet.require(value)}
    first = key_columns.get(keys[0])
    numeric = first is not None and keys[0] != sex_key and _is_meant_as_number(sheet, first)
    if by_age and first is not None:
        ages = sheet.columns[first]
        numeric = numeric or 2 * sum(read_age(age) is not None for age in ages) > len(ages)
        if all(map(read_age, ages)):
            sheet = sheet.without_summary_ages(first, list(key_columns.values())[1:])
    category_keys = keys[1:] if numeric else keys
    sheet.refuse_mixed_rows(list(key_columns.values()))

    problems = Problems()
    bands = [Band(0.0)] * len(sheet.rows)
    labels, values = {}, {}
    for key, column in key_columns.items():
        with problems.gather():
            if key in category_keys:
                labels[key] = sheet.labels(column)
            else:
                bands = sheet.bands(column)
    for sex, column in value_columns.items():
        with problems.gather():
            values[sex] = sheet.numbers(column)
    problems.raise_any()
    entries = [
        Entry(
            band,
            tuple(labels[key][i] if key in labels else sex for key in category_keys),
            values[sex][i],
            sheet.place(i, first),
        )
        for sex in values
        for i, band in enumerate(bands)
    ]
    between = between if numeric else "step"
    apart = listed_apart((entry.key.start, entry.categories) for entry in entries)
    sheet.reading.spellings += [
        replace(sheet.spellings(key_columns[key]), listed_apart=apart) for key in labels
    ]
    return Lookup(
        name,
        tuple(keys),
        value,
        build_series(entries, between, options.coding.widened(sheet.reading.spellings)),
        between,
        outside,
        has_numeric_key=numeric,
        has_bands=any(band.last not in (None, band.start) for band in bands),
        readings=(sheet.reading,),
    )
