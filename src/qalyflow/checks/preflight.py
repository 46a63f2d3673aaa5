"""Finds what would stop a stage, in every run that the study asks for, before any long work."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from functools import partial
from pathlib import Path

from qalyflow.catalogue import STAGES, call, needed_by, stages_of
from qalyflow.checks.first_lives import first_lives_cautions
from qalyflow.checks.idle import idle_cautions
from qalyflow.engines.batch import Case
from qalyflow.engines.build import build_model
from qalyflow.engines.sampling import draw_parameters, values_at
from qalyflow.engines.seam import Model
from qalyflow.errors import InputError, Problems
from qalyflow.running.solvers import sets_at_once
from qalyflow.study import variants
from qalyflow.study.cautions import announce, cautions
from qalyflow.study.patches import Change
from qalyflow.study.study import Study, load_study

REHEARSED_PEOPLE = 200
CHECKED_DRAWS = 20_000  # each shard checks its own as well

Checks = Iterator[Callable[[], None]]


class DrawnCases:
    """The cases of a range of probabilistic draws."""

    def __init__(self, model: Model, draws: range) -> None:
        self.model, self.draws = model, draws
        self.strategies = model.study.parameters.for_strategies(draw_parameters(model.study, draws))

    def __iter__(self) -> Iterator[Case]:
        return map(self._case, range(len(self.draws)))

    def _case(self, index: int) -> Case:
        study, draw = self.model.study, self.draws[index]
        values = [values_at(strategy, index) for strategy in self.strategies]
        people = study.population.count(study.spec.analyses.probabilistic.people)
        return Case(self.model, values, people, draw + 1, self.context(index))

    def context(self, index: int) -> str:
        return f"draw {self.draws[index]} of the probabilistic analysis"

    def check(self) -> None:
        pairs = zip(self.strategies, self.model.study.strategies, strict=True)
        doubtful = {i for values, key in pairs for i in self.model.doubtful_draws(values, key)}
        if doubtful:
            _check_values(self._case(min(doubtful)))


def _check_values(case: Case) -> None:
    with case.explained():
        for key, values in zip(case.model.study.strategies, case.strategies, strict=True):
            case.model.check_values(values, key)


def check_study(path: Path, changes: Iterable[Change] = (), stage: str | None = None) -> Study:
    """The study, or an error with all its problems: in one stage's runs, or in all."""
    problems = Problems()
    study = load_study(path, changes, problems)
    if stage and not problems.found:
        STAGES[stage].require(study)
    with problems.gather():
        rehearse(study, "", thorough=True)
    # Every other run would only repeat a problem of the base case.
    for check in () if problems.found else _checks(study, stage):
        with problems.gather():
            check()
    problems.raise_any()
    study.cautions = _cautions(study)
    announce(study)
    return study


def _cautions(study: Study) -> list[str]:
    """The base case's, and those of each patch that differ from them."""

    def of(patched: Study) -> list[str]:
        return [*cautions(patched), *build_model(patched).cautions()]

    own = of(study)
    cohort = variants.cohort_changes(study)
    patches = [
        ("the cohort analysis", [*cohort, change]) for change in variants.cycle_changes(study)
    ]
    patches += [("the cohort analysis", cohort)] if cohort else []
    for name in study.spec.scenarios:
        with suppress(InputError):  # here and below, the stage that runs it refuses it
            points = variants.corners(variants.variants_of(study, name))
            patches += [(f"the scenario '{name}'", list(point.changes)) for point in points]
    found = {_without_figures(text): text for text in own}
    for where, changes in patches:
        with suppress(InputError):
            for text in of(study.patched(changes)):
                found.setdefault(_without_figures(text), f"In {where}: {text}")
    return list(
        dict.fromkeys([*own, *found.values(), *first_lives_cautions(study), *idle_cautions(study)])
    )


def _without_figures(caution: str) -> str:
    """Its figures move a little with every patch, and it is still the same caution."""
    return re.sub(r"(?<![\w'])[\d.]+", "", caution)


def rehearse(study: Study, context: str, thorough: bool = False) -> None:
    people = min(study.population.size, REHEARSED_PEOPLE)
    case = Case(
        build_model(study), study.parameters.by_strategy(), study.population.size, context=context
    )
    _check_values(case)
    if not study.inputs.complete:
        return
    with case.explained():
        prepared, drawn = case.prepared(), case.draw_people(range(people))
        if thorough:
            case.model.rehearse(prepared, drawn)


def _checks(study: Study, stage: str | None) -> Checks:
    for name in [*needed_by(study, stage), stage] if stage else stages_of(study):
        if STAGES[name].checks:
            yield from call(STAGES[name].checks, study)


def cohort_checks(study: Study) -> Checks:
    def check_cohort(more: list[Change]) -> None:
        rehearse(*variants.cohort_study(study, *more))

    for more in [[], *([change] for change in variants.cycle_changes(study))]:
        yield partial(check_cohort, more)


def draw_checks(study: Study) -> Checks:
    def check_draws() -> None:
        draws = range(min(study.spec.analyses.probabilistic.draws, CHECKED_DRAWS))
        DrawnCases(build_model(study), draws).check()
        sets_at_once(build_model(study), "probabilistic")  # refuses a solver that cannot serve

    if not study.calibration:  # whose priors may hold impossible values; its stage checks the rest
        yield check_draws


def bound_checks(study: Study) -> Checks:
    def check_value(name: str, value: float) -> None:
        rehearse(*variants.at_value(study, name, value))

    ends = [(name, value) for name, _, value in variants.tornado_points(study)]
    ends += [(name, end) for name, span in study.thresholds.items() for end in span]
    for name, value in () if study.calibration else ends:
        yield partial(check_value, name, value)


def scenario_checks(study: Study) -> Checks:
    unknowns = study.calibration.unknowns if study.calibration else ()

    def check_scenario(name: str) -> None:
        for variant in variants.sample_of(variants.variants_of(study, name)):
            patched, context = variants.patched_for(study, variant)
            # It may be a multiple of the best fit, which is not known yet. Its stage checks that.
            if patched.parameters.fixed.isdisjoint(unknowns):
                rehearse(patched, context, thorough=not variant.swept and bool(study.states))

    for name in study.spec.scenarios:
        yield partial(check_scenario, name)
