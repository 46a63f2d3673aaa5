"""Cuts the probabilistic draws into jobs, around those that are already done."""

from __future__ import annotations

import re
from pathlib import Path

from qalyflow.study.fingerprint import SHARDS, stage_hash
from qalyflow.study.study import Study

OUTCOMES = "outcomes.parquet"
LIVES_PER_SHARD = 20_000_000
MOST_DRAWS = 1000


def shard_size(study: Study) -> int:
    settings = study.spec.analyses.probabilistic
    lives = (settings.people or study.population.size) * len(study.strategies)
    return settings.shard_draws or max(min(LIVES_PER_SHARD // lives, MOST_DRAWS), 1)


def shard_files(study: Study, root: Path) -> list[str]:
    """Their folder is named for the hash of their inputs, so none is ever out of date."""
    folder = root / stage_hash(study, SHARDS)
    names = plan_shards(folder, study.spec.analyses.probabilistic.draws, shard_size(study))
    return [str(folder / name / OUTCOMES) for name in names]


def plan_shards(folder: Path, draws: int, size: int) -> list[str]:
    """Names such as 0-500. A draw's result is the same in any shard, so any finished one serves."""
    finished: dict[int, int] = {}
    for path in folder.glob(f"*/{OUTCOMES}"):
        if re.fullmatch(r"\d+-\d+", path.parent.name) and (span := draws_of(path.parent.name)):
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
