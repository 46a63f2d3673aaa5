"""Draws parameters and people from their streams."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from qalyflow.engines.kernels import kernel_of
from qalyflow.engines.seam import People
from qalyflow.engines.streams import fill_first_uniforms, stream_id, to_uniform, words
from qalyflow.study.operators import Value
from qalyflow.study.parameters import Values
from qalyflow.study.study import Study

BASE_DRAW = 0  # the people of every deterministic run; probabilistic draw d has those of d + 1
WORTH_A_KERNEL = 512


def first_uniforms(seed: int, draw: int, first: int, count: int, stream: str) -> np.ndarray:
    """The first number of a stream for each of `count` people."""
    if count < WORTH_A_KERNEL:
        people = np.arange(first, first + count)
        return to_uniform(words(seed, draw, people, stream_id(stream), 0)[0])
    out = np.empty(count)
    kernel_of(fill_first_uniforms)(seed, draw, first, stream_id(stream), out)
    return out


def draw_parameters(study: Study, draws: range) -> dict[str, np.ndarray]:
    numbers = np.arange(draws.start, draws.stop) + 1

    def uniforms(name: str) -> np.ndarray:
        return to_uniform(words(study.spec.seed, numbers, 0, stream_id(f"parameter:{name}"), 0)[0])

    return study.parameters.sample(uniforms)


def values_at(batch: Mapping[str, Value], index: int) -> Values:
    return {name: float(v[index] if np.ndim(v) else v) for name, v in batch.items()}


def draw_people(
    study: Study, strategies: Sequence[Values], draw: int, span: range, total: int
) -> list[People]:
    """For each strategy. They are one object, unless a strategy changes who the people are."""
    population, seed = study.population, study.spec.seed

    def uniforms(name: str) -> np.ndarray:
        return first_uniforms(seed, draw, span.start, len(span), f"attribute:{name}")

    if population.file:
        rows = np.arange(span.start, span.stop) % population.size
        if total < population.size:
            rows = (uniforms("row of the file") * population.size).astype(np.int64)
        columns = {name: population.file.columns[name][rows] for name in population.attributes}
        return [People(draw, span.start, len(span), columns)] * len(strategies)
    read = population.inputs(population.attributes)
    drawn: dict[tuple[float, ...], People] = {}
    people = []
    for values in strategies:
        key = tuple(v for n, v in values.items() if n in read or study.inputs.with_parameters)
        if key not in drawn:
            attributes = population.draw(values, study.tables(values), uniforms, len(span))
            drawn[key] = People(draw, span.start, len(span), attributes)
        people.append(drawn[key])
    return people
