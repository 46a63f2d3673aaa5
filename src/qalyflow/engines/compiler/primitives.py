"""Small operations whose compiled form, in native.py, differs from the plain one here."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

Step = TypeVar("Step", bound=Callable[..., Any])

# How many entries each vector operation below takes at once.
LIST_LANES, BOUND_LANES, SUM_LANES = 8, 4, 8
CACHE_LINE = 64


def aligned(shape: tuple[int, ...], kind: type | np.dtype = np.float64) -> np.ndarray:
    """An unfilled array that starts on a cache line, so that no vector straddles two."""
    size = math.prod(shape) * np.dtype(kind).itemsize
    room = np.empty(size + CACHE_LINE, np.uint8)
    start = -room.ctypes.data % CACHE_LINE
    return room[start : start + size].view(kind).reshape(shape)


class Fault(Exception):
    """A model's run has gone wrong. Only an interpreted run fills in the details."""


def not_inlined(function: Step) -> Step:
    """Marks a long function that many places call seldom. All others are compiled in place."""
    vars(function)["inlined"] = False
    return function


def fail(problem: str, *details: Any) -> None:
    raise Fault(problem, *details)


def require(life: Any, holds: bool, problem: str, *details: Any) -> None:
    """Where people run side by side, this only marks the life, to be replayed at its end."""
    if not holds:
        fail(problem, *details)


def finite(amount: float) -> float:
    """Compiled, this costs nothing: a bad total is noticed later, and that life is replayed."""
    if not math.isfinite(amount):
        fail("not finite", amount)
    return amount


def whole(value: Any) -> Any:
    """Compiled, this stops at a fraction. Interpreted, the field that is given one refuses it."""
    return value


def fma(a: float, b: float, c: float) -> float:
    """a * b + c with one rounding: one instruction when compiled, and the same bits here."""
    if not math.isfinite(a * b + c):
        return a * b + c
    (i, j), (k, m), (n, q) = (float(x).as_integer_ratio() for x in (a, b, c))
    return np.float64((i * k * q + n * j * m) / (j * m * q))


def private_copy(record: Any) -> Any:
    """Compiled, a copy on the stack, which the optimiser knows that nothing else can change."""
    return record


def copy_back(copy: Any, record: Any) -> None:
    """Of a private copy. An assignment of so large a record would take minutes to compile."""


def lane(block: Any, index: int) -> Any:
    """One person of a record that holds several side by side. Interpreted, it holds only one."""
    return block


def list_below(left: np.ndarray, i: int, right: np.ndarray, j: int, listed: int) -> int:
    """Puts each i + n with left[i + n] < right[j + n] in right[listed:], and counts them.

    Compiled, it has no branch, and so always overwrites a whole vector there.
    """
    found = [i + n for n in range(LIST_LANES) if left[i + n] < right[j + n]]
    right[listed : listed + len(found)] = found
    return len(found)


def lowest_bit(mask: int) -> int:
    return int(mask & -mask).bit_length() - 1


def count_at_most(bounds: np.ndarray, start: int, value: int) -> int:
    """How many of the bounds from `start` are at most `value`."""
    return int((bounds[start : start + BOUND_LANES] <= value).sum())


def copy_lanes(totals: np.ndarray, at: int, table: np.ndarray, start: int) -> None:
    """totals[at:] = table[start:], with both arrays taken as flat."""
    totals.flat[at : at + SUM_LANES] = table.flat[start : start + SUM_LANES]


def add_difference(totals: np.ndarray, at: int, table: np.ndarray, plus: int, minus: int) -> None:
    """totals[at:] += table[plus:] - table[minus:], with both arrays taken as flat."""
    for lane in range(SUM_LANES):
        totals.flat[at + lane] += table.flat[plus + lane] - table.flat[minus + lane]
