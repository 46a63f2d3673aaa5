"""Decides which formulas become tables, and which must be worked out person by person."""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from qalyflow.engines.exits import TIME, Exits
from qalyflow.formulas.expressions import Expr
from qalyflow.formulas.operators import NOT_COMPILED
from qalyflow.study.model.definition import GROUP, LUCK, ON_MOVE, Reward, StateDefinition
from qalyflow.study.population import count_below
from qalyflow.study.study import Study

MOST_TABLE_ROWS = 200_000  # strata times cycles


class Axes:
    """What formulas can vary over. Whatever else they read is fixed for a parameter set."""

    def __init__(self, study: Study, definition: StateDefinition) -> None:
        population = study.population
        self.constant: list[str] = []  # attributes that are the same for everyone
        for name, attribute in population.attributes.items():
            if attribute.formula and attribute.names & {*population.attributes} <= {*self.constant}:
                self.constant.append(name)
        read = frozenset().union(*(state.names for state in definition.states))
        self.personal = [name for name in population.attributes if name in read - {*self.constant}]
        levels = {name: population.attributes[name].levels for name in self.personal}
        if GROUP in read:
            self.personal.insert(0, GROUP)
            levels = {GROUP: np.arange(float(definition.groups)), **levels}
        self.levels: dict[str, np.ndarray] = {}  # the attributes that make up the strata
        for name, one in levels.items():
            if one is not None and self.strata * len(one) * study.timing.cycles <= MOST_TABLE_ROWS:
                self.levels[name] = np.sort(one)
        self.counters = ["state_time", *definition.clocks, *definition.visited]
        self.varying = frozenset({*TIME, *self.counters, *self.personal, LUCK})

    @property
    def strata(self) -> int:
        return math.prod(len(levels) for levels in self.levels.values())

    def stratum_values(self) -> dict[str, np.ndarray]:
        grids = np.meshgrid(*self.levels.values(), indexing="ij")
        return {name: grid.reshape(-1, 1) for name, grid in zip(self.levels, grids, strict=True)}

    def stratum_of(self, attributes: Mapping[str, np.ndarray]) -> np.ndarray | int:
        stratum: np.ndarray | int = 0
        for name, levels in self.levels.items():
            stratum = stratum * len(levels) + count_below(levels, attributes[name])
        return stratum

    def table_shape(self, names: frozenset[str]) -> tuple[str, bool] | None:
        """Along what, and whether by stratum, a formula of these names can be tabulated."""
        read = names & self.varying
        along = {"time" if name in TIME else name for name in read - {*self.levels}}
        if len(along) > 1 or along & {*self.personal, LUCK}:
            return None
        return next(iter(along), ""), bool(read & {*self.levels})

    def is_per_person_and_time(self, node: Expr) -> bool:
        """Whether it must be worked out ahead, for every person at every time, and can be."""
        read = node.names & self.varying
        is_tabled = self.is_per_person(node) or self.table_shape(node.names)
        return node.op in NOT_COMPILED and read <= {*self.personal, *TIME} and not is_tabled

    def is_per_person(self, node: Expr) -> bool:
        read = node.names & self.varying
        return bool(read) and read <= {*self.personal}


@dataclass(frozen=True)
class StatePlan:
    tabled_exits: bool
    along_state_time: bool
    by_stratum: bool
    tabled_rewards: tuple[Reward, ...]
    personal_rewards: tuple[Reward, ...]

    @property
    def is_personal(self) -> bool:
        return bool(self.personal_rewards) or not self.tabled_exits


def plan_states(
    definition: StateDefinition, exits: Sequence[Exits], axes: Axes, guarded: Collection[int]
) -> list[StatePlan]:
    """`guarded` states have impossible values somewhere, so each person's are checked."""
    plans = []
    for index, (state, one) in enumerate(zip(definition.states, exits, strict=True)):
        along, by_stratum = axes.table_shape(one.names) or ("?", False)
        tabled = along in ("", "time", "state_time") and index not in guarded
        rewards = [
            reward
            for reward in state.rewards
            if reward.term.expr.names & axes.varying <= TIME
            and index not in guarded
            and reward.when != ON_MOVE
        ]
        others = tuple(reward for reward in state.rewards if reward not in rewards)
        timed = tabled and along == "state_time"
        plans.append(StatePlan(tabled, timed, tabled and by_stratum, tuple(rewards), others))
    return plans
