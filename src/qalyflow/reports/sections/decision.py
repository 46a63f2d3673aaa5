"""Means, increments and the frontier, as every analysis shows them."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

import pandas as pd

from qalyflow.economics.choice import Choice
from qalyflow.economics.frontier import (
    DOMINATED,
    FRONTIER,
    ROUNDING,
    best_strategy,
    merge_near_ties,
)
from qalyflow.reports import claims, effect_words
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
from qalyflow.reports.sections.results import Tables

ERRORS = "Monte Carlo standard errors are in brackets."


def icer_column(look: Look, rows: pd.DataFrame) -> Column:
    """A ratio only where it has a meaning, and never a negative one."""
    cells: list[Cell] = [
        quadrant + "\u00a0†" * bool(unsure)
        if pd.isna(icer)
        else Number(icer, 0 if icer >= 100 else 2)
        for icer, quadrant, unsure in zip(
            rows["pairwise_icer"], rows["quadrant"], claims.open_signs(look, rows), strict=True
        )
    ]
    return Column(look.in_money("ICER", look.per_effect), cells)


def increment_columns(look: Look, rows: pd.DataFrame, errors: bool = True) -> list[Column]:
    columns = [
        look.with_error(rows, name) if errors else look.column(name, rows[name])
        for name in (f"incremental_{measure}" for measure in look.measures)
    ]
    return [*columns[:2], icer_column(look, rows), columns[2]] if look.has_effect else columns


def increment_note(look: Look, rows: pd.DataFrame) -> str:
    if not look.has_effect:
        return ""
    either, unit = look.cost_with("or"), effect_words.unit(look.effect)
    saving = (
        f" Where cost falls and {look.amounts} rise, the ICER is the saving for each {unit} added."
        if look.effect.averted
        else f" Where {look.cost_with('and')} both fall, the ICER is the saving for each {unit}"
        " given up."
    )
    unsure, has_ratio = claims.open_signs(look, rows) != "", rows["pairwise_icer"].notna()
    remarks = {
        saving: rows["quadrant"] == "less costly, less effective",
        f" † Not established: the difference in {either} could be Monte Carlo error alone.": (
            unsure & ~has_ratio
        ),
        f" An ICER is unreliable where the difference in {either} could be Monte Carlo error"
        f" alone, as in {int((unsure & has_ratio).sum()):,} of these rows.": unsure & has_ratio,
    }
    return "".join(text for text, applies in remarks.items() if applies.any())


def finding(look: Look, table: pd.DataFrame, brief: bool = False) -> str:
    """The decision in plain sentences. A `brief` one leaves the increments to a table."""
    first = table.iloc[0]
    if not look.compares:
        verb = "leads to" if look.effect.averted else "yields"
        health = "".join(f" and {verb} {rounded(first[n], 4)} {look.amounts}" for n in look.effects)
        return (
            f"{look.comparator} costs {look.money(first['cost'])}{health} per person. With one"
            " strategy there is no comparison."
        )
    choice, others = Choice.of(table), table.iloc[1:]
    rival = others[others["strategy"] == best_strategy(others, look.willingness_to_pay)]
    verdict = f"{look.all_named(choice.leaders)} {'has' if len(choice.leaders) == 1 else 'share'}"
    of_all = (
        look.best("er") if len(choice.leaders) == 1 else f"same {look.name(look.decisive).lower()}"
    )
    if len(table) > 2:
        of_all = f"{look.best()} of the {len(table):,} strategies"
    basis = look.at_threshold("At a willingness to pay of ") or "On costs alone"
    return claims.sentences(
        f"{basis}, {verdict} the {of_all}{' in this run' * (not choice.is_settled)}.",
        claims.doubt(look, choice) or _lead(look, choice),
        "" if brief else _against(look, rival.iloc[0], claims.open_signs(look, rival).iloc[0]),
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
    averted, unit = look.effect.averted, effect_words.unit(look.effect)
    better, worse = ("averts", "adds") if averted else ("gains", "loses")
    health = f"{better if qalys > 0 else worse} {rounded(abs(qalys))} {look.amounts}"
    health = health if qalys else f"{'leads to' if averted else 'yields'} the same {look.amounts}"
    text = (
        f"Against {look.comparator}, {look.named(row['strategy'])}"
        f" {money if cost else 'costs the same'}{f' and {health}' * look.has_effect} per person"
    )
    if open_signs:
        text += (
            f", but the difference in {open_signs} could be Monte Carlo error alone"
            + claims.unranked(look)
        )
    elif not pd.isna(row["pairwise_icer"]):
        gained = "" if averted or unit.endswith("ed") else " gained"
        ratio = look.money(row["pairwise_icer"])
        text += (
            f": an ICER of {ratio} {look.per_effect}{gained}"
            if qalys > 0
            else f": {ratio} saved per {unit} {'added' if averted else 'lost'}"
        )
    elif row["quadrant"] != "equal" and look.has_effect:
        text += f", so it is {row['quadrant']}"
    if not look.has_effect:
        return f"{text}."
    error = row.get("incremental_net_benefit_se", 0)
    is_shown = error > ROUNDING * abs(row["net_benefit"])
    return (
        f"{text}. Its incremental net benefit is {look.money(row['incremental_net_benefit'])}"
        f"{f' (standard error {look.money(error)})' if is_shown else ''}."
    )


def outcome_blocks(look: Look, tables: Tables, number: str, analysis: str) -> Iterator[Block]:
    """`number` starts the names of its sheets and figures."""
    summary, table = tables["summary"], tables["incremental"]
    outcomes = look.outcomes(summary.get("life_years", ()))
    errors = summary[summary.columns.intersection([f"{name}_se" for name in outcomes])]
    note = ERRORS if errors.to_numpy().any() else ""
    columns = [
        look.names(summary["strategy"]),
        *(look.with_error(summary, name) for name in outcomes),
    ]
    is_discounted = any(
        not summary[name].equals(summary.get(f"{name}_undiscounted", summary[name]))
        for name in outcomes
    )
    for name in outcomes if is_discounted else ():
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
        f"{look.valuation}. "
        + note.replace("Monte Carlo standard", "Paired Monte Carlo standard")
        + increment_note(look, others),
    )


def _ranking(look: Look, rows: pd.DataFrame, number: str, analysis: str) -> Table:
    columns = [
        Column(
            "Rank",
            [Number(rank) for rank in pd.Series(merge_near_ties(rows["cost"])).rank(method="min")],
        ),
        look.names(rows["strategy"]),
        look.column("cost", rows["cost"]),
        numbers(
            look.in_money("Above the cheapest"), merge_near_ties(rows["cost"]) - rows["cost"].min()
        ),
    ]
    note = "The order is that of this run's means." * Choice.of(rows.sort_index()).has_error
    return Table(f"{number} Ranking", f"The strategies by cost, {analysis}.", columns, note)


def frontier_blocks(look: Look, table: pd.DataFrame, number: str, analysis: str) -> Iterator[Block]:
    if not look.compares:
        return
    rows = table.sort_values(["cost", "qalys"], ascending=[True, False], kind="stable")
    if not look.has_effect:
        yield _ranking(look, rows, number, analysis)
        return
    names = {FRONTIER: "On the frontier", DOMINATED: "Dominated"}
    yield Table(
        f"{number} Frontier",
        f"The cost-effectiveness frontier, {analysis}.",
        [
            look.names(rows["strategy"]),
            *(look.column(name, rows[name]) for name in look.measures),
            texts(
                "Status", (names.get(status, "Extendedly dominated") for status in rows["status"])
            ),
            numbers(look.in_money("ICER", look.per_effect), rows["icer"]),
        ],
        "In order of cost. Each ICER is against the next cheaper strategy on the frontier."
        + " Status and ICER are those of this run's means, and leave out their Monte Carlo error."
        * Choice.of(table).has_error,
    )
    caption = (
        f"The strategies on the cost-effectiveness plane, against {look.comparator}, {analysis}."
    )
    from qalyflow.reports.charts import draw_frontier  # the terminal need not load matplotlib

    yield Figure(f"{number}_frontier", caption, partial(draw_frontier, look, table))
