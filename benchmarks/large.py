"""Ten thousand million lives through Snakemake, for a state model and for an event model."""

from __future__ import annotations

import json
import tempfile
from pathlib import Path

from ruamel.yaml import YAML

import qalyflow
from benchmarks.measure import path_of, report
from benchmarks.pipeline import snakemake
from qalyflow.workflow.project import create_project

DRAWS, PEOPLE = 1000, 5_000_000  # in each of two strategies
DRAWS_A_SHARD = 20


def large_run(name: str) -> None:
    with tempfile.TemporaryDirectory() as temporary:
        folder, spec = Path(temporary), YAML(typ="safe").load(path_of(name))
        create_project(folder)
        sizes = {"draws": DRAWS, "people": PEOPLE, "shard_draws": DRAWS_A_SHARD}
        spec["analyses"]["probabilistic"] |= sizes
        (folder / "large.yaml").write_text(json.dumps(spec))
        seconds, memory = snakemake(folder, "probabilistic", "--config", "studies=large.yaml")
        draws = qalyflow.read_table(folder / "data_deriv/large/04_probabilistic/draws.parquet")
        shards = len(list(folder.glob("logs/large/shard_*")))
        figure = f"{seconds:.0f} s in {shards} shards, {memory:.0f} MB a job"
        report(f"{len(draws) * PEOPLE:.0e} lives of {name}", figure)


def main() -> None:
    large_run("sick_sicker")
    large_run("sick_sicker_events")
