"""Tells the layout of one file that holds both costs and effects."""

from __future__ import annotations

from collections.abc import Collection

import pandas as pd

from qalyflow.errors import quoted
from qalyflow.tables.cells import is_number
from qalyflow.tables.results import across, outcomes
from qalyflow.tables.results.headings import read_heading
from qalyflow.tables.results.opening import (
    is_pattern,
    key_column,
    matching,
    named_column,
    set_aside,
)
from qalyflow.tables.results.outcomes import NOUNS, Family, strategy_key
from qalyflow.tables.results.parameters import is_result, read_parameters
from qalyflow.tables.results.request import Found, Request, shown
from qalyflow.tables.results.rows import read_rows
from qalyflow.tables.sheet import ROW_NAMES, Sheet

_OWN = ("effect", "qalys", "outcome_")


def read_one_file(sheet: Sheet, request: Request) -> Found:
    ignored, kept = (set_aside(sheet, part, request) for part in ("ignore", "parameter"))
    draw, strategy = (key_column(sheet, part, request) for part in ("draw", "strategy"))
    draw = None if draw in ignored | kept else draw
    skipped = ignored | kept
    single = outcomes.families(sheet.headers, skipped, by_strategy=False)
    has_cost = any(family.kind == "cost" for family in single)
    if not has_cost and (labels := across.outcome_column(sheet, request)) is not None:
        return Found(
            across.read_outcome_rows(sheet, labels, draw, skipped, request), pd.DataFrame()
        )
    is_named = sheet.headers[0] == ROW_NAMES and not any(map(is_number, sheet.columns[0]))
    if strategy is None and is_named and has_cost:
        strategy = 0
    paired = _paired(outcomes.families(sheet.headers, skipped, by_strategy=True))
    has_pattern = any(is_pattern(sheet, request.named(part) or "") for part in NOUNS)
    is_wide = bool(paired) and not has_cost and not request.named("strategy")
    if strategy is not None and not has_pattern and not (is_wide and _is_by_draw(sheet, draw)):
        _doubt_own_effect(sheet, request)
        columns = {
            part: min(family.members)
            for part, family in pick(sheet, NOUNS, single, request, by_strategy=False).items()
        }
        table, used = read_rows(sheet, strategy, draw, columns, request), {*columns.values()}
        draws, used = table.get("draw"), used | {strategy}
    elif paired or has_pattern:
        picked = pick(sheet, NOUNS, paired, request, by_strategy=True)
        _refuse_unnamed(sheet, single)
        years = None if request.named("life_years") else picked.get("life_years")
        if years and years.strategies != picked["cost"].strategies:
            del picked["life_years"]
        draws = across.numbered_draws(sheet, draw) if len(sheet.rows) > 1 else None
        if draws is not None and draw is None:
            _doubt_rows(sheet, skipped)
        blocks = {part: across.Block(sheet, family.members) for part, family in picked.items()}
        table = across.stack(blocks, draws, request)
        used = {j for family in picked.values() for j in family.members}
        ignored |= _by_strategy(sheet, picked["cost"]) - used - kept
    else:
        raise sheet.place().error(
            f"no strategies are found among {shown(filter(None, sheet.headers))}",
            f"name their column, as in {outcomes.flag('strategy', 'HEADER')}; if each has its own"
            f" columns, put * for the strategy, as in {outcomes.flag('cost', 'c_*')} and"
            f" {outcomes.flag('qalys', 'e_*')}; if this file holds only costs, give"
            " `--effects FILE`",
        )
    if draws is None:
        return Found(table, pd.DataFrame())
    ignored |= {j for j, header in enumerate(sheet.headers) if is_result(header)} - used - kept
    if _is_own(sheet):  # outcomes that happen to be the same in every strategy
        ignored |= {j for j, h in enumerate(sheet.headers) if h.startswith(_OWN)} - used - kept
    if ignored:
        sheet.note(f"not taken as parameters: {shown(sheet.headers[j] for j in sorted(ignored))}")
    used |= ignored if draw is None else {*ignored, draw}
    return Found(table, read_parameters(sheet, draws, used))


def _is_own(sheet: Sheet) -> bool:
    return {"effect", "effect_undiscounted", "cost_undiscounted"} <= {*sheet.headers}


