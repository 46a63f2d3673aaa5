"""Transition matrices by age band, from the long form or from stacked squares."""

from __future__ import annotations

import math
import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from pathlib import Path

import numpy as np

from qalyflow.errors import InputError, Place, Problems, quoted, suggest
from qalyflow.tables.cells import AGE_COLUMNS, Band, as_text, plain_name
from qalyflow.tables.lookup import Lookup, Series, band_end
from qalyflow.tables.matrices import stochastic_power
from qalyflow.tables.reading import Reading, ReadOptions
from qalyflow.tables.sheet import ROW_NAMES, Sheet, read_sheet

_FROM = ("from", "from_state", "origin", "state", "von")
_TO = ("to", "to_state", "target", "nach")
_PROBABILITY = ("probability", "prob", "p", "value", "wahrscheinlichkeit")
ROUNDED_SUM = 5e-4  # what rounding to four decimals can do to a row of ten

# Each band's cells: (from, to) to the probability and its place.
Cells = dict[Band, dict[tuple[int, int], tuple[float, Place]]]


@dataclass(frozen=True, eq=False)
class TransitionTable:
    name: str
    states: tuple[str, ...]
    band_of_age: Lookup
    matrices: np.ndarray  # band, from, to
    period: Fraction
    by_age: bool
    readings: tuple[Reading, ...]
    _per_cycle: dict[Fraction, tuple[np.ndarray, float]] = field(default_factory=dict)

    def per_cycle(self, cycle: Fraction) -> tuple[np.ndarray, float]:
        """The matrices for one cycle, and the largest error on multiplying them back."""
        if cycle not in self._per_cycle:
            self._per_cycle[cycle] = stochastic_power(self.matrices, cycle / self.period)
        return self._per_cycle[cycle]


def read_transitions(
    name: str,
    path: Path,
    states: Sequence[str],
    dead: Sequence[bool],
    period: Fraction,
    outside: str,
    options: ReadOptions,
) -> TransitionTable:
    """`states` are the model's. With none given, the file's own are taken."""
    sheet = read_sheet(path, [*AGE_COLUMNS, *_FROM, *_TO, *_PROBABILITY, *states], options)
    age = sheet.find(*AGE_COLUMNS)
    if age is not None:  # merged cells in Excel name a band in its first row only
        cells = sheet.columns[age]
        for i in range(1, len(cells)) if sheet.find(*_TO) is None else ():
            cells[i] = cells[i - 1] if cells[i] == "" else cells[i]
    bands = [Band(0.0, math.inf)] * len(sheet.rows) if age is None else sheet.bands(age)
    index = _StateIndex(states)
    read = _read_stacked if sheet.find(*_TO) is None else _read_long
    problems = Problems()
    by_band = read(sheet, bands, index, problems)
    problems.raise_any()
    keys = sorted(by_band)
    end = band_end(keys, [sheet.place(bands.index(key), age) for key in keys])
    matrices = [_matrix(sheet, by_band[key], index.names, dead, problems) for key in keys]
    problems.raise_any()
    series = Series((), np.array([key.start for key in keys]), np.arange(len(keys)) * 1.0, end)
    return TransitionTable(
        name,
        tuple(index.names),
        Lookup(name, ("age",), "band", (series,), outside=outside),
        np.array(matrices),
        period,
        age is not None,
        (sheet.reading,),
    )


class _StateIndex:
    """Matches names exactly if it can, else as R and Excel may have rewritten them."""

    def __init__(self, states: Sequence[str]) -> None:
        self.names = list(states)
        self.open = not states

    def __call__(self, name: str, place: Place) -> int:
        if name in self.names:
            return self.names.index(name)
        if self.open:
            self.names.append(name)
            return len(self.names) - 1
        found = [i for i, state in enumerate(self.names) if plain_name(state) == plain_name(name)]
        if len(found) != 1:
            raise place.error(f"the model has no state {quoted(name)}", suggest(name, self.names))
        return found[0]


def _probabilities(sheet: Sheet, column: int, problems: Problems) -> np.ndarray:
    values = np.zeros(len(sheet.rows))
    with problems.gather():
        values = sheet.numbers(column)
    for i in np.flatnonzero((values < -1e-12) | (values > 1 + 1e-12)):
        problems.add(
            sheet.place(int(i), column).error(
                f"{values[i]:g} is not a probability", "write a number from 0 to 1"
            )
        )
    return np.clip(values, 0, 1)


def _store(cells: Cells, band: Band, move: tuple[int, int], value: float, place: Place) -> None:
    if move in cells[band]:
        raise place.error(
            f"this move is a duplicate of row {cells[band][move][1].line}",
            "remove one, or pick rows with `where`",
        )
    cells[band][move] = value, place


