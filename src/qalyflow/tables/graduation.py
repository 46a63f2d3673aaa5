"""Lets the death rate rise within a band of ages, as the table's life expectancy shows it to."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from qalyflow.tables.lookup import Series

TELLING_HAZARD = 0.05  # over a band; with fewer deaths, rounding hides when they happen
STEEPEST = 0.25  # in log rate a year: over twice that of any population


def graduated(series: Series) -> Series:
    """By single years where that is told. Each band keeps its risk, and gets its years lived."""
    from scipy.optimize import brentq

    left = series.stated_expectancy
    assert left is not None
    keys, rates, stated = list[float](), list[float](), list[float]()
    for i, (age, rate) in enumerate(zip(series.keys, series.values, strict=True)):
        width = series.keys[i + 1] - age if i + 1 < len(left) else 0.0
        own = np.array([rate])
        if width > 1 and width % 1 == 0 and TELLING_HAZARD < rate * width < math.inf:
            band = rate * width, int(width), left[i] - math.exp(-rate * width) * left[i + 1]
            if _excess_years(0.01, *band) < 0 < _excess_years(STEEPEST, *band):
                own = _rates(brentq(_excess_years, 0.01, STEEPEST, band), *band[:2])
        keys += list(age + np.arange(len(own)))
        rates += list(own)
        stated += [left[i], *[math.nan] * (len(own) - 1)]
    return replace(
        series, keys=np.array(keys), values=np.array(rates), stated_expectancy=np.array(stated)
    )


def _rates(slope: float, hazard: float, years: int) -> np.ndarray:
    shape = np.exp(slope * np.arange(years))
    return hazard * shape / shape.sum()


def _excess_years(slope: float, hazard: float, years: int, wanted: float) -> float:
    rates = _rates(slope, hazard, years)
    alive = np.exp(rates - np.cumsum(rates))
    return float((alive * -np.expm1(-rates) / rates).sum()) - wanted
