"""The style of all figures, the frame that they share, and their files."""

from __future__ import annotations

import io
import math
import struct
import textwrap
import unicodedata
import warnings
import zlib
from collections.abc import Iterable, Sequence
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure as Drawing
from matplotlib.lines import Line2D
from matplotlib.text import Text
from matplotlib.ticker import Formatter, MaxNLocator

from qalyflow.limits import keep_freed_memory
from qalyflow.reports.document import Figure, Number
from qalyflow.reports.fonts import choose_fonts
from qalyflow.reports.look import Look
from qalyflow.reports.text import printable

WIDTH = 6.6  # inches: the text of an A4 page
HALF_WIDTH = 3.2  # of each of two figures side by side
SMALL_PRINT = 6.5  # points
PNG_DPI = 300
KINDS = ("png", "svg")
INK, FAINT = "#222222", "#999999"
STYLE: Any = {
    "font.size": 8.5,
    "axes.titlesize": 8.5,
    "axes.labelsize": 8.5,
    "figure.labelsize": 8.5,
    "xtick.labelsize": 7.5,
    "ytick.labelsize": 7.5,
    "legend.fontsize": 8,
    "legend.frameon": False,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": "#666666",
    "axes.linewidth": 0.6,
    "axes.axisbelow": True,
    "axes.titley": 1.0,
    "grid.color": "#e6e6e6",
    "grid.linewidth": 0.5,
    "lines.linewidth": 1.4,
    "text.parse_math": False,  # a label's dollar signs are dollars
    "text.hinting": "no_hinting",
    "svg.fonttype": "none",
    "svg.hashsalt": "qalyflow",  # else each run names the SVG's parts at random
}


def render(figure: Figure) -> tuple[dict[str, bytes], bool]:
    """Its file of each kind, and whether they depend on the fonts that are installed."""
    keep_freed_memory()
    with matplotlib.rc_context(), warnings.catch_warnings():
        matplotlib.rcdefaults()  # a user's own matplotlibrc must not change a report
        matplotlib.rcParams.update(STYLE)
        warnings.filterwarnings("ignore", "Glyph .* missing")  # the report has a caution instead
        drawing = figure.draw()
        families, lacking = choose_fonts(text.get_text() for text in drawing.findobj(Text))
        if len(families) > 1:
            matplotlib.rcParams["font.family"] = [*families, "sans-serif"]
            drawing = figure.draw()
        for text in drawing.findobj(Text):
            text.set_text(printable(text.get_text()))
        drawing.dpi, canvas = PNG_DPI, FigureCanvasAgg(drawing)  # so that text is measured once
        if engine := drawing.get_layout_engine():
            engine.execute(drawing)  # once, for both files
            drawing.set_layout_engine(None)
        png, svg = _as_png(canvas), io.BytesIO()
        drawing.savefig(svg, format="svg", dpi=200, metadata={"Date": None, "Creator": None})
    return {"png": png, "svg": svg.getvalue()}, len(families) > 1 or bool(lacking)


def _as_png(canvas: FigureCanvasAgg) -> bytes:
    """Pillow tries five filters on every row, which takes longer than drawing the figure."""
    canvas.draw()
    pixels = np.asarray(canvas.buffer_rgba())
    height, width, _ = pixels.shape
    rows = np.pad(pixels.reshape(height, -1), ((0, 0), (1, 0)))  # each starts with its filter: none
    per_metre = round(PNG_DPI / 0.0254)
    chunks = (
        b"IHDR" + struct.pack(">IIBBBBB", width, height, 8, 6, 0, 0, 0),
        b"pHYs" + struct.pack(">IIB", per_metre, per_metre, 1),
        b"IDAT" + zlib.compress(rows.data, 1),
        b"IEND",
    )
    framed = (struct.pack(">I", len(c) - 4) + c + struct.pack(">I", zlib.crc32(c)) for c in chunks)
    return b"\x89PNG\r\n\x1a\n" + b"".join(framed)


