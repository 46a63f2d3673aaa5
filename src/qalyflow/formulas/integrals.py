"""The running sum of a formula's increases over a grid of times, for arrays of values."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from qalyflow import limits

EDGES = "edges:"  # the name, within the formula, of the grid. Its times lie along the first axis
_CELLS_AT_ONCE = 2**16
NOBODY_LEFT = 745.0  # exp of minus this is 0
_ON_GRID = 1e-9
# A hazard changes fastest at its start, so the first steps are cut finer.
FIRST_STEPS, CUTS = 16, 8


def increases(at_edges: Any) -> Any:
    return np.diff(at_edges, axis=0)


def middles(edges: Any) -> Any:
    return (edges[1:] + edges[:-1]) / 2


def integrate(
    increase: Callable[[Any], Any], until: Any, step: float, lanes: tuple[int, ...]
) -> Any:
    """`increase` maps edges to what is added between them, for values of the shape `lanes`."""
    is_valid = (until >= -_ON_GRID) & (until <= 2 * limits.YEARS)
    until = np.where(is_valid, np.maximum(until, 0), 0.0)
    whole = np.floor(until / step + _ON_GRID).astype(np.int64)
    wanted, rows = np.unique(whole, return_inverse=True)
    sums = _sums_at(increase, wanted, step, max(len(lanes), 1))
    if until.ndim == sums.ndim and until.size == len(until):
        total = sums[rows.ravel()]
    else:
        lane = np.arange(sums[0].size).reshape(sums.shape[1:])
        total = sums.reshape(len(sums), -1)[rows.reshape(until.shape), lane]
    if (is_between := until - whole * step > _ON_GRID * step).any():
        ends = np.broadcast_arrays(whole * step, until, total)[:2]
        more = is_between & (total < NOBODY_LEFT)
        total = total + np.where(more, increase(np.stack(ends))[0], 0.0)
    if not is_valid.all():
        total = np.where(is_valid, total, np.nan)
    return total[0] if total.shape == (1,) and not lanes and not until.ndim else total


def _sums_at(
    increase: Callable[[Any], Any], wanted: np.ndarray, step: float, axes: int
) -> np.ndarray:
    """In blocks that stay in the cache. Each sum is made in order, whatever the blocks."""

    def block(first: int, last: int) -> np.ndarray:
        rows = np.arange(first, last + 1)
        steps = np.maximum(rows / CUTS, rows - FIRST_STEPS * (CUTS - 1))
        return increase(steps.reshape(-1, *[1] * axes) * step)

    wanted = wanted + np.minimum(wanted, FIRST_STEPS) * (CUTS - 1)
    running = np.zeros(block(0, 1).shape[1:])
    sums, size = np.zeros((len(wanted), *running.shape)), max(_CELLS_AT_ONCE // running.size, 1)
    for first in range(0, int(wanted[-1]), size):
        last = min(first + size, int(wanted[-1]))
        part = np.array(block(first, last))
        part[0] += running
        np.cumsum(part, axis=0, out=part)
        if np.isnan(part[-1]).any():  # once nobody is left, a missing hazard does no harm
            is_over = np.logical_or.accumulate(part > NOBODY_LEFT) | (running > NOBODY_LEFT)
            part[is_over & np.isnan(part)] = np.inf
        running = part[-1]
        low, high = np.searchsorted(wanted, [first + 1, last + 1])
        sums[low:high] = part[wanted[low:high] - first - 1]
    return sums
