"""The matrix exponential as an operator of formulas, for arrays of rates.

SciPy's loops over the matrices in Python, and a batch has up to millions of them.
"""

from __future__ import annotations

from typing import Any

import numpy as np

_CERTAIN = 1e12  # moves in a cycle, for an infinite rate
_SMALL, _TERMS = 1 / 8, 11  # a step with this many moves at most needs that many terms
_CELLS_AT_ONCE = 2**16


def cycle_matrices(size: Any, dt: Any, *moves: Any) -> np.ndarray:
    """`moves` are origin, target and yearly rate, over and over. Two matrices come first in the
    result: the chances of a cycle, and the mean count of entries that those do not show."""
    size, rates = int(size), np.array(np.broadcast_arrays(*moves[2::3]), dtype=float)
    origins, targets = (np.array(moves[i::3], dtype=int) for i in (0, 1))
    flat = np.minimum(rates.reshape(len(rates), -1) * dt, _CERTAIN).T
    valid = (flat >= -1e-12).all(axis=1)
    result = np.full((2, size, size, len(flat)), np.nan)
    lanes, step = np.flatnonzero(valid), max(_CELLS_AT_ONCE // size**2, 1)
    for first in range(0, len(lanes), step):
        part = lanes[first : first + step]
        flows = np.zeros((len(part), size, size))
        flows[:, origins, targets] = flat[part]
        result[..., part] = np.moveaxis(_solve(flows), 1, -1)
    return result.reshape(2, size, size, *rates.shape[1:])


def _solve(flows: np.ndarray) -> np.ndarray:
    """Scaling and squaring of exp(Q) - I, which keeps slow rates exact beside fast ones."""
    identity, leaving = np.eye(flows.shape[1]), flows.sum(axis=2)
    halvings = np.maximum(np.frexp(leaving.max(axis=1) / _SMALL)[1], 0)
    step = np.ldexp(1.0, -halvings)[:, None, None]
    generator = (flows - identity * leaving[:, :, None]) * step
    series = np.broadcast_to(identity, flows.shape)
    for term in range(_TERMS + 1, 1, -1):
        series = identity + generator @ series / term
    change, time_in = generator @ series, series * step
    for done in range(halvings.max()):
        own = halvings > done
        time_in[own] = 2 * time_in[own] + change[own] @ time_in[own]
        change[own] = 2 * change[own] + change[own] @ change[own]
    chances = np.maximum(change * (1 - identity), 0)
    # An entry that the chances do not show is one that is followed by an exit.
    entries = np.maximum(time_in @ flows - chances, 0)
    return np.stack([chances, entries])


def cell(matrices: np.ndarray, which: Any, row: Any, column: Any) -> Any:
    return matrices[int(which), int(row), int(column)]
