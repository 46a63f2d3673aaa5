"""Results whose strategies stand side by side, in the headers."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from qalyflow.errors import quoted
from qalyflow.tables.cells import as_text, is_number
from qalyflow.tables.results import outcomes
from qalyflow.tables.results.headings import is_comparison, read_heading, scale_in
from qalyflow.tables.results.opening import key_column
from qalyflow.tables.results.outcomes import NOUNS, strategy_key
from qalyflow.tables.results.request import Request, shown
from qalyflow.tables.results.rows import draw_numbers
from qalyflow.tables.sheet import Sheet


@dataclass(frozen=True)
class Block:
    """One outcome: a row for each draw, and a column for each strategy."""

    sheet: Sheet
    members: dict[int, str]
    label: str = ""  # of the rows, where it is they that name the outcome


def numbered_draws(sheet: Sheet, column: int | None) -> pd.Series:
    if column is None:
        return pd.Series(range(1, len(sheet.rows) + 1))
    draws = draw_numbers(sheet, column)
    for index in draws.index[draws.duplicated()][:1]:
        raise sheet.place(index, column).error(
            f"draw {as_text(sheet.columns[column][index])} is a duplicate",
            "give each draw one row, or pick rows with `--where COLUMN=VALUE`",
        )
    return draws


def stack(blocks: Mapping[str, Block], draws: pd.Series | None, request: Request) -> pd.DataFrame:
    """A row for each strategy in each draw. Strategies are matched by name, never by place."""
    names = list(blocks["cost"].members.values())
    keeps_case = request.options.coding.everywhere or len({*map(strategy_key, names)}) < len(names)
    key = str if keeps_case else strategy_key
    count = 1 if draws is None else len(draws)
    table = pd.DataFrame({"strategy": np.tile(np.array(names, dtype=object), count)})
    if draws is not None:
        table.insert(0, "draw", np.repeat(draws.to_numpy(), len(names)))
    for part, block in blocks.items():
        sheet, columns = block.sheet, {}
        for column, name in block.members.items():
            sheet.require_legible(name, None, column)
            if key(name) in columns:
                raise sheet.place(column=column).error(
                    f"{quoted(name)} has two columns of {NOUNS[part]}", "rename or remove one"
                )
            columns[key(name)] = column
        if set(columns) != set(map(key, names)):
            odd = set(columns) ^ set(map(key, names))
            alone = [
                own.sheet.headers[j]
                for own in (blocks["cost"], block)
                for j, name in own.members.items()
                if key(name) in odd
            ]
            raise sheet.place().error(
                f"the strategies do not match: costs are of {shown(names)}, and {NOUNS[part]} of"
                f" {shown(block.members.values())}",
                "give each strategy both, under one name. If a column is no strategy's, give"
                f" {outcomes.flag('ignore', alone[0])} or {outcomes.flag('parameter', alone[0])}",
            )
        ordered = [columns[key(name)] for name in names]
        values = [
            outcomes.amounts(sheet, j, part, block.label or sheet.headers[j], request)
            for j in ordered
        ]
        table[part] = np.column_stack(values).ravel()
    return table


def outcome_column(sheet: Sheet, request: Request) -> int | None:
    """The column whose cells name the outcomes, where each strategy has one column."""
    if (
        request.named("cost") in sheet.letters
        and key_column(sheet, "strategy", request) is not None
    ):
        return None  # B is then a column's letter, though a strategy may be named so too
    for column, cells in enumerate(sheet.columns[:3]):
        labels = {cell for cell in cells if isinstance(cell, str) and not is_number(cell)}
        headings = filter(None, map(read_heading, labels))
        if request.named("cost") in labels or any(
            heading.kind == "cost" and not heading.strategy for heading in headings
        ):
            return column
    return None


def read_outcome_rows(
    sheet: Sheet, column: int, draw: int | None, skipped: set[int], request: Request
) -> pd.DataFrame:
    cells = [as_text(cell) for cell in sheet.columns[column]]
    labels = list(dict.fromkeys(cells))

    def rows_of(j: int) -> Sheet:
        return sheet.subset([i for i, cell in enumerate(cells) if cell == labels[j]])

    found, picked = outcomes.families(labels, (), by_strategy=False), {}
    for part in NOUNS:
        name = request.named(part)
        if name is None:
            family = outcomes.choose(sheet, part, found, lambda j: rows_of(j).columns[column + 1 :])
        elif name in labels:
            family = outcomes.stated(sheet, part, {labels.index(name): ""}, name)
        else:
            family = None
        if family:
            picked[part] = rows_of(min(family.members)), family.example
            sheet.note(f"{NOUNS[part]} from the row {quoted(family.example)}")
        elif name or part != "life_years":
            raise outcomes.not_found(sheet, part, labels)
    members, units = {}, []
    for j, header in enumerate(sheet.headers):
        own = [cell for rows, _ in picked.values() for cell in rows.columns[j]]
        if j in (column, draw) or j in skipped:
            continue
        if is_comparison(header) or not any(map(_is_amount, own)):
            sheet.note(f"column {quoted(header)} left out, as it is no strategy")
            units.append(j)
        elif not header:
            raise sheet.place(column=j).error("this column has no header", "name its strategy")
        else:
            members[j] = header
    if not members:
        raise sheet.place().error("no column holds a strategy's numbers", "add one for each")
    blocks, orders = {}, []
    for part, (rows, label) in picked.items():
        if draw is None and len(rows.rows) > 1:
            raise rows.place(1, column).error(
                f"{quoted(label)} is a duplicate",
                'keep one row, or name the draws with `--column draw="HEADER"`',
            )
        order = numbered_draws(rows, draw).sort_values()
        orders.append(order.reset_index(drop=True))
        if not orders[-1].equals(orders[0]):
            raise rows.place(column=draw).error(
                f"{len(order):,} draws of {NOUNS[part]} are not the {len(orders[0]):,} of costs",
                "give every draw a row for each",
            )
        scales = [scale_in(as_text(rows.columns[j][0])) for j in units]
        blocks[part] = Block(rows.subset(list(order.index)), members, " ".join([label, *scales]))
    return stack(blocks, None if draw is None else orders[0], request)


def _is_amount(cell: str | float) -> bool:
    """Also one that cannot be read, such as `12 (10 to 14)`, so that it is refused."""
    text = as_text(cell)
    return any(map(str.isdigit, text.replace(scale_in(text), "")))
