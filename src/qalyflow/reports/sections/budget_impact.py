"""Report 06b: what the payer spends in each year, with and without the change."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from functools import partial

import numpy as np
import pandas as pd
from matplotlib.figure import Figure as Drawing
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from qalyflow.reports.budget_claims import cautions, has_interval, solver
from qalyflow.reports.canvas import INK, frame
from qalyflow.reports.claims import notes, sentences
from qalyflow.reports.document import (
    Block,
    Column,
    Figure,
    Heading,
    Paragraph,
    Table,
    numbers,
    texts,
)
from qalyflow.reports.look import PALETTE, Look, counted
from qalyflow.reports.sections.results import Results, Tables, labels
from qalyflow.study.budget import WORLDS

_WORLDS = {"without": "Without the change", "with": "With the change"}
_IMPACTS = {"impact": "Impact", "cumulative_impact": "Cumulative impact"}
_METHOD = (
    "People enter at the start of a year, are divided among the strategies by that year's market"
    " shares, and keep their strategy. Nothing is discounted."
)


def blocks(results: Results) -> Iterator[Block]:
    look, tables = results.look, results["budget_impact"]
    yield from summary_blocks(results)
    yield Heading("People")
    yield _people_table(look, tables["detail"])
    yield Heading("Costs by strategy")
    yield Figure(
        "06b_strategies",
        "Each year's cost, by the strategy on which people started.",
        partial(_draw_strategies, look, tables["detail"]),
    )
    keys = {"world": "World", "year": "Year", "strategy": "Strategy"}
    yield _cost_table(look, tables, "detail", keys, "06b Costs", "Costs of all who have started")
    yield Heading("Costs of one person")
    keys = {"strategy": "Strategy", "year": "Year since entry"}
    yield _cost_table(
        look, tables, "per_person", keys, "06b Per person", "Mean costs of an entrant"
    )


def summary_blocks(results: Results) -> Iterator[Block]:
    look, tables = results.look, results["budget_impact"]
    yield from (Paragraph(f"Caution: {text}") for text in cautions(tables))
    yield Paragraph(_finding(look, tables))
    yield Paragraph(sentences(_METHOD, *notes(tables, "method"), solver(tables)))
    yield _impact_table(look, tables)
    yield Figure(
        "06b_impact",
        "The cost with the change less that without it, in each year and summed.",
        partial(_draw_impact, look, tables["impact"], has_interval(tables)),
    )
    yield from _error_tables(look, tables["impact"])
    yield _shares_table(look, tables["detail"])
    if len(labels(tables, "cost")) > 1:
        yield _category_table(look, tables)


def _finding(look: Look, tables: Tables) -> str:
    impact = tables["impact"]
    last, span = impact.iloc[-1], counted(len(impact), "year")
    total, without = last["cumulative_impact"], impact["cost_without"].sum()
    if abs(total) <= 1e-12 * abs(without):
        text = f"Over {span} the change leaves spending at {look.money(without)}."
    else:
        text = (
            f"Over {span} the change {'adds' if total > 0 else 'saves'} {look.money(abs(total))},"
            f" against spending of {look.money(without)} without it."
        )
    if 0 < abs(total) <= 3 * last["cumulative_impact_se"]:
        text += " That difference could be Monte Carlo error alone."
    if has_interval(tables):
        low, high = (look.money(last[f"cumulative_impact_{end}"]) for end in ("low", "high"))
        text += f" The 95% interval of the cumulative impact is {low} to {high}."
    return text


def _money(look: Look, title: str, values: Iterable[float], *spread: Iterable[float]) -> Column:
    return numbers(look.in_money(title), values, *spread)


def _impact_table(look: Look, tables: Tables) -> Table:
    impact, ends = tables["impact"], ("low", "high") * has_interval(tables)
    columns = [texts("Year", impact["year"])]
    columns += [_money(look, title, impact[f"cost_{world}"]) for world, title in _WORLDS.items()]
    columns += [
        _money(look, title, impact[name], *(impact[f"{name}_{end}"] for end in ends))
        for name, title in _IMPACTS.items()
    ]
    note = "The base case, with the 2.5% and 97.5% quantiles of the draws." * bool(ends)
    return Table("06b Budget impact", "Budget impact by year.", columns, note)


def _error_tables(look: Look, impact: pd.DataFrame) -> Iterator[Table]:
    if (impact["impact_se"] > 0).any():
        columns = [_money(look, t, impact[n], impact[f"{n}_se"]) for n, t in _IMPACTS.items()]
        caption = "The base case, with its Monte Carlo standard errors."
        yield Table("06b Errors", caption, [texts("Year", impact["year"]), *columns])


def _by_world(look: Look, detail: pd.DataFrame) -> tuple[list[Column], list[pd.DataFrame]]:
    """The columns that name the rows, and each world's rows."""
    worlds = [detail[detail["world"] == world] for world in WORLDS]
    return [texts("Year", worlds[0]["year"]), look.names(worlds[0]["strategy"])], worlds


