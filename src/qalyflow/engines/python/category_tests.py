"""Refuses a Python model's test for a category that nobody can have, which would just be false."""

from __future__ import annotations

import ast
import difflib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path

from qalyflow.errors import Place, Problems, quoted, suggest
from qalyflow.study.study import Study


@dataclass(frozen=True)
class CategoryUse:
    place: Place
    label: str
    attribute: str  # the one that it is compared with, where the source shows that


def category_uses(texts: Mapping[Path, bytes]) -> list[CategoryUse]:
    nodes = [(path, node) for path, text in texts.items() for node in ast.walk(ast.parse(text))]
    named = {name: label for _, node in nodes for name, label in _assignments(node)}
    uses = []
    for path, node in nodes:
        place = Place(str(path), getattr(node, "lineno", None))
        if (label := _label(node)) is not None:
            uses.append(CategoryUse(place, label, ""))
        elif isinstance(node, ast.Compare) and len(node.ops) == 1:
            for one, other in ((node.left, *node.comparators), (*node.comparators, node.left)):
                for item in getattr(other, "elts", [other]):
                    label = _label(item) or named.get(_last_name(item))
                    if label and isinstance(one, ast.Attribute):
                        uses.append(CategoryUse(place, label, one.attr))
    return uses


def _last_name(node: ast.AST) -> str:
    return getattr(node, "id", None) or getattr(node, "attr", "")


def _label(node: ast.AST) -> str | None:
    match node:
        case ast.Call(func=function, args=[ast.Constant(value=str(label))]):
            return label if _last_name(function) == "category" else None
    return None


def _assignments(node: ast.AST) -> Iterator[tuple[str, str]]:
    if isinstance(node, ast.Assign):
        targets, values = (getattr(part, "elts", [part]) for part in (node.targets[0], node.value))
        for target, value in zip(targets, values, strict=False):
            if isinstance(target, ast.Name) and (label := _label(value)):
                yield target.id, label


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
