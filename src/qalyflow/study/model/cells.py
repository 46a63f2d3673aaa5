"""A transitions table as one look-up by age for each of its cells."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from qalyflow.errors import quoted, suggest
from qalyflow.formulas import expressions as ex
from qalyflow.formulas.expressions import Expr
from qalyflow.tables.lookup import Lookup, Series

if TYPE_CHECKING:
    from qalyflow.study.model.states import StateReader


def read_cells(reader: StateReader) -> tuple[list[dict[int, Expr]], tuple[str, ...]]:
    """For each state, the table's cells that are ever above 0."""
    cells: list[dict[int, Expr]] = [{} for _ in reader.names]
    name, place = reader.model.transitions, reader.place("transitions")
    if name is None:
        return cells, ()
    if name not in reader.inputs.transitions:
        if reader.inputs.complete:
            fix = suggest(name, reader.inputs.transitions)
            reader.problems.add(place.error(f"{quoted(name)} is no `transitions` table", fix))
        return cells, ()
    names = [n for n in reader.inputs.swaps.stand_ins(name) if n in reader.inputs.transitions]
    converted = {n: reader.inputs.transitions[n].per_cycle(reader.timing.cycle) for n in names}
    used = np.any([matrices.any(axis=0) for matrices, _ in converted.values()], axis=0)
    is_by_age = [_add_cells(reader, n, converted[n][0], used) for n in names]
    age = reader.definitions["age"] if any(is_by_age) else ex.number(0)
    for i, j in np.argwhere(used):
        cells[i][int(j)] = ex.table_call(f"{name}[{i},{j}]", age)
    return cells, tuple(
        f"The matrices of '{n}' were converted to cycles of {reader.written_cycle} by "
        "stochastic roots. The largest error in a probability on multiplying back is "
        f"{error:.2g}."
        for n, (_, error) in converted.items()
        if (reader.timing.cycle / reader.inputs.transitions[n].period).denominator != 1
    )


def _add_cells(reader: StateReader, name: str, matrices: np.ndarray, used: np.ndarray) -> bool:
    """Returns whether the table is by age."""
    table, place = reader.inputs.transitions[name], reader.place("transitions")
    bands = table.band_of_age.series[0]
    ageless = len(bands.keys) == 1 and bands.keys[0] <= 0 and bands.end == float("inf")
    if not ageless and "age" not in reader.definitions:
        reader.population.require_readable(["age"])
        raise place.error(
            f"table '{name}' is by age, and the people have none",
            "add `age` to population.attributes",
        )
    for i, j in np.argwhere(used):
        series = Series((), bands.keys, matrices[:, i, j], bands.end)
        cell = Lookup(name, ("age",), "cell", (series,), outside=table.band_of_age.outside)
        reader.cell_tables[f"{name}[{i},{j}]"] = cell
    return not ageless
