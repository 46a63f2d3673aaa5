"""What the Snakemake rules ask: which studies, which files, and what each job depends on.

The ledger decides what is out of date, by contents and never by dates. A real run first takes all
of that away; a dry run changes nothing, and is shown a new file as the input of each such job.
The rules of older projects call these methods, so their names and arguments must stay.
"""

from __future__ import annotations

import math
import re
import sys
import tempfile
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from typing import Any

from qalyflow import sources
from qalyflow.catalogue import FORMATS, SHARDS, STAGES, call, declared, needed_by, stages_of
from qalyflow.errors import InputError, Place, Problems, quoted, suggest
from qalyflow.study.cautions import announce
from qalyflow.study.study import Study, load_study
from qalyflow.tables import parsed
from qalyflow.workflow import index, paths, shards
from qalyflow.workflow.ledger import CHECK, Ledger
from qalyflow.workflow.process import collect_seldom, stop_on_error
from qalyflow.workflow.progress import shorten_output
from qalyflow.workflow.records import Record
from qalyflow.workflow.warm import JOB, Warm

__all__ = ["JOB", "STUDY_NAME", "Plan"]  # which the rules of projects import

STUDY_NAME = r"\w[\w.-]*"
STAGE_RULES = Path(__file__).parent / "rules" / "stage.smk"
CONFIG = Place("config/config.yaml")
WORTH_THREADS_SECONDS = 30
BYTES_PER_DRAW = 10_000  # of the merge, mostly the regressions for EVPPI
DEVICES = re.compile(r"(con|prn|aux|nul|com\d|lpt\d)(\..*)?|.*\.", re.IGNORECASE)  # on Windows

