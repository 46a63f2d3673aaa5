"""A table of kind `kaplan_meier`: a figure's digitised points, and its numbers at risk."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path

import numpy as np

from qalyflow import limits
from qalyflow.errors import quoted
from qalyflow.survival import rebuilding
from qalyflow.survival.patients import Patients
from qalyflow.tables.assembly import read_sheet
from qalyflow.tables.cells import as_text, is_number, plain_name
from qalyflow.tables.grids import read_grid
from qalyflow.tables.reading import Reading, ReadOptions
from qalyflow.tables.sheet import Sheet
from qalyflow.tables.survival_at_risk import read_at_risk
from qalyflow.tables.survival_columns import (
    ARM_COLUMNS,
    TIME_COLUMNS,
    Trial,
    read_arms,
    read_times,
    refuse_mixed_endpoints,
)

_TIMES = (*TIME_COLUMNS, "x", "month", "year", "week", "day")
_HEIGHTS = ("survival", "surv", "survival_probability", "probability", "s", "s_t", "estimate", "y")
_EXPECTED = (*_TIMES, *_HEIGHTS, *ARM_COLUMNS)
NOMINAL_PATIENTS = 100
MOST_STRAYS = 50
LARGEST_GAP = 0.03  # in survival, between the rebuilt curve and the points
WIDE_STEP = 0.05


def read_figure(path: Path, at_risk_path: Path | None, unit: str, options: ReadOptions) -> Trial:
    own = {part: name for part, name in options.columns.items() if part != "at_risk"}
    sheet = read_sheet(path, _EXPECTED, _for_bare_points(path, replace(options, columns=own)))
    if len(sheet.rows) > limits.DIGITISED_POINTS:
        raise sheet.place(limits.DIGITISED_POINTS).error(
            f"there are over {limits.DIGITISED_POINTS:,} points", "keep the corners of the steps"
        )
    times, heights = sheet.require(*_TIMES), sheet.require(*_HEIGHTS)
    refuse_mixed_endpoints(sheet)
    arms = {arm: sheet.subset(rows.tolist()) for arm, rows in read_arms(sheet).items()}
    points = {arm: _points(rows, times, heights, unit) for arm, rows in arms.items()}
    readings: tuple[Reading, ...] = (sheet.reading,)
    at_risk: dict[str, np.ndarray] = {}
    if at_risk_path:
        at_risk, reading = read_at_risk(at_risk_path, list(arms), unit, options)
        readings += (reading,)
    rebuilt = [
        _rebuilt(arm, rows, heights, points[arm], at_risk.get(arm)) for arm, rows in arms.items()
    ]
    time = np.concatenate([one.time for one in rebuilt])
    event = np.concatenate([one.event for one in rebuilt])
    sheet.note(f"{len(time):,} patients with {event.sum():,} events rebuilt, in {unit}s")
    arm = np.repeat(np.arange(len(arms)), [len(one.time) for one in rebuilt])
    cautions = tuple(text for one in readings for text in one.cautions)
    return Trial(Patients(time, event, arm, tuple(arms), unit, points, at_risk, cautions), readings)


def _for_bare_points(path: Path, options: ReadOptions) -> ReadOptions:
    """A digitiser writes x and y with no header."""
    if options.range or options.header_row:
        return options
    grid = read_grid(set(_EXPECTED), options, Reading(path))
    first = grid.rows[0][1] if grid.rows and not grid.header_is_first else []
    if len(first) < 2 or not all(map(is_number, first[:2])):
        return options
    if len(first) > 2 and not options.columns:
        problem = f"there is no header, and {len(first)} columns"
        fix = "add one, or name them by letter, as in `columns: {time: A, survival: B}`"
        raise Reading(path).row(grid.rows[0][0]).error(problem, fix)
    columns = options.columns or {"time": "A", "survival": "B"}
    return replace(options, range="A1:ZZ", columns=columns)


def _points(sheet: Sheet, times: int, heights: int, unit: str) -> np.ndarray:
    """One arm's, as clicked, with survival as a share."""
    time = read_times(sheet, times, unit, rebuilding.SLIP_IN_TIME)
    survival = sheet.numbers(heights)
    slip = rebuilding.SLIP_IN_SURVIVAL
    if np.median(survival) > 1 + slip or survival[time.argmin()] > 50:
        survival = survival / 100
        sheet.note("survival is in percent")
    # The scale is settled here, by the numbers, whatever sign the header has.
    for text, column in list(sheet.reading.cautions.items()):
        if column == sheet.headers[heights] and "the header has %" in text:
            del sheet.reading.cautions[text]
    for index in np.flatnonzero((survival < -slip) | (survival > 1 + slip))[:1]:
        raise sheet.place(index, heights).error(
            f"{quoted(as_text(sheet.columns[heights][index]))} is no share of patients",
            "write all of an arm's survival from 0 to 1, or all in percent",
        )
    if time.max() <= 0:
        raise sheet.place(0, times).error("no point lies after time 0", "digitise the whole curve")
    first = survival[time <= time.min() + rebuilding.SLIP_IN_TIME * time.max()].max()
    if first < survival[time.argmax()] - slip:
        raise sheet.place(int(time.argmax()), heights).error(
            "the curve rises", "give the share without the event: 1 minus a cumulative incidence"
        )
    if first < 0.5:
        raise sheet.place(int(time.argmin()), heights).error(
            f"the curve starts at a survival of {first:g}",
            "digitise it from time 0, where it is 1; or if the columns are the wrong way round,"
            " name them, as in `columns: {time: B, survival: A}`",
        )
    return np.column_stack([time, survival])