def wrap(text: str, width: int) -> str:
    """To `width` Latin letters, each about half as wide as a Chinese one."""
    text = printable(text)
    wide = sum(unicodedata.east_asian_width(letter) in "WF" for letter in text)
    width = max(width * len(text) // (len(text) + wide or 1), 1)
    return "\n".join(textwrap.wrap(text, width, break_on_hyphens=False)) or text


class Ticks(Formatter):
    """Thousands set off, millions abridged, and as many decimals as tell the ticks apart."""

    def __init__(self, percent: bool = False) -> None:
        self.percent = percent

    def __call__(self, x: float, pos: int | None = None) -> str:
        return self.format_ticks([x])[0]

    def format_ticks(self, values: Sequence[float]) -> list[str]:
        top = max(map(abs, values), default=0)
        scale, suffix = next(
            (pair for pair in ((1e9, "bn"), (1e6, "M")) if top >= pair[0]), (1, "")
        )
        scale, suffix = (0.01, "%") if self.percent else (scale, suffix)
        scaled = [value / scale for value in values]
        slack = 1e-6 * ((max(scaled) - min(scaled)) or 1) if scaled else 0
        decimals = next(
            (d for d in range(10) if all(abs(round(v, d) - v) <= slack for v in scaled)), 10
        )
        return [
            f"{Number(v, decimals)}{suffix}" if abs(v) > slack else "0" + "%" * self.percent
            for v in scaled
        ]


def panel_columns(count: int) -> int:
    return 2 if count == 4 else min(count, 3)


def frame(
    count: int, height: float, legend: Sequence[Any] = (), columns: int = 0, width: float = WIDTH
) -> tuple[Drawing, list[Axes]]:
    """A figure of `count` panels, each `height` inches, above a legend."""
    columns = columns or panel_columns(count)
    rows, is_small = math.ceil(count / columns), width < WIDTH
    longest = max((len(handle.get_label()) for handle in legend), default=1)
    letters, most = (60, 22 if len(legend) > 3 else 48) if is_small else (100, 42)
    across = max(min(len(legend), letters // (min(longest, most) + 8)), 1)
    labels = [wrap(handle.get_label(), most) for handle in legend]
    lines = sum(label.count("\n") + 1 for label in labels)
    below = (0.13 if is_small else 0.18) * math.ceil(lines / across)
    drawing = Drawing((width, rows * height + 0.3 + below), layout="constrained")
    panels = [drawing.add_subplot(rows, columns, index + 1) for index in range(count)]
    for axes in panels:
        for axis, ticks in (
            (axes.xaxis, 4 if is_small else (6, 4, 3)[columns - 1]),
            (axes.yaxis, 5 if columns == 1 else 4),
        ):
            axis.set_major_locator(MaxNLocator(ticks, steps=[1, 2, 2.5, 5, 10]))
            axis.set_major_formatter(Ticks())
        axes.grid(axis="y")
        if is_small:
            axes.tick_params(labelsize=SMALL_PRINT)
            axes.xaxis.label.set_fontsize(SMALL_PRINT + 1)
            axes.yaxis.label.set_fontsize(SMALL_PRINT + 1)
    if legend:
        tight: dict[str, Any] = {"fontsize": SMALL_PRINT, "columnspacing": 1, "labelspacing": 0.3}
        drawing.legend(
            legend, labels, loc="outside lower center", ncols=across, **(tight if is_small else {})
        )
    return drawing, panels


def strategy_key(look: Look, strategies: Iterable[str], points: bool = False) -> list[Line2D]:
    return [
        Line2D(
            [],
            [],
            color=look.colour(key),
            label=look.strategies[key],
            linestyle="none" if points else look.dashes(key),
            marker=look.marker(key) if points else None,
        )
        for key in strategies
    ]


def reference_line(label: str, dashes: Any = "--") -> Line2D:
    return Line2D([], [], color=INK, linewidth=0.8, linestyle=dashes, label=label)


def row_height(labels: Sequence[str]) -> float:
    return 0.08 + 0.115 * max(label.count("\n") + 1 for label in labels)


def label_rows(axes: Axes, labels: Sequence[str]) -> None:
    """Names the bars of a horizontal chart, the first at the top."""
    axes.set_yticks(range(len(labels)), labels)
    axes.set_ylim(len(labels) - 0.4, -0.6)
    axes.tick_params(axis="y", length=0)
    axes.grid(axis="y", visible=False)
    axes.grid(axis="x")
