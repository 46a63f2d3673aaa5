"""The cohort solution of a state model: the expectation of its microsimulation.

Each state holds a matrix of shares. Its columns are strata of the attributes. Its rows are
tunnels: the distinct values of `state_time`, the clocks and the visit counts that formulas read.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from qalyflow.engines.cohort.strata import MOST_STRATA, TooLarge, stratify
from qalyflow.engines.exits import TIME, Exits, Situation, hoist, is_valid, starting_shares
from qalyflow.engines.seam import CATEGORIES, COST, LIFE_YEARS, QALYS, UNDISCOUNTED, Cohort, Layout
from qalyflow.formulas import expressions as ex
from qalyflow.formulas.expressions import Expr
from qalyflow.formulas.operators import Value
from qalyflow.study.model.states import Reward, StateDefinition
from qalyflow.study.parameters import Values
from qalyflow.study.study import Study

CELLS_AT_ONCE = 500_000  # strata times cycles
MOST_CELLS = 4_000_000
MOST_CELL_STEPS = 2e9
NEGLIGIBLE = 1e-20

Group = tuple[np.ndarray, np.ndarray]  # tunnels by counter; shares by tunnel and stratum


def reward_columns(reward: Reward, categories: Sequence[str]) -> tuple[int, list[int]]:
    """The outcome that a reward adds to, and all its discounted columns."""
    if reward.category is None:
        return QALYS, [QALYS]
    return COST, [COST, CATEGORIES + categories.index(reward.category)]


def solve(
    study: Study,
    definition: StateDefinition,
    exits: Sequence[Exits],
    layout: Layout,
    values: Values,
    strategy: str,
    budget: int = MOST_STRATA,
) -> Cohort:
    tables = study.tables(values)
    read = definition.names & {*study.population.attributes}
    linear = _read_linearly(definition, read)
    strata = stratify(study.population, values, tables, read, linear, budget)
    walk = _Walk(study, definition, exits, layout, values, strategy)
    size = max(CELLS_AT_ONCE // study.timing.cycles, 1)
    for first in range(0, len(strata.weights), size):
        part = slice(first, first + size)
        walk.run(strata.weights[part], {n: v[None, part] for n, v in strata.attributes.items()})

    method = "The Markov cohort solution is exact."
    if strata.approximation:
        method = f"The Markov cohort solution is approximate: it uses {strata.approximation}."
    if len(strata.weights) > 1:
        method += f" It has {len(strata.weights):,} strata of the attributes."
    if walk.counters:
        method += f" It has tunnels for {', '.join(walk.counters)}."
    accrual = walk.accrual[:, :CATEGORIES]
    tallies = {"occupancy": walk.occupancy, "moves": walk.moves, "accrual": accrual}
    return Cohort(walk.accrual.sum(axis=0), tallies, method, is_exact=not strata.approximation)


def _read_linearly(definition: StateDefinition, names: Iterable[str]) -> set[str]:
    """Attributes whose mean is enough: no move reads them, and rewards only as a factor."""
    moves = [term for state in definition.states for term in state.exits.values()]
    linear = set(names).difference(*(t.expr.names for t in [*moves, *definition.initial.values()]))
    for node in ex.walk(r.term.expr for state in definition.states for r in state.rewards):
        if node.op == "multiply":
            linear -= node.args[0].names & node.args[1].names
        elif node.op in ("divide", "branch"):
            linear -= node.args[node.op == "divide"].names
        elif node.op not in ("name", "add", "subtract", "negative"):
            linear -= node.names
    return linear


class _Walk:
    def __init__(
        self,
        study: Study,
        definition: StateDefinition,
        exits: Sequence[Exits],
        layout: Layout,
        values: Values,
        strategy: str,
    ) -> None:
        self.study, self.definition, self.exits, self.strategy = study, definition, exits, strategy
        self.timing = timing = study.timing
        self.tables = study.tables(values)
        self.values = {**values, "dt": timing.dt}
        timed = ["state_time"] if "state_time" in definition.names else []
        self.counters = [*timed, *definition.clocks, *definition.visited]
        self.edges = {edge: number for number, edge in enumerate(layout.edges)}
        self.occupancy = np.zeros((timing.cycles + 1, len(definition.states)))
        self.moves = np.zeros((timing.cycles, len(layout.edges)))
        self.accrual = np.zeros((timing.cycles + 1, len(layout.columns)))
        self.years = timing.weights * timing.dt
        cost, effect = (curve.factor(timing.times) for curve in study.curves(values))
        self.discount = {COST: cost, QALYS: effect, LIFE_YEARS: effect}
        self.cell_steps = 0

        # Whatever reads no counter is worked out for all cycles at once.
        self.hoisted: dict[Expr, str] = {}
        self.roots = [
            hoist(
                [
                    *(reward.term.expr for reward in state.rewards),
                    one.least,
                    one.total,
                    *one.chances,
                ],
                lambda node: node.names.isdisjoint(self.counters),
                self.hoisted,
            )
            for state, one in zip(definition.states, exits, strict=True)
        ]

    def run(self, weights: np.ndarray, attributes: Mapping[str, np.ndarray]) -> None:
        self.attributes = attributes
        cycles = np.arange(self.timing.cycles + 1.0)[:, None]
        given = {**self.values, **attributes, "cycle": cycles, "time": self.timing.years(cycles)}
        results = ex.evaluate_nodes(list(self.hoisted), given, self.tables)
        self.by_cycle = {
            name: np.broadcast_to(results[node], (len(cycles), len(weights)))
            if node.names & TIME or np.ndim(results[node])
            else np.broadcast_to(results[node], len(cycles))
            for node, name in self.hoisted.items()
        }
        shares = starting_shares(self.study, {**self.values, **attributes}, self.tables)
        nobody = np.zeros((1, len(self.counters)), dtype=np.int64)
        arriving: dict[int, list[Group]] = {
            state: [(self._advance(nobody, -1, state), np.atleast_2d(share * weights))]
            for state, share in zip(self.definition.initial, shares, strict=True)
        }
        staying: dict[int, Group] = {}
        for k in range(self.timing.cycles + 1):
            entered, arriving, stayed, staying = arriving, {}, staying, {}
            for state in sorted({*entered, *stayed}):
                groups = entered.get(state, [])
                if groups and any(r.on_entry for r in self.definition.states[state].rewards):
                    self._collect(k, state, self._merge(groups), on_entry=True)
                tunnels, mass = self._merge(groups + ([stayed[state]] if state in stayed else []))
                if mass.any():
                    self.occupancy[k, state] += mass.sum()
                    exits = self._collect(k, state, (tunnels, mass), on_entry=False)
                    if k < self.timing.cycles:
                        staying[state] = self._move(k, state, (tunnels, mass), exits, arriving)
        alive = self.occupancy[:, [not state.dead for state in self.definition.states]].sum(axis=1)
        self.accrual[:, LIFE_YEARS + UNDISCOUNTED] = alive * self.years
        self.accrual[:, LIFE_YEARS] = alive * self.years * self.discount[LIFE_YEARS]

    def _merge(self, groups: list[Group]) -> Group:
        if not self.counters:
            return groups[0][0], sum((mass for _, mass in groups[1:]), groups[0][1])
        tunnels, mass = (np.concatenate(parts) for parts in zip(*groups, strict=True))
        order = np.lexsort(tunnels.T)
        tunnels = tunnels[order]
        firsts = np.flatnonzero(np.append(True, (tunnels[1:] != tunnels[:-1]).any(axis=1)))
        if len(firsts) < len(tunnels):
            tunnels, mass = tunnels[firsts], np.add.reduceat(mass[order], firsts)
        else:
            mass = mass[order]
        self.cell_steps += mass.size
        if mass.size > MOST_CELLS or self.cell_steps > MOST_CELL_STEPS:
            raise TooLarge("its clocks and visit counts make too many tunnels")
        sizes = mass.max(axis=1)
        kept = (sizes > NEGLIGIBLE) | (sizes == sizes.max())
        return (tunnels, mass) if kept.all() else (tunnels[kept], mass[kept])

    def _advance(self, tunnels: np.ndarray, origin: int, target: int) -> np.ndarray:
        """The counters one cycle on."""
        if not self.counters:
            return tunnels
        tunnels = tunnels.copy()
        for column, name in enumerate(self.counters):
            if name in self.definition.visited:
                tunnels[:, column] += origin != target == self.definition.visited[name]
            else:
                timed = [target] if name in self.definition.states[target].names else []
                group = self.definition.clocks.get(name, timed)
                goes_on = origin in group and target in group
                tunnels[:, column] = tunnels[:, column] + 1 if goes_on else 0
        return tunnels

    def _counter_values(self, tunnels: np.ndarray) -> dict[str, Value]:
        columns = dict(zip(self.counters, tunnels.T[:, :, None] * 1.0, strict=True))
        visited = self.definition.visited
        return {n: c if n in visited else self.timing.years(c) for n, c in columns.items()}

    def _collect(self, k: int, state: int, group: Group, on_entry: bool) -> list[Value]:
        """Adds the state's rewards. Returns the values of its exits."""
        roots, rewards = self.roots[state], self.definition.states[state].rewards
        given = self._counter_values(group[0])
        given.update((n, self.by_cycle[n][k]) for root in roots for n in root.names if n[0] == "#")
        results = ex.evaluate_nodes(roots, given, self.tables)
        weight = 1.0 if on_entry else self.years[k]
        for reward, root in zip(rewards, roots, strict=False):
            if reward.on_entry == on_entry and weight:
                amount = results[root]
                if not np.isfinite(amount).all():
                    self._refuse(k, state, group, np.isfinite(amount), reward)
                    amount = np.where(np.isfinite(amount), amount, 0.0)
                amount = (group[1] * amount).sum() * weight
                outcome, columns = reward_columns(reward, self.definition.categories)
                self.accrual[k, outcome + UNDISCOUNTED] += amount
                for column in columns:
                    self.accrual[k, column] += amount * self.discount[outcome][k]
        return [results[root] for root in roots[len(rewards) :]]

    def _move(
        self,
        k: int,
        state: int,
        group: Group,
        results: list[Value],
        arriving: dict[int, list[Group]],
    ) -> Group:
        tunnels, mass = group
        least, total, *chances = results
        valid = is_valid(least, total)
        if not valid.all():
            self._refuse(k, state, group, valid, None)
            chances = [np.where(valid, chance, 0.0) for chance in chances]
        for target, chance in zip(self.exits[state].targets, chances, strict=True):
            flow = mass * chance
            self.moves[k, self.edges[state, target]] += flow.sum()
            arriving.setdefault(target, []).append((self._advance(tunnels, state, target), flow))
        stay = 1 - sum(chances)
        return self._advance(tunnels, state, state), mass * np.where(stay > 1e-14, stay, 0.0)

    def _refuse(
        self, k: int, state: int, group: Group, valid: Value, reward: Reward | None
    ) -> None:
        """Raises, unless nobody is in the cells that are not valid."""
        reached = np.argwhere((group[1] > 0) & ~valid)
        if len(reached):
            row, column = reached[0]
            values = self.values | {"cycle": float(k), "time": self.timing.years(k)}
            values |= {n: v[0, column] for n, v in self.attributes.items()}
            values |= {n: v[row, 0] for n, v in self._counter_values(group[0]).items()}
            situation = Situation(self.study, self.tables, values, self.strategy)
            terms = [reward.term] if reward else []
            raise situation.fault(self.definition.states[state], terms, moving=reward is None)
