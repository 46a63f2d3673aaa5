"""The parametric families, each as its cumulative hazard. All arguments broadcast.

Those in plain NumPy can also be compiled, and so may read any attribute of a person.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

Value = Any
_NEARLY_LOGNORMAL = 2e-3  # below this Q, the incomplete gamma function loses its tails


def exponential(t: Value, rate: Value) -> Value:
    return rate * t


def weibull(t: Value, shape: Value, scale: Value) -> Value:
    return np.exp(shape * (np.log(t) - np.log(scale)))


def weibull_ph(t: Value, shape: Value, rate: Value) -> Value:
    return rate * np.exp(shape * np.log(t))


def gompertz(t: Value, shape: Value, rate: Value) -> Value:
    shape = shape + 1e-100 * (shape == 0)
    return rate * np.expm1(np.minimum(shape * t, 600.0)) / shape


def loglogistic(t: Value, shape: Value, scale: Value) -> Value:
    return np.log1p(weibull(t, shape, scale))


def lognormal(t: Value, meanlog: Value, sdlog: Value) -> Value:
    from scipy import special

    return -special.log_ndtr((meanlog - np.log(t)) / sdlog)


def gamma(t: Value, shape: Value, rate: Value) -> Value:
    return -_log_gamma_tail(shape, np.log(rate * t), True)


def gengamma(t: Value, mu: Value, sigma: Value, q: Value) -> Value:
    w, is_near = (np.log(t) - mu) / sigma, np.abs(q) < _NEARLY_LOGNORMAL
    safe = np.where(is_near, 1.0, q)
    shape = safe**-2
    hazard = -_log_gamma_tail(shape, np.log(shape) + safe * w, safe > 0)
    if not np.any(is_near):
        return hazard
    # Barndorff-Nielsen's normal deviate, whose error is of the order of Q cubed.
    x = np.where(is_near & np.isfinite(w), q * w, 0.0).clip(-50, 50)
    deviate = w * np.sqrt(exp_remainder(x)) + q * (1 / 3 - x / 36)
    return np.where(is_near, lognormal(1.0, -deviate, 1.0), hazard)


def exp_remainder(x: Value) -> Value:
    """(e^x − 1 − x) / (x²/2), which is 1 at 0."""
    is_small = np.abs(x) < 0.01
    safe = np.where(is_small, 1.0, x)
    series = 1 + x / 3 * (1 + x / 4 * (1 + x / 5 * (1 + x / 6 * (1 + x / 7))))
    return np.where(is_small, series, 2 * (np.expm1(safe) - safe) / (safe * safe))


def _log_gamma_tail(shape: Value, log_x: Value, is_upper: Value) -> Value:
    """The log of a regularised incomplete gamma function, also where x or the result underflows."""
    from scipy import special

    shape, log_x, is_upper = np.broadcast_arrays(shape, log_x, is_upper)
    x, tail = np.exp(log_x), np.empty(shape.shape)
    tail[is_upper] = special.gammaincc(shape[is_upper], x[is_upper])
    tail[~is_upper] = special.gammainc(shape[~is_upper], x[~is_upper])
    result = np.array(np.log(tail))
    if (odd := (log_x < -40) | (tail < 1e-290)).any():
        a, z, log_z, upper = shape[odd], x[odd], log_x[odd], is_upper[odd]
        lower = a * log_z - z - special.gammaln(a + 1) - np.log1p(-np.minimum(z / (a + 1), 0.999))
        far = (a - 1) * log_z - z - special.gammaln(a) - np.log1p((1 - a) / (z + 1))
        near = np.log(-np.expm1(lower))
        result[odd] = np.where(upper, np.where(log_z < -40, near, far), lower)
    return result


def spline_basis(x: Value, knots: Any, slope: bool = False) -> list[Value]:
    """Royston and Parmar's terms at log time x, one for each gamma; or their derivatives."""
    first, *inner, last = knots

    def cube(knot: Value) -> Value:
        return 3 * np.maximum(x - knot, 0) ** 2 if slope else np.maximum(x - knot, 0) ** 3

    terms = [0 * x, 1 + 0 * x] if slope else [np.ones(np.shape(x)), x]
    for knot in inner:
        share = (last - knot) / (last - first)
        terms.append(cube(knot) - share * cube(first) - (1 - share) * cube(last))
    return terms


def spline(t: Value, *gammas_then_knots: Value) -> Value:
    count = len(gammas_then_knots) // 2
    terms = spline_basis(np.log(t), gammas_then_knots[count:])
    return np.exp(sum(g * term for g, term in zip(gammas_then_knots, terms, strict=False)))


def least_spline_slope(*gammas_then_knots: Value) -> Value:
    """Of the log cumulative hazard, over all times. The hazard is negative where the slope is."""
    count = len(gammas_then_knots) // 2
    gammas, knots = gammas_then_knots[:count], gammas_then_knots[count:]

    def slope(x: Value) -> Value:
        return sum(g * term for g, term in zip(gammas, spline_basis(x, knots, True), strict=True))

    least = slope(knots[-1])
    for low, high in zip(knots, knots[1:], strict=False):  # a parabola between each two
        left, middle, right = slope(low), slope((low + high) / 2), slope(high)
        bend = left - 2 * middle + right
        vertex = np.clip(0.5 + (left - right) / (4 * np.where(bend > 0, bend, np.inf)), 0, 1)
        least = np.minimum(least, np.minimum(left, slope(low + vertex * (high - low))))
    return least


@dataclass(frozen=True)
class Family:
    label: str
    cumulative_hazard: Callable[..., Value]  # of time, the parameters, and then any knots
    parameters: tuple[str, ...]
    logged: tuple[str, ...]  # those that are above 0, and logged on the working scale
    arm_acts_on: str
    knots: int = 0  # the outer two included
    compiles: bool = False


_SHAPE_SCALE, _SHAPE_RATE = ("shape", "scale"), ("shape", "rate")
_GAMMAS = ("gamma0", "gamma1", "gamma2", "gamma3")
FITTED = {
    "exponential": Family("Exponential", exponential, ("rate",), ("rate",), "rate", compiles=True),
    "weibull": Family("Weibull", weibull, _SHAPE_SCALE, _SHAPE_SCALE, "scale", compiles=True),
    "gompertz": Family("Gompertz", gompertz, _SHAPE_RATE, ("rate",), "rate", compiles=True),
    "lognormal": Family("Log-normal", lognormal, ("meanlog", "sdlog"), ("sdlog",), "meanlog"),
    "loglogistic": Family(
        "Log-logistic", loglogistic, _SHAPE_SCALE, _SHAPE_SCALE, "scale", compiles=True
    ),
    "gamma": Family("Gamma", gamma, _SHAPE_RATE, _SHAPE_RATE, "rate"),
    "gengamma": Family("Generalised gamma", gengamma, ("mu", "sigma", "Q"), ("sigma",), "mu"),
    "spline1": Family("Spline, 1 knot", spline, _GAMMAS[:3], (), "gamma0", 3),
    "spline2": Family("Spline, 2 knots", spline, _GAMMAS, (), "gamma0", 4),
}
FAMILIES = FITTED | {
    "weibull_ph": Family(
        "Weibull (PH)", weibull_ph, _SHAPE_RATE, _SHAPE_RATE, "rate", compiles=True
    )
}
