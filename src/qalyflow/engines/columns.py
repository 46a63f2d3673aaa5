"""The columns to which each amount adds, under the study's effect and perspective."""

from __future__ import annotations

import numpy as np

from qalyflow.engines.seam import CATEGORIES, COST, LIFE_YEARS, QALYS, UNDISCOUNTED, Layout
from qalyflow.study import valuation
from qalyflow.study.model.definition import Reward
from qalyflow.study.study import Study

AS_COSTS, AS_EFFECTS, NOT_AT_ALL = range(3)  # how a column is discounted
Signed = list[tuple[int, float]]


class Columns:
    def __init__(self, study: Study, layout: Layout) -> None:
        self._effect, self._excluded = study.effect, study.spec.perspective.excludes
        self._categories = {name: CATEGORIES + i for i, name in enumerate(layout.categories)}
        first = CATEGORIES + len(layout.categories)
        self._outcomes = {
            n: (first + 2 * i, first + 2 * i + 1) for i, n in enumerate(layout.outcomes)
        }
        self._outcomes[valuation.LIFE_YEARS] = (LIFE_YEARS, LIFE_YEARS + UNDISCOUNTED)
        base = [AS_COSTS, AS_EFFECTS, AS_EFFECTS, *[NOT_AT_ALL] * 3]
        named = [AS_EFFECTS, NOT_AT_ALL] * len(layout.outcomes)
        self.discounted = np.array([*base, *[AS_COSTS] * len(layout.categories), *named])
        self.of_living = self._of_outcome(valuation.LIFE_YEARS)

    def __len__(self) -> int:
        return len(self.discounted)

    def of(self, reward: Reward) -> Signed:
        if reward.category is None:
            return self._of_outcome(reward.outcome)
        total = [] if reward.category in self._excluded else [COST, COST + UNDISCOUNTED]
        return [(column, 1.0) for column in (*total, self._categories[reward.category])]

    def _of_outcome(self, name: str) -> Signed:
        effect = (QALYS, QALYS + UNDISCOUNTED) if name in self._effect.of else ()
        own = [(column, 1.0) for column in self._outcomes.get(name, ())]
        return [*own, *((column, self._effect.sign) for column in effect)]
