"""Parsed formulas as trees: building, substituting and evaluating them."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache, lru_cache
from graphlib import CycleError, TopologicalSorter

import numpy as np

from qalyflow.errors import Place
from qalyflow.formulas.integrals import EDGES, integrate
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
    body: Expr | None = None  # of an integral


def _node(
    op: str, args: tuple[Expr, ...], value: str, code: float, body: Expr | None = None
) -> Expr:
    return _shared(op, args, value, code, body)  # a cache would tell a default from a given None


@cache
def _shared(op: str, args: tuple[Expr, ...], value: str, code: float, body: Expr | None) -> Expr:
    # One object for each distinct tree, so that shared parts are computed once.
    names = frozenset([value] if op == "name" else []).union(*(arg.names for arg in args))
    return Expr(op, args, value, names, code, body)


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


def curve_call(op: str, curve: str, time: Expr) -> Expr:
    return _node(op, (time,), curve, 0.0)


def checked(value: Expr, test: Expr, what: str, rule: str) -> Expr:
    """The value, which exists only where the test holds."""
    return _node("checked", (value, test), f"{what}|{rule}", 0.0)


def is_chosen(choice: str, option: int) -> Expr:
    """A test that is the same for a whole strategy, so that only one branch is worked out."""
    return apply("is_chosen", name(choice), number(option))


def is_choice(node: Expr) -> bool:
    """Whether it is a branch on `is_chosen`."""
    return node.op == "branch" and node.args[0].op == "is_chosen"


def integral(body: Expr, until: Expr, step: float) -> Expr:
    """Its arguments show all that the body reads: the names, and then the tables."""
    names = sorted(body.names - {EDGES})
    tables = {n.value: len(n.args) for n in walk([body]) if n.op == "table"}
    read = [table_call(table, *[number(0)] * keys) for table, keys in tables.items()]
    return _node("integral", (until, *map(name, names), *read), ",".join(names), step, body)


def with_arguments(node: Expr, args: Iterable[Expr]) -> Expr:
    return _node(node.op, tuple(args), node.value, node.code, node.body)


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


@lru_cache(maxsize=4096)
def _choices(roots: tuple[Expr, ...]) -> list[Expr]:
    return [node for node in _order(roots) if node.op == "is_chosen"]


@lru_cache(maxsize=4096)
def _order_taken(roots: tuple[Expr, ...], held: frozenset[Expr]) -> list[Expr]:
    """Without the branches that the choices rule out."""
    needed = set(roots)
    for node in reversed(_order(roots)):
        if node in needed:
            args = node.args
            if is_choice(node):
                args = args[0], args[1 if args[0] in held else 2]
            needed.update(args)
    return [node for node in _order(roots) if node in needed]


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
    order = _order(roots := tuple(roots))
    if choices := _choices(roots):
        held = (c for c in choices if np.all(_plain(c.args[0], values) == float(c.args[1].value)))
        order = _order_taken(roots, frozenset(held))
    with np.errstate(all="ignore"):
        for node in order:
            if node.op == "name":
                results[node] = values[node.value]
            elif node.op == "number":
                results[node] = np.float64(node.value)
            elif node.op == "text":
                results[node] = np.float64(node.code)
            elif node.op == "integral":
                results[node] = _integrate(node, [results[arg] for arg in node.args], tables)
            elif choices and is_choice(node):
                results[node] = results[node.args[1 if np.all(results[node.args[0]]) else 2]]
            else:
                function = tables[node.value] if node.op == "table" else OPERATORS[node.op]
                results[node] = function(*[results[arg] for arg in node.args])
    return results


def _plain(node: Expr, values: Mapping[str, Value]) -> Value:
    return values[node.value] if node.op == "name" else float(node.value)


def _within(node: Expr, args: Sequence[Value], edges: Value) -> dict[str, Value]:
    return dict(zip(filter(None, node.value.split(",")), args[1:], strict=False)) | {EDGES: edges}


def _integrate(node: Expr, args: Sequence[Value], tables: Mapping[str, Lookup]) -> Value:
    def increase(edges: Value) -> Value:
        assert node.body
        return evaluate(node.body, _within(node, args, edges), tables)

    lanes = np.broadcast_shapes(*map(np.shape, args[1:]))
    return integrate(increase, np.asarray(args[0]), node.code, lanes)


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
        if node.op == "branch" and not np.isnan(results[args[0]]).any():
            args = (args[1] if np.all(results[args[0]]) else args[2],)
        if node.body and results[args[0]] >= 0:
            return _explain_integral(node, [results[arg] for arg in args], tables, labels)
        cause = next((arg for arg in args if not np.isfinite(results[arg]).all()), None)
        if cause is None:
            break
        node = cause
    if node.op == "unset":
        return f"'{node.value}' has no value", (
            "`set` it on every path that leads here, or give it one in population.attributes"
        )
    # Within an integral, values are those at the two ends of a step.
    at = int(np.argmin(np.isfinite(results[node])))
    given = [
        float(np.ravel(results[a])[min(at, np.size(results[a]) - 1)])
        for a in node.args
        if a in results
    ]
    if node.op == "checked":
        what, _, rule = node.value.rpartition("|")
        return f"{what} is {given[0]:.6g}", f"keep it {rule}"
    if node.op == "table" and np.isnan(results[node]).any():
        table = tables[node.value]
        known = {**labels, **{a.code: a.value for a in results if a.op == "text"}}
        key, *codes = given if table.has_numeric_key else (0.0, *given)
        return table.describe_gap(key, [known.get(code, f"{code:g}") for code in codes])
    called = node.value if node.op in ("table", "number") else node.op
    call = f"{called}({', '.join(f'{value:.6g}' for value in given)})"
    if is_infinite_hazard:
        return f"the rate is infinite, because of {call}", (
            "only a life table may mean certain death; define the curve under `curves` and write "
            "hazard(CURVE, time), its mean hazard over the cycle, or move everyone with `to`"
        )
    return f"the formula has no finite value, because of {call}", "guard that case with `if`"


def _explain_integral(
    node: Expr, args: Sequence[Value], tables: Mapping[str, Lookup], labels: Mapping[float, str]
) -> tuple[str, str]:
    assert node.body
    edges = (
        np.append(np.arange(0, args[0], node.code), args[0])
        if args[0]
        else np.array([0, node.code])
    )
    step = int(np.argmin(np.isfinite(evaluate(node.body, _within(node, args, edges), tables))))
    return explain_missing(node.body, _within(node, args, edges[step : step + 2]), tables, labels)


def dependency_order(needs: Mapping[str, Iterable[str]], places: Mapping[str, Place]) -> list[str]:
    """Names sorted so that each follows those it reads. A circle is an error."""
    graph = tuple((key, tuple(sorted(needs.keys() & needed))) for key, needed in needs.items())
    try:
        return list(_sorted(graph))
    except CycleError as error:
        circle = error.args[1][::-1]
        raise places[circle[0]].error(
            f"these definitions form a circle: {' -> '.join(circle)}",
            "let one of them do without the next",
        ) from None


@lru_cache(maxsize=16)  # each bound and scenario of a study has the same few
def _sorted(graph: tuple[tuple[str, tuple[str, ...]], ...]) -> tuple[str, ...]:
    return tuple(TopologicalSorter(dict(graph)).static_order())
