"""Stage 02: the solution without sampling, at the study's cycle length and at others."""

from __future__ import annotations

import pandas as pd

from qalyflow.economics.frontier import incremental
from qalyflow.engines.build import build_model
from qalyflow.running.context import Run
from qalyflow.running.course import cohort_course
from qalyflow.running.curves import curve_tables
from qalyflow.running.outcomes import cohort_summary, solve_cohort
from qalyflow.running.tree import tree_tables
from qalyflow.study.variants import cohort_study, cycle_changes

NO_SOLUTION = (
    "This model has no cohort solution: in Python it supplies none, or its people differ in too "
    "many ways to be solved exactly. The deterministic stage gives its results, by microsimulation."
)


def run_stage(run: Run) -> None:
    study, _ = cohort_study(run.study)
    model = build_model(study, run.interpreted)
    solutions = solve_cohort(model)
    if not solutions:
        run.write_notes([("method", NO_SOLUTION)])
        return
    summary = cohort_summary(model, solutions)
    run.write(summary=summary, incremental=incremental(summary, study.willingness_to_pay))
    run.write(**cohort_course(model, solutions))
    run.write(**tree_tables(model), **curve_tables(model))
    run.write_notes([("method", solutions[0].method)])

    by_cycle = []
    for change in cycle_changes(run.study):
        other = build_model(study.patched([change]), run.interpreted)
        if solutions := solve_cohort(other):
            table = cohort_summary(other, solutions)
            benefit = incremental(table, study.willingness_to_pay)["incremental_net_benefit"]
            table.insert(0, "cycle", change.value)
            by_cycle.append(table.assign(incremental_net_benefit=benefit))
    if by_cycle:
        run.write(cycles=pd.concat(by_cycle, ignore_index=True))
