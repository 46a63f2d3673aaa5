"""Tells the notes and totals below a table from its records.

No word makes a footer: SD is also stable disease, and Total a knee replacement. A row is one
only if it cannot be a record, or if its numbers are the sum or mean of the rows above.
"""

from __future__ import annotations

import itertools
import re
from collections.abc import Collection, Sequence

import numpy as np

from qalyflow.errors import quoted
from qalyflow.tables import cells as cell
from qalyflow.tables.cells import Cell, Row, as_text, is_value, plain_name
from qalyflow.tables.header import SAMPLE_ROWS
from qalyflow.tables.reading import Reading, ReadOptions

_NOTE_WORD = r"(sources?|notes?|footnotes?|quellen?|anmerkung(en)?|hinweis|stand)"
_NOTE = re.compile(rf"{_NOTE_WORD} ?:|©|[#*†‡]+ [^\W\d]|[-_=*#]{{3,}}$", re.IGNORECASE)
_PERHAPS_NOTE = re.compile(rf"{_NOTE_WORD}\b|[*†‡]|#(?!\d)|.*:$", re.IGNORECASE)
_SUMMARIES = {
    "sum": r"(grand_|sub_?|column_)?totals?|sums?|summe|(ins)?gesamt|overall|all",
    "mean": r"means?|average|avg|mittelwert|durchschnitt",
    "other": r"median|sd|se|std(_?dev)?|standard_deviation|min(imum)?|max(imum)?|n|count",
}
_SUMMARY = re.compile(
    "(?:" + "|".join(f"(?P<{kind}>{words})" for kind, words in _SUMMARIES.items()) + ")(_.*)?"
)
_TOTAL = re.compile(_SUMMARIES["sum"])
_SPREAD = re.compile("sd|se")
# Spares most rows of a long file the slower test above.
PERHAPS_SUMMARY = re.compile(
    rf"\W*({'|'.join(_SUMMARIES.values()).replace('_', '.')})", re.IGNORECASE
)
WORDS_OF_A_SENTENCE = 5
MOST_COMPARED = 20
NEARLY = 0.05  # a total is often a little off, for rounded parts or a row left out


class Shape:
    """What the records of a table look like, judged by its first rows."""

    def __init__(self, body: Sequence[Row], width: int) -> None:
        self.width = width
        sample = [cells for _, cells in body[:SAMPLE_ROWS]]
        sample = [cells for cells in sample if any(map(is_value, cells))] or sample
        self.numeric = set()
        for j in range(width):
            given = [row[j] for row in sample if j < len(row) and not cell.is_missing(row[j])]
            if given and 2 * sum(map(is_value, given)) >= len(given):
                self.numeric.add(j)

    def fits(self, cells: Sequence[Cell]) -> bool:
        """Whether a row is a whole record."""
        return len(cells) == self.width and all(is_value(cells[j]) for j in self.numeric)


