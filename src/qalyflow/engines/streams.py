"""Random numbers as a pure function of seed, draw, person, named stream and counter.

The generator is Philox4x32-10 (Salmon, Moraes, Dror and Shaw 2011). One call gives four
32-bit words, numbers 4b to 4b + 3 of a stream. The same source serves arrays and kernels.
"""

from __future__ import annotations

import zlib
from functools import lru_cache
from typing import Any

import numpy as np

_LOW = np.uint64(0xFFFFFFFF)
_HALF = np.uint64(32)
_DRAW_SHIFT = np.uint64(8)  # the word shared by the draw and the person's bits 32 to 39
_MULTIPLIERS = (np.uint64(0xD2511F53), np.uint64(0xCD9E8D57))
_KEY_STEPS = (np.uint64(0x9E3779B9), np.uint64(0xBB67AE85))
WORDS = 2.0**32


def stream_id(name: str) -> int:
    return zlib.crc32(name.encode())


@lru_cache(maxsize=64)
def unshared_names(names: tuple[str, ...]) -> dict[str, str]:
    """A name for each stream's numbers: its own, unless an earlier one has the same id."""
    taken = {stream_id(name) for name in names}
    owners: dict[int, str] = {}
    unshared = {}
    for name in names:
        other = name
        if owners.setdefault(stream_id(name), name) != name:
            while stream_id(other) in taken:
                other += "'"
            taken.add(stream_id(other))
        unshared[name] = other
    return unshared


def philox(c0: Any, c1: Any, c2: Any, c3: Any, key0: Any, key1: Any) -> tuple[Any, Any, Any, Any]:
    """All are 32-bit values held as uint64."""
    for _ in range(10):
        first = (c0 & _LOW) * _MULTIPLIERS[0]
        second = (c2 & _LOW) * _MULTIPLIERS[1]
        c0, c1, c2, c3 = (second >> _HALF) ^ c1 ^ key0, second, (first >> _HALF) ^ c3 ^ key1, first
        key0, key1 = key0 + _KEY_STEPS[0], key1 + _KEY_STEPS[1]
    return c0 & _LOW, c1 & _LOW, c2 & _LOW, c3 & _LOW


def words(seed: Any, draw: Any, person: Any, stream: Any, block: Any) -> tuple[Any, Any, Any, Any]:
    key, who = np.uint64(seed), np.uint64(person)
    shared = (np.uint64(draw) << _DRAW_SHIFT) | (who >> _HALF)
    return philox(np.uint64(block), who, shared, np.uint64(stream), key & _LOW, key >> _HALF)


def to_uniform(word: Any) -> Any:
    """Strictly between 0 and 1, so that every quantile is finite."""
    return (word + 0.5) * (1 / WORDS)


def dither(cycle: Any) -> Any:
    """Where within its word a cycle's number lies. Over the cycles these fill 0 to 1 evenly, so
    that a chance of less than one word in 2**32 still comes true as often as it should."""
    turns = 0.5 + cycle * 0.6180339887498949
    return turns - np.floor(turns)


def fill_first_uniforms(seed: int, draw: int, first: int, stream: int, out: np.ndarray) -> None:
    for i in range(len(out)):
        out[i] = to_uniform(np.uint32(words(seed, draw, first + i, stream, 0)[0]))
