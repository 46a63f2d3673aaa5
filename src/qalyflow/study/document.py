"""A study file as plain data that remembers its lines.

Every scalar stays the text that was typed. The schema gives it meaning, so a state named `no`
is no boolean and a label `007` no number.
"""

from __future__ import annotations

import re
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ruamel.yaml import YAML
from ruamel.yaml.error import YAMLError
from ruamel.yaml.nodes import MappingNode, Node, SequenceNode

from qalyflow import limits
from qalyflow.errors import Place, Problems, quoted
from qalyflow.tables.decoding import decode, read_bytes

Key = tuple[str | int, ...]


@dataclass(frozen=True)
class Document:
    path: Path
    data: dict[str, Any]
    lines: Mapping[Key, int]
    original: dict[str, Any]  # before any patch
    patched_at: Mapping[Key, Place] = field(default_factory=dict)
    fixed: tuple[tuple[str, str, Place], ...] = ()  # parameter, formula, origin; oldest first
    cautions: tuple[str, ...] = ()  # about its patches
    best_fit: Mapping[str, float] = field(default_factory=dict)  # once it is calibrated
    posterior: Mapping[str, Any] = field(default_factory=dict)  # each parameter's rows

    def place(self, *key: str | int) -> Place:
        """Where a key stands: in the patch that set it, else on its own or its parent's line."""
        prefixes = [key[:length] for length in range(len(key), -1, -1)]
        for prefix in prefixes:
            if prefix in self.patched_at:
                origin = self.patched_at[prefix]
                rest = ".".join([origin.key, *map(str, key[len(prefix) :])])
                return Place(origin.file, origin.line, rest)
        line = next((self.lines[prefix] for prefix in prefixes if prefix in self.lines), 1)
        return Place(str(self.path), line, ".".join(map(str, key)))


def read_document(path: Path, problems: Problems) -> Document:
    text, _ = decode(path, read_bytes(path, limits.STUDY_BYTES))
    data, lines = parse_yaml(text, str(path), problems)
    if not isinstance(data, dict):
        raise Place(str(path), 1).error(
            "this is not a study", "write keys and values, starting with `format: 1`"
        )
    return Document(path, data, lines, data)


def parse_yaml(text: str, file: str, problems: Problems) -> tuple[Any, dict[Key, int]]:
    text = _plain_white_space(text, file)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yaml = YAML(typ="base", pure=True)
            yaml.max_depth = limits.STUDY_NESTING + 2
            roots = [root for root in yaml.compose_all(text) if root.value]
    except (YAMLError, RecursionError, ValueError, AssertionError, OverflowError) as error:
        mark = getattr(error, "problem_mark", None)
        line = mark.line + 1 if mark else text.count("\n", 0, getattr(error, "position", 0)) + 1
        opened = getattr(error, "context_mark", None)
        context = f", in what starts on line {opened.line + 1}" if opened else ""
        problem = getattr(error, "problem", None) or getattr(error, "reason", "unreadable")
        if "Depth" in type(error).__name__:
            raise _too_deep(Place(file, line)) from None
        raise Place(file, line).error(
            f"this is not valid YAML ({problem}{context})",
            "check the indentation and the brackets, and put text with : , # or % in quotes",
        ) from None
    if len(roots) > 1:
        raise Place(file, roots[1].start_mark.line + 1).error(
            "a second document starts here", "remove the `---` above this line"
        )
    reader = _Reader(file, problems)
    return reader.convert(roots[0], ()) if roots else None, reader.lines


def _plain_white_space(text: str, file: str) -> str:
    """Tabs and no-break spaces become spaces, unless that could change the nesting."""
    lines = text.replace("\xa0", " ").split("\n")
    indents = {
        number: re.match(r"[ \t]*", line)[0]  # type: ignore[index]
        for number, line in enumerate(lines, start=1)
        if line.strip() and not line.lstrip().startswith("#")
    }
    tabbed = [number for number, indent in indents.items() if "\t" in indent]
    if tabbed and any(indent.startswith(" ") for indent in indents.values()):
        raise Place(file, tabbed[0]).error(
            "this line is indented with a tab and others with spaces", "indent with spaces only"
        )
    return "\n".join(lines).replace("\t", "  ")


def _too_deep(place: Place) -> Exception:
    return place.error(
        f"the nesting passes the limit of {limits.STUDY_NESTING} levels",
        "flatten it, and let no alias contain itself",
    )


class _Reader:
    def __init__(self, file: str, problems: Problems) -> None:
        self.file = file
        self.problems = problems
        self.lines: dict[Key, int] = {}
        self.count = 0

    def convert(self, node: Node, key: Key) -> Any:
        place = Place(self.file, node.start_mark.line + 1)
        self.lines.setdefault(key, node.start_mark.line + 1)
        self.count += 1
        if self.count > limits.STUDY_VALUES:
            raise place.error(
                f"with its aliases expanded the study passes the limit of "
                f"{limits.STUDY_VALUES:,} values",
                "use fewer aliases, and move long tables into files",
            )
        if len(key) > limits.STUDY_NESTING:
            raise _too_deep(place)
        if isinstance(node, MappingNode):
            return self._mapping(node, key)
        if isinstance(node, SequenceNode):
            return [self.convert(item, (*key, i)) for i, item in enumerate(node.value)]
        is_plain = not getattr(node, "style", None)
        return None if is_plain and node.value in ("", "~", "null") else _text(node.value)

    def _mapping(self, node: MappingNode, key: Key) -> dict[str, Any]:
        merged: dict[str, Any] = {}
        own: dict[str, Any] = {}
        seen: dict[str, int] = {}
        for name_node, value in node.value:
            name, line = name_node.value, name_node.start_mark.line + 1
            if not isinstance(name, str):
                raise Place(self.file, line).error("a key must be text", "put it in quotes")
            name = _text(name)
            if name == "<<":
                for source in value.value if isinstance(value, SequenceNode) else [value]:
                    inherited = self.convert(source, (*key, "<<"))
                    if not isinstance(inherited, dict):
                        raise Place(self.file, line).error("`<<` needs a mapping", "alias one")
                    merged = inherited | merged
            elif name in seen:
                self.problems.add(
                    Place(self.file, line, ".".join(map(str, (*key, name)))).error(
                        f"{quoted(name)} is given twice, on line {seen[name]} and on line {line}",
                        "remove or rename one",
                    )
                )
            else:
                seen[name] = self.lines[*key, name] = line
                own[name] = self.convert(value, (*key, name))
        return merged | own


def _text(scalar: str) -> str:
    """Without the control characters that YAML escapes can make and no report can hold."""
    whole = scalar.encode("utf-16", "surrogatepass").decode("utf-16", "replace")
    return re.sub(r"[\x00-\x08\x0b-\x1f\ufffe\uffff]", " ", whole)
