"""Draws parameters and people from their streams."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from functools import lru_cache

import numpy as np

from qalyflow.engines.compiler.cache import kernel_of
from qalyflow.engines.seam import People
from qalyflow.engines.streams import (
    fill_first_uniforms,
    stream_id,
    to_uniform,
    unshared_names,
    words,
)
from qalyflow.formulas.operators import Value
from qalyflow.study.parameters import Values
from qalyflow.study.study import Study

BASE_DRAW = 0  # the people of every deterministic run; probabilistic draw d has those of d + 1
WORTH_A_KERNEL = 512
GOLDEN_SECTION = (math.sqrt(5) - 1) / 2
_OWN_STREAMS = ("transitions", "initial state", "tree", "attribute:row of the file")


def first_uniforms(seed: int, draw: int, first: int, count: int, stream: str) -> np.ndarray:
    """The first number of a stream for each of `count` people."""
    if count < WORTH_A_KERNEL:
        people = np.arange(first, first + count)
        return to_uniform(words(seed, draw, people, stream_id(stream), 0)[0])
    out = np.empty(count)
    kernel_of(fill_first_uniforms)(seed, draw, first, stream_id(stream), out)
    return out


def _streams(study: Study) -> dict[str, str]:
    names = [f"parameter:{name}" for name in study.spec.parameters]
    names += [f"attribute:{name}" for name in study.population.attributes]
    return unshared_names((*_OWN_STREAMS, *sorted(names)))


@lru_cache(maxsize=1)  # a run checks, solves and stores the same draws
def draw_parameters(study: Study, draws: range) -> dict[str, np.ndarray]:
    numbers = np.arange(draws.start, draws.stop) + 1
    streams = _streams(study)

    def uniforms(name: str) -> np.ndarray:
        stream = stream_id(streams[f"parameter:{name}"])
        return to_uniform(words(study.spec.seed, numbers, 0, stream, 0)[0])

    return study.parameters.sample(uniforms, draws)


def values_at(batch: Mapping[str, Value], index: int) -> Values:
    return {name: float(v[index] if np.ndim(v) else v) for name, v in batch.items()}


def allot_rows(running_shares: np.ndarray, span: range, total: int) -> np.ndarray:
    """The row of each person: every row gets its share of `total`, to within one person.

    People stand at even steps along the shares, and are taken in long strides around them, so
    that any first few are like the whole.
    """
    stride = _stride(total)
    steps = (span.start * stride % total + np.arange(len(span), dtype=np.int64) * stride) % total
    return np.searchsorted(running_shares, (steps + 0.5) / total, side="right")


@lru_cache(maxsize=64)
def _stride(total: int) -> int:
    """One that meets every step once. Small quotients in Euclid's algorithm mean even spread."""

    def unevenness(stride: int) -> int:
        larger, quotients = total, 0
        while stride:
            quotients += larger // stride
            larger, stride = stride, larger % stride
        return quotients

    middle = round(total * GOLDEN_SECTION)
    near = range(max(middle - 200, 1), min(middle + 200, total) + 1)
    return min((stride for stride in near if math.gcd(stride, total) == 1), key=unevenness)


def draw_people(
    study: Study, strategies: Sequence[Values], draw: int, span: range, total: int
) -> list[People]:
    """For each strategy. They are one object, unless a strategy changes who the people are."""
    population, seed = study.population, study.spec.seed

    def uniforms(name: str) -> np.ndarray:
        return first_uniforms(
            seed, draw, span.start, len(span), _streams(study)[f"attribute:{name}"]
        )

    if population.file:
        rows = np.arange(span.start, span.stop) % population.size
        if population.is_weighted:
            rows = allot_rows(population.file.running_shares, span, total)
        elif total < population.size:
            rows = (uniforms("row of the file") * population.size).astype(np.int64)
        columns = {name: population.file.columns[name][rows] for name in population.attributes}
        return [People(draw, span.start, len(span), columns)] * len(strategies)
    read = population.inputs(population.attributes)
    drawn: dict[tuple[float, ...], People] = {}
    people = []
    for values in strategies:
        key = tuple(v for n, v in values.items() if n in read or study.inputs.depends_on_values)
        if key not in drawn:
            attributes = population.draw(values, study.tables(values), uniforms, len(span))
            drawn[key] = People(draw, span.start, len(span), attributes)
        people.append(drawn[key])
    return people
