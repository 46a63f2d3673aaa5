"""Writes a figure's files, and draws it only if it differs from the last one of its name.

A new price leaves the traces as they were, and those take longest to draw.
"""

from __future__ import annotations

import dataclasses
import types
import zipfile
from contextlib import suppress
from functools import partial
from pathlib import Path

import matplotlib
import numpy as np
import pandas as pd

from qalyflow.reports.canvas import KINDS, render
from qalyflow.reports.document import Figure
from qalyflow.sources import hash_bytes, hash_value, package_hashes
from qalyflow.storage import whole_file


class _Opaque(Exception):
    """A value that may stand for more than it holds, as a folder of tables does."""


def save(figure: Figure, folder: Path, kept: Path | None = None) -> None:
    """`kept` is the folder in which a project keeps the last drawing of each figure."""
    key = _key_of(figure) if kept else None
    last = kept / f"{figure.name}.zip" if kept and key else None
    files = _fetch(last, key) if last else None
    if files is None:
        files, uses_installed_fonts = render(figure)
        if last and not uses_installed_fonts:
            _keep(last, key, files)
    for kind, content in files.items():
        with whole_file(folder / f"{figure.name}.{kind}") as file:
            file.write_bytes(content)


def _fetch(last: Path, key: str | None) -> dict[str, bytes] | None:
    with suppress(Exception), zipfile.ZipFile(last) as archive:  # a damaged one is drawn again
        return {kind: archive.read(f"{key}.{kind}") for kind in KINDS}
    return None


def _keep(last: Path, key: str | None, files: dict[str, bytes]) -> None:
    with suppress(OSError), whole_file(last) as file, zipfile.ZipFile(file, "w") as archive:
        for kind, content in files.items():
            archive.writestr(f"{key}.{kind}", content)


def _key_of(figure: Figure) -> str | None:
    try:
        versions = [library.__version__ for library in (matplotlib, np, pd)]
        return hash_value([_spelt_out(figure.draw), package_hashes(), versions])
    except _Opaque:
        return None


def _spelt_out(value: object) -> object:
    """All that a drawing could read of it."""
    if value is None or isinstance(value, str | int | float | range | np.generic):
        return repr(value)
    if isinstance(value, np.ndarray) and value.dtype != object:
        return str(value.dtype), value.shape, hash_bytes(value.tobytes())
    return [type(value).__qualname__, *map(_spelt_out, _parts(value))]


def _parts(value: object) -> list[object]:
    match value:
        case list() | tuple():
            return list(value)
        case dict():
            return list(value.items())
        case np.ndarray():
            return [value.shape, *value.flat]
        case pd.DataFrame():
            return [value.index, *((name, *_values(column)) for name, column in value.items())]
        case pd.Series():
            return [value.name, value.index, *_values(value)]
        case pd.Index():
            return [list(value.names), *_values(value)]
        case partial():
            return [value.func, value.args, value.keywords]
        case types.FunctionType() if "<" not in value.__qualname__:  # no lambda or closure
            return [value.__module__, value.__qualname__]
    if dataclasses.is_dataclass(value):
        return [getattr(value, field.name) for field in dataclasses.fields(value)]
    raise _Opaque


def _values(column: pd.Series | pd.Index) -> list[object]:
    if isinstance(column.dtype, pd.CategoricalDtype):
        return [column.dtype.categories, column.dtype.ordered, column.array.codes]
    if isinstance(column.dtype, pd.StringDtype):
        return [repr(column.tolist())]
    return [str(column.dtype), column.to_numpy()]
