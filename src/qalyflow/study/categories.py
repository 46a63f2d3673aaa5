"""The categories that a study file and its Python model name themselves."""

from __future__ import annotations

import ast
import re
from collections.abc import Iterator, Mapping

from qalyflow.errors import InputError, Place
from qalyflow.formulas.parser import syntax_tree
from qalyflow.study import schema
from qalyflow.study.document import Document
from qalyflow.study.names import formula_texts
from qalyflow.tables.categories import INITIALS, Spellings, listed_apart, word_of
from qalyflow.tables.lookup import Lookup

_QUOTED = re.compile(r"([\"'])(.*?)\1")
_PYTHON_CATEGORY = re.compile(r"\bcategory\(\s*([\"'])(.*?)\1")


def written_spellings(
    document: Document, spec: schema.StudyFile, python_code: str | None
) -> Iterator[Spellings]:
    """Those of each attribute, before a patch too, and those of all formulas together."""
    for attributes in (spec.population.attributes, _unpatched_attributes(document)):
        for name, text in attributes.items():
            place = document.place("population", "attributes", name)
            labels = _labels_in(text, place, {})
            apart = listed_apart((None, [label]) for label in labels if "choice" in text)
            yield Spellings(place, frozenset(labels), apart)
    texts = formula_texts(spec.model.model_dump())
    texts += formula_texts(spec.model_dump(include={"curves"}, exclude={"curves": {"__all__": {"source"}}}))
    texts += [one.value or one.formula or "" for one in spec.parameters.values()]
    texts += [text for one in spec.strategies.values() for text in one.set.values()]
    formulas = re.sub(r"\bvisits\(.*?\)", "", "\n".join(texts))
    found = _QUOTED.findall(formulas) + _PYTHON_CATEGORY.findall(python_code or "")
    # Formulas test many attributes, so "M" in one and "m" in another prove nothing.
    named = frozenset(label for _, label in found if word_of(label) not in INITIALS)
    yield Spellings(document.place("model"), named)


def unpatched_labels(
    document: Document, tables: Mapping[str, Lookup | None]
) -> dict[str, list[str]]:
    """A patch may narrow an attribute to one category; tests for its others stay valid."""
    now = document.data.get("population")
    patched = now != document.original.get("population")
    place = document.place("population", "attributes")
    has_file = isinstance(now, dict) and now.get("file")
    written = _unpatched_attributes(document) if patched or has_file else {}
    return {name: _labels_in(text, place, tables) for name, text in written.items()}


def _unpatched_attributes(document: Document) -> dict[str, str]:
    population = document.original.get("population")
    attributes = population.get("attributes") if isinstance(population, dict) else None
    if not isinstance(attributes, dict):
        return {}
    return {name: text for name, text in attributes.items() if isinstance(text, str)}


def _labels_in(text: str, place: Place, tables: Mapping[str, Lookup | None]) -> list[str]:
    """The categories that an attribute's definition can give."""
    try:
        waiting = [syntax_tree(text, place)]
    except InputError:
        return []  # it is reported where the attribute is read
    labels = []
    while waiting:
        match waiting.pop():
            case ast.Constant(value=str(label)):
                labels.append(label)
            case ast.IfExp(body=body, orelse=orelse):
                waiting += [body, orelse]
            case ast.Call(func=ast.Name(id="choice"), args=[ast.Dict(keys=keys)]):
                waiting += filter(None, keys)
            case ast.Call(func=ast.Name(id="choice"), args=[ast.Name(id=name)]):
                table = tables.get(name)
                labels += [c for one in (table.series if table else ()) for c in one.categories]
            case ast.Call(func=ast.Name(id="choice"), keywords=words):
                labels += [word.arg for word in words if word.arg]
    return labels