def _shares_table(look: Look, detail: pd.DataFrame) -> Table:
    columns, worlds = _by_world(look, detail)
    columns += [numbers(t, w["entrants"]) for t, w in zip(_WORLDS.values(), worlds, strict=True)]
    return Table("06b Entrants", "People who start on each strategy.", columns)


def _people_table(look: Look, detail: pd.DataFrame) -> Table:
    columns, worlds = _by_world(look, detail)
    for name, rows in zip(WORLDS, worlds, strict=True):
        columns.append(
            numbers(f"Started so far, {name}", rows.groupby("strategy")["entrants"].cumsum())
        )
    if detail["person_years"].any():
        for name, rows in zip(WORLDS, worlds, strict=True):
            columns.append(numbers(f"Years lived, {name}", rows["person_years"]))
    note = "The years lived in a year are the mean number of people alive in it."
    caption = "People on each strategy, without and with the change."
    return Table("06b People", caption, columns, note * bool(detail["person_years"].any()))


def _categories(look: Look, tables: Tables) -> dict[str, str]:
    return {
        f"cost_{name}": label + " (excluded)" * (name in look.excluded)
        for name, label in labels(tables, "cost").items()
    }


def _category_table(look: Look, tables: Tables) -> Table:
    titles = _categories(look, tables)
    sums = tables["detail"].groupby(["world", "year"])[list(titles)].sum()
    without, with_ = (sums.loc[world].stack() for world in WORLDS)
    columns = [
        texts("Year", (year for year, _ in without.index)),
        texts("Category", (titles[name] for _, name in without.index)),
        _money(look, _WORLDS["without"], without),
        _money(look, _WORLDS["with"], with_),
        _money(look, "Impact", with_ - without),
    ]
    return Table("06b Categories", "Budget impact by category of cost.", columns)


def _cost_table(
    look: Look, tables: Tables, table: str, keys: dict[str, str], name: str, caption: str
) -> Table:
    rows, shown = tables[table], {"world": _WORLDS, "strategy": look.strategies}
    columns = [
        texts(title, rows[key].map(shown[key]) if key in shown else rows[key])
        for key, title in keys.items()
    ]
    titles = {**_categories(look, tables), "cost": "Total"}
    columns += [_money(look, title, rows[column]) for column, title in titles.items()]
    return Table(name, f"{caption}, by category.", columns)


def _draw_impact(look: Look, impact: pd.DataFrame, with_interval: bool) -> Drawing:
    colour = PALETTE[3]
    legend = [
        Patch(color=colour, label="Base case"),
        Line2D([], [], color=INK, linewidth=0.9, label="95% interval over the draws"),
    ]
    drawing, panels = frame(2, 2.4, legend * with_interval)
    for axes, (name, title) in zip(panels, _IMPACTS.items(), strict=True):
        axes.bar(impact["year"], impact[name], 0.7, color=colour)
        if with_interval:
            ends = impact[f"{name}_low"], impact[f"{name}_high"]
            axes.vlines(impact["year"], *ends, color=INK, linewidth=0.9)
        axes.axhline(0, color=INK, linewidth=0.6)
        axes.xaxis.set_major_locator(MaxNLocator(8, integer=True, min_n_ticks=1))
        axes.set(xlabel="Year", ylabel=look.in_money(title), xlim=(0.4, len(impact) + 0.6))
    return drawing


def _draw_strategies(look: Look, detail: pd.DataFrame) -> Drawing:
    keys = list(dict.fromkeys(detail["strategy"]))
    legend = [Patch(color=look.colour(key), label=look.strategies[key]) for key in keys]
    drawing, panels = frame(2, 2.4, legend)
    panels[1].sharey(panels[0])
    for axes, (world, title) in zip(panels, _WORLDS.items(), strict=True):
        costs = detail[detail["world"] == world].pivot(
            index="year", columns="strategy", values="cost"
        )
        above, below = np.zeros((2, len(costs)))
        for key in keys:
            cost = costs[key].to_numpy()
            axes.bar(
                costs.index, cost, 0.7, np.where(cost < 0, below, above), color=look.colour(key)
            )
            above, below = above + np.maximum(cost, 0), below + np.minimum(cost, 0)
        axes.use_sticky_edges = False
        axes.xaxis.set_major_locator(MaxNLocator(8, integer=True, min_n_ticks=1))
        axes.set(title=title, xlabel="Year", xlim=(0.4, len(costs) + 0.6))
    if (detail["cost"] >= 0).all():
        panels[0].set_ylim(bottom=0)
    panels[0].set_ylabel(look.in_money("Cost"))
    return drawing
