"""Files that appear whole or not at all, and the Parquet tables of the stages."""

from __future__ import annotations

import glob
import os
import uuid
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

from qalyflow.errors import Place
from qalyflow.version import FORMAT, VERSION

if TYPE_CHECKING:
    import pandas as pd


@contextmanager
def whole_file(path: Path) -> Iterator[Path]:
    """A temporary name to write to, renamed to `path` only if the block succeeds."""
    path.parent.mkdir(parents=True, exist_ok=True)
    for leftover in path.parent.glob(f".{glob.escape(path.name)}.*.part"):
        _remove_if_abandoned(leftover)
    partial = path.with_name(f".{path.name}.{uuid.uuid4().hex[:8]}.{os.getpid()}.part")
    try:
        yield partial
        with partial.open("rb+") as stream:
            os.fsync(stream.fileno())
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def _remove_if_abandoned(partial: Path) -> None:
    import psutil

    with suppress(OSError, ValueError):
        if not psutil.pid_exists(int(partial.name.split(".")[-2])):
            partial.unlink()


def write_text(path: Path, text: str) -> None:
    with whole_file(path) as partial:
        partial.write_text(text, encoding="utf-8", newline="\n")


class TableWriter(ExitStack):
    """Writes tables, whole or in pieces. None appears until the `with` block has succeeded."""

    def __init__(
        self,
        folder: Path,
        seed: int | None,
        input_hash: str = "",
        translate: Callable[[str, Any], Any] | None = None,
        metadata: Mapping[str, str] | None = None,
    ) -> None:
        """`translate` takes a table's name and Arrow rows, and returns the rows to store."""
        super().__init__()
        self._translate, self._metadata = translate, metadata or {}
        self.folder = folder
        self.seed = seed
        self.input_hash = input_hash  # stored at the end, when all inputs are known
        self._writers: dict[str, Any] = {}
        self._files: list[ExitStack] = []
        self._open_writers = ExitStack()

    def __exit__(self, *failure: Any) -> bool:
        metadata = {
            "qalyflow.format": str(FORMAT),
            "qalyflow.version": VERSION,
            "qalyflow.seed": "" if self.seed is None else str(self.seed),
            "qalyflow.input_hash": self.input_hash,
            **{f"qalyflow.{key}": value for key, value in self._metadata.items()},
        }
        for writer in self._writers.values() if failure[0] is None else ():
            writer.add_key_value_metadata(metadata)
        # All are closed, which shows a full disk, and then renamed in the order of their writing.
        for stack in [*reversed(self._files), self._open_writers]:
            self.enter_context(stack)
        return bool(super().__exit__(*failure))

    def __contains__(self, name: str) -> bool:
        return name in self._writers

    def write(self, name: str, rows: Any) -> None:
        """Appends a data frame or an Arrow table to the table `name`."""
        import pyarrow as pa
        import pyarrow.parquet as pq

        if not isinstance(rows, pa.Table):
            rows = pa.Table.from_pandas(rows, preserve_index=False)
        if self._translate:
            rows = self._translate(name, rows)
        if name not in self._writers:
            self._files.append(ExitStack())
            partial = self._files[-1].enter_context(whole_file(self.folder / f"{name}.parquet"))
            schema = rows.schema.remove_metadata()
            # Dictionaries pay for text, but slow the writing of numbers threefold.
            texts = [field.name for field in schema if not pa.types.is_primitive(field.type)]
            # A stored Arrow schema would hide the metadata that is added later.
            writer = pq.ParquetWriter(partial, schema, use_dictionary=texts, store_schema=False)
            self._writers[name] = self._open_writers.enter_context(writer)
        self._writers[name].write_table(rows)


def open_table(path: Path, content: bytes | None = None) -> Any:
    """A stored table as an Arrow ParquetFile, once its format is known to be readable."""
    import pyarrow as pa
    import pyarrow.parquet as pq

    try:
        file = pq.ParquetFile(path if content is None else pa.BufferReader(content))
    except (OSError, pa.ArrowException) as error:
        raise Place(str(path)).error(
            f"this is no readable Parquet file ({error})", "delete it and make it again"
        ) from None
    stored = (file.schema_arrow.metadata or {}).get(b"qalyflow.format", b"1").decode()
    if not stored.isdigit() or int(stored) > FORMAT:
        raise Place(str(path)).error(
            f"the table has format {stored}, newer than format {FORMAT} of qalyflow {VERSION}",
            "upgrade qalyflow",
        )
    return file


def read_table(path: Path) -> pd.DataFrame:
    """A stored table, with its metadata in `attrs`."""
    with open_table(path) as file:
        frame = file.read(use_threads=False).to_pandas()
        frame.attrs = {
            key.decode().removeprefix("qalyflow."): value.decode()
            for key, value in (file.schema_arrow.metadata or {}).items()
            if key.startswith(b"qalyflow.")
        }
    return frame


class StoredTables(Mapping[str, "pd.DataFrame"]):
    """The tables of one folder by name, each read when first asked for."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._read: dict[str, pd.DataFrame] = {}

    def __getitem__(self, name: str) -> pd.DataFrame:
        if name not in self._read:
            if name not in set(self):
                raise KeyError(name)
            self._read[name] = self._load(name)
        return self._read[name]

    def _load(self, name: str) -> pd.DataFrame:
        return read_table(self.folder / f"{name}.parquet")

    def __iter__(self) -> Iterator[str]:
        return iter(sorted(path.stem for path in self.folder.glob("*.parquet")))

    def __len__(self) -> int:
        return sum(1 for _ in self)
