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
from qalyflow.tables import squares
from qalyflow.tables.assembly import read_sheet
from qalyflow.tables.cells import AGE_COLUMNS, Band, plain_name
from qalyflow.tables.lookup import Lookup, Series, band_end
from qalyflow.tables.matrices import stochastic_power
from qalyflow.tables.reading import Reading, ReadOptions
from qalyflow.tables.sheet import ROW_NAMES, Sheet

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
    directed = [f"to {state}" for state in states]
    sheet = read_sheet(
        path, [*AGE_COLUMNS, *_FROM, *_TO, *_PROBABILITY, *states, *directed], options
    )
    age = sheet.find(*AGE_COLUMNS)
    # A corner cell may say just `To`, above the names of the rows.
    is_long = sheet.find(*_TO) is not None and sheet.find(*_FROM) not in (None, sheet.find(*_TO))
    is_long &= sheet.find(*_PROBABILITY) is not None or len(sheet.headers) < 5
    if age is not None and not is_long:  # merged cells name a band in its first row only
        cells = sheet.columns[age]
        for i in range(1, len(cells)):
            cells[i] = cells[i - 1] if cells[i] == "" else cells[i]
    bands = [Band(0.0, math.inf)] * len(sheet.rows) if age is None else sheet.bands(age)
    index = _StateIndex(states, dead)
    read = _read_long if is_long else _read_stacked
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
        (sheet.reading,),
    )


class _StateIndex:
    """Matches names exactly if it can, else as R and Excel may have rewritten them."""

    def __init__(self, states: Sequence[str], dead: Sequence[bool]) -> None:
        self.names = list(states)
        self.open = not states
        self._dead = dead

    def is_dead(self, state: int) -> bool:
        """A table that the model does not use has nobody to say, and nothing to get wrong."""
        return self.open or self._dead[state]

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
    states = list(index.names)
    skipped = {sheet.find(*AGE_COLUMNS), *map(sheet.find, sheet.options.where)}
    others = [j for j in range(len(sheet.headers)) if j not in skipped]
    origin = squares.origin_column(sheet, others, states)
    totals = [j for j in others if j != origin and squares.is_total(sheet.headers[j], states)]
    columns = [j for j in others if j not in (origin, *totals) and sheet.headers[j] != ROW_NAMES]
    if origin is not None:
        # A blank row counts as no row, which only the dead may have.
        kept = [
            i
            for i, name in enumerate(sheet.columns[origin])
            if not squares.is_total(name, states)
            if i == 0 or bands[i] != bands[i - 1] or any(sheet.columns[j][i] != "" for j in columns)
        ]
        sheet, bands = sheet.subset(kept), [bands[i] for i in kept]
    sheet = squares.with_zeros(sheet, columns)
    values = {j: _probabilities(sheet, j, problems) for j in columns}
    targets = []
    for j in columns:
        with problems.gather():
            targets.append(
                index(squares.bare_state(sheet.headers[j], states), sheet.place(column=j))
            )
    problems.raise_any()
    for j in filter(sheet.holds_values, totals):  # a check may say TRUE or OK
        sums = np.sum(list(values.values()), axis=0).tolist()
        squares.check_totals(sheet, j, sums, _rounding(np.array(list(values.values())).T))
    if origin is None and columns and sheet.headers[0] == ROW_NAMES:
        _doubt_row_names(sheet, bands, columns)
    for band, count in Counter(bands).items():
        if count > len(columns) or (origin is None and count < len(columns)):
            raise sheet.place(bands.index(band)).error(
                f"this matrix has {count} rows for {len(columns)} states",
                "give each state a row, name the rows in a first column, or use the columns "
                "age, from, to, probability",
            )
    cells: Cells = defaultdict(dict)
    seen: Counter[Band] = Counter()
    for i, band in enumerate(bands):
        with problems.gather():
            row = targets[seen[band]]
            if origin is not None:
                name = squares.bare_state(sheet.columns[origin][i], states)
                row = index(name, sheet.place(i, origin))
            for j, target in zip(columns, targets, strict=True):
                _store(cells, band, (row, target), values[j][i], sheet.place(i))
        seen[band] += 1
    for band in () if problems.found else seen:
        given = {row for row, _ in cells[band]}
        for state in (state for state in targets if state not in given):
            if not index.is_dead(state):
                raise sheet.place(bands.index(band)).error(
                    f"this matrix has {seen[band]} rows for {len(columns)} states: none for "
                    f"{quoted(index.names[state])}",
                    "add its row; only a state with `dead: true` may go without one",
                )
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
                    "set that probability to 0, or check the order of the rows, and that each row"
                    " is the state that people leave",
                )
            )
    for state, total in enumerate(matrix.sum(axis=1)):
        complete = (state, state) in cells
        slack = _rounding(matrix[[state]]) if complete else ROUNDED_SUM
        if total > 1 + slack or (complete and total < 1 - slack):
            problems.add(_bad_sum(places[state], states[state], total))
        elif complete or total > 1:
            matrix[state] /= total
            if abs(total - 1) > 1e-9:
                sheet.note("rows that miss 1 by no more than their rounding rescaled to 1")
        else:
            matrix[state, state] = 1 - total
    return matrix


def _rounding(rows: np.ndarray) -> float:
    """How far from 1 a row can sum, if its cells have been rounded to three places."""
    if np.abs(rows - rows.round(3)).max() > 1e-12:
        return ROUNDED_SUM
    return ROUNDED_SUM * max(np.count_nonzero(rows, axis=1).max(), 1) + 1e-12


def _bad_sum(place: Place, state: str, total: float) -> InputError:
    return place.error(
        f"the probabilities from '{state}' sum to {total:.6g}", "correct them so that they sum to 1"
    )
