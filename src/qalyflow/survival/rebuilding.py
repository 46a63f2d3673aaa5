"""Patients rebuilt from a digitised curve and its numbers at risk (Guyot et al. 2012)."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

# How far a click may miss: as a share of the time axis, and in survival.
SLIP_IN_TIME = 0.01
SLIP_IN_SURVIVAL = 0.02
USUAL_SLIP = 0.005  # in survival


@dataclass(frozen=True)
class Rebuilt:
    time: np.ndarray
    event: np.ndarray
    gap: float  # the most by which their curve misses the points, at a time of the numbers at risk
    gap_time: float


@dataclass(frozen=True)
class _Span:
    """What becomes of the patients between two numbers at risk."""

    events: list[float]
    censored: list[float]
    left: int
    survival: float
    miss: float  # the most by which their curve misses a click


def stray_points(points: np.ndarray, most: int) -> list[int]:
    """The rows that no falling curve passes near, worst first; one more than `most` at most."""
    from scipy.optimize import isotonic_regression

    rows = np.lexsort((-points[:, 1], points[:, 0]))
    slip = SLIP_IN_TIME * points[:, 0].max()
    strays: list[int] = []
    while len(strays) <= most:
        time, survival = points[rows].T
        curve = isotonic_regression(survival, increasing=False).x
        # Against points that are surely earlier or later, as those of one step come in any order.
        above = survival - np.r_[np.inf, curve][np.searchsorted(time, time - slip)]
        below = np.r_[curve, -np.inf][np.searchsorted(time, time + slip, "right")] - survival
        miss = np.maximum(above, below)
        if miss.max() <= SLIP_IN_SURVIVAL:
            break
        strays.append(int(rows[miss.argmax()]))
        rows = np.delete(rows, miss.argmax())
    return strays


def falling(points: np.ndarray) -> np.ndarray:
    """The points as a falling curve.

    Times and heights are sorted apart. That keeps a step whole where its foot was clicked left of
    its top, and, unlike a running minimum, does not let the noise pull the curve down.
    """
    time, survival = np.sort(points[:, 0]), np.sort(points[:, 1])[::-1]
    return np.column_stack([time.clip(0), survival.clip(0, 1)])


def rebuild(curve: np.ndarray, at_risk: np.ndarray) -> Rebuilt:
    """`curve` is from `falling`. `at_risk` has rows of time and number, in order from time 0."""
    end = float(curve[-1, 0])
    # Nobody is at risk beyond the curve's end, so a later number tells only that.
    counts = [(float(t), int(n)) for t, n in at_risk if t <= end]
    events: list[float] = []
    censored: list[float] = []
    left, survival, gap, gap_time, exposure = counts[0][1], 1.0, 0.0, 0.0, 0.0
    for (start, _), following in zip(counts, [*counts[1:], None], strict=True):
        stop = following[0] if following else end
        clicks = curve[(curve[:, 0] >= start) & (curve[:, 0] < (stop if following else np.inf))]
        ends_here = not (following and following[1]) and len(clicks) and clicks[-1, 1] < USUAL_SLIP
        if ends_here and start > 0 and left:
            span = _span_to_zero(clicks, start, left, survival)
        elif following:
            span = _span_leaving(following[1], clicks, start, stop, left, survival)
            exposure += (stop - start) * (left + span.left) / 2
        elif len(counts) < len(at_risk) and at_risk[len(counts), 1] == 0 and len(counts) > 1:
            span = _span_leaving(min(left, 1), clicks, start, stop, left, survival, least=0)
        else:
            rate = len(censored) / exposure if exposure else 0.0
            lost = round(-left * np.expm1(-rate * (stop - start)))
            span = _walk(clicks, start, stop, left, survival, lost, 0)
        events += span.events
        censored += span.censored
        if left and len(clicks) and abs(span.survival - clicks[-1, 1]) > gap:
            # Among few patients, one event is a large step.
            miss = abs(span.survival - clicks[-1, 1]) - survival / max(span.left, 1)
            gap, gap_time = max((gap, gap_time), (float(miss), stop))
        left, survival = span.left, span.survival
    time = np.array([*events, *censored, *[end] * left])
    order = np.argsort(time, kind="stable")
    return Rebuilt(time[order], order < len(events), gap, gap_time)


def _span_leaving(
    wanted: int,
    clicks: np.ndarray,
    start: float,
    stop: float,
    left: int,
    survival: float,
    least: int | None = None,
) -> _Span:
    """With as many censored as leave the number wanted. Events never leave fewer than `least`."""
    low, high = 0, left - wanted
    while low < high:
        middle = (low + high) // 2
        if _walk(clicks, start, stop, left, survival, middle, 0).left > wanted:
            low = middle + 1
        else:
            high = middle
    return _walk(clicks, start, stop, left, survival, low, wanted if least is None else least)


def _span_to_zero(clicks: np.ndarray, start: float, left: int, survival: float) -> _Span:
    """A curve falls to 0 with its last patient, however many were censored before.

    So the most are censored that still give the steps their heights.
    """
    clicks = clicks.copy()
    clicks[-1, 1] = 0
    stop = float(clicks[np.argmax(clicks[:, 1] < USUAL_SLIP), 0])
    tried = np.unique(np.linspace(0, left - 1, 100).round()).astype(int).tolist()
    spans = [_walk(clicks, start, stop, left, survival, lost, 0) for lost in tried]
    best = min(span.miss for span in spans)
    return [span for span in spans if span.miss <= best + USUAL_SLIP / 5][-1]


def _walk(
    clicks: np.ndarray, start: float, stop: float, left: int, survival: float, lost: int, least: int
) -> _Span:
    """Censors `lost` at even gaps, and at each click takes the events that come nearest to it."""
    exits = np.linspace(start, stop, lost + 2)[1:-1]
    before = np.searchsorted(exits, clicks[:, 0]).tolist()
    events: list[float] = []
    gone, miss = 0, 0.0
    for (time, height), due in zip(clicks.tolist(), before, strict=True):
        leaving = min(due - gone, left - least)
        gone, left = gone + leaving, left - leaving
        if left > least and height < survival:
            count = min(round(left * (1 - height / survival)), left - least)
            survival *= 1 - count / left
            left -= count
            events += [time or stop / 1000] * count  # no family has events at 0
        miss = max(miss, abs(survival - height))
    leaving = min(lost - gone, left - least)
    return _Span(events, exits[: gone + leaving].tolist(), left - leaving, survival, miss)
