"""What the totals are made of: costs by category, named outcomes, states and counts."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

import pandas as pd

from qalyflow.catalogue import TREE_STATE
from qalyflow.reports.charts import draw_by_strategy
from qalyflow.reports.document import Block, Column, Figure, Table, numbers, texts
from qalyflow.reports.look import Look, sentence_case
from qalyflow.reports.sections.results import Tables, labels, people_noun
from qalyflow.reports.text import distinct

PER = 1000
MOST_COST_PANELS = 8


def blocks(look: Look, tables: Tables, number: str, cost_figure: bool = True) -> Iterator[Block]:
    yield from named_outcome_blocks(look, tables, number)
    yield from cost_blocks(look, tables, number, cost_figure)
    yield from state_blocks(look, tables, number)
    yield from count_blocks(look, tables, number)


def named_outcome_blocks(look: Look, tables: Tables, number: str) -> Iterator[Block]:
    summary, named = tables["summary"], labels(tables, "outcome")
    if not named:
        return
    named |= {"qalys": "QALYs"} if "qalys" in named else {}
    rows = pd.concat(
        pd.DataFrame(
            {
                "outcome": label,
                "strategy": summary["strategy"],
                "mean": summary[f"outcome_{name}"],
                "plain": summary[f"outcome_{name}_undiscounted"],
                "change": _changes(summary[f"outcome_{name}"]),
            }
        )
        for name, label in named.items()
    )
    titles = {"mean": "Discounted", "plain": "Undiscounted"}
    titles |= {"change": "Difference, discounted"} if look.compares else {}
    columns = [texts("Outcome", rows["outcome"]), look.names(rows["strategy"])]
    for name, title in titles.items():  # each outcome has its own scale
        parts = (numbers("", own[name], digits=4) for _, own in rows.groupby("outcome", sort=False))
        columns.append(Column(title, [cell for part in parts for cell in part.cells]))
    note = f"A difference is a strategy's amount less that of {look.comparator}." * look.compares
    yield Table(f"{number} Named outcomes", "Other outcomes per person.", columns, note)


def _changes(values: pd.Series) -> pd.Series:
    """Against the first, which itself has none."""
    return (values - values.iloc[0]).mask(values.index == values.index[0])


def state_blocks(look: Look, tables: Tables, number: str) -> Iterator[Block]:
    table = tables.get("by_state", pd.DataFrame())
    if table.empty:
        return
    outcomes, total = look.outcomes(table["life_years"]), "All states"
    names = distinct(labels(tables, "state", "dead_state"), [total]) | {TREE_STATE: "In the tree"}
    values = table.set_index(["strategy", "state"])[outcomes]
    used = values.ne(0).any(axis=1).groupby("state", sort=False).any()

    def of(strategy: str) -> pd.DataFrame:
        own = values.xs(strategy).loc[used.index[used]].rename(index=names)
        return pd.concat([own, own.sum().to_frame(total).T])

    parts = {key: of(key) for key in look.strategies}
    rows, first = pd.concat(parts), next(iter(parts.values()))
    columns = [
        look.names(rows.index.get_level_values(0)),
        texts("State", rows.index.get_level_values(1)),
    ]
    columns += [look.column(name, rows[name]) for name in outcomes]
    if look.compares:
        changes = pd.concat({key: parts[key] - first for key in look.compared}).reindex(rows.index)
        for name in outcomes:
            sign = look.effect.sign if name == "effect" else 1
            columns.append(look.column(f"incremental_{name}", sign * changes[name]))
    note = "An amount at entry belongs to the state that is entered."
    note += f" Increments are against {look.comparator}." * look.compares
    yield Table(f"{number} By state", "Discounted outcomes per person by state.", columns, note)


def cost_blocks(look: Look, tables: Tables, number: str, figure: bool = True) -> Iterator[Block]:
    summary, categories = tables["summary"], labels(tables, "cost")
    if len(categories) < 2 and not look.excluded:
        return
    has_total = any(label.strip().lower().startswith("total") for label in categories.values())
    total = "All categories" if has_total else "Total"
    counted: dict[str, pd.Series] = {}
    outside: dict[str, pd.Series] = {}
    for name, label in distinct(categories, [total]).items():
        if name in look.excluded:
            outside[f"{label} (excluded)"] = summary[f"cost_{name}"]
        else:
            counted[label] = summary[f"cost_{name}"]
    parts = counted | outside
    rows = pd.DataFrame(counted | {total: summary["cost"]} | outside).set_axis(
        summary["strategy"].map(look.strategies)
    )
    rows = rows if len(rows) > len(parts) else rows.T
    title = "Strategy" if len(summary) > len(parts) else "Category"
    caption = look.in_money(sentence_case(f"{look.discounted}cost per person by category")) + "."
    digits = 3 if rows.abs().max(axis=None) < 100 else -9
    columns = [texts(title, rows.index), *(numbers(str(n), rows[n], digits=digits) for n in rows)]
    yield Table(
        f"{number} Costs by category",
        caption,
        columns,
        "What is excluded lies outside the perspective, and is in no total." * bool(outside),
    )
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
