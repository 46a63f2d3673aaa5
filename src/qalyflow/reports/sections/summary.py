"""The first page of the publication report: the finding, the decision table and two figures."""

from __future__ import annotations

from collections.abc import Iterator

import pandas as pd

from qalyflow.economics.choice import Choice, Shift
from qalyflow.economics.frontier import DOMINATED, FRONTIER
from qalyflow.reports import claims
from qalyflow.reports.document import (
    NOTHING,
    Block,
    Cell,
    Column,
    Contents,
    Heading,
    PageBreak,
    Paragraph,
    Row,
    Table,
    numbers,
    percent,
)
from qalyflow.reports.look import Look, listed
from qalyflow.reports.page_fit import fits_one_page
from qalyflow.reports.sections import (
    authors,
    decision,
    deterministic,
    information,
    probabilistic,
    scenarios,
    univariate,
)
from qalyflow.reports.sections.results import Results, caution_blocks, perspective_blocks

# More would not fit the page.
MOST_ROWS = 6
MOST_STRATEGIES_IN_FULL = 4


def blocks(results: Results) -> list[Block]:
    """With the contents. If even a brief summary will not fit under the title, it has page 2."""
    study, opening = results.study, [*_opening(results)]
    title = study.spec.report.title or study.title
    above = [*caution_blocks(study), *perspective_blocks(study), *opening]
    exhibits = [*_exhibits(results)]
    may_be_full = len(results.look.strategies) <= MOST_STRATEGIES_IN_FULL
    versions: list[list[Block]] = [
        [Heading("Summary"), *map(Paragraph, _findings(results, is_brief)), *exhibits]
        for is_brief in [False] * may_be_full + [True]
    ]
    for version in versions:
        if fits_one_page([*above, *version], title):
            return [*opening, *version, PageBreak(), Contents()]
    version = next(filter(fits_one_page, versions), versions[-1])
    return [*opening, Contents(), PageBreak(), *version, PageBreak()]


def _opening(results: Results) -> Iterator[Block]:
    checks = results["publication"]["verification"]
    yield from map(Paragraph, claims.idle_scenarios(results["scenarios"]["runs"]))
    if len(failed := checks["check"][checks["status"] == "failed"]):
        yield Paragraph(
            "Do not rely on these results yet. Verification failed for:"
            f" {listed(f'“{name}”' for name in failed)}."
        )
    yield from authors.byline(results.study)


def _exhibits(results: Results) -> Iterator[Block]:
    yield _decision_table(results)
    figures = []
    if results.look.has_effect and not (
        results.missing_uncertainty or claims.missing_choice_uncertainty(results["probabilistic"])
    ):
        figures.append(probabilistic.small_plane(results, "07_summary_plane"))
    figures += filter(None, [univariate.small_tornado(results, "07_summary_tornado")])
    if figures:
        yield Row(figures)


def _base_case(results: Results) -> pd.DataFrame:
    return (results.exact_base_case or results["deterministic"])["incremental"]


def finding(results: Results, brief: bool = False) -> str:
    if results.exact_base_case:
        return decision.finding(results.look, _base_case(results), brief)
    return deterministic.finding(results, brief)


def under_uncertainty(results: Results) -> str:
    draws = results["probabilistic"]
    shift = Choice.of(_base_case(results)).shift_to(Choice.of(draws["incremental"]))
    return results.missing_uncertainty or claims.sentences(
        "The probabilistic analysis favours another strategy." * (shift is Shift.CHANGES),
        probabilistic.finding(results.look, draws),
    )


def _findings(results: Results, is_brief: bool) -> Iterator[str]:
    look, uncertainty = results.look, under_uncertainty(results)
    yield finding(results, is_brief)
    if is_brief:
        yield uncertainty
        return
    bounds = ""
    if len(results["univariate"]["tornado"]):
        runs = results["univariate"]["runs"]
        bounds = claims.bounds_verdict(look, runs, results.parameter_labels)
    yield claims.sentences(uncertainty, bounds, scenarios.finding(results))


def _decision_table(results: Results) -> Table:
    look, table = results.look, _base_case(results)
    has_error, rows, notes = Choice.of(table).has_error, table, []
    if len(table) > MOST_ROWS:
        rows = _leading_rows(look, table)
        which = (
            "the best others, those on the frontier first" if look.has_effect else "the cheapest"
        )
        notes.append(f"The comparator and {which} ({MOST_ROWS} of {len(table)}).")
    if len(table) > 2:
        rows = rows.sort_values(["cost", "qalys"], ascending=[True, False], kind="stable")
    columns = [look.names(rows["strategy"])]
    columns += [look.column(name, rows[name]) for name in ("cost", *look.effects)]
    if len(table) == 2:
        increments = decision.increment_columns(look, rows.iloc[1:], errors=False)
        columns += [Column(one.title, [NOTHING, *one.cells]) for one in increments]
        notes.append(decision.increment_note(look, rows.iloc[1:]).strip())
    elif look.compares:
        if look.has_effect:
            columns.append(_frontier_icers(look, rows))
            notes.append("Each ICER is against the next cheaper strategy on the frontier.")
        measure = look.against(look.decisive)
        columns.append(look.column(measure, rows[measure]))
        notes.append(f"Increments are against {look.comparator}.")
        draws = results["probabilistic"]
        if not results.missing_uncertainty and probabilistic.informs_choice(look, draws):
            chances = information.rows_at_threshold(look, draws["acceptability"]).set_index(
                "strategy"
            )
            shares = chances["probability"][rows["strategy"]]
            columns.append(Column("Best in draws", [percent(share) for share in shares]))
    notes.append("All are means of one run, with Monte Carlo error." * has_error)
    return Table("07 Decision", "The base case, per person.", columns, claims.sentences(*notes))


def _leading_rows(look: Look, table: pd.DataFrame) -> pd.DataFrame:
    others = table.iloc[1:].sort_values(look.decisive, ascending=not look.has_effect, kind="stable")
    if look.has_effect:
        others = others.sort_values("status", key=lambda status: status != FRONTIER, kind="stable")
    return pd.concat([table.iloc[:1], others.head(MOST_ROWS - 1)])


def _frontier_icers(look: Look, rows: pd.DataFrame) -> Column:
    ratios = numbers(look.in_money("ICER", look.per_effect), rows["icer"])
    cells: list[Cell] = [
        ratio if status == FRONTIER else "Dominated" if status == DOMINATED else "Ext. dominated"
        for ratio, status in zip(ratios.cells, rows["status"], strict=True)
    ]
    return Column(ratios.title, cells)
