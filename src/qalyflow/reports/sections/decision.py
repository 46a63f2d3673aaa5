"""Means, increments and the frontier, as every analysis shows them."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

import pandas as pd

from qalyflow.catalogue import OUTCOMES
from qalyflow.economics.frontier import DOMINATED, FRONTIER, best_strategy, merge_near_ties
from qalyflow.reports.charts import draw_by_strategy, draw_frontier
from qalyflow.reports.document import (
    Block,
    Cell,
    Column,
    Figure,
    Number,
    Table,
    numbers,
    rounded,
    texts,
)
from qalyflow.reports.look import Look, listed
from qalyflow.reports.sections.results import Tables, labels, people_noun

ERRORS = "Monte Carlo standard errors are in brackets."
PER = 1000


def icer_column(look: Look, rows: pd.DataFrame) -> Column:
    """A ratio only where it has a meaning, and never a negative one."""
    cells: list[Cell] = [
        quadrant if pd.isna(icer) else Number(icer, 0 if icer >= 100 else 2)
        for icer, quadrant in zip(rows["pairwise_icer"], rows["quadrant"], strict=True)
    ]
    return Column(look.in_money("ICER", "per QALY"), cells)


def increment_columns(look: Look, rows: pd.DataFrame) -> list[Column]:
    columns = [look.with_error(rows, f"incremental_{name}") for name in ("cost", "qalys")]
    return [*columns, icer_column(look, rows), look.with_error(rows, "incremental_net_benefit")]


def increment_note(rows: pd.DataFrame) -> str:
    if (rows["quadrant"] == "less costly, less effective").any():
        return " Where cost and QALYs both fall, the ICER is the saving for each QALY given up."
    return ""


def finding(look: Look, table: pd.DataFrame) -> str:
    """The decision in plain sentences."""
    first = table.iloc[0]
    if not look.compares:
        return (
            f"{look.comparator} costs {look.money(first['cost'])} and yields"
            f" {rounded(first['qalys'], 4)} QALYs per person. With one strategy there is no"
            " comparison."
        )
    best = best_strategy(table, look.willingness_to_pay)
    others = table.iloc[1:]
    rival = others[others["strategy"] == best_strategy(others, look.willingness_to_pay)].iloc[0]
    benefits = merge_near_ties(table["net_benefit"])
    equals = table["strategy"][benefits == benefits.max()]
    verdict = f"{look.named(best)} has"
    if len(equals) > 1:
        verdict = f"{listed(map(look.named, equals))} share"
    of_all = (
        f"highest net benefit of the {len(table)} strategies"
        if len(table) > 2
        else "higher net benefit"
    )
    text = (
        f"At a willingness to pay of {look.threshold}, {verdict} the {of_all}."
        f" {_against(look, rival)}"
    )
    if abs(rival["incremental_net_benefit"]) < 1.96 * rival.get("incremental_net_benefit_se", 0):
        text += " That is within Monte Carlo error of zero, so this run does not settle the choice."
    return text


def _against(look: Look, row: pd.Series) -> str:
    cost, qalys = row["incremental_cost"], row["incremental_qalys"]
    money = f"{'costs' if cost > 0 else 'saves'} {look.money(abs(cost))}{' more' * int(cost > 0)}"
    health = f"{'gains' if qalys > 0 else 'loses'} {rounded(abs(qalys))} QALYs"
    text = (
        f"Against {look.comparator}, {look.named(row['strategy'])}"
        f" {money if cost else 'costs the same'} and {health if qalys else 'yields the same QALYs'}"
        " per person"
    )
    if not pd.isna(row["pairwise_icer"]):
        ratio = look.money(row["pairwise_icer"])
        text += (
            f": an ICER of {ratio} per QALY gained"
            if qalys > 0
            else f": {ratio} saved per QALY lost"
        )
    elif row["quadrant"] != "equal":
        text += f", so it is {row['quadrant']}"
    return f"{text}. Its incremental net benefit is {look.money(row['incremental_net_benefit'])}."


def outcome_blocks(look: Look, tables: Tables, number: str, analysis: str) -> Iterator[Block]:
    """`number` starts the names of its sheets and figures."""
    summary, table = tables["summary"], tables["incremental"]
    note = ERRORS if "cost_se" in summary else ""
    outcomes = [name for name in OUTCOMES if name in summary]
    columns = [
        look.names(summary["strategy"]),
        *(look.with_error(summary, name) for name in outcomes),
    ]
    for name in outcomes if "cost_undiscounted" in summary else ():
        column = look.column(name, summary[f"{name}_undiscounted"])
        columns.append(Column(f"{column.title}, undiscounted", column.cells))
    yield Table(f"{number} Outcomes", f"Mean outcomes per person, {analysis}.", columns, note)
    if not look.compares:
        return
    others = table.iloc[1:]
    yield Table(
        f"{number} Increments",
        f"Each strategy against {look.comparator}, {analysis}.",
        [look.names(others["strategy"]), *increment_columns(look, others)],
        f"Net benefit values a QALY at {look.money(look.willingness_to_pay)}. "
        + note.replace("Monte Carlo standard", "Paired Monte Carlo standard")
        + increment_note(others),
    )


def frontier_blocks(look: Look, table: pd.DataFrame, number: str, analysis: str) -> Iterator[Block]:
    if not look.compares:
        return
    rows = table.sort_values(["cost", "qalys"], ascending=[True, False], kind="stable")
    names = {FRONTIER: "On the frontier", DOMINATED: "Dominated"}
    yield Table(
        f"{number} Frontier",
        f"The cost-effectiveness frontier, {analysis}.",
        [
            look.names(rows["strategy"]),
            *(look.column(name, rows[name]) for name in ("cost", "qalys", "net_benefit")),
            texts(
                "Status", (names.get(status, "Extendedly dominated") for status in rows["status"])
            ),
            numbers(look.in_money("ICER", "per QALY"), rows["icer"]),
        ],
        "In order of cost. Each ICER is against the next cheaper strategy on the frontier.",
    )
    caption = (
        f"The strategies on the cost-effectiveness plane, against {look.comparator}, {analysis}."
    )
    yield Figure(f"{number}_frontier", caption, partial(draw_frontier, look, table))


def cost_blocks(look: Look, tables: Tables, number: str, figure: bool = True) -> Iterator[Block]:
    summary, categories = tables["summary"], labels(tables, "cost")
    if len(categories) < 2:
        return
    parts = {label: summary[f"cost_{name}"] for name, label in categories.items()}
    rows = pd.DataFrame(parts | {"Total": summary["cost"]}).set_axis(
        summary["strategy"].map(look.strategies)
    )
    rows = rows if len(rows) > len(parts) else rows.T
    title = "Strategy" if len(summary) > len(parts) else "Category"
    caption = look.in_money("Discounted cost per person by category") + "."
    digits = 3 if rows.abs().max(axis=None) < 100 else -9
    columns = [texts(title, rows.index), *(numbers(str(n), rows[n], digits=digits) for n in rows)]
    yield Table(f"{number} Costs by category", caption, columns)
    if figure:
        panels = dict(list(parts.items())[:8])
        draw = partial(
            draw_by_strategy, look, list(summary["strategy"]), panels, look.title("cost")
        )
        yield Figure(f"{number}_costs", caption + " Each panel has its own scale.", draw)


def count_blocks(look: Look, tables: Tables, number: str) -> Iterator[Block]:
    summary, counts = tables["summary"], labels(tables, "count")
    if not counts or summary.filter(like="count_").isna().all(axis=None):
        return
    per = f"per {PER:,} {people_noun(tables)}"
    values = {label: PER * summary[f"count_{name}"] for name, label in counts.items()}
    columns = [look.names(summary["strategy"]), *(numbers(n, v) for n, v in values.items())]
    yield Table(f"{number} Counts", f"Counts {per}, over the whole horizon.", columns)
    if not look.compares:
        return
    changes = {}
    for label, column in values.items():
        change = column.iloc[1:] - column.iloc[0]
        averted = (change <= 0).all() and change.any()
        changes[f"{label} {'averted' if averted else 'added'}"] = -change if averted else change
    caption = f"Changes against {look.comparator}, {per}."
    columns = [look.names(look.compared), *(numbers(n, v) for n, v in changes.items())]
    yield Table(f"{number} Changes in counts", caption, columns)
    yield Figure(
        f"{number}_counts", caption, partial(draw_by_strategy, look, look.compared, changes, per)
    )
