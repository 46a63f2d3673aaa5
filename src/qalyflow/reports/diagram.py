"""The model's diagram: boxes on an ellipse, where no arrow has to pass through one."""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping

from matplotlib.figure import Figure as Drawing
from matplotlib.patches import FancyArrowPatch

from qalyflow.reports.canvas import INK, WIDTH, wrap

MOST_BOXES = 24


def draw_diagram(
    boxes: Mapping[str, str], arrows: Collection[tuple[str, str]], dead: Collection[str]
) -> Drawing:
    count = len(boxes)
    width, size = (18, 8.5) if count <= 8 else (17, 7.5) if count <= 14 else (13, 6)
    labels = {name: wrap(label, width) for name, label in boxes.items()}
    margin = 0.2 + size / 120 * max(label.count("\n") + 1 for label in labels.values())
    height = 2 * margin + (0.2 if count <= 2 else min(1.0 + 0.28 * count, 6.0))
    drawing = Drawing((WIDTH, height))
    axes = drawing.add_axes(
        (0, 0, 1, 1), xlim=(-WIDTH / 2, WIDTH / 2), ylim=(-height / 2, height / 2)
    )
    axes.set_axis_off()
    across = min(WIDTH / 2 - 0.75, 1.2 + 0.2 * count) * (count > 1)
    texts = {}
    for index, (name, label) in enumerate(labels.items()):
        angle = math.pi - 2 * math.pi * index / count
        fill = "#e3e3e3" if name in dead else "#e7f3fa"
        texts[name] = axes.text(
            across * math.cos(angle),
            (height / 2 - margin) * math.sin(angle),
            label,
            fontsize=size,
            ha="center",
            va="center",
            bbox={
                "boxstyle": "round,pad=0.5",
                "facecolor": fill,
                "edgecolor": INK,
                "linewidth": 0.7,
            },
        )
    order = list(boxes)
    for origin, target in arrows:
        steps = (order.index(target) - order.index(origin) + count // 2) % count - count // 2
        bend = -0.14 if (target, origin) in arrows else 0.0
        if count > 6 and 1 < abs(steps) <= count / 4:  # inwards, around the boxes in between
            bend = 0.3 if steps > 0 else -0.5
        arrow = FancyArrowPatch(
            texts[origin].get_position(),
            texts[target].get_position(),
            patchA=texts[origin].get_bbox_patch(),
            patchB=texts[target].get_bbox_patch(),
            connectionstyle=f"arc3,rad={bend}",
            arrowstyle="-|>",
            mutation_scale=9,
            linewidth=0.7,
            color="#777777" if target in dead else INK,
            zorder=4,  # drawn after the boxes, whose outlines are known only then
        )
        axes.add_patch(arrow)
    return drawing
