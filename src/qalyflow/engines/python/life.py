"""What the steps of any Python model can do with `life`: draw, read tables, and add outcomes.

Arrays of `life` have a last axis for the people who run side by side; 0 is always this person.
There, the common operations neither raise nor loop, so that a step can be vectorised.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numpy import uint64 as at  # an unsigned index spares the test for a negative one

from qalyflow.engines.compiler import packed
from qalyflow.engines.compiler.elementary import minus_log
from qalyflow.engines.compiler.packed import NONE
from qalyflow.engines.compiler.primitives import fail, finite, fma, not_inlined, require
from qalyflow.engines.seam import CATEGORIES, COST, QALYS, UNDISCOUNTED
from qalyflow.engines.streams import to_uniform, words
from qalyflow.tables.categories import coding_in_force

Life = Any  # a record: see `life_fields`
Record = Any
Table = np.ndarray
Fields = list[tuple[str, str, int | None]]  # name, type, and the length if it is an array

# One vectorised pass fills a tile with blocks of four random numbers, laid out word by word. Each
# of a stream's first tiles has the same block for a group of people who run one after another.
# The last tile has successive blocks for one person who has used those up.
GROUP = 16
SHARED = 64  # how many of a person's numbers are in the first tiles
BUFFER = (SHARED + 4) * GROUP
_SPARE_BITS = np.uint64(52 - 32)
_ONE_AND_A_HALF_STEP = np.float64(1 + to_uniform(0)).view(np.uint64)
_LOG_OF_NOBODY = -699.0  # a curve's table levels off just below this


def life_fields(
    columns: int, categories: int, streams: int, buffered: bool, excludes: bool
) -> Fields:
    """People who run side by side need no `buffered` streams: they are vectorised as it is."""
    numbers = "now alive cost_discount effect_discount horizon"
    counts = "arm index person first draw seed unit_utility group place faulty"
    return [
        ("uniforms", "f8", BUFFER * streams * buffered),  # first, so that they start on cache lines
        ("hazards", "f8", BUFFER * streams * buffered),
        *((name, "f8", None) for name in numbers.split()),
        *((name, "i8", None) for name in counts.split()),
        ("totals", "f8", columns),
        ("cost_rates", "f8", categories),
        ("counted", "f8", categories * excludes),  # 1 within the perspective, and else 0
        ("stream_ids", "i8", streams),
        ("used", "i8", streams),
        ("ready", "i8", streams * buffered),  # how many numbers each of the group has been made
    ]


def begin_life(life: Life, index: int) -> None:
    life.index, life.person = index, life.first + index
    life.now, life.faulty = 0.0, 0
    life.alive = life.cost_discount = life.effect_discount = 1.0
    for column in range(len(life.totals)):
        life.totals[column, 0] = 0.0
    if len(life.ready):
        life.place = index & life.group - 1
        for stream in range(0 if life.place or life.arm else len(life.ready)):
            life.ready[stream, 0] = 0
    for stream in range(len(life.used)):
        life.used[stream, 0] = 0


def end_life(life: Life, outcomes: np.ndarray, row: int) -> None:
    everything = 0.0
    for column in range(len(life.totals)):
        outcomes[at(row), column] = life.totals[column, 0]
        everything += life.totals[column, 0]
    if life.faulty or not math.isfinite(everything):
        fail("not finite", everything)


def do_nothing(life: Life, person: Record, p: Record) -> None:
    """Stands in for a step that the model leaves out."""


def declared(number: int, count: int, what: str) -> Any:
    """The number as an index, once it is known to be one that the model declared."""
    if not 0 <= number < count:
        fail("not declared", what, number)
    return at(number)


def _take_number(life: Life, stream: int) -> int:
    used = life.used[declared(stream, len(life.used), "stream"), 0]
    life.used[at(stream), 0] = used + 1
    return used


def _buffered_slot(life: Life, stream: int) -> Any:
    used = _take_number(life, stream)
    if used >= life.ready[at(stream), 0]:
        if used >= SHARED:
            block = (used - SHARED) >> 2 & life.group - 1
            if block == 0 and used & 3 == 0:
                _fill_tile(life, stream, used)
            return at(BUFFER * stream + (SHARED + (used & 3)) * life.group + block)
        _fill_tile(life, stream, used)
        life.ready[at(stream), 0] = used + 4
    return at(BUFFER * stream + used * life.group + life.place)


@not_inlined
def _fill_tile(life: Life, stream: int, used: int) -> None:
    """`life.group` is no constant, or LLVM would unroll the loop rather than vectorise it."""
    seed, draw, name = life.seed, life.draw, life.stream_ids[at(stream), 0]
    shared = np.int64(used < SHARED)
    first = life.person - shared * life.place
    group = life.group
    start = BUFFER * stream + min(used, SHARED) * group
    for j in range(group):
        a, b, c, d = words(seed, draw, first + shared * j, name, (used >> 2) + (1 - shared) * j)
        life.uniforms[at(start + j), 0] = _as_uniform(a)
        life.uniforms[at(start + j + group), 0] = _as_uniform(b)
        life.uniforms[at(start + j + 2 * group), 0] = _as_uniform(c)
        life.uniforms[at(start + j + 3 * group), 0] = _as_uniform(d)
    for j in range(4 * group):
        life.hazards[at(start + j), 0] = minus_log(life.uniforms[at(start + j), 0])


def _as_uniform(word: Any) -> float:
    """`to_uniform`, bit for bit. Only AVX-512 turns a vector of integers into floats."""
    return np.uint64(_ONE_AND_A_HALF_STEP | word << _SPARE_BITS).view(np.float64) - 1.0


def uniform(life: Life, stream: int) -> float:
    """The stream's next number, between 0 and 1."""
    if len(life.ready):
        return life.uniforms[_buffered_slot(life, stream), 0]
    used = _take_number(life, stream)
    a, b, c, d = words(life.seed, life.draw, life.person, life.stream_ids[at(stream), 0], used >> 2)
    return to_uniform(np.int64((d if used & 1 else c) if used & 2 else (b if used & 1 else a)))


