"""A study's tables and discounting for a batch of parameter sets, which lie along the last axis."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace

import numpy as np
from numpy.typing import ArrayLike

from qalyflow.engines.sampling import values_at
from qalyflow.formulas import expressions as ex
from qalyflow.formulas.operators import Value
from qalyflow.study.study import Study
from qalyflow.tables.lookup import Lookup


@dataclass(frozen=True)
class _VaryingLookup(Lookup):
    """Its series hold positions in `cells`, which has a column for each set."""

    cells: np.ndarray = field(default_factory=lambda: np.zeros((0, 0)))
    in_logs: bool = False

    def row_values(self) -> np.ndarray:
        return self.cells

    def __call__(self, *arguments: ArrayLike) -> np.ndarray:
        position, sets = super().__call__(*arguments), np.arange(self.cells.shape[1])
        row = np.nan_to_num(position).astype(np.int64)
        low, high = (
            self.cells[row, sets],
            self.cells[np.minimum(row + 1, len(self.cells) - 1), sets],
        )
        share = position - row
        return (
            low * np.exp(share * np.log(high / low)) if self.in_logs else low + share * (high - low)
        )


def tables_for(study: Study, values: Mapping[str, Value]) -> dict[str, Lookup]:
    return study.inputs.swaps.applied(_tables_as_written(study, values), values)


def _tables_as_written(study: Study, values: Mapping[str, Value]) -> dict[str, Lookup]:
    count = max(map(np.size, values.values()), default=1)
    if count == 1 or not study.inputs.with_parameters:
        return study.tables_as_written(values_at(values, 0) if study.inputs.with_parameters else {})
    tables = study.tables_as_written(values_at(values, 0))
    for name in study.inputs.with_parameters:
        numbered, formulas = study.inputs.numbered(name)
        order = np.concatenate([series.values for series in numbered.series]).astype(int) - 1
        cells = np.array(
            [np.broadcast_to(ex.evaluate(formulas[i], values, {}), count) for i in order]
        )
        if not (np.isfinite(cells) & ((cells > 0) | (numbered.between != "log_linear"))).all():
            for index in range(count):  # one of them says what is wrong
                study.tables_as_written(values_at(values, index))
        starts = np.cumsum([0, *(len(series.keys) for series in numbered.series)])
        parts = {one.name: getattr(numbered, one.name) for one in fields(Lookup)}
        parts["series"] = tuple(
            replace(series, values=start + np.arange(len(series.keys), dtype=float))
            for series, start in zip(numbered.series, starts, strict=False)
        )
        parts["between"] = numbered.between.removeprefix("log_")
        tables[name] = _VaryingLookup(
            **parts, cells=cells, in_logs=numbered.between == "log_linear"
        )
    return tables


def discount_factors(study: Study, values: Mapping[str, Value]) -> list[np.ndarray]:
    """Of costs and of effects, by time, any stratum and set."""
    factors = []
    for discounting in (study.cost_discounting, study.effect_discounting):
        read = {name: values[name] for name in discounting.names}
        sets = range(max(map(np.size, read.values()), default=1))
        curves = [discounting.curve(values_at(read, index)) for index in sets]
        factors.append(np.column_stack([c.factor(study.timing.times) for c in curves])[:, None])
    return factors
