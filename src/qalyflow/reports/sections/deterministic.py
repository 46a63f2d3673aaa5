"""Report 03: the deterministic microsimulation."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

import pandas as pd

from qalyflow.reports.claims import SIMULATED, SMALL_SAMPLE
from qalyflow.reports.curves import Panel, draw_panels, xy
from qalyflow.reports.document import (
    Block,
    Column,
    Figure,
    Heading,
    Number,
    Paragraph,
    Table,
    rounded,
    texts,
)
from qalyflow.reports.look import Look, counted, sentence_case
from qalyflow.reports.sections import breakdown, convergence, course, decision, extrapolation, tree
from qalyflow.reports.sections.results import Results, Tables, labels, notes, people_noun

ANALYSIS = "base case"
MOST_SUBGROUP_ROWS = 60  # in print; the workbook has them all


def blocks(results: Results) -> Iterator[Block]:
    study, look, tables = results.study, results.look, results["deterministic"]
    size, noun = study.population.size, people_noun(tables)
    fixed_people = notes(tables, "fixed_people")
    yield Heading("Results")
    people = counted(size, "person", noun)
    yield Paragraph(f"{finding(results)} {SIMULATED} The run has {people} in each strategy.")
    yield from map(Paragraph, [*fixed_people, *study.model_notes, *notes(tables, "model")])
    yield from base_case_blocks(look, tables)
    yield from tree.blocks(results, "deterministic", "03")
    if study.spec.model.is_tree_alone:
        yield from agreement_blocks(look, tables)
    else:
        yield from _course_blocks(results)
    yield Heading(f"Differences between {noun}")
    yield from _spread_blocks(look, tables)
    yield from attribute_blocks(look, tables)
    yield Heading("Precision")
    if fixed_people and not tables["precision"]["se"].any():
        yield Paragraph("The run shows no Monte Carlo error, so there is nothing to converge.")
        return
    yield from pairing_blocks(look, tables)
    yield from _precision_blocks(look, tables["precision"], bool(fixed_people))
    yield from convergence.blocks(look, tables["convergence"], "03", "People", bool(fixed_people))


def _course_blocks(results: Results) -> Iterator[Block]:
    study, look, tables = results.study, results.look, results["deterministic"]
    yield Heading("Over time")
    yield from course.diagram_blocks(tables, "03")
    yield from course.trace_blocks(look, tables, "03")
    yield from agreement_blocks(look, tables)
    yield from course.accrual_blocks(look, tables, "03")
    yield from course.transition_blocks(look, tables, "03")
    yield from course.event_blocks(look, tables, study.population.size)
    yield from extrapolation.blocks(study, look, tables, "03")
    if labels(tables, "state"):
        yield Heading("Epidemiology")
        yield from course.epidemiology_blocks(look, tables, "age" in study.population.attributes)


def finding(results: Results, brief: bool = False) -> str:
    table = results["deterministic"]["incremental"]
    freedom = table["degrees_of_freedom"].iloc[0] if "degrees_of_freedom" in table else 0
    return decision.finding(results.look, table, brief) + (
        " So few people may miss rare events, and so understate the Monte Carlo error."
        * bool(0 < freedom < SMALL_SAMPLE - 1)
    )


def base_case_blocks(look: Look, tables: Tables, number: str = "03") -> Iterator[Block]:
    yield from decision.outcome_blocks(look, tables, number, ANALYSIS)
    yield from decision.frontier_blocks(look, tables["incremental"], number, ANALYSIS)
    yield from breakdown.blocks(look, tables, number)


def _by_row(look: Look, title: str, rows: pd.DataFrame, column: str) -> Column:
    """Each cell rounded as its row's measure is."""
    pairs = zip(rows["measure"], rows[column], strict=True)
    return Column(title, [look.column(measure, [value]).cells[0] for measure, value in pairs])


def agreement_blocks(look: Look, tables: Tables) -> Iterator[Block]:
    rows = tables["agreement"]
    if len(rows):
        rows = rows[rows["measure"].isin(look.outcomes(tables["summary"]["life_years"]))]
        titles = {
            "cohort": "Cohort solution",
            "microsimulation": "Microsimulation",
            "se": "Standard error",
        }
        yield Table(
            "03 Against the cohort",
            "The microsimulation against the cohort solution of the same definition.",
            [
                look.names(rows["strategy"]),
                texts("Outcome", map(look.title, rows["measure"])),
                *(_by_row(look, title, rows, column) for column, title in titles.items()),
                Column(
                    "Distance in standard errors", [Number(value, 2) for value in rows["distance"]]
                ),
            ],
            " ".join(notes(tables, "cohort"))
            + " Chance alone gives distances of up to about 3." * bool((rows["se"] > 0).any())
            + " Where the error is 0, the distance is in units of one person's share of the mean."
            * bool((rows["se"] == 0).any()),
        )


