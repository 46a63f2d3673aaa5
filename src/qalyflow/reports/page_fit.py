"""Whether blocks fit one A4 page, estimated for the widest font that may stand in."""

from __future__ import annotations

import math
from collections.abc import Iterable

from qalyflow.reports.document import Block, Heading, Paragraph, Row, Table
from qalyflow.reports.layout import PADDING, TEXT_WIDTH, ems, fitted

PAGE_HEIGHT = 728.0  # points, as are all lengths here
SMALL_FIGURE = 255.0  # with a legend of ten strategies
LEADING = 1.2


def fits_one_page(blocks: Iterable[Block], title: str = "") -> bool:
    heading = _text(title, 21) + 32 if title else 0  # with its subtitle
    return heading + sum(map(_height, blocks)) <= PAGE_HEIGHT


def _text(text: str, size: float, width: float = TEXT_WIDTH) -> float:
    return math.ceil(ems(text) * size / width) * size * LEADING


def _height(block: Block) -> float:
    if isinstance(block, Paragraph):
        return 1.1 * _text(block.text, 10) + 6
    if isinstance(block, Row):
        width = TEXT_WIDTH / len(block.figures) - 2 * PADDING
        return SMALL_FIGURE + max(_text(f"Figure 1. {f.caption}", 9, width) for f in block.figures)
    if isinstance(block, Table):
        height = _text(block.caption, 9) + _text(block.note, 8.5) + 21
        for part in fitted(block):
            for row in ([one.title for one in part.table.columns], *part.table.printed_rows):
                cells = zip(row, part.widths, strict=True)
                height += 3 + max(_text(text, part.size, w - 2 * PADDING) for text, w in cells)
        return height
    return 36 if isinstance(block, Heading) else 0
