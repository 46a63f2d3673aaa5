"""Whole runs through Snakemake, each in a new project."""

from __future__ import annotations

import json
import os
import tempfile
from collections import defaultdict
from pathlib import Path

from ruamel.yaml import YAML

from benchmarks.measure import ROOT, path_of, report, run_command
from qalyflow.catalogue import stages_of
from qalyflow.study.study import load_study
from qalyflow.workflow.project import create_project


def snakemake(folder: Path, *words: str) -> tuple[float, float]:
    return run_command("snakemake", "--cores", "all", *words, cwd=folder)


def clean_run(studies: list[str]) -> None:
    """With nothing cached, not even a kernel."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        create_project(folder)
        os.environ["QALYFLOW_CACHE"] = str(folder / "kernels")
        seconds, memory = snakemake(folder, "--config", f"studies={','.join(studies)}")
        report(
            f"clean run of {studies[0] if len(studies) == 1 else 'all studies'}",
            f"{seconds:.0f} s, {memory:.0f} MB",
        )
        spent: dict[tuple[str, str], float] = defaultdict(float)
        for log in folder.glob("logs/*/*.log"):
            task, _, stage = log.stem.partition("_")
            key = "reports" if task == "report" else "probabilistic" if task == "shard" else stage
            spent[log.parent.name, key] += float(log.read_text().split()[-2])
        for study in studies:
            stages = stages_of(load_study(path_of(study)))
            report(
                f"  {study}",
                ", ".join(f"{key} {spent[study, key]:.0f}" for key in (*stages, "reports")),
            )


def large_run(name: str, draws: int, people: int) -> None:
    with tempfile.TemporaryDirectory() as temporary:
        folder, spec = Path(temporary), YAML(typ="safe").load(path_of(name))
        create_project(folder)
        os.environ["QALYFLOW_CACHE"] = str(folder / "kernels")
        spec["analyses"]["probabilistic"] |= {"draws": draws, "people": people}
        (folder / "large.yaml").write_text(json.dumps(spec))
        seconds, memory = snakemake(folder, "probabilistic", "--config", "studies=large.yaml")
        lives, shards = (
            draws * people * len(spec["strategies"]),
            len(list(folder.glob("logs/large/shard_*"))),
        )
        report(
            f"{lives:.0e} lives of {name}",
            f"{seconds:.0f} s in {shards} shards, {memory:.0f} MB a job",
        )


def main() -> None:
    clean_run(["haemophilia"])
    clean_run(YAML(typ="safe").load(ROOT / "config" / "config.yaml")["studies"])
    large_run("sick_sicker_events", 500, 1_000_000)
    large_run("prostate_screening", 10, 1_000_000)
