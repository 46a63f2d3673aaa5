"""Life tables, as look-ups of the yearly death rate by age and sex."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np

from qalyflow.errors import InputError, Problems
from qalyflow.tables.cells import AGE_COLUMNS, SEX_COLUMNS, as_text, plain_name
from qalyflow.tables.lookup import (
    Entry,
    Lookup,
    Series,
    build_series,
    columns_by_sex,
    group_entries,
)
from qalyflow.tables.reading import ReadOptions
from qalyflow.tables.sheet import Sheet, read_sheet

_MEASURES = {"qx": ("qx", "q_x", "nqx"), "mx": ("mx", "m_x", "nmx")}
_YEAR_COLUMNS = ("year", "jahr")
CERTAIN_DEATH = math.inf
OLDEST_AGE = 110  # a table of single years that gets this far has closed of old age


def read_life_table(
    name: str,
    files: Mapping[str | None, Path],
    year: str | None,
    measure: str | None,
    qx_per: str | None,
    outside: str,
    options: ReadOptions,
    open_band: float | None = None,
) -> Lookup:
    """`files` maps each sex to its file, or None to the one file for all.

    `open_band` is the yearly death rate from the last age on, where the qx there is 1.
    """
    expected = [*AGE_COLUMNS, *SEX_COLUMNS, *_YEAR_COLUMNS, *_MEASURES["qx"], *_MEASURES["mx"]]
    entries: list[Entry] = []
    readings = []
    problems = Problems()
    for sex, path in files.items():
        with problems.gather():
            sheet = _one_year(read_sheet(path, expected, options), year)
            entries += _read_rates(sheet, sex, measure, qx_per, open_band)
            readings.append(sheet.reading)
    problems.raise_any()
    series = tuple(replace(one, end=math.inf) for one in build_series(entries, "step"))
    keys = ("age", "sex") if series[0].categories else ("age",)
    return Lookup(
        name, keys, "rate", series, "step", outside, is_life_table=True, readings=tuple(readings)
    )


def _one_year(sheet: Sheet, year: str | None) -> Sheet:
    column = sheet.find(*_YEAR_COLUMNS)
    if year is not None:
        return sheet.where(sheet.headers[sheet.require(*_YEAR_COLUMNS)], year)
    years = sorted({as_text(cell) for cell in sheet.columns[column]}) if column is not None else []
    if len(years) > 1:
        raise sheet.place(column=column).error(
            f"the file holds {len(years)} years, from {years[0]} to {years[-1]}",
            f"pick one in the study file, as in `year: {years[-1]}`",
        )
    return sheet


def _read_rates(
    sheet: Sheet, sex: str | None, measure: str | None, qx_per: str | None, open_band: float | None
) -> list[Entry]:
    age_column = sheet.require(*AGE_COLUMNS)
    sex_column = sheet.find(*SEX_COLUMNS)
    if sex and sex_column is not None:
        sheet = sheet.where(sheet.headers[sex_column], sex)
    measure, columns = _find_measure(sheet, measure)
    if sex and None not in columns:
        columns = {sex: columns[sex] if sex in columns else sheet.require(sex)}
    ages = sheet.bands(age_column)
    sexes = sheet.labels(sex_column) if sex_column is not None else [sex] * len(ages)
    problems = Problems()
    entries = []
    for column_sex, column in columns.items():
        for i, value in enumerate(sheet.numbers(column)):
            if value < 0 or (measure == "qx" and value > 1):
                allowed = "a probability from 0 to 1" if measure == "qx" else "a rate of 0 or more"
                problems.add(
                    sheet.place(i, column).error(
                        f"{value:g} is not {allowed}", "give the value per person, not per 1,000"
                    )
                )
            label = column_sex or sexes[i]
            entries.append(
                Entry(ages[i], (label,) if label else (), value, sheet.place(i, age_column))
            )
    problems.raise_any()
    rates = []
    for group in group_entries(entries):
        _refuse_missing_ages(group)
        if measure == "qx":
            group = _close(sheet, _rates_from_qx(sheet, group, qx_per), open_band)
        rates += group
    sheet.note("rates are -log(1 - qx)" if measure == "qx" else "rates are mx")
    return rates


def _find_measure(sheet: Sheet, stated: str | None) -> tuple[str, Mapping[str | None, int]]:
    columns: dict[str | None, int] = {}
    for measure in [stated] if stated else _MEASURES:
        if (column := sheet.find(*_MEASURES[measure])) is not None:
            return measure, {None: column}
        columns.update(columns_by_sex(sheet, measure).items())
        if columns:
            return measure, columns
    columns.update(columns_by_sex(sheet, None).items())
    if not columns:
        sheet.require(stated or "qx")
    # Only probabilities end at exactly 1.
    if stated or all(sheet.numbers(column).max() == 1 for column in columns.values()):
        return stated or "qx", columns
    raise sheet.place().error(
        "the columns for the sexes may hold probabilities or rates",
        "add `value: qx` for probabilities or `value: mx` for rates",
    )


def _refuse_missing_ages(group: list[Entry]) -> None:
    steps = np.diff([entry.key.start for entry in group])
    if np.count_nonzero(steps == 1) > max(len(steps) / 2, 1):
        for step, before, entry in zip(steps, group, group[1:], strict=False):
            if step > 1 and before.key.last is None:
                raise entry.place.error(
                    f"there is a gap between the ages {before.key.start:g} and {entry.key.start:g}",
                    "add the missing ages, or write the row before the gap as a band",
                )


def _rates_from_qx(sheet: Sheet, group: list[Entry], qx_per: str | None) -> list[Entry]:
    starts = [entry.key.start for entry in group]
    with np.errstate(divide="ignore"):
        hazards = -np.log1p(-np.array([entry.value for entry in group]))
    last = group[-1].key.last
    last_width = last + 1 - starts[-1] if last is not None and math.isfinite(last) else 1.0
    widths = np.append(np.diff(starts), last_width)
    if qx_per is None and (widths > 1).any():
        qx_per = _infer_qx_period(sheet, group, hazards, widths)
    if (widths > 1).any():
        sheet.note(f"qx is the chance of dying within one {qx_per}")
    rates = hazards / widths if qx_per == "band" else hazards
    return [replace(entry, value=rate) for entry, rate in zip(group, rates, strict=True)]


def _beside(sheet: Sheet, group: list[Entry], *names: str) -> np.ndarray | None:
    """Another measure in the rows of these entries, if the file has it and it can be read."""
    sex = "".join(group[0].categories)
    try:
        column = sheet.find(*names)
        for name in names if column is None else ():
            column = columns_by_sex(sheet, name).get(sex, column)
        if column is None:
            return None
        index = {number: i for i, number in enumerate(sheet.rows)}
        return sheet.numbers(column)[[index[entry.place.line or 0] for entry in group]]
    except InputError:
        return None


def _infer_qx_period(
    sheet: Sheet, group: list[Entry], hazards: np.ndarray, widths: np.ndarray
) -> str:
    """An abridged table's qx covers a whole band, five times the yearly risk."""
    rates = _beside(sheet, group, *_MEASURES["mx"])
    with np.errstate(divide="ignore", invalid="ignore"):
        if rates is None and (alive := _beside(sheet, group, "lx", "l_x")) is not None:
            rates = np.append(-np.diff(np.log(alive)), np.nan) / widths
        years = hazards / rates if rates is not None else np.full(len(group), np.nan)
    telling = (widths > 1) & np.isfinite(years) & (years > 0)
    for period, expected in (("band", widths), ("year", 1.0)) if telling.any() else ():
        if np.median(np.abs(np.log((years / expected)[telling]))) < 0.3:
            return period
    if not telling.any() and any("nqx" in plain_name(header) for header in sheet.headers):
        return "band"
    if group[-1].key.last == math.inf and group[-1].value < 1:
        sheet.reading.caution(
            sheet.place(),
            "qx is taken as the chance of dying within one year, since over the whole of the open"
            " last band it would be 1. Give `qx_per: year` or `qx_per: band`",
        )
        return "year"
    raise group[int(np.argmax(widths > 1))].place.error(
        "this is an abridged life table, whose qx may be for one year or for a whole band",
        "add `qx_per: band` or `qx_per: year`",
    )


