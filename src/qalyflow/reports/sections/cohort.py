"""Report 02: the cohort analysis."""

from __future__ import annotations

from collections.abc import Iterator

from qalyflow.reports.claims import COHORT
from qalyflow.reports.document import Block, Heading, Paragraph, Table, numbers, texts
from qalyflow.reports.sections import breakdown, course, decision, extrapolation, tree
from qalyflow.reports.sections.results import Results, look_of, notes
from qalyflow.study.variants import cohort_changes

ANALYSIS = "cohort analysis"


def blocks(results: Results) -> Iterator[Block]:
    tables, changes = results["cohort"], cohort_changes(results.study)
    study = results.study.patched(changes)
    look = look_of(study)
    yield Heading("Results")
    yield from map(Paragraph, notes(tables, "method"))
    if tables["summary"].empty:
        return
    if changes:
        paths = ", ".join(change.path for change in changes)
        yield Paragraph(f"For this analysis alone, the study changes: {paths}.")
    yield Paragraph(f"{decision.finding(look, tables['incremental'])} {COHORT}")
    yield from decision.outcome_blocks(look, tables, "02", ANALYSIS)
    if len(look.strategies) > 2:
        yield from decision.frontier_blocks(look, tables["incremental"], "02", ANALYSIS)
    yield from breakdown.blocks(look, tables, "02", cost_figure=False)
    yield from tree.blocks(results, "cohort", "02")
    if results.study.spec.model.is_tree_alone:
        return
    yield Heading("Over time")
    yield from course.diagram_blocks(tables, "02")
    yield from course.trace_blocks(look, tables, "02", "the cohort")
    yield from extrapolation.blocks(study, look, tables, "02")
    cycles = tables["cycles"]
    if len(cycles):
        yield Heading("Cycle length")
        columns = [texts("Cycle", cycles["cycle"]), look.names(cycles["strategy"])]
        columns += [numbers(look.title(n), cycles[n], least=5) for n in look.outcomes()[:0:-1]]
        columns += [look.column("cost", cycles["cost"])]
        if look.compares and look.has_effect:
            others = cycles["strategy"].isin(look.compared)
            columns.append(
                look.column(
                    "incremental_net_benefit", cycles["incremental_net_benefit"].where(others)
                )
            )
        yield Table("02 Cycle length", "Discounted outcomes by the length of a cycle.", columns)
