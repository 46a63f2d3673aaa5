"""What cycle and event models share at the seam: records in, one loop, errors explained."""

from __future__ import annotations

import types
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np

from qalyflow.engines.compiler.cache import Kernel
from qalyflow.engines.compiler.primitives import SUM_LANES, aligned
from qalyflow.engines.python import faults
from qalyflow.engines.python.arms import Arm, Arms
from qalyflow.engines.python.category_tests import refuse_unknown_categories
from qalyflow.engines.python.leaks import refuse_leak
from qalyflow.engines.python.life import GROUP, Fields, life_fields
from qalyflow.engines.python.loading import PLAIN_STEPS, Source
from qalyflow.engines.python.records import ArrayView, set_field, side_by_side
from qalyflow.engines.python.valuation import check_valuation, named_outcomes, put_effect
from qalyflow.engines.seam import Cohort, Layout, Moves, NotExact, People, Simulated, Tallies
from qalyflow.engines.streams import stream_id
from qalyflow.errors import InputError, Place
from qalyflow.formulas.operators import Value
from qalyflow.sources import hash_bytes
from qalyflow.study.parameters import Values
from qalyflow.study.study import Study
from qalyflow.study.timing import Curve


class Runner:
    loop: Callable[..., int]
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
        self._dtypes = {
            n: (side_by_side(life, n), side_by_side(person, n)) for n in (1, self.lanes)
        }
        self._settings: dict[str, Any] = {
            "seed": study.spec.seed,
            "horizon": study.timing.horizon,
            "unit_utility": unit_utility,
            "counted": [name not in excludes for name in own.categories if excludes],
            "stream_ids": [stream_id(f"model:{name}") for name in declaration._streams],
            **self._own_settings(),
        }
        self.chunk = max(self.lives_at_once // len(study.strategies), 1024)
        self.arms = Arms(study, source, self.layout, self._lay_out_discounting)
        self._blank_life = cache(self._new_life)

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
            self._run_arm(arm, _one_of(some, 0), own, detail=False, interpreted=True)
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

    def _new_life(self, interpreted: bool) -> np.ndarray:
        lanes = 1 if interpreted else self.lanes
        life = np.zeros(1, self._dtypes[lanes][0])
        for name, value in {**self._settings, "group": 1 if interpreted else GROUP}.items():
            set_field(life, name, lanes, np.reshape(value, (-1, 1)))
        return life.view(np.uint8)

    def run_loop(
        self,
        arms: Sequence[Arm],
        settings: Mapping[str, Any],
        people: Sequence[People],
        interpreted: bool,
        *buffers: np.ndarray,
    ) -> int:
        """`settings` are fields of `life`; `buffers` the loop's last arguments, from the
        outcomes to the log. Only the loop of an event model takes several arms.
        """
        lanes, some = 1 if interpreted else self.lanes, people[0]
        life_dtype, person_dtype = self._dtypes[lanes]
        life = aligned((1,), life_dtype)
        life.view(np.uint8)[:] = self._blank_life(interpreted)
        for name, value in {**settings, "draw": some.draw, "first": some.first}.items():
            set_field(life, name, lanes, value)
        records = np.zeros((len(arms), -(-some.count // lanes)), person_dtype)
        for own, theirs in zip(records, people, strict=True):
            order = self._fill_records(own, theirs, lanes)
        dtype = arms[0].record.dtype
        parameters = np.concatenate([arm.record.view(np.uint8) for arm in arms]).view(dtype)

        def replay(number: int, plainly: bool, index: int, outcomes: np.ndarray) -> None:
            person, unlogged = _one_of(people[number], index), (*buffers[1:-1], buffers[-1][:0])
            self.run_loop([arms[number]], settings, [person], plainly, outcomes, *unlogged)

        if interpreted:
            rows = self._interpret(arms[0], (life, records[0], parameters), buffers)
        else:
            kernel = _kernel(type(self).loop, self.source, life_dtype, person_dtype, dtype)
            try:
                rows = int(kernel(life, records.ravel(), parameters, *buffers))
            except (OSError, InputError):
                raise
            except Exception as error:
                if not kernel.is_loaded:
                    raise faults.compile_error(error, self.source, self.study) from None
                if not self._is_endless(life[0]):  # the replay raises, and with the author's line
                    for index in np.sort(order[life[0]["index"] :][:lanes]):
                        replay(life[0]["arm"], True, int(index), buffers[0][:1])
                raise self._located(error, arms[life[0]["arm"]], life) from None
        place = Place(str(self.source.path))
        for n, outcomes in enumerate(buffers[0].reshape(len(arms), some.count, -1)):
            alone = partial(replay, n, interpreted)
            refuse_leak(place, arms[n].record, parameters[n : n + 1], outcomes, some.draw, alone)
        return rows

    def _fill_records(self, records: np.ndarray, people: People, lanes: int) -> np.ndarray:
        """Returns the order in which the people stand."""
        order, columns = np.arange(people.count), dict(people.attributes)
        if self.lanes > 1:
            columns["_age"] = columns.get("age", np.zeros(people.count))
            if lanes > 1:  # people of like age die at like times, so a block of them ends sooner
                order = np.argsort(columns["_age"])
            filled = np.resize(order, len(records) * lanes)
            columns = {name: column[filled] for name, column in columns.items()} | {
                "_index": filled
            }
        for name, column in columns.items():
            set_field(records, name, lanes, column.reshape(-1, 1, lanes))
        return order

    def _is_endless(self, life: np.void) -> bool:
        return False

    def _interpret(
        self, arm: Arm, records: Sequence[np.ndarray], buffers: Sequence[np.ndarray]
    ) -> int:
        """`records` are the arrays of `life`, `person` and `p`."""
        loop: Any = type(self).loop
        plain = types.FunctionType(loop.__code__, loop.__globals__ | _loop_steps(self.source))
        views = [ArrayView(b, "row") if b.dtype.names else b for b in buffers]
        try:
            with (
                np.errstate(all="ignore"),
                self.source.code.watched(),
                self.study.inputs.coding.in_force(),
            ):
                own = map(ArrayView, records, ("life", "person", "p"))
                return int(plain(*own, *views))
        except Exception as error:
            raise self._located(error, arm, records[0]) from None

    def _located(self, error: Exception, arm: Arm, life: np.ndarray) -> InputError:
        person = life[0]["first"] + life[0]["index"]
        return faults.run_error(error, self.source, self.study, self.layout).during(
            f"person {person}, {self._moment(life[0])}, strategy '{arm.key}'"
        )


def _one_of(people: People, index: int) -> People:
    attributes = {name: column[index : index + 1] for name, column in people.attributes.items()}
    return People(people.draw, people.first + index, 1, attributes)


def _loop_steps(source: Source) -> dict[str, Any]:
    return {name: step for name, step in source.steps.items() if name not in PLAIN_STEPS}


@cache
def _kernel(loop: Callable[..., int], source: Source, *dtypes: np.dtype) -> Kernel:
    path = Path(loop.__code__.co_filename)
    # A value from a file may be frozen where no search finds it, as within a @vectorize.
    texts = [hash_bytes(text) for text in source.code.texts.values()]
    variant = [texts, source.code.imported_files, list(map(str, dtypes))]
    text = path.read_text("utf-8")
    return Kernel(text, loop.__name__, source.files, _loop_steps(source), variant, True)
