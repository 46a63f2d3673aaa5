"""Finds a file that a study names, and reads it only once."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

from qalyflow.errors import InputError, Place, quoted, suggest
from qalyflow.sources import note_absent, note_all
from qalyflow.study import schema
from qalyflow.tables.parsed import read_once
from qalyflow.tables.reading import ReadOptions

T = TypeVar("T")


def find_file(name: str, study: Path, place: Place) -> Path:
    """Beside the study, then in data_orig/, then in the working folder."""
    project = [study.parent.joinpath(*[".."] * up, "data_orig") for up in range(3)]
    folders = [study.parent, Path("data_orig"), Path(), *project]
    try:
        for folder in folders:
            for spelling in dict.fromkeys([name, name.replace("\\", "/")]):  # as typed on Windows
                if (folder / spelling).is_file():
                    return folder / spelling
                note_absent(folder / spelling)
        near = [path.name for folder in folders for path in folder.glob("*.*")]
    except (OSError, ValueError):
        near = []
    hint = suggest(Path(name).name, near)
    raise place.error(
        f"the file {quoted(name)} is not found",
        "put it beside the study file or in data_orig/" + (f"; {hint}" if "?" in hint else ""),
    )


def read_options(spec: schema.FileOptions) -> ReadOptions:
    return ReadOptions(**{key: getattr(spec, key) for key in schema.FileOptions.model_fields})


def cached(cache: dict[str, Any], place: Place, read: Callable[..., T], *arguments: Any) -> T:
    key = repr((read.__name__, arguments))
    if key not in cache:
        try:
            cache[key] = read_once(key, lambda: read(*arguments))
        except InputError as error:
            raise error.during(str(place)) from None
    table, loaded = cache[key]
    note_all(loaded)
    return table