def _read_long(sheet: Sheet, bands: list[Band], index: _StateIndex, problems: Problems) -> Cells:
    origin, target = sheet.require(*_FROM), sheet.require(*_TO)
    column = sheet.require(*_PROBABILITY)
    values = _probabilities(sheet, column, problems)
    cells: Cells = defaultdict(dict)
    for i, names in enumerate(zip(sheet.labels(origin), sheet.labels(target), strict=True)):
        with problems.gather():
            move = index(names[0], sheet.place(i, origin)), index(names[1], sheet.place(i, target))
            _store(cells, bands[i], move, values[i], sheet.place(i, column))
    sheet.note("long form; what is not listed stays")
    return cells


def _read_stacked(sheet: Sheet, bands: list[Band], index: _StateIndex, problems: Problems) -> Cells:
    origin = sheet.find(*(name for name in _FROM if name not in index.names))
    skipped = {origin, sheet.find(*AGE_COLUMNS), *map(sheet.find, sheet.options.where)}
    columns = [j for j, name in enumerate(sheet.headers) if j not in skipped and name != ROW_NAMES]
    values = {j: _probabilities(sheet, j, problems) for j in columns}
    targets = []
    for j in columns:
        with problems.gather():
            targets.append(index(sheet.headers[j], sheet.place(column=j)))
    problems.raise_any()
    if origin is None and columns and sheet.headers[0] == ROW_NAMES:
        # Row names count only if they are states: R numbers its rows, or makes Well, Well.1, ...
        names = {plain_name(name) for name in sheet.columns[0]}
        origin = 0 if names <= {plain_name(sheet.headers[j]) for j in columns} else None
        if origin is None:
            _doubt_row_names(sheet, bands, columns)
    for band, count in Counter(bands).items():
        if count != len(columns):
            raise sheet.place(bands.index(band)).error(
                f"this matrix has {count} rows for {len(columns)} states",
                "give it one row for each state, or use the columns age, from, to, probability",
            )
    cells: Cells = defaultdict(dict)
    seen: Counter[Band] = Counter()
    for i, band in enumerate(bands):
        with problems.gather():
            row = targets[seen[band]]
            if origin is not None:
                row = index(as_text(sheet.columns[origin][i]), sheet.place(i, origin))
            for j, target in zip(columns, targets, strict=True):
                _store(cells, band, (row, target), values[j][i], sheet.place(i))
        seen[band] += 1
    order = "by their names" if origin is not None else "in the order of the columns"
    sheet.note(f"square matrices, with rows taken {order}")
    return cells


def _doubt_row_names(sheet: Sheet, bands: list[Band], columns: list[int]) -> None:
    seen: Counter[Band] = Counter()
    for i, (band, name) in enumerate(zip(bands, sheet.columns[0], strict=True)):
        state = sheet.headers[columns[seen[band] % len(columns)]]
        seen[band] += 1
        if not re.fullmatch(rf"({re.escape(plain_name(state))})?[_\d]*", plain_name(name)):
            sheet.caution(
                i,
                0,
                f"the row {quoted(name)} is taken for the state {quoted(state)}, by its position."
                " Name the rows as the columns are named",
            )
            return


def _matrix(
    sheet: Sheet,
    cells: dict[tuple[int, int], tuple[float, Place]],
    states: list[str],
    dead: Sequence[bool],
    problems: Problems,
) -> np.ndarray:
    matrix = np.zeros((len(states), len(states)))
    places = {}
    for (origin, target), (value, place) in cells.items():
        matrix[origin, target] = value
        places[origin] = place
        if dead and value > 0 and dead[origin] and not dead[target]:
            problems.add(
                place.error(
                    f"the dead in '{states[origin]}' move to the living state '{states[target]}'",
                    "set that probability to 0, or check the order of the rows",
                )
            )
    for state, total in enumerate(matrix.sum(axis=1)):
        complete = (state, state) in cells
        if total > 1 + ROUNDED_SUM or (complete and total < 1 - ROUNDED_SUM):
            problems.add(_bad_sum(places[state], states[state], total))
        elif complete or total > 1:
            matrix[state] /= total
            if abs(total - 1) > 1e-9:
                sheet.note(f"rows within {ROUNDED_SUM:g} of 1 rescaled to 1")
        else:
            matrix[state, state] = 1 - total
    return matrix


def _bad_sum(place: Place, state: str, total: float) -> InputError:
    return place.error(
        f"the probabilities from '{state}' sum to {total:.6g}", "correct them so that they sum to 1"
    )
