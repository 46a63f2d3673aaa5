"""The numbers at risk that stand below a Kaplan-Meier figure."""

from __future__ import annotations

from dataclasses import replace
from itertools import pairwise
from pathlib import Path

import numpy as np

from qalyflow import limits
from qalyflow.errors import quoted
from qalyflow.tables.assembly import read_sheet
from qalyflow.tables.cells import plain_name
from qalyflow.tables.reading import Reading, ReadOptions
from qalyflow.tables.sheet import Sheet
from qalyflow.tables.survival_columns import (
    ARM_COLUMNS,
    ONLY_ARM,
    TIME_COLUMNS,
    read_arms,
    read_times,
    refuse_mixed_endpoints,
)

_TIMES = (*TIME_COLUMNS, "trisk", "t_risk", "month", "year", "week", "day")
_COUNTS = ("at_risk", "n_risk", "nrisk", "n_at_risk", "number_at_risk", "no_at_risk", "atrisk", "n")
_EXPECTED = (*_TIMES, *_COUNTS, *ARM_COLUMNS)


def read_at_risk(
    path: Path, arms: list[str], unit: str, options: ReadOptions
) -> tuple[dict[str, np.ndarray], Reading]:
    """For each arm of the points, rows of time and number in the order of time."""
    sheet = read_sheet(path, _EXPECTED, _own_options(path, options))
    times, counts = sheet.require(*_TIMES), sheet.require(*_COUNTS)
    refuse_mixed_endpoints(sheet)
    found = read_arms(sheet)
    if len(arms) == len(found) == 1 and ONLY_ARM in (*arms, *found):
        found = dict(zip(arms, found.values(), strict=True))
    code = options.coding.widened(sheet.reading.spellings).code
    by_code = {code(arm): rows for arm, rows in found.items()}
    tables = {}
    for arm in arms:
        if code(arm) not in by_code:
            raise sheet.place().error(
                f"the points have the arm {quoted(arm)}, and the numbers at risk have"
                f" {', '.join(map(quoted, found))}",
                "give both files a column `arm`, with the same names",
            )
        tables[arm] = _of_arm(sheet.subset(by_code[code(arm)].tolist()), times, counts, unit)
    if sum(table[0, 1] for table in tables.values()) > limits.TRIAL_PATIENTS:
        raise sheet.place(column=counts).error(
            f"there are over {limits.TRIAL_PATIENTS:,} patients", "check the numbers at time 0"
        )
    return tables, sheet.reading


def _own_options(path: Path, options: ReadOptions) -> ReadOptions:
    """Sheets, rows and letters are those of the points' file; names serve both files."""
    own = replace(options, sheet=None, range=None, header_row=None, footer_rows=None)
    columns = {part: name for part, name in options.columns.items() if part != "survival"}
    if columns.keys() - {"at_risk"}:
        expected = [*_EXPECTED, *columns.values()]
        headers = read_sheet(path, expected, replace(own, columns={}, where={})).headers
        named = {"at_risk"} | {
            part for part, name in columns.items() if plain_name(name) in map(plain_name, headers)
        }
        columns = {part: name for part, name in columns.items() if part in named}
    return replace(own, columns=columns)


def _of_arm(sheet: Sheet, times: int, counts: int, unit: str) -> np.ndarray:
    sheet.refuse_mixed_rows([times])
    time, number = read_times(sheet, times, unit), sheet.numbers(counts)
    for index in np.flatnonzero((number < 0) | (number % 1 != 0))[:1]:
        raise sheet.place(index, counts).error(
            f"{number[index]:g} is no number of patients", "write a whole number, from 0 up"
        )
    order = np.argsort(time, kind="stable")
    for earlier, later in pairwise(order.tolist()):
        if time[earlier] == time[later]:
            raise sheet.place(later, times).error(
                f"the time {time[later]:g} is in row {sheet.rows[earlier]} too",
                "keep one row for each arm and time, or pick rows with `where`",
            )
        if number[later] > number[earlier]:
            raise sheet.place(later, counts).error(
                f"the number at risk rises, from {number[earlier]:g} at time {time[earlier]:g} to"
                f" {number[later]:g} at {time[later]:g}",
                "correct it from the figure: patients can only leave",
            )
    if time[order[0]] > 0 or number[order[0]] == 0:
        raise sheet.place(order[0], times).error(
            "no patients are at risk at time 0", "give the size of the arm in a row for time 0"
        )
    return np.column_stack([time, number])[order]
