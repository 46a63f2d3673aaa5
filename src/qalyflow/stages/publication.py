"""Stage 07: the exact base case, the verification and the provenance of the publication report."""

from __future__ import annotations

import platform
from collections import Counter
from importlib.metadata import version

import pandas as pd

from qalyflow import sources
from qalyflow.catalogue import EXACT_TABLES
from qalyflow.checks.verification import verify
from qalyflow.economics.frontier import incremental
from qalyflow.engines.build import build_model
from qalyflow.running.agreement import comparable_cohort
from qalyflow.running.context import Run
from qalyflow.running.course import cohort_course
from qalyflow.running.curves import curve_tables
from qalyflow.running.outcomes import cohort_summary
from qalyflow.running.tree import tree_tables
from qalyflow.study import variants
from qalyflow.study.patches import may_load_files
from qalyflow.study.study import Study
from qalyflow.version import FORMAT, VERSION

LIBRARIES = ("numpy", "scipy", "numba", "pandas", "pyarrow", "matplotlib")


def run_stage(run: Run) -> None:
    study = run.study
    checks = verify(study, lambda of, unit: build_model(of, run.interpreted, unit), run.threads)
    rows = [("qalyflow", VERSION), ("Format", str(FORMAT)), ("Python", platform.python_version())]
    rows += [(name, version(name)) for name in LIBRARIES]
    rows.append(("Seed", str(study.spec.seed)))
    rows += [(f"SHA-256 of {name}", digest) for name, digest in _files(study).items()]
    run.write(verification=checks, provenance=pd.DataFrame(rows, columns=["item", "value"]))
    _write_exact_base_case(run)


def _write_exact_base_case(run: Run) -> None:
    """Stage 02's tables will not do, since `analyses.cohort.set` may have patched its study."""
    model = build_model(run.study, run.interpreted)
    run.write(**tree_tables(model))
    solutions = comparable_cohort(model)
    if solutions and all(solution.is_exact for solution in solutions):
        summary = cohort_summary(model, solutions)
        course = cohort_course(model, solutions)
        course |= curve_tables(model)
        run.write(
            exact_summary=summary,
            exact_incremental=incremental(summary, run.study.willingness_to_pay),
            **{f"exact_{name}": course[name] for name in EXACT_TABLES if name in course},
        )


def _files(study: Study) -> dict[str, str]:
    """All that the base case, the cohort analysis and the scenarios load, by name."""
    patches = [variants.cohort_changes(study), *(v.changes for v in variants.all_variants(study))]
    with sources.recording() as loaded:
        sources.note_all(study.loaded)
        for changes in [(), *(one for one in patches if may_load_files(c.path for c in one))]:
            patched = study.patched(changes)
            build_model(patched).prepare(patched.parameters.by_strategy())
    files = {path.resolve(): digest for path, digest in loaded.items() if digest != sources.ABSENT}
    names = Counter(path.name for path in files)
    return {
        path.name if names[path.name] == 1 else f"{path.parent.name}/{path.name}": digest
        for path, digest in files.items()
    }
