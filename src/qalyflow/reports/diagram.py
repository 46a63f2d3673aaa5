"""The model's diagram: left to right, or down the page if its course is too long for that."""

from __future__ import annotations

import itertools
from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import cache

from matplotlib.axes import Axes
from matplotlib.figure import Figure as Drawing
from matplotlib.font_manager import FontProperties
from matplotlib.patches import FancyArrowPatch, FancyBboxPatch
from matplotlib.path import Path
from matplotlib.textpath import text_to_path

from qalyflow.reports.canvas import FAINT, INK, WIDTH, wrap
from qalyflow.reports.layers import Arrow, Layout, Node, Route, arrange

MOST_BOXES, MOST_ARROWS = 30, 120
MOST_HEIGHT = 8.4  # inches: a page, less a caption
LARGEST_PRINT, LEGIBLE_PRINT = 8.5, 6.0  # points
# Lengths are in ems, so that the size of the print scales the whole.
PADDING, LINE, SPACE, LANE, GAP, MARGIN = 0.45, 1.2, 1.6, 1.4, 2.6, 1.4
GREY = "#777777"
Point = tuple[float, float]  # along the course, and across it


@dataclass(frozen=True)
class Diagram:
    boxes: Mapping[str, str]  # name to label
    arrows: Sequence[Arrow]
    starts: Sequence[str]  # the fullest first
    dead: Collection[str] = ()
    from_all: Collection[str] = ()  # the dead states that every living one leads to


@dataclass(frozen=True)
class _Sheet:
    """A layout with its labels wrapped and measured."""

    labels: Mapping[str, str]
    is_upright: bool
    depths: Sequence[float]  # of each layer
    breadths: Mapping[Node, float]
    places: Mapping[Node, float]
    breadth: float

    @classmethod
    def of(cls, layout: Layout, boxes: Mapping[str, str], letters: int, is_upright: bool) -> _Sheet:
        labels, sizes = {}, {}
        for name, label in boxes.items():
            longest_word = min(max(map(len, label.split()), default=1), 20)
            labels[name] = wrap(label, max(letters, longest_word))
            lines = labels[name].split("\n")
            size = max(map(_ems, lines)) + 2 * PADDING, LINE * len(lines) + 2 * PADDING
            sizes[name] = size[::-1] if is_upright else size
        nodes = [node for layer in layout.layers for node in layer]
        breadths = dict.fromkeys(nodes, 0.0)
        for name in boxes:
            breadths[name] = max(sizes[name][1], 2.6, LANE * layout.lines_at(name))
        places = layout.places({n: own + SPACE if own else LANE for n, own in breadths.items()})
        low = min(places[node] - breadths[node] / 2 for node in nodes)
        high = max(places[node] + breadths[node] / 2 for node in nodes)
        depths = [
            max((sizes[node][0] for node in layer if isinstance(node, str)), default=0.0)
            for layer in layout.layers
        ]
        places = {node: place - low for node, place in places.items()}
        return cls(labels, is_upright, depths, breadths, places, high - low)

    @property
    def least_length(self) -> float:
        return sum(self.depths) + (0.7 if self.is_upright else 1) * GAP * (len(self.depths) - 1)

    @property
    def print_size(self) -> float:
        width, height = self.turned((self.least_length + 2 * MARGIN, self.breadth + 2 * MARGIN))
        return min(LARGEST_PRINT, 72 * WIDTH / width, 72 * MOST_HEIGHT / height)

    def turned(self, point: Point) -> Point:
        return point[::-1] if self.is_upright else point


@cache
def _width(line: str, font: FontProperties) -> float:
    return float(text_to_path.get_text_width_height_descent(line, font, ismath=False)[0])


def _ems(line: str) -> float:
    return 1.04 * _width(line, FontProperties(size=10)) / 10  # a viewer's font may be wider


def _best_sheet(layout: Layout, boxes: Mapping[str, str]) -> _Sheet:
    sheets = []
    for is_upright, widths in ((False, (22, 16, 12, 8)), (True, (70, 36, 22, 12))):
        sheets += [_Sheet.of(layout, boxes, letters, is_upright) for letters in widths]
        best = max(sheets, key=lambda sheet: sheet.print_size)
        if best.print_size >= LEGIBLE_PRINT:
            break
    return best


