"""Report 06: scenarios and sweeps."""

from __future__ import annotations

from collections.abc import Iterator

import pandas as pd

from qalyflow.economics.choice import Choice
from qalyflow.reports import claims
from qalyflow.reports.document import (
    Block,
    Heading,
    Paragraph,
    Table,
    texts,
)
from qalyflow.reports.sections import families, sweeps
from qalyflow.reports.sections.decision import increment_note
from qalyflow.reports.sections.results import Results, perspective_words
from qalyflow.reports.sections.sweeps import comparable, outcome_columns, scenario_labels
from qalyflow.study.study import Study
from qalyflow.study.variants import BASE_CASE, corners, variants_of


def blocks(results: Results) -> Iterator[Block]:
    yield from map(Paragraph, claims.idle_scenarios(results["scenarios"]["runs"]))
    yield Heading("Scenarios")
    yield from comparison_blocks(results)
    if drawn := sweeps.figures(results):
        yield Heading("Sweeps")
        yield from (*drawn, *sweeps.tables(results))
    yield from families.blocks(results)


def _choices(runs: pd.DataFrame) -> dict[str, Choice]:
    """Of each scenario that is no sweep, at its own willingness to pay."""
    plain = runs[runs["parameter"] == ""]
    return {name: Choice.of(rows) for name, rows in plain.groupby("scenario", sort=False)}


def _standing(choice: Choice, strategy: str) -> str:
    if strategy not in choice.contenders:
        return ""
    return "perhaps" if not choice.is_settled else "tied" if len(choice.leaders) > 1 else "yes"


def finding(results: Results) -> str:
    runs, labels = results["scenarios"]["runs"], scenario_labels(results)
    choices = _choices(runs)
    base = choices.pop(BASE_CASE)
    aside = ", sweeps aside" * bool((runs["parameter"] != "").any())
    by_label = {labels[name]: choice for name, choice in choices.items()}
    return claims.scenarios_verdict(results.look, base, by_label, aside)


def _new_notes(base: Study, patched: list[Study]) -> list[str]:
    """What scenarios approximate and the base case does not, such as the root of a matrix."""
    found = (note for study in patched for note in study.model_notes)
    return [note for note in dict.fromkeys(found) if note not in base.model_notes]


def _new_perspective(base: Study, patched: Study) -> list[str]:
    old, new = base.spec.perspective, patched.spec.perspective
    if old.excludes == new.excludes:
        return []
    label = new.label * (new.label != old.label)
    return [perspective_words(label, new.excludes)]


def comparison_blocks(results: Results) -> Iterator[Block]:
    runs, labels, look = results["scenarios"]["runs"], scenario_labels(results), results.look
    is_exact = claims.exact_rows(runs)
    solver = claims.solver_of_runs(runs, runs["scenario"].map(labels), "scenario")
    runs = runs[runs["parameter"] == ""]
    choices = _choices(runs)
    people = results.people(results.study.spec.analyses.scenarios.people)
    method = (
        f"Every {'simulated ' * bool(is_exact.any())}scenario is run on {people} with the same"
        " random numbers, unless it changes them."
    )
    yield Paragraph(claims.sentences(solver, method * (not is_exact.all()), finding(results)))
    for name in results.study.spec.scenarios:
        ends = corners(variants_of(results.study, name))
        patched = [results.study.patched(variant.changes) for variant in ends]
        view = _new_perspective(results.study, patched[0])
        for text in [*view, *_new_notes(results.study, patched)]:
            yield Paragraph(f"In “{labels[name]}”: {text}")
    rows = comparable(look, runs)
    columns = [texts("Scenario", rows["scenario"].map(labels)), *outcome_columns(look, rows)]
    note = look.valuation + ", unless the scenario changes that" * look.has_effect + "."
    if len(look.compared) > 1:
        marks = [_standing(choices[row.scenario], row.strategy) for row in rows.itertuples()]
        columns.append(texts("Best", marks))
        note += f" Where none is marked as best, {look.comparator} is."
        note += " “Perhaps” is within Monte Carlo error of being best." * ("perhaps" in marks)
    who = look.named(look.compared[0]) if len(look.compared) == 1 else "Each strategy"
    caption = (
        f"{who} against {look.comparator} in each scenario."
        if look.compares
        else "Outcomes in each scenario."
    )
    yield Table("06 Scenarios", caption, columns, note + increment_note(look, rows))
    columns = [texts("Scenario", runs["scenario"].map(labels)), look.names(runs["strategy"])]
    columns += [look.with_error(runs, name) for name in look.outcomes(runs["life_years"])]
    yield Table(
        "06 Scenario outcomes",
        "The outcomes of each strategy in each scenario.",
        columns,
        printed=False,
    )