def _unit_exponential(life: Life, stream: int) -> float:
    if len(life.ready):
        return life.hazards[_buffered_slot(life, stream), 0]
    return minus_log(uniform(life, stream))


def exponential(life: Life, stream: int, rate: float) -> float:
    """A waiting time at a constant yearly rate. At the rate 0 it is infinite."""
    require(life, rate >= 0, "bad argument", "an exponential's rate", rate)
    return np.divide(_unit_exponential(life, stream), abs(rate))


def weibull(life: Life, stream: int, shape: float, scale: float) -> float:
    """A waiting time with survival exp(-(t / scale)**shape)."""
    require(life, shape > 0, "bad argument", "a Weibull's shape", shape)
    require(life, scale > 0, "bad argument", "a Weibull's scale", scale)
    return scale * math.pow(_unit_exponential(life, stream), 1 / shape)


def gompertz(life: Life, stream: int, shape: float, rate: float) -> float:
    """A waiting time with hazard rate * exp(shape * t). A negative shape may make it infinite."""
    time = exponential(life, stream, rate)
    if shape == 0 or rate == 0:
        return time
    return math.inf if shape * time <= -1 else math.log1p(shape * time) / shape


def normal(life: Life, stream: int, mean: float, sd: float) -> float:
    """By the method of Box and Muller, from two of the stream's numbers."""
    require(life, sd >= 0, "bad argument", "a normal's sd", sd)
    radius = math.sqrt(2 * _unit_exponential(life, stream))
    return mean + sd * radius * math.cos(2 * math.pi * uniform(life, stream))


def category(label: str) -> float:
    """The code of a category, to compare attributes with. Call it outside the steps."""
    return coding_in_force().code(label)