def draw_diagram(diagram: Diagram) -> Drawing:
    arrows = [arrow for arrow in diagram.arrows if arrow[1] not in diagram.from_all]
    layout = arrange(list(diagram.boxes), arrows, diagram.starts, diagram.dead)
    sheet = _best_sheet(layout, diagram.boxes)
    size, gaps = sheet.print_size, max(len(layout.layers) - 1, 1)
    room = 72 * (MOST_HEIGHT if sheet.is_upright else WIDTH) / size - 2 * MARGIN
    gap = min((room - sum(sheet.depths)) / gaps, (1.3 if sheet.is_upright else 2.4) * GAP)
    fronts = [0.0, *itertools.accumulate(depth + gap for depth in sheet.depths)]
    spans = {
        node: (front, front + depth)
        for layer, front, depth in zip(layout.layers, fronts, sheet.depths, strict=False)
        for node in layer
    }
    width, height = sheet.turned((fronts[-1] - gap, sheet.breadth))
    drawing = Drawing((WIDTH, (height + 2 * MARGIN) * size / 72))
    side = (72 * WIDTH / size - width) / 2
    axes = drawing.add_axes(
        (0, 0, 1, 1), xlim=(-side, width + side), ylim=(height + MARGIN, -MARGIN)
    )
    axes.set_axis_off()
    for name, label in sheet.labels.items():
        (front, back), place, half = spans[name], sheet.places[name], sheet.breadths[name] / 2
        fill = "#e3e3e3" if name in diagram.dead else "#e7f3fa"
        box = _box(sheet, (front, place - half), (back, place + half))
        box.set(facecolor=fill, edgecolor=INK, linewidth=0.7)
        axes.add_patch(box)
        middle = sheet.turned(((front + back) / 2, place))
        axes.text(*middle, label, fontsize=size, ha="center", va="center", linespacing=1.15)
    ports = _ports(layout, sheet)
    for route in layout.routes:
        style = "<|-|>" if route.is_mutual else "-|>"
        colour = GREY if route.arrow[1] in diagram.dead else INK
        _arrow(axes, sheet, _course(route, spans, ports), style, colour)
    if diagram.from_all:
        edge = fronts[-2] - gap + 0.6
        inside = [node for layer in layout.layers[:-1] for node in layer]
        low = min(sheet.places[node] - sheet.breadths[node] / 2 for node in inside)
        high = max(sheet.places[node] + sheet.breadths[node] / 2 for node in inside)
        living = _box(sheet, (-0.7, low - 0.7), (edge, high + 0.7))
        living.set(facecolor="#fafafa", edgecolor=FAINT, linewidth=0.7, linestyle="--", zorder=0)
        axes.add_patch(living)
        for name in diagram.from_all:
            place = sheet.places[name]
            ends = (edge, min(max(place, low), high)), (spans[name][0], place)
            _arrow(axes, sheet, _curve(*ends), "-|>", GREY, weight=1.6)
    return drawing


def _box(sheet: _Sheet, corner: Point, opposite: Point) -> FancyBboxPatch:
    (left, top), (right, bottom) = sheet.turned(corner), sheet.turned(opposite)
    style = "round,pad=0,rounding_size=0.45"
    return FancyBboxPatch((left, top), right - left, bottom - top, boxstyle=style)


def _ports(layout: Layout, sheet: _Sheet) -> dict[tuple[Node, Node], float]:
    """Where the line to each neighbour meets a node: spread along its side, in their order."""
    sides: dict[tuple[Node, bool], dict[Node, None]] = defaultdict(dict)
    for route in layout.routes:
        for one, other in itertools.pairwise(route.nodes):
            sides[one, True][other] = sides[other, False][one] = None
    ports = {}
    for (node, _), others in sides.items():
        step = min(0.9 * sheet.breadths[node] / len(others), 1.5)
        for index, other in enumerate(sorted(others, key=sheet.places.__getitem__)):
            ports[node, other] = sheet.places[node] + step * (index - (len(others) - 1) / 2)
    return ports


def _course(
    route: Route, spans: Mapping[Node, Point], ports: Mapping[tuple[Node, Node], float]
) -> list[Point]:
    """Cubic curves that bend only between layers, from the arrow's origin to its target."""
    ends = []
    for one, other in itertools.pairwise(route.nodes):
        ends += [(spans[one][1], ports[one, other]), (spans[other][0], ports[other, one])]
    points = ends[:1] + [p for pair in itertools.pairwise(ends) for p in _curve(*pair)[1:]]
    return points if route.nodes[0] == route.arrow[0] else points[::-1]


def _curve(start: Point, end: Point) -> list[Point]:
    middle = (start[0] + end[0]) / 2
    return [start, (middle, start[1]), (middle, end[1]), end]


def _arrow(
    axes: Axes, sheet: _Sheet, points: Sequence[Point], style: str, colour: str, weight: float = 0.7
) -> None:
    codes = [Path.MOVETO, *[Path.CURVE4] * (len(points) - 1)]
    path = Path([sheet.turned(point) for point in points], codes)
    scale = 0.95 * sheet.print_size
    axes.add_patch(
        FancyArrowPatch(
            path=path, arrowstyle=style, mutation_scale=scale, linewidth=weight, color=colour
        )
    )
