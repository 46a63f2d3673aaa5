"""Cautions for a state used as an event, and the like: all are numbers, so nothing else notices."""

from __future__ import annotations

import ast
from collections.abc import Iterator, Mapping
from pathlib import Path

from qalyflow.engines.python.syntax import assignments, last_name, nodes_of

KINDS = {
    "state": "a state",
    "event": "an event",
    "cost": "a cost category",
    "count": "a count",
    "measure": "a measure",
    "stream": "a stream",
}
_DRAWS = ("uniform", "exponential", "weibull", "gompertz", "normal", "age_at_death", "time_from")
# For each function of a step: which argument is declared, and as what.
_WANTED = {
    **dict.fromkeys(_DRAWS, (1, "stream")),
    "set_state": (1, "state"),
    "schedule_at": (2, "event"),
    "cancel": (1, "event"),
    "add_cost": (1, "cost"),
    "set_cost_rate": (1, "cost"),
    "count": (1, "count"),
    "record": (1, "measure"),
}
_HELD = {"event": "event", "life.event": "event", "life.state": "state"}


def handle_cautions(texts: Mapping[Path, bytes]) -> Iterator[str]:
    nodes = nodes_of(texts)
    kinds: dict[str, set[str]] = {}
    for _, node in nodes:
        for name, value in assignments(node):
            owner, _, kind = ast.unparse(getattr(value, "func", value)).partition(".")
            kinds.setdefault(name, set()).add(kind if owner == "model" else "")
    sure = {name: kind for name, (kind, *more) in kinds.items() if kind in KINDS and not more}
    own = {node.name for _, node in nodes if isinstance(node, ast.FunctionDef)}
    for path, node in nodes:
        for used, wanted in _uses(node, own):
            name = getattr(used, "id", "")
            if sure.get(name, wanted) != wanted:
                yield (
                    f"In {path.name}, line {used.lineno}, {name} is {KINDS[sure[name]]}, but is"
                    f" used as {KINDS[wanted]}. Use what `model.{wanted}` returned."
                )


def _uses(node: ast.AST, own_functions: set[str]) -> Iterator[tuple[ast.expr, str]]:
    match node:
        case ast.Call(func=function, args=[ast.Name(id="life"), *_] as arguments):
            name = last_name(function)
            if name in _WANTED.keys() - own_functions:
                position, wanted = _WANTED[name]
                yield from ((one, wanted) for one in arguments[position : position + 1])
        case ast.Compare(left=left, comparators=[right]):
            for one, other in ((left, right), (right, left)):
                if held := _HELD.get(ast.unparse(one)):
                    yield from ((item, held) for item in getattr(other, "elts", [other]))
