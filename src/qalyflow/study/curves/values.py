"""Curves as numbers, for one set of parameter values."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from qalyflow.formulas import expressions as ex
from qalyflow.formulas.expressions import Expr
from qalyflow.formulas.operators import Value
from qalyflow.study import schema
from qalyflow.study.curves.reader import NOBODY
from qalyflow.tables.lookup import Lookup, Series

if TYPE_CHECKING:
    from qalyflow.study.study import Study

POINTS = 1000  # of a curve as a table, closer together near its start
# A person may start part of the way along a curve, as on one by age, so its table runs on.
YEARS_PAST_HORIZON, POINTS_PAST_HORIZON = 120, 1000
A_CURVE = -1  # in place of the number of a table
PLATEAU = 0.001  # a share that is worth a caution


@dataclass(frozen=True)
class CurvesAt:
    study: Study
    values: Mapping[str, float]

    def _total(self, name: str) -> Expr:
        return self.study.survival.shape(name).total(ex.name("time"))

    def attributes_read(self, name: str) -> set[str]:
        return {*self._total(name).names} & {*self.study.population.attributes}

    def _given(self, attributes: Mapping[str, Value] | None) -> dict[str, Value]:
        """With the attributes that are the same for everyone."""
        given = {**self.values, "dt": self.study.timing.dt, **(attributes or {})}
        for name, attribute in self.study.population.attributes.items():
            if name not in given and attribute.formula and attribute.names <= given.keys():
                given[name] = ex.evaluate(attribute.formula, given, self.study.tables(self.values))
        return given

    def cumulative_hazard(
        self, name: str, years: np.ndarray, attributes: Mapping[str, Value] | None = None
    ) -> np.ndarray:
        given = self._given(attributes) | {"time": np.asarray(years, dtype=float)}
        return np.asarray(ex.evaluate(self._total(name), given, self.study.tables(self.values)))

    def as_table(self, name: str) -> Lookup:
        """Survival by years, as a Python model reads it; past the horizon, while it has values."""
        study, given = self.study, self._given(None)
        place = study.document.place("curves", name)
        for attribute in sorted(self.attributes_read(name) - given.keys()):
            raise place.error(
                f"a Python model's curve is the same for everyone, but this reads '{attribute}'",
                "leave that out, and draw a second time in the model, as with `age_at_death`",
            )
        horizon = study.timing.horizon
        later = np.geomspace(horizon, horizon + YEARS_PAST_HORIZON, POINTS_PAST_HORIZON)[1:]
        years = np.append(horizon * np.linspace(0, 1, POINTS) ** 2, later)
        hazards = self.cumulative_hazard(name, years)
        if (known := int(np.argmax(np.append(np.isnan(hazards), True)))) < POINTS:
            given["time"] = float(years[known])
            tables, labels = study.tables(self.values), study.population.labels
            raise place.error(*ex.explain_missing(self._total(name), given, tables, labels))
        years, hazards = years[:known], hazards[:known]
        series = Series((), years, np.exp(-np.minimum(hazards, NOBODY)), years[-1])
        return Lookup(name, ("time",), "survival", (series,), "log_linear")


def plateaus(study: Study) -> Iterator[str]:
    """A Gompertz curve with a negative shape leaves a share for ever, which few intend."""
    curves = study.spec.curves
    ended = {name for name, one in curves.items() if one.floor or one.plus or one.then}
    for _ in curves:  # and what they are built on
        ended |= {other for name in ended for other in _parts(curves[name])}
    for name in (n for n, one in curves.items() if one.family == "gompertz" and n not in ended):
        for key, values in zip(study.strategies, study.parameters.by_strategy(), strict=True):
            at, is_swapped = CurvesAt(study, values), name in study.inputs.swaps.by_strategy[key]
            if is_swapped or at.attributes_read(name) - at._given(None).keys():
                continue
            far, farther = np.exp(-at.cumulative_hazard(name, np.array([500.0, 1000.0])))
            if farther > max(PLATEAU, 0.99 * far) and curves[name].cure is None:
                yield (
                    f"The Gompertz curve '{name}' levels off at {farther:.3g}: that share never has"
                    " the event. Give it a `floor`, such as the general population's mortality."
                )
                break


def _parts(curve: schema.Curve) -> list[str]:
    tail, late = curve.then and curve.then.curve, curve.wanes and curve.wanes.to
    is_floored = bool(curve.floor or curve.plus)
    named = [curve.base, *([tail, late] if is_floored else [])]
    return [name for name in named if isinstance(name, str)]
