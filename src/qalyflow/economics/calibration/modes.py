"""Tells separate modes of a sample apart: they have a nearly empty plane between them."""

from __future__ import annotations

import itertools
from collections.abc import Iterator

import numpy as np

MOST_MODES = 16
MOST_PEAKS = 12
WINDOWS = (12, 30, 100)  # points over which a density is taken


def label_modes(points: np.ndarray, weights: np.ndarray, peaks: np.ndarray) -> np.ndarray:
    """The mode of each distinct point, numbered from the heaviest. `peaks` suggest directions."""
    waiting, found = [np.arange(len(points))], list[np.ndarray]()
    while waiting:
        members = waiting.pop()
        has_room = len(found) + len(waiting) + 2 <= MOST_MODES
        below = _split(points[members], weights[members], peaks) if has_room else None
        if below is None:
            found.append(members)
        else:
            waiting += [members[below], members[~below]]
    labels = np.empty(len(points), int)
    for label, members in enumerate(sorted(found, key=lambda own: -weights[own].sum())):
        labels[members] = label
    return labels


def _split(points: np.ndarray, weights: np.ndarray, peaks: np.ndarray) -> np.ndarray | None:
    deepest, below = 1.0, None
    for direction in _directions(points, peaks) if len(points) > 3 * WINDOWS[0] else ():
        along = points @ direction
        order = np.argsort(along, kind="stable")
        for window in WINDOWS:
            depth, cut = _trough(along[order], weights[order], window)
            if depth > deepest:
                deepest, below = depth, along <= cut
    return below


def _directions(points: np.ndarray, peaks: np.ndarray) -> Iterator[np.ndarray]:
    size = points.shape[1]
    covariance = np.atleast_2d(np.cov(points.T))
    yield from np.eye(size)
    yield from np.linalg.eigh(covariance)[1].T
    inverse = np.linalg.pinv(covariance)
    for one, other in itertools.combinations(peaks[:MOST_PEAKS], 2):
        yield inverse @ (one - other)


def _trough(along: np.ndarray, weights: np.ndarray, window: int) -> tuple[float, float]:
    """How many times deeper than chance the deepest trough is, and where it lies."""
    if len(along) <= 3 * window or along[0] == along[-1]:
        return 0.0, 0.0
    running = np.cumsum(weights)
    widths = np.maximum(along[window:] - along[:-window], 1e-12 * np.ptp(along))
    density = (running[window:] - running[:-window]) / widths
    before = np.maximum.accumulate(density)[:-2]
    after = np.maximum.accumulate(density[::-1])[::-1][2:]
    depths = np.minimum(before, after) / density[1:-1]
    at = int(depths.argmax()) + 1
    within = along[at : at + window + 1]
    by_chance = 1.4 * np.exp(8 / np.sqrt(window))
    return float(depths.max() / by_chance), float(within[np.diff(within).argmax()])
