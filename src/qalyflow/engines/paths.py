"""A tree worked out for arrays of values: who takes each path, and what its nodes add up to."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from qalyflow.engines.columns import NOT_AT_ALL, Columns
from qalyflow.engines.exits import LEAST, Situation, fork_margin, starting_shares
from qalyflow.formulas import expressions as ex
from qalyflow.formulas.expressions import Expr
from qalyflow.formulas.operators import Value
from qalyflow.study.model.definition import GROUP, Node, Tree
from qalyflow.study.population import pick
from qalyflow.study.study import Study
from qalyflow.tables.lookup import Lookup


class Paths:
    """`reach` and `amounts` are by leaf; each leaf's amounts are by column."""

    def __init__(
        self,
        study: Study,
        tree: Tree,
        columns: Columns,
        given: Mapping[str, Value],
        tables: Mapping[str, Lookup],
        strategy: str,
        present: Any = True,
    ) -> None:
        self._study, self._tree, self._given, self._tables = study, tree, given, tables
        self._strategy, self._present = strategy, present
        margins = [fork_margin(fork) for fork in tree.forks]
        roots = [*margins, *(expr for node in tree.nodes for expr in _formulas(node))]
        self._results = results = ex.evaluate_nodes(roots, given, tables)
        for margin in margins:
            self._require(results[margin] >= LEAST)
        totals: list[dict[int, Value]] = []
        for node in tree.nodes:
            totals.append({**totals[node.parent]} if node.parent >= 0 else {})
            if node.rewards:
                self._add(node, columns, totals[-1])
        self.numbers = [i for i, node in enumerate(tree.nodes) if node.is_leaf]
        self.leaves = [tree.nodes[i] for i in self.numbers]
        self.reach = [np.fmax(results[leaf.reach], 0.0) for leaf in self.leaves]
        self.amounts = [totals[i] for i in self.numbers]

    def _add(self, node: Node, columns: Columns, totals: dict[int, Value]) -> None:
        results, study = self._results, self._study
        is_passed, time = results[node.reach] > 0, results[node.time.expr]
        self._require(~is_passed | (np.isfinite(time) & (time >= 0)), node)
        factors = [
            discounting.factor(self._given, np.where(is_passed, time, 0.0))
            for discounting in (study.cost_discounting, study.effect_discounting)
        ]
        for reward in node.rewards:
            amount = results[reward.term.expr]
            if not np.isfinite(amount).all():
                self._require(~is_passed | np.isfinite(amount), node)
                amount = np.where(np.isfinite(amount), amount, 0.0)
            for column, sign in columns.of(reward):
                kind = columns.discounted[column]
                factor = sign if kind == NOT_AT_ALL else sign * factors[kind]
                totals[column] = totals.get(column, 0.0) + amount * factor

    def _require(self, valid: Value, node: Node | None = None) -> None:
        faulty = np.asarray(~valid & self._present)
        if not faulty.any():
            return
        shape = np.broadcast_shapes(faulty.shape, *map(np.shape, self._given.values()))
        at = int(np.argmax(np.broadcast_to(faulty, shape)))
        values = {n: float(np.broadcast_to(v, shape).flat[at]) for n, v in self._given.items()}
        situation = Situation(self._study, self._study.tables(values), values, self._strategy)
        raise situation.tree_fault(self._tree, node)

    def starts(self, leaf: Node, reach: Value) -> dict[int, Value]:
        """How those who end at this leaf are shared among the states."""
        if leaf.state is not None:
            return {leaf.state: reach}
        assert self._study.states
        if not np.any(reach):
            return {}
        given = {**self._given, GROUP: float(leaf.group)}
        shares = starting_shares(self._study, given, self._tables)
        return {
            s: share * reach for s, share in zip(self._study.states.initial, shares, strict=True)
        }

    def pick(self, luck: np.ndarray) -> np.ndarray:
        """Each person's leaf."""
        shares = np.array(np.broadcast_arrays(*self.reach))
        return pick(shares / shares.sum(axis=0), luck)

    def pay(self, chosen: np.ndarray, width: int) -> np.ndarray:
        """Each person's amounts, by column."""
        shared = np.zeros((len(self.leaves), width))
        personal = []
        for leaf, amounts in enumerate(self.amounts):
            for column, amount in amounts.items():
                if np.ndim(amount):
                    personal.append((leaf, column, amount))
                else:
                    shared[leaf, column] = amount
        paid = shared[chosen]
        for leaf, column, amount in personal:
            np.copyto(paid[:, column], amount, where=chosen == leaf)
        return paid


def _formulas(node: Node) -> list[Expr]:
    return [node.reach, node.time.expr, *(reward.term.expr for reward in node.rewards)]
