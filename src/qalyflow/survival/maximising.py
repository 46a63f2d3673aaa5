"""Newton's method for a log likelihood, which tells a maximum from a ridge or a slope.

Derivatives are differences along axes that are each one standard error long, by the last step's
curvature. So their accuracy depends on neither the units nor the correlation of the parameters.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np

Objective = Callable[[np.ndarray], np.ndarray]  # a value for each row of parameters

_ITERATIONS = 100
_DIFFERENCE = 2e-3  # in standard errors, as is the next
_CLOSE = 1e-4
_LENGTHS = 0.5 ** np.arange(1, 31).reshape(-1, 3)


@dataclass(frozen=True)
class Summit:
    point: np.ndarray
    height: float
    covariance: np.ndarray | None  # None if the climb ended anywhere but at a maximum


def maximise(objective: Objective, start: np.ndarray, spread: float) -> Summit:
    """`spread` is a rough standard error for all parameters."""
    point, axes = start, spread * np.eye(len(start))
    height = -np.inf
    for _ in range(_ITERATIONS):
        values = objective(point + _DIFFERENCE * _stencil(len(start)) @ axes.T)
        if not np.isfinite(values[0]):
            break
        height = float(values[0])
        if not np.isfinite(values).all():
            axes = axes / 10
            continue
        slope, curvature = _derivatives(values, len(start))
        bends, directions = np.linalg.eigh(curvature)
        whiten = directions / np.sqrt(np.maximum(np.abs(bends), 1e-2))
        axes, slope = axes @ whiten, slope @ whiten
        step, distance = axes @ slope, np.linalg.norm(slope)
        # On the way to an asymptote the slope vanishes too, but the curvature never settles.
        if distance < _CLOSE and np.abs(bends - 1).max() < 0.01:
            return Summit(point + step, height + float(distance) ** 2 / 2, axes @ axes.T)
        step = step / max(1.0, np.abs(step).max() / (2 + np.abs(point).max()))
        length = _length_that_climbs(objective, point, step, height)
        if length == 0 and np.abs(bends - 1).max() < 0.01:
            break
        point = point + length * step
    return Summit(point, height, None)


def _length_that_climbs(
    objective: Objective, point: np.ndarray, step: np.ndarray, height: float
) -> float:
    rounding = 1e-13 * (1 + abs(height))
    for lengths in (np.ones(1), *_LENGTHS):
        values = objective(point + lengths[:, None] * step)
        values = np.where(np.isfinite(values), values, -np.inf)
        if values.max() > height - rounding:
            return float(lengths[values.argmax()])
    return 0.0


@cache
def _stencil(size: int) -> np.ndarray:
    """The centre; a step along each axis and each pair of axes; and the same steps back."""
    unit, (first, second) = np.eye(size), np.triu_indices(size, 1)
    forward = np.vstack([unit, unit[first] + unit[second]])
    return np.vstack([np.zeros(size), forward, -forward])


def _derivatives(values: np.ndarray, size: int) -> tuple[np.ndarray, np.ndarray]:
    """The gradient and the negated Hessian, from the values on the stencil."""
    forward, back = (values[1:] - values[0]).reshape(2, -1)
    bends = -(forward + back) / _DIFFERENCE**2
    curvature = np.diag(bends[:size])
    first, second = np.nonzero(~np.tri(size, dtype=bool))
    mixed = (bends[size:] - bends[first] - bends[second]) / 2
    curvature[first, second] = curvature[second, first] = mixed
    return (forward - back)[:size] / (2 * _DIFFERENCE), curvature
