"""Finds the year, the ages and each measure of a life table, whether it is wide or long."""

from __future__ import annotations

import math
import re
from collections import defaultdict
from dataclasses import dataclass, replace

from qalyflow.errors import InputError, quoted
from qalyflow.tables.ages import are_worded_ages, read_age
from qalyflow.tables.cells import AGE_COLUMNS, SEX_COLUMNS, Cell, as_text, plain_name, read_sex
from qalyflow.tables.header import sex_in_name
from qalyflow.tables.measures import OTHER_AGE_COLUMNS, measure_in
from qalyflow.tables.sheet import Sheet
from qalyflow.tables.tiers import YEAR

_YEAR_COLUMNS = ("year", "jahr")
_OTHER_YEAR_COLUMNS = ("time_period", "ref_date", "time", "period")
_VALUE_COLUMNS = ("value", "obs_value", "wert", "valeur")
_BARE = ("qx", "q_x", "nqx", "mx", "m_x", "nmx", "lx", "l_x", "ex", "e_x")
EXPECTED = (*AGE_COLUMNS, *OTHER_AGE_COLUMNS, *SEX_COLUMNS, *_YEAR_COLUMNS, *_BARE)
_PARTS = (*EXPECTED, *_VALUE_COLUMNS, *_OTHER_YEAR_COLUMNS, "indicator")
_CODE_AND_LABEL = re.compile(r"([MFT]|Y(?:_LT|_GE)?[0-9]+(?:-[0-9]+)?): ?\S.*")
_FLAGGED = re.compile(r"([0-9]+(?:\.[0-9]+)?|:) [bdeps]{1,3}")  # break, estimate and the like
_NOT_GIVEN = (":", "..")


@dataclass(frozen=True)
class Measure:
    """The rows of one measure, and its column for each sex, or for None."""

    sheet: Sheet
    columns: dict[str | None, int]


class LifeLayout:
    def __init__(self, sheet: Sheet, year: str | None) -> None:
        _refuse_unknown_parts(sheet)
        sheet = _with_sexes_named(_one_year(sheet, year))
        self.age = _age_column(sheet)
        self.sex = sheet.find(*SEX_COLUMNS)
        self.sheet = sheet = _with_plain_keys(sheet, self.age, self.sex)
        self.indicator = None
        if not any(_measure_of(sheet, j) in ("qx", "mx") for j in range(len(sheet.headers))):
            self.indicator = _indicator_column(sheet)

    def find(self, measure: str) -> Measure | None:
        sheet = self.sheet
        if self.indicator is None:
            found = [j for j in range(len(sheet.headers)) if _measure_of(sheet, j) == measure]
            return self._measure(sheet, found, measure)
        labels = [as_text(cell) for cell in sheet.columns[self.indicator]]
        rows = [i for i, label in enumerate(labels) if measure_in(label) == measure]
        if not rows:
            return None
        sheet.note(f"{measure} is in the rows of {quoted(labels[rows[0]])}")
        found = [
            j
            for j, header in enumerate(sheet.headers)
            if plain_name(header) in _VALUE_COLUMNS or _sex_of(sheet, j) or _year_of(sheet, j)
        ]
        if not found:
            raise sheet.missing_column("value")
        return self._measure(sheet.subset(rows), found, "value")

    def unnamed(self) -> Measure | None:
        """Columns that name a sex or a year, and no measure."""
        found = [
            j
            for j, parts in enumerate(self.sheet.parts)
            if parts
            if all(
                YEAR.fullmatch(part) or ("_" not in plain_name(part) and _sex_of(self.sheet, j))
                for part in parts
            )
        ]
        return self._measure(self.sheet, found, "qx")

    def _measure(self, sheet: Sheet, found: list[int], part: str) -> Measure | None:
        if not found:
            return None
        bare = [j for j in found if plain_name(sheet.headers[j]) in (*_BARE, *_VALUE_COLUMNS)]
        bare = [j for j in bare if plain_name(sheet.headers[j]) == part] or bare
        passed_over = {_sex_of(sheet, j) for j in found}
        passed_over |= set(map(read_sex, sheet.options.columns))
        is_stated = part in sheet.options.columns
        if bare and part in ("qx", "mx") and not is_stated and passed_over >= {"male", "female"}:
            sheet.caution(
                None,
                bare[0],
                "this column is read for both sexes, though each has one of its own. Confirm it"
                f" with {sheet.options.column_setting(part, sheet.letters[bare[0]])}, or leave it"
                " out of the file or of `range`",
            )
        by_sex: dict[str | None, list[int]] = defaultdict(list)
        for j in bare or found:
            by_sex[None if bare else _sex_of(sheet, j)].append(j)
        if len(by_sex) > 1:
            by_sex.pop(None, None)  # both sexes together
        for rivals in by_sex.values():
            if len(rivals) > 1:
                example = sheet.options.column_setting(part, sheet.letters[rivals[0]])
                raise sheet.place().error(
                    f"the columns {sheet.listed(rivals)} could each be {part}",
                    f"name one, as in {example}",
                )
        columns = {sex: rivals[0] for sex, rivals in by_sex.items()}
        if None not in columns:
            names = ", ".join(sheet.headers[j] for j in columns.values())
            sheet.note(f"a column for each sex: {names}")
        sheet = _without_flags(sheet, list(columns.values()))
        return Measure(self._without_unused_ages(sheet, list(columns.values())), columns)

    def _without_unused_ages(self, sheet: Sheet, columns: list[int]) -> Sheet:
        """A file of many years has rows for all their ages, though some years close earlier."""
        empty = [
            all(sheet.columns[j][i] in _NOT_GIVEN for j in columns) for i in range(len(sheet.rows))
        ]
        ages = [read_age(cell) for cell in sheet.columns[self.age]]
        open_ended = [
            (a.start, e) for a, e in zip(ages, empty, strict=True) if a and a.last == math.inf
        ]
        end = max((start for start, is_empty in open_ended if not is_empty), default=None)
        kept = [
            i
            for i, age in enumerate(ages)
            if not (
                empty[i] and age and end is not None and (age.start >= end or age.last == math.inf)
            )
        ]
        return sheet.subset(kept)


