"""Runs a Python model's first lives interpreted, where a slip shows with its line."""

from __future__ import annotations

import time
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


def first_lives_cautions(study: Study) -> list[str]:
    model = build_model(study, interpreted=True)
    if not isinstance(model, Runner):
        return []
    case, started = Case(model, study.parameters.by_strategy(), study.population.size), time.time()
    count = min(max(model.first_lives // len(study.strategies), 1), study.population.size)
    arms, lives, undefined = case.prepared(), [], []
    for index in range(count):
        try:
            lives.append(model.one_life(arms, case.draw_people(range(index, index + 1))))
        except InputError as error:
            cause = error.__context__
            if isinstance(cause, ValueError):
                undefined.append(_undefined(model.source.place_of(cause), cause, index))
            # Compiled, such arithmetic gives an infinity, which may well have the right limit.
            elif not (isinstance(cause, ArithmeticError) or is_numbas(cause)):
                raise
        if time.time() - started > MOST_SECONDS:
            break
    return [*undefined[:1], *(_too_many_qalys(study, np.mean(lives, axis=0)) if lives else ())]


def _undefined(place: Place, error: ValueError, person: int) -> str:
    return (
        f"In {replace(place, file=Path(place.file).name)}, person {person} meets an undefined value"
        f" ({error}). Compiled, the root or logarithm of a negative number is NaN, and a comparison"
        " with it is false, with no error. Keep the argument in range."
    )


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
