"""What the Snakemake rules ask: which studies, which files, and what each job depends on.

A job's inputs are hashed into a stamp file, which is rewritten only when the hash changes. Unlike
Snakemake's own record of parameters, that still works once .snakemake/ has been deleted.
"""

from __future__ import annotations

import math
import re
import sys
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from qalyflow.catalogue import FORMATS, STAGES, WORKBOOK
from qalyflow.errors import InputError, Place, Problems, quoted, suggest
from qalyflow.sources import hash_value
from qalyflow.storage import write_text
from qalyflow.study.fingerprint import SHARDS, report_hash, reports_code_hash, stage_hash
from qalyflow.study.study import Study, load_study
from qalyflow.workflow import shards

DATA, RESULTS = Path("data_deriv"), Path("results")
STUDY_NAME = r"\w[\w.-]*"
CONFIG = Place("config/config.yaml")
# Rough sizes of work, from docs/performance.md with room to spare.
SECONDS_PER_LIFE = 3e-6
SECONDS_PER_CYCLE = {"state": 5e-9, "python": 2e-8}
WORTH_THREADS_SECONDS = 30


def stamp_path(study: str, name: str) -> Path:
    return DATA / study / "stamps" / name


def shard_folder(study: str) -> Path:
    return DATA / study / STAGES["probabilistic"].folder / SHARDS


