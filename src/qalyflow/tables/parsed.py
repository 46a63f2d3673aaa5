"""Keeps what a large file was read as, so that the jobs of one project read it only once."""

from __future__ import annotations

import pickle
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import TypeVar

from qalyflow import sources
from qalyflow.sources import Loaded
from qalyflow.storage import whole_file

T = TypeVar("T")
WORTH_KEEPING_BYTES = 2**19
MOST_KEPT = 16

_folders: list[Path] = []  # none outside the pipeline: patients' data stay within their project


def keep_in(folder: Path) -> None:
    _folders[:] = [folder]


def read_once(key: str, read: Callable[[], T]) -> tuple[T, Loaded]:
    """The result, and the files from which it came. `key` holds all other inputs."""
    files = [folder / sources.hash_value([key, sources.package_hashes()]) for folder in _folders]
    for file in files:
        with suppress(Exception), file.open("rb") as stream:  # a damaged one is made again
            loaded = pickle.load(stream)
            if sources.are_unchanged(loaded):
                return pickle.load(stream), loaded
    with sources.recording() as loaded:
        result = read()
    for file in files:
        with suppress(OSError):
            if sum(path.stat().st_size for path in loaded) >= WORTH_KEEPING_BYTES:
                _store(file, loaded, result)
    return result, loaded


def _store(file: Path, loaded: Loaded, result: object) -> None:
    with whole_file(file) as partial, partial.open("wb") as stream:
        pickle.dump(loaded, stream)
        pickle.dump(result, stream, pickle.HIGHEST_PROTOCOL)
    for old in sorted(file.parent.glob("[!.]*"), key=lambda f: f.stat().st_mtime)[:-MOST_KEPT]:
        old.unlink()
