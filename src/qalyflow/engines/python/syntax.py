"""Small questions to the source of a Python model."""

from __future__ import annotations

import ast
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path


def nodes_of(texts: Mapping[Path, bytes]) -> list[tuple[Path, ast.AST]]:
    return [(path, node) for path, text in texts.items() for node in ast.walk(ast.parse(text))]


def last_name(node: ast.AST) -> str:
    """`b` of both `b` and `a.b`."""
    return getattr(node, "id", None) or getattr(node, "attr", "")


def assignments(node: ast.AST) -> Iterator[tuple[str, ast.expr]]:
    """Each name that it sets, with its value, also in `a, b = 1, 2`."""
    if isinstance(node, ast.Assign):
        targets, values = (getattr(part, "elts", [part]) for part in (node.targets[0], node.value))
        for target, value in zip(targets, values, strict=False):
            if isinstance(target, ast.Name):
                yield target.id, value


def functions_reached(
    texts: Mapping[Path, bytes], names: Iterable[str]
) -> list[tuple[Path, ast.FunctionDef]]:
    """The functions of these names, and those that they name in turn."""
    functions = [
        (file, node)
        for file, text in texts.items()
        for node in ast.parse(text).body
        if isinstance(node, ast.FunctionDef)
    ]
    waiting, reached = list(names), []
    while waiting:
        name = waiting.pop()
        for file, function in functions:
            if function.name == name and (file, function) not in reached:
                reached.append((file, function))
                waiting += map(last_name, ast.walk(function))
    return reached
