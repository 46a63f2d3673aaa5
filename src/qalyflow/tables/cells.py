"""What one cell can mean: a number, a band of ages, a category or a sex."""

from __future__ import annotations

import hashlib
import math
import re
import unicodedata
import zlib
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

Cell = str | float
Row = tuple[int, list[Cell]]  # with its number in the file

_SEX_WORDS = {
    "male": "m male males man men boy boys männlich maennlich mann männer homme hommes",
    "female": "f w female females woman women girl girls weiblich frau frauen femme femmes",
}
_SEXES = {word: sex for sex, words in _SEX_WORDS.items() for word in words.split()}
SEX_COLUMNS = ("sex", "gender", "geschlecht", "sexe")
AGE_COLUMNS = ("age", "age_group", "agegroup", "age_band", "ages", "age_years", "alter")
AGE_NAMES = ("age", "age_years", "alter")  # those that cannot mean a group
MISSING = frozenset({"", "na", "n/a", "nan", "null", "#n/a", "#nv", ".", "-", "?"})
MISSING_OR_NAME = frozenset({"na", "n/a", "nan", "null"})  # NA is also North America
UNCALCULATED = "#UNCALCULATED!"  # stands for a formula whose value the workbook does not hold
_FAULT = re.compile(r"#(?:[A-ZÜ][A-ZÜ/0_]+[!?]|N/A|NV|#{3,})|Err:\d{3}")
_CONTROL = re.compile("[\x00-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")
_SECOND_HASH = 2**19  # with a CRC's 32 bits and an odd last one, this fills a float


def _number_pattern(decimal: str, thousands: str) -> re.Pattern[str]:
    grouped = rf"[1-9][0-9]{{0,2}}(?:[{thousands} '’][0-9]{{3}})+"
    mantissa = rf"(?:(?:{grouped}|[0-9]+)(?:[{decimal}][0-9]*)?|[{decimal}][0-9]+)"
    return re.compile(rf"([+-]?{mantissa}(?:[eE][+-]?[0-9]{{1,4}})?) ?(%?)")


_NUMBER = {".": _number_pattern(".", ","), ",": _number_pattern(",", ".")}
_EDGE = r"([0-9]+(?:\.[0-9]+)?)"
_UNIT = r"(?: ?(?:years?|yrs?|jahre?))?"
_CLOSED_BAND = re.compile(rf"{_EDGE} ?(?:-|–|—|to|bis) ?{_EDGE}{_UNIT}")
_OPEN_BAND = re.compile(
    rf"{_EDGE}{_UNIT} ?(?:\+|(?:and|or) (?:over|older)|und älter){_UNIT}|(?:>=|≥) ?{_EDGE}"
)
_R_BAND = re.compile(r"\[([0-9]{1,9}), ?([0-9]{1,9})\)")  # from cut(right = FALSE)
_FIRST_BAND = re.compile(rf"(?:<|under|unter) ?{_EDGE}{_UNIT}")


def tidy(text: str) -> str:
    """Text without invisible marks, and with every run of white space as one space."""
    if not text.isascii():
        text = re.sub("[\ufeff\u200b\u200e\u200f\u2060\xad]", "", text)
        text = unicodedata.normalize("NFC", text).replace("−", "-")
    return " ".join((text if text.isprintable() else _CONTROL.sub(" ", text)).split())


def as_cell(value: Any) -> Cell:
    if value is None:
        return ""
    if isinstance(value, bool):
        return float(value)
    if isinstance(value, int | float):
        return "" if math.isnan(value) else float(value)
    return tidy(str(value))


def trimmed(cells: list[Cell]) -> list[Cell]:
    while cells and cells[-1] == "":
        cells.pop()
    return cells


def is_missing(cell: Cell) -> bool:
    return isinstance(cell, str) and cell.casefold() in MISSING


def is_fault(cell: Cell) -> bool:
    """Whether a spreadsheet put an error, such as #REF!, in place of the value."""
    return isinstance(cell, str) and _FAULT.fullmatch(cell) is not None


def _folded(text: str) -> str:
    return unicodedata.normalize("NFKC", tidy(text)).casefold()


def as_text(cell: Cell) -> str:
    return cell if isinstance(cell, str) else f"{cell:.15g}"


@lru_cache(maxsize=4096)
def plain_name(cell: Cell) -> str:
    """A header or a state with case, spaces and punctuation set aside."""
    return re.sub(r"[\W_]+", "_", _folded(as_text(cell))).strip("_")


def read_number(cell: Cell, decimal: str) -> float | None:
    """The number in a cell if `decimal` is the decimal mark, else None."""
    if isinstance(cell, str):
        match = _NUMBER[decimal].fullmatch(cell.strip("$€£ "))
        if not match:
            return None
        digits = re.sub(r"[ '’,]" if decimal == "." else r"[ '’.]", "", match[1])
        cell = float(digits.replace(",", "."))
        if match[2]:
            cell = float(f"{cell / 100:.15g}")  # 7% is exactly what 0.07 is
    return cell if math.isfinite(cell) else None


def is_number(cell: Cell) -> bool:
    return read_number(cell, ".") is not None or read_number(cell, ",") is not None


@dataclass(frozen=True, order=True)
class Band:
    """A numeric key. `last` is the end as written, such as 14 of 10-14, or None for a point."""

    start: float
    last: float | None = None


def read_band(cell: Cell) -> Band | None:
    text = as_text(cell).casefold()
    if (match := _CLOSED_BAND.fullmatch(text)) and float(match[1]) <= float(match[2]):
        return Band(float(match[1]), float(match[2]))
    if (match := _R_BAND.fullmatch(text)) and int(match[1]) < int(match[2]):
        return Band(float(match[1]), float(match[2]) - 1)
    if match := _OPEN_BAND.fullmatch(text):
        return Band(float(match[1] or match[2]), math.inf)
    if match := _FIRST_BAND.fullmatch(text):
        return Band(0.0, max(float(match[1]) - 1, 0.0))
    return None


def is_value(cell: Cell) -> bool:
    return is_number(cell) or read_band(cell) is not None


def read_sex(cell: Cell) -> str | None:
    return _SEXES.get(plain_name(cell))


@lru_cache(maxsize=4096)
def spelling_of(label: str) -> str:
    """A category's text with nothing left to vary but its letter case."""
    return re.sub(r"[\s_]+", " ", unicodedata.normalize("NFKC", tidy(label)))


@lru_cache(maxsize=4096)
def category_code(label: str) -> float:
    """The number that stands for a category in arrays and kernels, whatever its letter case.

    It depends on the text alone, so people, tables and formulas agree without a shared list.
    A number stands for itself.
    """
    word = spelling_of(label).casefold()
    number = read_number(word, ".")
    if number is not None:
        return number
    word = {"m": "male", "f": "female"}.get(word, word)
    return _hashed(word, word)


@lru_cache(maxsize=4096)
def exact_code(label: str) -> float:
    """The same for a category in which letter case counts."""
    spelling = spelling_of(label)
    number = read_number(spelling, ".")
    return _hashed(spelling, f"={spelling}") if number is None else number


def _hashed(word: str, detail: str) -> float:
    # The whole part orders the categories, and so the terms of sums: it must stay as it is.
    # The fraction parts words with one CRC, and keeps them all from whole numbers.
    digest = hashlib.blake2b(detail.encode(errors="replace"), digest_size=4).digest()
    fraction = (int.from_bytes(digest, "big") % _SECOND_HASH + 0.5) / _SECOND_HASH
    return zlib.crc32(word.encode(errors="replace")) + fraction
