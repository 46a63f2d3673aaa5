"""Clocks and memory gauges for the benchmarks."""

from __future__ import annotations

import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import psutil

from qalyflow.engines.batch import run_cases
from qalyflow.engines.moments import Moments
from qalyflow.running.outcomes import base_case
from qalyflow.study.patches import changes_from
from qalyflow.study.study import Study, load_study

ROOT = Path(__file__).parents[1]
ROUNDS = 9


def path_of(name: str) -> Path:
    return ROOT / "config" / "studies" / f"{name}.yaml"


def shipped(name: str, patch: dict[str, Any] | None = None) -> Study:
    return load_study(path_of(name), changes_from(patch or {}, "benchmark"))


def means(study: Study, people: int, threads: int = 1) -> Moments:
    """All that a run does: prepare the model, draw the people, simulate and sum."""
    return next(run_cases([base_case(study, people)], threads))


def timed(work: Callable[[], object]) -> float:
    started = time.perf_counter()
    work()
    return time.perf_counter() - started


def best_times(*works: Callable[[], object]) -> list[float]:
    """Each one's best time. They take turns, so that a busy neighbour slows them alike."""
    rounds = [[timed(work) for work in works] for _ in range(ROUNDS)]
    return [min(times) for times in zip(*rounds, strict=True)]


def run_command(*words: object, cwd: Path = ROOT) -> tuple[float, float]:
    """The seconds of `python -m ...`, and the peak megabytes of its largest process."""
    started, peak = time.perf_counter(), 0
    with tempfile.TemporaryFile("w+") as said:
        command = [sys.executable, "-m", *map(str, words)]
        process = psutil.Popen(command, cwd=cwd, stdout=subprocess.DEVNULL, stderr=said)
        while process.poll() is None:
            with suppress(psutil.Error):  # forked workers are in nobody's account, so it looks
                family = [process, *process.children(recursive=True)]
                peak = max(peak, *(one.memory_info().rss for one in family))
            time.sleep(0.1)
        if process.returncode:
            said.seek(0)
            raise RuntimeError(said.read())
    return time.perf_counter() - started, peak / 2**20


def report(what: str, figure: str, met: bool | None = None, target: str = "") -> None:
    verdict = "" if met is None else f"  [{'met' if met else 'MISSED'}: {target}]"
    print(f"{what:<46}{figure}{verdict}", flush=True)
