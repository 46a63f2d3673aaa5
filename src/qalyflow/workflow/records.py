"""What a finished job loaded and wrote. Its result is kept only while all of that is as it was."""

from __future__ import annotations

import json
import os
from collections.abc import Callable
from contextlib import suppress
from dataclasses import asdict, dataclass, field
from pathlib import Path

from qalyflow import sources
from qalyflow.sources import ABSENT, Loaded
from qalyflow.storage import write_text

ENDS = 2**18  # bytes at each end of a stored table; its footer has the hash of its inputs


@dataclass
class Record:
    settings: str
    files: list[list[str]]  # a hash, and the paths at which that file may be
    modules: dict[str, str]
    outputs: dict[str, str] = field(default_factory=dict)  # path to `mark`
    cautions: list[str] = field(default_factory=list)

    @classmethod
    def of(cls, settings: str, loaded: Loaded) -> Record:
        files = sorted([digest, *_spellings(path, digest)] for path, digest in loaded.items())
        return cls(settings, files, sources.loaded_modules())

    @classmethod
    def read(cls, path: Path) -> Record | None:
        with suppress(OSError, ValueError, TypeError):
            return cls(**json.loads(path.read_text("utf-8")))
        return None

    def write(self, path: Path) -> None:
        write_text(path, json.dumps(asdict(self), indent=0))

    @property
    def loaded(self) -> Loaded:
        """Its files where they are now, for a job that builds on this one."""
        return {
            next((p for p in map(Path, paths) if p.is_file()), Path(paths[0])): digest
            for digest, *paths in self.files
        }

    def files_hold(self, hash_file: Callable[[Path], str] = sources.hash_file) -> bool:
        return all(
            {hash_file(Path(path)) for path in paths} - {ABSENT} == {digest} - {ABSENT}
            for digest, *paths in self.files
        )

    def holds(self, settings: str, hash_file: Callable[[Path], str]) -> bool:
        return (
            self.settings == settings
            and self.modules.items() <= sources.package_hashes().items()
            and self.files_hold(hash_file)
            and all(mark(Path(path)) == stored for path, stored in self.outputs.items())
        )


def _spellings(path: Path, digest: str) -> list[str]:
    """A whole path may have been typed, or made from the project's: a copy must heed both."""
    spellings = [path.as_posix()]
    if path.is_absolute():
        with suppress(ValueError):  # on another drive
            relative = Path(os.path.relpath(path)).as_posix()
            spellings = [relative] if digest == ABSENT else [relative, *spellings]
    return spellings


def mark(path: Path) -> str:
    """Tells one stored table from another. A report need only be there: its author may edit it."""
    try:
        size = path.stat().st_size
        if path.suffix != ".parquet":
            return "there"
        with path.open("rb") as stream:
            head = stream.read(ENDS)
            stream.seek(max(size - ENDS, len(head)))
            return f"{size}:{sources.hash_bytes(head + stream.read())[:20]}"
    except OSError:
        return ABSENT
