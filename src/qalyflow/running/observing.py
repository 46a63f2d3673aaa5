"""What a model gives for each target, for a batch of parameter sets."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from functools import cached_property
from pkgutil import resolve_name

import numpy as np

from qalyflow.engines.batch import in_order
from qalyflow.engines.build import build_model
from qalyflow.engines.cohort.varying import tables_for
from qalyflow.engines.sampling import BASE_DRAW, draw_people, values_at
from qalyflow.engines.seam import NotExact, People
from qalyflow.engines.watch import Course, Watch, Watcher, course_of_moves
from qalyflow.errors import InputError, quoted, suggest
from qalyflow.formulas import expressions as ex
from qalyflow.formulas.operators import Value
from qalyflow.study.parameters import Values
from qalyflow.study.study import Study
from qalyflow.study.targets import MEASURE, MEASURES, PERSON_YEARS, SHARE, Measure, Targets

USUAL_PEOPLE = 10_000, 100_000  # the least and the most, unless `people` is given
MOST_KEPT_PEOPLE = 2_000_000
MOST_CELLS = 2**22  # of one batch's course
_WATCHERS = {
    "state": "qalyflow.engines.markov.watcher:StateWatcher",
    "event": "qalyflow.engines.python.watcher:EventWatcher",
}

Sets = Mapping[str, np.ndarray]  # the calibrated parameters


class Observer:
    def __init__(self, study: Study, interpreted: bool = False, threads: int = 1) -> None:
        assert study.calibration
        self.study, self.calibration, self.threads = study, study.calibration, threads
        self.layout, timing = build_model(study).layout, study.timing
        if self.layout.kind not in _WATCHERS or study.spec.model.is_tree_alone:
            raise self.calibration.place().error(
                "this model has no states for targets to count",
                "give it `model.states`, or write it as an event model",
            )
        times, ages = (
            np.unique(np.concatenate([[], *(m.ends.ravel() for m in self._along(axis))]))
            for axis in ("time", "age")
        )
        if len(ages) and "age" not in study.population.attributes:
            raise self.calibration.place("targets").error(
                "a target is by age, and the people have none",
                "add it, as in `population: {attributes: {age: 40}}`, or use `time=`",
            )
        cycle = timing.dt * (self.layout.kind == "state")
        strategy = self.calibration.strategy
        self.watch = Watch(strategy, times, ages, timing.horizon, cycle, timing.counting)
        self._strategy = list(study.strategies).index(strategy)
        self._states = {id(m): self._states_of(t, m) for t, m in self.calibration.measures}
        self.watcher: Watcher = resolve_name(_WATCHERS[self.layout.kind])(
            study, self.watch, interpreted
        )
        asked = self.calibration.spec.people
        self.people = study.population.count(
            asked or int(np.clip(study.population.size, *USUAL_PEOPLE))
        )
        self.at_once = 0  # if it simulates
        with suppress(NotExact):
            if not asked:
                most = max(MOST_CELLS // (3 * len(self.watch) * len(self.layout.states) + 1), 2)
                self.at_once = min(self.watcher.sets_at_once(self.calibration.unknowns), most)
        self.count = sum(len(one.rows) for one in self.calibration.targets)

    def _along(self, axis: str) -> Iterator[Measure]:
        return (measure for _, measure in self.calibration.measures if measure.axis == axis)

    def _states_of(self, targets: Targets, measure: Measure) -> np.ndarray:
        """By row and state: whether it counts."""
        known, living = list(self.layout.states), ~np.array(self.layout.dead)
        counted = np.tile(living * (not measure.states), (len(targets.rows), 1))
        for names in measure.states:
            for row, name in enumerate(names):
                if name not in known:
                    place = targets.place if len({*names}) == 1 else targets.rows[row]
                    raise place.error(f"unknown state {quoted(name)}", suggest(name, known))
                if measure.kind == PERSON_YEARS and not living[known.index(name)]:
                    raise targets.place.error(
                        f"nobody lives any years in '{name}'", "name a living state, or none"
                    )
                counted[row, known.index(name)] = True
        return counted

    def check_points(self) -> None:
        """Refuses a target at a time or age at which the model follows nobody."""
        watch, values = self.watch, self.study.parameters.by_strategy()[self._strategy]
        count = min(self.people, USUAL_PEOPLE[0])
        (people,) = draw_people(self.study, [values], BASE_DRAW, range(count), count)
        for targets, measure in self.calibration.measures:
            starts = np.unique(people.attributes["age"]) if measure.axis == "age" else np.zeros(1)
            for place, ends in zip(targets.rows, measure.ends.T, strict=True):
                own = ends[:, None] - starts
                if measure.kind == SHARE:
                    is_met = watch.is_followed(own[0]).any()
                else:
                    spent = watch.cycles_before(own) if watch.cycle else own.clip(0, watch.horizon)
                    is_met = (spent[1] > spent[0]).any()
                    is_met &= measure.axis == "age" or watch.is_followed(own).all()
                if is_met and np.isfinite(ends[0]):
                    continue
                where = f"{measure.axis} {' to '.join(f'{end:g}' for end in ends)}"
                covered = f"{starts[0]:.6g} to {starts[-1] + watch.horizon:.6g}"
                if len(ends) == 2 and not ends[0] < ends[1]:
                    raise place.error(
                        f"the span of {where} is empty",
                        "let it end where the next one starts, as in (age_from, age_to + 1)",
                    )
                if len(ends) == 2 and watch.is_followed(own).all(axis=0).any():
                    raise place.error(
                        f"no cycle starts within {where}", "join bands, or shorten `time.cycle`"
                    )
                raise place.error(
                    f"the targets '{targets.name}' read {where}, and the model covers {covered}",
                    "remove the row, or change the horizon or the starting age",
                )

    def __call__(self, sets: Sets, count: int, draw: int = BASE_DRAW) -> tuple[np.ndarray, ...]:
        """The values by set and target, and which sets are impossible. `draw` fixes the luck."""
        size = self.at_once or 1
        parts = (np.arange(first, min(first + size, count)) for first in range(0, count, size))
        found = list(in_order(lambda part: self._part(sets, part, draw), parts, self.threads))
        return tuple(np.concatenate(part) for part in zip(*found, strict=True))

    def _part(self, sets: Sets, part: np.ndarray, draw: int) -> tuple[np.ndarray, np.ndarray]:
        try:
            values = self._values({name: column[part] for name, column in sets.items()})
            if self.at_once:
                course = self.watcher.solve(values, len(part))
            else:
                course = self._simulated(values_at(values, 0), draw)
            return self._targets(course, values), np.isnan(course).any(axis=(0, 1, 2))
        except InputError:
            if len(part) == 1:
                return np.full((1, self.count), np.nan), np.ones(1, bool)
        halves = [self._part(sets, half, draw) for half in np.array_split(part, 2)]
        return np.vstack([h[0] for h in halves]), np.concatenate([h[1] for h in halves])

    def why_impossible(self, one: Mapping[str, float]) -> InputError | None:
        try:
            values = values_at(self._values(one), 0)
            self.watcher.explain(values) if self.at_once else self._simulated(values, BASE_DRAW)
        except InputError as error:
            return error
        return None

    def _values(self, sets: Mapping[str, Value]) -> dict[str, Value]:
        return self.study.parameters.for_strategy(self.watch.strategy, sets)

    def _chunks(self, values: Values, draw: int) -> Iterator[People]:
        for first in range(0, self.people, self.watcher.chunk):
            span = range(first, min(first + self.watcher.chunk, self.people))
            yield draw_people(self.study, [values], draw, span, self.people)[0]

    @cached_property
    def _same_people(self) -> list[People]:
        """Those of every set, unless a calibrated parameter may change who they are."""
        population, parameters = self.study.population, self.study.parameters
        read = population.inputs(population.attributes) & {*parameters.base}
        strategy, unknowns = self.watch.strategy, self.calibration.unknowns
        if (
            self.study.inputs.with_parameters
            or self.people > MOST_KEPT_PEOPLE
            or any(parameters.reads_any(name, strategy, unknowns) for name in read)
        ):
            return []
        return list(self._chunks(parameters.by_strategy()[self._strategy], BASE_DRAW))

    def _simulated(self, values: Values, draw: int) -> Course:
        people = (draw == BASE_DRAW and self._same_people) or self._chunks(values, draw)
        states = len(self.layout.states)
        sums = np.zeros((3, len(self.watch), states))
        for some, moves in self.watcher.moves(values, people):
            sums += course_of_moves(self.watch, moves, some, states)
        return sums[..., None] / self.people

    def _targets(self, course: Course, values: Mapping[str, Value]) -> np.ndarray:
        found, tables = [], tables_for(self.study, values)
        for targets in self.calibration.targets:
            known = {**values, "dt": self.study.timing.dt}
            known |= {name: column[:, None] for name, column in targets.columns.items()}
            for number, measure in enumerate(targets.measures):
                known[f"{MEASURE}{number}"] = self._measured(course, measure)
            shape = len(targets.rows), course.shape[-1]
            found.append(np.broadcast_to(ex.evaluate(targets.formula, known, tables), shape))
        return np.vstack(found).T

    def _measured(self, course: Course, measure: Measure) -> np.ndarray:
        watch, is_age = self.watch, measure.axis == "age"
        points = np.searchsorted(watch.ages if is_age else watch.times, measure.ends)
        at = course[MEASURES.index(measure.kind)][points + is_age * len(watch.times)]
        by_state = at[0] if measure.kind == SHARE else at[1] - at[0]
        counted = np.maximum((by_state * self._states[id(measure)][..., None]).sum(axis=1), 0)
        with np.errstate(invalid="ignore", divide="ignore"):
            return counted / by_state.sum(axis=1) if measure.kind == SHARE else counted


def checks(study: Study) -> Iterator[Callable[[], None]]:
    yield lambda: Observer(study).check_points()
