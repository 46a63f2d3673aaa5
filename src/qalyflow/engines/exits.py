"""A state's exits as probabilities, and the messages for when a formula's value is impossible."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial, reduce

import numpy as np

from qalyflow.errors import InputError
from qalyflow.formulas import expressions as ex
from qalyflow.formulas.expressions import Expr
from qalyflow.formulas.operators import Value
from qalyflow.study.model.definition import GROUP, Fork, Node, State, Term, Tree
from qalyflow.study.model.hazards import competing
from qalyflow.study.parameters import describe_values
from qalyflow.study.population import checked_shares
from qalyflow.study.study import Study
from qalyflow.study.swaps import SWAP
from qalyflow.tables.lookup import Lookup

LEAST, MOST = -1e-12, 1 + 1e-9  # what rounding can make of 0 and 1
ROUNDED_ROW = 0.0011
TIME = frozenset({"time", "cycle"})
ROUNDED_FORK = 1e-6

add = partial(ex.apply, "add")
_minimum = partial(ex.apply, "min")


@dataclass(frozen=True)
class Exits:
    targets: tuple[int, ...]
    chances: tuple[Expr, ...]
    bounds: tuple[Expr, ...]  # the chances cumulated
    least: Expr  # of all that was stated, and
    total: Expr  # their sum: these two tell whether it is valid

    @property
    def names(self) -> frozenset[str]:
        return self.least.names | self.total.names


def exits_of(index: int, state: State) -> Exits:
    stated = {target: term.expr for target, term in state.exits.items()}
    least = reduce(_minimum, stated.values()) if stated else ex.number(0)
    total = reduce(add, stated.values()) if stated else ex.number(0)
    chances = stated
    if state.has_rates:
        total, chances = competing(stated)
    elif state.rest != index:
        left = ex.apply("max", ex.apply("subtract", ex.number(1), total), ex.number(0))
        chances = stated | {state.rest: left}
    elif index in stated:  # a row with its own chance of staying is whole, but for rounding
        least = _minimum(least, ex.apply("subtract", total, ex.number(1 - ROUNDED_ROW)))
    least = reduce(_minimum, map(fork_margin, state.forks), least)
    chances = {target: chance for target, chance in chances.items() if target != index}
    bounds: list[Expr] = []
    for chance in chances.values():
        bounds.append(add(bounds[-1], chance) if bounds else chance)
    return Exits(tuple(chances), tuple(chances.values()), tuple(bounds), least, total)


def fork_margin(fork: Fork) -> Expr:
    """Below 0, or no number, where people reach the fork and its chances are impossible."""
    margins = [term.expr for term in fork.stated] or [ex.number(0)]
    if not fork.has_rates:
        left = ex.apply("subtract", ex.number(1), reduce(add, margins))
        if fork.has_rest:
            margins.append(add(left, ex.number(MOST - 1)))
        else:
            margins.append(ex.apply("subtract", ex.number(ROUNDED_FORK), ex.apply("abs", left)))
    return ex.apply("branch", fork.reach, reduce(_minimum, margins), ex.number(0))


def is_valid(least: Value, total: Value) -> Value:
    return (least >= LEAST) & (total <= MOST)


def hoist(
    roots: Sequence[Expr], can_hoist: Callable[[Expr], bool], hoisted: dict[Expr, str]
) -> list[Expr]:
    """The roots with each largest hoistable part replaced by a name, which `hoisted` records."""
    rebuilt: dict[Expr, Expr] = {}
    for node in ex.walk(roots, can_hoist):
        if can_hoist(node):
            rebuilt[node] = ex.name(hoisted.setdefault(node, f"#{len(hoisted)}"))
        else:
            rebuilt[node] = ex.with_arguments(node, [rebuilt[arg] for arg in node.args])
    return [rebuilt[root] for root in roots]


@dataclass(frozen=True)
class Situation:
    """One person in one cycle: all that a formula can read there, as single values."""

    study: Study
    tables: Mapping[str, Lookup]
    values: Mapping[str, float]
    strategy: str

    def fault(self, state: State, terms: Sequence[Term], moving: bool) -> InputError:
        """The error among these rewards and, if `moving`, the exits."""
        if moving and (error := self._fork_fault(state.forks)):
            return error
        for term in terms:
            if not np.isfinite(self._value(term)):
                return self._missing(term)
        stated = {term: self._value(term) for term in state.exits.values()} if moving else {}
        if error := self._chance_fault(stated, state.has_rates):
            return error
        listed = " + ".join(f"{value:.6g}" for value in stated.values())
        error = state.place.error(
            f"the probabilities from '{state.name}' sum to {sum(stated.values()):.10g} "
            f"({listed}){self._when()}",
            "with a chance of staying they must sum to 1; or write `rest` for it"
            if sum(stated.values()) < 1
            else "keep their sum within 1: write them as competing `rates`, or draw them from one "
            "Dirichlet in `joint_distributions`",
        )
        return self._with_context(error, frozenset().union(*(term.expr.names for term in stated)))

    def tree_fault(self, tree: Tree, node: Node | None) -> InputError:
        """The error in this node's amounts, or else in a fork."""
        if node is None:
            error = self._fork_fault(tree.forks)
            assert error
            return error
        for term in (node.time, *(reward.term for reward in node.rewards)):
            if not np.isfinite(self._value(term)):
                return self._missing(term)
        error = node.time.place.error(
            f"{node.time.what} is {self._value(node.time):.6g}", "keep it at 0 years or more"
        )
        return self._with_context(error, node.time.expr.names)

    def _fork_fault(self, forks: Sequence[Fork]) -> InputError | None:
        for fork in forks:
            if ex.evaluate(fork_margin(fork), self.values, self.tables) >= LEAST:
                continue
            stated = {term: self._value(term) for term in fork.stated}
            if error := self._chance_fault(stated, fork.has_rates):
                return error
            listed = " + ".join(f"{value:.6g}" for value in stated.values())
            error = fork.place.error(
                f"{fork.what} sum to {sum(stated.values()):.10g} ({listed}){self._when()}",
                "keep their sum within 1: nest them as conditional branches, or draw them from"
                " one Dirichlet in `joint_distributions`"
                if fork.has_rest
                else "they must sum to 1: write `probability: rest` for one of them",
            )
            return self._with_context(error, frozenset().union(*(t.expr.names for t in stated)))
        return None

    def _chance_fault(self, stated: Mapping[Term, float], are_rates: bool) -> InputError | None:
        for term, value in stated.items():
            if np.isnan(value):
                return self._missing(term)
            if value < LEAST or (value > MOST and not are_rates):
                fix = "keep it from 0 to 1; for a yearly rate r write prob(r), or use `rates`"
                if 1 < value <= 100 and term.expr.op == "number":
                    fix += f"; for a percentage write {value:g}%"
                error = term.place.error(
                    f"{term.what} is {value:.6g}{self._when()}",
                    "keep it at 0 or more" if are_rates else fix,
                )
                return self._with_context(error, term.expr.names)
        return None

    def _value(self, term: Term) -> float:
        return float(ex.evaluate(term.expr, self.values, self.tables))

    def _when(self) -> str:
        return f" in cycle {self.values['cycle']:.0f}" if "cycle" in self.values else ""

    def _missing(self, term: Term) -> InputError:
        labels = self.study.population.labels
        problem, fix = ex.explain_missing(term.expr, self.values, self.tables, labels)
        error = term.place.error(f"for {term.what}{self._when()}, {problem}", fix)
        return self._with_context(error, term.expr.names)

    def _with_context(self, error: InputError, names: frozenset[str]) -> InputError:
        population = self.study.population
        names = frozenset(name for name in names if not name.startswith(SWAP))
        numbers = {
            n: self.values[n] for n in names - {"dt", "cycle", GROUP, *population.categories}
        }
        if "age" in numbers and "age" in population.attributes:
            numbers["age"] += self.values.get("time", 0.0)
        words = [
            f"{n} = {population.labels[self.values[n]]}" for n in names & {*population.categories}
        ]
        read = ", ".join(filter(None, [describe_values(numbers), *sorted(words)]))
        return error.during(f"strategy '{self.strategy}'" + (f", with {read}" if read else ""))


def starting_shares(
    study: Study, given: Mapping[str, Value], tables: Mapping[str, Lookup]
) -> np.ndarray:
    """The share of each initial state, states first, given parameters and attributes."""
    assert study.states
    terms = list(study.states.initial.values())
    values = {**given, "dt": study.timing.dt, "time": 0.0, "cycle": 0.0}
    shares = np.array(np.broadcast_arrays(*(ex.evaluate(t.expr, values, tables) for t in terms)))
    return checked_shares(shares, terms[0].place)
