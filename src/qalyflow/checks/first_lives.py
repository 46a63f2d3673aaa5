"""Runs a Python model's first lives interpreted, where a slip shows with its line."""

from __future__ import annotations

import re
import sys
import time
import traceback
from collections.abc import Collection
from dataclasses import replace
from pathlib import Path

import numpy as np

from qalyflow.engines.batch import Case
from qalyflow.engines.build import build_model
from qalyflow.engines.python.faults import is_numbas
from qalyflow.engines.python.runner import Runner
from qalyflow.engines.seam import LIFE_YEARS, QALYS, UNDISCOUNTED
from qalyflow.errors import InputError, Place
from qalyflow.study.study import Study

MOST_SECONDS = 2  # for a model whose lives hold very many events
LEEWAY = 1.05  # a model may count its QALYs and its years at different points of a cycle


class _Undefined:
    """The first line of the author's that has no value. NumPy tells of one through `write`."""

    def __init__(self, files: Collection[Path]) -> None:
        self._files = files
        self.person = 0
        self.cautions: list[str] = []

    def write(self, warning: str) -> None:
        frame = sys._getframe(1)
        if Path(frame.f_code.co_filename) in self._files:
            what = warning.removeprefix("Warning: ").strip()
            self.add(Place(frame.f_code.co_filename, frame.f_lineno), what)

    def add(self, place: Place, what: str) -> None:
        self.cautions = self.cautions or [
            f"In {replace(place, file=Path(place.file).name)}, person {self.person} meets an"
            f" undefined value ({what}). Compiled, it is NaN or infinite, and a comparison with NaN"
            " is false, with no error. Keep the arguments in range."
        ]


def first_lives_cautions(study: Study) -> list[str]:
    model = build_model(study, interpreted=True)
    if not isinstance(model, Runner):
        return []
    case, started = Case(model, study.parameters.by_strategy(), study.population.size), time.time()
    count = min(max(model.first_lives // len(study.strategies), 1), study.population.size)
    arms, lives, undefined = case.prepared(), [], _Undefined(model.source.files)
    for index in range(count):
        people, undefined.person = case.draw_people(range(index, index + 1)), index
        try:
            with np.errstate(invalid="log", call=undefined):
                lives.append(model.one_life(arms, people))
        except InputError as error:
            cause = error.__context__
            if not _passes_when_compiled(cause):
                raise
            if isinstance(cause, ValueError):
                undefined.add(model.source.place_of(cause), str(cause))
        if time.time() - started > MOST_SECONDS:
            break
    return undefined.cautions + (_too_many_qalys(study, np.mean(lives, axis=0)) if lives else [])


def _passes_when_compiled(error: BaseException | None) -> bool:
    """Arithmetic then gives NaN, or an infinity that may well have the right limit."""
    if isinstance(error, ArithmeticError | ValueError):
        return not re.search(r"\braise\b", traceback.extract_tb(error.__traceback__)[-1].line or "")
    return is_numbas(error)


def _too_many_qalys(study: Study, outcomes: np.ndarray) -> list[str]:
    for key, means in zip(study.strategies, outcomes, strict=True):
        qalys, years = means[QALYS + UNDISCOUNTED], means[LIFE_YEARS + UNDISCOUNTED]
        if qalys > LEEWAY * years + study.timing.times[1]:
            return [
                f"Under '{key}' the first people have {qalys:.3g} QALYs in {years:.3g} years of"
                " life, more than full health gives. Unless some lie past the horizon, check that"
                " each utility is at most 1."
            ]
    return []
