"""The exact solution of a Markov process in continuous time, by matrix exponentials."""

from __future__ import annotations

import itertools
import math
from collections.abc import Collection

import numpy as np

from qalyflow.engines.python.declaration import MarkovProcess
from qalyflow.engines.seam import CATEGORIES, COST, LIFE_YEARS, QALYS, UNDISCOUNTED, Cohort, Layout
from qalyflow.errors import Place
from qalyflow.study.population import checked_shares
from qalyflow.study.timing import Curve


def whole_years(horizon: float) -> np.ndarray:
    return np.minimum(np.arange(math.ceil(horizon) + 1.0), horizon)


def discount_steps(cost: Curve, effect: Curve) -> np.ndarray:
    """For each span in which both rates hold: its end, the cost's rate and the effect's."""
    starts = np.union1d(cost.starts, effect.starts)
    rates = [c.rates[np.searchsorted(c.starts, starts, side="right") - 1] for c in (cost, effect)]
    return np.column_stack([np.append(starts[1:], np.inf), *rates])


def held_and_lived(
    shares: np.ndarray, generator: np.ndarray, years: float | np.ndarray
) -> list[np.ndarray]:
    """The share in each state after each of these spans, and the time spent there until then."""
    from scipy.linalg import expm

    # The corner of this exponential is the integral of the other (Van Loan 1978).
    size = len(generator)
    block = np.zeros((2 * size, 2 * size))
    block[:size] = np.hstack([generator, np.eye(size)])
    return np.split(shares @ expm(np.multiply.outer(years, block))[..., :size, :], 2, axis=-1)


def solve_process(
    process: MarkovProcess,
    layout: Layout,
    edges: np.ndarray,
    curves: tuple[Curve, Curve],
    place: Place,
    excludes: Collection[str] = (),
) -> Cohort:
    """`edges` are the times of its tallies, from 0 to the horizon."""
    rates, shares, rewards = read_process(process, layout, place, excludes)
    size, horizon, steps = len(rates), edges[-1], discount_steps(*curves)
    origins, targets = np.array(layout.edges).T
    # The column of `steps` with each outcome's rate; 0 stands for no discounting.
    discounted_by = np.array([1, 2, 2, 0, 0, 0] + [1] * (rewards.shape[1] - CATEGORIES))
    occupancy = np.tile(shares, (len(edges), 1))
    moves = np.zeros((len(edges) - 1, len(layout.edges)))
    accrual = np.zeros((len(edges), rewards.shape[1]))
    for start, end in itertools.pairwise(np.union1d(edges, steps[steps[:, 0] < horizon, 0])):
        year = int(np.searchsorted(edges, start, side="right")) - 1
        step = steps[np.searchsorted(steps[:, 0], start, side="right")]
        factors = [1.0, *(float(curve.factor(start)) for curve in curves)]
        for kind in (1, 2, 0):
            discounted = rates - (kind and step[kind]) * np.eye(size)
            later, time_spent = held_and_lived(shares, discounted, end - start)
            accrual[year + 1] += (discounted_by == kind) * factors[kind] * (time_spent @ rewards)
        moves[year] += time_spent[origins] * rates[origins, targets]
        occupancy[year + 1] = shares = later
    tallies = {"occupancy": occupancy, "moves": moves, "accrual": accrual[:, :CATEGORIES]}
    method = "The model's own Markov process, solved by matrix exponentials, is exact."
    return Cohort(accrual.sum(axis=0), tallies, method, is_exact=True)


def read_process(
    process: MarkovProcess, layout: Layout, place: Place, excludes: Collection[str]
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The generator, the starting shares, and the yearly rewards by state and column."""
    size, alive = len(layout.states), ~np.array(layout.dead)
    rewards = np.full((size, len(layout.columns)), np.nan)  # the counts stay unknown
    rewards[:, : CATEGORIES + len(layout.categories)] = 0
    try:
        rates = np.array(process.rates, dtype=float).reshape(size, size)
        shares = np.array(process.initial, dtype=float).reshape(size)
        rewards[:, QALYS] = np.where(alive, np.reshape(process.utilities, size), 0)
        for category, amounts in process.costs.items():
            column = CATEGORIES + range(len(layout.categories))[category]
            rewards[:, column] = np.where(alive, np.reshape(amounts, size), 0)
            rewards[:, COST] += rewards[:, column] * (
                list(layout.categories)[category] not in excludes
            )
    except (ValueError, TypeError, IndexError):
        raise place.error(
            "the process does not fit the model",
            f"give each part one entry for each of {size} states",
        ) from None
    if not np.isfinite(rewards[:, [COST, QALYS]]).all():
        raise place.error("a cost or utility is not finite", "correct it")
    np.fill_diagonal(rates, 0)
    if not (np.isfinite(rates) & (rates >= 0)).all():
        raise place.error("a rate is negative or not finite", "correct it")
    np.fill_diagonal(rates, -rates.sum(axis=1))
    rewards[:, LIFE_YEARS] = alive
    rewards[:, UNDISCOUNTED:CATEGORIES] = rewards[:, :UNDISCOUNTED]
    return rates, checked_shares(shares, place), rewards
