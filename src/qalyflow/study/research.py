"""The studies that could be done, and the people whom they would serve: `analyses.research`."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from qalyflow import limits
from qalyflow.errors import Place, Problems, quoted
from qalyflow.formulas.operators import Value
from qalyflow.formulas.parser import constant
from qalyflow.study import schema
from qalyflow.study.parameters import unknown_parameter
from qalyflow.study.study import Study

_KEY = ("analyses", "research")
_NORMAL = re.compile(r"normal\s*\(\s*sd\s*=(.+)\)", re.DOTALL)
_SUPPORT = {
    "binomial": (0, 1, "a probability, from 0 to 1", "beta"),
    "poisson": (0, math.inf, "a rate of 0 or more", "gamma"),
}


@dataclass(frozen=True)
class Observation:
    parameter: str
    family: str
    place: Place
    sd: float = 0.0  # of one person's measurement

    def check(self, values: Value) -> None:
        if self.family not in _SUPPORT:
            return
        low, high, needed, prior = _SUPPORT[self.family]
        for value in (np.min(values), np.max(values)):
            if not low <= value <= high:
                raise self.place.error(
                    f"a {self.family} sample needs {needed}, but '{self.parameter}' is"
                    f" {value:.6g} in a draw",
                    f"give it a distribution such as {prior}, or observe it as normal(sd=...)",
                )


@dataclass(frozen=True)
class Design:
    sizes: list[int]  # rising
    observes: list[Observation]
    fixed_cost: float
    cost_per_person: float

    def participants(self, size: int) -> int:
        return size * len(self.observes)

    def cost(self, size: int) -> float:
        return self.fixed_cost + self.cost_per_person * self.participants(size)


@dataclass(frozen=True)
class Beneficiaries:
    per_year: float
    years: float
    delay: float
    discounted: float  # all of them, from the delay on


@dataclass(frozen=True)
class Research:
    population: Beneficiaries | None
    designs: dict[str, Design]

    def check(self, draws: Mapping[str, Value]) -> None:
        problems = Problems()
        for one in (one for design in self.designs.values() for one in design.observes):
            with problems.gather():
                one.check(draws[one.parameter])
        problems.raise_any()


def research_formulas(spec: schema.Research | None) -> Iterator[str]:
    """Not the names of what is observed: a parameter that the model ignores is still idle."""
    if spec and spec.population:
        yield from spec.population.model_dump().values()
    for design in spec.designs.values() if spec else ():
        yield from (*design.sizes, design.fixed_cost, design.cost_per_person)
        yield from (m[1] for text in design.observes.values() if (m := _NORMAL.search(text)))


def read_research(study: Study) -> Research:
    spec, place = study.spec.analyses.research, study.document.place(*_KEY)
    assert spec
    if len(study.strategies) < 2:
        raise place.error(
            "research has a value only for a choice, and there is one strategy",
            "add a strategy, or remove `research`",
        )
    if not spec.designs and not spec.population:
        raise place.error("it asks for nothing", "give `designs`, `population` or both")
    _require_count(len(spec.designs), 0, limits.DESIGNS, "designs", place)
    problems, population, designs = Problems(), None, {}
    if spec.population:
        with problems.gather():
            population = _read_population(study, spec.population)
    for name, design in spec.designs.items():
        with problems.gather():
            designs[name] = _read_design(study, name, design)
    problems.raise_any()
    return Research(population, designs)


def _require_count(count: int, least: int, most: int, noun: str, place: Place) -> None:
    if not least <= count <= most:
        raise place.error(f"there are {count:,} {noun}", f"give {least} to the limit of {most:,}")


def _amount(study: Study, text: str, *key: str, most: float = math.inf) -> float:
    place = study.document.place(*_KEY, *key)
    value = constant(text, place, study.parameters.base)
    if value < 0:
        raise place.error(f"it is {value:g}", "give 0 or more")
    if value > most:
        raise place.error(f"{value:g} passes the limit of {most:,}", "give less")
    return value


def _read_population(study: Study, spec: schema.Beneficiaries) -> Beneficiaries:
    per_year = _amount(study, spec.per_year, "population", "per_year", most=limits.PEOPLE)
    years = _amount(study, spec.years, "population", "years", most=limits.YEARS)
    delay = _amount(study, spec.delay, "population", "delay")
    if not per_year or delay >= years:
        raise study.document.place(*_KEY, "population").error(
            f"nobody would gain: {per_year:g} people a year, from year {delay:g} until {years:g}",
            "give `per_year` above 0, and more `years` than `delay`, both counted from now",
        )
    starts = np.arange(math.ceil(years), dtype=float)
    shares = np.clip(np.minimum(starts + 1, years) - np.maximum(starts, delay), 0, 1)
    factors = study.cost_discounting.curve(study.parameters.base).factor(starts)
    return Beneficiaries(per_year, years, delay, per_year * float(shares @ factors))


def _read_design(study: Study, name: str, spec: schema.Design) -> Design:
    def place(*key: str | int) -> Place:
        return study.document.place(*_KEY, "designs", name, *key)

    _require_count(len(spec.sizes), 1, limits.DESIGN_SIZES, "sizes", place("sizes"))
    _require_count(len(spec.observes), 1, limits.DESIGN_OBSERVES, "parameters", place("observes"))
    problems, sizes, observes, costs = Problems(), set(), [], []
    for index, text in enumerate(spec.sizes):
        with problems.gather():
            sizes.add(_read_size(study, text, place("sizes", index)))
    for parameter, text in spec.observes.items():
        with problems.gather():
            observes.append(_read_observation(study, parameter, text, place("observes", parameter)))
    for key in ("fixed_cost", "cost_per_person"):
        with problems.gather():
            costs.append(_amount(study, getattr(spec, key), "designs", name, key))
    problems.raise_any()
    return Design(sorted(sizes), observes, *costs)


def _read_size(study: Study, text: str, place: Place) -> int:
    size = constant(text, place, study.parameters.base)
    if not 1 <= size <= limits.SAMPLE_SIZE or abs(size - round(size)) > 1e-6:
        raise place.error(
            f"{size:.10g} is no sample size",
            f"give a whole number from 1 to the limit of {limits.SAMPLE_SIZE:,}",
        )
    return round(size)


def _read_observation(study: Study, name: str, text: str, place: Place) -> Observation:
    parameters = study.parameters
    if name not in parameters.base:
        raise unknown_parameter(name, place, parameters.base)
    if not parameters.drawn_into(name):
        raise place.error(
            f"'{name}' is certain, so a study can learn nothing about it",
            "stop fixing it with a patch"
            if name in parameters.fixed
            else "give it a `distribution`, or observe a parameter that has one",
        )
    if text.strip() in _SUPPORT:
        return Observation(name, text.strip(), place)
    if not (normal := _NORMAL.fullmatch(text.strip())):
        raise place.error(
            f"{quoted(text)} is no kind of sample",
            "write binomial, poisson, or normal(sd=...) with the sd of one person's measurement",
        )
    sd = constant(normal[1], place, parameters.base)
    if sd <= 0:
        raise place.error(f"the sd is {sd:g}", "give the sd of one person's measurement, above 0")
    return Observation(name, "normal", place, sd)
