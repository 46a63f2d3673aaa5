"""Regression of several outcomes on splines, each by the best of a ladder of flexible fits."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from functools import reduce

import numpy as np

DRAWS_PER_TERM = 6
MOST_TERMS = 300
SPARE_DRAWS = 10  # beyond the terms of the simplest fit
PENALTY = 3.0  # for each term, where Akaike's is 2
MOST_LEVERAGE = 0.9
CLEAR_PRODUCT = 3.5  # standard errors
SCREENED_OUTCOMES = 5
NEGLIGIBLE = 1e-10  # of the largest singular value


def standardised(rows: np.ndarray) -> np.ndarray:
    """Those that vary."""
    varying = [(x - x.mean()) / x.std() for x in rows if np.ptp(x) > 0]
    return np.reshape(varying, (-1, rows.shape[1]))


class Smoother:
    """Predictors and outcomes are rows with a column for each draw. Outcomes have a mean of 0."""

    def __init__(self, predictors: np.ndarray) -> None:
        self.predictors = standardised(predictors)
        varying = list(self.predictors)
        self.count = count = predictors.shape[1]
        self.has_enough_draws = len(varying) + SPARE_DRAWS <= count
        most_terms = max(int(min(count / DRAWS_PER_TERM, MOST_TERMS)), len(varying))
        self.bases = [
            _basis(terms)
            for terms in (_designs(varying, most_terms) if varying else ())
            if self.has_enough_draws
        ]

    def explains(self, outcomes: np.ndarray) -> np.ndarray:
        """For each outcome, whether any fit finds in it clearly more than chance would."""
        variance, found = (outcomes**2).mean(axis=1), np.zeros(len(outcomes), bool)
        for basis in self.bases:
            by_chance = len(basis) + 3 * np.sqrt(2 * len(basis)) + 3
            found |= ((outcomes @ basis.T) ** 2).sum(axis=1) > by_chance * variance
        return found

    def fit(self, outcomes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The conditional means, and for each outcome the relative doubt about their spread.

        Every term adds noise to the fitted values, and the value of information grows with their
        spread. So they are shrunk until their variance is that of the signal. The noise of one
        term stays, since a lone slope is nearly unbiased as it is, and is then never cut to 0.
        """
        fitted = np.zeros_like(outcomes)
        if not self.bases:
            return fitted, np.zeros(len(outcomes))
        score, noise, terms = np.full((3, len(outcomes)), np.inf)
        for basis in (*self.bases, *self._with_clear_products(outcomes)):
            trial = (outcomes @ basis.T) @ basis
            squares = np.square(outcomes - trial)
            leverage = np.minimum(np.einsum("ij,ij->j", basis, basis), MOST_LEVERAGE)
            own_noise = squares @ (leverage / (1 - leverage))  # the residuals' spread may vary
            own_score = squares.sum(axis=1) + PENALTY * own_noise
            better = own_score < score
            fitted[better], terms[better] = trial[better], len(basis)
            score[better], noise[better] = own_score[better], own_noise[better]
        total, each = np.einsum("ij,ij->i", fitted, fitted) + 1e-300, noise / terms
        signal = np.clip(total - (terms - 1) * each, np.minimum(each, total), total)
        unsure = each * np.sqrt(2 * (terms - 1) * self.count / (self.count - terms))
        fitted *= np.sqrt(signal / total)[:, None]
        return fitted, np.sqrt(1 + unsure / signal) - 1

    def _with_clear_products(self, outcomes: np.ndarray) -> Iterator[np.ndarray]:
        """A large group has too many squares and products to fit, so those that show are picked."""
        rows, linear = self.predictors, self.bases[0]
        if len(rows) <= 2:
            return
        leading = outcomes[:SCREENED_OUTCOMES]
        clarity = np.zeros((len(rows), len(rows)))
        for left in leading - (leading @ linear.T) @ linear:
            weighted = rows * left
            error = np.sqrt(weighted**2 @ (rows**2).T) + 1e-300
            clarity = np.maximum(clarity, np.triu(np.abs(weighted @ rows.T) / error))
        room = min(int((clarity > CLEAR_PRODUCT).sum()), self.count // DRAWS_PER_TERM, MOST_TERMS)
        if room and len(rows) + room + SPARE_DRAWS <= self.count:
            first, second = np.unravel_index(np.argsort(-clarity, axis=None)[:room], clarity.shape)
            yield _basis(np.vstack([rows, rows[first] * rows[second]]))


def _basis(terms: np.ndarray) -> np.ndarray:
    rows, mixing = orthonormal(terms - terms.mean(axis=1, keepdims=True))
    return mixing.T @ rows


def orthonormal(terms: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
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


def _designs(columns: list[np.ndarray], most: int) -> Iterator[np.ndarray]:
    """Each is terms by draws, with `most` terms or fewer. The first is linear."""
    width = len(columns)
    pairs = []
    if width * (width + 1) // 2 <= most:
        pairs = [a * b for a, b in itertools.combinations(columns, 2)]

    def curve(x: np.ndarray, size: int) -> np.ndarray:
        return np.array([x, x * x, x * x * x][:size]) if size <= 3 else spline(x, size - 4)

    for size in (size for size in (1, 2, 3, 6, 12) if size * width <= most):
        additive = [curve(x, size) for x in columns]
        yield np.vstack(additive)
        if pairs and size * width + len(pairs) <= most:
            yield np.vstack([*additive, *pairs])
        if width > 1 and (size, width) != (1, 2) and (size + (size <= 3)) ** width <= most:
            ones = np.ones((int(size <= 3), len(columns[0])))  # splines hold the constant already
            factors = [np.vstack([ones, rows]) for rows in additive]
            yield reduce(lambda a, b: (a[:, None] * b).reshape(-1, a.shape[1]), factors)


def spline(x: np.ndarray, knots: int) -> np.ndarray:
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
