"""Distributions by their inverse CDF, so that a changed argument moves each sample smoothly.

Arguments may be arrays, one entry for each person.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import special

from qalyflow.errors import Place
from qalyflow.formulas.operators import Value

Z_95 = 1.959963984540054
TAILS = np.array([0.025, 0.975])

# The sets of arguments that each family takes; `se` has become `sd` by then.
_MOMENTS = (("mean", "sd"), ("mean", "cv"), ("ci",), ("mean", "ci"))
FORMS: dict[str, tuple[tuple[str, ...], ...]] = {
    "normal": _MOMENTS,
    "lognormal": (*_MOMENTS, ("median", "sdlog"), ("meanlog", "sdlog")),
    "gamma": (*_MOMENTS, ("shape", "rate"), ("shape", "scale")),
    "beta": (*_MOMENTS, ("alpha", "beta")),
    "uniform": (("low", "high"),),
    "triangular": (("low", "mode", "high"),),
    "truncated_normal": (("mean", "sd", "low", "high"),),
}


@dataclass(frozen=True)
class Distribution:
    quantile: Callable[[Value], Value]
    mean: Value


class _Checker:
    def __init__(self, family: str, place: Place) -> None:
        self.family = family
        self.place = place

    def __call__(self, holds: Value, problem: str, fix: str, **shown: Value) -> None:
        if not np.all(holds):
            holds, *arrays = np.broadcast_arrays(holds, *shown.values())
            at = np.argmin(holds)
            values = {name: f"{a.flat[at]:.6g}" for name, a in zip(shown, arrays, strict=True)}
            raise self.place.error(
                f"no {self.family} distribution has {problem.format(**values)}",
                fix.format(**values),
            )

    def positive(self, **arguments: Value) -> None:
        for name, value in arguments.items():
            self(value > 0, f"the {name} {{value}}", "make it greater than 0", value=value)

    def ordered(self, low: Value, high: Value) -> None:
        self(low < high, "the ends {low} and {high}", "put the lower end first", low=low, high=high)


def build(family: str, arguments: Mapping[str, Value], place: Place) -> Distribution:
    """`arguments` are one of the family's FORMS, with `ci` as `ci_low` and `ci_high`."""
    require = _Checker(family, place)
    given = {name: np.asarray(value, dtype=float) for name, value in arguments.items()}
    for name, value in given.items():
        require(np.isfinite(value), f"the {name} {{value}}", "make it a finite number", value=value)
    if "cv" in given:
        require(given["cv"] >= 0, "the cv {cv}", "make it 0 or more", cv=given["cv"])
        given["sd"] = given.pop("cv") * np.abs(given["mean"])
    if "rate" in given:
        require.positive(rate=given["rate"])
        given["scale"] = 1 / given.pop("rate")
    if "median" in given:
        require.positive(median=given["median"])
        given["meanlog"] = np.log(given.pop("median"))
    if "ci_low" in given:
        given = _from_interval(family, given, require)
    if "sd" in given:
        require(given["sd"] >= 0, "the spread {sd}", "make it 0 or more", sd=given["sd"])
        if family != "truncated_normal" and not given["sd"].any():
            return _normal(require, **given)
    return _FAMILIES[family](require, **given)


def _normal(require: _Checker, mean: Value, sd: Value) -> Distribution:
    return Distribution(lambda u: mean + sd * special.ndtri(u), mean)


def _lognormal(require: _Checker, **given: Value) -> Distribution:
    if "mean" in given:
        require.positive(mean=given["mean"])
        sdlog = np.sqrt(np.log1p((given["sd"] / given["mean"]) ** 2))
        meanlog = np.log(given["mean"]) - sdlog**2 / 2
    else:
        meanlog, sdlog = given["meanlog"], given["sdlog"]
        require(sdlog >= 0, "the sdlog {value}", "make it 0 or more", value=sdlog)
    top = meanlog + 7 * sdlog
    require(top < 700, "the meanlog {value}", "give meanlog and sdlog as logarithms", value=meanlog)
    return Distribution(
        lambda u: np.exp(meanlog + sdlog * special.ndtri(u)), np.exp(meanlog + sdlog**2 / 2)
    )


def _gamma(require: _Checker, **given: Value) -> Distribution:
    require.positive(**given)
    if "mean" in given:
        shape, scale = (given["mean"] / given["sd"]) ** 2, given["sd"] ** 2 / given["mean"]
    else:
        shape, scale = given["shape"], given["scale"]
    return Distribution(lambda u: special.gammaincinv(shape, u) * scale, shape * scale)