def _without_strays(arm: str, sheet: Sheet, column: int, points: np.ndarray) -> np.ndarray:
    most = min(1 + len(points) // 20, MOST_STRAYS)
    strays = rebuilding.stray_points(points, most)
    if len(strays) > most:
        texts = [
            f'`where: {{"{header}": "{as_text(cells[0])}"}}`'
            for header, cells in zip(sheet.headers, sheet.columns, strict=True)
            if 1 < len(set(cells)) <= min(limits.ARMS, len(cells) // 3) and plain_name(header)
        ]
        raise sheet.place(strays[0], column).error(
            f"the points of the arm {quoted(arm)} do not lie on one falling curve",
            f"if they are of several, pick one with {(texts or ['`where`'])[0]}, or name the column"
            " of arms, as in `columns: {arm: LETTER}`",
        )
    if strays:
        sheet.caution(
            strays[0],
            column,
            f"points that lie far off the curve are left out, {len(strays)} in all. Correct or"
            f" remove the rows {', '.join(str(sheet.rows[i]) for i in sorted(strays))}",
        )
    return np.delete(points, strays, axis=0)


def _rebuilt(
    arm: str, sheet: Sheet, column: int, points: np.ndarray, at_risk: np.ndarray | None
) -> rebuilding.Rebuilt:
    curve = rebuilding.falling(_without_strays(arm, sheet, column, points))
    counts = np.array([[0.0, NOMINAL_PATIENTS]]) if at_risk is None else at_risk
    rebuilt = rebuilding.rebuild(curve, counts)
    if not rebuilt.event.any():
        empty = counts[counts[:, 1] == 0, 0]
        if len(empty) and (curve[curve[:, 0] >= empty[0], 1] < 1 - WIDE_STEP).any():
            raise sheet.place(0, column).error(
                f"the curve of the arm {quoted(arm)} falls only after time {empty[0]:g}, when"
                " nobody is at risk",
                "give the points and the numbers at risk in one unit",
            )
        raise sheet.place(0, column).error(
            f"the arm {quoted(arm)} has no events, as its curve does not fall by one patient's"
            " share",
            "check the points, or pick other rows with `where`",
        )
    for doubt in _doubts(curve, at_risk, rebuilt):
        sheet.caution(0, column, f"in the arm {quoted(arm)}, {doubt}")
    return rebuilt


def _doubts(
    curve: np.ndarray, at_risk: np.ndarray | None, rebuilt: rebuilding.Rebuilt
) -> list[str]:
    end, doubts = curve[-1, 0], []
    uncensored = "nobody is censored before the curve ends, which overstates the events"
    if at_risk is None:
        doubts.append(
            f"there are no numbers at risk, so {NOMINAL_PATIENTS} patients are assumed and"
            f" {uncensored}. The fits' uncertainty is not the trial's. Give `at_risk`, a file with"
            " at least the number at time 0"
        )
    elif not ((at_risk[:, 0] > 0) & (at_risk[:, 0] <= end)).any():
        doubts.append(
            f"there are no numbers at risk after time 0, so {uncensored} and the fits' certainty."
            " Add them to the file of `at_risk`"
        )
    if at_risk is not None:
        beyond = at_risk[at_risk[:, 0] > end * (1 + rebuilding.SLIP_IN_TIME)]
        if beyond[:, 1].any():
            doubts.append(
                f"the points end at time {end:g}, where all are censored, but {beyond[0, 1]:g} are"
                f" at risk at {beyond[0, 0]:g}. Digitise the curve to its end, in the same unit"
            )
        empty = at_risk[at_risk[:, 1] == 0, 0]
        if len(empty) and end > empty[0] * (1 + 5 * rebuilding.SLIP_IN_TIME):
            doubts.append(
                f"nobody is at risk at time {empty[0]:g}, so the points from there to {end:g} are"
                " left out. Check that both files are of one curve, in one unit"
            )
    if rebuilt.gap > LARGEST_GAP:
        doubts.append(
            f"the points fall further than the numbers at risk allow, by {rebuilt.gap:.2f} at time"
            f" {rebuilt.gap_time:g}. Check that both files are of one curve, in one unit"
        )
    path = np.vstack([[0, 1], curve])
    width, drop = np.abs(np.diff(path, axis=0)).T
    times = np.sort(rebuilt.time[rebuilt.event])
    tied = np.searchsorted(times, curve[:, 0], "right") - np.searchsorted(times, curve[:, 0])
    for index in np.flatnonzero((drop > WIDE_STEP) & (width > WIDE_STEP * end) & (tied > 3))[:1]:
        doubts.append(
            f"no point lies between the times {path[index, 0]:g} and {curve[index, 0]:g}, so the"
            f" {tied[index]} events there are all put at the end. Click both corners of each step"
        )
    return doubts
