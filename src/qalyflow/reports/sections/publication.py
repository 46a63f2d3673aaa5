"""Report 07: the whole study for a journal or an agency."""

from __future__ import annotations

from collections.abc import Iterator
from string import ascii_uppercase

from qalyflow.catalogue import STAGES, call, stages_of
from qalyflow.reports import claims
from qalyflow.reports.document import (
    Block,
    Figure,
    Heading,
    Paragraph,
    Table,
    texts,
)
from qalyflow.reports.look import counted
from qalyflow.reports.sections import (
    authors,
    breakdown,
    cheers,
    convergence,
    course,
    deterministic,
    extrapolation,
    families,
    formulas,
    information,
    matrices,
    methods,
    parameters,
    partition,
    probabilistic,
    scenarios,
    summary,
    sweeps,
    thresholds,
    tree,
    univariate,
)
from qalyflow.reports.sections.results import Results, notes, people_noun


def blocks(results: Results) -> Iterator[Block]:
    look, base, draws = results.look, results["deterministic"], results["probabilistic"]
    has_tornado = len(results["univariate"]["tornado"]) > 0
    yield from summary.blocks(results)
    yield from authors.sections(results.study, "Abstract", "Introduction")
    yield from methods.blocks(results)

    yield Heading("Base case")
    yield Paragraph(summary.finding(results))
    yield from _base_case(results)

    yield Heading("Uncertainty")
    yield Heading("Probabilistic analysis", 2)
    yield Paragraph(results.missing_uncertainty or probabilistic.finding(look, draws))
    if not results.missing_uncertainty:
        yield from probabilistic.uncertainty_blocks(look, draws)
        yield from partition.draw_blocks(results.study, look, draws)
        yield from _convergence(results, "probabilistic", "Draws")
        if probabilistic.informs_choice(look, draws):
            yield Heading("Value of information", 2)
            yield from information.blocks(look, draws, results.label)
    if has_tornado:
        yield Heading("Univariate analysis", 2)
        yield Paragraph(f"{univariate.method(results)} {univariate.finding(results)}")
        yield from univariate.tornado_figures(
            results, univariate.leading_strategy(results), look.decisive
        )
    if len(results["univariate"]["thresholds"]):
        yield Heading("Thresholds", 2)
        if not has_tornado:
            yield Paragraph(univariate.solver(results))
        yield from thresholds.blocks(results)

    yield Heading("Scenarios")
    yield from scenarios.comparison_blocks(results)
    yield from sweeps.figures(results)
    yield from families.blocks(results, 2)

    for stage in (STAGES[name] for name in stages_of(results.study)):
        if stage.in_publication:
            yield Heading(stage.title)
            yield from call(stage.in_publication, results)

    yield Heading("Verification")
    checks = results["publication"]["verification"]
    columns = [texts(name.title(), checks[name]) for name in ("check", "status", "detail")]
    yield Table(
        "07 Verification",
        "Checks that run by themselves.",
        columns,
        "They test the arithmetic of the model, not how well it fits the world.",
    )
    if results.exact_base_case:
        yield from _simulated_check(results)
    else:
        yield from deterministic.agreement_blocks(look, base)
    closing = ("Effect of engagement", "Discussion", "Funding", "Conflicts of interest")
    yield from authors.sections(results.study, *closing)
    yield from _appendices(results)


def _appendices(results: Results) -> Iterator[Block]:
    study = results.study
    parts: dict[str, list[Block]] = {
        "Parameters and input tables": [
            parameters.full_table(study),
            *parameters.data_blocks(study),
        ],
        "Transition probabilities": [*matrices.blocks(results)],
        "Subgroups": _subgroups(results, Table),
        "Formulas": [*formulas.blocks(results)],
        "Reporting checklist": [cheers.checklist(results)],
        "Reproducibility": [_provenance(results)],
    }
    letters = iter(ascii_uppercase)
    for title, part in parts.items():
        if any(not isinstance(block, Table) or (block.printed and block.length) for block in part):
            yield Heading(f"Appendix {next(letters)}. {title}")
        yield from part


def _base_case(results: Results) -> Iterator[Block]:
    look, simulated = results.look, results["deterministic"]
    has_course = not results.study.spec.model.is_tree_alone
    if exact := results.exact_base_case:
        runs = (results[stage]["runs"] for stage in ("univariate", "scenarios"))
        differs = not all(claims.exact_rows(rows).all() for rows in runs)
        aside = " An analysis that simulates has its own base case, which differs by chance."
        yield Paragraph(claims.EXACT + aside * differs)
        yield from deterministic.base_case_blocks(look, exact, "07")
        # Unless a patch has changed that stage's study, its figures are these, and are drawn once.
        number = "07" if results.study.spec.analyses.cohort.set else "02"
        if has_course:
            yield from course.trace_blocks(look, exact, number, "the cohort")
        yield from tree.blocks(results, "publication", number, 2)
        yield from extrapolation.blocks(results.study, look, exact, number, 2)
        return
    yield Paragraph(claims.SIMULATED)
    yield from deterministic.base_case_blocks(look, simulated)
    yield from map(Paragraph, notes(simulated, "fixed_people"))
    yield from deterministic.pairing_blocks(look, simulated)
    yield from _convergence(results, "deterministic", "People")
    if has_course:
        yield from course.trace_blocks(look, simulated, "03")
    yield from _subgroups(results, Figure)
    yield from tree.blocks(results, "deterministic", "03", 2)
    yield from extrapolation.blocks(results.study, look, simulated, "03", 2)


def _simulated_check(results: Results) -> Iterator[Block]:
    """With what only a microsimulation gives: counts of events, and differences between people."""
    look, tables = results.look, results["deterministic"]
    people = counted(results.study.population.size, "person", people_noun(tables))
    yield Heading(methods.CHECK, 2)
    yield Paragraph(f"As a check on the exact base case, the model is also simulated for {people}.")
    yield from map(Paragraph, notes(tables, "fixed_people"))
    yield from deterministic.agreement_blocks(look, tables)
    if results["publication"]["exact_summary"].isna().any(axis=None):
        yield from breakdown.count_blocks(look, tables, "03")
    yield from _subgroups(results, Figure)


def _subgroups(results: Results, kind: type[Figure | Table]) -> list[Block]:
    found = deterministic.attribute_blocks(results.look, results["deterministic"])
    return [block for block in found if isinstance(block, kind)]


def _convergence(results: Results, stage: str, unit: str) -> Iterator[Block]:
    """The stage's own figure and verdict."""
    tables = results[stage]
    from_file = bool(notes(tables, "fixed_people"))
    if tables["convergence"]["se"].any():
        number = STAGES[stage].number
        found = convergence.blocks(results.look, tables["convergence"], number, unit, from_file)
        yield from (block for block in found if not isinstance(block, Table))


def _provenance(results: Results) -> Table:
    rows = dict(results["publication"]["provenance"].itertuples(index=False))
    for stage, table in (
        ("deterministic", "summary"),
        ("probabilistic", "summary"),
        ("univariate", "runs"),
        ("scenarios", "runs"),
    ):
        rows[f"Hash of the {stage} stage's inputs"] = results[stage].input_hash(table)
    columns = [texts("Item", rows), texts("Value", rows.values())]
    note = (
        "A stage's hash covers the parts of the study file that it reads, every file and model"
        " source that it loaded, and the version of qalyflow."
    )
    return Table("07 Reproducibility", "Versions, seed and input hashes.", columns, note)
