"""Hashes of data and of source code, the keys of every cache."""

from __future__ import annotations

import hashlib
import json
import re
from collections.abc import Iterable
from functools import cache
from pathlib import Path

PACKAGE = Path(__file__).parent

# A pattern, not `ast`: every job asks, and parsing the package would cost it 0.2 s.
_IMPORT = re.compile(
    r"^[ \t]*(?:from[ \t]+([\w.]+)[ \t]+)?import[ \t]+(\([^)]*\)|[^\n#]+)", re.MULTILINE
)


def hash_value(value: object) -> str:
    return hashlib.sha256(json.dumps(value, default=str).encode()).hexdigest()[:20]


def hash_file(path: Path) -> str:
    with path.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()


def hash_files(paths: Iterable[Path]) -> str:
    """A hash of the contents alone, so that moving a project reruns nothing."""
    return hash_value(sorted(hash_file(path) for path in set(paths)))


def with_imports(*files: Path, within_package: bool = True) -> list[Path]:
    """These files, and all that they import from qalyflow or from their own folders."""
    found = set(files)
    waiting = list(files)
    own_roots = [import_root(file) for file in files if PACKAGE not in file.parents]
    while waiting:
        file = waiting.pop()
        for module in _imported_names(file):
            name = module.lstrip(".")
            if name != module:
                roots = [file.parents[min(len(module) - len(name), len(file.parents)) - 1]]
            else:
                ours = name.partition(".")[0] == "qalyflow"
                roots = [PACKAGE.parent] * (within_package and "." in name) if ours else own_roots
            for root in roots:
                stem = root.joinpath(*name.split("."))
                for candidate in (stem.with_name(stem.name + ".py"), stem / "__init__.py"):
                    if candidate not in found and candidate.is_file():
                        found.add(candidate)
                        waiting.append(candidate)
    return sorted(found)


def own_files(model: Path) -> list[Path]:
    """A model's file and its author's helpers, without qalyflow's."""
    return [model] if PACKAGE in model.parents else with_imports(model, within_package=False)


def import_root(file: Path) -> Path:
    folder = file.parent
    while (folder / "__init__.py").is_file() and folder != folder.parent:
        folder = folder.parent
    return folder


def _imported_names(file: Path) -> list[str]:
    status = file.stat()
    return _scan(file, status.st_mtime_ns, status.st_size)


@cache
def _scan(file: Path, *version: int) -> list[str]:
    names = []
    for origin, listed in _IMPORT.findall(file.read_text("utf-8-sig", errors="replace")):
        members = re.findall(r"(?:^|[(,])\s*([\w.]+)", listed)
        prefix = origin if not origin or origin.endswith(".") else origin + "."
        names += [origin] + [prefix + member for member in members]
    return [name for name in names if name.strip(".")]
