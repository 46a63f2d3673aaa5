"""Means, increments and the frontier, as every analysis shows them."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

import pandas as pd

from qalyflow.catalogue import OUTCOMES
from qalyflow.economics.choice import Choice
from qalyflow.economics.frontier import DOMINATED, FRONTIER, ROUNDING, best_strategy
from qalyflow.reports import claims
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
from qalyflow.reports.look import Look
from qalyflow.reports.sections.results import Tables, labels, people_noun
from qalyflow.reports.text import distinct

ERRORS = "Monte Carlo standard errors are in brackets."
PER = 1000
MOST_COST_PANELS = 8


def icer_column(look: Look, rows: pd.DataFrame) -> Column:
    """A ratio only where it has a meaning, and never a negative one."""
    cells: list[Cell] = [
        quadrant + "\u00a0†" * bool(unsure)
        if pd.isna(icer)
        else Number(icer, 0 if icer >= 100 else 2)
        for icer, quadrant, unsure in zip(
            rows["pairwise_icer"], rows["quadrant"], claims.open_signs(rows), strict=True
        )
    ]
    return Column(look.in_money("ICER", "per QALY"), cells)


def increment_columns(look: Look, rows: pd.DataFrame, errors: bool = True) -> list[Column]:
    cost, qalys, benefit = (
        look.with_error(rows, name) if errors else look.column(name, rows[name])
        for name in ("incremental_cost", "incremental_qalys", "incremental_net_benefit")
    )
    return [cost, qalys, icer_column(look, rows), benefit]


def increment_note(rows: pd.DataFrame) -> str:
    unsure, has_ratio = claims.open_signs(rows) != "", rows["pairwise_icer"].notna()
    remarks = {
        " Where cost and QALYs both fall, the ICER is the saving for each QALY given up.": (
            rows["quadrant"] == "less costly, less effective"
        ),
        " † Not established: the difference in cost or QALYs could be Monte Carlo error alone.": (
            unsure & ~has_ratio
        ),
        " An ICER is unreliable where the difference in cost or QALYs could be Monte Carlo error"
        f" alone, as in {int((unsure & has_ratio).sum()):,} of these rows.": unsure & has_ratio,
    }
    return "".join(text for text, applies in remarks.items() if applies.any())


def finding(look: Look, table: pd.DataFrame) -> str:
    """The decision in plain sentences."""
    first = table.iloc[0]
    if not look.compares:
        return (
            f"{look.comparator} costs {look.money(first['cost'])} and yields"
            f" {rounded(first['qalys'], 4)} QALYs per person. With one strategy there is no"
            " comparison."
        )
    choice, others = Choice.of(table), table.iloc[1:]
    rival = others[others["strategy"] == best_strategy(others, look.willingness_to_pay)]
    verdict = f"{look.all_named(choice.leaders)} {'has' if len(choice.leaders) == 1 else 'share'}"
    of_all = "higher net benefit" if len(choice.leaders) == 1 else "same net benefit"
    if len(table) > 2:
        of_all = f"highest net benefit of the {len(table):,} strategies"
    return claims.sentences(
        f"At a willingness to pay of {look.threshold}, {verdict} the {of_all}"
        f"{' in this run' * (not choice.is_settled)}.",
        claims.doubt(look, choice) or _lead(look, choice),
        _against(look, rival.iloc[0], claims.open_signs(rival).iloc[0]),
    )


def _lead(look: Look, choice: Choice) -> str:
    """Over the runner-up. Of two strategies, the incremental net benefit says it all."""
    if len(look.strategies) < 3 or not choice.rivals:
        return ""
    rival = choice.rivals[0]
    error = f" (standard error {look.money(rival.error)})" if rival.error else ""
    return (
        f"The runner-up, {look.named(rival.strategy)}, is {look.money(rival.shortfall)} behind"
        f"{error}."
    )


def _against(look: Look, row: pd.Series, open_signs: str) -> str:
    cost, qalys = row["incremental_cost"], row["incremental_qalys"]
    money = f"{'costs' if cost > 0 else 'saves'} {look.money(abs(cost))}{' more' * int(cost > 0)}"
    health = f"{'gains' if qalys > 0 else 'loses'} {rounded(abs(qalys))} QALYs"
    text = (
        f"Against {look.comparator}, {look.named(row['strategy'])}"
        f" {money if cost else 'costs the same'} and {health if qalys else 'yields the same QALYs'}"
        " per person"
    )
    if open_signs:
        text += (
            f", but the difference in {open_signs} could be Monte Carlo error alone, so neither an"
            " ICER nor dominance is established"
        )
    elif not pd.isna(row["pairwise_icer"]):
        ratio = look.money(row["pairwise_icer"])
        text += (
            f": an ICER of {ratio} per QALY gained"
            if qalys > 0
            else f": {ratio} saved per QALY lost"
        )
    elif row["quadrant"] != "equal":
        text += f", so it is {row['quadrant']}"
    error = row.get("incremental_net_benefit_se", 0)
    is_shown = error > ROUNDING * abs(row["net_benefit"])
    return (
        f"{text}. Its incremental net benefit is {look.money(row['incremental_net_benefit'])}"
        f"{f' (standard error {look.money(error)})' if is_shown else ''}."
    )


def outcome_blocks(look: Look, tables: Tables, number: str, analysis: str) -> Iterator[Block]:
    """`number` starts the names of its sheets and figures."""
    summary, table = tables["summary"], tables["incremental"]
    errors = summary[summary.columns.intersection([f"{name}_se" for name in OUTCOMES])]
    note = ERRORS if errors.to_numpy().any() else ""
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
        "In order of cost. Each ICER is against the next cheaper strategy on the frontier."
        + " Status and ICER are those of this run's means, and leave out their Monte Carlo error."
        * Choice.of(table).has_error,
    )
    caption = (
        f"The strategies on the cost-effectiveness plane, against {look.comparator}, {analysis}."
    )
    yield Figure(f"{number}_frontier", caption, partial(draw_frontier, look, table))


def cost_blocks(look: Look, tables: Tables, number: str, figure: bool = True) -> Iterator[Block]:
    summary, categories = tables["summary"], labels(tables, "cost")
    if len(categories) < 2:
        return
    has_total = any(label.strip().lower().startswith("total") for label in categories.values())
    total = "All categories" if has_total else "Total"
    parts = {
        label: summary[f"cost_{name}"] for name, label in distinct(categories, [total]).items()
    }
    rows = pd.DataFrame(parts | {total: summary["cost"]}).set_axis(
        summary["strategy"].map(look.strategies)
    )
    rows = rows if len(rows) > len(parts) else rows.T
    title = "Strategy" if len(summary) > len(parts) else "Category"
    caption = look.in_money("Discounted cost per person by category") + "."
    digits = 3 if rows.abs().max(axis=None) < 100 else -9
    columns = [texts(title, rows.index), *(numbers(str(n), rows[n], digits=digits) for n in rows)]
    yield Table(f"{number} Costs by category", caption, columns)
    if figure:
        panels = dict(list(parts.items())[:MOST_COST_PANELS])
        caption += f" The first {len(panels)} of {len(parts)} are shown." * (
            len(panels) < len(parts)
        )
        draw = partial(
            draw_by_strategy, look, list(summary["strategy"]), panels, look.title("cost")
        )
        yield Figure(f"{number}_costs", caption + " Each panel has its own scale.", draw)


def count_blocks(look: Look, tables: Tables, number: str) -> Iterator[Block]:
    summary, counts = tables["summary"], labels(tables, "count")
    if not counts or summary[[f"count_{name}" for name in counts]].isna().all(axis=None):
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
