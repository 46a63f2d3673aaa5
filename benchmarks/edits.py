"""From one changed price to all reports, with the kernels compiled."""

from __future__ import annotations

import compileall
import io
import json
import os
import subprocess
import tarfile
import tempfile
from collections.abc import Callable
from pathlib import Path
from unittest.mock import patch

from ruamel.yaml import YAML

from benchmarks.measure import ROOT, path_of, report, run_command

FIRST_RELEASE = "a1c71b9"
ROUNDS = 3


def rerun_after_edit(code: Path, folder: Path, spec: dict, price: str) -> Callable[[], float]:
    """Runs a project of that checkout. Each call then raises the price, and times the rerun."""
    compileall.compile_dir(code / "src", quiet=1)  # as pip does

    def python(*words: object, cwd: Path) -> float:
        with patch.dict(os.environ, PYTHONPATH=str(code / "src")):
            return run_command(*words, cwd=cwd)[0]

    def rerun() -> float:
        spec["parameters"][price]["value"] *= 1.01
        (folder / "edited.yaml").write_text(json.dumps(spec))
        return python("snakemake", "--cores", "all", "--config", "studies=edited.yaml", cwd=folder)

    python("qalyflow", "init", folder, cwd=folder.parent)
    rerun()
    return rerun


def haemophilia(folder: Path) -> None:
    archive = subprocess.run(["git", "archive", FIRST_RELEASE], cwd=ROOT, capture_output=True)
    if archive.returncode:
        report("haemophilia against the first release", "needs a clone with its history")
        return
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extractall(folder / "release", filter="data")
    reruns = [
        rerun_after_edit(
            code,
            folder / name,
            YAML(typ="safe").load(code / "config" / "studies" / "haemophilia.yaml"),
            "price_gene_therapy",
        )
        for name, code in (("then", folder / "release"), ("now", ROOT))
    ]
    then, now = map(min, zip(*([rerun() for rerun in reruns] for _ in range(ROUNDS)), strict=True))
    figure = f"{now:.1f} against {then:.1f} s: {then / now:.2f} times"
    report("haemophilia against the first release", figure, then / now >= 2, "2 times")


def cohort_study(folder: Path) -> None:
    spec = YAML(typ="safe").load(path_of("sick_sicker"))
    del spec["analyses"]  # so that its draws are solved exactly
    rerun = rerun_after_edit(ROOT, folder / "cohort", spec, "c_treatment")
    seconds = min(rerun() for _ in range(ROUNDS))
    report("a cohort study, from an edit to all reports", f"{seconds:.1f} s", seconds < 10, "10 s")


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        cohort_study(Path(folder))
        haemophilia(Path(folder))