def _spread_blocks(look: Look, tables: Tables) -> Iterator[Block]:
    spread, density = tables["spread"], tables["density"]
    spread = spread[spread["measure"].isin(look.outcomes(tables["summary"]["life_years"]))]
    density = density.assign(middle=(density["low"] + density["high"]) / 2)
    density["share"] = density["density"] * (density["high"] - density["low"])
    panels = [
        Panel(
            "",
            xy(density[density["measure"] == name], "middle", "share"),
            look.title(name),
            percent=True,
            steps=True,
        )
        for name in ("cost", *look.effects)
    ]
    caption = (
        f"Densities of {look.discounted}{look.cost_with('and')} per person, up to "
        f"{'their 99.5th percentiles' if look.has_effect else 'the 99.5th percentile'}."
    )
    yield Figure(
        "03_densities",
        caption,
        partial(draw_panels, look, panels, f"Share of {people_noun(tables)} in each bin"),
    )
    titles = {"mean": "Mean", "sd": "SD", "p2_5": "2.5%", "median": "Median", "p97_5": "97.5%"}
    keys = [texts("Outcome", map(look.title, spread["measure"])), look.names(spread["strategy"])]
    yield Table(
        "03 Spread",
        f"The spread of {look.discounted}outcomes between {people_noun(tables)}.",
        [*keys, *(_by_row(look, title, spread, column) for column, title in titles.items())],
        f"From {spread['people'].iloc[0]:,} {people_noun(tables)}, taken evenly from the run.",
    )


def attribute_blocks(look: Look, tables: Tables) -> Iterator[Block]:
    table, panels, measure = tables["by_attribute"], [], look.against(look.decisive)
    # The column `net_benefit` is already against the comparator. With costs alone it is a saving.
    table = table.assign(shown=table["net_benefit"] * (1 if look.has_effect else -1))
    for name, rows in table.groupby("attribute", sort=False):
        x = "group" if rows["value"].isna().any() else "value"
        points = xy(rows, x, "shown", "se" if len(look.compared) <= 3 else None)
        panels.append(
            Panel(
                "",
                points,
                sentence_case(str(name).replace("_", " ")),
                from_zero=False,
                points=True,
                unordered=x == "group",
            )
        )
    if panels:
        title = look.title(measure)
        caption = (
            f"{look.name(measure)} by each attribute at the start; a continuous"
            " one is cut into tenths."
        )
        if table["se"].any():
            shown = len(look.compared) <= 3
            caption += " Bands and bars are 95% Monte Carlo intervals." * shown
            caption += " The workbook has their Monte Carlo errors." * (not shown)
        if (sampled := tables["spread"]["people"].iloc[0]) < tables["precision"]["count"].iloc[0]:
            caption += f" From {sampled:,} {people_noun(tables)}, taken evenly from the run."
        yield Figure("03_attributes", caption, partial(draw_panels, look, panels, title))
        columns = [
            texts("Attribute", table["attribute"]),
            texts("Group", table["group"]),
            look.names(table["strategy"]),
        ]
        if "quadrant" not in table:  # one strategy, or the table of an earlier release
            columns.append(look.column(measure, table["shown"], table["se"]))
            yield Table("03 By attribute", f"{title} by attribute.", columns, printed=False)
            return
        table = table.assign(
            incremental_net_benefit=table["net_benefit"], incremental_net_benefit_se=table["se"]
        )
        columns.insert(2, Column("People", [Number(count) for count in table["people"]]))
        note = decision.ERRORS * bool(table["se"].any()) + decision.increment_note(look, table)
        yield Table(
            "03 By attribute",
            f"Each strategy against {look.comparator}, by subgroup.",
            [*columns, *decision.increment_columns(look, table)],
            note.strip(),
            printed=len(table) <= MOST_SUBGROUP_ROWS,
        )


def pairing_blocks(look: Look, tables: Tables) -> Iterator[Block]:
    rows = convergence.compared_rows(look, tables["precision"], look.decisive)
    factors = (rows["unpaired_se"] / rows["se"])[rows["se"] > 0].dropna()
    if len(factors):
        span = " to ".join(
            dict.fromkeys(str(rounded(f, 2)) for f in (factors.min(), factors.max()))
        )
        yield Paragraph(
            "Every strategy is run with the same random numbers. Independent runs would have"
            f" {span} times the standard error of incremental {look.name(look.decisive).lower()}."
        )


def _precision_blocks(look: Look, table: pd.DataFrame, from_file: bool) -> Iterator[Block]:
    rows = pd.concat(convergence.compared_rows(look, table, m) for m in look.measures)
    titles = {
        "mean": "Mean",
        "se": "Standard error",
        "unpaired_se": "If unpaired",
        "target": "Wanted half-width",
    }
    if not look.compares:
        del titles["unpaired_se"]
    yield Table(
        "03 Precision",
        "The people needed for a 95% interval of the wanted half-width.",
        [
            texts("Measure", map(look.title, rows["measure"])),
            look.names(rows["strategy"]),
            *(_by_row(look, title, rows, column) for column, title in titles.items()),
            Column("People needed", [Number(count) for count in rows["people_needed"]]),
        ],
        "The wanted half-width is 1% of the mean"
        + ", unless the study sets a precision for net benefit" * look.has_effect
        + "."
        + " The people needed are whole runs of the file." * from_file,
    )
