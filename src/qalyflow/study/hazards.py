"""Keeps an infinite hazard from passing for certain death, unless a table says that it is."""

from __future__ import annotations

from collections.abc import Mapping
from functools import reduce

from qalyflow.study import expressions as ex
from qalyflow.study.expressions import Expr
from qalyflow.tables.lookup import Lookup

_MAY_BE_INFINITE = {"divide", "power", "log", "exp", "rate"}


def guard_hazards(root: Expr, is_rate: bool, tables: Mapping[str, Lookup | None]) -> Expr:
    """Guards a rate itself, and those within prob(h) and 1 - exp(-h)."""
    rebuilt: dict[Expr, Expr] = {}
    for node in ex.walk([root]):
        args = [rebuilt[arg] for arg in node.args]
        if node.op == "prob":
            args[0] = _guarded(args[0], tables)
        elif node.op == "subtract" and args[0] is ex.number(1) and args[1].op == "exp":
            args[1] = ex.apply("exp", _guarded(args[1].args[0], tables))
        rebuilt[node] = ex.with_arguments(node, args)
    return _guarded(rebuilt[root], tables) if is_rate else rebuilt[root]


def _guarded(hazard: Expr, tables: Mapping[str, Lookup | None]) -> Expr:
    def is_certainty(node: Expr) -> bool:
        """A life table's rate, or the rate behind another table's probability."""
        if node.op == "table":
            return getattr(tables.get(node.value), "is_life_table", False)
        inner = node.args[0] if node.op in ("rate", "log") else None
        return inner is not None and _is_tabled_probability(inner, negated=node.op == "log")

    nodes = ex.walk([hazard], is_certainty)
    if all(is_certainty(n) or n.op not in _MAY_BE_INFINITE for n in nodes):
        return hazard
    excuses = [node for node in nodes if is_certainty(node)] or [ex.number(0)]
    return ex.apply("bounded", hazard, reduce(lambda a, b: ex.apply("either", a, b), excuses))


def _is_tabled_probability(node: Expr, negated: bool) -> bool:
    if negated and not (node.op == "subtract" and node.args[0] is ex.number(1)):
        return False
    return any(inner.op == "table" for inner in ex.walk([node]))
