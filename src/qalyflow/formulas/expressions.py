"""Parsed formulas as trees: building, substituting and evaluating them."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache, lru_cache
from graphlib import CycleError, TopologicalSorter

import numpy as np

from qalyflow.errors import Place
from qalyflow.formulas.operators import OPERATORS, Value
from qalyflow.tables.categories import ANY_CASE, Coding
from qalyflow.tables.lookup import Lookup


@dataclass(frozen=True, eq=False, repr=False)
class Expr:
    """`op` is an operator, or number, text, name or table, which `value` then specifies."""

    op: str
    args: tuple[Expr, ...]
    value: str
    names: frozenset[str]
    code: float  # of a text


@cache
def _node(op: str, args: tuple[Expr, ...], value: str, code: float) -> Expr:
    # One object for each distinct tree, so that shared parts are computed once.
    names = frozenset([value] if op == "name" else []).union(*(arg.names for arg in args))
    return Expr(op, args, value, names, code)


def number(value: float) -> Expr:
    return _node("number", (), repr(float(value)), 0.0)


def text(label: str, coding: Coding = ANY_CASE) -> Expr:
    return _node("text", (), label, coding.code(label))


def name(identifier: str) -> Expr:
    return _node("name", (), identifier, 0.0)


def unset(attribute: str) -> Expr:
    return _node("unset", (), attribute, 0.0)


def apply(op: str, *args: Expr) -> Expr:
    return _node(op, args, "", 0.0)


def table_call(table: str, *args: Expr) -> Expr:
    return _node("table", args, table, 0.0)


def with_arguments(node: Expr, args: Iterable[Expr]) -> Expr:
    return _node(node.op, tuple(args), node.value, node.code)


def walk(roots: Iterable[Expr], is_leaf: Callable[[Expr], bool] | None = None) -> list[Expr]:
    """Every distinct node, each after its arguments."""
    done: dict[Expr, None] = {}
    stack = [(root, False) for root in reversed(list(roots))]
    while stack:
        node, ready = stack.pop()
        if ready or (is_leaf and is_leaf(node)):
            done[node] = None
        elif node not in done:
            stack.append((node, True))
            stack += [(arg, False) for arg in reversed(node.args)]
    return list(done)


@lru_cache(maxsize=4096)
def _order(roots: tuple[Expr, ...]) -> list[Expr]:
    return walk(roots)


def substitute(root: Expr, replacements: Mapping[str, Expr]) -> Expr:
    if root.names.isdisjoint(replacements):
        return root
    rebuilt: dict[Expr, Expr] = {}
    for node in _order((root,)):
        if node.op == "name":
            rebuilt[node] = replacements.get(node.value, node)
        else:
            rebuilt[node] = with_arguments(node, (rebuilt[arg] for arg in node.args))
    return rebuilt[root]


def evaluate_nodes(
    roots: Sequence[Expr], values: Mapping[str, Value], tables: Mapping[str, Lookup]
) -> dict[Expr, Value]:
    """The value of every node. Arrays in `values` broadcast against each other."""
    results: dict[Expr, Value] = {}
    with np.errstate(all="ignore"):
        for node in _order(tuple(roots)):
            if node.op == "name":
                results[node] = values[node.value]
            elif node.op == "number":
                results[node] = np.float64(node.value)
            elif node.op == "text":
                results[node] = np.float64(node.code)
            else:
                function = tables[node.value] if node.op == "table" else OPERATORS[node.op]
                results[node] = function(*[results[arg] for arg in node.args])
    return results


def evaluate(root: Expr, values: Mapping[str, Value], tables: Mapping[str, Lookup]) -> Value:
    return evaluate_nodes([root], values, tables)[root]


def explain_missing(
    root: Expr,
    values: Mapping[str, Value],
    tables: Mapping[str, Lookup],
    labels: Mapping[float, str],
) -> tuple[str, str]:
    """The problem and the fix, where a formula of single values gives no finite number."""
    results = evaluate_nodes([root], values, tables)
    node, is_infinite_hazard = root, False
    while True:
        args = node.args
        is_infinite_hazard |= node.op == "bounded" and bool(np.isinf(results[args[0]]))
        if node.op == "branch" and not np.isnan(results[args[0]]):
            args = (args[1] if results[args[0]] else args[2],)
        cause = next((arg for arg in args if not np.isfinite(results[arg]).all()), None)
        if cause is None:
            break
        node = cause
    if node.op == "unset":
        return f"'{node.value}' has no value", (
            "`set` it on every path that leads here, or give it one in population.attributes"
        )
    given = [float(results[arg]) for arg in node.args]
    if node.op == "table" and np.isnan(results[node]):
        table = tables[node.value]
        known = {**labels, **{a.code: a.value for a in results if a.op == "text"}}
        key, *codes = given if table.has_numeric_key else (0.0, *given)
        return table.describe_gap(key, [known.get(code, f"{code:g}") for code in codes])
    call = f"{node.value or node.op}({', '.join(f'{value:.6g}' for value in given)})"
    if is_infinite_hazard:
        return f"the rate is infinite, because of {call}", (
            "only a life table may mean certain death; give the mean hazard over the cycle, "
            "(H(t + dt) - H(t)) / dt for the cumulative hazard H, or move everyone with `to`"
        )
    return f"the formula has no finite value, because of {call}", "guard that case with `if`"


def dependency_order(needs: Mapping[str, Iterable[str]], places: Mapping[str, Place]) -> list[str]:
    """Names sorted so that each follows those it reads. A circle is an error."""
    graph = {key: sorted(set(needed) & set(needs)) for key, needed in needs.items()}
    try:
        return list(TopologicalSorter(graph).static_order())
    except CycleError as error:
        circle = error.args[1][::-1]
        raise places[circle[0]].error(
            f"these definitions form a circle: {' -> '.join(circle)}",
            "let one of them do without the next",
        ) from None
