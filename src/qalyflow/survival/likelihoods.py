"""What fitting needs of each family: its density, where to start, and how it changes with units."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from qalyflow.survival import families
from qalyflow.survival.families import FAMILIES, Value

_LOG_ROOT_TAU = 0.5 * np.log(2 * np.pi)
_CELLS = 500_000  # patients times sets of parameters that are held at once


def _exponential(x: Value, rate: Value) -> Value:
    return _extreme_value(x + np.log(rate))


def _weibull(x: Value, shape: Value, scale: Value) -> Value:
    return np.log(shape) + _extreme_value(shape * (x - np.log(scale)))


def _weibull_ph(x: Value, shape: Value, rate: Value) -> Value:
    return np.log(shape) + _extreme_value(shape * x + np.log(rate))


def _gompertz(x: Value, shape: Value, rate: Value) -> Value:
    t = np.exp(x)
    return x + np.log(rate) + np.minimum(shape * t, 600.0) - families.gompertz(t, shape, rate)


def _lognormal(x: Value, meanlog: Value, sdlog: Value) -> Value:
    return -0.5 * ((x - meanlog) / sdlog) ** 2 - (np.log(sdlog) + _LOG_ROOT_TAU)


def _loglogistic(x: Value, shape: Value, scale: Value) -> Value:
    distance = np.abs(shape * (x - np.log(scale)))
    return np.log(shape) - distance - 2 * np.log1p(np.exp(-distance))


def _gamma(x: Value, shape: Value, rate: Value) -> Value:
    return _gengamma(x, np.log(shape / rate), shape**-0.5, shape**-0.5)


def _gengamma(x: Value, mu: Value, sigma: Value, q: Value) -> Value:
    from scipy import special

    # The error of Stirling's formula for the shape, which cancels badly where Q is small.
    is_small, square = np.abs(q) < 0.2, q * q
    shape = 1 / np.where(is_small, 1.0, square)
    exact = special.gammaln(shape) - (shape - 0.5) * np.log(shape) + shape - _LOG_ROOT_TAU
    series = square / 12 - square**3 / 360 + square**5 / 1260 - square**7 / 1680
    constant = np.log(sigma) + _LOG_ROOT_TAU + np.where(is_small, series, exact)
    w = (x - mu) / sigma
    return -0.5 * w * w * families.exp_remainder(q * w) - constant


def _spline(x: Value, *gammas_then_knots: Value) -> Value:
    count = len(gammas_then_knots) // 2
    gammas, knots = np.hstack(gammas_then_knots[:count]), gammas_then_knots[count:]
    level, slope = (gammas @ np.array(families.spline_basis(x, knots, s)) for s in (False, True))
    return np.log(slope) + _extreme_value(level)


def _extreme_value(z: Value) -> Value:
    return z - np.exp(z)


@dataclass(frozen=True)
class Likelihood:
    log_density: Callable[..., Value]  # of log time, at the natural parameters and any knots
    start: Callable[[float], list[float]]  # working parameters, from the log of a constant hazard
    stretch: Callable[..., list[Value]]  # the working parameters once times are e^c times as long


def _stretch_spline(c: float, first: Value, second: Value, *others: Value) -> list[Value]:
    return [first - second * c, second, *others]


LIKELIHOODS = {
    "exponential": Likelihood(_exponential, lambda r: [r], lambda c, a: [a - c]),
    "weibull": Likelihood(_weibull, lambda r: [0, -r], lambda c, a, b: [a, b + c]),
    "weibull_ph": Likelihood(_weibull_ph, lambda r: [0, r], lambda c, a, b: [a, b - np.exp(a) * c]),
    "gompertz": Likelihood(_gompertz, lambda r: [0, r], lambda c, a, b: [a / np.exp(c), b - c]),
    "lognormal": Likelihood(_lognormal, lambda r: [-r - 0.4, 0.2], lambda c, a, b: [a + c, b]),
    "loglogistic": Likelihood(_loglogistic, lambda r: [0.3, -r - 0.4], lambda c, a, b: [a, b + c]),
    "gamma": Likelihood(_gamma, lambda r: [0, r], lambda c, a, b: [a, b - c]),
    "gengamma": Likelihood(_gengamma, lambda r: [-r, 0, 1], lambda c, a, b, q: [a + c, b, q]),
    "spline1": Likelihood(_spline, lambda r: [r, 1, 0], _stretch_spline),
    "spline2": Likelihood(_spline, lambda r: [r, 1, 0, 0], _stretch_spline),
}


@dataclass(frozen=True)
class Arm:
    """Distinct log times, each with its number of patients."""

    event_at: np.ndarray
    events: np.ndarray
    censored_at: np.ndarray
    censored: np.ndarray

    @classmethod
    def of(cls, log_time: np.ndarray, event: np.ndarray) -> Arm:
        return cls(
            *np.unique(log_time[event], return_counts=True),
            *np.unique(log_time[~event], return_counts=True),
        )

    @cached_property
    def log_rate(self) -> float:
        exposure = np.exp(self.event_at) @ self.events + np.exp(self.censored_at) @ self.censored
        return float(np.log(self.events.sum() / exposure))


def natural_parameters(family: str, working: np.ndarray, arm: int) -> list[Value]:
    """Of the arm at that position. `working` has the parameters on its first axis."""
    record = FAMILIES[family]
    values = dict(zip(record.parameters, working, strict=False))
    if arm:
        values[record.arm_acts_on] = values[record.arm_acts_on] + working[len(values) + arm - 1]
    return [np.exp(value) if name in record.logged else value for name, value in values.items()]


def log_likelihood(
    family: str, arms: list[Arm], knots: tuple[float, ...], working: np.ndarray
) -> np.ndarray:
    """For each row of working parameters. Densities are of log time, so it has no unit."""
    total = np.zeros(len(working))
    for position, arm in enumerate(arms):
        rows = max(1, _CELLS // (len(arm.events) + len(arm.censored)))
        for first in range(0, len(working), rows):
            block = slice(first, first + rows)
            values = (*natural_parameters(family, working[block].T[..., None], position), *knots)
            total[block] += LIKELIHOODS[family].log_density(arm.event_at, *values) @ arm.events
            hazard = FAMILIES[family].cumulative_hazard(np.exp(arm.censored_at), *values)
            total[block] -= hazard @ arm.censored
    return total
