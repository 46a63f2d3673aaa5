"""Reads a model of states and trees into its definition."""

from __future__ import annotations

from collections.abc import Collection, Iterable
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

from qalyflow import limits
from qalyflow.errors import Place, Problems, quoted, suggest
from qalyflow.formulas import expressions as ex
from qalyflow.formulas.expressions import Expr
from qalyflow.formulas.parser import MODEL_NAMES, Scope, check_categories, check_name, parse
from qalyflow.study import schema
from qalyflow.study.model.amounts import categories_and_outcomes, read_amounts
from qalyflow.study.model.any_moves import with_any_moves
from qalyflow.study.model.branches import with_branches
from qalyflow.study.model.cells import read_cells
from qalyflow.study.model.definition import GROUP, State, StateDefinition, Term
from qalyflow.study.model.hazards import guard_hazards
from qalyflow.study.model.partition import partition_notes, read_partition, with_partition
from qalyflow.study.model.settings import Settings, written_settings
from qalyflow.study.model.trees import ENDED, ended_state, read_trees
from qalyflow.study.names import added_to_time
from qalyflow.study.swaps import SWAP
from qalyflow.study.valuation import QALYS
from qalyflow.tables.lookup import Lookup

if TYPE_CHECKING:
    from qalyflow.study.study import Study


def read_states(study: Study) -> StateDefinition:
    return StateReader(study).read()


