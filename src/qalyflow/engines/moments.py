"""Means and Monte Carlo errors, gathered chunk by chunk in constant memory."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from qalyflow.engines.compiler.primitives import SUM_LANES, add_difference
from qalyflow.engines.pairing import Groups

# The products of deviations that are summed: each outcome's square, and cost times QALYs.
_LEFT, _RIGHT = [0, 1, 2, 0], [0, 1, 2, 1]
Products = tuple[float, float, float, float]


def sum_chunk(outcomes: np.ndarray, means: np.ndarray, products: np.ndarray) -> None:
    """The kernel. Deviations are taken from the first person, so equal people give exactly 0."""
    strategies, count, width = outcomes.shape
    comparator = outcomes[0]
    for strategy in range(strategies):
        own, sums = outcomes[strategy], means[strategy]
        for column in range(0, width, SUM_LANES):
            for i in range(count):
                add_difference(sums, column, own, i * width + column, column)
        cost_mean, qalys_mean = own[0, 0] + sums[0] / count, own[0, 1] + sums[1] / count
        years_mean = own[0, 2] + sums[2] / count
        cost_gap, qalys_gap = cost_mean - means[0, 0], qalys_mean - means[0, 1]
        years_gap = years_mean - means[0, 2]
        alone = beside = (0.0, 0.0, 0.0, 0.0)
        for i in range(count):
            cost, qalys, years = own[i, 0], own[i, 1], own[i, 2]
            alone = _with(alone, cost - cost_mean, qalys - qalys_mean, years - years_mean)
            if strategy:
                cost, qalys = cost - comparator[i, 0], qalys - comparator[i, 1]
                years -= comparator[i, 2]
                beside = _with(beside, cost - cost_gap, qalys - qalys_gap, years - years_gap)
        for index in range(4):
            products[0, strategy, index], products[1, strategy, index] = alone[index], beside[index]
        for column in range(width):
            sums[column] = own[0, column] + sums[column] / count


def _with(products: Products, cost: float, qalys: float, years: float) -> Products:
    a, b, c, d = products
    return a + cost * cost, b + qalys * qalys, c + years * years, d + cost * qalys


def sum_gaps(
    outcomes: np.ndarray, means: np.ndarray, price: float, block: np.ndarray, gaps: np.ndarray
) -> None:
    """The kernel for each pair of strategies: squared deviations of their gap in net benefit.

    It fills `gaps` below the diagonal. `block` is room for some people, a multiple of four.
    """
    strategies, count, _ = outcomes.shape
    for first in range(0, count, len(block)):
        filled = min(len(block), count - first)
        for s in range(strategies):
            for i in range(filled):
                cost, qalys = outcomes[s, first + i, 0], outcomes[s, first + i, 1]
                block[i, s] = price * (qalys - means[s, 1]) - (cost - means[s, 0])
            for i in range(filled, len(block)):
                block[i, s] = 0.0
        for s in range(1, strategies):
            sums = gaps[s]
            for i in range(0, filled, 4):
                a, b, c, d = block[i], block[i + 1], block[i + 2], block[i + 3]
                own_a, own_b, own_c, own_d = a[s], b[s], c[s], d[s]
                for other in range(s):
                    w, x = own_a - a[other], own_b - b[other]
                    y, z = own_c - c[other], own_d - d[other]
                    sums[other] += (w * w + x * x) + (y * y + z * z)


@dataclass(frozen=True)
class Gaps:
    """Of net benefit at one willingness to pay, between every two strategies."""

    price: float
    squares: np.ndarray  # strategy, strategy


@dataclass(frozen=True)
class Moments:
    count: int
    means: np.ndarray  # strategy, column
    products: np.ndarray  # own or paired with the comparator, strategy, product
    gaps: Gaps | None = None
    # Where no seed changes who the people are, errors come from these moments of their luck alone.
    luck: Moments | None = None
    groups: Groups | None = None  # of the luck, where errors come from that

    @classmethod
    def exact(cls, means: np.ndarray, price: float) -> Moments:
        """Means without error, as if from ever so many people who all fared alike."""
        strategies = len(means)
        gaps = Gaps(price, np.zeros((strategies, strategies)))
        return cls(10**9, means, np.zeros((2, strategies, 4)), gaps)

    def __add__(self, other: Moments) -> Moments:
        """The update of Chan, Golub and LeVeque (1983)."""
        count = self.count + other.count
        shift, weight = other.means - self.means, self.count * other.count / count
        shifts = np.array([shift, shift - shift[0]])
        between = shifts[..., _LEFT] * shifts[..., _RIGHT] * weight
        means = self.means + shift * (other.count / count)
        gaps = None
        if self.gaps and other.gaps:
            benefit = self.gaps.price * shift[:, 1] - shift[:, 0]
            squares = self.gaps.squares + other.gaps.squares
            gaps = Gaps(self.gaps.price, squares + (benefit[:, None] - benefit) ** 2 * weight)
        luck = self.luck + other.luck if self.luck and other.luck else None
        groups = self.groups + other.groups if self.groups and other.groups else None
        return Moments(count, means, self.products + other.products + between, gaps, luck, groups)

    @property
    def degrees_of_freedom(self) -> int:
        return (self.luck or self).count - 1

    def _of_means(self, sums: np.ndarray) -> np.ndarray:
        return sums / (self.count * self.degrees_of_freedom or np.nan)

    def covariances(self, paired: bool) -> np.ndarray:
        """Of the means: var(cost), var(QALYs), var(life years), cov(cost, QALYs), by strategy."""
        return self._of_means((self.luck or self).products[int(paired)])

    def gap_errors(self, willingness_to_pay: float, strategy: int) -> np.ndarray:
        """Of the gap in net benefit between this strategy and each."""
        if len(self.means) <= 2:  # the only pair is that with the comparator
            errors = self.benefit_errors(willingness_to_pay, paired=True)
            return errors[::-1] if strategy else errors
        gaps = (self.luck or self).gaps
        assert gaps and gaps.price == willingness_to_pay
        return np.sqrt(self._of_means(gaps.squares[strategy]))

    def errors(self, paired: bool) -> np.ndarray:
        return np.sqrt(self.covariances(paired)[:, :3])

    def benefit_errors(self, willingness_to_pay: float, paired: bool) -> np.ndarray:
        cost, qalys, _, both = self.covariances(paired).T
        variance = cost + willingness_to_pay**2 * qalys - 2 * willingness_to_pay * both
        return np.sqrt(np.maximum(variance, 0))
