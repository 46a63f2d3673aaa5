"""Means and Monte Carlo errors, gathered chunk by chunk in constant memory."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from qalyflow.engines.primitives import SUM_LANES, add_difference

# The products of deviations that are summed: each outcome's square, and cost times QALYs.
_LEFT, _RIGHT = [0, 1, 2, 0], [0, 1, 2, 1]


def sum_chunk(outcomes: np.ndarray, means: np.ndarray, products: np.ndarray) -> None:
    """The kernel. Deviations are taken from the first person, so equal people give exactly 0."""
    strategies, count, width = outcomes.shape
    comparator = outcomes[0]
    for strategy in range(strategies):
        own, sums = outcomes[strategy], means[strategy]
        for column in range(0, width, SUM_LANES):
            for i in range(count):
                add_difference(sums, column, own, i * width + column, column)
        for paired in range(2 if strategy else 1):
            centre_cost = own[0, 0] + sums[0] / count - paired * means[0, 0]
            centre_qalys = own[0, 1] + sums[1] / count - paired * means[0, 1]
            centre_years = own[0, 2] + sums[2] / count - paired * means[0, 2]
            a = b = c = d = 0.0
            for i in range(count):
                cost = own[i, 0] - paired * comparator[i, 0] - centre_cost
                qalys = own[i, 1] - paired * comparator[i, 1] - centre_qalys
                years = own[i, 2] - paired * comparator[i, 2] - centre_years
                a += cost * cost
                b += qalys * qalys
                c += years * years
                d += cost * qalys
            for index, total in enumerate((a, b, c, d)):
                products[paired, strategy, index] = total
        for column in range(width):
            sums[column] = own[0, column] + sums[column] / count


@dataclass(frozen=True)
class Moments:
    count: int
    means: np.ndarray  # strategy, column
    products: np.ndarray  # own or paired with the comparator, strategy, product

    def __add__(self, other: Moments) -> Moments:
        """The update of Chan, Golub and LeVeque (1983)."""
        count = self.count + other.count
        shift = other.means - self.means
        shifts = np.array([shift, shift - shift[0]])
        between = shifts[..., _LEFT] * shifts[..., _RIGHT] * (self.count * other.count / count)
        means = self.means + shift * (other.count / count)
        return Moments(count, means, self.products + other.products + between)

    def covariances(self, paired: bool) -> np.ndarray:
        """Of the means: var(cost), var(QALYs), var(life years), cov(cost, QALYs), by strategy."""
        pairs = self.count * (self.count - 1)
        return self.products[int(paired)] / (pairs or np.nan)

    def errors(self, paired: bool) -> np.ndarray:
        return np.sqrt(self.covariances(paired)[:, :3])

    def benefit_errors(self, willingness_to_pay: float, paired: bool) -> np.ndarray:
        cost, qalys, _, both = self.covariances(paired).T
        variance = cost + willingness_to_pay**2 * qalys - 2 * willingness_to_pay * both
        return np.sqrt(np.maximum(variance, 0))
