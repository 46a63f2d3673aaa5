"""Kaplan–Meier curves, Cox's model of the arms, and the log-rank and Schoenfeld tests."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from qalyflow.survival.families import Value
from qalyflow.survival.patients import Patients

_Z_95 = 1.959963984540054


@dataclass(frozen=True, eq=False)
class KaplanMeier:
    """At the distinct event times. The 95% interval is Greenwood's, on the log(−log) scale."""

    time: np.ndarray
    survival: np.ndarray
    at_risk: np.ndarray
    events: np.ndarray
    low: np.ndarray
    high: np.ndarray
    errors: np.ndarray

    def at(self, times: Value) -> np.ndarray:
        return np.append(1.0, self.survival)[np.searchsorted(self.time, times, side="right")]

    @property
    def median(self) -> float:
        """NaN if not reached. Where survival stays at a half, the middle of that stretch."""
        reached, passed = (self.time[self.survival < 0.5 + margin] for margin in (1e-9, -1e-9))
        if not len(reached):
            return np.nan
        return float(reached[0] + (passed if len(passed) else reached)[0]) / 2

    def restricted_mean(self, until: float) -> float:
        edges = np.minimum(np.concatenate([[0], self.time, [until]]), until)
        return float(np.diff(edges) @ np.append(1.0, self.survival))


def kaplan_meier(time: np.ndarray, event: np.ndarray) -> KaplanMeier:
    times, events = np.unique(time[np.asarray(event, bool)], return_counts=True)
    at_risk = _at_risk(time, times)
    survival = np.cumprod(1 - events / at_risk)
    # Once nobody is left, survival is 0 whatever this spread is.
    spread = np.sqrt(np.cumsum(events / at_risk / np.maximum(at_risk - events, 1)))
    power = np.exp(_Z_95 * spread / -np.log(np.maximum(survival, 1e-300)))
    low, high = survival**power, survival ** (1 / power)
    return KaplanMeier(times, survival, at_risk, events, low, high, survival * spread)


class LogRank(NamedTuple):
    statistic: float  # chi-squared; NaN, as is p, if no two arms are at risk together
    p: float


def log_rank(patients: Patients) -> LogRank:
    _, at_risk, events = _risk_sets(patients)
    everyone, deaths = at_risk.sum(1), events.sum(1)
    shares = at_risk / everyone[:, None]
    weights = deaths * (everyone - deaths) / np.maximum(everyone - 1, 1)
    excess = events.sum(0) - deaths @ shares
    return LogRank(*_score_test(excess[1:], _information(shares[:, 1:], weights)))


@dataclass(frozen=True, eq=False)
class Cox:
    """Each arm but the first, against the first. The numbers are NaN unless `status` is "ok"."""

    log_ratios: np.ndarray
    errors: np.ndarray
    times: np.ndarray  # of each event, in order
    residuals: np.ndarray  # by event and arm: scaled Schoenfeld, the log ratio added
    statistic: float  # Grambsch and Therneau's score test of all arms, on Kaplan–Meier time
    p: float
    status: str


def cox(patients: Patients) -> Cox:
    """With Efron's handling of ties."""
    times, at_risk, events = _risk_sets(patients)
    count, tied = len(patients.arms), events.sum(1)
    step = np.repeat(np.arange(len(times)), tied)  # each event's distinct time
    gone = (np.arange(len(step)) - (np.cumsum(tied) - tied)[step]) / tied[step]
    exposed = at_risk[step] - gone[:, None] * events[step]
    log_ratios = _cox_maximum(exposed, events.sum(0)) if _are_comparable(at_risk, events) else None
    if log_ratios is None:
        blank, residuals = np.full(count - 1, np.nan), np.full((len(step), count - 1), np.nan)
        status = "no maximum: the arms' events do not overlap" if count > 1 else "there is one arm"
        return Cox(blank, blank, times[step], residuals, np.nan, np.nan, status)

    shares = _shares(exposed, log_ratios)
    covariance = np.linalg.inv(_information(shares, np.ones(len(step))))
    expected = np.add.reduceat(shares, np.cumsum(tied) - tied) / tied[:, None]
    arm = np.repeat(np.tile(np.arange(count), len(times)), events.ravel())
    residuals = np.eye(count)[arm, 1:] - expected[step]

    before = np.append(1.0, np.cumprod(1 - tied / at_risk.sum(1)))[step]
    clock = before.mean() - before
    cross = _information(shares, clock)
    variance = _information(shares, clock**2) - cross @ covariance @ cross
    statistic, p = _score_test(clock @ residuals, variance)
    scaled = log_ratios + len(step) * residuals @ covariance
    return Cox(log_ratios, np.sqrt(np.diag(covariance)), times[step], scaled, statistic, p, "ok")


def _are_comparable(at_risk: np.ndarray, events: np.ndarray) -> bool:
    """The ratios are finite if a chain of events with others at risk links each arm to each."""
    links = (events.T @ at_risk > 0).astype(float)
    return len(links) > 1 and bool(np.linalg.matrix_power(links, len(links)).all())


def _cox_maximum(exposed: np.ndarray, events: np.ndarray) -> np.ndarray | None:
    def height(log_ratios: np.ndarray) -> float:
        return events[1:] @ log_ratios - np.log(exposed @ np.exp(np.append(0, log_ratios))).sum()

    point = np.zeros(len(events) - 1)
    for _ in range(100):
        shares = _shares(exposed, point)
        information = _information(shares, np.ones(len(shares)))
        step = np.linalg.solve(information, events[1:] - shares.sum(0))
        if np.abs(step).max() < 1e-9:
            return point + step
        step /= max(1.0, np.abs(step).max() / 2)
        while np.abs(step).max() > 1e-3 and height(point + step) < height(point):
            step /= 2
        point = point + step
    return None


def _shares(exposed: np.ndarray, log_ratios: np.ndarray) -> np.ndarray:
    """The chance that each event falls in each arm but the first."""
    risk = exposed * np.exp(np.append(0, log_ratios))
    return risk[:, 1:] / risk.sum(1, keepdims=True)


def _information(shares: np.ndarray, weights: np.ndarray) -> np.ndarray:
    return np.diag(weights @ shares) - (shares.T * weights) @ shares


def _score_test(score: np.ndarray, variance: np.ndarray) -> tuple[float, float]:
    from scipy import special

    sizes, directions = np.linalg.eigh(variance)
    informed = sizes > 1e-10 * sizes.max(initial=1.0)
    if not informed.any():
        return np.nan, np.nan
    statistic = float(((score @ directions[:, informed]) ** 2 / sizes[informed]).sum())
    return statistic, float(special.chdtrc(informed.sum(), statistic))


def _at_risk(time: np.ndarray, times: np.ndarray) -> np.ndarray:
    return len(time) - np.searchsorted(np.sort(time), times)


def _risk_sets(patients: Patients) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The distinct event times; and by time and arm, the numbers at risk and of events."""
    times = np.unique(patients.time[patients.event])
    samples = [patients.of_arm(arm) for arm in patients.arms]
    at_risk = [_at_risk(time, times) for time, _ in samples]
    events = [np.bincount(np.searchsorted(times, t[e]), minlength=len(times)) for t, e in samples]
    return times, np.column_stack(at_risk), np.column_stack(events)
