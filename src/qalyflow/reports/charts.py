"""The field's own figures: frontier, plane, tornado, bars and the map of best strategies."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap, to_rgb
from matplotlib.figure import Figure as Drawing
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from qalyflow.economics.frontier import FRONTIER
from qalyflow.formulas.distributions import Z_95
from qalyflow.reports.canvas import (
    FAINT,
    INK,
    Ticks,
    frame,
    label_rows,
    reference_line,
    strategy_key,
    wrap,
)
from qalyflow.reports.look import PALETTE, Look

MOST_POINTS = 6000


def _plane_axes(axes: Axes, look: Look) -> None:
    axes.set_xlabel(look.title(look.against(*look.effects)))
    axes.set_ylabel(look.title(look.against("cost")))
    axes.grid(visible=False)
    if look.compares:
        axes.axhline(0, color=FAINT, linewidth=0.7, zorder=0)
        axes.axvline(0, color=FAINT, linewidth=0.7, zorder=0)
        axes.plot(0, 0, alpha=0)  # keeps the origin in view
        axes.set(xlim=axes.get_xlim(), ylim=axes.get_ylim())
        axes.axline((0, 0), slope=look.willingness_to_pay, color=INK, linewidth=0.8, linestyle="--")


def draw_frontier(look: Look, table: pd.DataFrame) -> Drawing:
    """Strategies that `look` does not name are grey dots."""
    is_named = table["strategy"].isin(list(look.strategies))
    others = table[~is_named]
    dots: dict[str, Any] = {"color": FAINT, "marker": ".", "markersize": 3, "linestyle": "none"}
    efficient = table[table["status"] == FRONTIER].sort_values("qalys")
    legend = strategy_key(look, look.strategies, points=True)
    if len(others):
        legend.append(Line2D([], [], label=f"Others ({len(others):,})", **dots))
    legend += [reference_line("Frontier", "-")] * (len(efficient) > 1) + [
        reference_line(look.threshold)
    ]
    drawing, (axes,) = frame(1, 3.4, legend)
    if len(others):
        axes.plot(others["incremental_qalys"], others["incremental_cost"], rasterized=True, **dots)
    axes.plot(
        efficient["incremental_qalys"], efficient["incremental_cost"], color=INK, linewidth=0.9
    )
    for row in table[is_named].itertuples():
        marker: dict[str, Any] = {
            "marker": look.marker(row.strategy),
            "markeredgecolor": "white",
            "markeredgewidth": 0.5,
        }
        axes.plot(
            row.incremental_qalys,
            row.incremental_cost,
            color=look.colour(row.strategy),
            markersize=7,
            alpha=0.9,
            **marker,
        )
    _plane_axes(axes, look)
    return drawing


def draw_plane(look: Look, draws: pd.DataFrame) -> Drawing:
    legend = [*strategy_key(look, look.compared, points=True), reference_line(look.threshold)]
    drawing, (axes,) = frame(1, 3.6, legend if look.compares else [])
    axis = "qalys" if look.compares else look.effects[0]  # increments are gains
    wide = draws.pivot(index="draw", columns="strategy", values=[axis, "cost"])
    first = next(iter(look.strategies))
    for key in look.compared:
        x, y = (wide[name][key] - look.compares * wide[name][first] for name in (axis, "cost"))
        shown = slice(MOST_POINTS // len(look.compared))
        style: dict[str, Any] = {
            "color": look.colour(key),
            "marker": look.marker(key),
            "linestyle": "none",
        }
        axes.plot(
            x.iloc[shown],
            y.iloc[shown],
            markersize=2.8,
            markeredgewidth=0,
            alpha=0.45,
            rasterized=True,
            **style,
        )
        axes.plot(
            x.mean(),
            y.mean(),
            markersize=7,
            markeredgecolor=INK,
            markeredgewidth=0.8,
            zorder=5,
            **style,
        )
    _plane_axes(axes, look)
    return drawing


def _row_height(labels: Sequence[str]) -> float:
    return 0.08 + 0.115 * max(label.count("\n") + 1 for label in labels)


def draw_tornado(
    look: Look, strategy: str, measure: str, bars: pd.DataFrame, labels: list[str]
) -> Drawing:
    dark = look.colour(strategy)
    light: Any = tuple(0.55 + 0.45 * part for part in to_rgb(dark))
    legend = [Patch(color=light, label="Parameter low"), Patch(color=dark, label="Parameter high")]
    has_errors = "swing_se" in bars and (bars[["at_low_se", "at_high_se"]] > 0).any(axis=None)
    whiskers = [Line2D([], [], color=INK, marker="|", label="95% Monte Carlo interval")]
    labels = [wrap(label, 56) for label in labels]
    drawing, (axes,) = frame(
        1,
        0.4 + len(bars) * _row_height(labels),
        [*legend, reference_line("Base case", "-"), *whiskers * bool(has_errors)],
    )
    base = bars["base"].iloc[0]
    for row, bar in enumerate(bars.itertuples()):
        ends = [(bar.at_low - base, light), (bar.at_high - base, dark)]
        for length, colour in sorted(ends, key=lambda end: -abs(end[0])):  # the shorter on top
            axes.barh(row, length, 0.65, base, color=colour)
    for end, offset in (("at_low", -0.12), ("at_high", 0.12)) if has_errors else ():
        rows, reach = np.arange(len(bars)) + offset, Z_95 * bars[f"{end}_se"]
        axes.errorbar(
            bars[end], rows, xerr=reach, fmt="none", color=INK, linewidth=0.7, capsize=1.5
        )
    axes.axvline(base, color=INK, linewidth=0.8)
    axes.use_sticky_edges = False
    label_rows(axes, labels)
    axes.locator_params(axis="x", nbins=4)
    axes.set_xlabel(look.title(look.against(measure)))
    return drawing


def draw_bars(
    labels: Sequence[str], values: Sequence[float], x_label: str, errors: pd.Series | None = None
) -> Drawing:
    labels = [wrap(label, 48) for label in labels]
    drawing, (axes,) = frame(1, 0.4 + len(labels) * _row_height(labels))
    axes.barh(range(len(labels)), values, 0.65, color=PALETTE[-1] if errors is None else FAINT)
    if errors is not None:
        reach = Z_95 * errors.to_numpy()
        ends = [np.minimum(reach, values), reach]  # the bars are of amounts that cannot be negative
        axes.errorbar(
            values, range(len(labels)), xerr=ends, fmt="none", color=INK, linewidth=0.7, capsize=1.5
        )
    label_rows(axes, labels)
    axes.set_xlabel(x_label)
    return drawing


def draw_by_strategy(
    look: Look, strategies: Sequence[str], panels: dict[str, Sequence[float]], x_label: str
) -> Drawing:
    """A panel of bars for each quantity."""
    labels = [wrap(look.strategies[key], 32) for key in strategies]
    columns = min(len(panels), 2)
    drawing, all_axes = frame(len(panels), 0.6 + len(labels) * _row_height(labels), columns=columns)
    for index, (axes, (title, values)) in enumerate(zip(all_axes, panels.items(), strict=True)):
        axes.barh(range(len(labels)), values, 0.7, color=[look.colour(key) for key in strategies])
        label_rows(axes, [""] * len(labels) if index % columns else labels)
        axes.locator_params(axis="x", nbins=3)
        axes.set_title(wrap(title, 32))
        if index + columns >= len(panels):
            axes.set_xlabel(x_label)
    return drawing


def draw_map(look: Look, cells: pd.DataFrame, x_label: str, y_label: str) -> Drawing:
    """`cells` holds the best strategy's key or, if there is only one, its net benefit."""
    keys = list(look.strategies)
    best = [key for key in keys if (cells == key).any(axis=None)] if look.compares else []
    drawing, (axes,) = frame(
        1, 3.4, [Patch(color=look.colour(k), label=look.strategies[k]) for k in best]
    )
    edges = [np.arange(size + 1) - 0.5 for size in cells.shape[::-1]]
    grid: dict[str, Any] = {
        "edgecolors": "white",
        "linewidth": 0.6 if max(cells.shape) <= 30 else 0,
    }
    if look.compares:
        colours = ListedColormap([look.colour(key) for key in keys])
        axes.pcolormesh(
            *edges, cells.map(keys.index), cmap=colours, vmin=-0.5, vmax=len(keys) - 0.5, **grid
        )
    else:
        mesh = axes.pcolormesh(*edges, cells.astype(float), cmap="cividis", **grid)
        drawing.colorbar(mesh, label=look.title(look.decisive), format=Ticks())
    for set_ticks, names, most in (
        (axes.set_xticks, cells.columns, 8),
        (axes.set_yticks, cells.index, 16),
    ):
        shown = range(0, len(names), -(-len(names) // most))
        set_ticks(shown, [wrap(names[i], 12) for i in shown])
    axes.grid(visible=False)
    axes.set(xlabel=wrap(x_label, 80), ylabel=wrap(y_label, 45))
    return drawing
