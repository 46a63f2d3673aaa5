"""The field's own figures: frontier, plane, bars and the map of best strategies."""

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

from qalyflow.economics.frontier import FRONTIER, ROUNDING
from qalyflow.formulas.distributions import Z_95
from qalyflow.reports.canvas import (
    FAINT,
    INK,
    WIDTH,
    Ticks,
    frame,
    label_rows,
    reference_line,
    row_height,
    strategy_key,
    wrap,
)
from qalyflow.reports.look import PALETTE, Look

MOST_POINTS = 6000
LEAST_FOR_ELLIPSE = 20  # draws; fewer say little of a covariance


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


def ellipse(x: np.ndarray, y: np.ndarray) -> np.ndarray | None:
    """The outline that holds 95% of a normal cloud with these moments; none for a line or a dot."""
    points = np.array([x, y], dtype=float)
    if len(x) < LEAST_FOR_ELLIPSE or not np.isfinite(points).all():
        return None
    spread = points.std(axis=1, ddof=1)
    if (spread <= ROUNDING * np.abs(points).max(axis=1)).any():
        return None
    correlation = np.corrcoef(points)[0, 1]
    if abs(correlation) > 1 - 1e-9:
        return None
    angle, radius = np.linspace(0, 2 * np.pi, 181), np.sqrt(-2 * np.log(0.05))
    unit = np.cos([angle, angle - np.arccos(correlation)])
    return points.mean(axis=1) + radius * spread * unit.T


def clouds(look: Look, draws: pd.DataFrame) -> dict[str, tuple[np.ndarray, np.ndarray]]:
    """Each compared strategy's draws on the plane."""
    axis = "qalys" if look.compares else look.effects[0]  # increments are gains
    wide = draws.pivot(index="draw", columns="strategy", values=[axis, "cost"])
    first = next(iter(look.strategies))

    def along(name: str, key: str) -> np.ndarray:
        values = (wide[name][key] - look.compares * wide[name][first]).to_numpy()
        # What moves all strategies alike leaves only rounding in their difference.
        is_constant = np.ptp(values) <= ROUNDING * wide[name][key].abs().max()
        return np.full_like(values, values.mean()) if is_constant else values

    return {key: (along(axis, key), along("cost", key)) for key in look.compared}


def draw_plane(look: Look, draws: pd.DataFrame, width: float = WIDTH) -> Drawing:
    legend = [*strategy_key(look, look.compared, points=True), reference_line(look.threshold)]
    is_small = width < WIDTH
    drawing, (axes,) = frame(1, 2.2 if is_small else 3.6, legend * look.compares, width=width)
    for key, (x, y) in clouds(look, draws).items():
        shown = slice(MOST_POINTS // len(look.compared))
        style: dict[str, Any] = {
            "color": look.colour(key),
            "marker": look.marker(key),
            "linestyle": "none",
        }
        axes.plot(
            x[shown],
            y[shown],
            markersize=1.8 if is_small else 2.8,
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
        if (outline := ellipse(x, y)) is not None:
            dark: Any = tuple(0.7 * part for part in to_rgb(look.colour(key)))
            axes.plot(*outline.T, color=dark, linewidth=0.9, zorder=4)
    _plane_axes(axes, look)
    if is_small:
        axes.set(xlabel=wrap(axes.get_xlabel(), 42), ylabel=wrap(axes.get_ylabel(), 32))
    return drawing


def draw_bars(
    labels: Sequence[str], values: Sequence[float], x_label: str, errors: pd.Series | None = None
) -> Drawing:
    labels = [wrap(label, 48) for label in labels]
    drawing, (axes,) = frame(1, 0.4 + len(labels) * row_height(labels))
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
    drawing, all_axes = frame(len(panels), 0.6 + len(labels) * row_height(labels), columns=columns)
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