class Footer:
    def __init__(
        self,
        body: list[Row],
        headers: Sequence[str],
        expected: Collection[str],
        options: ReadOptions,
        reading: Reading,
    ) -> None:
        self.body, self.expected, self.options, self.reading = body, expected, options, reading
        self.shape = Shape(body, len(headers))
        self.needed = {j for j, header in enumerate(headers) if plain_name(header) in expected}

    def start(self) -> int:
        """The index of the footer's first row, with a caution for each doubt about it."""
        first = len(self.body)
        while first > 1 and (self._is_note(first - 1) or self._summary_kind(first - 1)):
            first -= 1
        # A record named SD may stand just above a true total, so each start is tried in turn.
        latest = len(self.body)
        while latest > first and self._is_note(latest - 1):
            latest -= 1
        tried = range(max(first, latest - MOST_COMPARED), latest)
        start = next((index for index in tried if self._can_start(index)), latest)
        for index in range(start, len(self.body)):
            self._doubt_left_out(index, start)
        self._doubt_kept(start)
        return start

    def _label(self, index: int) -> tuple[int, str]:
        """The first cell that is filled, past a column that only numbers the rows."""
        cells = self.body[index][1]
        filled = [j for j, text in enumerate(cells) if text != ""]
        column = next((j for j in filled[:2] if not is_value(cells[j])), filled[0])
        if not is_value(cells[column]):  # a subtotal is named in a later column: North, Total
            later = itertools.takewhile(lambda j: not is_value(cells[j]), range(column, len(cells)))
            column = next((j for j in later if _TOTAL.fullmatch(plain_name(cells[j]))), column)
        return column, as_text(cells[column])

    def _summary_kind(self, index: int) -> str | None:
        if not any(isinstance(c, str) and PERHAPS_SUMMARY.match(c) for c in self.body[index][1]):
            return None
        name = plain_name(self._label(index)[1])
        match = _SUMMARY.fullmatch(name)
        return _kind(match) if match and name not in self.expected else None

    def _after_blank(self, index: int) -> bool:
        numbers = [number for number, _ in self.body[max(index - 10, 0) : index + 1]]
        return numbers[-1] - numbers[0] >= len(numbers)

    def _is_note(self, index: int) -> bool:
        cells = self.body[index][1]
        column, text = next((j, as_text(c)) for j, c in enumerate(cells) if c != "")
        above = [row for _, row in self.body[: min(index, SAMPLE_ROWS)]]
        if _NOTE.match(text):
            is_usual = any(_NOTE.match(as_text(c)) for c in above[0][column : column + 1])
            return not is_usual and (not self.shape.fits(cells) or self._after_blank(index))
        records = [row for row in above if len(row) > 1 or self.shape.width == 1]
        for j, value in enumerate(cells):
            is_known = any(row[j : j + 1] == [value] for row in records)
            if value != "" and (
                (is_value(value) and (j in self.shape.numeric or j == column))
                or (cell.is_missing(value) and (j in self.shape.numeric or len(cells) > 1))
                or cell.is_fault(value)
                or is_known
            ):
                return False
        if self.shape.fits(cells):  # a table of nothing but words
            return self._after_blank(index) and len(text.split()) >= WORDS_OF_A_SENTENCE
        is_alone = column == len(cells) - 1
        if _PERHAPS_NOTE.match(text):
            return True
        if self._after_blank(index):
            return " " in text or (is_alone and self.shape.width > 1)
        return " " in text and is_alone and self.shape.width > 1

    def _can_start(self, start: int) -> bool:
        rows = [i for i in range(start, len(self.body)) if not self._is_note(i)]
        added_up = {i for i in rows if self._agreement(i, self.body[:start]) == "all"}
        has_total = any(self._summary_kind(i) != "other" for i in added_up)
        return all((i in added_up and has_total) or self._is_no_record(i) for i in rows)

    def _is_no_record(self, index: int) -> bool:
        """A word stands where the model needs a number, as `Total` does below ages."""
        return self._label(index)[0] in self.shape.numeric & self.needed

    def _agreement(self, index: int, records: Sequence[Row], slack: float = 1e-9) -> str:
        """Whether "all", "some" or "none" of a row's numbers sum up these records."""
        cells, kind = self.body[index][1], self._summary_kind(index) or "sum"
        column = self._label(index)[0]
        found = [
            _statistics(cells[j], [row[j] for _, row in records if j < len(row)], kind, slack)
            for j in sorted(self.shape.numeric)
            if column < j < len(cells) and cell.is_number(cells[j])
        ]
        if len(records) < 2 or not any(kind in names for names in found):
            return "some" if len(records) > 1 and found and all(found) else "none"
        return "all" if all(found) else "some"

    def _doubt_left_out(self, index: int, start: int) -> None:
        cells = self.body[index][1]
        column, text = self._label(index)
        if not self._is_note(index):
            filled = all(j < len(cells) and cells[j] != "" for j in self.needed)
            if not filled or column in self.shape.numeric:
                return
            reason = "as its numbers sum up the rows above"
        elif self.shape.fits(cells):
            reason = "as a footnote"
        else:
            is_prose = _NOTE.match(text) or self._is_sentence(index, start)
            heads_notes = index < len(self.body) - 1 and self._after_blank(index)
            is_heading = text.endswith(":") or (heads_notes and _PERHAPS_NOTE.match(text))
            if is_prose or is_heading or column in self.shape.numeric or index > start:
                return
            reason = "as a footnote, for it has no values"
        self.reading.caution(
            self.reading.row(self.body[index][0]),
            f"the row {quoted(text)} is left out {reason}. If it is a record, give"
            f" {self._setting(index + 1)}; if not, {self._setting(start)}",
        )

    def _is_sentence(self, index: int, start: int) -> bool:
        """Where the records have long names, a long text right below may be one more."""
        column, text = self._label(index)
        words = len(" ".join(map(as_text, self.body[index][1])).split())
        names = [row[column : column + 1] for _, row in self.body[: min(start, SAMPLE_ROWS)]]
        longest = max(len(" ".join(map(as_text, name)).split()) for name in names)
        is_set_off = self._after_blank(index) or _PERHAPS_NOTE.match(text) or text.endswith(".")
        return words >= WORDS_OF_A_SENTENCE and bool(is_set_off or words > 3 * longest)

    def _doubt_kept(self, end: int) -> None:
        records = self.body[:end]
        place, text = self.reading.row(records[-1][0]), self._label(end - 1)[1]
        if _NOTE.match(text) and not _NOTE.match(self._label(0)[1]):
            raise place.error(
                f"the row {quoted(text)} reads like a footnote, but has the cells of a record",
                f"give {self._setting(end - 1)} to leave it out, or {self._setting(end)}",
            )
        named = [i for i in range(end) if self._summary_kind(i)]
        if len(named) > MOST_COMPARED:  # then it is an everyday category
            named = []
        if end > 3 and not is_value(text) and text not in self._other_labels(end - 1):
            named = sorted({*named, end - 1})
        summaries = set(filter(self._summary_kind, named))
        for before, index in zip([-1, *named], named, strict=False):
            kind = self._summary_kind(index)
            others = [row for i, row in enumerate(records) if i != index and i not in summaries]
            slack = NEARLY if kind in ("sum", "mean") else 1e-9
            blocks = others, records[before + 1 : index]
            found = {self._agreement(index, rows, slack) for rows in blocks}
            is_spread = _SPREAD.fullmatch(plain_name(self._label(index)[1]))
            is_number = self._label(index)[0] in self.shape.numeric
            if (not kind or (is_spread and not is_number)) and not self._has_new_number(index, end):
                continue
            among_numbers = kind and is_number
            if "all" in found or (kind in ("sum", "mean") and "some" in found) or among_numbers:
                fix = f"give {self._setting(index)}" if index == end - 1 else "remove it"
                self.reading.caution(
                    self.reading.row(records[index][0]),
                    f"the row {quoted(self._label(index)[1])} is read as a record, but may sum up"
                    f" other rows. If it does, {fix}; if not, give {self._setting(end)}",
                )

    def _has_new_number(self, index: int, end: int) -> bool:
        """A row that only repeats values, as among zeros and ones, matches by chance."""
        cells = self.body[index][1]
        others = self.body[:index] + self.body[index + 1 : end]
        return any(
            all(row[j : j + 1] != cells[j : j + 1] for _, row in others) for j in self.shape.numeric
        )

    def _other_labels(self, index: int) -> set[str]:
        return {self._label(i)[1] for i in range(min(index, SAMPLE_ROWS))}

    def _setting(self, start: int) -> str:
        return self.options.setting("footer_rows", len(self.body) - start)


