"""Stage 06: the study's scenarios and sweeps, and those that agencies always ask for."""

from __future__ import annotations

import math

import pandas as pd

from qalyflow.errors import InputError
from qalyflow.formulas.parser import constant
from qalyflow.running.context import Run
from qalyflow.running.families import family_table
from qalyflow.running.outcomes import run_variants
from qalyflow.study.patches import Change
from qalyflow.study.variants import all_variants, fitted_together, patched_for


def run_stage(run: Run) -> None:
    study = run.study
    variants = all_variants(study)
    studies = [patched_for(study, variant) for variant in variants]
    tables = run_variants(run, "scenarios", studies, study.spec.analyses.scenarios.people)
    rows: list[dict[str, object]] = []
    for variant, table in zip(variants, tables, strict=True):
        varied: dict[str, object] = {"scenario": variant.scenario}
        for suffix, change in zip(("", "_2"), (*variant.swept, None, None), strict=False):
            varied[f"parameter{suffix}"] = change.path if change else ""
            varied[f"value{suffix}"] = _as_number(change) if change else math.nan
            varied[f"setting{suffix}"] = str(change.value) if change else ""
        rows += [varied] * len(table)
    run.write(runs=pd.concat([pd.DataFrame(rows), pd.concat(tables, ignore_index=True)], axis=1))
    if fitted_together(study):
        run.write(families=family_table(run))


def _as_number(change: Change) -> float:
    try:
        return constant(str(change.value), change.place)
    except InputError:  # a setting such as `3 months`
        return math.nan
