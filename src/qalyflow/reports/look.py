"""How strategies and quantities are named and coloured, the same in every report."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd

from qalyflow.economics.frontier import ROUNDING
from qalyflow.reports import effect_words
from qalyflow.reports.document import Column, Number, decimals_for, numbers, texts
from qalyflow.reports.text import distinct
from qalyflow.study.valuation import IN_QALYS, Effect

# Paul Tol's muted scheme, which readers with any common colour blindness can tell apart, and grey.
PALETTE = (
    "#332288", "#CC6677", "#117733", "#88CCEE", "#882255",
    "#44AA99", "#999933", "#AA4499", "#DDCC77", "#555555",
)  # fmt: skip
MARKERS = "osD^vPX<>h"
MOST_NAMED = 10
_NAMES = {
    "cost": "cost",
    "qalys": "QALYs",
    "life_years": "life years",
    "net_benefit": "net benefit",
}


def sentence_case(text: str) -> str:
    return text[:1].upper() + text[1:]


def listed(items: Iterable[str]) -> str:
    *others, last = list(items)
    return f"{', '.join(others)} and {last}" if others else last


def counted(count: int, one: str, many: str = "") -> str:
    return f"{count:,} {one if count == 1 else many or one + 's'}"


@dataclass(frozen=True)
class Look:
    strategies: Mapping[str, str]  # key to label; the comparator first
    currency: str
    willingness_to_pay: float
    effect: Effect = IN_QALYS
    excluded: tuple[str, ...] = ()  # the cost categories outside the perspective
    discounted: str = "discounted "  # before an outcome's name, unless nothing is

    def __post_init__(self) -> None:
        object.__setattr__(self, "strategies", distinct(self.strategies))

    @property
    def comparator(self) -> str:
        return self.named(next(iter(self.strategies)))

    @property
    def compares(self) -> bool:
        return len(self.strategies) > 1

    @property
    def compared(self) -> list[str]:
        """Those set against the comparator or, if it is alone, itself."""
        return list(self.strategies)[self.compares :]

    @property
    def has_effect(self) -> bool:
        return bool(self.effect.of)

    @property
    def effects(self) -> tuple[str, ...]:
        """The measure that prints the effect in its natural sign, if there is one."""
        return ("qalys" if self.effect.is_qalys else "effect",) * self.has_effect

    @property
    def decisive(self) -> str:
        """The measure by which strategies are ranked."""
        return "net_benefit" if self.has_effect else "cost"

    @property
    def measures(self) -> tuple[str, ...]:
        return ("cost", *self.effects, *["net_benefit"] * self.has_effect)

    def outcomes(self, years: Iterable[float] = (1,)) -> list[str]:
        """Life years are left out if they are the effect, or if the model's `years` are all 0."""
        has_years = self.effect.of != ("life_years",) and any(years)
        return ["cost", *self.effects, *["life_years"] * has_years]

    @property
    def amounts(self) -> str:
        """Of the effect, as in `gains 2 QALYs`."""
        return effect_words.amounts(self.effect)

    def cost_with(self, conjunction: str) -> str:
        """Such as `cost or QALYs`."""
        return f"cost {conjunction} {self.amounts}" if self.has_effect else "cost"

    def best(self, degree: str = "est", mean: str = "") -> str:
        """Such as `highest net benefit`."""
        return f"high{degree} {mean}net benefit" if self.has_effect else f"low{degree} {mean}cost"

    @property
    def per_effect(self) -> str:
        return f"per {effect_words.gain(self.effect)}"

    @property
    def valuation(self) -> str:
        """A sentence, without its full stop."""
        if not self.has_effect:
            return "The strategies are compared by cost alone"
        gain = effect_words.gain(self.effect)
        article = "a" if self.effect.is_qalys else "each"
        return f"Net benefit values {article} {gain} at {self.money(self.willingness_to_pay)}"

    def at_threshold(self, lead: str = " at ") -> str:
        return f"{lead}{self.threshold}" * self.has_effect

    def named(self, strategy: str) -> str:
        """For a sentence, in which a label such as `No screening` would not stand out."""
        return f"“{self.strategies[strategy]}”"

    def all_named(self, strategies: Iterable[str]) -> str:
        names = [self.named(key) for key in strategies]
        if len(names) > MOST_NAMED:
            names[MOST_NAMED - 1 :] = [f"{len(names) - MOST_NAMED + 1:,} others"]
        return listed(names)

    def against(self, measure: str) -> str:
        return f"incremental_{measure}" if self.compares else measure

    def colour(self, strategy: str) -> str:
        return PALETTE[list(self.strategies).index(strategy) % len(PALETTE)]

    def marker(self, strategy: str) -> str:
        index = list(self.strategies).index(strategy)
        return MARKERS[(index + index // len(MARKERS)) % len(MARKERS)]

    def dashes(self, strategy: str) -> Any:
        return ("-", "--", ":", "-.")[list(self.strategies).index(strategy) // len(PALETTE) % 4]

    def in_money(self, title: str, per: str = "") -> str:
        unit = f"{self.currency} {per}".strip()
        return f"{title} ({unit})" if unit else title

    def title(self, measure: str) -> str:
        """Such as `Incremental cost (EUR)`."""
        name = self.name(measure)
        return self.in_money(name) if measure.endswith(("cost", "net_benefit")) else name

    def name(self, measure: str) -> str:
        """Such as `Incremental cost`."""
        own = measure.removeprefix("incremental_")
        name = self.amounts if own in ("effect", *self.effects) else _NAMES[own]
        if measure == "incremental_effect" and self.effect.averted:
            return sentence_case(f"{name} averted")
        return sentence_case("incremental " * (own != measure) + name)

    def money(self, amount: float) -> str:
        number = Number(amount, decimals_for(abs(amount), 1, 2) if 0 < abs(amount) < 100 else 0)
        return f"{self.currency}\u00a0{number}".strip()

    @property
    def threshold(self) -> str:
        return f"{self.money(self.willingness_to_pay)} {self.per_effect}"

    def names(self, keys: Iterable[str], title: str = "Strategy") -> Column:
        return texts(title, (self.strategies[key] for key in keys))

    def column(self, measure: str, values: Iterable[float], *spread: Iterable[float]) -> Column:
        in_years = measure.endswith(("qalys", "effect", "life_years"))
        values = list(values)
        is_small_change = all(abs(value) < 100 for value in values) and any(values)
        least = 3 if in_years else 2 * (is_small_change and "cost" in measure)
        return numbers(self.title(measure), values, *spread, least=least)

    def with_error(self, table: pd.DataFrame, measure: str) -> Column:
        """An exact row has no error to print, and nor has a column in which all are 0."""
        errors = table.get(f"{measure}_se")
        size = table.get(measure.removeprefix("incremental_"), table[measure]).abs()
        if errors is None or (errors <= ROUNDING * size).all():
            return self.column(measure, table[measure])
        if "solver" in table:
            errors = errors.mask(table["solver"] == "cohort")
        return self.column(measure, table[measure], errors)
