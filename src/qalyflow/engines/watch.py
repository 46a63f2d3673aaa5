"""A model's course at chosen times and ages, which is what targets are compared with.

A `Course` has the axes measure, point, state and set. Its measures are the share in each state at
the point, and then the entries and the person-years before it, each for one person.
"""

from __future__ import annotations

from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from qalyflow.engines.cohort.strata import Strata, TooLarge, stratify
from qalyflow.engines.compiler.cache import kernel_of
from qalyflow.engines.seam import Moves, NotExact, People
from qalyflow.formulas.operators import Value
from qalyflow.study.parameters import Values
from qalyflow.study.study import Study

Course = np.ndarray
SLACK = 1e-9  # in years, so that rounding moves nothing across a point
_END_WEIGHTS = {"start": 0.0, "end": 1.0}


@dataclass(frozen=True)
class Watch:
    strategy: str
    times: np.ndarray  # sorted, as the ages are; the points are the times and then the ages
    ages: np.ndarray
    horizon: float
    cycle: float  # 0 in continuous time
    counting: str

    def __len__(self) -> int:
        return len(self.times) + len(self.ages)

    @property
    def end_weight(self) -> float:
        """How much of a cycle counts as spent in the state in which it ends."""
        return _END_WEIGHTS.get(self.counting, 0.5)

    def own_times(self, starting_ages: np.ndarray) -> np.ndarray:
        """By point and person: the model's time, which may lie outside it."""
        times = np.repeat(self.times[:, None], len(starting_ages), axis=1)
        return np.vstack([times, self.ages[:, None] - starting_ages])

    def is_followed(self, times: np.ndarray) -> np.ndarray:
        return (times > -SLACK) & (times < self.horizon + SLACK)

    def cycles_before(self, times: np.ndarray) -> np.ndarray:
        """How many cycles start before each time."""
        return np.ceil(np.clip(times, 0, self.horizon) / self.cycle - SLACK / self.cycle).astype(
            int
        )


class Watcher(Protocol):
    """Of one strategy. It values nothing, so no price can change what it gives."""

    chunk: int

    def sets_at_once(self, varying: Collection[str]) -> int:
        """How many sets `solve` should be given. Or NotExact."""

    def solve(self, values: Mapping[str, Value], count: int) -> Course:
        """NaN for a set that it knows to be impossible; for others it raises InputError."""

    def explain(self, values: Values) -> None:
        """Raises what makes a set of `solve` impossible."""

    def moves(self, values: Values, people: Iterable[People]) -> Iterator[tuple[People, Moves]]:
        """Of each chunk of people."""


def age_strata(study: Study, watch: Watch, varying: Collection[str]) -> Strata:
    """The starting ages, if the watch needs them. Raises NotExact unless they are few and fixed."""
    population, parameters = study.population, study.parameters
    read = {"age"} if len(watch.ages) else set()
    if any(
        parameters.reads_any(name, watch.strategy, varying)
        for name in population.inputs(read) & {*parameters.base}
    ):
        raise NotExact("the starting age is calibrated")
    values = parameters.by_strategy()[list(study.strategies).index(watch.strategy)]
    try:
        strata = stratify(population, values, study.tables(values), read, ())
    except TooLarge as reason:
        raise NotExact(str(reason)) from None
    if strata.approximation:
        raise NotExact("the starting age varies smoothly")
    return strata


def course_of_moves(watch: Watch, moves: Moves, people: People, states: int) -> np.ndarray:
    """Sums over the people, without the axis of sets."""
    sums, rows = np.zeros((3, len(watch), states)), np.empty((3, len(watch), states))
    parts = [np.ascontiguousarray(a, np.int64) for a in (moves.person, moves.origin, moves.target)]
    time, split = np.ascontiguousarray(moves.time, float), len(watch.times)
    settings = watch.horizon, watch.cycle, watch.end_weight
    for points, start, part in (
        (watch.times, np.zeros(people.count), slice(split)),
        (watch.ages, people.attributes.get("age"), slice(split, None)),
    ):
        if len(points):
            rows.fill(0)
            kernel_of(_add_moves)(*parts, time, np.array(start, float), points, *settings, rows)
            sums[:, part] = rows[:, : len(points)]
    return sums


def _add_moves(
    person: np.ndarray,
    origin: np.ndarray,
    target: np.ndarray,
    time: np.ndarray,
    starts: np.ndarray,
    points: np.ndarray,
    horizon: float,
    cycle: float,
    end_weight: float,
    sums: np.ndarray,
) -> None:
    """A move of a state model is stamped with the end of its cycle, and belongs to its start."""
    for move in range(len(person)):
        start, is_move = starts[person[move]], origin[move] >= 0
        begun = time[move] - cycle if is_move else 0.0
        for point in range(len(points) - 1, -1, -1):
            own = points[point] - start
            if own < begun - SLACK:
                break
            until, share = min(own, horizon), 1.0
            if cycle > 0:
                until = np.ceil((until - SLACK) / cycle) * cycle
                if is_move:
                    share = min(max((own - begun) / cycle, 0.0), 1.0)
            if own > horizon + SLACK:
                share = 0.0
            is_before = not is_move or until > begun + cycle / 2
            years = max(until - begun - is_move * (1 - end_weight) * cycle, 0.0) * is_before
            sums[0, point, target[move]] += share
            sums[2, point, target[move]] += years
            if is_move:
                sums[1, point, target[move]] += is_before
                sums[0, point, origin[move]] -= share
                sums[2, point, origin[move]] -= years