Inputs = list[str | Callable[[Any], list[str]]]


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
        parsed.keep_in(Path(paths.PARSED).absolute())
        self._is_main_process = is_main_process
        self._workflow: Any = sys._getframe(1).f_globals.get("workflow")  # the calling Snakefile's
        self._ledgers: dict[str, Ledger] = {}
        self._checks: dict[str, Record] = {}
        self._shards: dict[str, list[str]] = {}
        if self._workflow and is_main_process:
            shorten_output(self._workflow, self._swept)
            collect_seldom()

    def _swept(self) -> list[str]:
        """The studies whose stale reports are gone: none after --touch or a user's rule alone."""
        return list(self.paths) if vars(self).get("_has_begun") else []

    @cached_property
    def _warm(self) -> Warm:
        return Warm()

    def _ledger(self, name: str) -> Ledger:
        if name not in self._ledgers:
            self._ledgers[name] = Ledger(load_study(self.paths[name]))
        return self._ledgers[name]

    def study(self, name: str) -> Study:
        return self._ledger(name).study

    def check(self) -> None:
        """Checks each study that has changed since it last passed, and prints all cautions."""
        problems = Problems()
        for name in self.paths:
            with problems.gather():
                record = None
                with suppress(InputError):  # the full check lists more than loading does
                    record = self._ledger(name).current(CHECK)
                if record:
                    self.study(name).cautions = record.cautions
                    announce(self.study(name))
                else:
                    self._check(name)
        problems.raise_any()

    def _check(self, name: str) -> None:
        if self._workflow and not self._workflow.output_settings.dryrun:
            _ = self._warm  # jobs will follow, and it can load while the study is checked
        from qalyflow.checks.preflight import check_study

        with sources.recording() as loaded:
            study = check_study(self.paths[name])
        if not study.cautions:  # which name lines, and a comment can move those
            del loaded[self.paths[name]]  # its settings count, and not its comments
        self._ledgers[name] = Ledger(study)
        record = self._checks[name] = Record.of(self._ledger(name).settings(CHECK), loaded)
        record.cautions = study.cautions

    @cached_property
    def _has_begun(self) -> bool:
        """Starts a real run. Snakemake knows whether it is one only when it asks for inputs."""
        workflow = self._workflow
        executes = self._is_main_process and workflow and workflow.executor_plugin
        if not executes or workflow.dryrun or workflow.touch:
            return False
        with stop_on_error():
            for name, record in self._checks.items():
                record.write(self._ledger(name).record_path(CHECK))
            swept = [self._ledger(name).sweep(self.formats) for name in self.paths]
            index.announce(list(self.paths), any(swept))
        if workflow.local_exec:
            self._warm.offer()
            _lift_default_job_rate(workflow.scheduling_settings)
        return True

    @cached_property
    def _scratch(self) -> tempfile.TemporaryDirectory[str]:
        return tempfile.TemporaryDirectory(prefix="qalyflow")

    def _change(self) -> str:
        """A file that is newer than any output, outside the project."""
        file = Path(self._scratch.name, "changed_inputs")
        if not file.exists():
            file.touch()
        return file.as_posix()

    def _inputs(self, files: list[str], is_current: Callable[[], object]) -> list[str]:
        has_begun = self._has_begun
        if not self._is_main_process:
            return files
        if is_current():
            return self._undated(files)
        return files if has_begun else [*files, self._change()]

    def _undated(self, files: list[str]) -> list[str]:
        """Their dates say nothing, as in a copied project. A forced job still passes it on."""
        from snakemake.io import ancient

        settings = self._workflow and self._workflow.dag_settings
        is_forced = not settings or settings.forcerun or settings.forcetargets
        return files if is_forced else [ancient(file) for file in files]

    def add_rules(self, stage: str) -> None:
        """Gives the calling workflow whichever it lacks of a stage's target, run and report."""
        if "qalyflow_stage_rules" not in self._workflow.globals:
            self._workflow.include(STAGE_RULES.as_posix())
        self._workflow.globals["qalyflow_stage_rules"](self, STAGES[stage])

    def _complete_rules(self) -> None:
        """Rules that were copied from an earlier release know nothing of later stages."""
        for stage in STAGES:
            self.add_rules(stage)
        shard = self._workflow.get_rule("simulate_shard")
        if "needs" not in dict(shard.input.items()):
            shard.set_input(needs=lambda wildcards: self.shard_needs(wildcards.study))

    def _needed_tables(self, study: str, job: str) -> list[str]:
        return [f for need in needed_by(self.study(study), job) for f in self.tables(need, study)]

    def run_stamp(self, study: str, stage: str) -> list[str]:
        files = self._needed_tables(study, stage)
        return self._inputs(files, lambda: self._ledger(study).current(stage))

    def shard_needs(self, study: str) -> list[str]:
        return self._undated(self._needed_tables(study, SHARDS))

    def report_inputs(self, study: str, stage: str) -> list[str]:
        shown = self._ledger(study).shown_in(stage)
        files = [file for one in shown for file in self.tables(one, study)]
        files += [file for one in shown[:-1] for file in self.reports(one, study)]  # figures
        return self._inputs(files, lambda: self._ledger(study).has_report(stage, self.formats))

    def index_inputs(self) -> Inputs:
        # Every release's Snakefile asks for these in its last rule, after its own stages.
        if self._workflow and self._workflow.is_rule("simulate_shard"):
            self._complete_rules()

        def inputs(_: Any) -> list[str]:
            files = [file for stage in STAGES for file in self._files(stage)]
            reports = (
                self._ledger(study).has_report(stage, self.formats)
                for study in self.paths
                for stage in stages_of(self.study(study))
            )
            if not self._is_main_process:
                return files
            self._begin()
            is_current = all(reports) and index.is_current(list(self.paths))
            return self._undated(files) if is_current else [*files, self._change()]

        return [inputs]

    def _begin(self, _: Any = None) -> list[str]:
        _ = self._has_begun
        return []

    @staticmethod
    def tables(stage: str, study: str = "{study}") -> list[str]:
        return paths.tables(study, stage)

    def reports(self, stage: str, study: str = "{study}") -> list[str]:
        return paths.reports(study, stage, self.formats)

    def _files(self, stage: str) -> list[str]:
        is_optional = STAGES[stage].applies  # only then must the studies be loaded
        names = [s for s in self.paths if not is_optional or stages_of(self.study(s), [stage])]
        return [f for s in names for f in (*self.tables(stage, s), *self.reports(stage, s))]

    def targets(self, stage: str) -> Inputs:
        """With a function, so that the run begins before Snakemake notes which files exist."""
        if STAGES[stage].applies:  # asked later, so that a remote job loads only its own study
            return [self._begin, lambda _: self._files(stage)]
        return [self._begin, *self._files(stage)]

    def shard_files(self, study: str) -> list[str]:
        ledger = self._ledger(study)
        if study not in self._shards:
            # A shard may have no input that could be newer, so a dry run is shown another folder.
            is_shown = self._is_main_process and not self._has_begun and ledger.stale_shards()
            folder = ledger.shard_folder.as_posix() + "0" * bool(is_shown)
            self._shards[study] = [f"{folder}/{n}/{shards.OUTCOMES}" for n in ledger.shard_names()]
        is_merged = self._is_main_process and ledger.current("probabilistic")
        return self._undated(self._shards[study]) if is_merged else self._shards[study]

    def merge_megabytes(self, name: str) -> int:
        study = self.study(name)
        cells = len(study.parameters.base) + 40 * len(study.strategies)
        per_draw = BYTES_PER_DRAW + 50 * cells
        return 1000 + study.spec.analyses.probabilistic.draws * per_draw // 10**6

    def _seconds(self, name: str, stage: str, shard: str) -> float:
        study = self.study(name)
        work = declared(stage).work
        people = call(work, study) if work else 0
        people *= len(shards.draws_of(shard)) if stage == SHARDS else 1
        per_life = max(study.timing.cycles * study.kind.seconds_per_cycle, study.kind.least_seconds)
        return people * len(study.strategies) * per_life

    def threads(self, study: str, stage: str, shard: str = "0-0") -> int:
        """Short jobs take one, since they spend much of their time starting up."""
        return min(
            1 + int(self._seconds(study, stage, shard) / WORTH_THREADS_SECONDS), self._most_threads
        )

    def minutes(self, study: str, stage: str, shard: str = "0-0") -> int:
        return 10 + math.ceil(5 * self._seconds(study, stage, shard) / 60)

    def command(self, study: str) -> list[str]:
        return [*JOB, "--study", self.paths[study].as_posix(), "--formats", ",".join(self.formats)]


