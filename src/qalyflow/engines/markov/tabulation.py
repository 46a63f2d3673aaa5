"""The tables that the kernel reads, worked out once for each set of parameter values."""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from qalyflow.engines.columns import NOT_AT_ALL, Columns
from qalyflow.engines.compiler.packed import pack
from qalyflow.engines.compiler.primitives import BOUND_LANES, SUM_LANES, aligned
from qalyflow.engines.exits import Exits, is_valid
from qalyflow.engines.markov import kernel
from qalyflow.engines.markov.codegen import Writer
from qalyflow.engines.markov.plan import Axes, plan_states
from qalyflow.engines.streams import WORDS, dither
from qalyflow.formulas import expressions as ex
from qalyflow.formulas.operators import Value
from qalyflow.limits import usable_memory
from qalyflow.study.model.definition import ON_MOVE, YEARLY, StateDefinition
from qalyflow.study.study import Study
from qalyflow.study.timing import Curve
from qalyflow.tables.lookup import Lookup

MOST_CELLS = 10**8
MANY_CYCLES = 200  # and so short ones, in which few people fall below a loose ceiling
FINE_CHANCE = 2.0**-16  # below it, rounding to a whole word could matter


@dataclass(frozen=True)
class Tables:
    """For all strategies of one case. `flows` is by strategy, on entry or not, time, state."""

    leave: np.ndarray
    ceilings: np.ndarray  # `leave` itself, where that seldom changes
    changes: np.ndarray  # the cycles in which each person's ceiling is read anew
    bounds: np.ndarray
    rewards: np.ndarray
    flows: np.ndarray
    weights: np.ndarray  # by strategy, time, when an amount falls, and how it is discounted
    hoisted: np.ndarray
    offsets: np.ndarray
    invalid: dict[int, bytes]  # states with impossible cells, and the pattern of those


