"""The stacked trace: a panel for each strategy, and a band for each state."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure as Drawing
from matplotlib.patches import Patch

from qalyflow.reports.canvas import Ticks, frame, panel_columns, wrap
from qalyflow.reports.look import Look

MOST_STACKS, MOST_BANDS = 6, 30
# Paul Tol's light scheme, since the muted one stands for strategies. The dead are grey.
BANDS = ("#77AADD", "#EEDD88", "#EE8866", "#44BB99", "#FFAABB", "#AAAA00", "#99DDFF", "#BBCC33")


def _colour(index: int) -> Any:
    """Each round of the scheme is darker than the last."""
    round_, own = divmod(index, len(BANDS))
    return tuple(0.68**round_ * part for part in to_rgb(BANDS[own]))


def draw_stacks(
    look: Look,
    trace: pd.DataFrame,
    living: Mapping[str, str],
    dead: Mapping[str, str],
    x_label: str,
    y_label: str,
) -> Drawing:
    colours = [_colour(index) for index in range(len(living))]
    colours += [(grey,) * 3 for grey in np.linspace(0.87, 0.5, len(dead))[::-1]]
    states = {**living, **dead}
    legend = [Patch(color=c, label=text) for c, text in zip(colours, states.values(), strict=True)]
    keys = list(look.strategies)[:MOST_STACKS]
    columns = panel_columns(len(keys))
    drawing, all_axes = frame(len(keys), 2.4 if len(keys) <= 2 else 1.8, legend, columns)
    for index, (axes, key) in enumerate(zip(all_axes, keys, strict=True)):
        own = trace[trace["strategy"] == key]
        shares = own[list(states)].to_numpy().T
        axes.stackplot(own["time"], shares, colors=colours, rasterized=shares.size > 5000)
        axes.margins(x=0)
        axes.set(ylim=(0, 1), yticks=np.linspace(0, 1, 5))
        axes.yaxis.set_major_formatter(Ticks(percent=True))
        axes.tick_params(labelleft=index % columns == 0)
        axes.grid(visible=False)
        axes.set_title(wrap(look.strategies[key], (90, 42, 26)[columns - 1]) * look.compares)
        axes.set_xlabel(x_label * (index + columns >= len(keys)))
        axes.set_ylabel(y_label * (index % columns == 0))
    return drawing
