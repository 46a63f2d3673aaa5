"""Figures of lines: one panel for each quantity, one colour for each strategy."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure as Drawing
from matplotlib.lines import Line2D

from qalyflow.formulas.distributions import Z_95
from qalyflow.reports.canvas import (
    FAINT,
    INK,
    Ticks,
    frame,
    panel_columns,
    reference_line,
    strategy_key,
    wrap,
)
from qalyflow.reports.document import rounded
from qalyflow.reports.look import Look

MOST_PANELS = 15


@dataclass(frozen=True)
class Panel:
    """`rows` has strategy, x and y; perhaps low and high for a band; x may be text.

    A line that belongs to no strategy has an empty one.
    """

    title: str
    rows: pd.DataFrame
    x_label: str = ""
    under: pd.DataFrame | None = None  # the same columns, drawn dashed
    percent: bool = False
    from_zero: bool = True
    points: bool = False
    unordered: bool = False  # categories, which no line should join
    steps: bool = False
    marks: Sequence[float] = field(default_factory=tuple)  # x values to mark with a line
    level: float | None = None  # a y value to mark with a faint one


def xy(table: pd.DataFrame, x: str, y: str, error: str | None = None) -> pd.DataFrame:
    rows = pd.DataFrame({"strategy": table["strategy"], "x": table[x], "y": table[y]})
    if error:
        rows["low"], rows["high"] = table[y] - Z_95 * table[error], table[y] + Z_95 * table[error]
    return rows


def draw_panels(
    look: Look, panels: Sequence[Panel], y_label: str = "", dashed: str = "", shared: bool = False
) -> Drawing:
    """`dashed` names the dashed lines: those under the data, or the marks.

    `shared` panels have the same scales, which for shares run from 0 to 100%.
    """
    panels = panels[:MOST_PANELS]
    shown = {key for panel in panels for key in panel.rows["strategy"].unique()}
    legend = strategy_key(look, [key for key in look.strategies if key in shown and look.compares])
    legend += [reference_line(dashed)] if dashed else []
    columns = panel_columns(len(panels))
    drawing, all_axes = frame(
        len(panels), (3.0, 2.2, 2.1 if len(panels) == 3 else 1.5)[columns - 1], legend
    )
    one_x_label = len({panel.x_label for panel in panels}) == 1
    for index, (axes, panel) in enumerate(zip(all_axes, panels, strict=True)):
        _draw(axes, look, panel)
        if len(panels) == 1 and not y_label:
            axes.set_ylabel(wrap(panel.title, 45))
        else:
            axes.set_title(wrap(panel.title, (90, 42, 24)[columns - 1]))
        if not one_x_label or index >= (len(panels) - 1) // columns * columns:
            axes.set_xlabel(wrap(panel.x_label, (90, 42, 24)[columns - 1]))
    if shared:
        across, up = (
            (min(low for low, _ in ends), max(high for _, high in ends))
            for ends in ([a.get_xlim() for a in all_axes], [a.get_ylim() for a in all_axes])
        )
        for axes in all_axes:
            axes.set(xlim=across, ylim=(-0.02, 1.02) if panels[0].percent else up)
            if panels[0].percent:
                axes.set_yticks(np.linspace(0, 1, 5))
    if y_label:
        drawing.supylabel(wrap(y_label, 32 if len(panels) <= 3 else 70), ma="center")
    return drawing


def _draw(axes: Axes, look: Look, panel: Panel) -> None:
    rows = panel.rows
    if not pd.api.types.is_numeric_dtype(rows["x"]):
        names = list(rows["x"].unique())
        rows = rows.assign(x=rows["x"].map(names.index))
        turned: dict[str, Any] = {"rotation": 45, "ha": "right"} if len(names) > 6 else {}
        axes.set_xticks(range(len(names)), [wrap(name, 14) for name in names], **turned)
        axes.set_xlim(-0.5, len(names) - 0.5)
    groups = list(rows.groupby("strategy", sort=False))
    for order, (key, own) in enumerate(groups):
        # Earlier lines are wider, so that one shows beneath another that runs the same course.
        colour = look.colour(key) if key else INK
        width = 1.2 if len(groups) > 3 else 1.3 + 1.1 * (len(groups) - 1 - order)
        style: dict[str, Any] = {
            "linestyle": look.dashes(key) if key else "-",
            "drawstyle": "steps-mid" if panel.steps else "default",
        }
        if panel.points:
            style |= {"marker": look.marker(key) if key else "o", "markersize": 3.5}
        if panel.unordered:
            style["linestyle"] = "none"
        axes.plot(own["x"], own["y"], color=colour, linewidth=width, **style)
        if "low" in own and panel.unordered:
            axes.vlines(own["x"], own["low"], own["high"], color=colour, linewidth=1)
        elif "low" in own:
            axes.fill_between(
                own["x"], own["low"], own["high"], color=colour, alpha=0.15, linewidth=0
            )
    for _, own in panel.under.groupby("strategy") if panel.under is not None else ():
        axes.plot(own["x"], own["y"], color=INK, linewidth=0.7, linestyle=(0, (3, 3)))
    for mark in panel.marks:
        axes.axvline(mark, color=INK, linewidth=0.8, linestyle="--")
    if panel.level is not None:
        axes.axhline(panel.level, color=FAINT, linewidth=0.7)
    values = rows["y"].to_numpy(float)
    axes.yaxis.set_major_formatter(Ticks(panel.percent))
    if (values < 0).any() and (values > 0).any():
        axes.axhline(0, color=FAINT, linewidth=0.7)
    elif panel.from_zero and not (values < 0).any():
        top = max(axes.get_ylim()[1], 1.04 * axes.dataLim.y1) if np.nansum(values) else 1.0
        axes.set_ylim(-0.02 * top, top)  # so that a line at 0 shows above the axis


def draw_inputs(
    rows: pd.DataFrame,
    x: str,
    x_label: str,
    by: str,
    titles: dict[str, str],
    logarithmic: str = "",
    steps: bool = False,
) -> Drawing:
    """An input table: a panel for each column of `titles`, a line for each category of `by`.

    They are grey, since colours stand for strategies.
    """
    groups = list(rows.groupby(by, sort=False))[:12]
    styles: list[dict[str, Any]] = [
        {"color": (INK, FAINT, "#666666")[i % 3], "linestyle": ("-", "--", ":", "-.")[i % 4]}
        for i in range(len(groups))
    ]
    legend = [
        Line2D([], [], label=name, **style) for (name, _), style in zip(groups, styles, strict=True)
    ]
    drawing, all_axes = frame(len(titles), 2.3, legend if len(groups) > 1 else [])
    for axes, (title, column) in zip(all_axes, titles.items(), strict=True):
        for (_, own), style in zip(groups, styles, strict=True):
            axes.plot(own[x], own[column], drawstyle="steps-post" if steps else "default", **style)
        if column == logarithmic and (rows[column] > 0).any():
            axes.set_yscale("log")
            axes.yaxis.set_major_formatter(lambda value, _: str(rounded(value)))
            axes.minorticks_off()
        axes.set(xlabel=x_label, ylabel=wrap(title, 32))
    return drawing
