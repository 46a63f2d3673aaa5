"""Life tables, as look-ups of the yearly death rate by age and sex."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np

from qalyflow.errors import InputError, Problems
from qalyflow.tables.assembly import read_sheet
from qalyflow.tables.cells import as_text, plain_name
from qalyflow.tables.graduation import graduated
from qalyflow.tables.life_layout import EXPECTED, LifeLayout, Measure
from qalyflow.tables.lookup import Entry, Lookup, Series, build_series, group_entries
from qalyflow.tables.measures import measure_in
from qalyflow.tables.reading import ReadOptions

# Some tables count only whole years of life, which is half a year less.
MOST_YEARS_APART = 0.6
FEWEST_ALIVE = 0.01  # beyond, a table's way of closing decides its life expectancy
HIGHEST_RATE = 2  # a year: several times that of any population before the age of 100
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
    series: list[Series] = []
    readings = []
    problems = Problems()
    for sex, path in files.items():
        with problems.gather():
            layout = LifeLayout(read_sheet(path, EXPECTED, options), year)
            for group in _read_rates(layout, sex, measure, qx_per, open_band):
                one = replace(build_series(group, "step")[0], end=math.inf)
                series.append(_checked(layout, group, one))
            readings.append(layout.sheet.reading)
    problems.raise_any()
    series.sort(key=lambda one: [label.casefold() for label in one.categories])
    keys = ("age", "sex") if series[0].categories else ("age",)
    return Lookup(
        name,
        keys,
        "rate",
        tuple(series),
        "step",
        outside,
        is_life_table=True,
        readings=tuple(readings),
    )


def _read_rates(
    layout: LifeLayout,
    sex: str | None,
    stated: str | None,
    qx_per: str | None,
    open_band: float | None,
) -> list[list[Entry]]:
    measure, found = _find_measure(layout, stated)
    entries = _entries(layout, found, sex)
    problems = Problems()
    for entry, column in entries:
        if entry.value < 0 or (measure == "qx" and entry.value > 1):
            allowed = "a probability from 0 to 1" if measure == "qx" else "a rate of 0 or more"
            place = found.sheet.place(found.sheet.rows.index(entry.place.line or 0), column)
            problems.add(
                place.error(
                    f"{entry.value:g} is not {allowed}", "give the value per person, not per 1,000"
                )
            )
    problems.raise_any()
    # One or two such values may be meant as certain death.
    high = {e.value: e for e, _ in entries if e.value > HIGHEST_RATE and e.key.start < 100}
    if len(high) > 2:
        raise high[max(high)].place.error(
            f"the death rates reach {max(high):g} a year for each person",
            "give them per person, not per 100 or per 1,000",
        )
    for column in found.columns.values():
        found.sheet.doubt_signs(column)
    groups = []
    for group in group_entries([entry for entry, _ in entries]):
        _refuse_missing_ages(group)
        if measure == "qx":
            group = _close(layout, _rates_from_qx(layout, found, group, qx_per), open_band)
        groups.append(group)
    layout.sheet.note("rates are -log(1 - qx)" if measure == "qx" else "rates are mx")
    return groups


def _entries(layout: LifeLayout, found: Measure, sex: str | None) -> list[tuple[Entry, int]]:
    """Each value with its column; with `sex`, those of that sex alone."""
    sheet, columns = found.sheet, found.columns
    if sex and layout.sex is not None:
        sheet = sheet.where(sheet.headers[layout.sex], sex)
    if sex and None not in columns:
        columns = {sex: columns[sex] if sex in columns else sheet.require(sex)}
    groups = [] if layout.sex is None else [layout.sex]
    sheet.refuse_mixed_rows([layout.age, *groups])
    sheet = sheet.without_summary_ages(layout.age, groups)
    ages = sheet.bands(layout.age)
    sexes = sheet.labels(layout.sex) if layout.sex is not None else [sex] * len(ages)
    entries = []
    for column_sex, column in columns.items():
        for i, value in enumerate(sheet.numbers(column)):
            label = column_sex or sexes[i]
            place = sheet.place(i, layout.age)
            entries.append((Entry(ages[i], (label,) if label else (), value, place), column))
    return entries


def _find_measure(layout: LifeLayout, stated: str | None) -> tuple[str, Measure]:
    chosen = set(map(measure_in, layout.sheet.options.columns))
    for measure in [stated] if stated else sorted(["qx", "mx"], key=lambda m: m not in chosen):
        if found := layout.find(measure):
            return measure, found
    found = layout.unnamed() if layout.indicator is None else None
    if found is None:
        raise layout.sheet.missing_column(stated or "qx")
    # Only probabilities end at exactly 1.
    if stated or all(found.sheet.numbers(column).max() == 1 for column in found.columns.values()):
        return stated or "qx", found
    raise layout.sheet.place().error(
        f"the columns {found.sheet.listed(list(found.columns.values()))} may hold probabilities"
        " or rates",
        "add `value: qx` for probabilities or `value: mx` for rates",
    )


def _checked(layout: LifeLayout, group: list[Entry], series: Series) -> Series:
    """With the file's own life expectancy, which shows most ways of misreading it."""
    stated = _beside(layout, group, "ex")
    if stated is None:
        return series
    survival, ours = survival_and_expectancy(series)
    gaps = np.where((survival >= FEWEST_ALIVE) & (stated > 0), np.abs(ours - stated), 0)
    worst = int(np.argmax(gaps))
    if gaps[worst] > MOST_YEARS_APART:
        layout.sheet.reading.caution(
            group[worst].place,
            f"the rates give a life expectancy of {ours[worst]:.2f} years at"
            f" {', '.join([f'age {series.keys[worst]:g}', *series.categories])}, but the file"
            f" says {stated[worst]:.2f}. Check `value`, `columns`, `qx_per` and `open_band`, and"
            " that the table reaches the oldest ages",
        )
        return replace(series, stated_expectancy=stated)
    result = graduated(replace(series, stated_expectancy=stated))
    if len(result.keys) > len(series.keys):
        layout.sheet.note("within the older bands the rate rises, so as to match ex")
    return result


