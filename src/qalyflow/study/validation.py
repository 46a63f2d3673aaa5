"""Checks a document against the schema, and words what is wrong for its author."""

from __future__ import annotations

import copy
import types
import typing
from typing import Any

from pydantic import BaseModel, ValidationError

from qalyflow.errors import InputError, Problems, quoted, suggest
from qalyflow.study.document import Document, Key
from qalyflow.study.schema import StudyFile
from qalyflow.version import FORMAT, VERSION

_EXAMPLES = {
    "format": "format: 1",
    "willingness_to_pay": "willingness_to_pay: 50000",
    "time": "time: {horizon: 30 years, cycle: 1 year}",
    "discount": "discount: {cost: 0.03, effect: 0.03}",
    "strategies": "strategies: {usual_care: {label: Usual care}}",
}
_WANTED = {
    "string_type": "one value",
    "dict_type": "keys with values",
    "model_type": "keys with values",
    "list_type": "a list, as in [a, b]",
    "tuple_type": "a pair, as in [low, high]",
    "too_long": "a pair, as in [low, high]",
    "bool_parsing": "true or false",
    "bool_type": "true or false",
}


def validate(document: Document, problems: Problems) -> StudyFile:
    """The study. Past a faulty key it carries on if it can, so that all problems are listed."""
    stated = str(document.data.get("format"))
    if stated.isdecimal() and len(stated) < 9 and int(stated) > FORMAT:
        raise document.place("format").error(
            f"the study has format {stated}, newer than format {FORMAT} of qalyflow {VERSION}",
            "upgrade qalyflow",
        )
    data = document.data
    removed: list[Key] = []
    for _ in range(4):
        try:
            return _with_needed_keys(document, StudyFile.model_validate(data), removed, problems)
        except ValidationError as failure:
            data = copy.deepcopy(data)
            errors = sorted(failure.errors(), key=lambda e: e["type"] != "extra_forbidden")
            for error in errors:
                if error["loc"] not in removed:
                    removed += _report_and_mend(document, data, error, problems)
    raise InputError(*problems.found)


def _with_needed_keys(
    document: Document, spec: StudyFile, reported: list[Key], problems: Problems
) -> StudyFile:
    """Some keys have a default only where the study has no use for them."""
    needed = ["willingness_to_pay"] if spec.effect.of else []
    needed += [] if spec.model.is_tree_alone else ["time", "discount"]
    missing = [key for key in needed if key not in spec.model_fields_set]
    for key in (key for key in missing if (key,) not in reported):
        problems.add(
            document.place(key).error("this is missing", f"add it, as in `{_EXAMPLES[key]}`")
        )
    if missing:
        raise InputError(*problems.found)
    return spec


def _report_and_mend(document: Document, data: Any, error: Any, problems: Problems) -> list[Key]:
    """Reports one error and edits `data` to get past it. Returns keys not to report again."""
    key: Key = error["loc"]
    place, kind, given, last = document.place(*key), error["type"], error["input"], key[-1]
    parent = _follow(data, key[:-1])
    if kind == "extra_forbidden":
        known = known_keys(key[:-1])
        fix = suggest(str(last), known)
        meant = next((name for name in known if f"'{name}'" in fix), None)
        if given is None and str(last).isdecimal():
            fix = "write the number before it with no comma, and with a point for decimals"
        elif given is None:
            fix += "." * (fix[-1] != "?")
            fix += " If a comma has cut a value in two, put the whole value in quotes"
        problems.add(place.error(f"unknown key {quoted(last)}", fix))
        value = parent.pop(last)
        if meant and meant not in parent and value is not None:
            parent[meant] = value
            return [(*key[:-1], meant)]
        return []
    if kind == "missing":
        example = _EXAMPLES.get(str(last), f"{last}: ..." if isinstance(last, str) else "[1, 2]")
        problems.add(place.error("this is missing", f"add it, as in `{example}`"))
    elif kind == "literal_error":
        choices = error["ctx"]["expected"].replace(" or ", ", ").split("', '")
        fix = suggest(str(given), [choice.strip("'") for choice in choices])
        problems.add(place.error(f"{quoted(given)} is not allowed here", fix))
    elif kind == "value_error":
        problem, *fixes = map(str, error["ctx"]["error"].args)  # the schema's own give both
        problems.add(place.error(problem, fixes[0] if fixes else "correct it"))
    elif given is None and kind in ("dict_type", "model_type") and key[0] != "parameters":
        parent[last] = {}  # a heading with nothing below it
        return []
    elif given is None and len(key) == 1 and not StudyFile.model_fields[str(last)].is_required():
        del parent[last]
        return []
    else:
        problem = "this has no value" if given is None else f"{quoted(given)} does not fit here"
        fix = f"write {_WANTED.get(kind, error['msg'].lower())}"
        if kind.startswith("bool") and last == "dead":
            fix += ". If this is a move to the state `dead`, indent it below `to` or `rates`"
        cut_number = given is None and str(last).isdecimal()
        problems.add(place.error(problem, fix + ", with no comma between thousands" * cut_number))
    if isinstance(parent, dict):
        parent.pop(last, None)
    return [key]


def _follow(data: Any, key: Key) -> Any:
    for part in key:
        try:
            data = data[part]
        except (KeyError, IndexError, TypeError):
            return None
    return data


def known_keys(key: Key) -> list[str]:
    """Those that the schema has below this key: none, where the names are the author's."""
    annotation: Any = StudyFile
    for part in key:
        if _is_section(annotation):
            field = _fields(annotation).get(str(part))
            annotation = _bare(field.annotation) if field else None
        else:  # a list or a mapping, whose index this is
            annotation = _bare((typing.get_args(annotation) or [None])[-1])
    return list(_fields(annotation)) if _is_section(annotation) else []


def _fields(section: type[BaseModel]) -> dict[str, Any]:
    """By the keys of the file, of which `with` can be no name in Python."""
    return {field.alias or name: field for name, field in section.model_fields.items()}


def _is_section(annotation: Any) -> bool:
    return isinstance(annotation, type) and issubclass(annotation, BaseModel)


def _bare(annotation: Any) -> Any:
    """Without its validators, and without `| None`."""
    while typing.get_origin(annotation) in (typing.Annotated, typing.Union, types.UnionType):
        annotation = typing.get_args(annotation)[0]
    return annotation
