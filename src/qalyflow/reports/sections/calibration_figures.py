"""The figures of the calibration report."""

from __future__ import annotations

import itertools
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from matplotlib.figure import Figure as Drawing
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from qalyflow.reports.canvas import INK, WIDTH, Ticks, frame, reference_line, wrap
from qalyflow.reports.claims import Tables
from qalyflow.reports.document import Number
from qalyflow.reports.look import PALETTE

MOST_PANELS = 12
MOST_PAIRED = 5
MOST_POINTS = 2000
PRIOR, POSTERIOR = "#cccccc", PALETTE[0]


def draw_posteriors(tables: Tables, labels: Mapping[str, str]) -> Drawing:
    legend = [Patch(color=PRIOR, label="Prior"), Patch(color=POSTERIOR, label="Posterior")]
    drawing, panels = frame(len(labels), 1.9, [*legend, reference_line("Best fit")])
    best = tables["estimates"].set_index("parameter")["best"]
    for axes, (name, label) in zip(panels, labels.items(), strict=True):
        for table, colour, alpha in (("prior", PRIOR, 1), ("posterior", POSTERIOR, 0.75)):
            values = tables[table][name]
            span = tuple(values.quantile([0.002, 0.998]))
            heights, edges = np.histogram(values, 25, span)
            # Each to its own height, or a narrow posterior would flatten the prior.
            axes.stairs(heights / heights.max(), edges, fill=True, color=colour, alpha=alpha)
        axes.axvline(best[name], color=INK, linewidth=0.8, linestyle="--")
        axes.set(yticks=[], xlabel=wrap(label, 32))
        axes.spines["left"].set_visible(False)
    return drawing


def most_related(posterior: pd.DataFrame, names: Sequence[str]) -> list[str]:
    strength = (posterior[list(names)].corr().abs() - np.eye(len(names))).max().fillna(0)
    return [name for name in names if name in strength.nlargest(MOST_PAIRED)]


def draw_pairs(tables: Tables, labels: Mapping[str, str]) -> Drawing:
    names, size = list(labels), len(labels) - 1
    rows, correlations = tables["posterior"].head(MOST_POINTS), tables["posterior"][names].corr()
    drawing = Drawing((WIDTH, min(2 + 1.2 * size, 6.2)), layout="constrained")
    for x, y in itertools.combinations(range(len(names)), 2):
        axes = drawing.add_subplot(size, size, (y - 1) * size + x + 1)
        axes.plot(
            *(rows[names[i]] for i in (x, y)), ".", markersize=2.5, markeredgewidth=0, alpha=0.5,
            color=POSTERIOR, rasterized=True,
        )  # fmt: skip
        axes.set_title(f"r = {Number(correlations.iloc[x, y], 2)}", loc="right", size=7.5, pad=2)
        for axis in (axes.xaxis, axes.yaxis):
            axis.set_major_locator(MaxNLocator(3))
            axis.set_major_formatter(Ticks())
        axes.tick_params(labelbottom=y == size, labelleft=x == 0)
        axes.set_xlabel(wrap(labels[names[x]], 80 // size) * (y == size))
        axes.set_ylabel(wrap(labels[names[y]], 64 // size) * (x == 0))
    return drawing


def draw_targets(groups: Sequence[tuple[str, pd.DataFrame]]) -> Drawing:
    legend = [
        Line2D([], [], color=INK, marker="o", markersize=3, linewidth=0.7, label="Observed"),
        Line2D([], [], color=PALETTE[1], linewidth=5, alpha=0.6, label="Model"),
        Line2D([], [], color=PALETTE[4], marker="_", linestyle="none", label="Best fit"),
    ]
    drawing, panels = frame(len(groups), 2.8 if len(groups) == 1 else 2.0, legend)
    for axes, (label, rows) in zip(panels, groups, strict=True):
        x = (rows["start"] + rows["end"]) / 2
        x_label = "Age" if rows["axis"].iloc[0] == "age" else "Years"
        if not np.isfinite(x).all() or x.duplicated().any():
            x, x_label = rows["row"], "Row of the file"
            axes.xaxis.set_major_locator(MaxNLocator(4, integer=True, min_n_ticks=1))
        width = float(np.clip(60 / len(rows), 1, 7))
        axes.vlines(x, rows["low"], rows["high"], color=PALETTE[1], linewidth=width, alpha=0.6)
        axes.plot(x, rows["best"], "_", color=PALETTE[4], markersize=width + 3)
        axes.vlines(x, rows["observed_low"], rows["observed_high"], color=INK, linewidth=0.7)
        axes.plot(x, rows["observed"], "o", color=INK, markersize=min(width + 0.5, 3))
        axes.margins(x=0.1)
        axes.set(title=wrap(label, 32), xlabel=x_label)
    return drawing
