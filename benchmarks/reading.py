"""A million patients from a CSV file: how long that takes, and how often the pipeline does it."""

from __future__ import annotations

import json
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.measure import report, run_command, timed
from qalyflow.study.study import load_study
from qalyflow.workflow import paths
from qalyflow.workflow.project import create_project

ROWS = 1_000_000
STUDY = {
    "format": 1,
    "willingness_to_pay": 30000,
    "time": {"horizon": "10 years"},
    "discount": {"cost": 0, "effect": 0},
    "strategies": {"usual": {}},
    "population": {"file": "people.csv"},
    "model": {
        "initial": "well",
        "states": {"well": {"utility": 1, "cost": "kg * risk * (stage == 'I')"}},
    },
}


def main() -> None:
    generator = np.random.default_rng(1)
    people = {
        "id": [f"P{row:07}" for row in range(ROWS)],
        "age": generator.uniform(40, 80, ROWS).round(1),
        "sex": generator.choice(["male", "female"], ROWS),
        "kg": generator.normal(80, 10, ROWS).round(2),
        "risk": generator.random(ROWS),
        "stage": generator.choice(["I", "II", "III"], ROWS),
    }
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        create_project(folder)
        pd.DataFrame(people).to_csv(folder / "people.csv", index=False)
        (folder / "many.yaml").write_text(json.dumps(STUDY))
        seconds = timed(lambda: load_study(folder / "many.yaml"))
        report("a million patients, six columns", f"{seconds:.1f} s", seconds < 5, "5 s")
        words = ("snakemake", "--cores", "all", "cohort", "--config", "studies=many.yaml")
        run_command(*words, cwd=folder)
        # Each reading stores its result anew, so one from before the first job was the only one.
        (parsed,) = (folder / paths.PARSED).iterdir()
        is_once = (
            parsed.stat().st_mtime < (folder / "data_deriv/many/records/check.json").stat().st_mtime
        )
        report("  read by the pipeline", "once" if is_once else "again by a job", is_once, "once")
