"""A block of a sheet in which each quantity has a cell for every lane and step.

Lanes are strata of people, and steps are cycles. A frame's formulas may read those above it.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from xlsxwriter.utility import xl_col_to_name, xl_rowcol_to_cell

from qalyflow.workbook.book import Book, Cell, NotExportable, Sheet, Site

ROW, NEXT_ROW = "§", "¶"  # stand for the numbers of a formula's own row and of the next
HEADER_ROWS = 2
MOST_COLUMNS = 16_000
CHECKS, WORKINGS = "Checks", "Workings"

Position = tuple[Sheet, int, int]


@dataclass(eq=False)
class Quantity:
    frame: Frame
    section: str
    title: str
    texts: Sequence[str]  # one for all lanes, or one each; none for numbers that are typed in
    values: np.ndarray  # by lane and step
    style: str
    first: str = ""  # the first step's formula, if the others read the row before their own
    at: Callable[[int], Position] | None = None  # by lane, if it stands outside the frame's block
    index: int = 0

    def position(self, lane: int) -> Position:
        frame = self.frame
        if self.at:
            return self.at(lane)
        if frame.steps == 1:
            return frame.sheet, 1 + self.index, 2 + lane
        return frame.sheet, HEADER_ROWS + lane * frame.steps, self.index

    def address(self, site: Site) -> str:
        sheet, row, column = self.position(self._lane(site))
        if self.frame.steps > 1:
            return xl_col_to_name(column) + ROW
        return _within(sheet, site) + xl_rowcol_to_cell(row, column, True, True)

    def own_lane(self, site: Site) -> str:
        """The range of its steps, for a formula of a frame with the same parent's lanes."""
        lane = site.frame.lanes_in(self.frame.parent)[site.lane]
        return self._range(site, lane, lane)

    def everywhere(self, site: Site) -> str:
        return self._range(site, 0, self.frame.lanes - 1)

    def _lane(self, site: Site) -> int:
        return 0 if self.frame.lanes == 1 else site.frame.lanes_in(self.frame)[site.lane]

    def _range(self, site: Site, first: int, last: int) -> str:
        (sheet, top, left), (_, bottom, right) = self.position(first), self.position(last)
        corners = (top, left), (bottom + self.frame.steps - 1, right)
        return _within(sheet, site) + ":".join(xl_rowcol_to_cell(*c, True, True) for c in corners)


def _within(sheet: Sheet, site: Site) -> str:
    return "" if sheet.name == site.sheet else f"'{sheet.name}'!"


class Frame:
    """With one step, its quantities run down the sheet. With more, they run across."""

    def __init__(
        self,
        book: Book,
        sheet: Sheet,
        parent: Frame | None = None,
        above: Sequence[int] | None = None,
        steps: int = 1,
    ) -> None:
        """`above` is the parent's lane for each of its own, unless they are the same."""
        self.book, self.sheet, self.parent, self.steps = book, book.add_sheet(sheet), parent, steps
        self.above = np.arange(parent.lanes if parent else 1) if above is None else np.array(above)
        self.lanes: int = len(self.above)
        self.depth: int = parent.depth + 1 if parent else 0
        book.frames.append(self)
        self.quantities: list[Quantity] = []
        self._lanes_in: dict[Frame, np.ndarray] = {self: np.arange(self.lanes)}

    def lanes_in(self, ancestor: Frame) -> np.ndarray:
        if ancestor not in self._lanes_in:
            assert self.parent
            self._lanes_in[ancestor] = self.parent.lanes_in(ancestor)[self.above]
        return self._lanes_in[ancestor]

    def add(self, quantity: Quantity) -> None:
        self.book.reserve(self.lanes * self.steps)
        self.quantities.append(quantity)
        if self.steps > 1 and len(self.quantities) > MOST_COLUMNS:
            raise NotExportable(
                "its trace needs more columns than a sheet has",
                "use fewer tunnels, or a longer cycle",
            )

    def arrange(self) -> None:
        """By section, in the order in which those began, but with checks and workings last."""
        sections = dict.fromkeys(one.section for one in self.quantities)
        order = sorted(sections, key=lambda name: (name == WORKINGS, name == CHECKS))
        self.quantities.sort(key=lambda one: order.index(one.section))
        before = ""
        for index, one in enumerate(one for one in self.quantities if not one.at):
            one.index, section = index, Cell(one.section * (one.section != before), style="section")
            before = one.section
            if self.steps > 1:
                self.sheet.cells[0, index] = section
                self.sheet.cells[1, index] = Cell(one.title, style="header")
            else:
                self.sheet.cells[1 + index, 0] = section
                self.sheet.cells[1 + index, 1] = Cell(one.title)
        if self.steps > 1:
            self.sheet.frozen = HEADER_ROWS, 1 + (self.lanes > 1)
            self.sheet.cells = {at: cell for at, cell in self.sheet.cells.items() if cell.value}
        elif before:
            lanes = [f"Stratum {lane + 1}" for lane in range(self.lanes)]
            self.sheet.head(0, ["Part", "Quantity", *(lanes if self.lanes > 1 else ["Value"])])
            self.sheet.frozen, self.sheet.widths = (1, 2), {0: 22, 1: 52}

    def fill(self) -> None:
        """Once every frame is arranged."""
        for one in self.quantities:
            values = np.broadcast_to(one.values, (self.lanes, self.steps)).tolist()
            for lane, own in enumerate(values):
                sheet, top, column = one.position(lane)
                site = Site(sheet.name, self, lane)
                text = (
                    self.book.resolve(one.texts[lane % len(one.texts)], site) if one.texts else ""
                )
                for row, value in enumerate(own, start=top):
                    formula = text.replace(ROW, str(row + 1 - bool(one.first)))
                    formula = formula.replace(NEXT_ROW, str(row + 1))  # of a lagged column only
                    if one.first and row == top:
                        formula = self.book.resolve(one.first, site).replace(ROW, str(row + 1))
                    sheet.cells[row, column] = Cell(value, formula, one.style)
