"""A state model at the seam."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any

import numpy as np

from qalyflow.engines.cohort.second_moves import missed_moves
from qalyflow.engines.cohort.solver import Solver
from qalyflow.engines.cohort.strata import TooLarge
from qalyflow.engines.columns import Columns
from qalyflow.engines.compiler.cache import Kernel, kernel_of
from qalyflow.engines.compiler.primitives import aligned
from qalyflow.engines.exits import exits_of
from qalyflow.engines.fixed_chances import FixedChances
from qalyflow.engines.markov import kernel
from qalyflow.engines.markov.beginning import begin
from qalyflow.engines.markov.plan import Axes
from qalyflow.engines.markov.reading import fault_in, moves_in, tally_of
from qalyflow.engines.markov.tabulation import Tables, Tabulator
from qalyflow.engines.seam import (
    Cohort,
    Layout,
    People,
    Simulated,
    default_label,
)
from qalyflow.engines.streams import stream_id
from qalyflow.formulas import expressions as ex
from qalyflow.formulas.operators import Value
from qalyflow.study.model.amounts import with_unit_utility
from qalyflow.study.model.definition import StateDefinition
from qalyflow.study.parameters import Values
from qalyflow.study.study import Study

CELLS_AHEAD = 2**15  # people times cycles, worked out at once
FEW_STRATEGIES = 4  # whose chunk may be longer, for the same memory
NOTABLY_MISSED = NOTABLY_CAPPED = 0.05
ROUGH_STRATA = 32  # enough to find errors by


@dataclass(frozen=True)
class Prepared:
    strategies: Sequence[Values]  # with dt, and the attributes that all people share
    tabulator: Tabulator
    tables: Tables


class StateModel:
    has_comparable_cohort = True

    def __init__(
        self,
        study: Study,
        interpreted: bool = False,
        unit_utility: bool = False,
        definition: StateDefinition | None = None,
    ) -> None:
        assert study.states
        self.study = study
        self.definition = with_unit_utility(study.states) if unit_utility else study.states
        self.definition = definition or self.definition
        states = self.definition.states
        self.exits = [exits_of(index, state) for index, state in enumerate(states)]
        self._fixed = FixedChances(study, self.definition, self.exits)
        self.layout = Layout(
            "state",
            {name: default_label(name) for name in self.definition.categories},
            states={state.name: state.label for state in states},
            dead=tuple(state.dead for state in states),
            edges=tuple((i, j) for i, one in enumerate(self.exits) for j in sorted(one.targets)),
            outcomes={name: default_label(name) for name in self.definition.outcomes},
        )
        self.columns = Columns(study, self.layout)
        steps = max(
            [study.timing.cycles, *(4 * len(t.nodes) for t in self.definition.trees.values())]
        )
        most_blocks = 64 if len(study.strategies) <= FEW_STRATEGIES else 32
        self.chunk = kernel.BLOCK * int(np.clip(16384 // steps, 1, most_blocks))
        self.times = study.timing.times
        self.axes = Axes(study, self.definition)
        terms = [term for state in states for term in state.exits.values()]
        nodes = ex.walk(t.expr for t in [*terms, *(r.term for r in self.definition.rewards)])
        if any(map(self.axes.is_per_person_and_time, nodes)):
            self.chunk = kernel.BLOCK // 2
        self._tabulators: dict[frozenset[int], Tabulator] = {}
        self._harmless: set[tuple[tuple[int, bytes], ...]] = set()
        groups = [
            *self.definition.clocks.values(),
            *({i} for i in self.definition.visited.values()),
        ]
        counted = [[state in group for state in range(len(states))] for group in groups]
        self._counted = np.array(counted, np.int64).reshape(-1, len(states))

    @cached_property
    def solver(self) -> Solver:
        return Solver(self.study, self.definition, self.exits, self.layout)

    def cohort(self, values: Values, strategy: str) -> Cohort | None:
        with suppress(TooLarge):
            return self.solver.cohort(values, strategy)
        return None

    def capped(self, values: Mapping[str, Value], count: int, strategy: str) -> np.ndarray:
        return self.solver.capped(values, count, strategy)

    def roll_back(self, values: Values, strategy: str) -> np.ndarray | None:
        with suppress(TooLarge):
            return self.solver.roll_back(values, strategy)
        return None

    def sets_at_once(self, most_cells: float, varying: Collection[str] = ()) -> int:
        return self.solver.sets_at_once(most_cells, varying)

    def solve(self, values: Mapping[str, Value], count: int, strategy: str) -> np.ndarray:
        try:
            return self.solver.solve(values, count, strategy)
        except TooLarge as reason:
            raise self.study.document.place("analyses", "solver").error(
                f"the model cannot be solved exactly at these values: {reason}",
                "use `microsimulation`",
            ) from None

    def prepare(self, strategies: Sequence[Values]) -> Prepared:
        given = [self._with_constants(values) for values in strategies]
        tabulator = self._tabulator(frozenset())
        tables = tabulator.tabulate(given)
        if tables.invalid:
            # Impossible values are an error only where someone can meet them.
            pattern = tuple(tables.invalid.items())
            if pattern not in self._harmless:
                self._walk_roughly(given)
                self._harmless.add(pattern)
            tabulator = self._tabulator(frozenset(tables.invalid))
            tables = tabulator.tabulate(given)
        return Prepared(given, tabulator, tables)

    def rehearse(self, prepared: Prepared, people: Sequence[People]) -> list[str]:
        for key, values, some in zip(
            self.study.strategies, prepared.strategies, people, strict=True
        ):
            begin(self.study, self.definition, self.columns, values, some, key)
        if prepared.tabulator.any_personal or self.definition.trees:
            self._walk_roughly(prepared.strategies)
        return []

    def cautions(self) -> list[str]:
        return [*self._of_second_moves(), *self._of_caps()]

    def _of_caps(self) -> Iterator[str]:
        layers = list(self.study.spec.model.partition)
        if len(layers) < 2:
            return
        pairs = zip(self.study.strategies, self.study.parameters.by_strategy(), strict=True)
        with suppress(TooLarge):
            most = {key: self.capped(values, 2, key).max(axis=(1, 2)) for key, values in pairs}
            key = max(most, key=lambda key: most[key].max())
            if (share := most[key].max()) >= NOTABLY_CAPPED:
                state = layers[most[key].argmax()]
                yield (
                    f"Under '{key}' the curve of '{state}' rises above the next, and its cap"
                    f" removes up to {share:.0%} of the cohort. Check the order of the curves, and"
                    " their fit."
                )

    def _of_second_moves(self) -> list[str]:
        missed: dict[str, float] = {}
        if sum(state.has_rates for state in self.definition.states) > 1:
            for solution in self._walk_roughly(self.study.parameters.by_strategy()):
                for name, share in missed_moves(self.definition, self.layout, solution.tallies):
                    missed[name] = max(missed.get(name, 0), share)
        worst = max(missed, key=missed.__getitem__, default="")
        if missed.get(worst, 0) < NOTABLY_MISSED:
            return []
        return [
            f"Nobody moves twice in a cycle, though by the rates {missed[worst]:.0%} of those who "
            f"enter '{worst}' would leave it within the same cycle. That lengthens their stay. Use "
            "`time.moves: any`, or a shorter `time.cycle` and compare with "
            "`analyses.cohort.cycles`."
        ]

    def check_values(self, values: Values, strategy: str) -> None:
        self._fixed.check_values(values, strategy)

    def doubtful_draws(self, values: Mapping[str, Value], strategy: str) -> Iterable[int]:
        return self._fixed.doubtful_draws(values, strategy)

    def simulate(
        self, prepared: Prepared, people: Sequence[People], detail: bool, tally: bool = True
    ) -> Simulated:
        tables, tabulator = prepared.tables, prepared.tabulator
        strategies, count, cycles = len(people), people[0].count, self.study.timing.cycles
        settings = [self.study.spec.seed, people[0].draw, people[0].first, stream_id("transitions")]
        settings += [len(self.definition.clocks), tabulator.is_plain]
        settings += [tables.ceilings is not tables.leave, tabulator.any_personal]
        settings += [tabulator.program.reads_luck]
        settings += [plan.is_personal for plan in tabulator.plans]
        start = np.empty((strategies, 2, count), np.int32)
        rows = len(tabulator.program.personal) + len(tabulator.program.timed) * (cycles + 1)
        personal = np.empty((strategies, rows, count))
        begun = [
            begin(self.study, self.definition, self.columns, values, some, key)
            for key, values, some in zip(
                self.study.strategies, prepared.strategies, people, strict=False
            )
        ]
        people = [one.people for one in begun]
        for s, values in enumerate(prepared.strategies):
            start[s, 0] = begun[s].states
            self._describe(values, people[s], tabulator, start[s], personal[s])
        outcomes = aligned((strategies, count, tabulator.width))
        blocks = aligned(
            (strategies, kernel.COUNTERS + len(self._counted) * kernel.BLOCK), np.int32
        )
        members = np.zeros((strategies, len(self.exits), kernel.BLOCK + 1), np.int32)
        luck = aligned((4 * kernel.BLOCK,), np.int32)
        room = count * min(cycles, 16) * detail
        while True:
            log = np.empty((strategies, room, 3), np.int32)
            accrual = np.zeros((strategies, cycles + 1, len(tabulator.program.rewards)))
            status = np.zeros((strategies, 4), np.int64)
            failed = _run_kernel(
                tabulator.program.source, np.array(settings), tabulator.edges, self._counted,
                tables.leave, tables.ceilings, tables.changes, tables.bounds, tables.rewards,
                tables.hoisted, tables.offsets, start, personal, outcomes, accrual, log, blocks,
                members, luck, status,
            )  # fmt: skip
            if failed >= 0:
                values, (k, person) = prepared.strategies[failed], status[failed, 1:3]
                raise fault_in(tabulator, values, failed, people[failed], blocks[failed], k, person)
            if not detail or status[:, 0].max() <= room:
                break
            room = int(status[:, 0].max())
        for own, one in zip(outcomes, begun, strict=True):
            if one.paid is not None:
                own[:, : len(self.columns)] += one.paid
        if not detail:
            return Simulated(outcomes)
        tallies, all_moves = [], []
        for s in range(strategies):
            moves, cycle = moves_in(tabulator, start[s, 0], log[s, : status[s, 0]])
            all_moves.append(moves)
            if tally:
                tallies.append(
                    tally_of(tabulator, tables, self.layout, s, moves, cycle, begun[s], accrual[s])
                )
        return Simulated(outcomes, tallies, all_moves)

    def _tabulator(self, guarded: frozenset[int]) -> Tabulator:
        if guarded not in self._tabulators:
            made = Tabulator(
                self.study, self.definition, self.exits, self.axes, self.columns, guarded
            )
            self._tabulators[guarded] = made
        return self._tabulators[guarded]

    def _with_constants(self, values: Values) -> Values:
        population, tables = self.study.population, self.study.tables(values)
        given = {**values, "dt": self.study.timing.dt}
        for name in self.axes.constant:
            population.require_finite(name, given, tables)
            given[name] = float(ex.evaluate(population.attributes[name].exprs[0], given, tables))
        return given

    def _walk_roughly(self, strategies: Sequence[Values]) -> list[Cohort]:
        solutions = []
        for key, values in zip(self.study.strategies, strategies, strict=False):
            with suppress(TooLarge):
                solutions.append(self.solver.cohort(values, key, ROUGH_STRATA))
        return solutions

    def _describe(
        self,
        values: Values,
        people: People,
        tabulator: Tabulator,
        start: np.ndarray,
        personal: np.ndarray,
    ) -> None:
        """Fills in each person's stratum and hoisted values."""
        given, tables = {**values, **people.attributes}, self.study.tables(values)
        start[1] = self.axes.stratum_of(people.attributes) * tabulator.stride
        results = ex.evaluate_nodes(tabulator.program.personal, given, tables)
        for row, expr in zip(personal, tabulator.program.personal, strict=False):
            row[:] = results[expr]
        timed, times = tabulator.program.timed, self.study.timing.times[:, None]
        some = max(CELLS_AHEAD // len(times), 2)
        for first in range(0, people.count if timed else 0, some):
            own = {name: column[first : first + some] for name, column in people.attributes.items()}
            own |= {"time": times, "cycle": np.arange(len(times), dtype=float)[:, None]}
            results = ex.evaluate_nodes(timed, {**values, **own}, tables)
            for number, expr in enumerate(timed, 1):
                rows = personal[len(personal) - number * len(times) :][: len(times)]
                rows[:, first : first + some] = results[expr]


@cache
def step_kernel(source: str) -> Kernel:
    return Kernel(source, "step")


@cache
def _step_signature() -> Any:
    from numba import float64, int32, int64

    return int64(
        int64, int64, int32[::1], int32[::1], float64[:, ::1], int64,
        float64[::1], int64[::1], float64[:, ::1], float64[::1],
    )  # fmt: skip


def _run_kernel(step_source: str, *arguments: Any) -> int:
    """The step is passed as a typed function, so the loop itself is compiled only once."""
    return int(
        kernel_of(kernel.simulate)(step_kernel(step_source).as_value(_step_signature()), *arguments)
    )
