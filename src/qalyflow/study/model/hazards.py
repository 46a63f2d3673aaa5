"""Keeps an infinite hazard from passing for certain death, unless a table says that it is."""

from __future__ import annotations

from collections.abc import Mapping
from functools import reduce
from typing import TypeVar

from qalyflow.formulas import expressions as ex
from qalyflow.formulas.expressions import Expr
from qalyflow.tables.lookup import Lookup

K = TypeVar("K")
_CERTAIN = ex.number(1e290)  # stands for the infinite rate of certain death
_MAY_BE_INFINITE = {"divide", "power", "log", "exp", "rate", "logit"}


def competing(rates: Mapping[K, Expr]) -> tuple[Expr, dict[K, Expr]]:
    """The chance in a cycle that any of these rates strikes, and that each strikes first."""
    rates = {key: ex.apply("min", rate, _CERTAIN) for key, rate in rates.items()}
    hazard = reduce(lambda a, b: ex.apply("add", a, b), rates.values())
    total = ex.apply("prob", hazard, ex.name("dt"))
    per_rate = ex.apply("branch", hazard, ex.apply("divide", total, hazard), ex.number(0))
    return total, {key: ex.apply("multiply", rate, per_rate) for key, rate in rates.items()}


def guard_hazards(root: Expr, is_rate: bool, tables: Mapping[str, Lookup | None]) -> Expr:
    """Guards a rate itself, and those within prob(h), 1 - exp(-h) and 1 - exp(-h) ** ratio."""

    def guarded(hazard: Expr) -> Expr:
        return _guarded(hazard, is_rate, tables)

    def survival(node: Expr) -> Expr:
        if node.op == "power":
            return ex.with_arguments(node, [survival(node.args[0]), node.args[1]])
        return ex.apply("exp", guarded(node.args[0])) if node.op == "exp" else node

    rebuilt: dict[Expr, Expr] = {}
    for node in ex.walk([root]):
        args = [rebuilt[arg] for arg in node.args]
        if node.op == "prob":
            args[0] = guarded(args[0])
        elif _is_complement(node):
            args[1] = survival(args[1])
        rebuilt[node] = ex.with_arguments(node, args)
    return guarded(rebuilt[root]) if is_rate else rebuilt[root]


def _guarded(hazard: Expr, is_rate: bool, tables: Mapping[str, Lookup | None]) -> Expr:
    def is_certainty(node: Expr) -> bool:
        """A life table's rate, or the rate behind a probability that may be 1."""
        if node.op == "table":
            return getattr(tables.get(node.value), "is_life_table", False)
        if node.op != "rate" and not (node.op == "log" and _is_complement(node.args[0])):
            return False
        # Under `to`, a probability of 1 is as valid in prob(rate(p)) as it is alone.
        return not is_rate or any(inner.op == "table" for inner in ex.walk([node]))

    nodes = ex.walk([hazard], is_certainty)
    if all(is_certainty(n) or n.op not in _MAY_BE_INFINITE for n in nodes):
        return hazard
    excuses = [node for node in nodes if is_certainty(node)] or [ex.number(0)]
    return ex.apply("bounded", hazard, reduce(lambda a, b: ex.apply("either", a, b), excuses))


def _is_complement(node: Expr) -> bool:
    return node.op == "subtract" and node.args[0] is ex.number(1)
