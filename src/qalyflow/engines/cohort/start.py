"""Where some strata of a cohort begin: as `initial` says, or at the ends of a tree's paths."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from qalyflow.engines.cohort.program import Program
from qalyflow.engines.cohort.walk import Walk
from qalyflow.engines.exits import starting_shares
from qalyflow.engines.paths import Paths
from qalyflow.formulas.operators import Value
from qalyflow.study.model.definition import GROUP
from qalyflow.tables.lookup import Lookup


@dataclass(frozen=True)
class Start:
    given: Mapping[str, Value]
    tables: Mapping[str, Lookup]
    weights: np.ndarray  # by stratum and set
    strategy: str
    paths: Paths | None
    impossible: np.ndarray | None = None  # as a `Walk` takes it

    def paid(self, columns: int) -> np.ndarray:
        """The tree's own amounts, by column and set."""
        assert self.paths
        means = np.zeros((columns, self.weights.shape[1]))
        for reach, amounts in zip(self.paths.reach, self.paths.amounts, strict=True):
            mass = reach * self.weights
            for column, amount in amounts.items():
                means[column] += (mass * amount).sum(axis=0)
        return means

    def walks(
        self, program: Program, detail: bool = False, most_steps: float = np.inf
    ) -> Iterator[Walk]:
        for group, initial in self.groups(program).items():
            yield self.walk(program, group, initial, detail, most_steps)

    def groups(self, program: Program) -> dict[int, dict[int, np.ndarray]]:
        """The starting shares by state, of each group of paths that set the same attributes."""
        groups: dict[int, dict[int, np.ndarray]] = defaultdict(dict)
        if self.paths:
            for leaf, reach in zip(self.paths.leaves, self.paths.reach, strict=True):
                for state, mass in self.paths.starts(leaf, reach * self.weights).items():
                    groups[leaf.group][state] = groups[leaf.group].get(state, 0.0) + mass
        else:
            shares = starting_shares(program.study, self.given, self.tables)
            for state, share in zip(program.definition.initial, shares, strict=True):
                groups[0][state] = share * self.weights
        return groups

    def walk(
        self,
        program: Program,
        group: int,
        initial: dict[int, np.ndarray],
        detail: bool = False,
        most_steps: float = np.inf,
    ) -> Walk:
        given = {**self.given, GROUP: float(group)}
        walk = Walk(
            program, given, self.tables, self.weights, self.strategy, detail, self.impossible
        )
        return walk.run(initial, most_steps)