def _doubt_own_effect(sheet: Sheet, request: Request) -> None:
    """Only the Parquet file of our own results says whether more of `effect` is better."""
    if _is_own(sheet) and not request.named("qalys"):
        cells = dict(zip(sheet.headers, sheet.columns, strict=True))
        if cells.get("qalys") != cells["effect"]:
            raise sheet.place().error(
                "the column `effect` is not QALYs, and this file does not say if more is better",
                f"give the stored Parquet file; or {outcomes.flag('qalys', 'effect')}, once you"
                " have changed its sign if less is better",
            )


def pick(
    sheet: Sheet, parts: Collection[str], found: list[Family], request: Request, by_strategy: bool
) -> dict[str, Family]:
    picked: dict[str, Family] = {}
    for part in parts:
        taken = {j for family in picked.values() for j in family.members}
        if name := request.named(part):
            family: Family | None = _named(sheet, part, name, request, by_strategy)
        else:
            free = [family for family in found if not taken & set(family.members)]
            family = outcomes.choose(sheet, part, free, sheet.columns.__getitem__)
        if family and taken & set(family.members):
            raise sheet.place().error(
                f"{quoted(family.example)} is read as two outcomes", "give each its own `--column`"
            )
        if family:
            picked[part] = family
            sheet.note(f"{NOUNS[part]} from {shown(sheet.headers[j] for j in family.members)}")
        elif part != "life_years":
            raise outcomes.not_found(sheet, part, sheet.headers)
    return picked


def _named(sheet: Sheet, part: str, name: str, request: Request, by_strategy: bool) -> Family:
    """Where each strategy has its columns, one of them stands for all of its pattern."""
    skipped = set_aside(sheet, "ignore", request) | set_aside(sheet, "parameter", request)
    if is_pattern(sheet, name):
        members = {j: s for j, s in matching(sheet.headers, name).items() if j not in skipped}
    elif by_strategy:
        column = named_column(sheet, name, request)
        found = outcomes.families(sheet.headers, skipped, by_strategy)
        members = next((family.members for family in found if column in family.members), {})
    else:
        members = {named_column(sheet, name, request): ""}
    if not members:
        raise outcomes.not_found(sheet, part, sheet.headers)
    return outcomes.stated(sheet, part, members, sheet.headers[min(members)])


def _paired(found: list[Family]) -> list[Family]:
    """A parameter may be named like a cost, but no effect shares its `strategy`."""
    costs = set().union(*(family.strategies for family in found if family.kind == "cost"))
    effects = set().union(*(family.strategies for family in found if family.kind != "cost"))
    return [family for family in found if family.strategies & costs & effects]


def _is_by_draw(sheet: Sheet, draw: int | None) -> bool:
    """A column `Strategy` beside each strategy's costs names the best one of its draw."""
    return draw is not None and len(set(sheet.columns[draw])) == len(sheet.rows)


def _refuse_unnamed(sheet: Sheet, single: list[Family]) -> None:
    """A strategy named Total, or not named at all, must not drop out unseen."""
    plain = [family for family in single if not family.marks]
    if {family.kind == "cost" for family in plain} == {True, False}:
        raise sheet.place().error(
            f"{shown(family.example for family in plain)} name no strategy, though others do",
            f"name it in these headers, or give {outcomes.flag('ignore', plain[0].example)}",
        )


def _doubt_rows(sheet: Sheet, skipped: set[int]) -> None:
    sheet.note("each row is a draw")
    if sheet.headers[0] and 0 not in skipped and not sheet.holds_values(0):
        raise sheet.place(column=0).error(
            "the rows have names, so they may be scenarios or subgroups rather than draws",
            f"give {outcomes.flag('draw', sheet.headers[0])}, or pick one row with"
            f' `--where {sheet.headers[0]}="{sheet.columns[0][0]}"`',
        )


def _by_strategy(sheet: Sheet, costs: Family) -> set[int]:
    """Further results of each strategy, such as TreeAge's trackers."""
    strategies, found = costs.strategies, set()
    for j, header in enumerate(sheet.headers):
        heading = read_heading(header)
        names = [header[i + 1 : -1] for i, c in enumerate(header) if c == "(" and header[-1] == ")"]
        if strategies & set(map(strategy_key, [heading.strategy] if heading else names)):
            found.add(j)
    return found
