"""Refuses a Python model's test for a category that nobody can have, which would just be false."""

from __future__ import annotations

import ast
import difflib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path

from qalyflow.engines.python.syntax import assignments, last_name, nodes_of
from qalyflow.errors import Place, Problems, quoted, suggest
from qalyflow.study.study import Study


@dataclass(frozen=True)
class CategoryUse:
    place: Place
    label: str
    attribute: str  # the one that it is compared with, where the source shows that


def category_uses(texts: Mapping[Path, bytes]) -> list[CategoryUse]:
    """Of all categories but those that the model itself gives to people."""
    nodes = nodes_of(texts)
    assigned = (pair for _, node in nodes for pair in assignments(node))
    named = {name: label for name, value in assigned if (label := _label(value))}
    uses = []
    for path, node in nodes:
        place = Place(str(path), getattr(node, "lineno", None))
        if (label := _label(node)) is not None:
            uses.append(CategoryUse(place, label, ""))
        elif isinstance(node, ast.Compare) and len(node.ops) == 1:
            for one, other in ((node.left, *node.comparators), (*node.comparators, node.left)):
                for item in getattr(other, "elts", [other]):
                    label = _label(item) or named.get(last_name(item))
                    if label and isinstance(one, ast.Attribute):
                        uses.append(CategoryUse(place, label, one.attr))
    handed_out = {
        _label(part) or named.get(last_name(part))
        for _, function in nodes
        if isinstance(function, ast.FunctionDef)
        for value in _stored_values(function)
        for part in _outcomes(value)
    }
    return [use for use in uses if use.label not in handed_out]


def _stored_values(function: ast.FunctionDef) -> Iterator[ast.expr]:
    """What it gives to a person, directly or by way of its variables and its caller."""
    stores = [n for n in ast.walk(function) if isinstance(n, ast.Assign | ast.Return) and n.value]
    passed_on = set()
    for node in stores:
        targets = node.targets if isinstance(node, ast.Assign) else []
        if node.value and not (targets and all(isinstance(one, ast.Name) for one in targets)):
            passed_on |= {last_name(part) for part in _outcomes(node.value)}
            yield node.value
    for node in stores:
        if isinstance(node, ast.Assign) and last_name(node.targets[0]) in passed_on:
            yield node.value


def _outcomes(value: ast.expr) -> list[ast.expr]:
    match value:
        case ast.IfExp(body=body, orelse=orelse):
            return _outcomes(body) + _outcomes(orelse)
        case ast.Tuple(elts=items) | ast.Subscript(value=ast.Tuple(elts=items)):
            return [part for item in items for part in _outcomes(item)]
    return [value]


def _label(node: ast.AST) -> str | None:
    match node:
        case ast.Call(func=function, args=[ast.Constant(value=str(label))]):
            return label if last_name(function) == "category" else None
    return None


def refuse_unknown_categories(uses: list[CategoryUse], study: Study) -> None:
    testable, code = study.population.testable, study.inputs.coding.code
    known = {c: label for levels in testable.values() for c, label in levels.items()}
    for table in filter(None, study.inputs.lookups.values()):
        for series in table.series:
            known.update(zip(series.codes, series.categories, strict=True))
    problems, refused = Problems(), set()
    for use in sorted(uses, key=lambda use: not use.attribute):
        levels = testable.get(use.attribute, {})
        if use.attribute:
            is_wrong = bool(levels) and code(use.label) not in levels
        else:  # it may be a value of the model's own, unless it is nearly one of the study's
            words = [label.lower() for label in known.values()]
            is_near = difflib.get_close_matches(use.label.lower(), words, 1, 0.85)
            is_wrong = bool(is_near) and code(use.label) not in known and use.label not in _SEXES
        if is_wrong and use.label not in refused:
            refused.add(use.label)
            fix = suggest(use.label, (levels or known).values())
            problems.add(use.place.error(f"nobody can be {quoted(use.label)}", fix))
    problems.raise_any()


_SEXES = ("male", "female")
