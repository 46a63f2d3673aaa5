"""The cohort solution of a state model: the expectation of its microsimulation."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from qalyflow.engines.cohort.program import Program
from qalyflow.engines.cohort.start import Start
from qalyflow.engines.cohort.strata import MOST_STRATA, Strata, TooLarge, stratify
from qalyflow.engines.cohort.varying import discount_factors, tables_for
from qalyflow.engines.cohort.walk import Walk, weighted_sum
from qalyflow.engines.columns import Columns, Signed
from qalyflow.engines.exits import Exits
from qalyflow.engines.paths import Paths
from qalyflow.engines.seam import (
    CATEGORIES,
    Cohort,
    Layout,
    NotExact,
)
from qalyflow.formulas import expressions as ex
from qalyflow.formulas.operators import Value
from qalyflow.study.model.definition import GROUP, ON_ENTRY, ON_MOVE, YEARLY, StateDefinition
from qalyflow.study.parameters import Values
from qalyflow.study.study import Study

CELLS_AT_ONCE = 2**23  # 64 MB
MOST_LANES = 4096  # strata times sets; more would not stay in the cache


class Solver:
    def __init__(
        self,
        study: Study,
        definition: StateDefinition,
        exits: Sequence[Exits],
        layout: Layout,
        apart: Collection[str] = (),
    ) -> None:
        """The attributes `apart` have strata even if no formula needs them."""
        self._apart = {*apart}
        self.study, self.layout = study, layout
        self.program = Program(study, definition, exits)
        self.columns = Columns(study, layout)
        cells = (study.timing.cycles + 2) * self.program.arrays
        cells += 8 * max((len(tree.nodes) for tree in definition.trees.values()), default=0)
        self._lanes = int(np.clip(CELLS_AT_ONCE // cells, 2, MOST_LANES))

    def cohort(self, values: Values, strategy: str, budget: int = MOST_STRATA) -> Cohort:
        """One set, with its course over time."""
        cycles, program = self.study.timing.cycles, self.program
        occupancy = np.zeros((cycles + 1, len(program.exits)))
        moves = np.zeros((cycles, len(self.layout.edges)))
        accrual = np.zeros((cycles + 1, len(self.layout.columns)))
        by_state = np.zeros((program.definition.accounts, len(self.columns)))
        strata = self._strata(values, budget)
        for start in self._starts(values, 1, strategy, strata):
            if start.paths:
                paid = start.paid(len(self.columns))[:, 0]
                accrual[0] += paid
                by_state[-1] += paid
            for walk in start.walks(program, detail=True):
                occupancy += np.column_stack([held.sum(axis=(1, 2)) for held in walk.held])
                for edge, flow in walk.moves.items():
                    moves[:, self.layout.edges.index(edge)] += flow[:, 0]
                for state, when, mass, amount, columns in self._flows(walk):
                    by_time = (mass * amount).sum(axis=(1, 2))
                    for column, sign, weights in columns:
                        accrued = sign * by_time * weights.ravel()
                        accrual[:, column] += np.roll(accrued, when == ON_MOVE)
                        by_state[state, column] += accrued.sum()
        tallies = {"occupancy": occupancy, "moves": moves, "accrual": accrual[:, :CATEGORIES]}
        tallies["by_state"] = by_state
        return Cohort(accrual.sum(axis=0), tallies, self._method(strata), not strata.approximation)

    def solve(self, values: Mapping[str, Value], count: int, strategy: str) -> np.ndarray:
        """The means by set and column."""
        means = np.zeros((len(self.columns), count))
        for start in self._starts(values, count, strategy, self._strata(values)):
            if start.paths:
                means += start.paid(len(self.columns))
            for walk in start.walks(self.program):
                for column, total in self._totals(walk):
                    means[column] += total.sum(axis=0)
        return means.T

    def walks(
        self,
        values: Mapping[str, Value],
        count: int,
        strategy: str,
        impossible: np.ndarray | None = None,
    ) -> Iterator[Walk]:
        """Of each part of the cohort, with every state's entries."""
        for start in self._starts(values, count, strategy, self._strata(values)):
            yield from replace(start, impossible=impossible).walks(self.program, detail=True)

    def roll_back(self, values: Values, strategy: str) -> np.ndarray:
        """By node of the tree: the share who pass it, and then their part of each column."""
        nodes = self.program.definition.trees[strategy].nodes
        sums = np.zeros((len(nodes), 1 + len(self.columns)))
        for start in self._starts(values, 1, strategy, self._strata(values)):
            paths = start.paths
            assert paths
            alike = defaultdict(list)
            for number, reach, amounts in zip(
                paths.numbers, paths.reach, paths.amounts, strict=True
            ):
                leaf, mass = nodes[number], reach * start.weights
                alike[leaf.state, leaf.group].append((number, mass))
                sums[number, 0] += mass.sum()
                for column, amount in amounts.items():
                    sums[number, 1 + column] += (mass * amount).sum()
            # Within a stratum, all who start alike fare alike.
            for members in alike.values():
                leaf, together = nodes[members[0][0]], sum(mass for _, mass in members)
                each = np.zeros((len(self.columns), *start.weights.shape))
                walk = start.walk(self.program, leaf.group, paths.starts(leaf, together))
                for column, total in self._totals(walk):
                    each[column] += total / np.where(together > 0, together, 1.0)
                for number, mass in members:
                    sums[number, 1:] += (each * mass).sum(axis=(1, 2))
        for number in range(len(nodes) - 1, 0, -1):
            sums[nodes[number].parent] += sums[number]
        return sums

    def capped(self, values: Mapping[str, Value], count: int, strategy: str) -> np.ndarray:
        """By layer of the partition but the last, time and set: the share that its cap removes."""
        layers, times = self.program.definition.partition, self.study.timing.times
        gaps = [ex.apply("subtract", layer.survival.expr, layer.capped) for layer in layers[:-1]]
        shares = np.zeros((len(gaps), len(times), count))
        for start in self._starts(values, count, strategy, self._strata(values)):
            for group, initial in start.groups(self.program).items():
                given = {**start.given, GROUP: float(group), "time": times[:, None, None]}
                results = ex.evaluate_nodes(gaps, given, start.tables)
                mass = initial.get(layers[0].state, 0 * start.weights)
                for share, gap in zip(shares, gaps, strict=True):
                    share += np.where(mass > 0, mass * results[gap], 0.0).sum(axis=1)
        return shares

    def _totals(self, walk: Walk) -> Iterator[tuple[int, np.ndarray]]:
        """Columns, each with something that adds to it, by stratum and set."""
        exposures: dict[tuple[int, int], np.ndarray] = {}
        for _, _, mass, amount, columns in self._flows(walk):
            if np.ndim(amount) == 3:
                mass, amount, exposures = mass * amount, 1.0, {}
            for column, sign, weights in columns:
                if (key := (id(mass), id(weights))) not in exposures:
                    exposures[key] = weighted_sum(mass, weights)
                yield column, exposures[key] * (amount if sign > 0 else -amount)

    def _starts(
        self, values: Mapping[str, Value], count: int, strategy: str, strata: Strata
    ) -> Iterator[Start]:
        """One for each part of the strata."""
        tables, step = tables_for(self.study, values), max(self._lanes // 2, 1)
        tree = self.program.definition.trees.get(strategy)
        for first in range(0, len(strata.weights), step):
            part = slice(first, first + step)
            weights = np.broadcast_to(strata.weights[part], (len(strata.weights[part]), count))
            given = {**values, "dt": self.study.timing.dt}
            given |= {name: column[part] for name, column in strata.attributes.items()}
            present = weights > 0
            paths = (
                None
                if tree is None
                else Paths(self.study, tree, self.columns, given, tables, strategy, present)
            )
            yield Start(given, tables, weights, strategy, paths)

    def _strata(self, values: Mapping[str, Value], budget: int = MOST_STRATA) -> Strata:
        program, tables = self.program, tables_for(self.study, values)
        read, linear = program.read | self._apart, program.linear - self._apart
        return stratify(self.study.population, values, tables, read, linear, budget)

    def _flows(
        self, walk: Walk
    ) -> Iterator[tuple[int, int, np.ndarray, Value, list[tuple[int, float, np.ndarray]]]]:
        """State, timing, shares and amount; then each column, with a sign and weights by time."""
        program, timing = self.program, self.study.timing
        factors = [*discount_factors(self.study, walk.given), np.ones((timing.cycles + 1, 1, 1))]
        weights = [timing.counted(one) for one in factors]

        def weighted(columns: Signed, when: int) -> list[tuple[int, float, np.ndarray]]:
            return [(c, sign, weights[self.columns.discounted[c]][when]) for c, sign in columns]

        for index, state in enumerate(program.definition.states):
            if not state.dead:
                yield index, YEARLY, walk.held[index], 1.0, weighted(self.columns.of_living, YEARLY)
            for number, reward in enumerate(state.rewards):
                mass, amount, when = walk.amounts.get((index, number)), 1.0, reward.when
                if mass is None:
                    mass = walk.entered[index] if when == ON_ENTRY else walk.held[index]
                    amount = walk.whole(program.reward_roots[index][number])
                    if not np.isfinite(amount).all():
                        counted = mass * program.counts[when][:, None, None]
                        amount = walk.finite(amount, counted, index, number)
                shown = index if reward.shown_under is None else reward.shown_under
                yield shown, when, mass, amount, weighted(self.columns.of(reward), when)

    def _size(
        self, most_cells: float, varying: Collection[str], keys: Collection[str]
    ) -> tuple[int, int, int]:
        """At the base values: the strata, the cells of one set, and the most tunnels of a state."""
        strata = cells = widest = 0
        study, program = self.study, self.program
        for key, base in zip(study.strategies, study.parameters.by_strategy(), strict=True):
            if keys and key not in keys:
                continue
            # What differs between sets cannot cap a tunnel, so it is an array here as in a batch.
            values: dict[str, Value] = {
                name: np.full(2, value) if study.parameters.reads_any(name, key, varying) else value
                for name, value in base.items()
            }
            own = self._strata(values)
            if own.approximation:
                raise NotExact(
                    f"its cohort solution is approximate, as it uses {own.approximation}"
                )
            strata, cycles = max(strata, len(own.weights)), study.timing.cycles
            if program.has_history:
                starts = self._starts(values, 2, key, own)
                parts = (w for start in starts for w in start.walks(program, False, most_cells))
                walks = [(walk.cell_steps, walk.widest) for walk in parts]
                cells = max(cells, sum(steps for steps, _ in walks))
                widest = max(widest, *(tunnels for _, tunnels in walks))
            else:
                given = {**values, **own.attributes, "dt": study.timing.dt}
                tree, tables, rows = program.definition.trees.get(key), tables_for(study, values), 0
                for group in {node.group for node in tree.nodes if node.is_leaf} if tree else {0}:
                    caps = program.caps(given | {GROUP: float(group)}, tables).values()
                    rows += sum(1 + cap - cap**2 // (2 * cycles + 2) for cap in caps)
                cells = max(cells, rows * cycles * len(own.weights))
        return strata, cells, widest

    def sets_at_once(
        self, most_cells: float, varying: Collection[str] = (), keys: Collection[str] = ()
    ) -> int:
        """Raises NotExact unless the solution is exact, and takes no more cells for each set."""
        try:
            strata, cells, widest = self._size(most_cells, varying, keys)
        except TooLarge as error:
            raise NotExact(str(error)) from None
        if cells > most_cells:
            raise NotExact(f"its strata and tunnels make {cells:,} cells, which is too many")
        lanes = min(self._lanes, CELLS_AT_ONCE // (self.program.arrays * max(widest, 1)))
        return max(lanes // strata, 2)

    def _method(self, strata: Strata) -> str:
        solution = "The Markov cohort solution"
        if self.study.spec.model.is_tree_alone:
            solution = "The tree's rolled-back solution"
        elif self.program.is_partition:
            solution = "The partitioned survival solution"
        method = f"{solution} is exact."
        if strata.approximation:
            method = f"{solution} is approximate: it uses {strata.approximation}."
        if len(strata.weights) > 1:
            method += f" It has {len(strata.weights):,} strata of the attributes."
        if counters := self.program.counters[not any(self.program.is_timed) :]:
            method += f" It has tunnels for {', '.join(counters)}."
        return method