def lookup(
    life: Life,
    table: Table,
    key: float,
    a: float = NONE,
    b: float = NONE,
    c: float = NONE,
    d: float = NONE,
) -> float:
    """A table of the study at a key and its categories: lookup(life, p.weight, age, person.sex)."""
    if table.ndim == 2:
        value = packed.read_dense(table, key, a, b)
    else:
        value = packed.read(table, float(key), float(a), float(b), float(c), float(d))
    require(life, value == value, "no row", table, key, a, b, c, d)
    return value


def age_at_death(life: Life, stream: int, table: Table, age: float, sex: float = NONE) -> float:
    """For a person alive at `age`, from a life table or other yearly rates by whole ages."""
    if table.ndim != 2:
        fail("not steps", table)
        return math.nan
    lookup(life, table, age, sex)
    rates = table[packed.dense_series(table, sex, NONE), packed.VALUES :]
    first, last = packed.dense_column(table, age), int(table[0, packed.LAST])
    hazard_left, since = _unit_exponential(life, stream), float(age)
    until = table[0, packed.BELOW] + first + 1
    for column in range(first, last):
        hazard = rates[at(column)] * (until - since)
        if hazard >= hazard_left:
            return since + hazard_left / rates[at(column)]
        hazard_left, since, until = hazard_left - hazard, until, until + 1
    rate = rates[last]
    beyond_horizon = since - age >= life.horizon - life.now
    require(life, rate == rate or beyond_horizon, "no row", table, since, sex, NONE, NONE, NONE)
    return since + hazard_left / rate if rate > 0 else math.inf


def time_from(life: Life, stream: int, curve: Table, since: float = 0.0) -> float:
    """The years until the event of one of the study's curves, for a person who has been on it for
    `since` years without it. One past the horizon may be infinite."""
    if curve.ndim != 1:
        fail("not a curve")
        return math.nan
    require(life, curve[packed.METHOD] == packed.LOG_LINEAR, "not a curve")
    rows, start = int(curve[packed.HEADER + packed.ROWS]), int(curve[packed.HEADER + packed.START])
    times, logs = curve[start : start + rows], curve[start + rows : start + 2 * rows]
    now, luck = math.log(lookup(life, curve, since)), _unit_exponential(life, stream)
    if now < _LOG_OF_NOBODY:
        return 0.0
    left, years_left = now - luck, life.horizon - life.now
    if not logs[rows - 1] < left:
        lookup(life, curve, since + years_left)  # it must reach the horizon to rule the event out
        return math.inf
    low, high = 0, rows - 1
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (low, middle) if logs[middle] < left else (middle, high)
    share = (logs[low] - left) / (logs[low] - logs[high])
    return max(times[low] + share * (times[high] - times[low]) - since, 0.0)


def add_product(life: Life, column: int, amount: float, factor: float) -> None:
    life.totals[at(column), 0] = fma(amount, factor, life.totals[at(column), 0])


def counted_cost(life: Life, category: int, amount: float) -> float:
    """What the perspective counts of it. Where it excludes nothing, this compiles to nothing."""
    return amount * life.counted[at(category), 0] if len(life.counted) else amount


def add_cost(life: Life, category: int, amount: float) -> None:
    """A cost that falls now."""
    declared(category, len(life.cost_rates), "cost category")
    counted = counted_cost(life, category, finite(amount))
    add_product(life, COST, counted, life.cost_discount)
    add_product(life, CATEGORIES + category, amount, life.cost_discount)
    life.totals[COST + UNDISCOUNTED, 0] += counted


def add_qalys(life: Life, amount: float) -> None:
    """A gain of QALYs now or, if negative, a loss."""
    counted = 0.0 if life.unit_utility else finite(amount)
    add_product(life, QALYS, counted, life.effect_discount)
    life.totals[QALYS + UNDISCOUNTED, 0] += counted


def count(life: Life, what: int, amount: float = 1.0) -> None:
    """Adds to one of the model's own counts, which are not discounted."""
    first = CATEGORIES + len(life.cost_rates)
    declared(what, len(life.totals) - first, "count")
    life.totals[at(first + what), 0] += finite(amount)
