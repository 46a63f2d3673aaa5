"""The value of knowing some parameters (EVPPI), by regression (Strong, Oakley and Brennan 2014).

Incremental net benefit is regressed on the parameters. What the other parameters add to it is
noise that would hide a small effect, so as much of it as is independent of them is removed first.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from qalyflow.economics.smoothing import NEGLIGIBLE, Smoother, standardised

LEAST_DRAWS = 30
CLEAR_CORRELATION = 3.5  # standard errors
DRAWS_PER_CONTROL = 4
DRAWS_PER_SQUARE = 20
FEW_STRATEGIES = 50  # of more, only those that may be chosen are fitted
PROBES = 30  # values of each parameter at which to look for them


@dataclass(frozen=True)
class Worth:
    """What some information is worth for each person."""

    value: float
    error: float
    gains: np.ndarray  # in each draw, from acting on it


def evppi(benefit: np.ndarray, parameters: np.ndarray) -> float:
    """`benefit` is draws by strategies, and `parameters` draws by parameters."""
    return Decision(benefit, parameters).about(parameters).perfect().value


class Decision:
    """`benefit` is draws by strategies, and `uncertain` draws by all the parameters that vary."""

    def __init__(self, benefit: np.ndarray, uncertain: np.ndarray) -> None:
        count, order = len(benefit), np.argsort(-benefit.mean(axis=0), kind="stable")
        increments = benefit.T[order] - benefit[:, order[0]]
        means = increments.mean(axis=1, keepdims=True)
        centred = increments - means
        self._powers = powers = _powers(uncertain.T, count)
        rows = powers.reshape(-1, count)
        inverse = np.linalg.pinv(rows @ rows.T, NEGLIGIBLE, hermitian=True)
        slopes = (centred @ rows.T @ inverse).reshape(len(means), *powers.shape[:2])
        kept = _contenders(means, centred, slopes, powers)
        self.increments = increments[kept]
        self.means = _towards_ties(means[kept], centred[kept])
        self.evpi = float(self.increments.max(axis=0).mean())
        self._centred, self._slopes = centred[kept], slopes[kept]

    def about(self, parameters: np.ndarray) -> Question:
        """`parameters` is draws by those that may be learnt."""
        smoother, powers = Smoother(parameters.T), self._powers
        own, count = smoother.predictors, smoother.count
        links = np.abs(powers @ np.vstack([own, standardised(own * own)]).T)
        is_apart = links.max(axis=(0, 2), initial=0) < CLEAR_CORRELATION * math.sqrt(count)
        slopes = (self._slopes * is_apart).reshape(len(self.means), -1)
        noise = slopes @ powers.reshape(-1, count)
        noise[smoother.explains(noise)] = 0  # a link that no pair of parameters shows
        return Question(self, smoother, np.subtract(self._centred, noise, out=noise))


@dataclass(frozen=True)
class Question:
    """A decision, with the net benefits from which to learn about some of its parameters."""

    decision: Decision
    smoother: Smoother
    outcomes: np.ndarray

    def perfect(self) -> Worth:
        return self._worth(self.smoother)

    def sampled(self, statistics: np.ndarray) -> Worth:
        """`statistics` is draws by what a study of the parameters would report."""
        return self._worth(Smoother(statistics.T))

    def _worth(self, smoother: Smoother) -> Worth:
        count, means = smoother.count, self.decision.means
        if not smoother.has_enough_draws:
            return Worth(math.nan, math.nan, np.full(count, np.nan))
        fitted, doubt = smoother.fit(self.outcomes)
        picks, draws = _best(fitted + means), np.arange(count)
        gains, learnt = self.decision.increments[picks, draws], fitted[picks, draws]
        error = math.hypot(gains.std(ddof=1) / math.sqrt(count), (learnt * doubt[picks]).mean())
        value = float((learnt + means[picks, 0]).mean())
        return Worth(min(value, self.decision.evpi), error, gains)


def _towards_ties(gaps: np.ndarray, centred: np.ndarray) -> np.ndarray:
    """The best of several noisy means leads by too much, which would hide a small value.

    So each gap is shrunk by its own error, as James and Stein's estimator does.
    """
    variance = np.einsum("ij,ij->i", centred, centred)[:, None] / centred.shape[1] ** 2
    return gaps * np.maximum(1 - variance / (gaps**2 + 1e-150), 0)


def _best(values: np.ndarray) -> np.ndarray:
    """The first highest row of each column. `argmax` down columns of floats is far slower."""
    return (values == values.max(axis=0)).argmax(axis=0)


def _powers(parameters: np.ndarray, count: int) -> np.ndarray:
    """Powers by parameters by draws, standardised: as many powers as the draws can bear."""
    rows = standardised(parameters)
    if len(rows) * DRAWS_PER_CONTROL > count:
        return rows[None, :0]
    if len(rows) * DRAWS_PER_SQUARE > count:
        return rows[None]
    squares = rows * rows - 1
    return np.array([rows, squares / np.maximum(squares.std(axis=1, keepdims=True), 1e-6)])


def _contenders(
    means: np.ndarray, centred: np.ndarray, slopes: np.ndarray, powers: np.ndarray
) -> np.ndarray:
    """The strategies that lead somewhere: in a draw, on the way to it, or along one parameter."""
    if len(means) <= FEW_STRATEGIES:
        return np.arange(len(means))
    found = [np.zeros(1, np.intp)]
    found += [_best(centred + means / share) for share in (0.3, 1)]
    ranks = np.linspace(0, centred.shape[1] - 1, PROBES).astype(np.intp)
    for index, values in enumerate(powers[0]):
        probes = powers[:, index, np.argsort(values)[ranks]]
        found.append((means + slopes[:, :, index] @ probes).argmax(axis=0))
    return np.unique(np.concatenate(found))


def partial_information(
    benefit: np.ndarray, parameters: pd.DataFrame, groups: Mapping[str, Sequence[str]]
) -> pd.DataFrame:
    """EVPPI of each parameter that varies and of each group, largest first."""
    varying = [name for name in parameters if parameters[name].min() < parameters[name].max()]
    subsets = [(name, "parameter", [name]) for name in varying]
    subsets += [
        (name, "group", [n for n in names if n in varying]) for name, names in groups.items()
    ]
    rows = []
    if subsets and len(benefit) >= LEAST_DRAWS and benefit.shape[1] >= 2:
        decision = Decision(benefit, parameters[varying].to_numpy(float))
        for name, kind, names in subsets:
            worth = decision.about(parameters[names].to_numpy(float)).perfect()
            rows.append((name, kind, ", ".join(names), worth.value, worth.error))
    table = pd.DataFrame(rows, columns=["name", "kind", "parameters", "evppi", "evppi_se"])
    return table.sort_values("evppi", ascending=False, kind="stable", ignore_index=True)
