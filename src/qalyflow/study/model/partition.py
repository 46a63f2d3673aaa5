"""A partitioned survival model as states whose moves give back its curves.

Everyone has one rank, the same on every curve, and is in the first state whose curve lies above it.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

from qalyflow.errors import quoted, suggest
from qalyflow.formulas import expressions as ex
from qalyflow.formulas.expressions import Expr
from qalyflow.study.model.definition import ON_ENTRY, Layer, State, Term, Tree
from qalyflow.study.model.nodes import ONE, ZERO, add

if TYPE_CHECKING:
    from qalyflow.study.model.states import StateReader

_subtract = partial(ex.apply, "subtract")


def read_partition(reader: StateReader) -> tuple[Layer, ...]:
    model, layers = reader.model, []
    if not model.partition:
        return ()
    _check_states(reader)
    for state, curve in model.partition.items():
        place = reader.place("partition", state)
        if curve not in reader.spec.curves:
            raise place.error(f"unknown curve {quoted(curve)}", suggest(curve, reader.spec.curves))
        term = reader.term(f"{curve}(time)", f"the curve '{curve}'", place)
        layers.append(Layer(reader.names.index(state), curve, term, term.expr))
    for i in range(len(layers) - 2, -1, -1):
        capped = ex.apply("min", layers[i].capped, layers[i + 1].capped)
        layers[i] = replace(layers[i], capped=capped)
    return tuple(layers)


def _check_states(reader: StateReader) -> None:
    model, place = reader.model, reader.place("partition")
    for name in model.partition:
        where = reader.place("partition", name)
        if name not in model.states:
            raise where.error(f"unknown state {quoted(name)}", suggest(name, model.states))
        if model.states[name].dead:
            raise where.error("the dead are those whom the last curve leaves", "remove this")
    for name, state in model.states.items():
        if not state.dead and name not in model.partition:
            raise place.error(
                f"the living state '{name}' is left out",
                "list it, with the curve of those who are in it or in an earlier one",
            )
        if state.to or state.rates or state.branches:
            raise reader.place("states", name).error(
                "in a partition the curves move people", "remove its `to`, `rates` or `branches`"
            )
    if sum(state.dead for state in model.states.values()) != 1:
        raise place.error("a partition has one dead state", "give just one state `dead: true`")
    if model.transitions or reader.spec.time.moves == "any":
        raise place.error(
            "in a partition the curves move people", "remove `transitions` and `time.moves`"
        )


def with_partition(
    reader: StateReader, layers: Sequence[Layer], states: list[State], trees: Sequence[Tree]
) -> list[State]:
    dead = next(index for index, state in enumerate(states) if state.dead)
    starts = {node.state for tree in trees for node in tree.nodes if node.is_leaf}
    starts |= {reader.names.index(name) for name in reader.model.initial if name in reader.names}
    for layer in (layer for layer in layers[1:] if layer.state in starts):
        raise reader.place("partition").error(
            f"every curve starts at 1, so nobody can start in '{states[layer.state].name}'",
            f"start in '{states[layers[0].state].name}'",
        )
    order = [*(layer.state for layer in layers), dead]
    now = [ZERO, *(layer.capped for layer in layers), ONE]
    later = [ex.substitute(edge, {"time": add(ex.name("time"), ex.name("dt"))}) for edge in now]
    states = list(states)
    for i, layer in enumerate(layers):
        state, place = states[layer.state], layer.survival.place
        exits = {
            order[j]: Term(
                _share_within(now[i : i + 2], later[j : j + 2]),
                f"the move from '{state.name}' to '{states[order[j]].name}'",
                place,
            )
            for j in range(len(order) - 1, i, -1)
        }
        states[layer.state] = replace(state, exits=exits, place=place)
    return states


def _share_within(ranks: Sequence[Expr], others: Sequence[Expr]) -> Expr:
    common = _subtract(ex.apply("min", ranks[1], others[1]), ex.apply("max", ranks[0], others[0]))
    held = _subtract(ranks[1], ranks[0])
    return ex.apply("branch", held, ex.apply("divide", ex.apply("max", common, ZERO), held), ZERO)


def partition_notes(layers: Sequence[Layer], states: Sequence[State]) -> list[str]:
    return [
        f"A partition does not say who enters '{state.name}', or when they leave. Its amounts assume"
        " that people keep one rank on all curves: those who leave a state first also die first,"
        " and nobody skips a state unless the curves meet."
        for state in (states[layer.state] for layer in layers[1:])
        if any(r.when == ON_ENTRY or "state_time" in r.term.expr.names for r in state.rewards)
    ]
