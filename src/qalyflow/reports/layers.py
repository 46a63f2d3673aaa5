"""Arranges a diagram in layers along the course of the disease, by Sugiyama's method.

An arrow that passes a layer has a lane of its own there, so it cannot cross a box.
"""

from __future__ import annotations

import itertools
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

Arrow = tuple[str, str]
Node = str | tuple[int, str, str]  # a box, or a lane: its layer, and the arrows that share it
Neighbours = Mapping[Node, Sequence[Node]]
SWEEPS = 6


@dataclass(frozen=True)
class Route:
    arrow: Arrow
    nodes: Sequence[Node]  # one in each layer, from the earlier to the later
    is_mutual: bool


@dataclass(frozen=True)
class Layout:
    layers: Sequence[Sequence[Node]]
    routes: Sequence[Route]

    def lines_at(self, node: Node) -> int:
        """On its busier side."""
        return max(len(side[node]) for side in self._sides)

    @cached_property
    def _sides(self) -> tuple[Neighbours, Neighbours]:
        return _neighbours(self.routes)

    def places(self, size: Mapping[Node, float]) -> dict[Node, float]:
        """Each node's middle within its layer, as near its neighbours' as their sizes allow."""
        before, after = self._sides
        pulls = {node: [*before[node], *after[node]] for node in size}
        for node, pull in pulls.items():
            if not isinstance(node, str):  # a lane runs straight, rather than swerve to a box
                pull += 3 * [one for one in pull if not isinstance(one, str)]
        place: dict[Node, float] = {}
        for layer in self.layers:
            place |= _packed(layer, [0.0] * len(layer), size)
        for sweep in range(8 * SWEEPS):
            for layer in self.layers[:: -1 if sweep % 2 else 1]:
                near = [[place[n] for n in pulls[node] or place] for node in layer]
                place |= _packed(layer, [sum(own) / len(own) for own in near], size)
        return place


def arrange(
    boxes: Sequence[str], arrows: Collection[Arrow], starts: Sequence[str], last: Collection[str]
) -> Layout:
    """`starts` has the fullest first. The boxes in `last` have the last layer to themselves."""
    rank = _ranks(boxes, arrows, starts, last)
    routes = []
    for origin, target in arrows:
        is_mutual = (target, origin) in arrows
        first, final = sorted((origin, target), key=rank.__getitem__)
        if is_mutual and first != origin:
            continue
        # Arrows to one box join on their way, which cannot be misread unless they point both ways.
        passed = range(rank[first] + 1, rank[final])
        lanes = [(layer, origin * is_mutual, target) for layer in passed]
        routes.append(Route((origin, target), [first, *lanes, final], is_mutual))
    layers: list[list[Node]] = [[] for _ in range(max(rank.values()) + 1)]
    for node in dict.fromkeys([*boxes, *(node for route in routes for node in route.nodes)]):
        layers[rank[node] if isinstance(node, str) else node[0]].append(node)
    return Layout(_untangled([layer for layer in layers if layer], routes), routes)


def _ranks(
    boxes: Sequence[str], arrows: Collection[Arrow], starts: Sequence[str], last: Collection[str]
) -> dict[str, int]:
    """Only an arrow within a loop points back: to the box that is nearer the start."""
    steps = {box: _steps_from(box, arrows) for box in boxes}
    distance = steps[starts[0]]
    # Whatever leads to a box, and is in no loop with it, reaches more boxes than it does.
    order = sorted(boxes, key=lambda box: (-len(steps[box]), distance.get(box, len(boxes))))
    rank: dict[str, int] = {}
    for box in order:
        linked = [one for one in rank if (one, box) in arrows or (box, one) in arrows]
        rank[box] = max((rank[one] + 1 for one in linked), default=0)
    ends = [box for box in last if len(steps[box]) == 1]
    end = max((rank[box] + 1 for box in boxes if box not in ends), default=0)
    return rank | dict.fromkeys(ends, end)


def _steps_from(start: str, arrows: Collection[Arrow]) -> dict[str, int]:
    steps, front = {start: 0}, {start}
    while front:
        front = {target for origin, target in arrows if origin in front} - steps.keys()
        steps |= dict.fromkeys(front, max(steps.values()) + 1)
    return steps


def _neighbours(routes: Iterable[Route]) -> tuple[Neighbours, Neighbours]:
    before, after = defaultdict(list), defaultdict(list)
    for one, other in dict.fromkeys(p for route in routes for p in itertools.pairwise(route.nodes)):
        after[one].append(other)
        before[other].append(one)
    return before, after


def _positions(layers: Iterable[Sequence[Node]]) -> dict[Node, int]:
    return {node: index for layer in layers for index, node in enumerate(layer)}


def _crossed(upper: Node, lower: Node, sides: Iterable[Neighbours], at: Mapping[Node, int]) -> int:
    return sum(at[a] > at[b] for side in sides for a in side[upper] for b in side[lower])


def crossings(layout: Layout) -> int:
    at, (_, after) = _positions(layout.layers), _neighbours(layout.routes)
    pairs = (pair for layer in layout.layers for pair in itertools.combinations(layer, 2))
    return sum(_crossed(upper, lower, [after], at) for upper, lower in pairs)


def _untangled(layers: list[list[Node]], routes: Sequence[Route]) -> list[list[Node]]:
    """The best of several sweeps, each of which sorts by neighbours and then swaps pairs."""
    sides, at = _neighbours(routes), _positions(layers)
    tried = [[*map(list, layers)]]
    for sweep in range(2 * SWEEPS):
        side, way = sides[sweep % 2], -1 if sweep % 2 else 1
        for layer in layers[::way]:
            near = {node: [at[one] for one in side[node]] or [at[node]] for node in layer}
            if sweep % 4 > 1:  # ties then fall the other way, which can lead out of a dead end
                layer.reverse()
            layer.sort(key={node: sum(own) / len(own) for node, own in near.items()}.__getitem__)
            at |= _positions([layer])
        for layer in layers * 2:
            for i in range(len(layer) - 1):
                upper, lower = layer[i : i + 2]
                if _crossed(lower, upper, sides, at) < _crossed(upper, lower, sides, at):
                    layer[i : i + 2], at[lower], at[upper] = (lower, upper), i, i + 1
        tried.append([*map(list, layers)])
    return min(tried, key=lambda one: crossings(Layout(one, routes)))


def _packed(
    layer: Sequence[Node], wanted: Sequence[float], size: Mapping[Node, float]
) -> dict[Node, float]:
    """The nearest places that keep the order and do not overlap: nodes that push move as one."""
    sizes = np.array([size[node] for node in layer])
    offsets = sizes.cumsum() - sizes / 2
    groups: list[list[float]] = []
    for shift in (np.array(wanted) - offsets).tolist():
        groups.append([shift])
        while len(groups) > 1 and sum(groups[-2]) / len(groups[-2]) > (
            sum(groups[-1]) / len(groups[-1])
        ):
            groups[-2:] = [groups[-2] + groups[-1]]
    shifts = [sum(group) / len(group) for group in groups for _ in group]
    return dict(zip(layer, (offsets + shifts).tolist(), strict=True))