def _kind(match: re.Match[str]) -> str:
    return next(kind for kind in _SUMMARIES if match[kind])


def _statistics(stated: Cell, column: Sequence[Cell], kind: str, slack: float) -> set[str]:
    """The kinds of summary of a column that a cell equals, as far as it shows digits."""
    found = set()
    for mark in ".," if any("," in str(text) for text in (stated, *column)) else ".":
        value = cell.read_number(stated, mark)
        read = {text: cell.read_number(text, mark) for text in set(column)}
        numbers = np.array([read[text] for text in column if read[text] is not None], dtype=float)
        if value is None or len(numbers) < 2:
            continue
        decimals = len(np.format_float_positional(value, 12, trim="-").partition(".")[2])
        rounding = 0.5 * 10.0**-decimals if decimals or kind != "sum" else 0.0
        candidates = {"sum": [numbers.sum()], "mean": [numbers.mean()]}
        if kind == "other":
            spread, count = numbers.std(ddof=1), len(numbers)
            ends = np.quantile(numbers, [0, 0.5, 1])
            candidates = {"other": [spread, numbers.std(), spread / count**0.5, count, *ends]}
        for name, values in candidates.items():
            if np.isclose(values, value, rtol=slack if name == kind else 1e-9, atol=rounding).any():
                found.add(name)
    return found
