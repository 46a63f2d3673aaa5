"""A state model's transition probabilities as numbers: each cycle's moves over those at risk."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from qalyflow.reports.document import Block, Cell, Column, Number, Table, decimals_for, texts
from qalyflow.reports.sections.results import Results, Tables, labels

MOST_STATES_IN_A_SQUARE = 7
NOBODY = 1e-9  # as a share of the cohort
ROUNDING = 1e-9

_EXACT = (
    "From the exact base case. Each is the mean over the members of the cohort who are in that"
    " state, in the first cycle that begins with anybody there; cycles count from 0."
)
_RANGE = "The least and greatest are those of the cohort's mean, over all cycles."
_SIMULATED = (
    "From the simulated base case, so with Monte Carlo error. Each is the share who made that move,"
    " pooled over all people and all the cycles that they began in that state."
)


@dataclass(frozen=True)
class _Matrix:
    origins: list[int]  # the living states in which anybody begins a cycle
    cycles: list[int]  # for each, the first such cycle
    chances: np.ndarray  # by origin and target, as are the next two
    least: np.ndarray
    greatest: np.ndarray

    def matches(self, other: _Matrix) -> bool:
        return (self.origins, self.cycles) == (other.origins, other.cycles) and all(
            np.allclose(getattr(self, part), getattr(other, part), rtol=0, atol=ROUNDING)
            for part in ("chances", "least", "greatest")
        )


def blocks(results: Results) -> Iterator[Block]:
    study, look, exact = results.study, results.look, results.exact_base_case
    if not study.spec.model.states or study.spec.model.partition:
        return
    tables = exact if exact and "transitions" in exact else results["deterministic"]
    if tables["transitions"].empty:
        return
    states, is_exact = labels(tables, "state", "dead_state"), tables is exact
    alike: list[tuple[_Matrix, list[str]]] = []
    for strategy, label in look.strategies.items():
        matrix = _matrix(tables, strategy, list(states), is_exact)
        if twin := next((names for other, names in alike if other.matches(matrix)), None):
            twin.append(label)
        else:
            alike.append((matrix, [label]))
    names, note = list(states.values()), _EXACT if is_exact else _SIMULATED
    is_square = len(states) <= MOST_STATES_IN_A_SQUARE
    for number, (matrix, owners) in enumerate(alike, start=1):
        whose = "every strategy"
        if len(alike) > 1:
            whose = "; ".join(owners)
        per = f"per cycle of {study.spec.time.cycle}, in {whose}"
        varies = matrix.greatest - matrix.least > ROUNDING
        if is_square:
            columns = [texts("From", (names[origin] for origin in matrix.origins))]
            columns += [
                Column(f"To {name}", [_chance(p) for p in matrix.chances[:, target]])
                for target, name in enumerate(names)
            ]
            if varies.any():
                columns.append(Column("In cycle", [Number(k) for k in matrix.cycles]))
            later = " They are the same in later cycles." * (is_exact and not varies.any())
            caption = f"Transition probabilities {per}."
            yield Table(f"07 Matrix {number}", caption, columns, note + later)
            if varies.any():
                caption = f"The transition probabilities that change over time, {per}."
                columns = _move_columns(matrix, names, varies, True)
                yield Table(f"07 Moves {number}", caption, columns, _RANGE)
        else:
            columns = _move_columns(matrix, names, matrix.greatest > 0, bool(varies.any()))
            notes = note + f" {_RANGE}" * bool(varies.any())
            yield Table(f"07 Moves {number}", f"Transition probabilities {per}.", columns, notes)


def _matrix(tables: Tables, strategy: str, states: list[str], is_exact: bool) -> _Matrix:
    trace, moves = (tables[n][tables[n]["strategy"] == strategy] for n in ("trace", "transitions"))
    held, living = trace[states].to_numpy()[:-1], labels(tables, "state")
    origins, cycles, rows = [], [], []
    for origin, state in enumerate(states):
        occupied = np.flatnonzero(held[:, origin] > NOBODY)
        if state not in living or not len(occupied):
            continue
        own = moves[(moves["from"] == state) & (moves["to"] != state)]
        flows = np.zeros(held.shape)
        flows[own["cycle"].to_numpy(int), [states.index(to) for to in own["to"]]] = own["share"]
        if is_exact:
            chances = flows[occupied] / held[occupied, origin, None]
        else:
            chances = flows.sum(axis=0, keepdims=True) / held[:, origin].sum()
        staying = 1 - chances.sum(axis=1)
        chances[:, origin] = np.where(staying > ROUNDING, staying, 0)
        origins.append(origin)
        cycles.append(int(occupied[0]) * is_exact)
        rows.append((chances[0], chances.min(axis=0), chances.max(axis=0)))
    return _Matrix(origins, cycles, *np.reshape(rows, (-1, 3, len(states))).swapaxes(0, 1))


def _chance(value: float) -> Cell:
    return Number(float(value), decimals_for(value, 2, 4) if value else 0)


def _move_columns(
    matrix: _Matrix, names: list[str], shown: np.ndarray, varies: bool
) -> list[Column]:
    rows, targets = shown.nonzero()
    columns = [
        texts("From", (names[matrix.origins[row]] for row in rows)),
        texts("To", (names[target] for target in targets)),
        Column("Probability", list(map(_chance, matrix.chances[shown]))),
    ]
    if varies:
        columns += [
            Column("In cycle", [Number(matrix.cycles[row]) for row in rows]),
            Column("Least", list(map(_chance, matrix.least[shown]))),
            Column("Greatest", list(map(_chance, matrix.greatest[shown]))),
        ]
    return columns
