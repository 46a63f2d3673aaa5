"""A state model's formulas, arranged so that as little as possible is worked out in each cycle."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from qalyflow.engines.exits import TIME, Exits, hoist
from qalyflow.formulas import expressions as ex
from qalyflow.formulas.expressions import Expr
from qalyflow.formulas.operators import Value
from qalyflow.study.model.definition import StateDefinition
from qalyflow.study.study import Study
from qalyflow.tables.lookup import Lookup

CYCLE = "cycle"  # the axis of time; each counter is another


class Program:
    """Whatever varies along one axis at most is hoisted: worked out once, for all of its rows."""

    def __init__(self, study: Study, definition: StateDefinition, exits: Sequence[Exits]) -> None:
        self.study, self.definition, self.exits = study, definition, exits
        # By when a reward falls: whether it counts at each time.
        self.counts = [w != 0 for w in study.timing.counted(np.ones(study.timing.cycles + 1))]
        self.is_timed = ["state_time" in state.names for state in definition.states]
        self.counters = ["state_time", *definition.clocks, *definition.visited]
        self.has_history = len(self.counters) > 1
        self._hoisted: dict[Expr, str] = {}
        # Where nobody needs a history, a partition's shares are read straight off its curves.
        self.is_partition = (
            bool(definition.partition) and not self.has_history and not any(self.is_timed)
        )
        self.layer_roots = self._hoist(
            [layer.capped for layer in definition.partition if self.is_partition]
        )
        self._written = [
            ([r.term.expr for r in state.rewards], [one.least, one.total, *one.chances])
            for state, one in zip(definition.states, exits, strict=True)
        ]
        self.reward_roots = [self._hoist(rewards) for rewards, _ in self._written]
        self.exit_roots = [
            self._hoist([] if self.is_partition else moves) for _, moves in self._written
        ]
        self.axis_of = {name: "".join(self._axes(node)) for node, name in self._hoisted.items()}
        self.counted_rewards = [
            (index, number)
            for index, state in enumerate(definition.states)
            for number, reward in enumerate(state.rewards)
            if not reward.term.expr.names.isdisjoint(self.counters)
        ]
        self.counted_in: list[list[list[int]]] = [[[], [], []] for _ in exits]
        for index, number in self.counted_rewards:
            self.counted_in[index][definition.states[index].rewards[number].when].append(number)
        nodes = ex.walk(self._hoisted)
        attributes = study.population.attributes.items()
        by_lane = {*study.parameters.base, *(n for n, a in attributes if a.names or not a.formula)}
        self.arrays = 2 * len(exits) + sum(
            bool(self._axes(node) and (node.names & by_lane or study.inputs.with_parameters))
            for node in nodes
        )
        self.arrays += sum(
            2 * int(float(node.args[0].value)) ** 2
            for node in nodes
            if node.op == "cycle_matrices" and self._axes(node)
        )
        self.read = definition.names & {*study.population.attributes}
        self.linear = _read_linearly(definition, self.read)

    def _axes(self, node: Expr) -> set[str]:
        return {CYCLE if name in TIME else name for name in node.names & {*TIME, *self.counters}}

    def _hoist(self, roots: list[Expr]) -> list[Expr]:
        return hoist(roots, lambda node: len(self._axes(node)) <= 1, self._hoisted)

    def is_idle(self, index: int) -> bool:
        """Whether no outcome depends on who is in this state."""
        state = self.definition.states[index]
        return state.dead and not state.rewards and not self.exits[index].targets

    def counter_value(self, name: str, count: Value) -> Value:
        return count * 1.0 if name in self.definition.visited else self.study.timing.years(count)

    def caps(
        self, given: Mapping[str, Value], tables: Mapping[str, Lookup], by_rows: bool = False
    ) -> dict[int | str, int]:
        """The count past which no formula changes: of each state's time, and each other counter.

        With `by_rows`, nor does any table that a formula reads.
        """
        written = [[*rewards, *moves] for rewards, moves in self._written]
        for roots in written if by_rows else ():
            roots += [node for node in ex.walk(roots) if node.op == "table"]
        everywhere = [root for roots in written for root in roots]
        caps: dict[int | str, int] = {
            name: self._cap(name, everywhere, given, tables) for name in self.counters[1:]
        }
        for state, roots in enumerate(written):
            is_timed = self.is_timed[state]
            caps[state] = self._cap("state_time", roots, given, tables) if is_timed else 0
        return caps

    def _cap(
        self, name: str, roots: list[Expr], given: Mapping[str, Value], tables: Mapping[str, Lookup]
    ) -> int:
        # Only from what all sets share, so that the cap is the same for any batch.
        shared = {
            name,
            *(key for key, value in given.items() if np.shape(value)[-1:] in ((), (1,))),
        }
        counts = np.arange(self.study.timing.cycles + 2)[:, None, None]
        known = {**given, name: self.counter_value(name, counts)}

        def is_shared(node: Expr) -> bool:
            return node.names <= shared and not self._reads_varying_table(node)

        def last_change(node: Expr) -> int:
            values = ex.evaluate(node, known, tables)
            same = (values[1:] == values[:-1]) | (np.isnan(values[1:]) & np.isnan(values[:-1]))
            return int(np.flatnonzero(~same.all(axis=(1, 2))).max(initial=-1)) + 1

        probes = [n for n in ex.walk(roots, is_shared) if name in n.names and is_shared(n)]
        # The first row stays apart, since those who enter are rewarded for it.
        return max([1, *map(last_change, probes)])

    def _reads_varying_table(self, node: Expr) -> bool:
        varying, swaps = {*self.study.inputs.with_parameters}, self.study.inputs.swaps
        return bool(varying) and any(
            n.op == "table" and varying.intersection(swaps.stand_ins(n.value))
            for n in ex.walk([node])
        )

    def hoisted_values(
        self,
        given: Mapping[str, Value],
        tables: Mapping[str, Lookup],
        caps: Mapping[int | str, int],
    ) -> dict[str, Value]:
        timing = self.study.timing
        cycles = np.arange(timing.cycles + 1.0)[:, None, None]
        known = {**given, "cycle": cycles, "time": timing.years(cycles)}
        for name in self.counters:
            cap = caps[name] if name in caps else max(caps[s] for s in range(len(self.exits)))
            known[name] = self.counter_value(name, np.arange(cap + 1)[:, None, None])
        results = ex.evaluate_nodes(list(self._hoisted), known, tables)
        return {name: results[node] for node, name in self._hoisted.items()}


def _read_linearly(definition: StateDefinition, names: Iterable[str]) -> set[str]:
    """Attributes whose mean is enough: no move reads them, and rewards only as a factor."""
    moves = [term for state in definition.states for term in state.exits.values()]
    linear = set(names).difference(*(t.expr.names for t in [*moves, *definition.initial.values()]))
    linear = linear.difference(
        *(expr.names for tree in definition.trees.values() for expr in tree.deciding),
        *(term.expr.names for s in definition.states for fork in s.forks for term in fork.stated),
    )
    for node in ex.walk(reward.term.expr for reward in definition.rewards):
        if node.op == "multiply":
            linear -= node.args[0].names & node.args[1].names
        elif node.op in ("divide", "branch"):
            linear -= node.args[node.op == "divide"].names
        elif node.op not in ("name", "add", "subtract", "negative"):
            linear -= node.names
    return linear
