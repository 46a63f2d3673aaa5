"""A partition as stacked areas, and where its curves had to be capped."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.figure import Figure as Drawing
from matplotlib.patches import Patch

from qalyflow.reports.canvas import Ticks, frame, wrap
from qalyflow.reports.curves import MOST_PANELS
from qalyflow.reports.document import (
    Block,
    Column,
    Figure,
    Paragraph,
    Table,
    percent,
    rounded,
    texts,
)
from qalyflow.reports.look import Look, counted
from qalyflow.reports.sections.course import YEARS, first_panels
from qalyflow.reports.sections.results import Tables, labels
from qalyflow.study.study import Study

NEVER = "No curve of the partition rises above the next{}, so no cap binds there."
CAPPED = "A curve of the partition rises above the next{}, and is capped by it."
LARGEST = "Largest share of the cohort removed"


def blocks(study: Study, look: Look, tables: Tables, number: str) -> Iterator[Block]:
    order, names = study.spec.model.partition, labels(tables, "state")
    if not order:
        return
    draw = partial(_draw, look, tables["trace"], {state: names[state] for state in order})
    caption = "The partition of the cohort. The space above the areas is the dead."
    yield Figure(f"{number}_partition", caption + first_panels(len(look.strategies)), draw)
    if tables["caps"].empty:
        return
    rows = tables["caps"].query("most > 0")
    yield Paragraph((CAPPED if len(rows) else NEVER).format(" at the base values"))
    if len(rows):
        columns = [look.names(rows["strategy"]), texts("Curve of", rows["state"].map(names))]
        columns += [
            Column(f"{end.title()} binds (year)", [rounded(time) for time in rows[end]])
            for end in ("first", "last")
        ]
        columns.append(Column(LARGEST, [percent(share) for share in rows["most"]]))
        yield Table(f"{number} Caps", "Where a cap binds at the base values.", columns)


def draw_blocks(study: Study, look: Look, tables: Tables) -> Iterator[Block]:
    if "caps" not in tables or tables["caps"].empty:
        return
    caps = tables["caps"].assign(binds=tables["caps"]["most"] > 0)
    by_draw = caps.groupby("draw")["binds"].any()
    is_part = len(by_draw) < tables["draws"]["draw"].nunique()
    draws = f"the {'first ' * is_part}{counted(len(by_draw), 'draw')}"
    if not by_draw.any():
        yield Paragraph(NEVER.format(f" in {draws}"))
        return
    yield Paragraph(CAPPED.format(f" in {percent(by_draw.mean())} of {draws}"))
    groups = caps.groupby(["strategy", "state"], sort=False, as_index=False)
    rows = groups.agg(share=("binds", "mean"), mean=("most", "mean"), most=("most", "max"))
    states = study.spec.model.states
    columns = [look.names(rows["strategy"])]
    columns.append(texts("Curve of", (states[name].label or name for name in rows["state"])))
    titles = {
        "share": "Draws in which it binds",
        "mean": f"{LARGEST}: mean over draws",
        "most": "In the worst draw",
    }
    columns += [Column(title, list(map(percent, rows[name]))) for name, title in titles.items()]
    yield Table("04 Caps", f"How often a cap binds in {draws}.", columns)


def _draw(look: Look, trace: pd.DataFrame, states: dict[str, str]) -> Drawing:
    """In shades of one hue, since the states are ordered and colours stand for strategies."""
    shades = colormaps["Blues"](np.linspace(0.85, 0.3, len(states)))
    legend = [
        Patch(color=shade, label=label)
        for shade, label in zip(shades, states.values(), strict=True)
    ]
    strategies = list(look.strategies)[:MOST_PANELS]
    drawing, panels = frame(len(strategies), 2.3 if len(strategies) < 5 else 1.6, legend)
    for axes, strategy in zip(panels, strategies, strict=True):
        own = trace[trace["strategy"] == strategy]
        axes.stackplot(own["time"], own[list(states)].to_numpy().T, colors=shades, linewidth=0)
        axes.set(xlim=(0, own["time"].max()), ylim=(0, 1), xlabel=YEARS)
        axes.set_title(wrap(look.strategies[strategy], 42 if len(strategies) < 3 else 24))
        axes.yaxis.set_major_formatter(Ticks(percent=True))
    drawing.supylabel("Share of the cohort")
    return drawing
