"""What every stage is given, and how one is run."""

from __future__ import annotations

import logging
import os
import tempfile
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

import pandas as pd
from tqdm import tqdm

from qalyflow import sources
from qalyflow.catalogue import CALIBRATION, SHARDS, STAGES, call, declared, needed_by
from qalyflow.economics.effect_columns import WorkingTables, effect_writer
from qalyflow.storage import StoredTables, TableWriter
from qalyflow.study.fingerprint import stage_files, stage_hash
from qalyflow.study.study import Study
from qalyflow.version import VERSION

log = logging.getLogger("qalyflow")
LOG_EVERY_SECONDS = 10


@dataclass(frozen=True)
class Run:
    study: Study
    out: TableWriter
    threads: int = 1
    interpreted: bool = False
    needed: Mapping[str, StoredTables] = field(default_factory=dict)

    def earlier(self, stage: str) -> StoredTables:
        """The tables of a stage in `needed`: one that this one needs, and that applies."""
        return self.needed[stage]

    def write(self, **tables: pd.DataFrame) -> None:
        for name, table in tables.items():
            self.out.write(name, table)

    def write_notes(self, notes: list[tuple[str, str]]) -> None:
        self.write(notes=pd.DataFrame(notes, columns=["topic", "text"], dtype=str))

    @contextmanager
    def progress(self, what: str, people: int) -> Iterator[Callable[[int], None]]:
        """A bar on a terminal, and a line in the log now and then."""
        done, logged = 0, time.monotonic()
        title = f"{self.study.name} {what}"
        log.info(
            "%s: %s people in each strategy, on %d threads", title, f"{people:,}", self.threads
        )
        with tqdm(
            desc=title,
            total=people,
            unit=" people",
            unit_scale=True,
            disable=None,
            delay=1,
            leave=False,
        ) as bar:

            def advance(count: int) -> None:
                nonlocal done, logged
                done += count
                bar.update(count)
                if time.monotonic() - logged > LOG_EVERY_SECONDS:
                    logged = time.monotonic()
                    log.info("%s: %.0f%% done", title, 100 * done / people)

            yield advance


def available_threads() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@contextmanager
def opened(
    study: Study,
    stage: str,
    folder: Path,
    threads: int | None,
    interpreted: bool = False,
    data: Path | None = None,
) -> Iterator[Run]:
    """A run whose tables all appear when the block ends, those that it left out as empty ones.

    The stages that it needs have their folders in `data`, or else in its own.
    """
    needed = {
        n: WorkingTables((data or folder) / STAGES[n].folder, study.effect)
        for n in needed_by(study, stage)
    }
    built_on = [tables.input_hash(STAGES[n].tables[0]) for n, tables in needed.items()]
    if stage == SHARDS:  # they are work in progress, and are translated once they are merged
        writer = TableWriter(folder, study.spec.seed)
    else:
        writer = effect_writer(folder, study.spec.seed, study.effect, len(study.strategies) > 1)
    with writer as out, sources.recording() as loaded:
        sources.note_all(stage_files(study, stage))
        fitted = study.calibrated(needed[CALIBRATION]) if CALIBRATION in needed else study
        yield Run(fitted, out, threads or available_threads(), interpreted, needed)
        inputs = stage_hash(study, stage), sources.hash_contents(loaded), VERSION, *built_on
        out.input_hash = sources.hash_value(inputs)
        for name in declared(stage).tables:
            if name not in out:
                out.write(name, pd.DataFrame({"strategy": pd.Series(dtype=str)}))


def run_stage(
    study: Study,
    stage: str,
    folder: Path,
    threads: int | None,
    interpreted: bool = False,
    data: Path | None = None,
) -> None:
    """Without `data`, it first runs the stages that it needs, into folders within its own."""
    STAGES[stage].require(study)
    for need in () if data else needed_by(study, stage):
        run_stage(study, need, folder / STAGES[need].folder, threads, interpreted, folder)
    with opened(study, stage, folder, threads, interpreted, data) as run:
        call(STAGES[stage].run, run)


def as_calibrated(study: Study) -> Study:
    """For work outside the stages: the study, after its calibration if it has one."""
    if not study.calibration:
        return study
    with tempfile.TemporaryDirectory() as folder:
        run_stage(study, CALIBRATION, Path(folder), None)
        return study.calibrated(StoredTables(Path(folder)))
