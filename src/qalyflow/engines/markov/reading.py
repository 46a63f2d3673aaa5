"""Reads what the kernel leaves behind: its log of moves, its sums, and the scene of a fault."""

from __future__ import annotations

import numpy as np

from qalyflow.engines import course
from qalyflow.engines.exits import Situation
from qalyflow.engines.markov import kernel
from qalyflow.engines.markov.beginning import Begun
from qalyflow.engines.markov.tabulation import Tables, Tabulator
from qalyflow.engines.seam import CATEGORIES, Layout, Moves, People, Tallies
from qalyflow.errors import InputError
from qalyflow.study.model.definition import ON_MOVE
from qalyflow.study.parameters import Values


def moves_in(tabulator: Tabulator, start: np.ndarray, log: np.ndarray) -> tuple[Moves, np.ndarray]:
    """With the cycle of each."""
    edges = tabulator.edges
    beginnings = (np.arange(len(start)), np.full(len(start), -1), start * kernel.ENTRY)
    person, cycle, edge = (np.concatenate(pair) for pair in zip(beginnings, log.T, strict=True))
    origin, target = edges[edge + kernel.ORIGIN], edges[edge + kernel.TARGET]
    origin[: len(start)] = -1
    return Moves(person, tabulator.study.timing.years(cycle + 1), origin, target), cycle


def tally_of(
    tabulator: Tabulator,
    tables: Tables,
    layout: Layout,
    strategy: int,
    moves: Moves,
    cycle: np.ndarray,
    begun: Begun,
    accrual: np.ndarray,
) -> Tallies:
    people, timing, flows = begun.people, tabulator.study.timing, tables.flows[strategy]
    columns = tabulator.columns
    tallies = course.tally_moves(moves, layout, cycle, timing.cycles)
    tallies |= course.tally_ages(moves, layout, people, timing.horizon, timing.dt)
    entries = course.count_by(tallies["occupancy"].shape, cycle + 1, moves.target)
    held = np.array([tallies["occupancy"], entries])
    tabled = (held[..., None] * flows[..., : len(columns)]).sum(axis=0)
    by_time = tabled.sum(axis=1)
    by_state = np.zeros((tabulator.definition.accounts, len(columns)))
    by_state[: len(layout.states)] = tabled.sum(axis=0)
    weights = tables.weights[strategy]
    for (state, reward), sums in zip(tabulator.program.rewards, accrual.T, strict=True):
        shown = state if reward.shown_under is None else reward.shown_under
        for column, sign in columns.of(reward):
            accrued = sign * sums * weights[:, reward.when, columns.discounted[column]]
            by_time[:, column] += np.roll(accrued, reward.when == ON_MOVE)
            by_state[shown, column] += accrued.sum()
    if begun.paid is not None:
        by_time[0] += begun.paid.sum(axis=0)
        by_state[-1] += begun.paid.sum(axis=0)
    tallies |= {"accrual": by_time[:, :CATEGORIES], "by_state": by_state}
    return tallies


def fault_in(
    tabulator: Tabulator,
    values: Values,
    strategy: int,
    people: People,
    block: np.ndarray,
    k: int,
    person: int,
) -> InputError:
    """The impossible value that a person met in cycle `k`."""
    study, definition = tabulator.study, tabulator.definition
    timing, own = study.timing, block[person % kernel.BLOCK :]
    index = int(tabulator.edges[own[kernel.EDGE] + kernel.TARGET])
    given = values | {name: float(column[person]) for name, column in people.attributes.items()}
    given |= {"cycle": float(k), "time": timing.years(k)}
    for name, stored in zip(
        tabulator.axes.counters, own[kernel.ENTERED :: kernel.BLOCK], strict=True
    ):
        running = index in definition.clocks.get(name, [index])
        visits = name in definition.visited
        given[name] = float(stored) if visits else timing.years(k - stored) * running
    state = definition.states[index]
    counted = [timing.weights[k] != 0, own[kernel.ENTERED] == k, k < timing.cycles]
    terms = [reward.term for reward in state.rewards if counted[reward.when]]
    key = list(study.strategies)[strategy]
    situation = Situation(study, study.tables(values), given, key)
    error = situation.fault(state, terms, moving=k < timing.cycles)
    return error.during(f"person {people.first + person}")
