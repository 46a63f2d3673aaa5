"""A decision tree from left to right, cut into pages so that its type need never shrink."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

from matplotlib.collections import LineCollection
from matplotlib.figure import Figure as Drawing

from qalyflow.reports.canvas import INK, WIDTH, wrap

MOST_LEVELS = 7  # of branches, across a page
TYPE = 6.5  # points
# In inches.
LINE, LETTER = 1.2 * TYPE / 72, 0.6 * TYPE / 72
LEFT, RIGHT, HEAD, INDENT, GAP = 0.2, 0.62, 0.24, 0.04, 0.025
PAGE = 8.0
MOST_LINES = 5
_GREY, _BLUE = "#666666", "#332288"


@dataclass(frozen=True)
class Branch:
    """With its texts as they are printed."""

    label: str
    probability: str
    values: tuple[str, ...]
    path_probability: str
    state: str = ""
    branches: tuple[Branch, ...] = ()
    is_cut: bool = False  # it has branches that are not drawn here

    @property
    def levels(self) -> int:
        return max((branch.levels + 1 for branch in self.branches), default=0)

    @property
    def ends(self) -> int:
        return sum(branch.ends for branch in self.branches) or 1

    def cut(self, levels: int) -> Branch:
        if levels == 0:
            return replace(self, branches=(), is_cut=self.is_cut or bool(self.branches))
        return replace(self, branches=tuple(branch.cut(levels - 1) for branch in self.branches))

    def between(self, first: int, last: int) -> Branch:
        """Only the paths to its ends from `first` up to `last`."""
        kept = []
        for branch in self.branches:
            ends = branch.ends
            if first < ends and last > 0:
                kept.append(branch.between(first, last))
            first, last = first - ends, last - ends
        return replace(self, branches=tuple(kept))


@dataclass(frozen=True)
class _Band:
    """A branch with the room that it and all after it need."""

    branch: Branch
    left: float
    right: float
    above: list[str]
    below: list[str]
    bands: list[_Band]

    @property
    def height(self) -> float:
        own = (len(self.above) + len(self.below)) * LINE + 4 * GAP
        return max(own, sum(band.height for band in self.bands))


def _shortened(text: str, letters: int, most: int) -> list[str]:
    capitals = sum(map(str.isupper, text)) / (len(text) or 1)  # which are wider
    lines = wrap(text, round(letters / (1 + 0.25 * capitals))).split("\n")
    return lines if len(lines) <= most else [*lines[: most - 1], lines[most - 1][:-1] + "…"]


def _bands(fork: Branch, left: float, step: float) -> list[_Band]:
    bands = []
    for branch in fork.branches:
        right = left + step if branch.branches else WIDTH - RIGHT
        letters = int((right - left - 2 * INDENT) / LETTER)
        above = _shortened(branch.label, letters, MOST_LINES)
        if branch.state:
            leads = f"→ {branch.state}"
            joined = f"{branch.label} {leads}"
            fits = len(_shortened(joined, letters, 2)) == 1
            above = [joined] if fits else above + _shortened(leads, letters, 2)
        below = [f"p {branch.probability}", " | ".join(branch.values)]
        if len(" | ".join(below)) <= letters:
            below = [" | ".join(below)]
        elif len(below[1]) > letters:
            below[1:] = branch.values
        bands.append(_Band(branch, left, right, above, below, _bands(branch, right, step)))
    return bands


def _layout(root: Branch, levels: int) -> list[_Band]:
    return _bands(root, LEFT, (WIDTH - LEFT - RIGHT) / levels)


def pages(root: Branch) -> Iterator[Branch]:
    """As few as will hold it, about equally full. Each repeats the branches that lead to it."""
    ends, levels = root.ends, root.levels
    for count in range(1, ends + 1):
        parts = [root.between(ends * i // count, ends * (i + 1) // count) for i in range(count)]
        if all(sum(band.height for band in _layout(part, levels)) <= PAGE for part in parts):
            break
    yield from parts


def draw_tree(root: Branch, levels: int, title: str) -> Drawing:
    bands = _layout(root, levels)
    heading = _shortened(title, 85, 3)
    top = HEAD + 0.14 * (len(heading) - 1)
    height = top + sum(band.height for band in bands) + 0.05
    drawing = Drawing((WIDTH, height))
    axes = drawing.add_axes((0, 0, 1, 1), xlim=(0, WIDTH), ylim=(height, 0))
    axes.set_axis_off()
    axes.text(0.02, 0.03, "\n".join(heading), va="top", fontsize=8, color=INK)
    axes.text(WIDTH - 0.02, 0.05, "Whole path", va="top", ha="right", fontsize=TYPE, color=_GREY)
    lines: list[list[tuple[float, float]]] = []
    marks: dict[str, list[tuple[float, float]]] = {"o": [], "<": [], "P": []}

    def place(fork: list[_Band], top: float) -> float:
        """Returns the height at which the fork's own branch should meet it."""
        heights = []
        for band in fork:
            over, under = (len(part) * LINE + 2 * GAP for part in (band.above, band.below))
            y = top + over
            if band.bands:
                spare = band.height - sum(inner.height for inner in band.bands)
                y = min(max(place(band.bands, top + spare / 2), y), top + band.height - under)
                lines.append([(band.right, y), (band.right, lines[-1][0][1])])
            else:
                share = band.branch.path_probability
                axes.text(WIDTH - 0.02, y, share, ha="right", va="center", fontsize=TYPE)
            for texts, first, colour in (
                (band.above, y - 1.6 * GAP - (len(band.above) - 1) * LINE, INK),
                (band.below, y + LINE - 0.4 * GAP, _BLUE),
            ):
                for row, text in enumerate(texts):
                    x = band.left + 1.5 * INDENT
                    axes.text(x, first + row * LINE, text, fontsize=TYPE, color=colour)
            marks["o" if band.bands else "P" if band.branch.is_cut else "<"].append((band.right, y))
            lines.append([(band.left, y), (band.right, y)])
            heights.append(y)
            top += band.height
        lines.append([(fork[0].left, heights[0]), (fork[0].left, heights[-1])])
        return (heights[0] + heights[-1]) / 2

    middle = place(bands, top)
    lines.append([(0.02, middle), (LEFT, middle)])
    marks["o"].append((LEFT, middle))
    axes.add_collection(LineCollection(lines, colors=_GREY, linewidths=0.6), autolim=False)
    for marker, points in marks.items():
        if points:
            x, y = zip(*points, strict=True)
            axes.plot(x, y, ls="none", marker=marker, ms=4.5, mfc="#e7f3fa", mec=INK, mew=0.6)
    return drawing