def _beta(require: _Checker, **given: Value) -> Distribution:
    if "mean" in given:
        mean, sd = given["mean"], given["sd"]
        require((mean > 0) & (mean < 1), "the mean {mean}", "keep it between 0 and 1", mean=mean)
        require.positive(se=sd)
        largest = np.sqrt(mean * (1 - mean))
        require(
            sd < largest,
            "the se {sd} at the mean {mean}",
            "keep se below {largest}, the largest possible at that mean",
            sd=sd,
            mean=mean,
            largest=largest,
        )
        size = (largest / sd) ** 2 - 1
        alpha, beta = mean * size, (1 - mean) * size
    else:
        require.positive(**given)
        alpha, beta = given["alpha"], given["beta"]
    return Distribution(lambda u: special.betaincinv(alpha, beta, u), alpha / (alpha + beta))


def _uniform(require: _Checker, low: Value, high: Value) -> Distribution:
    if np.any(low != high):
        require.ordered(low, high)
    return Distribution(lambda u: low + u * (high - low), (low + high) / 2)


def _triangular(require: _Checker, low: Value, mode: Value, high: Value) -> Distribution:
    require.ordered(low, high)
    require((low <= mode) & (mode <= high), "the mode {mode}", "put it between the ends", mode=mode)
    width = high - low

    def quantile(u: Value) -> Value:
        rising = low + np.sqrt(u * width * (mode - low))
        falling = high - np.sqrt((1 - u) * width * (high - mode))
        return np.where(u * width < mode - low, rising, falling)

    return Distribution(quantile, (low + mode + high) / 3)


def _truncated_normal(
    require: _Checker, mean: Value, sd: Value, low: Value, high: Value
) -> Distribution:
    require.positive(sd=sd)
    require.ordered(low, high)
    a, b = (low - mean) / sd, (high - mean) / sd
    side = np.where(a > 0, -1.0, 1.0)  # mirrored into the lower tail, where the CDF is precise
    first, last = special.ndtr(side * a), special.ndtr(side * b)
    require(first != last, "ends so far from the mean {mean}", "move them nearer", mean=mean)

    def quantile(u: Value) -> Value:
        return np.clip(mean + side * sd * special.ndtri(first + u * (last - first)), low, high)

    pull = (np.exp(-(a**2) / 2) - np.exp(-(b**2) / 2)) / math.sqrt(2 * math.pi)
    return Distribution(quantile, mean + sd * pull / np.abs(last - first))


_FAMILIES: dict[str, Callable[..., Distribution]] = {
    "normal": _normal,
    "lognormal": _lognormal,
    "gamma": _gamma,
    "beta": _beta,
    "uniform": _uniform,
    "triangular": _triangular,
    "truncated_normal": _truncated_normal,
}


def _from_interval(family: str, given: dict[str, Value], require: _Checker) -> dict[str, Value]:
    """Both ends become the 2.5% and 97.5% quantiles, unless a mean is stated as well."""
    low, high = given["ci_low"], given["ci_high"]
    require.ordered(low, high)
    if family != "normal":
        require.positive(**{"lower end": low})
    if family == "beta":
        require(high < 1, "the upper end {high}", "keep it below 1", high=high)
    if family == "normal" or "mean" in given:
        return {"mean": given.get("mean", (low + high) / 2), "sd": (high - low) / (2 * Z_95)}
    if family == "lognormal":
        return {"meanlog": np.log(low * high) / 2, "sdlog": np.log(high / low) / (2 * Z_95)}
    first, second = np.vectorize(_fit_gamma if family == "gamma" else _fit_beta)(low, high)
    require(np.isfinite(first), "an interval from {low}", "give `se` instead", low=low)
    return dict(zip(FORMS[family][-1], (first, second), strict=True))


def _solve_in_logs(falling: Callable[[float], float]) -> float:
    """The positive root of a falling function, by bisection, which no NaN at the ends upsets."""
    low, high = -6.0, 30.0
    for _ in range(56):
        middle = (low + high) / 2
        low, high = (low, middle) if falling(math.exp(middle)) < 0 else (middle, high)
    return math.exp(low) if -6 < low < 29.9 else math.nan


@lru_cache(maxsize=1024)
def _fit_gamma(low: float, high: float) -> tuple[float, float]:
    def excess_width(shape: float) -> float:
        lower, upper = special.gammaincinv(shape, TAILS)
        return float(upper * low - lower * high)

    shape = _solve_in_logs(excess_width)
    return shape, high / special.gammaincinv(shape, TAILS[1])


@lru_cache(maxsize=1024)
def _fit_beta(low: float, high: float) -> tuple[float, float]:
    def second(alpha: float) -> float:
        return float(special.btdtrib(alpha, TAILS[1], high))

    alpha = _solve_in_logs(lambda a: float(special.betainc(a, second(a), low) - TAILS[0]))
    return alpha, second(alpha)
