"""Code that compiles and runs, but silently gives a wrong or an unrepeatable result."""

from __future__ import annotations

import ast
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path

from qalyflow.engines.python.syntax import functions_reached, last_name
from qalyflow.errors import InputError, Place, Problems


def refuse_slips(texts: Mapping[Path, bytes], steps: Iterable[str]) -> None:
    """Looks through these steps, and the author's functions that they name."""
    problems = Problems()
    for file, function in functions_reached(texts, steps):
        for node in ast.walk(function):
            for error in _slips(node, file):
                problems.add(error)
    problems.raise_any()


def _slips(node: ast.AST, file: Path) -> Iterator[InputError]:
    if isinstance(node, ast.Compare | ast.MatchValue):
        parts = [node.left, *node.comparators] if isinstance(node, ast.Compare) else [node.value]
        items = [item for part in parts for item in getattr(part, "elts", [part])]
        for item in items:
            if isinstance(item, ast.Constant) and isinstance(item.value, str):
                yield Place(str(file), node.lineno).error(
                    f"nothing in a step is text, so nothing equals {item.value!r}",
                    f"compare with category({item.value!r}), set at the top of the file, or with "
                    "what `model.event` or `model.state` returned",
                )
    if isinstance(node, ast.Expr) and last_name(node.value) in ("die", "clear"):
        yield Place(str(file), node.lineno).error(
            "this names a function without calling it, which does nothing",
            f"write {ast.unparse(node)}(life)",
        )
    if isinstance(node, ast.expr) and last_name(node) == "random":
        yield Place(str(file), node.lineno).error(
            "these random numbers would differ between runs and between strategies",
            "draw from a stream, as in uniform(life, STREAM)",
        )
