"""A model of states and trees, checked and with every formula expanded."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property

from qalyflow.errors import Place
from qalyflow.formulas.expressions import Expr
from qalyflow.formulas.parser import VISITS
from qalyflow.study.valuation import QALYS
from qalyflow.tables.lookup import Lookup

# When a reward falls: over a year, on entering the state, or at the end of a cycle begun in it.
YEARLY, ON_ENTRY, ON_MOVE = range(3)
LUCK = "luck:"  # the name of the uniform number that picks a person's move
GROUP = "group:"  # the name of the number of what a person's path through the tree has `set`


@dataclass(frozen=True)
class Term:
    """A formula, what it stands for, and where it was written."""

    expr: Expr
    what: str
    place: Place


@dataclass(frozen=True)
class Reward:
    term: Term
    category: str | None  # of a cost
    when: int
    outcome: str = QALYS  # if it is no cost
    sampled: Expr | None = None  # what one person gets, by LUCK, where the term is the mean
    shown_under: int | None = None  # a state, if not its own


@dataclass(frozen=True)
class Fork:
    """Chances that must add up, wherever `reach` is above 0."""

    what: str
    place: Place
    stated: tuple[Term, ...]
    reach: Expr
    has_rest: bool
    has_rates: bool = False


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
    forks: tuple[Fork, ...] = ()  # from which the exits were worked out

    @cached_property
    def names(self) -> frozenset[str]:
        terms = [*self.exits.values(), *(reward.term for reward in self.rewards)]
        terms += [term for fork in self.forks for term in fork.stated]
        return frozenset().union(*(term.expr.names for term in terms))


@dataclass(frozen=True)
class Node:
    path: str
    label: str
    parent: int  # -1 for the root
    reach: Expr  # the chance of passing it
    rewards: tuple[Reward, ...]
    time: Term
    is_leaf: bool
    state: int | None  # None: as `initial` says
    group: int = 0


@dataclass(frozen=True)
class Tree:
    nodes: tuple[Node, ...]  # depth first
    forks: tuple[Fork, ...]

    @cached_property
    def deciding(self) -> list[Expr]:
        """Its formulas, other than the amounts."""
        stated = [term.expr for fork in self.forks for term in fork.stated]
        return [*stated, *(node.time.expr for node in self.nodes)]

    @cached_property
    def rewards(self) -> list[Reward]:
        return [reward for node in self.nodes for reward in node.rewards]

    @cached_property
    def names(self) -> frozenset[str]:
        exprs = [*self.deciding, *(reward.term.expr for reward in self.rewards)]
        return frozenset().union(*(expr.names for expr in exprs))


@dataclass(frozen=True)
class Layer:
    """Of a partition: the share who are in this state or an earlier one, by `time`."""

    state: int
    curve: str
    survival: Term
    capped: Expr  # by the later curves


@dataclass(frozen=True)
class StateDefinition:
    """In every formula here `age` is the starting age, and `let` names are gone."""

    states: tuple[State, ...]
    initial: dict[int, Term]
    clocks: dict[str, frozenset[int]]
    categories: tuple[str, ...]
    cell_tables: dict[str, Lookup]  # the cells of a transitions table, as look-ups by age
    notes: tuple[str, ...]
    outcomes: tuple[str, ...] = ()  # those with columns of their own
    trees: dict[str, Tree] = field(default_factory=dict)  # for every strategy, or for none
    groups: int = 1
    partition: tuple[Layer, ...] = ()

    @cached_property
    def names(self) -> frozenset[str]:
        starts = (term.expr.names for term in self.initial.values())
        parts = [*self.states, *self.trees.values()]
        return frozenset().union(*starts, *(part.names for part in parts))  # type: ignore[attr-defined]

    @cached_property
    def visited(self) -> dict[str, int]:
        """The names of the visit counts that are read, each with its state."""
        names = {VISITS + state.name: i for i, state in enumerate(self.states)}
        return {name: i for name, i in names.items() if name in self.names}

    @property
    def rewards(self) -> Iterator[Reward]:
        for tree in self.trees.values():
            yield from tree.rewards
        for state in self.states:
            yield from state.rewards

    @property
    def accounts(self) -> int:
        """The rows of the tally by state: one more if a tree has amounts of its own."""
        return len(self.states) + any(tree.rewards for tree in self.trees.values())
