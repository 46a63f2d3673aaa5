"""Regression of several outcomes on splines, each by the best of a ladder of flexible fits."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from functools import cached_property, reduce

import numpy as np

DRAWS_PER_TERM = 6
MOST_TERMS = 300
SPARE_DRAWS = 10  # beyond the terms of the simplest fit
PENALTY = 3.0  # for each term, where Akaike's is 2
MOST_LEVERAGE = 0.9
CLEAR_PRODUCT = 3.5  # standard errors
SCREENED_OUTCOMES = 5
ROUNDING = 1e-13  # of a sum of squares
NEGLIGIBLE = 1e-10  # of the largest singular value


def standardised(rows: np.ndarray) -> np.ndarray:
    """Those that vary."""
    varying = [(x - x.mean()) / x.std() for x in rows if np.ptp(x) > 0]
    return np.reshape(varying, (-1, rows.shape[1]))


class _Basis:
    """Most fits are ruled out by one projection, and never need their orthonormal rows."""

    def __init__(self, terms: np.ndarray) -> None:
        self._terms, self._mixing = orthonormal(terms - terms.mean(axis=1, keepdims=True))

    def __len__(self) -> int:
        return self._mixing.shape[1]

    def weights(self, outcomes: np.ndarray) -> np.ndarray:
        return outcomes @ self._terms.T @ self._mixing

    @cached_property
    def rows(self) -> np.ndarray:
        return self._mixing.T @ self._terms

    @cached_property
    def noise_shares(self) -> np.ndarray:
        """What each draw's squared residual says of the noise in the fit, whatever its spread."""
        leverage = np.minimum(_squares(self.rows.T), MOST_LEVERAGE)
        return leverage / (1 - leverage)


def _squares(rows: np.ndarray) -> np.ndarray:
    return np.einsum("ij,ij->i", rows, rows)


class Smoother:
    """Predictors and outcomes are rows with a column for each draw. Outcomes have a mean of 0."""

    def __init__(self, predictors: np.ndarray) -> None:
        self.predictors = standardised(predictors)
        varying = list(self.predictors)
        self.count = count = predictors.shape[1]
        self.has_enough_draws = len(varying) + SPARE_DRAWS <= count
        most_terms = max(int(min(count / DRAWS_PER_TERM, MOST_TERMS)), len(varying))
        self.bases = [
            _Basis(terms)
            for terms in (_designs(varying, most_terms) if varying else ())
            if self.has_enough_draws
        ]

    def explains(self, outcomes: np.ndarray) -> np.ndarray:
        """For each outcome, whether any fit finds in it clearly more than chance would."""
        variance, found = _squares(outcomes) / self.count, np.zeros(len(outcomes), bool)
        for basis in self.bases:
            # Chance passes the line once in 250 tries. Curves are many, so they must show more.
            margin = 3 if basis is self.bases[0] else 9
            by_chance = len(basis) + 3 * np.sqrt(2 * len(basis)) + margin
            found |= _squares(basis.weights(outcomes)) > by_chance * variance
        return found

    def fit(self, outcomes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The conditional means, and for each outcome the relative doubt about their spread.

        Every term adds noise to the fitted values, and the value of information grows with their
        spread. So they are shrunk until their variance is that of the signal. The noise of one
        term stays, since a lone slope is nearly unbiased as it is, and is then never cut to 0.
        """
        if not self.bases:
            return np.zeros_like(outcomes), np.zeros(len(outcomes))
        score, plain, noise, terms = np.full((4, len(outcomes)), np.inf)
        whole = _squares(outcomes)
        for basis in (*self.bases, *self._with_clear_products(outcomes)):
            weights = basis.weights(outcomes)
            left = np.maximum(whole - _squares(weights), ROUNDING * whole)
            own_plain = left * (1 + PENALTY * len(basis) / (self.count - len(basis)))
            tried = np.flatnonzero(own_plain < plain)
            if not len(tried):
                continue
            # The plain score trusts a fit too much where the residuals spread wider at the edges.
            trial = weights[tried] @ basis.rows
            residuals = (outcomes if len(tried) == len(outcomes) else outcomes[tried]) - trial
            own_noise = np.square(residuals, out=residuals) @ basis.noise_shares
            own_score = left[tried] + PENALTY * own_noise
            better = own_score < score[tried]
            won = tried[better]
            if basis is self.bases[0]:
                fitted = trial
            else:
                fitted[won] = trial[better]
            score[won], noise[won] = own_score[better], own_noise[better]
            plain[won], terms[won] = own_plain[won], len(basis)
        total, each = _squares(fitted) + 1e-300, noise / terms
        signal = np.clip(total - (terms - 1) * each, np.minimum(each, total), total)
        unsure = each * np.sqrt(2 * (terms - 1) * self.count / (self.count - terms))
        fitted *= np.sqrt(signal / total)[:, None]
        return fitted, np.sqrt(1 + unsure / signal) - 1

    def _with_clear_products(self, outcomes: np.ndarray) -> Iterator[_Basis]:
        """A large group has too many squares and products to fit, so those that show are picked."""
        rows, linear = self.predictors, self.bases[0]
        if len(rows) <= 2:
            return
        leading = outcomes[:SCREENED_OUTCOMES]
        clarity = np.zeros((len(rows), len(rows)))
        for left in leading - linear.weights(leading) @ linear.rows:
            weighted = rows * left
            error = np.sqrt(weighted**2 @ (rows**2).T) + 1e-300
            clarity = np.maximum(clarity, np.triu(np.abs(weighted @ rows.T) / error))
        room = min(int((clarity > CLEAR_PRODUCT).sum()), self.count // DRAWS_PER_TERM, MOST_TERMS)
        if room and len(rows) + room + SPARE_DRAWS <= self.count:
            first, second = np.unravel_index(np.argsort(-clarity, axis=None)[:room], clarity.shape)
            yield _Basis(np.vstack([rows, rows[first] * rows[second]]))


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
