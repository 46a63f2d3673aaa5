"""Which of a study's outputs are those of its present inputs, and the removal of all others."""

from __future__ import annotations

import shutil
from collections.abc import Iterable, Iterator
from functools import cache
from pathlib import Path

from qalyflow import sources
from qalyflow.catalogue import FORMATS, SHARDS, STAGES, needed_by, stages_of
from qalyflow.sources import hash_value
from qalyflow.study.fingerprint import report_hash, stage_hash
from qalyflow.study.study import Study
from qalyflow.workflow import paths, shards
from qalyflow.workflow.records import Record

CHECK = "check"
SUPERSEDED = Path(".snakemake", "superseded")


def report_of(stage: str) -> str:
    return f"{stage}_report"


class Ledger:
    """A job is `check`, a stage, a stage's report, or `shards/` and a range of draws."""

    def __init__(self, study: Study) -> None:
        self.study = study
        self.name = study.name
        self.shard_folder = Path(paths.shards(study.name), stage_hash(study, SHARDS))
        self._hash_file = cache(sources.hash_file)
        self._current: dict[str, Record | None] = {}

    def shown_in(self, stage: str) -> list[str]:
        """The stages whose tables and figures this one's report shows. Its own is the last."""
        return stages_of(self.study) if stage == "publication" else [stage]

    def record_path(self, job: str) -> Path:
        if job.startswith(SHARDS):
            return self.shard_folder / job.partition("/")[2] / "record.json"
        return Path(paths.data(self.name), "records", f"{job}.json")

    def settings(self, job: str) -> str:
        """All but files and code. The study's path decides where its files are looked for."""
        stage, own = job.partition("/")[0].removesuffix("_report"), list[object]()
        if job == CHECK:
            own.append(self.study.spec.model_dump())
        elif job == report_of(stage):
            earlier = [self.current(one) for one in self.shown_in(stage)]
            own += [report_hash(self.study, stage), self.study.cautions]
            own += [record and record.outputs for record in earlier]
        else:
            earlier = [self.current(need) for need in needed_by(self.study, stage)]
            own += [stage_hash(self.study, stage), *(one and one.outputs for one in earlier)]
        return hash_value([self.study.document.path.as_posix(), own])

    def current(self, job: str) -> Record | None:
        """The job's record, if its outputs are whole and those of the present inputs."""
        if job not in self._current:
            record = Record.read(self.record_path(job))
            holds = record is not None and record.holds(self.settings(job), self._hash_file)
            self._current[job] = record if holds else None
        return self._current[job]

    def has_report(self, stage: str, formats: Iterable[str]) -> bool:
        record = self.current(report_of(stage))
        wanted = paths.reports(self.name, stage, formats)
        return record is not None and record.outputs.keys() >= {*wanted}

    def shard_names(self) -> list[str]:
        draws, size = self.study.spec.analyses.probabilistic.draws, shards.shard_size(self.study)
        finished = [n for n in shards.stored(self.shard_folder) if self.current(f"{SHARDS}/{n}")]
        return shards.plan_shards(finished, draws, size)

    def stale_shards(self) -> list[str]:
        return [n for n in shards.stored(self.shard_folder) if not self.current(f"{SHARDS}/{n}")]

    def report_files(self, stage: str) -> Iterator[Path]:
        """In any format, and whichever run wrote them."""
        yield from map(Path, paths.reports(self.name, stage, FORMATS))
        figures = Path(paths.results(self.name), "figures")
        for kind in ("png", "svg"):
            yield from figures.glob(f"{STAGES[stage].prefix}*.{kind}")
        record = Record.read(self.record_path(report_of(stage)))
        yield from map(Path, record.outputs if record else ())

    def sweep(self, formats: Iterable[str]) -> bool:
        """Takes away all that is out of date, so that Snakemake makes it again. Was there any?"""
        # A job that has outlived its run finds its folder gone, and stores nothing.
        for folder in (paths.work(self.name), f"{paths.data(self.name)}/stamps"):
            shutil.rmtree(folder, ignore_errors=True)
        for name in self.stale_shards():
            shutil.rmtree(self.shard_folder / name)
        stale: list[Path] = []
        applying = stages_of(self.study)
        for stage in STAGES:
            if stage not in applying or not self.current(stage):
                stale += map(Path, paths.tables(self.name, stage))
            if stage not in applying or not self.has_report(stage, formats):
                stale += self.report_files(stage)
        return sum(map(set_aside, stale)) > 0


def set_aside(file: Path) -> bool:
    """The last version of each output is kept out of sight, in case the edit was a slip."""
    if not file.is_file():
        return False
    kept = SUPERSEDED / file
    kept.parent.mkdir(parents=True, exist_ok=True)
    kept.unlink(missing_ok=True)
    shutil.move(file, kept)
    return True
