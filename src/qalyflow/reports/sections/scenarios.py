"""Report 06: scenarios and sweeps."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

import pandas as pd

from qalyflow.economics.choice import Choice
from qalyflow.reports import claims
from qalyflow.reports.charts import draw_map
from qalyflow.reports.curves import Panel, draw_panels, xy
from qalyflow.reports.document import (
    Block,
    Column,
    Figure,
    Heading,
    Paragraph,
    Table,
    rounded,
    texts,
)
from qalyflow.reports.look import Look
from qalyflow.reports.sections import families
from qalyflow.reports.sections.decision import increment_columns, increment_note
from qalyflow.reports.sections.results import Results, perspective_words
from qalyflow.reports.text import distinct
from qalyflow.study.study import Study
from qalyflow.study.variants import BASE_CASE, all_variants, corners, variants_of


def blocks(results: Results) -> Iterator[Block]:
    yield from map(Paragraph, claims.idle_scenarios(results["scenarios"]["runs"]))
    yield Heading("Scenarios")
    yield from comparison_blocks(results)
    for label, sweep in sweeps(results):
        yield Heading(label)
        yield from sweep
    yield from families.blocks(results)


def _labels(results: Results) -> dict[str, str]:
    return distinct({variant.scenario: variant.label for variant in all_variants(results.study)})


def _choices(runs: pd.DataFrame) -> dict[str, Choice]:
    """Of each scenario that is no sweep, at its own willingness to pay."""
    plain = runs[runs["parameter"] == ""]
    return {name: Choice.of(rows) for name, rows in plain.groupby("scenario", sort=False)}


def _standing(choice: Choice, strategy: str) -> str:
    if strategy not in choice.contenders:
        return ""
    return "perhaps" if not choice.is_settled else "tied" if len(choice.leaders) > 1 else "yes"


def _outcome_columns(look: Look, rows: pd.DataFrame) -> list[Column]:
    if not look.compares:
        return [
            look.column(name, rows[name])
            for name in (*look.outcomes(rows["life_years"]), *look.measures[2:])
        ]
    named = [look.names(rows["strategy"])] if len(look.compared) > 1 else []
    return [*named, *increment_columns(look, rows, errors=False)]


def _comparable(look: Look, runs: pd.DataFrame) -> pd.DataFrame:
    return runs[runs["strategy"].isin(look.compared)]


def finding(results: Results) -> str:
    runs, labels = results["scenarios"]["runs"], _labels(results)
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
    runs, labels, look = results["scenarios"]["runs"], _labels(results), results.look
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
    rows = _comparable(look, runs)
    columns = [texts("Scenario", rows["scenario"].map(labels)), *_outcome_columns(look, rows)]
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


def _settings(rows: pd.DataFrame, suffix: str) -> pd.Series:
    """The swept values as they are printed."""
    values, typed = rows[f"value{suffix}"], rows[f"setting{suffix}"]
    printed = values.map(lambda value: str(rounded(value, 8)))
    return typed if values.isna().any() or printed.nunique() < typed.nunique() else printed


def _sweep_doubts(choices: list[Choice]) -> str:
    unsettled = sum(not choice.is_settled for choice in choices)
    tied = sum(choice.is_settled and len(choice.leaders) > 1 for choice in choices)
    return "".join(
        f" At {count:,} of the {len(choices):,} points {what}."
        for count, what in (
            (unsettled, "Monte Carlo error leaves the choice open"),
            (tied, "strategies tie for best"),
        )
        if count
    )


def sweeps(results: Results) -> Iterator[tuple[str, list[Block]]]:
    runs, labels, look = results["scenarios"]["runs"], _labels(results), results.look
    for number, (name, rows) in enumerate(
        runs[runs["parameter"] != ""].groupby("scenario", sort=False), start=1
    ):
        rows = rows.assign(x=_settings(rows, ""), y=_settings(rows, "_2"))
        paths = {"": rows["parameter"].iloc[0], "_2": rows["parameter_2"].iloc[0]}
        axes = {suffix: results.label(path) for suffix, path in paths.items() if path}
        shown, size = _comparable(look, rows), len(look.strategies)
        runs_by_point = [rows.iloc[first : first + size] for first in range(0, len(rows), size)]
        choices = [Choice.of(own) for own in runs_by_point]
        if len(axes) == 1:
            measure, numeric = look.against(look.decisive), rows["value"].notna().all()
            points = xy(
                shown.sort_values("value", kind="stable") if numeric else shown,
                "value" if numeric else "x",
                measure,
            )
            panel = Panel(look.title(measure), points, axes[""], from_zero=False, points=True)
            against = f" against {look.comparator}" if look.compares else ""
            caption = f"{labels[name]}: {look.name(measure).lower()}{against}."
            draw = partial(draw_panels, look, [panel])
        else:
            cells = {
                (own["y"].iloc[0], own["x"].iloc[0]): (
                    choice.leaders[0] if look.compares else own[look.decisive].iloc[0]
                )
                for own, choice in zip(runs_by_point, choices, strict=True)
            }
            grid = pd.Series(cells).unstack().loc[rows["y"].unique(), rows["x"].unique()]
            mapped = (
                f"strategy with the {look.best()}"
                if look.compares
                else look.name(look.decisive).lower()
            )
            caption = f"{labels[name]}: the {mapped}."
            draw = partial(draw_map, look, grid, *axes.values())
        caption += _sweep_doubts(choices)
        keys = [
            (
                texts(title, shown[f"setting{suffix}"])
                if shown[f"value{suffix}"].isna().any()
                else Column(title, [rounded(value, 8) for value in shown[f"value{suffix}"]])
            )
            for suffix, title in axes.items()
        ]
        columns = [*keys, *_outcome_columns(look, shown)]
        table = Table(
            f"06 Sweep {number}",
            f"{labels[name]}: the values.",
            columns,
            increment_note(look, shown).strip(),
            len(shown) <= 40,
        )
        yield labels[name], [Figure(f"06_sweep_{number}", caption, draw), table]
