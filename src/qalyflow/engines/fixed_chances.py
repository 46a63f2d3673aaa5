"""The exits and forks that read only parameters, and so can be checked before anything runs."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from qalyflow.engines.exits import Exits, Situation, fork_margin, is_valid
from qalyflow.errors import Problems
from qalyflow.formulas import expressions as ex
from qalyflow.formulas.expressions import Expr
from qalyflow.formulas.operators import Value
from qalyflow.study.model.definition import Fork, StateDefinition, Tree
from qalyflow.study.parameters import Values
from qalyflow.study.study import Study


@dataclass(frozen=True)
class FixedChances:
    study: Study
    definition: StateDefinition
    exits: Sequence[Exits]

    def _fixed_exits(self, values: Mapping[str, Value]) -> Iterator[tuple[int, Value]]:
        """The states whose exits read only parameters, and whether those exits are valid."""
        given = {**values, "dt": self.study.timing.dt}
        for index, one in enumerate(self.exits):
            if _reads_only([one.total, one.least], values):
                results = ex.evaluate_nodes([one.least, one.total], given, {})
                yield index, is_valid(results[one.least], results[one.total])

    def check_values(self, values: Values, strategy: str) -> None:
        given = values | {"dt": self.study.timing.dt, "cycle": 0.0}
        situation = Situation(self.study, {}, given, strategy)
        problems = Problems()
        for index, valid in self._fixed_exits(values):
            if not valid:
                problems.add(situation.fault(self.definition.states[index], [], moving=True))
        if not all(self._fixed_forks(values, strategy)):
            given = values | {"dt": self.study.timing.dt}
            forks = self._forks_of_parameters(values, strategy)
            problems.add(
                Situation(self.study, {}, given, strategy).tree_fault(Tree((), forks), None)
            )
        problems.raise_any()

    def _forks_of_parameters(self, values: Mapping[str, Value], strategy: str) -> tuple[Fork, ...]:
        tree = self.definition.trees.get(strategy, Tree((), ()))
        return tuple(fork for fork in tree.forks if _reads_only([fork_margin(fork)], values))

    def _fixed_forks(self, values: Mapping[str, Value], strategy: str) -> list[Value]:
        margins = [fork_margin(fork) for fork in self._forks_of_parameters(values, strategy)]
        results = ex.evaluate_nodes(margins, {**values, "dt": self.study.timing.dt}, {})
        return [is_valid(results[margin], 0.0) for margin in margins]

    def doubtful_draws(self, values: Mapping[str, Value], strategy: str) -> Iterable[int]:
        checks = [valid for _, valid in self._fixed_exits(values)]
        checks += self._fixed_forks(values, strategy)
        return [i for valid in checks for i in np.flatnonzero(np.logical_not(valid)).tolist()]


def _reads_only(roots: list[Expr], values: Mapping[str, Value]) -> bool:
    names = frozenset().union(*(root.names for root in roots))
    return names <= {*values, "dt"} and all(node.op != "table" for node in ex.walk(roots))
