"""The numbers by which curves are compared, from patients or from a cumulative hazard."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np
from scipy import integrate, optimize

CumulativeHazard = Callable[[np.ndarray], np.ndarray]
_POINTS = 2001
_FOR_EVER = 1e9  # in any unit


def fitted_median(cumulative: CumulativeHazard) -> float:
    """Infinite where the curve levels off above a half."""

    def excess(log_time: float) -> float:
        return min(float(cumulative(np.exp([log_time]))[0]), 10.0) - math.log(2)

    reach = math.log(_FOR_EVER)
    if not excess(reach) > 0:
        return math.inf
    return 0.0 if excess(-reach) > 0 else math.exp(optimize.brentq(excess, -reach, reach))


def fitted_mean(cumulative: CumulativeHazard, until: float) -> float:
    """Restricted. The times crowd towards 0, where a curve may fall steeply."""
    root = np.linspace(0, 1, _POINTS)[1:]
    heights = 3 * root**2 * np.exp(-cumulative(until * root**3))
    return until * float(integrate.simpson(np.append(0, heights), dx=root[0]))


def observed_hazard(time: np.ndarray, event: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The edges of spans with about as many events each, and the events per time at risk."""
    spans = int(np.clip(event.sum() // 15, 1, 10))
    inner = np.quantile(time[event], np.arange(1, spans) / spans, method="lower")
    edges = np.unique([0, *inner, time.max()])
    events = np.diff([(event & (time <= edge)).sum() for edge in edges])
    return edges, events / np.diff([np.minimum(time, edge).sum() for edge in edges])
