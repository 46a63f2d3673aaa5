"""Keeps results/index.html in step with the reports that are there."""

from __future__ import annotations

from pathlib import Path

from qalyflow import sources
from qalyflow.storage import write_text
from qalyflow.workflow import paths
from qalyflow.workflow.records import Record


def _planned() -> list[str]:
    file = Path(paths.PLANNED)
    return file.read_text("utf-8").split() if file.is_file() else []


def _settings(studies: list[str]) -> str:
    files = Path(paths.RESULTS).glob("*/[0-9t]*.*")
    return sources.hash_value([studies, sorted(file.as_posix() for file in files)])


def is_current(studies: list[str]) -> bool:
    record = Record.read(Path(paths.INDEX_RECORD))
    return record is not None and record.holds(_settings(studies), sources.hash_file)


def announce(studies: list[str], has_swept: bool) -> None:
    """At the start of a run, which may stop, or ask for one stage, before the index is written."""
    if studies != _planned():
        write_text(Path(paths.PLANNED), "\n".join(studies))
    if has_swept and Path(paths.INDEX).is_file():
        update_index()


def update_index() -> None:
    from qalyflow.reports.index import write_index

    write_index(Path(paths.RESULTS), _planned())
    Record.of(_settings(_planned()), {}).write(Path(paths.INDEX_RECORD))
