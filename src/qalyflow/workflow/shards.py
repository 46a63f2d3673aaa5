"""Cuts the probabilistic draws into jobs, around those that are already done."""

from __future__ import annotations

import re
from collections.abc import Iterable
from pathlib import Path

from qalyflow.study.study import Study

OUTCOMES = "outcomes.parquet"
LIVES_PER_SHARD = 20_000_000
MOST_DRAWS = 1000
BATCHES_PER_SHARD = 50  # where draws are solved exactly


def shard_size(study: Study) -> int:
    settings = study.spec.analyses.probabilistic
    if not (settings.people or settings.shard_draws):  # else the plan need not load the engines
        from qalyflow.engines.build import build_model
        from qalyflow.running.solvers import sets_at_once

        if at_once := sets_at_once(build_model(study), "probabilistic"):
            return max(BATCHES_PER_SHARD * at_once, MOST_DRAWS)
    lives = (settings.people or study.population.size) * len(study.strategies)
    return settings.shard_draws or max(min(LIVES_PER_SHARD // lives, MOST_DRAWS), 1)


def stored(folder: Path) -> list[str]:
    """The names of the shards in a folder, such as 0-500."""
    return [path.name for path in folder.glob("*-*") if re.fullmatch(r"\d+-\d+", path.name)]


def plan_shards(done: Iterable[str], draws: int, size: int) -> list[str]:
    """A draw's result is the same in any shard, so any finished one serves."""
    finished: dict[int, int] = {}
    for span in filter(None, map(draws_of, done)):
        finished[span.start] = max(finished.get(span.start, 0), span.stop)
    names, start = [], 0
    while start < draws:
        later = [first for first in finished if first > start]
        stop = finished.get(start) or min(start + size, draws, *later)
        names.append(f"{start}-{stop}")
        start = stop
    return names


def draws_of(name: str) -> range:
    return range(*map(int, name.split("-")))
