"""The value of knowing some parameters (EVPPI), by regression (Strong, Oakley and Brennan 2014).

Incremental net benefit is regressed on cubic splines of the parameters. Of a ladder of ever more
flexible fits, Akaike's criterion with a doubled penalty picks one, so that a parameter that
explains nothing is worth 0 rather than a little noise.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Mapping, Sequence

import numpy as np
import pandas as pd

LEAST_DRAWS = 30
DRAWS_PER_TERM = 6
MOST_TERMS = 300
PENALTY = 4.0
NEGLIGIBLE = 1e-10  # of the largest singular value


def evppi(benefit: np.ndarray, parameters: np.ndarray) -> float:
    """`benefit` is draws by strategies, and `parameters` draws by parameters."""
    return _Regression(benefit).evppi(parameters)


class _Regression:
    """A trial fit costs one projection, so that thousands of strategies stay cheap."""

    def __init__(self, benefit: np.ndarray) -> None:
        increments = benefit - benefit[:, :1]
        self.means = increments.mean(axis=0)
        self.centred = increments - self.means
        self.squares = (self.centred**2).sum(axis=0)
        # A perfect fit has no logarithm, and what is left of one is rounding.
        self.floor = 1e-13 * self.squares + 1e-20 * (increments**2).sum(axis=0) + 1e-300

    def evppi(self, parameters: np.ndarray) -> float:
        columns = [(x - x.mean()) / x.std() for x in parameters.T if np.ptp(x) > 0]
        count = len(self.centred)
        score = count * np.log(self.squares + self.floor)
        chosen = np.full(len(score), -1)
        fits: list[tuple[np.ndarray, np.ndarray]] = []
        most = max(min(count / DRAWS_PER_TERM, MOST_TERMS), len(columns))
        for terms in _designs(columns) if columns else ():
            if len(terms) <= most < count - 2:
                terms, mixing = _orthonormal(terms - terms.mean(axis=1, keepdims=True))
                weights = mixing.T @ (terms @ self.centred)
                left = np.maximum(self.squares - (weights**2).sum(axis=0), self.floor)
                trial = count * np.log(left) + PENALTY * len(weights)
                chosen[trial < score] = len(fits)
                score = np.minimum(score, trial)
                fits.append((terms.T, mixing @ weights))
        best = int(np.argmax(self.means))
        current, highest = self.means[best], np.full(count, -np.inf)
        for index in np.unique(chosen):
            own = chosen == index
            expected = self.means[None, own]
            if index >= 0:
                expected = expected + fits[index][0] @ fits[index][1][:, own]
            if own[best]:
                current = expected[:, own[:best].sum()]
            highest = np.maximum(highest, expected.max(axis=1))
        return float((highest - current).mean())


def _orthonormal(terms: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Rows, and a matrix whose columns mix them into an orthonormal basis of the terms.

    The terms' products are ten times quicker to decompose than the terms, but lose half the digits.
    So they serve only where each direction is clearly present or clearly absent.
    """
    squares, axes = np.linalg.eigh(terms @ terms.T)
    present = squares > 1e-6 * squares[-1]
    if np.linalg.norm(axes[:, ~present].T @ terms) <= NEGLIGIBLE * np.sqrt(squares[-1]):
        return terms, axes[:, present] / np.sqrt(squares[present])
    basis, sizes, _ = np.linalg.svd(terms.T, full_matrices=False)
    rows = basis.T[sizes > NEGLIGIBLE * sizes[0]]
    return rows, np.eye(len(rows))


def _designs(columns: list[np.ndarray]) -> Iterator[np.ndarray]:
    """Each is terms by draws."""
    pairs = [a * b for a, b in itertools.combinations(columns, 2)][: MOST_TERMS + 1]
    curves = [columns, [*columns, *(x * x for x in columns)]]
    curves += [[_spline(x, knots) for x in columns] for knots in (0, 2, 5, 10)]
    for additive in curves:
        yield np.vstack(additive)
        if pairs:
            yield np.vstack([*additive, *pairs])
    if 2 <= len(columns) <= 4:
        for knots in (0, 2):
            tensor = np.ones((1, len(columns[0])))
            for x in columns:
                tensor = (tensor[:, None] * _spline(x, knots)).reshape(-1, len(x))
                if len(tensor) > MOST_TERMS:
                    return
            yield tensor


def _spline(x: np.ndarray, knots: int) -> np.ndarray:
    """Cubic B-splines by de Boor's recursion. SciPy's take longer to import than these to run."""
    breaks = np.unique(np.quantile(np.sort(x), np.linspace(0, 1, knots + 2)))
    padded, span = np.pad(breaks, 3, mode="edge"), np.zeros(len(x), np.intp)
    for inner in breaks[1:-1]:
        span += x >= inner
    behind = [x - padded[3 - i :].take(span) for i in range(3)]
    ahead = [padded[4 + i :].take(span) - x for i in range(3)]
    values = [np.ones(len(x))]
    for degree in range(3):
        carried = np.zeros(len(x))
        for i in range(degree + 1):
            share = values[i] / (ahead[i] + behind[degree - i])
            values[i], carried = carried + ahead[i] * share, behind[degree - i] * share
        values.append(carried)
    rows, cells = np.zeros((len(breaks) + 2, len(x))), span * len(x) + np.arange(len(x))
    for i, value in enumerate(values):
        rows[i:].ravel()[cells] = value
    return rows


def partial_information(
    benefit: np.ndarray, parameters: pd.DataFrame, groups: Mapping[str, Sequence[str]]
) -> pd.DataFrame:
    """EVPPI of each parameter that varies and of each group, largest first."""
    varying = [name for name in parameters if parameters[name].min() < parameters[name].max()]
    subsets = [(name, "parameter", [name]) for name in varying]
    subsets += [
        (name, "group", [n for n in names if n in varying]) for name, names in groups.items()
    ]
    if len(benefit) < LEAST_DRAWS or benefit.shape[1] < 2:
        subsets = []
    regression = _Regression(benefit)
    rows = [
        (name, kind, ", ".join(names), regression.evppi(parameters[names].to_numpy(float)))
        for name, kind, names in subsets
    ]
    table = pd.DataFrame(rows, columns=["name", "kind", "parameters", "evppi"])
    return table.sort_values("evppi", ascending=False, kind="stable", ignore_index=True)
