"""Moves a cohort through its cycles, for some strata and a batch of parameter sets at once.

Every array ends in the axes stratum and set. No operation mixes sets, so a set's result is the
same to the last digit in any batch.
"""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from qalyflow.engines.cohort.program import CYCLE, Program
from qalyflow.engines.cohort.tunnels import Group, History, Tunnel
from qalyflow.engines.exits import Situation, is_valid
from qalyflow.errors import InputError
from qalyflow.formulas import expressions as ex
from qalyflow.formulas.expressions import Expr
from qalyflow.formulas.operators import Value
from qalyflow.study.model.definition import ON_ENTRY, ON_MOVE, YEARLY
from qalyflow.tables.lookup import Lookup

Rows = Mapping[str, int | slice | np.ndarray]  # where each axis stands


def weighted_sum(weights: np.ndarray, values: Value) -> np.ndarray:
    """Over the first axis, without BLAS, whose rounding would depend on the batch."""
    if np.ndim(values) < 3:
        return weights.sum(axis=0) * values
    return np.einsum("r...,r...->...", weights, values)


class Walk:
    """After `run`, these hold the shares of the cohort by time, stratum and set.

    held, entered   by state; `entered` only where it is needed
    amounts         by state and reward, for rewards that read a counter: times the share
    moves           by origin and target, summed over strata, if `detail` is asked for
    """

    def __init__(
        self,
        program: Program,
        given: Mapping[str, Value],
        tables: Mapping[str, Lookup],
        weights: np.ndarray,
        strategy: str,
        detail: bool,
        impossible: np.ndarray | None = None,
    ) -> None:
        """If `impossible` is given, such sets are marked there, and raise no error."""
        self.impossible = impossible
        self.program, self.given, self.tables, self.strategy = program, given, tables, strategy
        self.timing, self.states = program.study.timing, program.definition.states
        self.weights, self.detail = weights, detail
        self.caps = program.caps(given, tables)
        self.values = program.hoisted_values(given, tables, self.caps)
        self.shape = (self.timing.cycles + 1, *weights.shape)
        self.held = [np.zeros(self.shape) for _ in self.states]
        self.entered = {
            index: np.zeros(self.shape)
            for index, state in enumerate(self.states)
            if detail or program.is_timed[index] or any(r.when == ON_ENTRY for r in state.rewards)
        }
        self.amounts = {key: np.zeros(self.shape) for key in program.counted_rewards}
        self.moves: dict[tuple[int, int], np.ndarray] = {}
        self.cell_steps = self.widest = 0
        self._timeless: dict[int, list[Value]] = {}

    def run(self, initial: dict[int, np.ndarray], most_steps: float) -> Walk:
        program = self.program
        with np.errstate(invalid="ignore"):
            if program.is_partition:
                self._run_partition(initial)
            elif program.has_history:
                self._run_with_history(initial, most_steps)
            else:
                self._run(initial)
        return self

    def _run_partition(self, initial: dict[int, np.ndarray]) -> None:
        order = [layer.state for layer in self.program.definition.partition]
        order.append(next(index for index, state in enumerate(self.states) if state.dead))
        mass = np.broadcast_to(initial.get(order[0], 0.0), self.shape)
        curves = [self.whole(root) for root in self.program.layer_roots]
        if not (valid := np.isfinite(curves[0])).all():  # which the later ones cap
            self.refuse_where(mass, valid, order[0])
            curves = [np.nan_to_num(curve) for curve in curves]
        edges = [np.broadcast_to(0.0, self.shape), *(mass * curve for curve in curves), mass]
        for j, state in enumerate(order):
            np.subtract(edges[j + 1], edges[j], out=self.held[state])
            for i in range(j if state in self.entered else 0):
                flow = np.minimum(edges[i + 1][:-1], edges[j + 1][1:])
                flow -= np.maximum(edges[i][:-1], edges[j][1:])
                self.entered[state][1:] += np.maximum(flow, 0, out=flow)
                if self.detail:
                    self.moves[order[i], state] = flow.sum(axis=1)
        for state, start in initial.items():
            if state in self.entered:
                self.entered[state][0] += start
            if state != order[0]:
                self.held[state] += start

    def _run(self, initial: dict[int, np.ndarray]) -> None:
        """Only `state_time` is counted, so all who enter a state are alike."""
        program, cycles = self.program, self.timing.cycles
        inbox = [self.entered.get(state, held) for state, held in enumerate(self.held)]
        for state, mass in initial.items():
            inbox[state][0] = mass
        steps, doubtful = [], []
        for state, one in enumerate(program.exits):
            chances, valid = self._fixed_chances(state)
            doubtful += [] if valid.all() else [(state, valid)]
            tunnel = Tunnel(self.shape, self.caps[state]) if program.is_timed[state] else None
            if self.detail or not program.is_idle(state):
                steps.append((state, self.held[state], one.targets, chances, tunnel))
        is_wanted = [any(state == step[0] for step in steps) for state in range(len(inbox))]
        flow = np.empty(self.weights.shape)
        for k in range(cycles + 1):
            for state, held, targets, chances, tunnel in steps:
                if tunnel:
                    mass, rows = tunnel.advance(inbox[state][k])
                    held[k] = mass.sum(axis=0)
                    chances = self._step(k, state, mass, {"state_time": rows})
                elif inbox[state] is not held:
                    held[k] += inbox[state][k]
                if k == cycles:
                    continue
                for target, chance in zip(targets, chances, strict=False):
                    if not is_wanted[target]:
                        continue
                    if tunnel:
                        flow = (
                            weighted_sum(mass, chance) if np.ndim(chance) == 3 else held[k] * chance
                        )
                    else:
                        np.multiply(held[k], chance[k], out=flow)
                    inbox[target][k + 1] += flow
                    if self.detail:
                        self._count_move(k, state, target, flow)
                if tunnel:
                    mass *= chances[-1]
                else:
                    np.multiply(held[k], chances[-1][k], out=flow)
                    held[k + 1] += flow
        for state, valid in doubtful:
            self.refuse_where(
                self.held[state][:-1], valid[:-1] if valid.ndim == 3 else valid, state
            )

    def _fixed_chances(self, state: int) -> tuple[list[np.ndarray], np.ndarray]:
        """By cycle: of each exit and then of staying. There are none if they read a counter."""
        if self.program.is_timed[state]:
            return [], np.array(True)
        least, total, *chances = (self.whole(root) for root in self.program.exit_roots[state])
        valid = np.asarray(is_valid(least, total))
        by_cycle = [
            np.broadcast_to(chance, (self.shape[0], *np.shape(chance)[-2:]))
            for chance in _with_staying(chances, valid)
        ]
        return by_cycle, valid

    def _run_with_history(self, initial: dict[int, np.ndarray], most_steps: float) -> None:
        program, cycles = self.program, self.timing.cycles
        history = History(program, self.caps, most_steps)
        arriving = {state: [history.start(state, mass)] for state, mass in initial.items()}
        staying: dict[int, Group] = {}
        for k in range(cycles + 1):
            entering, arriving, stayed, staying = arriving, {}, staying, {}
            for state in sorted({*entering, *stayed}):
                groups = entering.get(state, [])
                if groups and state in self.entered:
                    tunnels, mass = history.merge(groups)
                    self.entered[state][k] = mass.sum(axis=0)
                    self._collect(k, state, mass, history.rows(tunnels), ON_ENTRY)
                tunnels, mass = history.merge(groups + ([stayed[state]] if state in stayed else []))
                self.held[state][k] = mass.sum(axis=0)
                *chances, stay = self._step(k, state, mass, history.rows(tunnels))
                if k == cycles or not mass.any():
                    continue
                for target, chance in zip(program.exits[state].targets, chances, strict=True):
                    flow = mass * chance
                    arriving.setdefault(target, []).append(
                        history.moved(tunnels, flow, state, target)
                    )
                    if self.detail:
                        self._count_move(k, state, target, flow.sum(axis=0))
                staying[state] = history.moved(tunnels, mass * stay, state, state)
        self.cell_steps, self.widest = history.cell_steps, history.widest

    def _step(self, k: int, state: int, mass: np.ndarray, rows: Rows) -> list[Value]:
        """Collects rewards that read a counter. Returns the chance of each exit, and of staying."""
        if not self.program.has_history:
            self._collect(k, state, mass[:1], {"state_time": slice(1)}, ON_ENTRY)
        self._collect(k, state, mass, rows, YEARLY)
        self._collect(k, state, mass, rows, ON_MOVE)
        if timeless := self._timeless_chances(state):
            return [c[rows["state_time"]] if np.ndim(c) == 3 else c for c in timeless]
        least, total, *chances = self._at(self.program.exit_roots[state], k, rows)
        valid = np.asarray(is_valid(least, total))
        if k < self.timing.cycles and not valid.all():
            self.refuse_where(mass, valid, state, None, k, rows)
        return _with_staying(chances, valid)

    def _timeless_chances(self, state: int) -> list[Value]:
        """Those that read no axis but the time in the state, if all are valid, are found once."""
        if state not in self._timeless:
            roots, self._timeless[state] = self.program.exit_roots[state], []
            axes = {self.program.axis_of[name] for root in roots for name in root.names}
            if axes <= {"", "state_time"}:
                least, total, *chances = self._at(roots, 0, {"state_time": slice(None)})
                valid = np.asarray(is_valid(least, total))
                self._timeless[state] = _with_staying(chances, valid) if valid.all() else []
        return self._timeless[state]

    def _collect(self, k: int, state: int, mass: np.ndarray, rows: Rows, when: int) -> None:
        if not self.program.counts[when][k]:
            return
        for number in self.program.counted_in[state][when]:
            (amount,) = self._at([self.program.reward_roots[state][number]], k, rows)
            amount = self.finite(amount, mass, state, number, k, rows)
            self.amounts[state, number][k] = weighted_sum(mass, amount)

    def _count_move(self, k: int, origin: int, target: int, flow: np.ndarray) -> None:
        if (origin, target) not in self.moves:
            self.moves[origin, target] = np.zeros((self.timing.cycles, self.shape[2]))
        self.moves[origin, target][k] = flow.sum(axis=0)

    def whole(self, root: Expr) -> Value:
        """A formula that reads no counter, at all times."""
        return self.values[root.value]

    def _at(self, roots: list[Expr], k: int, rows: Rows) -> list[Value]:
        places = {**rows, CYCLE: k}
        known = {}
        for name in frozenset().union(*(root.names for root in roots)):
            axis = self.program.axis_of[name]
            known[name] = self.values[name][places[axis]] if axis else self.values[name]
        results = ex.evaluate_nodes(roots, known, self.tables)
        return [results[root] for root in roots]

    def finite(
        self,
        amount: Value,
        mass: np.ndarray,
        state: int,
        reward: int,
        k: int | None = None,
        rows: Rows | None = None,
    ) -> Value:
        """The amount, with 0 where it has no value and nobody is."""
        is_finite = np.isfinite(amount)
        if is_finite.all():
            return amount
        self.refuse_where(mass, is_finite, state, reward, k, rows)
        return np.where(is_finite, amount, 0.0)

    def refuse_where(
        self,
        mass: np.ndarray,
        valid: Value,
        state: int,
        reward: int | None = None,
        k: int | None = None,
        rows: Rows | None = None,
    ) -> None:
        """Raises if anyone is in a cell that is not valid. Without `k`, the rows are the times."""
        if self.impossible is not None:
            self.impossible |= ((mass > 0) & ~valid).any(axis=(0, 1))
            return
        for row, stratum, which in np.argwhere((mass > 0) & ~valid)[:1]:
            k = int(row) if k is None else k
            values = {
                name: float(np.broadcast_to(value, self.weights.shape)[stratum, which])
                for name, value in self.given.items()
            }
            values |= dict.fromkeys(self.program.counters, 0.0)
            for name, places in (rows or {}).items():
                count = np.arange(self.shape[0] + 1)[places][row]
                values[name] = float(self.program.counter_value(name, count))
            raise self._fault(
                values | {"cycle": float(k), "time": self.timing.years(k)}, state, reward
            )

    def _fault(self, values: dict[str, float], index: int, reward: int | None) -> InputError:
        study, state = self.program.study, self.states[index]
        situation = Situation(study, study.tables(values), values, self.strategy)
        terms = [] if reward is None else [state.rewards[reward].term]
        moving = reward is None or state.rewards[reward].when == ON_MOVE
        return situation.fault(state, terms, moving)


def _with_staying(chances: list[Value], valid: np.ndarray) -> list[Value]:
    if not valid.all():
        chances = [np.where(valid, chance, 0.0) for chance in chances]
    stay = 1 - sum(chances)
    return [*chances, np.where(stay > 1e-14, stay, 0.0)]
