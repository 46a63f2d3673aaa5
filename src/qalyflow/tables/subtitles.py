"""Blocks of records one below the other, each under a subtitle that names its sex."""

from __future__ import annotations

from collections.abc import Sequence

from qalyflow.tables.cells import Row, as_text, is_value, plain_name, read_sex
from qalyflow.tables.header import sex_in_name

_BOTH = ("both_sexes", "total", "persons", "insgesamt")


def by_subtitle(rows: Sequence[Row], tiers: range) -> tuple[list[Row], dict[int, str]] | None:
    """The rows below the header without subtitles and repeated headers, and the sex of each.

    None unless each sex has one block, and their subtitles differ in nothing else.
    """
    header = [cells for _, cells in rows[tiers.start : tiers.stop]]
    below = [row for row in rows[tiers.stop :] if row[1] not in header]
    if below and not _subtitle(below[0]):
        below = [*rows[max(tiers.start - 1, 0) : tiers.start], *below]
    if not below or not _subtitle(below[0]):
        return None
    body, sexes, found = [], {}, []
    for row, following in zip(below, [*below[1:], (0, [])], strict=True):
        if (subtitle := _subtitle(row)) and any(map(is_value, following[1])):
            found.append(subtitle)
        elif not found:
            return None
        else:
            body.append(row)
            sexes[row[0]] = found[-1][0]
    named = [(sex, rest) for sex, rest in found if read_sex(sex)]
    if sorted(sex for sex, _ in named) != ["female", "male"] or named[0][1] != named[1][1]:
        return None
    return body, sexes


def _subtitle(row: Row) -> tuple[str, list[str]] | None:
    """Its sex, and its other words. Numbers that only count the tables are no words."""
    texts = {as_text(cell) for cell in row[1]} - {""}
    if len(texts) != 1:
        return None
    name = plain_name(texts.pop())
    if name in _BOTH:
        return name, []
    words = [w for w in name.split("_") if not read_sex(w) and not (w.isdigit() and len(w) < 3)]
    sex = sex_in_name(name)
    return (sex, words) if sex else None
