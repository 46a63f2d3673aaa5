"""Tells the names that may decide a move from those that only become costs and QALYs."""

from __future__ import annotations

import ast
from collections import defaultdict
from collections.abc import Iterable

_VALUING = {"add_cost", "add_qalys", "set_cost_rate", "set_utility"}
_HARMLESS = {"min", "max", "abs", "float", "lookup"}  # these draw no number and change nothing
_DECLARING = ("EventModel", "model.")
_SINK = ""


def deciding_names(texts: Iterable[bytes | str]) -> set[str]:
    """All attributes and strings that the code uses in any other way. In doubt, a name decides."""
    trees = [ast.parse(text) for text in texts]
    nodes = [node for tree in trees for node in ast.walk(tree)]
    own = {node.name for node in nodes if isinstance(node, ast.FunctionDef)}
    reads_back = any(getattr(node, "attr", "") in ("totals", "cost_rates") for node in nodes)
    flows_to: dict[ast.AST, str] = {}
    for node in () if reads_back or own & (_VALUING | _HARMLESS) else nodes:
        for value, target in _flows(node):
            if _is_pure(value):
                flows_to |= dict.fromkeys(ast.walk(value), target)
    keys = {key for step in nodes for table in _prepared(step) for key in table.keys}
    declared = {
        inner
        for node in nodes
        if isinstance(node, ast.Call) and ast.unparse(node.func).startswith(_DECLARING)
        for inner in ast.walk(node)
        if isinstance(inner, ast.Constant)
    }
    targets: dict[str, set[str | None]] = defaultdict(set)
    for node in (node for node in nodes if node not in keys and node not in declared):
        if name := _name_read(node):
            targets[name].add(flows_to.get(node))
    deciding: set[str | None] = {None}
    while more := {name for name, ends in targets.items() if ends & deciding} - deciding:
        deciding |= more
    return {name.removeprefix(".") for name in deciding if name and name[0] == "."}


def _name_read(node: ast.AST) -> str:
    """A variable as it is, and an attribute or a string after a dot."""
    match node:
        case ast.Name(id=name, ctx=ast.Load()):
            return name
        case ast.Attribute(attr=name) | ast.Constant(value=str(name)):
            return f".{name}"
    return ""


def _flows(node: ast.AST) -> list[tuple[ast.expr, str]]:
    match node:
        case ast.Call(func=ast.Name(id=name), args=[_, *_, amount]) if name in _VALUING:
            return [(amount, _SINK)]
        case ast.Call(func=ast.Name(id="MarkovProcess")):
            return [(k.value, _SINK) for k in node.keywords if k.arg in ("costs", "utilities")]
        case ast.Assign(targets=[ast.Name(id=name)]):
            return [(node.value, name)]
    return [
        (value, f".{key.value}")
        for table in _prepared(node)
        for key, value in zip(table.keys, table.values, strict=True)
        if isinstance(key, ast.Constant) and isinstance(key.value, str)
    ]


def _prepared(node: ast.AST) -> list[ast.Dict]:
    if not (isinstance(node, ast.FunctionDef) and node.name == "prepare"):
        return []
    returned = (last.value for last in node.body if isinstance(last, ast.Return))
    return [table for table in returned if isinstance(table, ast.Dict)]


def _is_pure(value: ast.expr) -> bool:
    for node in ast.walk(value):
        if isinstance(node, ast.NamedExpr):
            return False
        match node:
            case ast.Call(func=ast.Attribute(value=ast.Name(id="math"))):
                pass
            case ast.Call(
                func=ast.Attribute(value=ast.Name(id="np"), attr="array" | "exp" | "log")
            ):
                pass
            case ast.Call() if getattr(node.func, "id", "") not in _HARMLESS:
                return False
    return True
