"""A cycle model written in Python, at the seam."""

from __future__ import annotations

from typing import Any

import numpy as np

from qalyflow.engines.cohort.strata import average_person
from qalyflow.engines.python import cycle_loop
from qalyflow.engines.python.arms import Arm
from qalyflow.engines.python.life import Fields
from qalyflow.engines.python.runner import Runner
from qalyflow.engines.sampling import BASE_DRAW
from qalyflow.engines.seam import CATEGORIES, Cohort, Layout, People, Tallies
from qalyflow.study.parameters import Values
from qalyflow.study.timing import Curve

# Copies of the average person: to see whether luck matters, and to average over it if it does.
COPIES, INTERPRETED_COPIES = (1024, 20_000), (4, 100)


class CycleRunner(Runner):
    run_lives = cycle_loop.run_lives
    lives_at_once = 8192
    lanes = cycle_loop.LANES
    has_comparable_cohort = False

    def _layout(self) -> Layout:
        model = self.declaration
        return Layout(
            "cycle",
            model._costs,
            model._counts,
            model._measures,
            arrows=tuple(model._arrows),
            people_noun=model._people,
        )

    def _times(self) -> np.ndarray:
        return self.study.timing.times[:-1]

    def _own_fields(self) -> Fields:
        return cycle_loop.cycle_fields(len(self.layout.measures))

    def _own_settings(self) -> dict[str, Any]:
        return {"dt": self.study.timing.dt}

    def _lay_out_discounting(self, cost: Curve, effect: Curve) -> np.ndarray:
        times = self.study.timing.times
        return np.column_stack([times, cost.factor(times), effect.factor(times)])

    def _moment(self, life: np.void) -> str:
        return f"cycle {life['cycle']}"

    def _run_arm(
        self, arm: Arm, people: People, outcomes: np.ndarray, detail: bool, interpreted: bool
    ) -> tuple[Tallies, None]:
        rows = self.study.timing.cycles * detail
        trace = np.zeros((rows, cycle_loop.MEASURES + len(self.layout.measures)))
        self.loop.run([arm], {}, [people], interpreted, outcomes, arm.discounting, trace)
        if not detail:
            return {}, None
        trace[-1, :CATEGORIES] = outcomes[:, :CATEGORIES].sum(axis=0)  # with what `final` adds
        return {
            "accrual": np.diff(trace[:, :CATEGORIES], axis=0, prepend=0),
            "alive": trace[:, CATEGORIES],
            "measures": trace[:, cycle_loop.MEASURES :],
        }, None

    def cohort(self, values: Values, strategy: str) -> Cohort:
        population, arm = self.study.population, self.arms.make(values, strategy)
        person = average_person(population, values, self.study.tables(values))
        few, many = INTERPRETED_COPIES if self.interpreted else COPIES
        for copies in (few, many):
            attributes = {name: np.full(copies, value) for name, value in person.items()}
            outcomes = np.zeros((copies, len(self.layout.columns)))
            people = People(BASE_DRAW, 0, copies, attributes)
            tallies, _ = self._run_arm(arm, people, outcomes, True, self.interpreted)
            if (outcomes == outcomes[0]).all():
                break
        traits = [
            f"{n.replace('_', ' ')} {population.labels.get(v, f'{v:.4g}')}"
            for n, v in person.items()
        ]
        method = "The model follows one average person" + (
            f" ({', '.join(traits)})" if traits else ""
        )
        if copies == many:
            method += f", {copies:,} times over because chance plays a part"
        method += ". This is not the mean of a varied population, which the microsimulation gives."
        means = outcomes[0] + (outcomes - outcomes[0]).mean(axis=0)
        shares = {name: sums / copies for name, sums in tallies.items()}
        return self.valued(Cohort(means, shares, method, is_exact=False))
