"""An event model at the seam."""

from __future__ import annotations

import itertools
import math
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np

from qalyflow import limits
from qalyflow.engines import course
from qalyflow.engines.python import event_loop
from qalyflow.engines.python.arms import Arm
from qalyflow.engines.python.declaration import MarkovProcess
from qalyflow.engines.python.life import Fields
from qalyflow.engines.python.process import discount_steps, solve_process, whole_years
from qalyflow.engines.python.runner import Runner
from qalyflow.engines.sampling import values_at
from qalyflow.engines.seam import (
    CATEGORIES,
    COST,
    LIFE_YEARS,
    QALYS,
    UNDISCOUNTED,
    Cohort,
    Layout,
    Moves,
    NotExact,
    People,
    Tallies,
)
from qalyflow.errors import Place
from qalyflow.formulas.operators import Value
from qalyflow.study.parameters import Values
from qalyflow.study.timing import Curve

SETS_AT_ONCE = 100


def moves_in(log: np.ndarray) -> Moves:
    changes = np.flatnonzero(log["origin"] != log["target"])
    return Moves(*(log[name][changes] for name in ("person", "time", "origin", "target")))


class EventRunner(Runner):
    run_lives = event_loop.run_lives
    lives_at_once = 65_536
    first_lives = 40
    lanes = 1
    has_comparable_cohort = True

    def _layout(self) -> Layout:
        model = self.declaration
        states, dead = dict(model._states) or {"alive": "alive"}, list(model._dead) or [False]
        if not any(dead):
            if "dead" in states:
                raise Place(str(self.source.path)).error(
                    "the state 'dead' is declared as living", "declare it with dead=True"
                )
            states, dead = states | {"dead": "dead"}, [*dead, True]
        return Layout(
            "event",
            model._costs,
            model._counts,
            states=states,
            events=model._events,
            dead=tuple(dead),
            edges=tuple(itertools.permutations(range(len(states)), 2)),
            people_noun=model._people,
        )

    def _times(self) -> np.ndarray:
        return whole_years(self.study.timing.horizon)

    def _own_fields(self) -> Fields:
        return event_loop.event_fields(len(self.layout.states), len(self.layout.events))

    def _own_settings(self) -> dict[str, Any]:
        return {"dead": self.layout.dead, "first_dead": self.layout.dead.index(True)}

    def _lay_out_discounting(self, cost: Curve, effect: Curve) -> np.ndarray:
        return np.resize(discount_steps(cost, effect), (3 * 2 * limits.DISCOUNT_STEPS, 1))

    def event_name(self, event: int) -> str:
        return [*self.layout.events, "end", "start"][event]

    def _moment(self, life: np.void) -> str:
        return f"event '{self.event_name(life['event'])}' at time {life['now']:.6g}"

    def _is_endless(self, life: np.void) -> bool:
        return bool(life["handled"] > limits.EVENTS_PER_LIFE)

    def run_logged(
        self, arm: Arm, people: People, outcomes: np.ndarray, room: int, interpreted: bool
    ) -> np.ndarray:
        """The log of all steps, unless `room`, a first guess at its length, is 0."""
        settings, log = {"discounting": arm.discounting}, np.zeros(room, event_loop.LOG_ROW)
        rows = self.loop.run([arm], settings, [people], interpreted, outcomes, log)
        if 0 < room < rows:
            return self.run_logged(arm, people, outcomes, rows, interpreted)
        return log[:rows]

    def _run_arms(
        self, arms: list[Arm], people: Sequence[People], outcomes: np.ndarray, detail: bool
    ) -> list[tuple[Tallies, Moves | None]]:
        """In one pass where they can be, so that a person's random numbers are made only once."""
        first = arms[0]
        are_alike = all(
            arm.record.dtype == first.record.dtype and (arm.discounting == first.discounting).all()
            for arm in arms
        )
        if detail or self.interpreted or not are_alike:
            return super()._run_arms(arms, people, outcomes, detail)
        rows, no_log = outcomes.reshape(-1, outcomes.shape[2]), np.zeros(0, event_loop.LOG_ROW)
        self.loop.run(arms, {"discounting": first.discounting}, people, False, rows, no_log)
        return []

    def _run_arm(
        self, arm: Arm, people: People, outcomes: np.ndarray, detail: bool, interpreted: bool
    ) -> tuple[Tallies, Moves | None]:
        log = self.run_logged(arm, people, outcomes, 24 * people.count * detail, interpreted)
        if not detail:
            return {}, None
        horizon, layout = self.study.timing.horizon, self.layout
        years, states = math.ceil(horizon), len(layout.states)
        moves = moves_in(log)
        interval = np.where(moves.origin < 0, -1, np.minimum(moves.time.astype(int), years - 1))
        fired = log[log["event"] >= 0]
        shape = (years, states, len(layout.events))
        return {
            **course.tally_moves(moves, layout, interval, years),
            **course.tally_ages(moves, layout, people, horizon, 0.0),
            "year_time": course.person_years(moves, np.zeros(people.count), horizon, years, states),
            "events": course.count_by(shape, fired["time"], fired["origin"], fired["event"]),
            "accrual": self._accrual_by_year(log, arm.values),
        }, moves

    def _accrual_by_year(self, log: np.ndarray, values: Values) -> np.ndarray:
        """Each flow is a step function of time, so its integral follows from its jumps."""
        edges = self.times
        time = np.ascontiguousarray(log["time"])
        year = np.minimum(time.astype(int), len(edges) - 2)
        running = (log["event"] != event_loop.END) & ~np.array(self.layout.dead)[log["target"]]
        cost_curve, effect_curve = self.study.curves(values)

        def by_year(weights: np.ndarray) -> np.ndarray:
            return np.bincount(year, weights, len(edges) - 1)

        accrual = np.zeros((len(edges), CATEGORIES))
        for outcome, curve, flow, lumps in (
            (COST, cost_curve, log["cost_rate"], log["cost"]),
            (QALYS, effect_curve, log["utility"], log["qalys"]),
            (LIFE_YEARS, effect_curve, 1.0, np.zeros(len(log))),
        ):
            jumps = np.diff(flow * running, prepend=0.0)
            level = np.cumsum(by_year(jumps))
            for column, at_edges, at_times, factor in (
                (outcome, curve.annuity(edges), curve.annuity(time), curve.factor(time)),
                (outcome + UNDISCOUNTED, edges, time, 1.0),
            ):
                flowed = level * np.diff(at_edges) - by_year(jumps * (at_times - at_edges[year]))
                accrual[1:, column] = flowed + by_year(lumps * factor)
        return accrual

    def cohort(self, values: Values, strategy: str) -> Cohort | None:
        if "cohort" not in self.source.steps:
            return None
        return self._solved(values, strategy, self.times)

    def sets_at_once(self, most_cells: float, varying: Collection[str] = ()) -> int:
        self.require_process()
        if self.layout.counts:
            raise NotExact("its step `cohort` cannot give its counts")
        return SETS_AT_ONCE

    def require_process(self) -> None:
        if "cohort" not in self.source.steps:
            raise NotExact("it has no step `cohort`")
        attributes = self.study.population.attributes.keys()
        if read := attributes & (self.source.names or attributes):
            raise NotExact(f"its step `cohort` cannot see the attribute '{min(read)}'")

    def solve(self, values: Mapping[str, Value], count: int, strategy: str) -> np.ndarray:
        sets = range(count if any(map(np.ndim, values.values())) else 1)
        ends = self.times[[0, -1]]
        means = [self._solved(values_at(values, i), strategy, ends).outcomes for i in sets]
        return np.broadcast_to(means, (count, len(self.layout.columns)))

    def process(self, values: Values, strategy: str) -> tuple[MarkovProcess, Place]:
        process = self.arms.call("cohort", self.arms.make(values, strategy).record, strategy)
        place = Place(str(self.source.path), self.source.steps["cohort"].__code__.co_firstlineno)
        if not isinstance(process, MarkovProcess):
            raise place.error("`cohort` returns something else", "return a MarkovProcess")
        return process, place

    def _solved(self, values: Values, strategy: str, times: np.ndarray) -> Cohort:
        process, place = self.process(values, strategy)
        curves = self.study.curves(values)
        excludes = self.study.spec.perspective.excludes
        return self.valued(solve_process(process, self.layout, times, curves, place, excludes))
