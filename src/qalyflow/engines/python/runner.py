"""What cycle and event models share at the seam: their records, their loop and its outcomes."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from qalyflow.engines.compiler.primitives import SUM_LANES
from qalyflow.engines.python.arms import Arm, Arms
from qalyflow.engines.python.category_tests import refuse_unknown_categories
from qalyflow.engines.python.life import Fields, life_fields
from qalyflow.engines.python.loading import Source
from qalyflow.engines.python.loop import Loop
from qalyflow.engines.python.valuation import check_valuation, named_outcomes, put_effect
from qalyflow.engines.seam import Cohort, Layout, Moves, NotExact, People, Simulated, Tallies
from qalyflow.engines.streams import stream_id
from qalyflow.formulas.operators import Value
from qalyflow.study.parameters import Values
from qalyflow.study.study import Study
from qalyflow.study.timing import Curve


class Runner:
    run_lives: Callable[..., int]
    layout: Layout
    times: np.ndarray
    has_comparable_cohort: bool
    lives_at_once: int
    first_lives = 1  # that a check runs interpreted, over all strategies
    lanes: int  # people who run side by side

    def __init__(self, study: Study, source: Source, interpreted: bool, unit_utility: bool) -> None:
        self.study, self.source, self.interpreted = study, source, interpreted
        self.declaration = declaration = source.declaration
        own, self.times = self._layout(), self._times()
        check_valuation(study, own)
        self.layout = replace(own, outcomes=named_outcomes(study, source.code.texts.values()))
        excludes = study.spec.perspective.excludes
        refuse_unknown_categories(source.category_uses, study)
        attributes = study.population.attributes
        for name in attributes.keys() & declaration._fields.keys():
            raise attributes[name].place.error(
                f"'{name}' is also a field of the model", "rename one"
            )
        kinds = dict.fromkeys(["_age", *sorted(attributes)], float) | declaration._fields
        person: Fields = [(n, "f8" if kind is float else "i8", None) for n, kind in kinds.items()]
        person.append(("_index", "i8", None))
        sizes = len(own.columns), len(declaration._costs), len(declaration._streams)
        life = (
            life_fields(*sizes, buffered=self.lanes == 1, excludes=bool(excludes))
            + self._own_fields()
        )
        settings = {
            "seed": study.spec.seed,
            "horizon": study.timing.horizon,
            "unit_utility": unit_utility,
            "counted": [name not in excludes for name in own.categories if excludes],
            "stream_ids": [stream_id(f"model:{name}") for name in declaration._streams],
            **self._own_settings(),
        }
        self.chunk = max(self.lives_at_once // len(study.strategies), 1024)
        self.arms = Arms(study, source, self.layout, self._lay_out_discounting)
        function, fields = type(self).run_lives, (life, person)
        self.loop = Loop(
            function, self.arms, self.lanes, fields, settings, self._moment, self._is_endless
        )

    def _layout(self) -> Layout:
        raise NotImplementedError

    def _times(self) -> np.ndarray:
        raise NotImplementedError

    def _own_fields(self) -> Fields:
        raise NotImplementedError

    def _own_settings(self) -> dict[str, Any]:
        raise NotImplementedError

    def _lay_out_discounting(self, cost: Curve, effect: Curve) -> np.ndarray:
        raise NotImplementedError

    def _run_arm(
        self, arm: Arm, people: People, outcomes: np.ndarray, detail: bool, interpreted: bool
    ) -> tuple[Tallies, Moves | None]:
        raise NotImplementedError

    def _moment(self, life: np.void) -> str:
        raise NotImplementedError

    def _is_endless(self, life: np.void) -> bool:
        return False

    def prepare(self, strategies: Sequence[Values]) -> list[Arm]:
        pairs = zip(strategies, self.study.strategies, strict=False)
        return [self.arms.make(values, key) for values, key in pairs]

    def rehearse(self, prepared: list[Arm], people: Sequence[People]) -> list[str]:
        self.one_life(prepared, people)
        return list(dict.fromkeys(note for arm in prepared for note in arm.notes))

    def one_life(self, arms: list[Arm], people: Sequence[People]) -> np.ndarray:
        """The first person's outcomes in each strategy, interpreted."""
        outcomes = np.empty((len(arms), 1, len(self.layout.columns)))
        for arm, some, own in zip(arms, people, outcomes, strict=True):
            self._run_arm(arm, some.one(0), own, detail=False, interpreted=True)
        return outcomes[:, 0]

    def sets_at_once(self, most_cells: float, varying: Collection[str] = ()) -> int:
        raise NotExact("a cycle model in Python has no exact solution")

    def solve(self, values: Mapping[str, Value], count: int, strategy: str) -> np.ndarray:
        raise NotImplementedError

    def cautions(self) -> list[str]:
        return self.source.cautions

    def doubtful_draws(self, values: Mapping[str, Value], strategy: str) -> Iterable[int]:
        return self.arms.doubtful_draws(values)

    def simulate(self, prepared: list[Arm], people: Sequence[People], detail: bool) -> Simulated:
        columns = len(self.layout.columns)
        outcomes = np.empty((len(people), people[0].count, columns + -columns % SUM_LANES))
        outcomes[:, :, columns:] = 0
        details = self._run_arms(prepared, people, outcomes, detail)
        for values in (outcomes, *(tallies["accrual"] for tallies, _ in details if tallies)):
            put_effect(self.study, self.layout, values)
        return Simulated(outcomes, [t for t, _ in details if t], [m for _, m in details if m])

    def _run_arms(
        self, arms: list[Arm], people: Sequence[People], outcomes: np.ndarray, detail: bool
    ) -> list[tuple[Tallies, Moves | None]]:
        return [
            self._run_arm(arm, some, own, detail, self.interpreted)
            for arm, some, own in zip(arms, people, outcomes, strict=True)
        ]

    def valued(self, solution: Cohort) -> Cohort:
        for values in (solution.outcomes, solution.tallies["accrual"]):
            put_effect(self.study, self.layout, values)
        return solution

    def check_values(self, values: Values, strategy: str) -> None:
        self.arms.check_values(values, strategy)