def _lift_default_job_rate(settings: Any) -> None:
    """It is there to spare a cluster, and makes every run wait a second at its end."""
    rate = settings.max_jobs_per_timespan
    if rate and (rate.max_jobs, rate.timespan) == (100, 1):
        settings.max_jobs_per_timespan = None


def _as_list(value: Any) -> list[str]:
    items = value if isinstance(value, list | tuple) else str(value).split(",")
    return list(dict.fromkeys(str(item).strip() for item in items))


def _find_studies(entries: list[str]) -> dict[str, Path]:
    if not entries:
        raise CONFIG.error("no study is named", "list one, as in `studies: [haemophilia]`")
    folder = Path("config/studies")
    found: dict[str, Path] = {}
    for entry in entries:
        path = Path(entry) if entry.endswith((".yaml", ".yml")) else folder / f"{entry}.yaml"
        path = path if path.is_file() else folder / entry
        if not path.is_file():
            known = [file.stem for file in sorted(folder.glob("*.yaml"))]
            raise Place(f"{CONFIG} or --config", key="studies").error(
                f"there is no study {quoted(entry)} in {folder}", suggest(entry, known)
            )
        is_taken = path.stem.casefold() in map(str.casefold, found)  # as most disks see it
        if not re.fullmatch(STUDY_NAME, path.stem) or DEVICES.fullmatch(path.stem) or is_taken:
            raise Place(str(path)).error(
                "this name cannot be that of the study's folders",
                "give each study its own name, of letters, digits, _ and - only",
            )
        found[path.stem] = path
    return found