def _refuse_unknown_parts(sheet: Sheet) -> None:
    """Else a column that the user has chosen would be passed over for one with a usual name."""
    known = {*_PARTS, *map(plain_name, sheet.options.where)}
    for part in sheet.options.columns:
        name = plain_name(part)
        if not (name in known or measure_in(part) or sex_in_name(name) or YEAR.fullmatch(part)):
            raise sheet.place().error(
                f"`columns` names {quoted(part)}, which is no part of a life table",
                "use age, sex, year, qx, mx, lx, ex, value, male or female",
            )


def _with_sexes_named(sheet: Sheet) -> Sheet:
    """A column with no header is known by its cells."""
    if sheet.find(*SEX_COLUMNS) is None:
        for j, cells in enumerate(sheet.columns):
            if not sheet.headers[j] and {*map(read_sex, set(cells))} >= {"male", "female"}:
                return replace(sheet, headers=[*sheet.headers[:j], "sex", *sheet.headers[j + 1 :]])
    return sheet


def _with_plain_keys(sheet: Sheet, age: int, sex: int | None) -> Sheet:
    """Codes lose their labels, as in `M:Males`, and a sex that only heads its block fills it."""
    columns = list(sheet.columns)
    for j in {age, age if sex is None else sex}:
        matches = (_CODE_AND_LABEL.fullmatch(as_text(cell)) for cell in columns[j])
        columns[j] = [m[1] if m else cell for m, cell in zip(matches, columns[j], strict=True)]
    if sex is not None:
        sexes, ages = columns[sex], columns[age]
        if all((cell != "") == (own == ages[0]) for cell, own in zip(sexes, ages, strict=True)):
            for i in range(1, len(sexes)):
                sexes[i] = sexes[i - 1] if sexes[i] == "" else sexes[i]
    return replace(sheet, columns=columns)


def _measure_of(sheet: Sheet, column: int) -> str | None:
    return measure_in(" ".join(sheet.parts[column]))


def _sex_of(sheet: Sheet, column: int) -> str | None:
    name = plain_name(" ".join(sheet.parts[column]))
    return sex_in_name(re.sub(r"(^|_)m_x(_|$)", "_", name))  # that m is no man


def _year_of(sheet: Sheet, column: int) -> str | None:
    return next(filter(YEAR.fullmatch, sheet.parts[column]), None)


def _age_column(sheet: Sheet) -> int:
    column = sheet.find(*AGE_COLUMNS)
    if column is not None:
        return column
    for name in OTHER_AGE_COLUMNS:
        found = [j for j, parts in enumerate(sheet.parts) if name in map(plain_name, parts)]
        if found and all(sheet.columns[j] == sheet.columns[found[0]] for j in found):
            return found[0]
    unnamed = [j for j, header in enumerate(sheet.headers) if not header]
    if len(found := [j for j in unnamed if are_worded_ages(sheet.columns[j])]) == 1:
        return found[0]
    raise sheet.missing_column("age")


def _indicator_column(sheet: Sheet) -> int | None:
    for column, cells in enumerate(sheet.columns):
        if any(isinstance(c, str) and measure_in(c) in ("qx", "mx") for c in set(cells)):
            return column
    return None


def _one_year(sheet: Sheet, year: str | None) -> Sheet:
    column = sheet.find(*_YEAR_COLUMNS)
    if column is None:
        column = sheet.find(*_OTHER_YEAR_COLUMNS)
        if column is not None and not YEAR.fullmatch(as_text(sheet.columns[column][0])):
            column = None
    if column is not None:
        if year is not None:
            return sheet.where(sheet.headers[column], year)
        years = sorted({as_text(cell) for cell in sheet.columns[column]})
        if len(years) > 1:
            raise _which_year(sheet, years, column)
        return sheet
    across = [_year_of(sheet, j) for j in range(len(sheet.headers))]
    years = sorted(set(filter(None, across)))
    if year is None:
        if len(years) > 1:
            raise _which_year(sheet, years, None)
        return sheet
    if not years:
        raise sheet.place().error(
            f"no column of {sheet.listed()} holds years",
            f"remove `year`, or name that column with {sheet.options.column_setting('year', 'A')}",
        )
    if chosen := sorted({"qx", "mx", "value"} & {*sheet.options.columns}):
        raise sheet.place().error(
            f"the years stand across the header, so both `year` and `columns` pick the {chosen[0]}",
            "give one of them",
        )
    if year not in years:
        raise _which_year(sheet, years, None, f", but not {quoted(year)}")
    sheet.note(f"only the columns of {year}")
    return sheet.with_columns([j for j, own in enumerate(across) if own in (None, year)])


def _which_year(sheet: Sheet, years: list[str], column: int | None, more: str = "") -> InputError:
    return sheet.place(column=column).error(
        f"the file holds {len(years)} years, from {years[0]} to {years[-1]}{more}",
        f"pick one in the study file, as in `year: {years[-1]}`",
    )


def _without_flags(sheet: Sheet, columns: list[int]) -> Sheet:
    def bare(cell: Cell) -> Cell:
        if match := _FLAGGED.fullmatch(as_text(cell)):
            sheet.note("the flags after some numbers are ignored")
            return match[1]
        return cell

    cleaned = [list(map(bare, c)) if j in columns else c for j, c in enumerate(sheet.columns)]
    return replace(sheet, columns=cleaned)
