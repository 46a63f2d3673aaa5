"""Errors between runs that share their people and luck, without keeping the people.

Every run deals its people into the same groups, and keeps each group's cost and QALYs. Groups are
independent, so their spread gives the error of any weighted sum of the runs' means.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np


def group_count(strategies: int) -> int:
    """With 1,024 groups an error is known to about 2%. Many strategies get fewer, for memory."""
    return int(np.clip(8192 // strategies, 128, 1024))


@dataclass(frozen=True)
class Groups:
    sums: np.ndarray  # strategy, group, cost or QALYs
    sizes: np.ndarray

    @classmethod
    def of(cls, values: np.ndarray, first: int) -> Groups:
        """`values` are by strategy, person and outcome, for the people numbered from `first`."""
        count = group_count(len(values))
        group = (first + np.arange(values.shape[1])) % count
        sums = [[np.bincount(group, own[:, i], count) for i in range(2)] for own in values]
        return cls(np.swapaxes(sums, 1, 2), np.bincount(group, minlength=count))

    def __add__(self, other: Groups) -> Groups:
        return Groups(self.sums + other.sums, self.sizes + other.sizes)

    def deviations(self, people: int) -> np.ndarray:
        """Shaped like `sums`, and scaled so that their length over groups is a standard error.

        The groups may hold several lives of each of the `people`, as those of their luck do.
        """
        lives, sizes = float(self.sizes.sum()), self.sizes.astype(float)
        centred = self.sums - self.sums.sum(axis=1, keepdims=True) * (sizes / lives)[:, None]
        return centred / np.sqrt(people * (lives - sizes @ sizes / lives) or np.nan)
