"""A study's jobs. Each works aside, and stores its result only if its inputs are still the same."""

from __future__ import annotations

import logging
import shutil
import uuid
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from qalyflow import sources
from qalyflow.catalogue import (
    MODEL_WORKBOOK,
    NO_MODEL_WORKBOOK,
    SHARDS,
    needed_by,
)
from qalyflow.errors import InputError, Place
from qalyflow.storage import write_text
from qalyflow.study.fingerprint import stage_files
from qalyflow.study.study import Study, load_study
from qalyflow.tables import parsed
from qalyflow.workflow import paths, shards
from qalyflow.workflow.ledger import CHECK, Ledger, report_of
from qalyflow.workflow.records import Record, mark

CLAIM = "claim"


class Tasks:
    def __init__(self, path: Path, threads: int) -> None:
        self.path, self.threads = path, threads
        parsed.keep_in(Path(paths.PARSED).absolute())
        self._text = sources.hash_file(path)
        self.study = load_study(path)
        self.ledger = Ledger(self.study)
        self._modules: dict[str, str] = {}  # of the jobs that this one builds on

    def run(self, stage: str) -> None:
        from qalyflow.running.context import run_stage

        with self._aside(stage, Path(paths.stage_data(self.study.name, stage))) as folder:
            run_stage(self.study, stage, folder, self.threads, data=self._needs(stage))

    def shard(self, target: Path) -> None:
        from qalyflow.running.context import opened
        from qalyflow.running.draws import simulate_draws

        if target.parent.name != self.ledger.shard_folder.name:
            raise self._changed()
        with (
            self._aside(f"{SHARDS}/{target.name}", target) as folder,
            opened(self.study, SHARDS, folder, self.threads, data=self._needs(SHARDS)) as run,
        ):
            run.write(outcomes=simulate_draws(run, shards.draws_of(target.name), "persons"))

    def merge(self) -> None:
        from qalyflow.running.context import opened
        from qalyflow.stages.probabilistic import merge_shards

        stage, names, own = "probabilistic", self.ledger.shard_names(), self.ledger.shard_folder
        with (
            self._aside(stage, Path(paths.stage_data(self.study.name, stage))) as folder,
            opened(self.study, stage, folder, self.threads, data=self._needs(stage)) as run,
        ):
            for record in self._earlier(f"{SHARDS}/{name}" for name in names):
                sources.note_all(record.loaded)
                self._modules |= record.modules
            merge_shards(run, [own / name for name in names])
        for outdated in set(own.parent.iterdir()) - {own}:
            shutil.rmtree(outdated, ignore_errors=True)

    def report(self, stage: str, formats: list[str]) -> None:
        from qalyflow.reports.build import write_stage_report

        data, results = Path(paths.data(self.study.name)), Path(paths.results(self.study.name))
        self.study.cautions = self._earlier([CHECK])[0].cautions
        old = list(self.ledger.report_files(stage))
        with self._aside(report_of(stage), results, replaces=old) as folder:
            for record in self._earlier(self.ledger.shown_in(stage)):
                sources.note_all(record.loaded)
            others = [
                file for one in self.ledger.shown_in(stage)[:-1] for file in self._figures(one)
            ]
            (folder / "figures").mkdir()
            lent = [shutil.copyfile(file, folder / "figures" / file.name) for file in others]
            kept = Path(paths.KEPT_FIGURES, self.study.name)
            study = write_stage_report(self.study, stage, data, folder, formats, kept)
            for file in lent:
                file.unlink()
            if stage == "publication" and "xlsx" in formats:
                _export(study, folder)

    def _needs(self, job: str) -> Path:
        """Where the stages that the job needs are stored, once they are known to be current."""
        self._earlier(needed_by(self.study, job))
        return Path(paths.data(self.study.name))

    def _figures(self, stage: str) -> list[Path]:
        (record,) = self._earlier([report_of(stage)])
        return [file for file in map(Path, record.outputs) if file.parent.name == "figures"]

    def _earlier(self, jobs: Iterable[str]) -> list[Record]:
        records = [self.ledger.current(job) for job in jobs]
        if None in records:
            raise self._changed()
        return [record for record in records if record]

    def _changed(self) -> InputError:
        return Place(str(self.path)).error(
            "the study or its files changed during the run, so this job stored nothing", "run again"
        )

    @contextmanager
    def _aside(self, job: str, target: Path, replaces: Iterable[Path] = ()) -> Iterator[Path]:
        work = Path(paths.work(self.study.name), uuid.uuid4().hex[:8])
        (work / "out").mkdir(parents=True)
        (work / CLAIM).touch()
        try:
            with sources.recording() as loaded:
                sources.note_all(stage_files(self.study, job))
                yield work / "out"
            record = Record.of(self.ledger.settings(job), loaded)
            record.modules |= self._modules
            if not (self._still_asks_for(job) and record.files_hold() and (work / CLAIM).exists()):
                raise self._changed()
            # Without a record nothing is trusted, so a kill between here and the end is safe.
            self.ledger.record_path(job).unlink(missing_ok=True)
            for file in replaces:
                file.unlink(missing_ok=True)
            for file in sorted(path for path in (work / "out").rglob("*") if path.is_file()):
                final = target / file.relative_to(work / "out")
                record.outputs[final.as_posix()] = mark(file)
                final.parent.mkdir(parents=True, exist_ok=True)
                shutil.move(file, final)
            record.write(self.ledger.record_path(job))
        finally:
            shutil.rmtree(work, ignore_errors=True)

    def _still_asks_for(self, job: str) -> bool:
        if sources.hash_file(self.path) == self._text:
            return True
        try:
            now = Ledger(load_study(self.path))
        except InputError:
            return False
        now.study.cautions = self.study.cautions
        return now.settings(job) == self.ledger.settings(job)


def _export(study: Study, folder: Path) -> None:
    from qalyflow.workbook.export import export_workbook

    try:
        export_workbook(study, folder / MODEL_WORKBOOK)
    except InputError as error:
        write_text(folder / NO_MODEL_WORKBOOK, f"{error}\n")
        logging.getLogger("qalyflow").warning(
            "Note: %s has no workbook: %s.", study.name, error.reason
        )
