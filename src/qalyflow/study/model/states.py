"""A state model's definition, checked and with every formula expanded."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from qalyflow import limits
from qalyflow.errors import Place, Problems, quoted, suggest
from qalyflow.formulas import expressions as ex
from qalyflow.formulas.expressions import Expr
from qalyflow.formulas.parser import MODEL_NAMES, VISITS, Scope, check_categories, check_name, parse
from qalyflow.study import schema
from qalyflow.study.document import Document
from qalyflow.study.inputs import Inputs
from qalyflow.study.model.hazards import guard_hazards
from qalyflow.study.names import added_to_time
from qalyflow.study.population import Population
from qalyflow.study.timing import Timing
from qalyflow.tables.lookup import Lookup, Series

if TYPE_CHECKING:
    from qalyflow.study.study import Study


@dataclass(frozen=True)
class Term:
    """A formula, what it stands for, and where it was written."""

    expr: Expr
    what: str
    place: Place


@dataclass(frozen=True)
class Reward:
    term: Term
    category: str | None  # None: QALYs
    on_entry: bool


@dataclass(frozen=True)
class State:
    name: str
    label: str
    dead: bool
    place: Place
    rewards: tuple[Reward, ...]
    exits: dict[int, Term]  # by target; a state's own index is a stated chance of staying
    has_rates: bool
    rest: int  # who gets what the exits leave over

    @cached_property
    def names(self) -> frozenset[str]:
        terms = [*self.exits.values(), *(reward.term for reward in self.rewards)]
        return frozenset().union(*(term.expr.names for term in terms))


@dataclass(frozen=True)
class StateDefinition:
    """In every formula here `age` is the starting age, and `let` names are gone."""

    states: tuple[State, ...]
    initial: dict[int, Term]
    clocks: dict[str, frozenset[int]]
    categories: tuple[str, ...]
    cell_tables: dict[str, Lookup]  # the cells of a transitions table, as look-ups by age
    notes: tuple[str, ...]

    @cached_property
    def names(self) -> frozenset[str]:
        starts = (term.expr.names for term in self.initial.values())
        return frozenset().union(*starts, *(state.names for state in self.states))

    @cached_property
    def visited(self) -> dict[str, int]:
        """The names of the visit counts that are read, each with its state."""
        names = {VISITS + state.name: i for i, state in enumerate(self.states)}
        return {name: i for name, i in names.items() if name in self.names}


def read_states(study: Study) -> StateDefinition:
    return StateReader(
        study.document, study.spec, study.timing, study.inputs, study.population
    ).read()


class StateReader:
    def __init__(
        self,
        document: Document,
        spec: schema.StudyFile,
        timing: Timing,
        inputs: Inputs,
        population: Population,
    ) -> None:
        self.document = document
        self.model = spec.model
        self.timing = timing
        self.written_cycle = spec.time.cycle
        self.inputs = inputs
        self.population = population
        self.names = list(spec.model.states)
        unreadable = population.file.unreadable if population.file else {}
        self.taken = [*spec.parameters, *population.attributes, *unreadable, *MODEL_NAMES]
        self.scope = Scope(
            [*self.taken, *self.model.let, *self.model.clocks],
            inputs.lookups,
            self.names,
            inputs.coding,
        )
        self.aged_by_formula = added_to_time(spec) - {"age"}
        self.definitions: dict[str, Expr] = {}
        self.cell_tables: dict[str, Lookup] = {}
        self.problems = Problems()

    def read(self) -> StateDefinition:
        if len(self.names) > limits.STATES:
            raise self.place("states").error(
                f"{len(self.names)} states pass the limit of {limits.STATES}",
                "replace tunnel states with `state_time`",
            )
        self._read_lets()
        clocks = {name: self._read_clock(name, group) for name, group in self.model.clocks.items()}
        table_cells, notes = self._read_table()
        states = tuple(
            self._read_state(i, name, spec, table_cells[i])
            for i, (name, spec) in enumerate(self.model.states.items())
        )
        initial = self._read_initial()
        self.problems.raise_any()
        categories = [
            r.category for state in states for r in state.rewards if r.category is not None
        ]
        definition = StateDefinition(
            states, initial, {}, tuple(dict.fromkeys(categories)), self.cell_tables, notes
        )
        definition.clocks.update({n: group for n, group in clocks.items() if n in definition.names})
        self.population.require_readable(definition.names)
        return definition

    def place(self, *key: str) -> Place:
        return self.document.place("model", *key)

    def _check_new_name(self, name: str, place: Place, taken: Collection[str]) -> None:
        with self.problems.gather():
            check_name(name, place)
            if name in taken:
                raise place.error(f"'{name}' is already defined", "rename it")

    def _read_lets(self) -> None:
        for name in self.population.ages:
            if name in self.aged_by_formula:
                self.inputs.caution(
                    self.place(),
                    f"a formula adds time to `{name}`, which is therefore the starting age in all"
                    " formulas. Write `age` alone for the age that grows with time",
                )
                continue
            start = "age" if name in self.population.age_copies else name
            self.definitions[name] = ex.apply("add", ex.name(start), ex.name("time"))
        parsed, places = {}, {}
        for name, text in self.model.let.items():
            places[name] = self.place("let", name)
            self._check_new_name(name, places[name], self.taken)
            parsed[name] = ex.number(0)
            with self.problems.gather():
                parsed[name] = parse(text, places[name], self.scope)
        for name in ex.dependency_order({n: expr.names for n, expr in parsed.items()}, places):
            expr = ex.substitute(parsed[name], self.definitions)
            self.definitions[name] = ex.number(0)
            with self.problems.gather():
                self._check_categories(expr, places[name], may_be_category=True)
                self.definitions[name] = expr

    def _check_categories(self, expr: Expr, place: Place, may_be_category: bool = False) -> None:
        self.population.require_readable(expr.names)
        levels = self.population.testable
        check_categories(expr, place, levels, self.inputs.lookups, may_be_category)
        self._doubt_ageing(expr, place)

    def _doubt_ageing(self, expr: Expr, place: Place) -> None:
        clocks = {"time", "cycle", "state_time", *self.model.clocks}
        for node in ex.walk([expr]):
            table = self.inputs.lookups.get(node.value) if node.op == "table" else None
            key = node.args[0].names if table and table.is_life_table else frozenset()
            if key and not key & clocks:
                self.inputs.caution(
                    place,
                    f"the life table '{node.value}' is read at {', '.join(sorted(key))}, which does"
                    " not grow with time, so nobody ages. Read it at an attribute named `age`, or"
                    " add `time`",
                )
            if node.op == "add" and {*node.args} == {self.definitions.get("age"), ex.name("time")}:
                self.inputs.caution(
                    place,
                    "`time` is added to the age, which grows with time already, so people age twice"
                    " as fast. Write the age alone",
                )

    def _term(self, text: str, what: str, place: Place, base: Expr | None = None) -> Term:
        scope, definitions = self.scope, self.definitions
        if base is not None:
            scope = Scope([*scope.names, "base"], scope.tables, scope.states, scope.coding)
            definitions = definitions | {"base": base}
        expr = ex.number(0)
        with self.problems.gather():
            expr = ex.substitute(parse(text, place, scope), definitions)
            self._check_categories(expr, place)
        return Term(expr, what, place)

    def _index(self, name: str, place: Place) -> int | None:
        if name in self.names:
            return self.names.index(name)
        self.problems.add(place.error(f"unknown state {quoted(name)}", suggest(name, self.names)))
        return None

    def _read_clock(self, name: str, group: list[str]) -> frozenset[int]:
        place = self.place("clocks", name)
        self._check_new_name(name, place, [*self.taken, *self.model.let])
        return frozenset(i for state in group if (i := self._index(state, place)) is not None)

    def _read_initial(self) -> dict[int, Term]:
        place = self.place("initial")
        if not self.model.initial:
            fix = f"add it, as in `initial: {self.names[0]}`"
            self.problems.add(place.error("the starting state is missing", fix))
        initial = {}
        for name, text in self.model.initial.items():
            if text == "rest":
                others = [f"({t})" for n, t in self.model.initial.items() if n != name]
                text = " - ".join(["1", *others])
            term = self._term(text, f"the starting share of '{name}'", place)
            varying = term.expr.names - {*self.taken} | term.expr.names & {"state_time"}
            if varying:
                self.problems.add(place.error("no state has been entered yet", "use no clock here"))
            if (index := self._index(name, place)) is not None:
                initial[index] = term
        return initial

    def _read_table(self) -> tuple[list[dict[int, Expr]], tuple[str, ...]]:
        """For each state, the table's cells that are ever above 0."""
        cells: list[dict[int, Expr]] = [{} for _ in self.names]
        name, place = self.model.transitions, self.place("transitions")
        if name is None:
            return cells, ()
        if name not in self.inputs.transitions:
            if self.inputs.complete:
                fix = suggest(name, self.inputs.transitions)
                self.problems.add(place.error(f"{quoted(name)} is no `transitions` table", fix))
            return cells, ()
        table = self.inputs.transitions[name]
        bands = table.band_of_age.series[0]
        ageless = len(bands.keys) == 1 and bands.keys[0] <= 0 and bands.end == float("inf")
        if not ageless and "age" not in self.definitions:
            self.population.require_readable(["age"])
            raise place.error(
                f"table '{name}' is by age, and the people have none",
                "add `age` to population.attributes",
            )
        age = ex.number(0) if ageless else self.definitions["age"]
        matrices, error = table.per_cycle(self.timing.cycle)
        for i, j in np.argwhere(matrices.any(axis=0)):
            key = f"{name}[{i},{j}]"
            series = Series((), bands.keys, matrices[:, i, j], bands.end)
            outside = table.band_of_age.outside
            self.cell_tables[key] = Lookup(name, ("age",), "cell", (series,), outside=outside)
            cells[i][int(j)] = ex.table_call(key, age)
        if (self.timing.cycle / table.period).denominator == 1:
            return cells, ()
        return cells, (
            f"The matrices of '{name}' were converted to cycles of {self.written_cycle} by "
            "stochastic roots. The largest error in a probability on multiplying back is "
            f"{error:.2g}.",
        )

    def _read_state(
        self, index: int, name: str, spec: schema.State, cells: dict[int, Expr]
    ) -> State:
        place = self.place("states", name)
        with self.problems.gather():
            _check_state(name, spec, place, self.model.transitions is not None)
        key = "rates" if spec.rates else "to"
        noun = "rate" if spec.rates else "probability"
        rest = None
        exits = {
            j: Term(cell, f"the probability from '{name}' to '{self.names[j]}'", place)
            for j, cell in cells.items()
        }
        for target, text in (spec.rates or spec.to).items():
            where = self.place("states", name, key, target)
            if (j := self._index(target, where)) is None:
                continue
            if spec.dead and not self.model.states[target].dead:
                self.problems.add(where.error("the dead cannot return", "remove this move"))
            if spec.rates and j == index:
                self.problems.add(where.error("staying has no rate", "remove it"))
            if text == "rest" and not spec.rates:
                if rest is not None:
                    self.problems.add(where.error("two targets are `rest`", "keep one"))
                rest = j
            else:
                base = cells.get(j, ex.number(0)) if self.model.transitions else None
                term = self._term(text, f"the {noun} from '{name}' to '{target}'", where, base)
                guarded = guard_hazards(term.expr, bool(spec.rates), self.inputs.lookups)
                exits[j] = Term(guarded, term.what, where)
        rest = index if rest is None else rest
        if rest != index or name not in spec.to or spec.to[name] == "rest":
            exits.pop(rest, None)
        # Deaths come first, so that a change in another move leaves the same people dying.
        order = sorted(exits, key=lambda j: (j == index, not self.model.states[self.names[j]].dead))
        exits = {j: exits[j] for j in order}
        rewards = self._read_rewards(name, spec)
        where = self.place("states", name, key)
        return State(
            name, spec.label or name, spec.dead, where, rewards, exits, bool(spec.rates), rest
        )

    def _read_rewards(self, name: str, spec: schema.State) -> tuple[Reward, ...]:
        rewards = []
        for key in ("cost", "entry_cost", "utility", "entry_qalys"):
            given = getattr(spec, key)
            amounts: Mapping[str | None, str | None] = given if "cost" in key else {None: given}
            for category, text in amounts.items():
                place = self.place("states", name, key)
                if category in ("undiscounted", "se", ""):
                    self.problems.add(
                        place.error(f"'{category}' cannot be a category", "rename it")
                    )
                if text is not None:
                    term = self._term(text, f"the {key.replace('_', ' ')} of '{name}'", place)
                    rewards.append(Reward(term, category, key.startswith("entry")))
        return tuple(rewards)


def _check_state(name: str, spec: schema.State, place: Place, has_table: bool) -> None:
    if name in ("strategy", "time", ""):
        raise place.error(f"'{name}' cannot name a column of the trace", "rename the state")
    if spec.rates and (spec.to or has_table):
        raise place.error(
            "`rates` cannot be mixed with `to` or with a transitions table", "use one of them"
        )
    if spec.dead and (spec.cost or spec.utility is not None):
        raise place.error(
            "a dead state has no utility or yearly cost",
            "remove it; dying may have an `entry_cost`",
        )
    if not spec.dead and spec.utility is None:
        raise place.error("a living state needs a `utility`", "add one, or `dead: true`")