class Plan:
    def __init__(self, config: Mapping[str, Any], is_main_process: bool = True) -> None:
        for key in config.keys() - {"studies", "formats", "threads"}:
            raise CONFIG.error(
                f"unknown key {quoted(key)}", suggest(key, ["studies", "formats", "threads"])
            )
        self.formats = _as_list(config.get("formats", FORMATS))
        for name in set(self.formats) - set(FORMATS):
            raise CONFIG.error(f"unknown format {quoted(name)}", suggest(name, FORMATS))
        self._most_threads = config.get("threads", 8)
        if not isinstance(self._most_threads, int) or self._most_threads < 1:
            raise CONFIG.error("`threads` is no count", "write a whole number of 1 or more")
        self.paths = _find_studies(_as_list(config.get("studies") or []))
        self._writes_stamps = is_main_process
        self._studies: dict[str, Study] = {}
        self._hashes: dict[tuple[str, str], str] = {}
        self._shards: dict[str, list[str]] = {}

    def study(self, name: str) -> Study:
        if name not in self._studies:
            self._studies[name] = load_study(self.paths[name])
        return self._studies[name]

    def check(self) -> None:
        """Checks each study that has changed since it last passed."""
        from qalyflow.stages.preflight import check_study

        problems = Problems()
        for name, path in self.paths.items():
            with problems.gather():
                with suppress(InputError):  # the full check lists more than loading does
                    if self._is_current(stamp_path(name, "checked"), self._whole_hash(name)):
                        continue
                self._studies[name] = check_study(path)
                write_text(stamp_path(name, "checked"), self._whole_hash(name))
        problems.raise_any()

    def _hash(self, study: str, stage: str) -> str:
        if (study, stage) not in self._hashes:
            self._hashes[study, stage] = stage_hash(self.study(study), stage)
        return self._hashes[study, stage]

    def _whole_hash(self, study: str) -> str:
        return hash_value([self._hash(study, stage) for stage in STAGES])

    @staticmethod
    def _is_current(stamp: Path, digest: str) -> bool:
        return stamp.is_file() and stamp.read_text() == digest

    def _stamp(self, stamp: Path, digest: str) -> str:
        if self._writes_stamps and not self._is_current(stamp, digest):
            write_text(stamp, digest)
        return str(stamp)

    def run_stamp(self, study: str, stage: str) -> str:
        return self._stamp(stamp_path(study, stage), self._hash(study, stage))

    def report_inputs(self, study: str, stage: str) -> list[str]:
        digest = hash_value([report_hash(self.study(study), stage), self.formats])
        inputs = [
            self._stamp(stamp_path(study, f"{stage}_report"), digest),
            *self.tables(stage, study),
        ]
        for earlier in list(STAGES)[:-1] if stage == "publication" else ():
            inputs += [
                *self.tables(earlier, study),
                *self.reports(earlier, study),
            ]  # for their figures
        return inputs

    def index_inputs(self) -> list[str]:
        stamp = self._stamp(DATA / "index_stamp", reports_code_hash())
        return [stamp, *(file for stage in STAGES for file in self.targets(stage))]

    @staticmethod
    def tables(stage: str, study: str = "{study}") -> list[str]:
        return [
            str(DATA / study / STAGES[stage].folder / f"{t}.parquet") for t in STAGES[stage].tables
        ]

    def reports(self, stage: str, study: str = "{study}") -> list[str]:
        names = [
            f"{STAGES[stage].folder}.{kind}"
            for kind in ("html", "docx")
            if kind in {"html", *self.formats}
        ]
        names += [WORKBOOK] if stage == "publication" and "xlsx" in self.formats else []
        return [str(RESULTS / study / name) for name in names]

    def targets(self, stage: str) -> list[str]:
        return [
            file for s in self.paths for file in (*self.tables(stage, s), *self.reports(stage, s))
        ]

    def shard_files(self, study: str) -> list[str]:
        if study not in self._shards:
            self._shards[study] = shards.shard_files(self.study(study), shard_folder(study))
        return self._shards[study]

    def _seconds(self, name: str, stage: str, shard: str) -> float:
        study = self.study(name)
        analyses, size = study.spec.analyses, study.population.size
        people = {
            "deterministic": 4 * size,  # its detail costs more than its means
            SHARDS: (analyses.probabilistic.people or size) * len(shards.draws_of(shard)),
            "univariate": (analyses.univariate.people or size)
            * (2 * len(study.parameters.bounds) + 20 * len(study.thresholds)),
            "scenarios": (analyses.scenarios.people or size) * (4 + 20 * len(study.spec.scenarios)),
        }.get(stage, 0)
        per_life = study.timing.cycles * SECONDS_PER_CYCLE["state" if study.states else "python"]
        return (
            people
            * len(study.strategies)
            * (per_life if study.states else max(per_life, SECONDS_PER_LIFE))
        )

    def threads(self, study: str, stage: str, shard: str = "0-0") -> int:
        """Short jobs take one, since they spend much of their time starting up."""
        return min(
            1 + int(self._seconds(study, stage, shard) / WORTH_THREADS_SECONDS), self._most_threads
        )

    def minutes(self, study: str, stage: str, shard: str = "0-0") -> int:
        return 10 + math.ceil(5 * self._seconds(study, stage, shard) / 60)

    def command(self, study: str) -> list[str]:
        return [*JOB, "--study", str(self.paths[study]), "--formats", ",".join(self.formats)]


JOB = [sys.executable, "-m", "qalyflow.workflow.job"]


def _as_list(value: Any) -> list[str]:
    items = value if isinstance(value, list | tuple) else str(value).split(",")
    return list(dict.fromkeys(str(item).strip() for item in items))


def _find_studies(entries: list[str]) -> dict[str, Path]:
    if not entries:
        raise CONFIG.error("no study is named", "list one, as in `studies: [haemophilia]`")
    folder, paths = Path("config/studies"), {}
    for entry in entries:
        path = Path(entry) if entry.endswith((".yaml", ".yml")) else folder / f"{entry}.yaml"
        path = path if path.is_file() else folder / entry
        if not path.is_file():
            known = [file.stem for file in sorted(folder.glob("*.yaml"))]
            raise CONFIG.error(
                f"there is no study {quoted(entry)} in {folder}", suggest(entry, known)
            )
        if not re.fullmatch(STUDY_NAME, path.stem) or path.stem in paths:
            raise Place(str(path)).error(
                "this name cannot be that of the study's folders",
                "give each study its own name, of letters, digits, _ and - only",
            )
        paths[path.stem] = path
    return paths
