"""A header over several rows: labels that span blocks of columns, names, and units."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence

from qalyflow.tables.cells import (
    AGE_COLUMNS,
    Cell,
    Row,
    as_text,
    is_fault,
    is_missing,
    is_value,
    plain_name,
    read_sex,
)
from qalyflow.tables.footer import Shape
from qalyflow.tables.header import SAMPLE_ROWS, names_in
from qalyflow.tables.measures import SCALE

MOST_TIERS = 5
YEAR = re.compile(r"(?:1[6-9]|2[01])[0-9]{2}(?: ?[-–/] ?[0-9]{2,4})?")
_UNIT = re.compile(
    r"[(\[]?(?:no\.?|number|rate|years?|jahre|anzahl|persons|kg|cm|[%‰$€£]|'000"
    r"|per 1[0 ,.]*0)[)\]]?",
    re.IGNORECASE,
)
Parts = tuple[str, ...]  # what stands above one column, from the top down


def header_rows(rows: list[Row], main: int, expected: set[str]) -> range:
    """The indices of the rows that make up the header around row `main`."""
    first = last = main
    while last - first + 1 < MOST_TIERS and _continues_below(rows, last, expected):
        last += 1
    while first and last - first + 1 < MOST_TIERS:
        if not _continues_above(rows[first - 1][1], rows[first : last + 1], expected):
            break
        first -= 1
    return range(first, last + 1)


def _continues_below(rows: list[Row], last: int, expected: set[str]) -> bool:
    """A record with words for numbers must be refused, so a row has to show that it is none."""
    body = rows[last + 2 : last + 2 + SAMPLE_ROWS]
    if not body:
        return False
    above, cells = rows[last][1], rows[last + 1][1]
    filled = {j: as_text(c) for j, c in enumerate(cells) if c != ""}
    if cells == above or any(is_value(c) or is_missing(c) or is_fault(c) for c in filled.values()):
        return False
    numeric = Shape(body, len(cells)).numeric
    known = {j for j, c in filled.items() if names_in([c], expected) or _UNIT.fullmatch(c)}
    over_numbers = filled.keys() & numeric
    if not over_numbers or filled.keys() - numeric - known:
        return False
    names_more = any(j >= len(above) or above[j] == "" for j in over_numbers - {0})
    labels = [c for c in above if c != ""]
    tells_apart = len(set(labels)) < len(labels) and len(over_numbers) > 1
    are_sexes = {read_sex(filled[j]) for j in over_numbers} >= {"male", "female"}
    is_named = 2 * len(over_numbers & known) > len(over_numbers)
    return is_named or names_more or tells_apart or are_sexes


def _continues_above(cells: list[Cell], below: list[Row], expected: set[str]) -> bool:
    parts = column_parts(below)
    filled = {j: as_text(c) for j, c in enumerate(cells) if c != ""}
    if any(is_value(c) and not YEAR.fullmatch(c) for c in filled.values()):
        return False
    unnamed = [c for j, c in filled.items() if j < len(parts) and not parts[j]]
    if len(filled) > 1 and names_in(unnamed, expected):
        return True
    if max(filled) <= next(j for j, part in enumerate(parts) if part):
        return False  # a title
    if len(filled) > 1 and all(map(YEAR.fullmatch, filled.values())):
        return True
    counts = Counter(part for part in parts if part and plain_name(part[-1]) not in AGE_COLUMNS)
    repeated = [j for j, part in enumerate(parts) if counts[part] > 1]
    joined = column_parts([(0, cells), *below])
    # A label amid its block, and not at its start, would spread into the next block.
    return bool(repeated) and all(len(joined[j]) > len(parts[j]) for j in repeated)


def column_parts(rows: Sequence[Row]) -> list[Parts]:
    """A merged cell holds its text at the left, so a label spans the blanks that follow it."""
    width = max(len(cells) for _, cells in rows)
    tiers = [[*map(as_text, cells), *[""] * (width - len(cells))] for _, cells in rows]
    starts: set[int] = set()
    for level, tier in enumerate(tiers[:-1]):
        label, seen = "", set[str]()
        for j, text in enumerate(tier):
            name = tiers[level + 1][j]
            if text:
                label, seen = ("" if plain_name(text) in AGE_COLUMNS else text), set()
                starts.add(j)
            elif j in starts or name in seen or not any(t[j] for t in tiers[level + 1 :]):
                label = ""
            tier[j] = text or label
            seen |= {name} - {""}
    return [tuple(dict.fromkeys(filter(None, column))) for column in zip(*tiers, strict=True)]


def column_names(parts: Sequence[Parts], expected: set[str]) -> list[str]:
    """One part where that tells a column from the others, else all of them."""
    counts = Counter(text for part in parts for text in part)
    names = []
    for part in parts:
        words = [t for t in part if not _UNIT.fullmatch(t) or plain_name(t) in expected]
        own = [t for t in words if plain_name(t) in expected] + words[-1:]
        name = next((t for t in own if counts[t] == 1), " ".join(words or part))
        scales = [t for t in part if t not in name and (SCALE.search(t) or set(t) & set("%‰"))]
        names.append(" ".join([name, *scales]))
    return names
