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
            if terms.shape[1] <= most < count - 2:
                basis, sizes, _ = np.linalg.svd(terms - terms.mean(axis=0), full_matrices=False)
                basis = basis[:, sizes > 1e-10 * sizes[0]]
                weights = basis.T @ self.centred
                left = np.maximum(self.squares - (weights**2).sum(axis=0), self.floor)
                trial = count * np.log(left) + PENALTY * basis.shape[1]
                chosen[trial < score] = len(fits)
                score = np.minimum(score, trial)
                fits.append((basis, weights))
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


def _designs(columns: list[np.ndarray]) -> Iterator[np.ndarray]:
    pairs = [a * b for a, b in itertools.combinations(columns, 2)][: MOST_TERMS + 1]
    curves = [columns, [*columns, *(x * x for x in columns)]]
    curves += [[_spline(x, knots) for x in columns] for knots in (0, 2, 5, 10)]
    for additive in curves:
        yield np.column_stack(additive)
        if pairs:
            yield np.column_stack([*additive, *pairs])
    if 2 <= len(columns) <= 4:
        for knots in (0, 2):
            tensor = np.ones((len(columns[0]), 1))
            for x in columns:
                tensor = (tensor[:, :, None] * _spline(x, knots)[:, None, :]).reshape(len(x), -1)
                if tensor.shape[1] > MOST_TERMS:
                    return
            yield tensor


def _spline(x: np.ndarray, knots: int) -> np.ndarray:
    from scipy.interpolate import BSpline

    breaks = np.unique(np.quantile(x, np.linspace(0, 1, knots + 2)))
    return BSpline.design_matrix(x, np.pad(breaks, 3, mode="edge"), 3).toarray()


def partial_information(
    benefit: np.ndarray, parameters: pd.DataFrame, groups: Mapping[str, Sequence[str]]
) -> pd.DataFrame:
    """EVPPI of each parameter that varies and of each group, largest first."""
    varying = [name for name in parameters if parameters[name].nunique() > 1]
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
