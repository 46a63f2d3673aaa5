"""Where every kind of model meets the stages: parameters and people in, outcomes out."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np

from qalyflow.catalogue import BASE_COLUMNS
from qalyflow.formulas.operators import Value
from qalyflow.study.parameters import Values
from qalyflow.study.study import Study

COST, QALYS, LIFE_YEARS = range(3)
UNDISCOUNTED = 3  # added to the above
CATEGORIES = len(BASE_COLUMNS)  # the first column of the cost categories; counts follow those

# Sums over people, by name: course.py says what each holds.
Tallies = dict[str, np.ndarray]


def default_label(name: str) -> str:
    """A key such as bleed_treatment as words. Any other text stays as it was typed."""
    return name.replace("_", " ").capitalize() if name.isidentifier() and name.islower() else name


@dataclass(frozen=True)
class Layout:
    """What a model reports. Each mapping is from name to label."""

    kind: str
    categories: Mapping[str, str]
    counts: Mapping[str, str] = field(default_factory=dict)
    measures: Mapping[str, str] = field(default_factory=dict)
    states: Mapping[str, str] = field(default_factory=dict)
    events: Mapping[str, str] = field(default_factory=dict)
    dead: tuple[bool, ...] = ()
    edges: tuple[tuple[int, int], ...] = ()  # the moves between states that may happen
    arrows: tuple[tuple[str, str], ...] = ()  # the diagram of a model without states
    people_noun: str = "people"
    # Column QALYS holds the study's effect, with its sign such that more is better. If that is
    # not QALYs, and the model has some, they are the outcome named "qalys".
    outcomes: Mapping[str, str] = field(default_factory=dict)

    @property
    def columns(self) -> list[str]:
        costs = [f"cost_{name}" for name in self.categories]
        named = [f"outcome_{name}{end}" for name in self.outcomes for end in ("", "_undiscounted")]
        return [*BASE_COLUMNS, *costs, *(f"count_{name}" for name in self.counts), *named]


@dataclass(frozen=True)
class People:
    """The people numbered from `first` in one draw, which also fixes their luck."""

    draw: int
    first: int
    count: int
    attributes: Mapping[str, np.ndarray]

    def one(self, index: int) -> People:
        attributes = {name: column[index : index + 1] for name, column in self.attributes.items()}
        return People(self.draw, self.first + index, 1, attributes)


@dataclass(frozen=True)
class Moves:
    """Changes of state, each person's in order. The start is a move from state -1."""

    person: np.ndarray  # counted within the chunk
    time: np.ndarray
    origin: np.ndarray
    target: np.ndarray


@dataclass(frozen=True)
class Simulated:
    outcomes: np.ndarray  # strategy, person, column; padding may follow the layout's columns
    tallies: Sequence[Tallies] = ()  # for each strategy, if detail was asked for
    moves: Sequence[Moves] = ()


@dataclass(frozen=True)
class Cohort:
    outcomes: np.ndarray
    tallies: Tallies
    method: str
    is_exact: bool


class NotExact(Exception):
    """Says why a model has no exact solution."""


class Model(Protocol):
    study: Study
    layout: Layout
    has_comparable_cohort: bool  # an average person is not what the microsimulation averages to
    times: np.ndarray  # in years, of the rows of its tallies
    chunk: int  # people simulated at once; fixed, so that sums never depend on the threads

    def prepare(self, strategies: Sequence[Values]) -> Any:
        """Works out, and checks, all that is the same for every person."""

    def simulate(self, prepared: Any, people: Sequence[People], detail: bool) -> Simulated:
        """Runs each strategy's people. Called from several threads at once."""

    def cohort(self, values: Values, strategy: str) -> Cohort | None:
        """The solution without sampling, where the model has one."""

    def sets_at_once(self, most_cells: float, varying: Collection[str] = ()) -> int:
        """How many sets, which differ in `varying`, `solve` should be given. Or NotExact."""

    def solve(self, values: Mapping[str, Value], count: int, strategy: str) -> np.ndarray:
        """Exact means by set and column, for values that are numbers or arrays of `count`."""

    def rehearse(self, prepared: Any, people: Sequence[People]) -> list[str]:
        """Finds errors quickly, compiling nothing. Returns notes for the reports."""

    def cautions(self) -> list[str]:
        """What is valid, but makes the base case mean less than it seems to."""

    def check_values(self, values: Values, strategy: str) -> None:
        """Refuses what the parameters alone show to be impossible."""

    def doubtful_draws(self, values: Mapping[str, Value], strategy: str) -> Iterable[int]:
        """Where, in arrays of drawn values, `check_values` would refuse."""