def _padded(count: int, lanes: int) -> int:
    return max(-(-count // lanes), 1) * lanes


def _ceilings(leave: np.ndarray, changes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """With the cycles in which to read them. `changes` are those in which `leave` changes."""
    span = 16 if len(changes) > MANY_CYCLES else 8  # for which a ceiling holds: a power of two
    renewals = np.arange(len(changes)) % span == 0
    if changes.sum() <= 2 * renewals.sum():
        return leave, changes
    ceilings, reach = leave.copy(), 1
    while reach < span:
        ceilings[:, :-reach] = np.maximum(ceilings[:, :-reach], ceilings[:, reach:])
        reach *= 2
    return ceilings, renewals


class Tabulator:
    def __init__(
        self,
        study: Study,
        definition: StateDefinition,
        exits: Sequence[Exits],
        axes: Axes,
        columns: Columns,
        guarded: Collection[int],
    ) -> None:
        self.study, self.definition, self.exits, self.axes = study, definition, exits, axes
        self.plans = plan_states(definition, exits, axes, guarded)
        self.any_personal = any(plan.is_personal for plan in self.plans)
        self.program = Writer(definition, axes, columns).write(exits, self.plans)
        self.columns, self.width = columns, _padded(len(columns), SUM_LANES)
        timing = study.timing
        self.cycles = timing.cycles
        steps = np.arange(timing.cycles + 2.0)  # visits can count one more than there are cycles
        self.grid: dict[str, Value] = dict.fromkeys(["time", *axes.counters], timing.years(steps))
        self.grid |= dict.fromkeys(["cycle", *definition.visited], steps)
        self.grid |= axes.stratum_values()

        self.reward_exprs = [r.term.expr for plan in self.plans for r in plan.tabled_rewards]
        self._tabled = [
            (state, reward, columns.of(reward))
            for state, plan in enumerate(self.plans)
            for reward in plan.tabled_rewards
        ]
        self._kinds = np.resize(columns.discounted, self.width)
        self._of_living = np.zeros((2, len(exits), self.width))
        for column, sign in columns.of_living:
            self._of_living[YEARLY, [not state.dead for state in definition.states], column] = sign
        self.lanes = _padded(max(len(one.targets) for one in exits) - 1, BOUND_LANES)
        # A stratum's rows are as many as the steps, in these tables as in the hoisted ones.
        self.stride = len(steps)
        sizes = [self.stride * (axes.strata if plan.by_stratum else 1) for plan in self.plans]
        self.row_starts = np.cumsum([0, *sizes])
        if self.row_starts[-1] * self.lanes > MOST_CELLS:
            raise study.document.place("model").error(
                f"cycles, states and exits together pass the limit of {MOST_CELLS:,} cells",
                "use a longer cycle, or fewer states",
            )
        # The rewards' four tables, with the room that making them takes; then the thresholds.
        per_strategy = 40 * self.stride * len(exits) * self.width + 4 * sum(sizes) * (
            self.lanes + 2
        )
        needed, room = per_strategy * len(study.strategies), usable_memory()
        if needed > room:
            raise study.document.place("model").error(
                f"cycles, states and strategies together need {needed / 2**30:,.1f} GB of memory, "
                f"over the limit of {room / 2**30:,.1f} GB here",
                "use a longer cycle, or fewer states or strategies",
            )
        narrow = self.lanes == BOUND_LANES and self.width == SUM_LANES
        self.is_plain = narrow and not any(p.by_stratum or p.along_state_time for p in self.plans)
        self.edges = self._list_edges()
        # Most states' exits read few parameters, and so recur across strategies and draws.
        self._exit_table = lru_cache(maxsize=2 * len(exits))(self._tabulate_exits)
        self._weights = lru_cache(maxsize=2)(self._weigh)
        self._read_by_exits = [
            None if study.inputs.depends_on_values else sorted(one.names - axes.varying)
            for one in exits
        ]

    def _list_edges(self) -> np.ndarray:
        states = len(self.exits)
        moves = [(states, state) for state in range(states)]  # from nowhere, which has no rewards
        moves += [(i, j) for i, one in enumerate(self.exits) for j in one.targets]
        origin, target = np.array(moves).T
        first_exits = states + np.cumsum([0, *(len(one.targets) for one in self.exits)])
        edges = np.empty((len(moves), kernel.ENTRY), np.int32)
        edges[:, kernel.ORIGIN], edges[:, kernel.TARGET] = origin, target
        edges[:, kernel.EXITS] = first_exits[target] * kernel.ENTRY
        edges[:, kernel.ROW_START] = self.row_starts[target]
        edges[:, kernel.STRATUM_MASK] = [-self.plans[j].by_stratum for j in target]
        edges[:, kernel.ALONG_STATE_TIME] = [-self.plans[j].along_state_time for j in target]
        edges[:, kernel.GAIN] = 2 * target * self.width
        edges[:, kernel.LOSS] = (2 * origin + 1) * self.width
        return edges.ravel()

    def tabulate(self, strategies: Sequence[Mapping[str, float]]) -> Tables:
        count, states = len(strategies), len(self.exits)
        leave = np.empty((count, self.row_starts[-1]), np.int32)
        bounds = np.empty((count, self.row_starts[-1], self.lanes), np.int32)
        changes = np.arange(self.cycles) == 0
        flows = np.zeros((count, 2, self.cycles + 1, states, self.width))
        invalid: dict[int, bytes] = {}
        weights = np.empty((count, self.cycles + 1, 3, 3))
        hoisted = []
        for s, values in enumerate(strategies):
            for state, names in enumerate(self._read_by_exits):
                rows = slice(*self.row_starts[state : state + 2])
                if self.plans[state].tabled_exits:
                    read = tuple((n, values[n]) for n in (values if names is None else names))
                    leave[s, rows], bounds[s, rows], moved, bad = self._exit_table(state, read)
                    changes[1:] |= moved
                    if bad:
                        invalid[state] = invalid.get(state, b"") + bad
                else:
                    leave[s, rows] = len(self.exits[state].targets)
                    bounds[s, rows] = np.arange(1, self.lanes + 1)
            tables = self.study.tables(values)
            weights[s] = self._weights(*self.study.curves(values))
            self._tabulate_rewards({**values, **self.grid}, tables, weights[s], flows[s], invalid)
            hoisted.append(self._hoist({**values, **self.grid}, tables, weights[s]))
        # By strategy, time, state, on entering or on leaving, and column.
        rewards = aligned((count, self.cycles + 1, states + 1, 2, self.width))
        rewards[:, :, -1] = 0
        np.cumsum(flows[:, 0, ::-1], axis=1, out=rewards[:, ::-1, :-1, 1])
        np.add(rewards[:, :, :-1, 1], flows[:, 1], out=rewards[:, :, :-1, 0])
        rewards = rewards.reshape(count, self.cycles + 1, -1)
        # A strategy's own table may be longer than the one that it replaces.
        offsets = np.cumsum([max(map(len, parts)) for parts in zip(*hoisted, strict=True)])
        flat = np.zeros((count, offsets[-1]))
        for row, parts in zip(flat, hoisted, strict=True):
            for start, part in zip([0, *offsets], parts, strict=False):
                row[start : start + len(part)] = part
        ceilings, changes = _ceilings(leave, changes)
        return Tables(
            leave, ceilings, changes, bounds, rewards, flows, weights, flat, offsets, invalid
        )

    def _weigh(self, *curves: Curve) -> np.ndarray:
        times = self.study.timing.times
        factors = np.column_stack([*(curve.factor(times) for curve in curves), np.ones(len(times))])
        return np.stack(self.study.timing.counted(factors), axis=1)

    def _tabulate_exits(
        self, state: int, read: tuple[tuple[str, float], ...]
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray, bytes]:
        """Thresholds for the random word: of leaving at all, and between the targets."""
        exits, values = self.exits[state], dict(read)
        roots = [exits.least, exits.total, *exits.bounds, *exits.chances]
        results = ex.evaluate_nodes(roots, values | self.grid, self.study.tables(values))
        shape = (self.axes.strata if self.plans[state].by_stratum else 1, self.cycles + 2)
        valid = np.asarray(is_valid(results[exits.least], results[exits.total]))
        leave = np.full(shape, kernel.NEVER, np.int32)
        bounds = np.full((*shape, self.lanes), kernel.CERTAIN, np.int32)
        chances = [np.asarray(results[chance]) for chance in exits.chances]
        is_fine = any(((chance > 0) & (chance < FINE_CHANCE)).any() for chance in chances)
        offset = dither(self.grid["cycle"]) if is_fine else 0.5
        with np.errstate(invalid="ignore"):
            for column, bound in enumerate(exits.bounds):
                into = leave if column == len(exits.bounds) - 1 else bounds[:, :, column]
                words_below = np.ceil(np.maximum(results[bound], 0) * WORDS - offset)
                into[...] = np.minimum(words_below + kernel.NEVER, kernel.CERTAIN)
        bad = b""
        if not valid.all() and not (met := np.broadcast_to(valid, shape)[:, :-2]).all():
            bad = met.tobytes()
        moved = (leave[:, 1:-2] != leave[:, :-3]).any(axis=0) | self.plans[state].along_state_time
        return leave.ravel(), bounds.reshape(-1, self.lanes), moved, bad

    def _tabulate_rewards(
        self,
        given: Mapping[str, Value],
        tables: Mapping[str, Lookup],
        weights: np.ndarray,
        flows: np.ndarray,
        invalid: dict[int, bytes],
    ) -> None:
        results = ex.evaluate_nodes(self.reward_exprs, given, tables)
        # Most amounts are one number, and adding each along the cycles would cost a draw the most.
        steady = self._of_living.copy()
        for state, reward, columns in self._tabled:
            amount = results[reward.term.expr]
            if isinstance(amount, float) and math.isfinite(amount):
                for column, sign in columns:
                    steady[reward.when, state, column] += sign * amount
                continue
            if np.ndim(amount):
                amount = np.where(weights[:, reward.when, NOT_AT_ALL] != 0, amount[:-1], 0.0)
            if not np.isfinite(amount).all():
                invalid[state] = invalid.get(state, b"") + np.isfinite(amount).tobytes()
                continue
            for column, sign in columns:
                flows[reward.when, :, state, column] += sign * amount
        flows += steady[:, None]
        flows *= weights[:, :ON_MOVE, self._kinds].transpose(1, 0, 2)[:, :, None]

    def _hoist(
        self, given: Mapping[str, Value], tables: Mapping[str, Lookup], weights: np.ndarray
    ) -> list[np.ndarray]:
        parts = [np.concatenate([[self.cycles + 1], weights.ravel()])]
        slots = self.program.slots
        results = ex.evaluate_nodes([s for s in slots if not isinstance(s, str)], given, tables)
        for slot in slots:
            if isinstance(slot, str):
                parts.append(pack(tables[slot], 0))
            else:
                parts.append(np.ravel(results[slot]))
        return parts
