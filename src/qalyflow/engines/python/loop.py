"""Calls a model's loop, compiled or interpreted, on records; and words what goes wrong in it."""

from __future__ import annotations

import types
from collections.abc import Callable, Mapping, Sequence
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np

from qalyflow.engines.compiler.cache import Kernel
from qalyflow.engines.compiler.primitives import Fault, aligned
from qalyflow.engines.python import faults, leaks
from qalyflow.engines.python.arms import Arm, Arms
from qalyflow.engines.python.life import GROUP, Fields
from qalyflow.engines.python.loading import Source
from qalyflow.engines.python.records import ArrayView, set_field, side_by_side
from qalyflow.engines.seam import People
from qalyflow.errors import InputError, Place
from qalyflow.sources import hash_bytes


class Loop:
    """Its `buffers` are the function's last arguments, from the outcomes to the log."""

    def __init__(
        self,
        function: Callable[..., int],
        arms: Arms,
        lanes: int,
        fields: tuple[Fields, Fields],
        settings: Mapping[str, Any],
        moment: Callable[[np.void], str],
        is_endless: Callable[[np.void], bool],
    ) -> None:
        """`fields` are those of `life` and of `person`; `settings` the values that `life` keeps."""
        self.study, self.source, self.layout = arms.study, arms.source, arms.layout
        self._function, self._lanes, self._settings = function, lanes, settings
        self._moment, self._is_endless = moment, is_endless
        self._life_dtypes, self._person_dtypes = (
            {n: side_by_side(own, n) for n in (1, lanes)} for own in fields
        )
        self._blank_life = cache(self._new_life)
        self._lives_alone = 0

    def run(
        self,
        arms: Sequence[Arm],
        settings: Mapping[str, Any],
        people: Sequence[People],
        interpreted: bool,
        *buffers: np.ndarray,
    ) -> int:
        """`settings` are fields of `life`. Only the loop of an event model takes several arms."""
        lanes, some = self._width(interpreted), people[0]
        life = self._life(settings, some, interpreted)
        records = np.zeros((len(arms), -(-some.count // lanes)), self._person_dtypes[lanes])
        for own, theirs in zip(records, people, strict=True):
            order = self._fill_records(own, theirs, lanes)
        parameters = _fresh(arms)
        if interpreted:
            rows = self._interpret(arms[0], life, records[0], parameters, *buffers)
        else:
            kernel = self._kernel(arms[0])
            try:
                rows = int(kernel(life, records.ravel(), parameters, *buffers))
            except (OSError, InputError):
                raise
            except Exception as error:
                if not kernel.is_loaded:
                    raise faults.compile_error(error, self.source, self.study) from None
                number = life[0]["arm"]
                if self._is_endless(life[0]):
                    raise self._located(Fault("endless"), arms[number], life) from None
                # The replay raises, and with the author's line.
                for index in np.sort(order[life[0]["index"] :][:lanes]).tolist():
                    person = people[number].one(index)
                    self.run([arms[number]], settings, [person], True, *_for_one(buffers))
                leak = self._suspected_leak(arms[number], parameters[number:][:1], some)
                raise leak or self._located(error, arms[number], life) from None
        for n, outcomes in enumerate(buffers[0].reshape(len(arms), some.count, -1)):
            if leak := self._suspected_leak(arms[n], parameters[n : n + 1], some):
                chosen = leaks.to_run_alone(some.count, self._lives_alone)
                self._lives_alone += len(chosen)
                alone = self._alone(arms[n], settings, people[n], chosen, interpreted, buffers)
                if leaks.differ(outcomes[chosen], alone):
                    raise leak
        return rows

    def _width(self, interpreted: bool) -> int:
        return 1 if interpreted else self._lanes

    def _suspected_leak(self, arm: Arm, p: np.ndarray, people: People) -> InputError | None:
        """The error to raise if they fare otherwise alone. `p` is as their run has left it."""
        if people.count < 2:
            return None
        changed, write = leaks.changed_field(arm.record, p), _possible_write(self.source, p.dtype)
        return leaks.leak_error(self.source.path, changed, write) if changed or write else None

    def _alone(
        self,
        arm: Arm,
        settings: Mapping[str, Any],
        people: People,
        chosen: range,
        interpreted: bool,
        buffers: Sequence[np.ndarray],
    ) -> np.ndarray:
        """The outcomes of the chosen, each run by themselves from a fresh `p`."""
        lanes = self._width(interpreted)
        life, p = self._life(settings, people, interpreted), _fresh([arm])
        everyone = np.zeros(people.count, self._person_dtypes[1])
        self._fill_records(everyone, people, 1)
        everyone["_index"] = 0
        person = np.zeros(1, self._person_dtypes[lanes])
        call = partial(self._interpret, arm) if interpreted else self._kernel(arm)
        own, outcomes = _for_one(buffers), np.empty((len(chosen), buffers[0].shape[1]))
        # Views made once, since this loop is all that such a life costs.
        first, first_lane = life["first"], person.view(np.int64)[::lanes]
        fields = everyone.view(np.int64).reshape(people.count, -1)
        used, unused = p.view(np.uint8), arm.record.view(np.uint8)
        for row, index in enumerate(chosen):
            first[0], first_lane[:], used[:] = people.first + index, fields[index], unused
            try:
                call(life, person, p, *own)
            except Exception:
                self.run([arm], settings, [people.one(index)], interpreted, *own)  # to word it
                raise
            outcomes[row] = own[0][0]
        return outcomes

    def _new_life(self, interpreted: bool) -> np.ndarray:
        lanes = self._width(interpreted)
        life = np.zeros(1, self._life_dtypes[lanes])
        for name, value in {**self._settings, "group": 1 if interpreted else GROUP}.items():
            set_field(life, name, lanes, np.reshape(value, (-1, 1)))
        return life.view(np.uint8)

    def _life(self, settings: Mapping[str, Any], people: People, interpreted: bool) -> np.ndarray:
        lanes = self._width(interpreted)
        life = aligned((1,), self._life_dtypes[lanes])
        life.view(np.uint8)[:] = self._blank_life(interpreted)
        for name, value in {**settings, "draw": people.draw, "first": people.first}.items():
            set_field(life, name, lanes, value)
        return life

    def _fill_records(self, records: np.ndarray, people: People, lanes: int) -> np.ndarray:
        """Returns the order in which the people stand."""
        order, columns = np.arange(people.count), dict(people.attributes)
        if self._lanes > 1:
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

    def _kernel(self, arm: Arm) -> Kernel:
        dtypes = self._life_dtypes[self._lanes], self._person_dtypes[self._lanes], arm.record.dtype
        return _kernel(self._function, self.source, *dtypes)

    def _interpret(
        self, arm: Arm, life: np.ndarray, people: np.ndarray, p: np.ndarray, *buffers: np.ndarray
    ) -> int:
        loop: Any = self._function
        plain = types.FunctionType(loop.__code__, loop.__globals__ | self.source.loop_steps)
        records = map(ArrayView, (life, people, p), ("life", "person", "p"))
        views = [ArrayView(b, "row") if b.dtype.names else b for b in buffers]
        invalid: Any = "log" if np.geterr()["invalid"] == "log" else "ignore"  # as a check asks
        try:
            with (
                np.errstate(all="ignore", invalid=invalid),
                self.source.code.watched(),
                self.study.inputs.coding.in_force(),
            ):
                return int(plain(*records, *views))
        except Exception as error:
            raise self._located(error, arm, life) from None

    def _located(self, error: Exception, arm: Arm, life: np.ndarray) -> InputError:
        person = life[0]["first"] + life[0]["index"]
        return faults.run_error(error, self.source, self.study, self.layout).during(
            f"person {person}, {self._moment(life[0])}, strategy '{arm.key}'"
        )


def _fresh(arms: Sequence[Arm]) -> np.ndarray:
    """A copy of each arm's `p`."""
    return np.concatenate([arm.record.view(np.uint8) for arm in arms]).view(arms[0].record.dtype)


def _for_one(buffers: Sequence[np.ndarray]) -> tuple[np.ndarray, ...]:
    """With a row of its own for the outcomes, and no log."""
    return buffers[0][:1].copy(), *buffers[1:-1], buffers[-1][:0]


@cache
def _possible_write(source: Source, p: np.dtype) -> Place | None:
    arrays = [name for name in p.names or () if p[name].shape]
    return leaks.possible_write(source.code.texts, source.loop_steps, arrays)


@cache
def _kernel(loop: Callable[..., int], source: Source, *dtypes: np.dtype) -> Kernel:
    path = Path(loop.__code__.co_filename)
    # A value from a file may be frozen where no search finds it, as within a @vectorize.
    texts = [hash_bytes(text) for text in source.code.texts.values()]
    variant = [texts, source.code.imported_files, list(map(str, dtypes))]
    text = path.read_text("utf-8")
    return Kernel(text, loop.__name__, source.files, source.loop_steps, variant, True)
