"""What one person accrues in each year, undiscounted: the differences between shorter horizons."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from qalyflow.engines.build import build_model
from qalyflow.engines.seam import CATEGORIES, COST, LIFE_YEARS, UNDISCOUNTED, Model
from qalyflow.formulas import expressions as ex
from qalyflow.formulas.expressions import Expr
from qalyflow.study.model.definition import YEARLY, Node, Reward, StateDefinition
from qalyflow.study.model.nodes import ZERO
from qalyflow.study.patches import Change
from qalyflow.study.study import Study
from qalyflow.study.timing import YEARS_IN, Timing
from qalyflow.tables.lookup import ROUNDING


@dataclass(frozen=True)
class _Cut:
    """The model, stopped early."""

    cycles: int  # or years, for an event model
    one_offs: bool = True
    tree_until: int = 0  # the year before which a tree's nodes are paid, where they have times


class _BeforeFirstCycle(Timing):
    """For what a Python model's `init` alone pays. Its curves still need a span."""

    @property
    def horizon(self) -> float:
        return self.dt


class Years:
    """`parts` are models, each with the weight that its totals have in each year's amounts."""

    def __init__(self, study: Study, years: int, interpreted: bool = False) -> None:
        self.study, self.layout = study, build_model(study, interpreted).layout
        self.columns = [
            "cost",
            *(f"cost_{name}" for name in self.layout.categories),
            "person_years",
        ]
        categories = range(CATEGORIES, CATEGORIES + len(self.layout.categories))
        self._taken = [COST + UNDISCOUNTED, *categories, LIFE_YEARS + UNDISCOUNTED]
        trees = study.states.trees.values() if study.states else ()
        self.has_timed_tree = any(n.time.expr is not ZERO for tree in trees for n in tree.nodes)
        self.splits_cycles = False
        weights: dict[_Cut, np.ndarray] = defaultdict(partial(np.zeros, years))
        for year in range(years):
            for cut, weight in self._until(year + 1):
                weights[cut][year] += weight
        self.parts: list[tuple[Model, np.ndarray]] = [
            (build_model(self._stopped(cut), interpreted), np.diff(so_far, prepend=0.0))
            for cut, so_far in weights.items()
        ]

    def combined(self, totals: Callable[[Model], np.ndarray], columns: int = 0) -> np.ndarray:
        """From each part's totals by set, strategy and column: by set, year, strategy and the
        first `columns` of its own, or all."""
        taken = self._taken[: columns or None]
        return sum(
            (
                totals(model)[:, None, :, taken] * by_year[:, None, None]
                for model, by_year in self.parts
            ),
            np.zeros(1),
        )

    def _until(self, year: int) -> Iterator[tuple[_Cut, float]]:
        """The weighted cuts that add up to what has accrued by the end of this year."""
        tree_until = year * self.has_timed_tree
        if self.study.spec.model.is_tree_alone:
            yield _Cut(1, tree_until=tree_until), 1.0
            return
        if self.layout.kind == "event":
            yield _Cut(year), 1.0
            return
        cycles = year / self.study.timing.cycle
        begun = math.ceil(cycles)
        yield _Cut(begun, tree_until=tree_until), 1.0
        if late := float(begun - cycles):  # the share of the last cycle that lies in later years
            self.splits_cycles = True
            inseparable = not self.study.states  # Python does not say which costs are one-offs
            yield _Cut(begun, one_offs=inseparable), -late
            if begun > 1 or inseparable:
                yield _Cut(begun - 1, one_offs=inseparable), late

    def _stopped(self, cut: _Cut) -> Study:
        study, is_event = self.study, self.layout.kind == "event"
        patch: dict[str, object] = {"discount": {"cost": "0", "effect": "0"}}
        if not study.spec.model.is_tree_alone:
            patch["time.horizon"] = f"{max(cut.cycles, 1)} {'years' if is_event else 'cycles'}"
        if study.timing.counting == "simpson" and (cut.cycles < 2 or not study.states):
            patch["time.counting"] = "half_cycle"
        place = study.document.place("analyses", "budget_impact")
        stopped = study.patched(Change(path, value, place) for path, value in patch.items())
        # No patch says these: one of the cycle would change `dt`, and so the parameters.
        if is_event:
            stopped.timing = Timing(YEARS_IN["year"], cut.cycles, "half_cycle", cut.cycles)
        elif not cut.cycles:
            stopped.timing = _BeforeFirstCycle(study.timing.cycle, 0, "half_cycle")
        if stopped.states:
            stopped.states = _paying(stopped.states, cut)
        return stopped


def _paying(definition: StateDefinition, cut: _Cut) -> StateDefinition:
    """What is not paid becomes 0, so that all cuts have the same columns.

    Life years that come as a lump belong to no one year, and are never paid.
    """

    def paid(reward: Reward, amount: Expr) -> Reward:
        if cut.one_offs and reward.category is not None:
            return replace(reward, term=replace(reward.term, expr=amount))
        return replace(reward, term=replace(reward.term, expr=ZERO), sampled=None)

    def in_time(node: Node, amount: Expr) -> Expr:
        if not cut.tree_until or node.time.expr is ZERO:
            return amount
        is_later = ex.apply("at_most", ex.number(cut.tree_until - ROUNDING), node.time.expr)
        return ex.apply("branch", is_later, ZERO, amount)

    states = [
        replace(
            s, rewards=tuple(r if r.when == YEARLY else paid(r, r.term.expr) for r in s.rewards)
        )
        for s in definition.states
    ]
    trees = {
        key: replace(
            tree,
            nodes=tuple(
                replace(n, rewards=tuple(paid(r, in_time(n, r.term.expr)) for r in n.rewards))
                for n in tree.nodes
            ),
        )
        for key, tree in definition.trees.items()
    }
    return replace(definition, states=tuple(states), trees=trees)
