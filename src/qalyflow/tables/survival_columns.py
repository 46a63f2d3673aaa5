"""What all files of survival data share: times, arms, and one endpoint to a table."""

from __future__ import annotations

import re
from dataclasses import dataclass

import numpy as np

from qalyflow import limits
from qalyflow.errors import quoted
from qalyflow.survival.patients import Patients
from qalyflow.tables.cells import as_text, plain_name
from qalyflow.tables.reading import Reading
from qalyflow.tables.sheet import MOST_LISTED, Sheet

_UNITS = ("year", "month", "week", "day")
TIME_COLUMNS = (
    *("time", "aval", "futime", "survtime", "survival_time", "time_to_event", "duration", "t"),
    *(f"{start}{unit}s" for start in ("time_", "time_in_", "") for unit in _UNITS),
    *(f"time_{unit}" for unit in _UNITS),
)
ARM_COLUMNS = ("arm", "trt01p", "trtp", "treatment", "trt", "rx", "trt01a", "trta", "group")
ONLY_ARM = "all"
_ENDPOINT_COLUMNS = ("endpoint", "end_point", "paramcd", "param", "etype")
_ENDPOINTS = {"os", "pfs", "dfs", "efs", "rfs", "ttp", "ttd", "overall_survival"}
_ENDPOINTS |= {"progression_free_survival", "disease_free_survival", "event_free_survival"}
_ARM_WORDS = {"arm", "armcd", "treatment", "treat", "trt", "group", "strata", "randomised", "curve"}


@dataclass(frozen=True)
class Trial:
    patients: Patients
    readings: tuple[Reading, ...]


def read_times(sheet: Sheet, column: int, unit: str, slip: float = 0.0) -> np.ndarray:
    """`slip` is the share of the longest time by which a click may lie below 0."""
    _refuse_other_unit(sheet, column, unit)
    times = sheet.numbers(column)
    for index in np.flatnonzero(times < -slip * max(times.max(), 0))[:1]:
        raise sheet.place(index, column).error(
            f"the time {times[index]:g} is negative", "count time from the start of follow-up"
        )
    if times.max() > limits.YEARS * {"year": 1, "month": 12, "week": 53, "day": 366}[unit]:
        raise sheet.place(int(times.argmax()), column).error(
            f"{times.max():g} {unit}s are over {limits.YEARS:,} years", "correct it, or `unit`"
        )
    return times


def _refuse_other_unit(sheet: Sheet, column: int, unit: str) -> None:
    said: list[tuple[int | None, int, str]] = [(None, column, sheet.name_in_file(column))]
    if (units := sheet.find("avalu", "time_unit")) is not None:
        cells = sheet.columns[units]
        said += [(cells.index(text), units, as_text(text)) for text in dict.fromkeys(cells)]
    for index, j, text in said:
        named = re.findall(rf"(?<![a-z])({'|'.join(_UNITS)})s?(?![a-z])", plain_name(text))
        if named and unit not in named:
            raise sheet.place(index, j).error(
                f"the file says {quoted(text)}, and the study `unit: {unit}`",
                f"give `unit: {named[0]}`, or correct the file",
            )


def read_arms(sheet: Sheet) -> dict[str, np.ndarray]:
    """The rows of each arm, in the order of the file."""
    column = sheet.find(*ARM_COLUMNS)
    if column is None:
        sheet.note("no column of arms")
        _doubt_pooled_arms(sheet)
        return {ONLY_ARM: np.arange(len(sheet.rows))}
    labels, spellings = sheet.labels(column), sheet.spellings(column)
    sheet.reading.spellings.append(spellings)
    code = sheet.options.coding.widened([spellings]).code
    names: dict[float, str] = {}
    rows: dict[str, list[int]] = {}
    for index, label in enumerate(labels):
        rows.setdefault(names.setdefault(code(label), label), []).append(index)
        if len(rows) > limits.ARMS:
            raise sheet.place(index, column).error(
                f"there are over {limits.ARMS} arms",
                "pick rows with `where`, or name the right column, as in `columns: {arm: LETTER}`",
            )
    sheet.note(f"the arms are in {sheet.name_in_file(column)}")
    return {arm: np.array(own) for arm, own in rows.items()}


def _doubt_pooled_arms(sheet: Sheet) -> None:
    for j, header in enumerate(sheet.headers):
        is_named = _ARM_WORDS.intersection(plain_name(header).split("_"))
        if is_named and 1 < len(set(sheet.columns[j])) <= limits.ARMS:
            sheet.caution(
                None,
                j,
                "this column may hold the arms, but all rows are read as one arm. If it does, say"
                f' so with `columns: {{arm: "{header}"}}`; if not, rename it',
            )


def refuse_mixed_endpoints(sheet: Sheet) -> None:
    for j, header in enumerate(sheet.headers):
        found = list(dict.fromkeys(map(as_text, sheet.columns[j])))
        kinds = set(map(plain_name, found[: limits.ARMS]))
        is_named = plain_name(header) in _ENDPOINT_COLUMNS
        if (is_named and len(set(map(str.casefold, found))) > 1) or len(kinds & _ENDPOINTS) > 1:
            index = list(map(as_text, sheet.columns[j])).index(found[1])
            raise sheet.place(index, j).error(
                f"the rows are of several endpoints, {', '.join(map(quoted, found[:MOST_LISTED]))},"
                " so each patient would count more than once",
                f'pick one, as in `where: {{"{header}": "{found[0]}"}}`',
            )
