"""Stage 07: the verification and the provenance that the publication report prints."""

from __future__ import annotations

import platform
from importlib.metadata import version

import pandas as pd

from qalyflow.engines.build import build_model
from qalyflow.sources import hash_file, own_files
from qalyflow.stages.context import Run
from qalyflow.stages.verification import verify
from qalyflow.version import FORMAT, VERSION

LIBRARIES = ("numpy", "scipy", "numba", "pandas", "pyarrow", "matplotlib")


def run_stage(run: Run) -> None:
    study = run.study
    checks = verify(study, lambda of, unit: build_model(of, run.interpreted, unit), run.threads)
    rows = [("qalyflow", VERSION), ("Format", str(FORMAT)), ("Python", platform.python_version())]
    rows += [(name, version(name)) for name in LIBRARIES]
    rows.append(("Seed", str(study.spec.seed)))
    files = [path for paths in study.inputs.files.values() for path in paths]
    files += own_files(study.python_file) if study.python_file else []
    rows += [(f"SHA-256 of {path.name}", hash_file(path)) for path in dict.fromkeys(files)]
    run.write(verification=checks, provenance=pd.DataFrame(rows, columns=["item", "value"]))
