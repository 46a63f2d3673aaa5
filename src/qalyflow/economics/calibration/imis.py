"""Incremental mixture importance sampling (Raftery and Bao 2010), in large batches.

The mixture starts from the prior and the peaks. Each batch adds components where the weights are
highest, and others fitted to the whole weighted sample, which keeps many parameters affordable.
Every point is weighted against the whole mixture, in logarithms.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from qalyflow.economics.calibration.peaks import Peak, Problem, find_peaks, spread_starts

TAIL = 8  # degrees of freedom of each component, whose tails must be heavier than the posterior's
MOST_FITTED = 12
AT_HIGHEST = 4
POOL = 3000


@dataclass(frozen=True)
class Component:
    centre: np.ndarray
    root: np.ndarray  # of its scale matrix
    count: int

    @classmethod
    def of(cls, centre: np.ndarray, covariance: np.ndarray, count: float) -> Component:
        ridge = np.diag(1e-12 * np.diag(covariance) + 1e-20)
        return cls(centre, np.linalg.cholesky(covariance + ridge), max(round(count), 1))

    def distances(self, points: np.ndarray) -> np.ndarray:
        """Squared, in its own units."""
        scaled = (points - self.centre) @ np.linalg.inv(self.root).T
        return np.einsum("ni,ni->n", scaled, scaled)

    def log_density(self, points: np.ndarray) -> np.ndarray:
        """Times its count."""
        size = len(self.centre)
        constant = math.lgamma((TAIL + size) / 2) - math.lgamma(TAIL / 2) + math.log(self.count)
        constant -= size / 2 * math.log(TAIL * math.pi) + np.log(np.diag(self.root)).sum()
        return constant - (TAIL + size) / 2 * np.log1p(self.distances(points) / TAIL)

    def draw(self, generator: np.random.Generator) -> np.ndarray:
        normal = generator.standard_normal((self.count, len(self.centre)))
        widths = np.sqrt(TAIL / generator.chisquare(TAIL, (self.count, 1)))
        return self.centre + widths * (normal @ self.root.T)


class Sample:
    """All points so far, with their log likelihoods and the mixture that they came from."""

    def __init__(self, problem: Problem, generator: np.random.Generator, from_prior: int) -> None:
        self.problem, self.generator, self.from_prior = problem, generator, from_prior
        self.points = generator.standard_normal((from_prior, problem.dimensions))
        self.log_likelihoods = problem.log_likelihood(self.points)
        self.components: list[Component] = []
        self.peaks: list[Peak] = []
        self._log_mixture = math.log(from_prior) + _log_prior(self.points)

    def add(self, components: Sequence[Component]) -> None:
        new = np.vstack([component.draw(self.generator) for component in components])
        mixture = math.log(self.from_prior) + _log_prior(new)
        for component in self.components:
            mixture = np.logaddexp(mixture, component.log_density(new))
        self.points, mixture = np.vstack([self.points, new]), np.append(self._log_mixture, mixture)
        for component in components:
            mixture = np.logaddexp(mixture, component.log_density(self.points))
        self.log_likelihoods = np.append(self.log_likelihoods, self.problem.log_likelihood(new))
        self.components += components
        self._log_mixture = mixture

    @property
    def log_weights(self) -> np.ndarray:
        return self.log_likelihoods + _log_prior(self.points) - self._log_mixture

    @property
    def weights(self) -> np.ndarray:
        return _normalised(self.log_weights)

    @property
    def effective(self) -> float:
        return float(1 / (self.weights**2).sum())

    @property
    def log_evidence(self) -> float:
        return float(np.logaddexp.reduce(self.log_weights))

    def resampled(self, count: int, weights: np.ndarray | None = None) -> np.ndarray:
        """Indices of equal weight, in random order. Even steps repeat as few as can be."""
        running = np.cumsum(self.weights if weights is None else weights)
        steps = (np.arange(count) + self.generator.random()) / count * running[-1]
        return self.generator.permutation(np.searchsorted(running, steps, side="right"))


def _log_prior(points: np.ndarray) -> np.ndarray:
    return -(np.einsum("ni,ni->n", points, points) + points.shape[1] * math.log(2 * math.pi)) / 2


def _normalised(logs: np.ndarray) -> np.ndarray:
    weights = np.exp(logs - logs.max())
    return weights / weights.sum()


def imis(
    problem: Problem, generator: np.random.Generator, draws: int, budget: int
) -> Sample | None:
    """None if no set of the prior has any likelihood. It stops short at `budget` sets."""
    size, spent = problem.dimensions, [0]

    def counted(points: np.ndarray) -> np.ndarray:
        spent[0] += len(points)
        return problem.residuals(points)

    counting = Problem(size, counted, problem.is_rough)
    batch = min(max(250, 50 * size) * (1 if problem.is_rough else 6), budget // 4)
    sample = Sample(counting, generator, batch)
    while not np.isfinite(sample.log_likelihoods).any():
        if spent[0] + 4 * sample.from_prior > budget // 2:
            return None
        sample = Sample(counting, generator, 4 * sample.from_prior)
    heights = sample.log_likelihoods + _log_prior(sample.points)
    starts = spread_starts(sample.points, heights, 8 if problem.is_rough else 40)
    sample.peaks = find_peaks(counting, starts, (budget - spent[0]) // 3)
    share = batch / len(sample.peaks)
    sample.add([Component.of(peak.point, peak.covariance, share) for peak in sample.peaks])
    # Resampling adds noise of its own, so the rows are taken from more than their number.
    wanted, rounds = max(draws * (1.25 if problem.is_rough else 2.5), batch / 2), 0
    while rounds < 2 or sample.effective < wanted:
        count = min(max(batch, len(sample.points) // 3), budget - spent[0] - 2 * MOST_FITTED)
        if count < 50:
            break
        sample.add(_next_components(sample, count))
        rounds += 1
    return sample


def _next_components(sample: Sample, count: int) -> list[Component]:
    size, logs = sample.problem.dimensions, sample.log_weights
    order = np.argsort(-logs, kind="stable")[: np.isfinite(logs).sum()]
    # While a few points hold all the weight, they alone would give no shape.
    levelled = np.minimum(logs, logs[order[: 20 + 10 * size][-1]])
    pool = sample.points[np.unique(sample.resampled(POOL, _normalised(levelled)))]
    if len(pool) < 2 * size + 4:
        return [Component.of(peak.point, peak.covariance / 10, count) for peak in sample.peaks[:1]]
    fitted = _fit_mixture(pool, sample.generator, 0.8 * count)
    local = []
    for centre in sample.points[order[:AT_HIGHEST]]:
        nearest = max(fitted, key=lambda one: one.log_density(centre[None])[0])
        distances = Component(centre, nearest.root, 1).distances(pool)
        gaps = pool[np.argsort(distances, kind="stable")[: 20 + 10 * size]] - centre
        covariance = np.einsum("ni,nj->ij", gaps, gaps) / len(gaps)
        local.append(Component.of(centre, covariance, 0.2 * count / AT_HIGHEST))
    return [*fitted, *local]


def _fit_mixture(pool: np.ndarray, generator: np.random.Generator, count: float) -> list[Component]:
    """By a few steps of expectation and maximisation."""
    size = pool.shape[1]
    parts = int(np.clip(len(pool) // (15 * size + size**2), 1, MOST_FITTED))
    (whole,) = _refitted(pool, np.ones((1, len(pool))), count)
    centres = pool[generator.choice(len(pool), parts, replace=False)]
    fitted = [Component(centre, whole.root / parts, 1) for centre in centres]
    for _ in range(6):
        logs = np.array([component.log_density(pool) for component in fitted])
        shares = np.exp(logs - logs.max(axis=0))
        shares /= shares.sum(axis=0)
        fitted = _refitted(pool, shares[shares.sum(axis=1) >= 2 * size + 4], count) or [whole]
    return fitted


def _refitted(pool: np.ndarray, shares: np.ndarray, count: float) -> list[Component]:
    components = []
    for own in shares:
        centre = np.einsum("n,ni->i", own, pool) / own.sum()
        gaps = pool - centre
        covariance = np.einsum("ni,nj->ij", gaps * own[:, None], gaps) / own.sum()
        components.append(Component.of(centre, covariance, count * own.sum() / shares.sum()))
    return components
