"""The tornado: a bar for each parameter, from the base case to the result at each bound."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure as Drawing
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from qalyflow.formulas.distributions import Z_95
from qalyflow.reports.canvas import (
    INK,
    SMALL_PRINT,
    WIDTH,
    Ticks,
    frame,
    label_rows,
    reference_line,
    row_height,
    wrap,
)

LEAST_TICKS = 4


@dataclass(frozen=True)
class Tornado:
    bars: pd.DataFrame  # base, at_low and at_high; perhaps their errors
    labels: Sequence[str]
    colour: str
    axis: str
    base: str  # its value, in words
    mark: tuple[float, str] | None = None  # where the decision turns; drawn if the bars are near


def draw_tornado(tornado: Tornado, width: float = WIDTH) -> Drawing:
    bars, dark, is_small = tornado.bars, tornado.colour, width < WIDTH
    light: Any = tuple(0.55 + 0.45 * part for part in to_rgb(dark))
    legend: list[Any] = [
        Patch(color=light, label="Parameter low"),
        Patch(color=dark, label="Parameter high"),
    ]
    base, ends = bars["base"].iloc[0], bars[["base", "at_low", "at_high"]].to_numpy()
    mark, slack = tornado.mark, 0.25 * np.ptp(ends)
    if mark and not ends.min() - slack <= mark[0] <= ends.max() + slack:
        mark = None
    legend += [reference_line(mark[1])] if mark else []
    has_errors = "swing_se" in bars and (bars[["at_low_se", "at_high_se"]] > 0).any(axis=None)
    if has_errors:
        legend.append(Line2D([], [], color=INK, marker="|", label="95% Monte Carlo interval"))
    labels = [wrap(label, 24 if is_small else 46) for label in tornado.labels]
    height = 2.3 if is_small else 0.55 + len(bars) * row_height(labels)
    drawing, (axes,) = frame(1, height, legend, width=width)
    for row, bar in enumerate(bars.itertuples()):
        halves = [(bar.at_low - base, light), (bar.at_high - base, dark)]
        for length, colour in sorted(halves, key=lambda end: -abs(end[0])):  # the shorter on top
            axes.barh(row, length, 0.65, base, color=colour)
    for end, offset in (("at_low", -0.12), ("at_high", 0.12)) if has_errors else ():
        rows, reach = np.arange(len(bars)) + offset, Z_95 * bars[f"{end}_se"]
        axes.errorbar(
            bars[end], rows, xerr=reach, fmt="none", color=INK, linewidth=0.7, capsize=1.5
        )
    axes.axvline(base, color=INK, linewidth=0.8)
    if mark:
        axes.axvline(mark[0], color=INK, linewidth=0.8, linestyle="--")
    axes.use_sticky_edges = False
    label_rows(axes, labels)
    if is_small:  # its height is fixed, and few bars should not swell to fill it
        spare = max(4 - len(bars), 0) / 2
        axes.set_ylim(len(bars) - 0.4 + spare, -0.6 - spare)
    _rule(axes, letters=30 if is_small else 62)
    left, right = axes.get_xlim()
    place = (base - left) / (right - left)
    axes.set_title(
        f"Base case: {tornado.base}",
        x=place,
        pad=3,
        ha="left" if place < 0.25 else "right" if place > 0.75 else "center",
        fontsize=SMALL_PRINT + (not is_small),
    )
    axes.set_xlabel(wrap(tornado.axis, 26 if is_small else 60))
    return drawing


def _rule(axes: Axes, letters: int) -> None:
    """As many round ticks as fit an axis that has room for so many `letters`."""
    left, right = axes.get_xlim()
    for in_thousands in (False, True):
        for bins in range(9, 1, -1):
            ticks = MaxNLocator(bins, steps=[1, 2, 2.5, 5, 10]).tick_values(left, right)
            inside = [tick for tick in ticks if left <= tick <= right]
            labels = Ticks().format_ticks(inside)
            if in_thousands and all(label.endswith(",000") or label == "0" for label in labels):
                labels = [label.replace(",000", "k") for label in labels]
            if max(map(len, labels)) + 1 <= letters * (ticks[1] - ticks[0]) / (right - left):
                break
        if len(inside) >= LEAST_TICKS:
            break
    axes.set_xticks(inside, labels)
