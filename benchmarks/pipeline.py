"""Whole runs through Snakemake, each in a new project."""

from __future__ import annotations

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
            "clean run of all studies",
            f"{seconds:.0f} s, {memory:.0f} MB",
            seconds < 240,
            "240 s",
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
                ", ".join(f"{key} {spent[study, key]:.1f}" for key in (*stages, "reports")),
            )


def main() -> None:
    clean_run(YAML(typ="safe").load(ROOT / "config" / "config.yaml")["studies"])
