"""The exact route: a batch of parameter sets in, their means out, with no people."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from qalyflow.engines.batch import in_order
from qalyflow.engines.seam import Model
from qalyflow.errors import InputError
from qalyflow.formulas.operators import Value
from qalyflow.limits import keep_freed_memory


@dataclass(frozen=True)
class Batch:
    """For each strategy, each parameter as one number or as an array with one for each set."""

    model: Model
    strategies: Sequence[Mapping[str, Value]]
    count: int
    context: Callable[[int], str]  # names a set in an error

    def part(self, span: range) -> list[dict[str, Value]]:
        # NumPy would sum a lone set in another order, so it is solved twice over.
        sets = np.arange(span.start, span.stop).repeat(2 if len(span) == 1 else 1)
        return [
            {name: value[sets] if np.ndim(value) else value for name, value in values.items()}
            for values in self.strategies
        ]


def solve_batch(batch: Batch, at_once: int, threads: int = 1) -> np.ndarray:
    """The means by set, strategy and column."""
    means = np.empty((batch.count, len(batch.strategies), len(batch.model.layout.columns)))
    size = max(min(at_once, -(-batch.count // threads)), 1)
    spans = [range(i, min(i + size, batch.count)) for i in range(0, batch.count, size)]
    keep_freed_memory()
    solved = in_order(lambda span: _solve_or_explain(batch, span), iter(spans), threads)
    for span, part in zip(spans, solved, strict=True):
        means[span.start : span.stop] = part
    return means


def _solve(batch: Batch, span: range) -> np.ndarray:
    pairs = zip(batch.model.study.strategies, batch.part(span), strict=True)
    means = [batch.model.solve(values, max(len(span), 2), key) for key, values in pairs]
    return np.stack(means, axis=1)[: len(span)]


def _solve_or_explain(batch: Batch, span: range) -> np.ndarray:
    try:
        return _solve(batch, span)
    except InputError as error:
        if len(span) == 1:
            context = batch.context(span.start)
            raise (error.during(context) if context else error) from None
        middle = len(span) // 2  # the first set that fails alone is the one to name
        return np.concatenate([_solve_or_explain(batch, h) for h in (span[:middle], span[middle:])])
