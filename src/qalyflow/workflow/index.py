"""Keeps results/index.html in step with the reports that are there."""

from __future__ import annotations

from pathlib import Path

from qalyflow import sources
from qalyflow.reports import summary
from qalyflow.storage import write_text
from qalyflow.workflow import paths
from qalyflow.workflow.records import Record


def _planned() -> list[str]:
    file = Path(paths.PLANNED)
    return file.read_text("utf-8").split() if file.is_file() else []


def _settings(studies: list[str]) -> str:
    """Which files there are, and the contents of those that the index quotes."""
    results = Path(paths.RESULTS)
    names = sorted(file.as_posix() for file in results.glob("*/[0-9tm]*.*"))
    quoted = sorted([*results.glob(f"*/{summary.FOLDER}/*.json"), *results.glob("*/*.txt")])
    return sources.hash_value([studies, names, [sources.hash_file(file) for file in quoted]])


def is_current(studies: list[str]) -> bool:
    record = Record.read(Path(paths.INDEX_RECORD))
    return record is not None and record.holds(_settings(studies), sources.hash_file)


def announce(studies: list[str], has_swept: bool) -> None:
    """At the start of a run, which may stop, or ask for one stage, before the index is written."""
    if studies != _planned():
        write_text(Path(paths.PLANNED), "\n".join(studies))
    if has_swept or not is_current(studies):
        refresh()


def refresh() -> None:
    """Also after each report. Without a record, a whole run still ends by writing the index."""
    if Path(paths.INDEX).is_file():
        from qalyflow.reports.index import write_index

        Path(paths.INDEX_RECORD).unlink(missing_ok=True)
        write_index(Path(paths.RESULTS), _planned())


def update_index() -> None:
    from qalyflow.reports.index import write_index

    write_index(Path(paths.RESULTS), _planned())
    Record.of(_settings(_planned()), {}).write(Path(paths.INDEX_RECORD))