def _refuse_missing_ages(group: list[Entry]) -> None:
    steps = np.diff([entry.key.start for entry in group])
    if np.count_nonzero(steps == 1) > max(len(steps) / 2, 1):
        for step, before, entry in zip(steps, group, group[1:], strict=False):
            if step > 1 and before.key.last is None:
                raise entry.place.error(
                    f"there is a gap between the ages {before.key.start:g} and {entry.key.start:g}",
                    "add the missing ages, or write the row before the gap as a band",
                )


def _rates_from_qx(
    layout: LifeLayout, found: Measure, group: list[Entry], qx_per: str | None
) -> list[Entry]:
    starts = [entry.key.start for entry in group]
    with np.errstate(divide="ignore"):
        hazards = -np.log1p(-np.array([entry.value for entry in group]))
    last = group[-1].key.last
    last_is_inside = len(group) < 2 or group[-2].key.last != starts[-1]  # not so in 98-99, 99-100
    last_width = (
        last + last_is_inside - starts[-1] if last is not None and math.isfinite(last) else 1.0
    )
    widths = np.append(np.diff(starts), last_width)
    if qx_per is None and (widths > 1).any():
        qx_per = _infer_qx_period(layout, found, group, hazards, widths)
    if (widths > 1).any():
        layout.sheet.note(f"qx is the chance of dying within one {qx_per}")
    rates = hazards / widths if qx_per == "band" else hazards
    return [replace(entry, value=rate) for entry, rate in zip(group, rates, strict=True)]


def _beside(layout: LifeLayout, group: list[Entry], measure: str) -> np.ndarray | None:
    """Another measure at the ages of these entries, if the file has it and it can be read."""
    sex = "".join(group[0].categories)
    try:
        found = layout.find(measure)
        if found is None or (None not in found.columns and sex not in found.columns):
            return None
        entries = _entries(layout, found, None if layout.sex is not None else sex or None)
    except InputError:
        return None
    values = {(entry.categories, entry.key): entry.value for entry, _ in entries}
    beside = np.array([values.get((entry.categories, entry.key), np.nan) for entry in group])
    return None if np.isnan(beside).all() else beside


def _infer_qx_period(
    layout: LifeLayout, found: Measure, group: list[Entry], hazards: np.ndarray, widths: np.ndarray
) -> str:
    """An abridged table's qx covers a whole band, five times the yearly risk."""
    sheet, rates = found.sheet, _beside(layout, group, "mx")
    with np.errstate(divide="ignore", invalid="ignore"):
        if rates is None and (alive := _beside(layout, group, "lx")) is not None:
            rates = np.append(-np.diff(np.log(alive)), np.nan) / widths
        years = hazards / rates if rates is not None else np.full(len(group), np.nan)
    telling = (widths > 1) & np.isfinite(years) & (years > 0)
    for period, expected in (("band", widths), ("year", 1.0)) if telling.any() else ():
        if np.median(np.abs(np.log((years / expected)[telling]))) < 0.3:
            return period
    names = [" ".join(parts) for parts in sheet.parts]
    if layout.indicator is not None:
        names.append(as_text(sheet.columns[layout.indicator][0]))
    if not telling.any() and any(re.search("nqx|q_x_n$", plain_name(name)) for name in names):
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


def _close(layout: LifeLayout, rates: list[Entry], open_band: float | None) -> list[Entry]:
    """Everyone dies within the last band, so its qx of 1 does not say how soon."""
    last = rates[-1]
    is_abridged = (np.diff([entry.key.start for entry in rates]) > 1).any()
    if last.value != CERTAIN_DEATH:
        return rates
    if open_band is None and (is_abridged or last.key.start < OLDEST_AGE):
        sheet = layout.sheet
        rate, left = _beside(layout, [last], "mx"), _beside(layout, [last], "ex")
        # mx has more digits, but where the two disagree the file's other ages rest on ex.
        disagree = (
            rate is not None
            and left is not None
            and left[0] > 0
            and abs(rate[0] * left[0] - 1) > 0.02
        )
        if rate is not None and rate[0] > 0 and not disagree:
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
