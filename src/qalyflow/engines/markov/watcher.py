"""The course of a state model, solved or simulated, with its amounts taken out."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import replace

import numpy as np

from qalyflow.engines.cohort.solver import Solver
from qalyflow.engines.cohort.walk import Walk
from qalyflow.engines.markov.model import StateModel
from qalyflow.engines.seam import Moves, People
from qalyflow.engines.watch import Course, Watch, age_strata
from qalyflow.formulas.operators import Value
from qalyflow.study.model.definition import StateDefinition
from qalyflow.study.parameters import Values
from qalyflow.study.study import Study

MOST_CELLS = 2e7  # for one set; beyond that, simulating is quicker


def _moves_alone(definition: StateDefinition, strategy: str) -> StateDefinition:
    """Every strategy has this one's tree, since the engine is given only one."""
    trees = {}
    if tree := definition.trees.get(strategy):
        bare = replace(tree, nodes=tuple(replace(node, rewards=()) for node in tree.nodes))
        trees = dict.fromkeys(definition.trees, bare)
    states = tuple(replace(state, rewards=()) for state in definition.states)
    moving = replace(definition, states=states, trees=trees)
    return replace(moving, clocks={n: c for n, c in moving.clocks.items() if n in moving.names})


class StateWatcher:
    def __init__(self, study: Study, watch: Watch, interpreted: bool) -> None:
        assert study.states
        self.study, self.watch = study, watch
        self.model = model = StateModel(
            study, definition=_moves_alone(study.states, watch.strategy)
        )
        self.chunk = model.chunk
        apart = {"age"} if len(watch.ages) else set()
        self._solver = Solver(study, model.definition, model.exits, model.layout, apart)

    def sets_at_once(self, varying: Collection[str]) -> int:
        age_strata(self.study, self.watch, varying)
        return self._solver.sets_at_once(MOST_CELLS, varying, [self.watch.strategy])

    def solve(self, values: Mapping[str, Value], count: int) -> Course:
        course = np.zeros((3, len(self.watch), len(self.model.exits), count))
        impossible = np.zeros(count, bool)
        doubtful = list(self.model.doubtful_draws(values, self.watch.strategy))
        if doubtful:  # a tree would refuse them all at once, so they take another set's values
            impossible[doubtful] = True
            sets = np.where(impossible, impossible.argmin(), np.arange(count))
            values = {name: v[sets] if np.ndim(v) else v for name, v in values.items()}
        if not impossible.all():
            for walk in self._solver.walks(values, count, self.watch.strategy, impossible):
                self._add(walk, course)
        course[..., impossible] = np.nan
        return course

    def explain(self, values: Values) -> None:
        self.model.check_values(values, self.watch.strategy)
        list(self._solver.walks(values, 1, self.watch.strategy))

    def _add(self, walk: Walk, course: Course) -> None:
        watch, strata, cycles = self.watch, np.arange(walk.shape[1]), walk.shape[0] - 1
        ages = walk.given["age"][:, 0] if len(watch.ages) else np.zeros(len(strata))
        times = watch.own_times(ages)
        before, is_followed = watch.cycles_before(times), watch.is_followed(times)
        earlier = np.maximum(before - 1, 0)
        past = np.clip(times / watch.cycle - earlier, 0, 1) * (before > 0)
        weights = [(is_followed * share)[..., None] for share in (1 - past, past)]
        for state, held in enumerate(walk.held):
            shares = weights[0] * held[earlier, strata] + weights[1] * held[before, strata]
            course[0, :, state] += shares.sum(axis=1)
            lived = watch.cycle * (held[:-1] + watch.end_weight * np.diff(held, axis=0))
            for measure, by_cycle in ((1, walk.entered[state][1:]), (2, lived)):
                running = np.zeros((cycles + 1, *held.shape[1:]))
                np.cumsum(by_cycle, axis=0, out=running[1:])
                course[measure, :, state] += running[before, strata].sum(axis=1)

    def moves(self, values: Values, people: Iterable[People]) -> Iterator[tuple[People, Moves]]:
        self.model.check_values(values, self.watch.strategy)
        prepared = self.model.prepare([values])
        for some in people:
            yield some, self.model.simulate(prepared, [some], detail=True, tally=False).moves[0]
