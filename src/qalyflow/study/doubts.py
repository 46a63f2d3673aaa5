"""Doubts about a study's files that only the whole study can weigh. They join `Inputs.cautions`."""

from __future__ import annotations

from collections.abc import Collection, Mapping

import numpy as np

from qalyflow.errors import InputError, Place, quoted
from qalyflow.formulas.parser import MODEL_NAMES
from qalyflow.study import schema
from qalyflow.study.document import Document
from qalyflow.study.inputs import Inputs
from qalyflow.study.population import Population
from qalyflow.tables.life_table import CERTAIN_DEATH
from qalyflow.tables.lookup import Series

REAL_SHARE = 0.01
QUANTILES = 200


def about_people(
    document: Document,
    spec: schema.StudyFile,
    inputs: Inputs,
    population: Population,
    read: Collection[str],
) -> None:
    file = population.file
    if file is None:
        return

    def column(header: str) -> Place:
        return Place(str(file.reading.path), key=f"column {quoted(header)}")

    for header in file.likely_weights(read) if spec.population.weight is None else ():
        inputs.caution(
            column(header),
            "this column looks like each row's count or share of people, but nothing reads it, so"
            f" every row is one person. Give `population.weight: {header}`, or if that is right,"
            " `population.weight: 1`",
        )
    for name in MODEL_NAMES:
        if name in file.headers and name in read:
            inputs.caution(
                column(file.headers[name]),
                f"this column is not read, since `{name}` is the model's own clock. Rename it",
            )
    if population.is_weighted:
        analyses = spec.analyses
        asked = [
            analyses.probabilistic.people,
            analyses.univariate.people,
            analyses.scenarios.people,
        ]
        fewest = min([population.size, *filter(None, asked)])
        people = np.diff(np.ceil(file.running_shares * fewest - 0.5), prepend=0)
        shares = np.diff(file.running_shares, prepend=0)
        if (people == 0).any() or np.abs(people / fewest - shares).max() > REAL_SHARE:
            inputs.caution(
                document.place("population", "weight"),
                f"{fewest:,} simulated people are too few for the weights of"
                f" {file.reading.path.name}: a row is off by up to"
                f" {np.abs(people / fewest - shares).max():.2g} of all people, and"
                f" {np.count_nonzero(people == 0):,} of its {file.size:,} rows get nobody. Raise"
                f" {'`population.size`' if fewest == population.size else '`people`'}",
            )


def about_open_bands(
    document: Document,
    spec: schema.StudyFile,
    inputs: Inputs,
    population: Population,
    values: Mapping[str, float],
    horizon: float,
) -> None:
    for name, table in inputs.lookups.items():
        if not (table and table.is_life_table) or spec.tables[name].open_band is not None:
            continue
        closed = [one for one in table.series if one.values[-1] == CERTAIN_DEATH]
        start = _starting_ages(inputs, population, values) if closed else None
        reaching = [(_share_reaching_end(one, start, horizon), one.keys[-1]) for one in closed]
        share, age = max(reaching, default=(0.0, 0.0))
        if share >= REAL_SHARE:
            inputs.caution(
                document.place("tables", name),
                f"qx is 1 from age {age:g} in {', '.join(p.name for p in inputs.files[name])}, so"
                f" all who reach that age die at once, and up to {share:.0%} of people do reach"
                " it. Give their yearly death rate, as in `open_band: 0.2`, or"
                " `open_band: certain_death`",
            )


def _starting_ages(
    inputs: Inputs, population: Population, values: Mapping[str, float]
) -> tuple[np.ndarray, np.ndarray | None] | None:
    """Ages that stand for the population, with their weights."""
    if "age" not in population.attributes:
        return None
    if population.file:
        return population.file.columns["age"], population.file.weights
    evenly = (np.arange(QUANTILES) + 0.5) / QUANTILES
    try:
        return population.draw(values, inputs.at(values), lambda _: evenly, QUANTILES)["age"], None
    except InputError:  # it is reported when people are drawn
        return None


def _share_reaching_end(
    series: Series, start: tuple[np.ndarray, np.ndarray | None] | None, horizon: float
) -> float:
    """By this table's deaths alone. People of no known age start at its first."""
    ages, weights = start or (series.keys[:1], None)
    rates = np.minimum(series.values[:-1], 1e3)
    hazard = np.append(0.0, np.cumsum(rates * np.diff(series.keys)))
    surviving = np.exp(np.interp(ages, series.keys, hazard) - hazard[-1])
    in_time = start is None or ages + horizon > series.keys[-1]
    return float(np.average(surviving * in_time, weights=weights))