class StateReader:
    def __init__(self, study: Study) -> None:
        document, spec, timing = study.document, study.spec, study.timing
        inputs, population = study.inputs, study.population
        self.spec, self.effect = spec, study.effect
        self.document = document
        self.model, self.curves = spec.model, study.survival
        if spec.model.partition and not spec.model.initial:
            first = {next(iter(spec.model.partition)): "1"}
            self.model = spec.model.model_copy(update={"initial": first})
        self.timing = timing
        self.written_cycle = spec.time.cycle
        self.inputs = inputs
        self.population = population
        self.names = list(spec.model.states)
        unreadable = population.file.unreadable if population.file else {}
        self.taken = [*spec.parameters, *population.attributes, *unreadable, *MODEL_NAMES]
        others = {*self.taken, *self.model.let, *self.model.clocks}
        self.tree_attributes = sorted({name for name, _ in written_settings(self.model)} - others)
        self.taken += self.tree_attributes
        self.scope = Scope(
            [*self.taken, *self.model.let, *self.model.clocks],
            inputs.lookups,
            self.names,
            inputs.coding,
            spec.curves,
        )
        self.taken += [SWAP + name for name in inputs.swaps.curves]
        self.aged_by_formula = added_to_time(spec) - {"age"}
        self.definitions: dict[str, Expr] = {}
        self.cell_tables: dict[str, Lookup] = {}
        self.problems = Problems()
        self.settings = Settings(self)
        self._set_by_tree: dict[str, Expr] = {}

    def read(self) -> StateDefinition:
        if len(self.names) > limits.STATES:
            raise self.place("states").error(
                f"{len(self.names)} states pass the limit of {limits.STATES}",
                "replace tunnel states with `state_time`",
            )
        self._read_lets()
        clocks = {name: self._read_clock(name, group) for name, group in self.model.clocks.items()}
        table_cells, notes = read_cells(self)
        trees = {}
        with self.problems.gather():
            trees = read_trees(self)
        self._set_by_tree = self.settings.by_group()
        states = [
            self._read_state(i, name, spec, table_cells[i])
            for i, (name, spec) in enumerate(self.model.states.items())
        ]
        if partition := read_partition(self):
            states = with_partition(self, partition, states, list(trees.values()))
            notes += tuple(partition_notes(partition, states))
        if self.spec.time.moves == "any":
            states = with_any_moves(self, states)
        if any(node.state == len(states) for tree in trees.values() for node in tree.nodes):
            states.append(ended_state(len(states), self.place()))
        initial = self._read_initial()
        definition = StateDefinition(
            tuple(states),
            initial,
            {},
            (),
            self.cell_tables,
            notes,
            trees=trees,
            partition=partition,
        )
        self.problems.raise_any()
        categories, outcomes = categories_and_outcomes(
            self.document, self.spec, self.effect, definition.rewards, self.problems
        )
        self.problems.raise_any()
        groups = len(self.settings.groups)
        definition = replace(definition, categories=categories, outcomes=outcomes, groups=groups)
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
        for name in [*self.population.ages, *{"age"}.intersection(self.tree_attributes)]:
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
        levels = self.settings.levels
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
            is_restarted = node.op == "curve_hazard" and not node.args[0].names & {"time", "cycle"}
            if is_restarted and self.curves.ages_with_time(node.value):
                self.inputs.caution(
                    place,
                    f"the curve '{node.value}' starts anew here, and so does the age that it reads,"
                    " from the starting age. Take the life table out of the curve, and write"
                    " max(hazard(...), TABLE(age, sex)) here",
                )
            if node.op == "add" and {*node.args} == {self.definitions.get("age"), ex.name("time")}:
                self.inputs.caution(
                    place,
                    "`time` is added to the age, which grows with time already, so people age twice"
                    " as fast. Write the age alone",
                )

    def term(self, text: str, what: str, place: Place, base: Expr | None = None) -> Term:
        scope, definitions = self.scope, self.definitions
        if base is not None:
            scope = replace(scope, names=[*scope.names, "base"])
            definitions = definitions | {"base": base}
        expr = ex.number(0)
        with self.problems.gather():
            expr = ex.substitute(parse(text, place, scope), definitions)
            self._check_categories(expr, place)
        return Term(ex.substitute(self.curves.expanded(expr), self._set_by_tree), what, place)

    def at_start(self, expr: Expr, time: Expr, place: Place) -> Expr:
        """A formula of the tree, where nobody has been in a state."""
        if counters := expr.names - {*self.taken} | expr.names & {"state_time", "cycle"}:
            raise place.error(
                f"`{min(counters).partition(':')[0]}` has no value before the first state",
                "use it only in states",
            )
        return ex.substitute(expr, {"time": time})

    def is_dead(self, index: int) -> bool:
        return self.model.states[self.names[index]].dead

    def in_order(self, targets: Iterable[int], own: int) -> list[int]:
        """Deaths come first, so that a change in another move leaves the same people dying."""
        return sorted(targets, key=lambda j: (j == own, not self.is_dead(j)))

    def index(self, name: str, place: Place) -> int | None:
        if name in self.names:
            return self.names.index(name)
        fix = suggest(name, self.names) if self.names else "add `model.states`, or remove this"
        self.problems.add(place.error(f"unknown state {quoted(name)}", fix))
        return None

    def _read_clock(self, name: str, group: list[str]) -> frozenset[int]:
        place = self.place("clocks", name)
        self._check_new_name(name, place, [*self.taken, *self.model.let])
        return frozenset(i for state in group if (i := self.index(state, place)) is not None)

    def _read_initial(self) -> dict[int, Term]:
        place = self.place("initial")
        if not (self.model.initial or self.model.tree or self.model.trees):
            fix = f"add it, as in `initial: {self.names[0]}`"
            self.problems.add(place.error("the starting state is missing", fix))
        initial = {}
        for name, text in self.model.initial.items():
            if text == "rest":
                others = [f"({t})" for n, t in self.model.initial.items() if n != name]
                text = " - ".join(["1", *others])
            term = self.term(text, f"the starting share of '{name}'", place)
            varying = term.expr.names - {*self.taken, GROUP} | term.expr.names & {"state_time"}
            if varying:
                self.problems.add(place.error("no state has been entered yet", "use no clock here"))
            if (index := self.index(name, place)) is not None:
                initial[index] = term
        return initial

    def _read_state(
        self, index: int, name: str, spec: schema.State, cells: dict[int, Expr]
    ) -> State:
        place = self.place("states", name)
        with self.problems.gather():
            _check_state(name, spec, place, self.model.transitions is not None)
            self._check_utility(spec, place)
        key = "rates" if spec.rates else "to"
        noun = "rate" if spec.rates else "probability"
        rest = None
        exits = {
            j: Term(
                ex.substitute(cell, self._set_by_tree),
                f"the probability from '{name}' to '{self.names[j]}'",
                place,
            )
            for j, cell in cells.items()
        }
        for target, text in (spec.rates or spec.to).items():
            where = self.place("states", name, key, target)
            if (j := self.index(target, where)) is None:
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
                term = self.term(text, f"the {noun} from '{name}' to '{target}'", where, base)
                guarded = guard_hazards(term.expr, bool(spec.rates), self.inputs.lookups)
                exits[j] = Term(guarded, term.what, where)
        rest = index if rest is None else rest
        if rest != index or name not in spec.to or spec.to[name] == "rest":
            exits.pop(rest, None)
        exits = {j: exits[j] for j in self.in_order(exits, index)}
        place_of = partial(self.place, "states", name)
        rewards = read_amounts(spec, f"'{name}'", place_of, self.term, self.problems)
        label = spec.label or name
        state = State(name, label, spec.dead, place_of(key), rewards, exits, bool(spec.rates), rest)
        if spec.branches:
            with self.problems.gather():
                return with_branches(self, index, state, spec)
        return state

    def _check_utility(self, spec: schema.State, place: Place) -> None:
        """QALYs from only some of the states would pass for all of them."""
        has_qalys = any(state.utility is not None for state in self.model.states.values())
        if not spec.dead and spec.utility is None and (has_qalys or QALYS in self.effect.of):
            raise place.error("a living state needs a `utility`", "add one, or `dead: true`")


def _check_state(name: str, spec: schema.State, place: Place, has_table: bool) -> None:
    if name in ("strategy", "time", "", ENDED):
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
    if spec.branches and (spec.to or spec.rates or has_table):
        raise place.error(
            "`branches` cannot be mixed with `to`, `rates` or a transitions table",
            "use one of them; the first branches may have a `rate`",
        )
