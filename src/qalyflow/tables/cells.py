"""What one cell can mean: a number, a band of ages, a category or a sex."""

from __future__ import annotations

import math
import re
import unicodedata
import zlib
from dataclasses import dataclass
from functools import lru_cache

Cell = str | float

_SEX_WORDS = {
    "male": "m male males man men boy boys männlich maennlich mann männer homme hommes",
    "female": "f w female females woman women girl girls weiblich frau frauen femme femmes",
}
_SEXES = {word: sex for sex, words in _SEX_WORDS.items() for word in words.split()}
SEX_COLUMNS = ("sex", "gender", "geschlecht", "sexe")
AGE_COLUMNS = ("age", "age_group", "agegroup", "age_band", "ages", "age_years", "alter")
MISSING = frozenset({"", "na", "n/a", "nan", "null", "#n/a", "#nv", ".", "-", "?"})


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
        text = unicodedata.normalize("NFC", re.sub("[\ufeff\u200b]", "", text)).replace("−", "-")
    return " ".join(text.split())


def _folded(text: str) -> str:
    return unicodedata.normalize("NFKC", tidy(text)).casefold()


def as_text(cell: Cell) -> str:
    return cell if isinstance(cell, str) else f"{cell:.15g}"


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


def read_sex(cell: Cell) -> str | None:
    return _SEXES.get(plain_name(cell))


@lru_cache(maxsize=4096)
def category_code(label: str) -> float:
    """The number that stands for a category in arrays and kernels.

    It depends on the text alone, so people, tables and formulas agree without a shared list.
    A number stands for itself; the half keeps words apart from whole numbers.
    """
    word = re.sub(r"[\s_]+", " ", _folded(label))
    number = read_number(word, ".")
    if number is not None:
        return number
    word = {"m": "male", "f": "female"}.get(word, word)
    return zlib.crc32(word.encode(errors="replace")) + 0.5
