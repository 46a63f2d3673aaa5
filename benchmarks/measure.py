"""Clocks and memory gauges for the benchmarks."""

from __future__ import annotations

import os
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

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
    # A small go-between, since a child's peak would start from this process's own size.
    gauge = (
        "import resource, subprocess, sys;"
        "subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL);"
        "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
    )
    command = [sys.executable, "-c", gauge, sys.executable, "-m", *map(str, words)]
    started = time.perf_counter()
    done = subprocess.run(command, cwd=cwd, capture_output=True, text=True, env=os.environ)
    if done.returncode:
        raise RuntimeError(done.stderr)
    return time.perf_counter() - started, int(done.stdout) / (
        2**20 if sys.platform == "darwin" else 2**10
    )


def report(what: str, figure: str, met: bool | None = None, target: str = "") -> None:
    verdict = "" if met is None else f"  [{'met' if met else 'MISSED'}: {target}]"
    print(f"{what:<46}{figure}{verdict}", flush=True)
