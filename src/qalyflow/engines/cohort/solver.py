"""The cohort solution of a state model: the expectation of its microsimulation."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping, Sequence

import numpy as np

from qalyflow.engines.cohort.program import Program
from qalyflow.engines.cohort.strata import MOST_STRATA, Strata, TooLarge, stratify
from qalyflow.engines.cohort.varying import discount_factors, tables_for
from qalyflow.engines.cohort.walk import Walk, weighted_sum
from qalyflow.engines.exits import Exits, reward_columns
from qalyflow.engines.seam import (
    CATEGORIES,
    COST,
    LIFE_YEARS,
    UNDISCOUNTED,
    Cohort,
    Layout,
    NotExact,
)
from qalyflow.formulas.operators import Value
from qalyflow.study.model.states import StateDefinition
from qalyflow.study.parameters import Values
from qalyflow.study.study import Study

CELLS_AT_ONCE = 2**23  # 64 MB
MOST_LANES = 4096  # strata times sets; more would not stay in the cache


class Solver:
    def __init__(
        self, study: Study, definition: StateDefinition, exits: Sequence[Exits], layout: Layout
    ) -> None:
        self.study, self.layout = study, layout
        self.program = Program(study, definition, exits)
        cells = (study.timing.cycles + 2) * self.program.arrays
        self._lanes = int(np.clip(CELLS_AT_ONCE // cells, 2, MOST_LANES))

    def cohort(self, values: Values, strategy: str, budget: int = MOST_STRATA) -> Cohort:
        """One set, with its course over time."""
        cycles, program = self.study.timing.cycles, self.program
        occupancy = np.zeros((cycles + 1, len(program.exits)))
        moves = np.zeros((cycles, len(self.layout.edges)))
        accrual = np.zeros((cycles + 1, len(self.layout.columns)))
        strata = self._strata(values, budget)
        for walk in self.walks(values, 1, strategy, strata, detail=True):
            occupancy += np.column_stack([held.sum(axis=(1, 2)) for held in walk.held])
            for edge, flow in walk.moves.items():
                moves[:, self.layout.edges.index(edge)] += flow[:, 0]
            for mass, amount, columns in self._flows(walk):
                by_time = (mass * amount).sum(axis=(1, 2))
                for column, weights in columns:
                    accrual[:, column] += by_time * weights.ravel()
        tallies = {"occupancy": occupancy, "moves": moves, "accrual": accrual[:, :CATEGORIES]}
        return Cohort(accrual.sum(axis=0), tallies, self._method(strata), not strata.approximation)

    def solve(self, values: Mapping[str, Value], count: int, strategy: str) -> np.ndarray:
        """The means by set and column."""
        means = np.zeros((len(self.layout.columns), count))
        for walk in self.walks(values, count, strategy, self._strata(values), detail=False):
            exposures: dict[tuple[int, int], np.ndarray] = {}
            for mass, amount, columns in self._flows(walk):
                if np.ndim(amount) == 3:
                    mass, amount, exposures = mass * amount, 1.0, {}
                for column, weights in columns:
                    if (key := (id(mass), id(weights))) not in exposures:
                        exposures[key] = weighted_sum(mass, weights)
                    means[column] += (exposures[key] * amount).sum(axis=0)
        return means.T

    def walks(
        self,
        values: Mapping[str, Value],
        count: int,
        strategy: str,
        strata: Strata,
        detail: bool,
        most_steps: float = np.inf,
    ) -> Iterator[Walk]:
        """One for each part of the strata."""
        tables, step = tables_for(self.study, values), max(self._lanes // 2, 1)
        for first in range(0, len(strata.weights), step):
            part = slice(first, first + step)
            weights = np.broadcast_to(strata.weights[part], (len(strata.weights[part]), count))
            given = {**values, "dt": self.study.timing.dt}
            given |= {name: column[part] for name, column in strata.attributes.items()}
            yield Walk(self.program, given, tables, weights, strategy, detail).run(most_steps)

    def _strata(self, values: Mapping[str, Value], budget: int = MOST_STRATA) -> Strata:
        program, tables = self.program, tables_for(self.study, values)
        return stratify(self.study.population, values, tables, program.read, program.linear, budget)

    def _flows(
        self, walk: Walk
    ) -> Iterator[tuple[np.ndarray, Value, list[tuple[int, np.ndarray]]]]:
        """Shares and their amount, with each column that they add to and its weights by time."""
        program, years = self.program, self.program.years[:, None, None]
        cost, effect = discount_factors(self.study, walk.given)
        once = {COST: cost, LIFE_YEARS: effect, UNDISCOUNTED: np.ones_like(years)}
        yearly = {kind: factors * years for kind, factors in once.items()}
        for index, state in enumerate(program.definition.states):
            if not state.dead:
                columns = [(LIFE_YEARS, yearly[LIFE_YEARS])]
                yield (
                    walk.held[index],
                    1.0,
                    [*columns, (LIFE_YEARS + UNDISCOUNTED, yearly[UNDISCOUNTED])],
                )
            for number, reward in enumerate(state.rewards):
                weights = once if reward.on_entry else yearly
                mass, amount = walk.amounts.get((index, number)), 1.0
                if mass is None:
                    mass = walk.entered[index] if reward.on_entry else walk.held[index]
                    amount = walk.whole(program.reward_roots[index][number])
                    if not np.isfinite(amount).all():
                        amount = walk.finite(
                            amount, mass * (weights[UNDISCOUNTED] != 0), index, number
                        )
                outcome, own = reward_columns(reward, program.definition.categories)
                columns = [
                    (column, weights[COST if outcome == COST else LIFE_YEARS]) for column in own
                ]
                yield mass, amount, [*columns, (outcome + UNDISCOUNTED, weights[UNDISCOUNTED])]

    def _size(self, most_cells: float, varying: Collection[str]) -> tuple[int, int, int]:
        """At the base values: the strata, the cells of one set, and the most tunnels of a state."""
        strata = cells = widest = 0
        study, program = self.study, self.program
        for key, base in zip(study.strategies, study.parameters.by_strategy(), strict=True):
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
                parts = self.walks(values, 2, key, own, False, most_cells)
                walks = [(walk.cell_steps, walk.widest) for walk in parts]
                cells = max(cells, sum(steps for steps, _ in walks))
                widest = max(widest, *(tunnels for _, tunnels in walks))
            else:
                given = {**values, **own.attributes, "dt": study.timing.dt}
                caps = program.caps(given, tables_for(study, values)).values()
                rows = sum(1 + cap - cap**2 // (2 * cycles + 2) for cap in caps)
                cells = max(cells, rows * cycles * len(own.weights))
        return strata, cells, widest

    def sets_at_once(self, most_cells: float, varying: Collection[str] = ()) -> int:
        """Raises NotExact unless the solution is exact, and takes no more cells for each set."""
        try:
            strata, cells, widest = self._size(most_cells, varying)
        except TooLarge as error:
            raise NotExact(str(error)) from None
        if cells > most_cells:
            raise NotExact(f"its strata and tunnels make {cells:,} cells, which is too many")
        lanes = min(self._lanes, CELLS_AT_ONCE // (self.program.arrays * max(widest, 1)))
        return max(lanes // strata, 2)

    def _method(self, strata: Strata) -> str:
        method = "The Markov cohort solution is exact."
        if strata.approximation:
            method = f"The Markov cohort solution is approximate: it uses {strata.approximation}."
        if len(strata.weights) > 1:
            method += f" It has {len(strata.weights):,} strata of the attributes."
        if counters := self.program.counters[not any(self.program.is_timed) :]:
            method += f" It has tunnels for {', '.join(counters)}."
        return method
