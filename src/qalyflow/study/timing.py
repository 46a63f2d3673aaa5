"""Cycles, counting rules and discounting."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any

import numpy as np

from qalyflow import limits
from qalyflow.errors import Place, quoted
from qalyflow.formulas import expressions as ex
from qalyflow.formulas.parser import Scope, constant, parse
from qalyflow.study import schema
from qalyflow.study.document import Document

YEARS_IN = {
    "year": Fraction(1),
    "month": Fraction(1, 12),
    "week": Fraction(1, 52),
    "day": Fraction(4, 1461),
}


def read_duration(
    text: str,
    place: Place,
    values: Mapping[str, float] | None = None,
    cycle: Fraction | None = None,
) -> Fraction:
    """In years, as a fraction, so that twelve months are one year exactly."""
    units = YEARS_IN | ({"cycle": cycle} if cycle else {})
    match = re.fullmatch(rf"(.*[^\s])({'|'.join(units)})s?", _unit_joined(text), re.IGNORECASE)
    if not match:
        raise place.error(
            f"{quoted(text)} is no length of time",
            f"write a count and a unit ({'s, '.join(units)}s), as in `3 months`",
        )
    count = Fraction(constant(match[1], place, values)).limit_denominator(10**6)
    years = count * units[match[2].lower()]
    if not 0 < years <= limits.YEARS:
        raise place.error(
            f"{quoted(text)} is outside the limits",
            f"keep it above 0 and within {limits.YEARS} years",
        )
    return years


def _unit_joined(text: str) -> str:
    return "".join(text.strip().rsplit(maxsplit=1))


@dataclass(frozen=True)
class Timing:
    cycle: Fraction
    cycles: int
    counting: str
    stated_horizon: float = field(default=0.0, compare=False)  # before it was rounded up

    @property
    def dt(self) -> float:
        return float(self.cycle)

    @property
    def horizon(self) -> float:
        return float(self.cycle * self.cycles)

    @property
    def note(self) -> str:
        if self.horizon - self.stated_horizon < 1e-9 * self.dt:
            return ""
        return (
            f"The horizon of {self.stated_horizon:.6g} years is "
            f"{self.stated_horizon / self.dt:.6g} cycles. It is rounded up to {self.cycles:,}, "
            f"which is {self.horizon:.6g} years."
        )

    def years(self, cycles: Any) -> Any:
        return cycles * float(self.cycle.numerator) / self.cycle.denominator

    @property
    def times(self) -> np.ndarray:
        return self.years(np.arange(self.cycles + 1))

    @property
    def weights(self) -> np.ndarray:
        weights = np.ones(self.cycles + 1)
        if self.counting == "simpson":
            even = self.cycles - 3 * (self.cycles % 2)
            weights[:] = 0
            for offset, weight in enumerate((1 / 3, 4 / 3, 1 / 3)):
                weights[offset : even + offset : 2] += weight
            if even < self.cycles:
                weights[even:] += np.array([3, 9, 9, 3]) / 8
        elif self.counting == "simpson_darth":
            weights[1::2], weights[::2], weights[[0, -1]] = 2 / 3, 4 / 3, 1 / 3
        else:
            ends = {"half_cycle": (0.5, 0.5), "start": (1, 0), "end": (0, 1), "both": (1, 1)}
            weights[[0, -1]] = ends.get(self.counting, ends["half_cycle"])
        return weights

    def counted(self, factors: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """From discount factors by time: what a yearly amount, an entry and a move then count."""
        yearly = factors
        if self.counting == "life_table":  # each end of a cycle is discounted to the cycle's start
            starts = np.concatenate([factors[:1], factors[:-1], factors[-2:-1]])
            yearly = (starts[:-1] + starts[1:]) / 2
        years = (self.weights * self.dt).reshape(-1, *[1] * (factors.ndim - 1))
        return yearly * years, factors, np.concatenate([factors[1:], 0 * factors[:1]])


def read_timing(
    document: Document, spec: schema.Time, cycle: Fraction, base: Mapping[str, float]
) -> Timing:
    place = document.place("time", "horizon")
    stated = read_duration(spec.horizon, place, base, cycle)
    cycles = max(math.ceil(stated / cycle - 1e-9), 1)
    if cycles > limits.CYCLES:
        raise place.error(
            f"{cycles:,} cycles pass the limit of {limits.CYCLES:,}", "use a longer cycle"
        )
    if spec.counting == "simpson" and cycles == 1:
        raise document.place("time", "counting").error(
            "Simpson's rule needs two cycles or more", "use `half_cycle`"
        )
    return Timing(cycle, cycles, spec.counting, float(stated))


@dataclass(frozen=True, eq=False)
class Curve:
    """Discounting as a continuous rate that holds from each start to the next."""

    starts: np.ndarray
    rates: np.ndarray

    def _spans(self, times: np.ndarray) -> np.ndarray:
        widths = np.append(np.diff(self.starts), np.inf)
        return np.clip(np.asarray(times)[..., None] - self.starts, 0, widths)

    def factor(self, times: np.ndarray) -> np.ndarray:
        return np.exp(-(self._spans(times) * self.rates).sum(axis=-1))

    def annuity(self, times: np.ndarray) -> np.ndarray:
        """The present value of 1 a year from the start until each time."""
        spans = self._spans(times)
        divisor = np.where(self.rates == 0, 1.0, self.rates)
        within = np.where(self.rates == 0, spans, -np.expm1(-self.rates * spans) / divisor)
        return (self.factor(self.starts) * within).sum(axis=-1)


class Discounting:
    """One outcome's rates, which may be formulas of parameters."""

    def __init__(
        self,
        document: Document,
        spec: schema.Discount,
        key: str,
        dt: float,
        base: Mapping[str, float],
    ) -> None:
        self._place = place = document.place("discount", key)
        self._period = dt if spec.compounding == "per_cycle" else 1.0
        steps = getattr(spec, key)
        rates = {constant(y, place): parse(rate, place, Scope(base)) for y, rate in steps.items()}
        if (
            min(rates, default=1) != 0
            or len(rates) != len(steps)
            or len(rates) > limits.DISCOUNT_STEPS
        ):
            raise place.error(
                "the steps do not fit",
                f"give up to {limits.DISCOUNT_STEPS} different years from 0, "
                "as in {0: 0.035, 30: 0.03}",
            )
        self.starts = np.array(sorted(rates))
        self.rates = [rates[start] for start in self.starts]
        self.names = frozenset().union(*(rate.names for rate in self.rates))
        self._last: tuple[list[float], Curve] | None = None
        self.curve(base)

    def yearly_rates(self, values: Mapping[str, float]) -> list[float]:
        return [float(ex.evaluate(rate, values, {})) for rate in self.rates]

    def factor(self, values: Mapping[str, Any], time: Any) -> Any:
        """For arrays of values and of times."""
        total: Any = 0.0
        for start, end, rate in zip(
            self.starts, [*self.starts[1:], np.inf], self.rates, strict=True
        ):
            continuous = np.log1p(ex.evaluate(rate, values, {}) * self._period) / self._period
            total = total + np.clip(time - start, 0, end - start) * continuous
        return np.exp(-total)

    def curve(self, values: Mapping[str, float]) -> Curve:
        """The same object while the rates stay the same, so that work on it can be kept."""
        read, last = [values[name] for name in self.names], self._last
        if last and last[0] == read:
            return last[1]
        rates = self.yearly_rates(values)
        for rate in rates:
            if not (-1 < rate <= 1 and rate * self._period > -1):
                raise self._place.error(
                    f"a yearly discount rate of {rate:g} is {100 * rate:g}%",
                    f"for {rate:g}%, write {rate / 100:g} or {rate:g}%",
                )
        curve = Curve(self.starts, np.log1p(np.array(rates) * self._period) / self._period)
        self._last = read, curve
        return curve
