"""Ages as statistical offices word them. Only a column known to hold ages is read so."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence

from qalyflow.tables.cells import Band, Cell, as_text, read_band

_UNIT = re.compile(r"\b(?:aged?|(?:years?|yrs?)(?: old| of age)?|jahren?|jahr|ans?|años?)\b")
_AGE = r"([0-9]{1,3})"
_SINGLE = re.compile(rf"y?{_AGE}")
_CLOSED = re.compile(rf"y?{_AGE} ?(?:-|–|—|to|t|bis|à) ?{_AGE}")
_UP_TO = re.compile(rf"{_AGE} ?(?:bis unter|to under|to less than|(?:-|–|to) ?<) ?{_AGE}")
_FIRST = re.compile(rf"(?:y_lt|<|under|unter|less than|moins de) ?{_AGE}")
_OPEN = re.compile(
    rf"(?:y_ge|>=|≥)? ?{_AGE} ?\+|(?:y_ge|>=|≥) ?{_AGE}"
    rf"|{_AGE} (?:(?:and|or) (?:over|older|above|more)|(?:und|oder) (?:älter|mehr)|(?:et|ou) plus)"
)


def read_age(cell: Cell) -> Band | None:
    if band := read_band(cell):
        return band
    text = " ".join(_UNIT.sub(" ", as_text(cell).casefold()).split())
    if match := _SINGLE.fullmatch(text):
        return Band(float(match[1]))
    if (match := _CLOSED.fullmatch(text)) and int(match[1]) <= int(match[2]):
        return Band(float(match[1]), float(match[2]))
    if (match := _UP_TO.fullmatch(text)) and int(match[1]) < int(match[2]):
        return Band(float(match[1]), float(match[2]) - 1)
    if match := _FIRST.fullmatch("under 1" if text == "less than one" else text):
        return Band(0.0, max(float(match[1]) - 1, 0.0))
    if match := _OPEN.fullmatch(text):
        return Band(float(next(filter(None, match.groups()))), math.inf)
    return None


def are_worded_ages(cells: Sequence[Cell]) -> bool:
    """Whether most cells say that they are ages. Bare numbers may only count the rows."""
    texts = [as_text(cell).casefold() for cell in cells]
    return 2 * sum(bool(_UNIT.search(text) and read_age(text)) for text in texts) > len(texts)


def summary_bands(bands: Sequence[Band]) -> set[Band]:
    """Open bands, such as 18+, that finer rows cover from the same start to an open end."""
    open_ended = {band for band in bands if band.last == math.inf}
    starts = {band.start for band in bands if band.last != math.inf}
    latest = max((band.start for band in open_ended), default=0.0)
    return {band for band in open_ended if band.start < latest and band.start in starts}
