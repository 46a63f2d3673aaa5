"""Climbs to the posterior's peaks from many starts at once, so that each step is one batch.

A point is a vector of normal scores: under the prior, each is standard normal.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

DAMPINGS = np.array([0, 1e-6, 1e-4, 1e-3, 1e-2, 0.1, 1, 10])  # of the largest curvature
NEGLIGIBLE = 25.0  # below the highest peak, in log mass
FARTHEST = 5.0


@dataclass(frozen=True)
class Problem:
    dimensions: int
    residuals: Callable[[np.ndarray], np.ndarray]  # points to deviance residuals, by point
    is_rough: bool = False  # simulated: costly, and flat between the steps of single people

    def log_likelihood(self, points: np.ndarray) -> np.ndarray:
        """Less that of a perfect fit."""
        return _half_squares(self.residuals(points))


@dataclass(frozen=True)
class Peak:
    point: np.ndarray
    covariance: np.ndarray
    log_mass: float


def _half_squares(rows: np.ndarray) -> np.ndarray:
    with np.errstate(over="ignore"):
        return np.nan_to_num(-0.5 * (rows**2).sum(axis=-1), nan=-np.inf, neginf=-np.inf)


def spread_starts(points: np.ndarray, heights: np.ndarray, count: int) -> np.ndarray:
    """The highest points, each away from those before it (Raftery and Bao 2010)."""
    left, starts = np.flatnonzero(np.isfinite(heights)), list[np.ndarray]()
    neighbours = max(len(left) // (2 * count), 1)
    while len(left) and len(starts) < count:
        starts.append(points[left[np.argmax(heights[left])]])
        distances = ((points[left] - starts[-1]) ** 2).sum(axis=1)
        left = left[np.argsort(distances, kind="stable")[neighbours:]]
    return np.array(starts)


def find_peaks(problem: Problem, starts: np.ndarray, most_sets: int) -> list[Peak]:
    """By Levenberg and Marquardt's method, with the prior as further residuals. Highest first."""
    size, points = problem.dimensions, starts.copy()
    residuals = problem.residuals(points)
    heights = _half_squares(residuals) + _half_squares(points)
    curvatures = np.tile(np.eye(size), (len(points), 1, 1))
    dampings = DAMPINGS[[0, 4, 6]] if problem.is_rough else DAMPINGS
    moving = np.arange(len(points))
    for _ in range(20 if problem.is_rough else 80):
        most_sets -= len(moving) * (size * (1 + problem.is_rough) + len(dampings))
        if not len(moving) or most_sets < 0:
            break
        here, rows = points[moving], np.arange(len(moving))
        slopes = _slopes(problem, here, residuals[moving])
        curvatures[moving] = np.einsum("pit,pjt->pij", slopes, slopes) + np.eye(size)
        gradients = np.einsum("pit,pt->pi", slopes, residuals[moving]) + here
        values, axes = np.linalg.eigh(curvatures[moving])
        damped = np.maximum(values, 1)[:, None] + dampings[:, None] * values[:, None, -1:]
        along = np.einsum("pij,pi->pj", axes, gradients)[:, None] / damped
        trials = here[:, None] - np.einsum("pij,pkj->pki", axes, along)
        tried = problem.residuals(trials.reshape(-1, size)).reshape(*trials.shape[:2], -1)
        reached = _half_squares(tried) + _half_squares(trials)
        best = reached.argmax(axis=1)
        gain = reached[rows, best] - heights[moving]
        for kept, new in ((points, trials), (residuals, tried), (heights, reached)):
            kept[moving[gain > 0]] = new[rows, best][gain > 0]
        moving = moving[gain > (0.3 if problem.is_rough else 0.003)]
    return _distinct(points, heights, curvatures)


def _slopes(problem: Problem, points: np.ndarray, residuals: np.ndarray) -> np.ndarray:
    """By point, dimension and target. 0 where a step leaves what is possible."""
    size, step = problem.dimensions, 0.1 if problem.is_rough else 1e-6

    def at(sign: int) -> np.ndarray:
        shifted = points[:, None] + sign * step * np.eye(size)
        return problem.residuals(shifted.reshape(-1, size)).reshape(len(points), size, -1)

    with np.errstate(invalid="ignore"):
        rise = (at(1) - at(-1)) / 2 if problem.is_rough else at(1) - residuals[:, None]
    return np.clip(np.where(np.isfinite(rise), rise / step, 0.0), -1e100, 1e100)


def _distinct(points: np.ndarray, heights: np.ndarray, curvatures: np.ndarray) -> list[Peak]:
    peaks: list[Peak] = []
    kept: list[int] = []
    for i in np.argsort(-heights, kind="stable"):
        gaps = points[i] - points[kept]
        if (np.einsum("ki,kij,kj->k", gaps, curvatures[kept], gaps) > 1).all():
            values, axes = np.linalg.eigh(curvatures[i])
            values = np.clip(values, max(1, values[-1] * 1e-13), None)
            mass = float(heights[i] - np.log(values).sum() / 2)
            peaks.append(Peak(points[i], axes / values @ axes.T, mass))
            kept.append(i)
    highest = max(peak.log_mass for peak in peaks)
    return [peak for peak in peaks if peak.log_mass > highest - NEGLIGIBLE]


def polish(
    height: Callable[[np.ndarray], np.ndarray], start: np.ndarray, covariance: np.ndarray
) -> np.ndarray:
    """The top of a smooth `height` near `start`, by BFGS with each line search as one batch."""
    size = len(start)
    root = np.linalg.cholesky(covariance)
    nudges, lengths = 1e-4 * np.vstack([root.T, -root.T]), 2.0 ** np.arange(4, -14, -1)

    def gradient_at(point: np.ndarray) -> np.ndarray:
        above, below = np.split(height(point + nudges), 2)
        is_inside = np.isfinite(above) & np.isfinite(below)
        return (np.where(is_inside, above, 0) - np.where(is_inside, below, 0)) / 2e-4

    point, top, inverse = start, height(start[None])[0], np.eye(size)
    gradient = gradient_at(point)
    for _ in range(30 + 3 * size):
        steps = lengths[:, None] * (inverse @ gradient)
        trials = point + steps @ root.T
        is_near = (np.abs(trials) <= np.maximum(np.abs(start), FARTHEST)).all(axis=1)
        heights = np.where(is_near, height(trials), -np.inf)
        best = int(heights.argmax())
        if not heights[best] > top + 1e-8:
            break
        point, top, step, before = trials[best], heights[best], steps[best], gradient
        gradient = gradient_at(point)
        if (bend := step @ (before - gradient)) > 0:
            turn = np.eye(size) - np.outer(step, before - gradient) / bend
            inverse = turn @ inverse @ turn.T + np.outer(step, step) / bend
    return point
