"""What each operator of a formula means, written once for NumPy arrays and compiled kernels.

NaN marks a value that does not exist, such as a table read outside its rows. Every operator
passes it on, unless it lies in a branch that is not taken.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from qalyflow.survival.families import FAMILIES, least_spline_slope
from qalyflow.formulas.integrals import increases, middles
from qalyflow.formulas.matrices import cell, cycle_matrices
from qalyflow.tables.lookup import ROUNDING

Value = Any  # a float or an array of floats


def select(condition: Value, chosen: Value, otherwise: Value) -> Value:
    return np.where(condition, chosen, otherwise)


def branch(test: Value, chosen: Value, otherwise: Value) -> Value:
    return select(np.isnan(test), np.nan, select(test != 0, chosen, otherwise))


def truth(holds: Value, a: Value, b: Value) -> Value:
    return select(np.isnan(a) | np.isnan(b), np.nan, select(holds, 1.0, 0.0))


def close(a: Value, b: Value) -> Value:
    """Equal but for rounding, so that `time >= 5 * dt` holds in cycle 5."""
    return (a == b) | (np.abs(a - b) < 1e-12 * np.abs(a))


def equal(a: Value, b: Value) -> Value:
    return truth(close(a, b), a, b)


def at_most(a: Value, b: Value) -> Value:
    return truth((a < b) | close(a, b), a, b)


def negate(a: Value) -> Value:
    return branch(a, 0.0, 1.0)


def floor(a: Value) -> Value:
    return np.floor(a + ROUNDING)


def ceil(a: Value) -> Value:
    return np.ceil(a - ROUNDING)


def remainder(a: Value, b: Value) -> Value:
    left = a - b * floor(a / b)
    return select(np.abs(left) < ROUNDING * np.abs(b), 0.0, left)


def power(a: Value, b: Value) -> Value:
    return select(np.isnan(a) | np.isnan(b), np.nan, np.power(a, b))


def prob(yearly_rate: Value, dt: Value) -> Value:
    return -np.expm1(-yearly_rate * dt)


def rate(yearly_probability: Value) -> Value:
    return -np.log1p(-yearly_probability)


def bounded(hazard: Value, excuse: Value) -> Value:
    """An infinite hazard does not exist, unless it comes from a table's certain death."""
    return select(np.isinf(hazard) & (np.isinf(excuse) == 0), np.nan, hazard)


def either(excuse: Value, other: Value) -> Value:
    return select(np.isinf(excuse), excuse, other)


def normal_cdf(a: Value) -> Value:
    return 0.5 * erfc(-a * 0.7071067811865476)


def erfc(a: Value) -> Value:
    from scipy import special

    return special.erfc(a)


def logit(probability: Value) -> Value:
    return np.log(probability) - np.log1p(-probability)


def expit(a: Value) -> Value:
    return 1 / (1 + np.exp(-a))


def checked(value: Value, test: Value) -> Value:
    return select(test == 1, value, np.nan)


def is_chosen(choice: Value, option: Value) -> Value:
    return equal(choice, option)


def unset() -> Value:
    return np.float64(np.nan)


OPERATORS: dict[str, Callable[..., Value]] = {
    "add": np.add,
    "subtract": np.subtract,
    "multiply": np.multiply,
    "divide": np.divide,
    "negative": np.negative,
    "exp": np.exp,
    "log": np.log,
    "sqrt": np.sqrt,
    "abs": np.abs,
    "min": np.minimum,
    "max": np.maximum,
} | {
    function.__name__: function
    for function in (
        *(branch, equal, at_most, negate, floor, ceil, remainder, power, prob, rate),
        *(bounded, either, normal_cdf, logit, expit, unset, cycle_matrices, cell),
        *(checked, is_chosen, increases, middles, least_spline_slope),
        *(family.cumulative_hazard for family in FAMILIES.values()),
    )
}
# What no kernel can work out, so that NumPy must, ahead of it.
NOT_COMPILED = {"integral", "cell", "cycle_matrices", "least_spline_slope"}
NOT_COMPILED |= {one.cumulative_hazard.__name__ for one in FAMILIES.values() if not one.compiles}
