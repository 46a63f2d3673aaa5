"""A table of kind `survival`: a row for each patient, with a time and whether it is an event's."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from qalyflow import limits
from qalyflow.errors import quoted
from qalyflow.survival.patients import Patients
from qalyflow.tables.assembly import read_sheet
from qalyflow.tables.cells import as_text, plain_name
from qalyflow.tables.reading import ReadOptions
from qalyflow.tables.sheet import Sheet
from qalyflow.tables.survival_columns import (
    ARM_COLUMNS,
    TIME_COLUMNS,
    Trial,
    read_arms,
    read_times,
    refuse_mixed_endpoints,
)
from qalyflow.tables.survival_events import EVENT_COLUMNS, read_events

_ID_COLUMNS = ("id", "usubjid", "subjid", "patient_id", "subject_id", "patid", "patient", "subject")
_IGNORED = {
    "late entry": ("start", "tstart", "entry", "entry_time"),
    "weights or counts": ("weights", "count", "freq", "frequency", "iptw", "ipw"),
}


def read_survival(path: Path, unit: str, event_is: Sequence[str], options: ReadOptions) -> Trial:
    sheet = read_sheet(path, [*TIME_COLUMNS, *EVENT_COLUMNS, *ARM_COLUMNS], options)
    if len(sheet.rows) > limits.TRIAL_PATIENTS:
        raise sheet.place(limits.TRIAL_PATIENTS).error(
            f"there are over {limits.TRIAL_PATIENTS:,} patients", "pick rows with `where`"
        )
    column = sheet.require(*TIME_COLUMNS)
    refuse_mixed_endpoints(sheet)
    arms = read_arms(sheet)
    time = _above_zero(sheet, column, read_times(sheet, column, unit))
    event, event_column = read_events(sheet, event_is)
    arm = np.zeros(len(time), dtype=int)
    for number, (name, rows) in enumerate(arms.items()):
        arm[rows] = number
        _refuse_repeated_patients(sheet, rows, (column, event_column))
        if not event[rows].any():
            raise sheet.place(rows[0], event_column).error(
                f"the arm {quoted(name)} has no events among its {len(rows):,} patients, so no"
                " curve can be fitted",
                "check the codes, and state them with `event_is`; or pick other rows with `where`",
            )
    _doubt_ignored_columns(sheet)
    sheet.note(f"{len(time):,} patients with {event.sum():,} events, in {unit}s")
    cautions = tuple(sheet.reading.cautions)
    return Trial(Patients(time, event, arm, tuple(arms), unit, cautions=cautions), (sheet.reading,))


def _above_zero(sheet: Sheet, column: int, time: np.ndarray) -> np.ndarray:
    """Most families have no density at 0."""
    zeros = np.flatnonzero(time == 0)
    if len(zeros) == len(time):
        raise sheet.place(column=column).error("every time is 0", "give each patient's follow-up")
    if len(zeros):
        time[zeros] = time[time > 0].min() / 2
        sheet.caution(
            zeros[0],
            column,
            f"a time of 0, in {len(zeros):,} of the rows, is read as {time[zeros[0]]:g}, half the"
            " shortest other time. Write a time above 0 there",
        )
    return time


def _refuse_repeated_patients(sheet: Sheet, rows: np.ndarray, read: Sequence[int]) -> None:
    """Within an arm, since each may number its patients from 1."""
    names = list(map(plain_name, sheet.headers))
    for column in [names.index(name) for name in _ID_COLUMNS if name in names][:1]:
        firsts: dict[str, int] = {}
        for index in rows.tolist():
            patient = as_text(sheet.columns[column][index])
            first = firsts.setdefault(patient, index)
            if patient and first != index:
                differing = [
                    (len(set(cells)), sheet.headers[j], as_text(cells[first]))
                    for j, cells in enumerate(sheet.columns)
                    if j not in read and sheet.headers[j] and cells[first] != cells[index]
                ]
                _, name, value = min(differing, default=(0, "COLUMN", "VALUE"))
                raise sheet.place(index, column).error(
                    f"the patient {quoted(patient)} is in row {sheet.rows[first]} too",
                    f'keep one row for each patient, as with `where: {{"{name}": "{value}"}}`; or'
                    " if these are two patients, rename this column",
                )


def _doubt_ignored_columns(sheet: Sheet) -> None:
    for meaning, names in _IGNORED.items():
        for j, header in enumerate(sheet.headers):
            if plain_name(header) in names and len(set(sheet.columns[j])) > 1:
                sheet.caution(
                    None,
                    j,
                    f"this column may hold {meaning}, but each row is read as one patient followed"
                    " from time 0. If that is right, rename the column",
                )
