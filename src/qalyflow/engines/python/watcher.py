"""The course of an event model: from its own Markov process, or else simulated."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Iterator, Mapping

import numpy as np

from qalyflow.engines.build import build_model
from qalyflow.engines.python.event_model import SETS_AT_ONCE, EventRunner, moves_in
from qalyflow.engines.python.process import held_and_lived, read_process
from qalyflow.engines.sampling import values_at
from qalyflow.engines.seam import Moves, People
from qalyflow.engines.watch import Course, Watch, age_strata
from qalyflow.formulas.operators import Value
from qalyflow.study.parameters import Values
from qalyflow.study.study import Study


class EventWatcher:
    def __init__(self, study: Study, watch: Watch, interpreted: bool) -> None:
        model = build_model(study, interpreted)
        assert isinstance(model, EventRunner)
        self.study, self.watch, self.model, self.chunk = study, watch, model, model.lives_at_once

    def sets_at_once(self, varying: Collection[str]) -> int:
        self.model.require_process()
        age_strata(self.study, self.watch, varying)
        return SETS_AT_ONCE

    def solve(self, values: Mapping[str, Value], count: int) -> Course:
        watch, size = self.watch, len(self.model.layout.states)
        strata = age_strata(self.study, watch, ())
        times = watch.own_times(strata.attributes.get("age", np.zeros((1, 1)))[:, 0])
        distinct, which = np.unique(np.clip(times, 0, watch.horizon), return_inverse=True)
        which, weights = which.reshape(times.shape), strata.weights
        course = np.full((3, len(watch), size, count), np.nan)
        doubtful = {*self.model.doubtful_draws(values, watch.strategy)}
        for index in (index for index in range(count) if index not in doubtful):
            rates, shares = self._process(values_at(values, index))
            held, lived = (own[which] * weights for own in held_and_lived(shares, rates, distinct))
            held, lived = (
                (held * watch.is_followed(times)[..., None]).sum(axis=1),
                lived.sum(axis=1),
            )
            course[..., index] = held, lived @ (rates - np.diag(np.diag(rates))), lived
        return course

    def _process(self, values: Values) -> tuple[np.ndarray, np.ndarray]:
        process, place = self.model.process(values, self.watch.strategy)
        return read_process(process, self.model.layout, place, ())[:2]

    def explain(self, values: Values) -> None:
        self._process(values)

    def moves(self, values: Values, people: Iterable[People]) -> Iterator[tuple[People, Moves]]:
        model = self.model
        arm = model.arms.make(values, self.watch.strategy)
        for some in people:
            outcomes = np.empty((some.count, len(model.layout.columns)))
            log = model.run_logged(arm, some, outcomes, 24 * some.count, model.interpreted)
            yield some, moves_in(log)
