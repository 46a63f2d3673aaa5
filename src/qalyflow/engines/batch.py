"""Runs a batch of parameter sets over people and threads, always summing in the same order."""

from __future__ import annotations

import itertools
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

import numpy as np

from qalyflow.catalogue import OUTCOMES
from qalyflow.engines.compiler.cache import kernel_of
from qalyflow.engines.compiler.primitives import SUM_LANES, aligned
from qalyflow.engines.luck import luck_of, passes_for
from qalyflow.engines.moments import Gaps, Moments, sum_chunk, sum_gaps
from qalyflow.engines.pairing import Groups
from qalyflow.engines.sampling import BASE_DRAW, draw_people
from qalyflow.engines.seam import Model, People, Simulated
from qalyflow.errors import InputError
from qalyflow.limits import keep_freed_memory
from qalyflow.study.parameters import Values

T = TypeVar("T")
R = TypeVar("R")
GAP_BLOCK = 32  # people; at 100 strategies they still fit the fastest cache


@dataclass(eq=False)
class Case:
    """One row of a batch: a draw, a tornado bound or a scenario, with all its strategies."""

    model: Model
    strategies: Sequence[Values]
    people: int
    draw: int = BASE_DRAW
    context: str = ""  # names the case in an error
    with_gaps: bool = False  # between every two strategies, which the base draw always has
    with_groups: bool = False  # for errors between this case and others
    _prepared: Any = None
    _lock: threading.Lock = field(default_factory=threading.Lock)

    def prepared(self) -> Any:
        with self._lock:
            if self._prepared is None:
                self._prepared = self.model.prepare(self.strategies)
        return self._prepared

    @property
    def has_fixed_people(self) -> bool:
        return self.model.study.population.is_fixed(self.people)

    @property
    def gap_price(self) -> float | None:
        """The willingness to pay at which every two strategies are compared, if they are."""
        needed = (self.with_gaps or self.draw == BASE_DRAW) and len(self.strategies) > 2
        return self.model.study.willingness_to_pay if needed else None

    def draw_people(self, span: range) -> list[People]:
        return draw_people(self.model.study, self.strategies, self.draw, span, self.people)

    @contextmanager
    def explained(self) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            raise (error.during(self.context) if self.context else error) from None


@dataclass(frozen=True)
class Chunk:
    case: Case
    people: list[People]
    simulated: Simulated
    moments: Moments
    luck: np.ndarray | None = None  # as `luck_of` gives it

    @property
    def is_last(self) -> bool:
        return self.people[0].first + self.people[0].count == self.case.people


def moments_of(
    outcomes: np.ndarray, columns: int, luck: np.ndarray | None = None, price: float | None = None
) -> Moments:
    """With a `price`, the willingness to pay, also of the gaps between every two strategies."""
    strategies, count, width = outcomes.shape
    if luck is not None:
        of_luck = moments_of(
            luck.reshape(strategies, -1, luck.shape[-1]), len(OUTCOMES), None, price
        )
        return replace(moments_of(outcomes, columns), luck=of_luck)
    if width % SUM_LANES:
        outcomes = np.pad(outcomes, ((0, 0), (0, 0), (0, -width % SUM_LANES)))
    outcomes = np.ascontiguousarray(outcomes)
    means, products = aligned((strategies, outcomes.shape[2])), np.zeros((2, strategies, 4))
    means.fill(0)
    kernel_of(sum_chunk)(outcomes, means, products)
    gaps = None
    if price is not None:
        squares = np.zeros((strategies, strategies))
        kernel_of(sum_gaps)(
            outcomes, means, float(price), aligned((GAP_BLOCK, strategies)), squares
        )
        gaps = Gaps(price, squares + squares.T)
    return Moments(count, means[:, :columns], products, gaps)


def run_chunks(
    cases: Iterable[Case], threads: int, digest: Callable[[Chunk], T], detail: bool = False
) -> Iterator[T]:
    """`digest` of each chunk, in order. It runs in the chunk's thread."""

    def run(task: tuple[Case, range]) -> T:
        case, span = task
        with case.explained():
            prepared = case.prepared()
            people = case.draw_people(span)
            simulated = case.model.simulate(prepared, people, detail)
            passes = passes_for(case.people, case.draw) if case.has_fixed_people else 0
            luck = luck_of(case.model, prepared, people, simulated, passes) if passes else None
        columns = len(case.model.layout.columns)
        moments = moments_of(simulated.outcomes, columns, luck, case.gap_price)
        if case.with_groups:
            lives = (
                simulated.outcomes if luck is None else luck.reshape(len(luck), -1, len(OUTCOMES))
            )
            moments = replace(moments, groups=Groups.of(lives, span.start * (passes or 1)))
        return digest(Chunk(case, people, simulated, moments, luck))

    keep_freed_memory()  # which halves the time of a state model
    parts = 2 if detail else 1  # its log of moves grows with the chunk
    tasks = (
        (case, range(first, min(first + size, case.people)))
        for case in cases
        for size in [case.model.chunk // parts]
        for first in range(0, case.people, size)
    )
    return in_order(run, tasks, threads)


def run_cases(
    cases: Iterable[Case], threads: int = 1, advance: Callable[[int], object] | None = None
) -> Iterator[Moments]:
    """The means of each case. `advance` is told of each chunk's people."""
    total = None
    for moments, is_last in run_chunks(cases, threads, lambda c: (c.moments, c.is_last)):
        total = moments if total is None else total + moments
        if advance:
            advance(moments.count)
        if is_last:
            yield total
            total = None


def in_order(function: Callable[[T], R], tasks: Iterator[T], threads: int) -> Iterator[R]:
    """Like `map`, and with few tasks under way at once, so that memory stays flat."""
    if threads == 1:
        yield from map(function, tasks)
        return
    pool = ThreadPoolExecutor(threads)
    try:
        waiting: deque[Future[R]] = deque(
            pool.submit(function, task) for task in itertools.islice(tasks, 3 * threads)
        )
        while waiting:
            result = waiting.popleft().result()
            waiting.extend(pool.submit(function, task) for task in itertools.islice(tasks, 1))
            yield result
    finally:
        pool.shutdown(cancel_futures=True)
