"""`time.moves: any`: all states' rates together give the chances of a cycle."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

from qalyflow import limits
from qalyflow.formulas import expressions as ex
from qalyflow.formulas.expressions import Expr
from qalyflow.formulas.parser import VISITS
from qalyflow.study.model.definition import ON_ENTRY, ON_MOVE, Fork, Reward, State, Term
from qalyflow.study.model.nodes import ONE, ZERO, add, scaled

if TYPE_CHECKING:
    from qalyflow.study.model.states import StateReader

_OTHERWISE = "or use `moves: one` with a shorter cycle"
_AT_CYCLE_END = {
    "time": add(ex.name("time"), ex.name("dt")),
    "cycle": add(ex.name("cycle"), ONE),
    "state_time": ZERO,
}


def with_any_moves(reader: StateReader, states: Sequence[State]) -> list[State]:
    _check(reader, states)
    if reader.problems.found:
        return list(states)
    onward = [_reached_from(index, states) for index in range(len(states))]
    return [
        _with_chances(index, states, onward) if state.has_rates else state
        for index, state in enumerate(states)
    ]


def _check(reader: StateReader, states: Sequence[State]) -> None:
    if len(states) > limits.STATES_WITH_ANY_MOVES:
        raise reader.document.place("time", "moves").error(
            f"{len(states)} states pass the limit of {limits.STATES_WITH_ANY_MOVES} for `any`",
            f"join states, {_OTHERWISE}",
        )
    for index, state in enumerate(states):
        if not state.has_rates and (state.exits or state.forks or state.rest != index):
            reader.problems.add(
                state.place.error(
                    f"`moves: any` needs `rates`, and '{state.name}' has probabilities",
                    f"write them as yearly `rates`, {_OTHERWISE}",
                )
            )
        terms = [(term, {"state_time"}) for term in state.exits.values()]
        for term, barred in [*terms, *((reward.term, set()) for reward in state.rewards)]:
            barred |= {*reader.model.clocks, *(n for n in term.expr.names if n.startswith(VISITS))}
            for name in sorted(term.expr.names & barred)[:1]:
                reader.problems.add(
                    term.place.error(
                        f"{term.what} reads `{name.partition(':')[0]}`, which `moves: any` cannot"
                        " follow within a cycle",
                        f"let it depend on time, age or attributes only, {_OTHERWISE}",
                    )
                )


def _reached_from(index: int, states: Sequence[State]) -> set[int]:
    """By one move or more."""
    found = list(states[index].exits)
    for state in found:  # which grows
        found += [target for target in states[state].exits if target not in found]
    return set(found)


def _with_chances(index: int, states: Sequence[State], onward: Sequence[set[int]]) -> State:
    state, within = states[index], sorted({index, *onward[index]})
    arguments = [ex.number(len(within)), ex.name("dt")]
    for row, origin in enumerate(within):
        for target, term in states[origin].exits.items():
            arguments += [ex.number(row), ex.number(within.index(target)), term.expr]
    matrices = ex.apply("cycle_matrices", *arguments)

    def cell(which: int, target: int) -> Expr:
        position = (which, within.index(index), within.index(target))
        return ex.apply("cell", matrices, *map(ex.number, position))

    exits = {
        j: Term(cell(0, j), f"the chance from '{state.name}' to '{states[j].name}'", state.place)
        for j in sorted(onward[index] - {index}, key=lambda j: (not states[j].dead, j))
    }
    # Those who end the cycle in a new state get its entry amounts there. Other entries go here.
    passing = [
        _on_passing(reward, cell(1, j), j)
        for j in sorted(onward[index])
        for reward in states[j].rewards
        if reward.when == ON_ENTRY and onward[j]
    ]
    forks = tuple(
        Fork(f"the rates of '{one.name}'", one.place, (*one.exits.values(),), ONE, True, True)
        for one in (states[j] for j in within)
        if one.exits
    )
    rewards = (*state.rewards, *passing)
    return replace(state, exits=exits, has_rates=False, forks=forks, rewards=rewards)


def _on_passing(reward: Reward, entries: Expr, state: int) -> Reward:
    amount = scaled(entries, ex.substitute(reward.term.expr, _AT_CYCLE_END))
    return replace(reward, term=replace(reward.term, expr=amount), when=ON_MOVE, shown_under=state)