def _close(sheet: Sheet, rates: list[Entry], open_band: float | None) -> list[Entry]:
    """Everyone dies within the last band, so its qx of 1 does not say how soon."""
    last = rates[-1]
    is_abridged = (np.diff([entry.key.start for entry in rates]) > 1).any()
    if last.value != CERTAIN_DEATH:
        return rates
    if open_band is None and (is_abridged or last.key.start < OLDEST_AGE):
        rate, left = _beside(sheet, [last], *_MEASURES["mx"]), _beside(sheet, [last], "ex", "e_x")
        if rate is not None and rate[0] > 0:
            open_band = rate[0]
            sheet.note(f"from age {last.key.start:g}, where qx is 1, the rate is mx")
        elif left is not None and left[0] > 0:
            open_band = 1 / left[0]
            sheet.note(f"from age {last.key.start:g}, where qx is 1, the rate is 1 / ex")
    return rates if open_band is None else [*rates[:-1], replace(last, value=open_band)]


def survival_and_expectancy(series: Series) -> tuple[np.ndarray, np.ndarray]:
    """The share alive and the years still to live at each age, at constant rates between them."""
    rates = series.values
    widths = np.append(np.diff(series.keys), np.inf)
    with np.errstate(invalid="ignore", divide="ignore"):
        surviving = np.where(rates > 0, np.exp(-rates * widths), 1.0)
        lived = np.where(rates > 0, (1 - surviving) / rates, widths)
    expectancy = lived.copy()
    for row in range(len(rates) - 2, -1, -1):
        if surviving[row] > 0:
            expectancy[row] += surviving[row] * expectancy[row + 1]
    return np.append(1.0, np.cumprod(surviving[:-1])), expectancy
