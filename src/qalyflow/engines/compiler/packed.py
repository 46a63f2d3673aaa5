"""A look-up as an array, and the reading of it inside a kernel.

Any table has a flat form. The commonest kind also has a dense one, which is read without a loop.
"""

from __future__ import annotations

import math

import numpy as np

from qalyflow.tables.lookup import MOST_CATEGORIES, ROUNDING, Lookup

# The array starts with a header, then has one description for each series, then their rows.
NUMBER, METHOD, SERIES, NUMERIC, ONE_SEX, HEADER = range(6)
START, ROWS, LOW, HIGH, UNIT_STEPS, CODES = range(6)
DESCRIPTION = CODES + MOST_CATEGORIES
STEP, LINEAR, LOG_LINEAR = range(3)
NONE = -1e300  # a category that is not given


def pack(table: Lookup, number: int) -> np.ndarray:
    method = ("step", "linear", "log_linear").index(table.between)
    one_sex = table.is_life_table and len(table.series) == 1
    header: list[float] = [number, method, len(table.series), table.has_numeric_key, one_sex]
    start = HEADER + DESCRIPTION * len(table.series)
    rows = []
    for series in table.series:
        keys, values = series.keys, series.values
        whole = method == STEP and (keys % 1 == 0).all() and keys[-1] - keys[0] <= 256
        if whole:  # a row for every whole key needs no search
            keys = np.arange(keys[0], keys[-1] + 1)
            values = values[np.searchsorted(series.keys, keys, side="right") - 1]
        codes = series.codes + [NONE] * MOST_CATEGORIES
        header += [start, len(keys), *table.reach(series), whole, *codes[:MOST_CATEGORIES]]
        rows += [keys, np.log(values) if method == LOG_LINEAR else values]
        start += 2 * len(keys)
    return np.concatenate([np.array(header, dtype=float), *rows])


def cell(table: np.ndarray, index: int) -> float:
    return table[np.uint64(index)]  # unsigned, to spare the test for a negative index


def find_series(table: np.ndarray, a: float, b: float, c: float, d: float) -> int:
    """Where the description of these categories starts, or -1."""
    for at in range(HEADER, HEADER + DESCRIPTION * int(table[SERIES]), DESCRIPTION):
        codes = at + CODES
        first = cell(table, codes) == a or (a == NONE and table[ONE_SEX] != 0)
        others = (cell(table, codes + 1) == b) & (cell(table, codes + 2) == c)
        if first & others & (cell(table, codes + 3) == d):
            return at
    return -1


def find_row(table: np.ndarray, at: int, key: float) -> int:
    """The last row at or below the key, or the first."""
    start, rows = int(cell(table, at + START)), int(cell(table, at + ROWS))
    if cell(table, at + UNIT_STEPS) != 0:
        return int(min(max(key - cell(table, start), 0.0), rows - 1.0))
    low = 0
    while rows > 1:
        half = rows // 2
        low += half * (cell(table, start + low + half) <= key)
        rows -= half
    return low


def read(table: np.ndarray, key: float, a: float, b: float, c: float, d: float) -> float:
    """The value, or NaN where the table has none."""
    if table[NUMERIC] == 0:
        key, a, b, c, d = 0.0, key, a, b, c
    at = find_series(table, a, b, c, d)
    if at < 0 or not cell(table, at + LOW) <= key + ROUNDING < cell(table, at + HIGH):
        return math.nan
    start, rows = int(cell(table, at + START)), int(cell(table, at + ROWS))
    if table[METHOD] == STEP:
        return cell(table, start + rows + find_row(table, at, key + ROUNDING))
    row = find_row(table, at, key)
    left, value = cell(table, start + row), cell(table, start + rows + row)
    if row + 1 < rows and key > left:
        rise = cell(table, start + rows + row + 1) - value
        value += rise * (key - left) / (cell(table, start + row + 1) - left)
    return math.exp(value) if table[METHOD] == LOG_LINEAR else value


# A dense table has a row for each series: these entries, then its value at each whole key. Its
# last row, for any other category, has no values.
CODE, BELOW, LAST, VALUES = range(NUMBER + 1, NUMBER + 5)
DENSE_KEYS = 256
DENSE_SERIES = 8


def pack_dense(table: Lookup, number: int) -> np.ndarray | None:
    """For steps at whole keys, by at most one category."""
    ends = [series.end for series in table.series if math.isfinite(series.end)]
    keys = np.concatenate([ends, *(series.keys for series in table.series)])
    simple = table.between == "step" and table.has_numeric_key and len(table.key_names) <= 2
    if (
        not simple
        or len(table.series) > DENSE_SERIES
        or (keys % 1).any()
        or np.ptp(keys) > DENSE_KEYS - 2
    ):
        return None
    below = keys.min() - 1
    choices = [series.codes for series in table.series]
    choices += [[]] if table.is_life_table and len(choices) == 1 else []  # its sex may be left out
    rows = [
        [
            number,
            (codes or [NONE])[0],
            below,
            keys.max() - below,
            *table(below + np.arange(DENSE_KEYS), *codes),
        ]
        for codes in choices
    ]
    return np.array([*rows, [math.nan] * (VALUES + DENSE_KEYS)])


def dense_series(table: np.ndarray, code: float, surplus: float) -> int:
    """Compares bits, which is twice as quick as comparing floats. Adding 0 turns -0 into 0."""
    found, wanted = len(table) - 1, np.float64(code + 0.0).view(np.int64)
    for series in range(len(table) - 1):
        found = series if np.float64(table[series, CODE]).view(np.int64) == wanted else found
    return found if surplus == NONE else len(table) - 1


def dense_column(table: np.ndarray, key: float) -> int:
    """Counted from the key below the first."""
    column, last = key + ROUNDING - table[0, BELOW], table[0, LAST]
    column = column if column > 0 else 0.0
    return int(column if column < last else last)


def read_dense(table: np.ndarray, key: float, code: float, surplus: float) -> float:
    """The value, or NaN where the table has none."""
    row, column = dense_series(table, code, surplus), VALUES + dense_column(table, key)
    return table[np.uint64(row), np.uint64(column)] if key == key else math.nan
