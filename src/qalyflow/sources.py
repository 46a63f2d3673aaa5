"""Hashes, and the record of what a piece of work really loaded: the keys of every cache."""

from __future__ import annotations

import hashlib
import json
import os
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import cache
from pathlib import Path

PACKAGE = Path(__file__).parent
ABSENT = "absent"  # was looked for: a file that appears there would be read in another's place
UNSETTLED = "unsettled"  # was read twice, and differed
LISTING = "(names in the folder)"  # stands for them as if they were a file, in the provenance too
_MADE_BY_RUNS = ("data_deriv", "results", "logs", "__pycache__")

Loaded = dict[Path, str]  # each file with the hash of the bytes that were read

# Not a context variable: a stage's worker threads must reach it too.
_recordings: dict[int, Loaded] = {}


def hash_value(value: object) -> str:
    return hashlib.sha256(json.dumps(value, default=str).encode()).hexdigest()[:20]


def hash_bytes(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def is_made_by_runs(name: str) -> bool:
    return name in _MADE_BY_RUNS or name.startswith(".")


def hash_file(path: Path) -> str:
    try:
        if path.name == LISTING:
            names = (entry.name for entry in path.parent.iterdir())
            kept = sorted(name for name in names if not is_made_by_runs(name))
            return hash_bytes(json.dumps(kept).encode())
        with path.open("rb") as stream:
            return hashlib.file_digest(stream, "sha256").hexdigest()
    except OSError:
        return ABSENT


@contextmanager
def recording() -> Iterator[Loaded]:
    """Gathers every file that is noted within the block, also within an inner recording."""
    loaded: Loaded = {}
    _recordings[id(loaded)] = loaded
    try:
        yield loaded
    finally:
        del _recordings[id(loaded)]


def note_all(files: Mapping[Path, str]) -> None:
    """A cache calls this at each hit, with what was loaded when its entry was made."""
    for loaded in list(_recordings.values()):
        for path, digest in list(files.items()):
            if loaded.setdefault(path, digest) != digest:
                loaded[path] = UNSETTLED


def note_read(path: Path, content: bytes) -> None:
    note_all({path: hash_bytes(content)})


def note_absent(path: Path) -> None:
    note_all({path: ABSENT})


def are_unchanged(loaded: Loaded) -> bool:
    return all(hash_file(path) == digest for path, digest in list(loaded.items()))


def hash_contents(loaded: Loaded) -> str:
    """Of the contents alone, so that it is the same wherever a project lies."""
    return hash_value(sorted(set(loaded.values()) - {ABSENT}))


@cache
def package_hashes() -> dict[str, str]:
    """Of qalyflow's own modules and templates, as they were when this process first asked."""
    files = (file for kind in ("py", "html", "css") for file in PACKAGE.rglob(f"*.{kind}"))
    return {file.relative_to(PACKAGE).as_posix(): hash_file(file)[:20] for file in sorted(files)}


def loaded_modules() -> dict[str, str]:
    """Those of qalyflow that this process has imported, with the templates of their folders."""
    files = (str(getattr(module, "__file__", "")) for module in list(sys.modules.values()))
    own = (file for file in files if file.startswith(f"{PACKAGE}{os.sep}"))
    names = {Path(file).relative_to(PACKAGE).as_posix() for file in own}
    folders = {name.rpartition("/")[0] for name in names}
    return {
        name: digest
        for name, digest in package_hashes().items()
        if name in names or name.partition("/templates/")[0] in folders
    }
