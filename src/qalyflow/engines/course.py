"""Tallies of the course of a simulation, as sums over people. A model gives those that apply.

occupancy    time, state           people in the state at that time
moves        interval, edge        changes of state
accrual      time, outcome         the six base outcomes that fall to that time
age_time     age, state            person-years
age_entries  age, state            entries from another state
year_time    year, state           person-years
events       year, state, event    events, by the state in which they found the person
alive        time                  survival, in a model without states
measures     time, measure         the model's own measures, weighted by survival
"""

from __future__ import annotations

import math

import numpy as np

from qalyflow.engines.seam import Layout, Moves, People, Tallies
from qalyflow.tables.lookup import ROUNDING

OLDEST_START = 150


def count_by(
    shape: tuple[int, ...], *indices: np.ndarray, weights: np.ndarray | None = None
) -> np.ndarray:
    flat = indices[0].astype(np.int64)
    for size, index in zip(shape[1:], indices[1:], strict=True):
        flat = flat * size + index
    return np.bincount(flat, weights, math.prod(shape)).astype(float).reshape(shape)


def tally_moves(moves: Moves, layout: Layout, interval: np.ndarray, intervals: int) -> Tallies:
    """Occupancy and moves. `interval` is the one in which each move is made; -1 at the start."""
    states = len(layout.states)
    later = moves.origin >= 0
    edge_numbers = np.zeros((states, states), dtype=np.int64)
    for number, edge in enumerate(layout.edges):
        edge_numbers[edge] = number
    origin, target, when = moves.origin[later], moves.target[later], interval[later]
    arrived = count_by((intervals + 1, states), interval + 1, moves.target)
    left = count_by((intervals + 1, states), when + 1, origin)
    return {
        "occupancy": np.cumsum(arrived - left, axis=0),
        "moves": count_by((intervals, len(layout.edges)), when, edge_numbers[origin, target]),
    }


def person_years(
    moves: Moves, start: np.ndarray, horizon: float, years: int, states: int
) -> np.ndarray:
    """Time in each state within each whole year of a clock that begins at each person's `start`."""
    final = np.empty(len(start), dtype=np.int64)
    final[moves.person] = moves.target  # the last one written stays
    clock = start[moves.person] + moves.time
    later = moves.origin >= 0

    def time_since(when: np.ndarray, state: np.ndarray) -> np.ndarray:
        year = np.minimum(when.astype(np.int64), years - 1)
        begun = count_by((years, states), year, state)
        return np.cumsum(begun, axis=0) - count_by(
            (years, states), year, state, weights=when - year
        )

    entered = time_since(clock, moves.target)
    lived = (
        entered - time_since(clock[later], moves.origin[later]) - time_since(start + horizon, final)
    )
    return np.where(lived > 1e-7, lived, 0.0)


def tally_ages(moves: Moves, layout: Layout, people: People, horizon: float, lag: float) -> Tallies:
    """By age, or by years since the start if the people have none. A move is made `lag` early."""
    start = np.clip(people.attributes.get("age", np.zeros(people.count)), 0, OLDEST_START)
    ages, states = OLDEST_START + math.ceil(horizon) + 1, len(layout.states)
    later = moves.origin >= 0
    age = start[moves.person[later]] + moves.time[later] - lag + ROUNDING
    return {
        "age_time": person_years(moves, start, horizon, ages, states),
        "age_entries": count_by((ages, states), age, moves.target[later]),
    }
