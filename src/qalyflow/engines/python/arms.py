"""A strategy's values as a Python model reads them: checked, and laid out as the record `p`."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from qalyflow.engines.compiler.packed import pack, pack_dense
from qalyflow.engines.python import faults
from qalyflow.engines.python.loading import Source
from qalyflow.engines.python.records import ArrayView, as_record
from qalyflow.engines.seam import Layout
from qalyflow.errors import Place, Problems
from qalyflow.formulas.operators import Value
from qalyflow.study.curves.values import A_CURVE, CurvesAt
from qalyflow.study.parameters import Values
from qalyflow.study.study import Study
from qalyflow.study.swaps import SWAP
from qalyflow.study.timing import Curve
from qalyflow.tables.lookup import Lookup

SMALLEST_TABLE = 1024  # tables are padded to a power of two, so that new rows rarely recompile


@dataclass(frozen=True)
class Arm:
    """One strategy's inputs."""

    key: str
    values: Values
    record: np.ndarray
    discounting: np.ndarray  # in the form that its loop reads
    notes: list[str]


class Arms:
    def __init__(
        self,
        study: Study,
        source: Source,
        layout: Layout,
        lay_out_discounting: Callable[[Curve, Curve], np.ndarray],
    ) -> None:
        self.study, self.source, self.layout = study, source, layout
        self._ranges = source.declaration._ranges
        self._packed: dict[str, np.ndarray] = {}
        self._discounting = lru_cache(maxsize=2)(lay_out_discounting)

    def make(self, values: Values, key: str) -> Arm:
        self.check_values(values, key)
        discounting = self._discounting(*self.study.curves(values))
        fields = {n: v for n, v in values.items() if not n.startswith(SWAP)} | self._tables(values)
        notes = self._add_prepared(fields, key) if "prepare" in self.source.steps else []
        return Arm(key, values, as_record(fields), discounting, notes)

    def _tables(self, values: Values) -> dict[str, Any]:
        inputs, tables = self.study.inputs, {}
        for number, (name, table) in enumerate(self.study.tables(values).items()):
            varies = name in inputs.with_parameters or name in inputs.swaps.replaced
            if varies or name not in self._packed:
                tables[name] = self._packed[name] = _pack(table, number)
            else:  # only then, since another thread may just have packed its own draw's
                tables[name] = self._packed[name]
        for name in self.study.spec.curves:
            if self.source.names is None or name in self.source.names:
                tables[name] = _pack(CurvesAt(self.study, values).as_table(name), A_CURVE)
        return tables

    def _add_prepared(self, fields: dict[str, Any], key: str) -> list[str]:
        """Adds the numbers that the model's `prepare` returns. Its texts are notes."""
        derived, place = self.call("prepare", as_record(fields), key), Place(str(self.source.path))
        if not isinstance(derived, dict):
            raise place.error(
                "`prepare` returns no dictionary", 'end it with `return {"name": value}`'
            )
        notes = []
        for name, value in derived.items():
            if isinstance(value, str):
                notes += [value] if value else []
            elif name in fields or np.asarray(value).dtype.kind not in "fiub":
                raise place.error(
                    f"`prepare` returns '{name}', which is taken or holds no numbers",
                    "return new names, with numbers or arrays",
                )
            else:
                fields[name] = value if np.ndim(value) else float(value)
        return notes

    def call(self, step: str, record: np.ndarray, key: str) -> Any:
        """Runs a step that is always plain Python."""
        try:
            with self.source.code.watched(), self.study.inputs.coding.in_force():
                return self.source.steps[step](ArrayView(record, "p")[0])
        except Exception as error:
            explained = faults.run_error(error, self.source, self.study, self.layout)
            raise explained.during(f"strategy '{key}'") from None

    def check_values(self, values: Values, strategy: str) -> None:
        problems = Problems()
        for name, most in self._ranges.items():
            if name not in values:
                place = self.study.document.place("parameters")
                problems.add(place.error(f"the model needs the parameter '{name}'", "add it"))
            elif not 0 <= values[name] <= most:
                wanted = "a probability from 0 to 1" if most == 1 else "0 or more"
                problems.add(
                    self.study.parameters.place(name, strategy).error(
                        f"{name} is {values[name]:.6g}, and must be {wanted}",
                        "correct the value, or the distribution or range that it came from",
                    )
                )
        problems.raise_any()

    def doubtful_draws(self, values: Mapping[str, Value]) -> Iterable[int]:
        outside = np.array(False)
        for name, most in self._ranges.items():
            outside = outside | (values[name] < 0) | (values[name] > most)
        return np.flatnonzero(outside).tolist()


def _pack(table: Lookup, number: int) -> np.ndarray:
    if (dense := pack_dense(table, number)) is not None:
        return dense
    flat = pack(table, number)
    room = max(2 ** math.ceil(math.log2(len(flat))), SMALLEST_TABLE)
    return np.pad(flat, (0, room - len(flat)))
