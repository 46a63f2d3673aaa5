"""How people of the population's ages and sexes would fare by a life table alone."""

from __future__ import annotations

import numpy as np

from qalyflow.study.study import Study
from qalyflow.tables.cells import SEX_COLUMNS, plain_name
from qalyflow.tables.lookup import Lookup

PEOPLE = 1000


def general_hazards(study: Study, years: np.ndarray) -> dict[str, np.ndarray]:
    """By life table, the yearly hazard at these close times from 0. It is NaN past a table's end.

    A table by sex gives one for each, if the people have no sex.
    """
    population = study.population
    tables = [table for table in study.inputs.lookups.values() if table and table.is_life_table]
    if not tables or "age" not in population.attributes:
        return {}
    people, weights = _people(study)
    sex = next((name for name in people if plain_name(name) in SEX_COLUMNS), None)
    found = {}
    for table in tables:
        sexes: dict[str, np.ndarray] = {table.name: np.zeros(0)}
        if len(table.series) > 1 and sex:
            sexes = {table.name: people[sex]}
        elif len(table.series) > 1:
            sexes = {
                f"{table.name}, {one.categories[0]}": np.array(one.codes) for one in table.series
            }
        for name, codes in sexes.items():
            found[name] = _among_survivors(table, people["age"], codes, weights, years)
    return {name: hazard for name, hazard in found.items() if np.isfinite(hazard).any()}


def _people(study: Study) -> tuple[dict[str, np.ndarray], np.ndarray]:
    """A sample that stands for the population, with its weights."""
    population, values = study.population, study.parameters.base
    evenly, random = (np.arange(PEOPLE) + 0.5) / PEOPLE, np.random.default_rng(0)
    if file := population.file:
        weights = np.ones(file.size) if file.weights is None else file.weights
        rows = np.arange(file.size)
        if file.size > PEOPLE:
            order = np.argsort(file.columns["age"], kind="stable")
            rows = order[np.searchsorted(np.cumsum(weights[order]), evenly * weights.sum())]
            weights = np.ones(PEOPLE)
        return {name: column[rows] for name, column in file.columns.items()}, weights
    tables = study.inputs.at(values)
    people = population.draw(values, tables, lambda _: random.permutation(evenly), PEOPLE)
    return people, np.ones(PEOPLE)


def _among_survivors(
    table: Lookup, ages: np.ndarray, sexes: np.ndarray, weights: np.ndarray, years: np.ndarray
) -> np.ndarray:
    codes = [sexes[:, None]] if len(sexes) else []
    rates = table(ages[:, None] + years, *codes)
    passed = np.cumsum(rates[:, :-1] * np.diff(years), axis=1)
    alive = weights[:, None] * np.exp(-np.pad(passed, ((0, 0), (1, 0))))
    # Those who have all but died out must not end the line when they outgrow the table.
    last = np.fmin.accumulate(alive, axis=1)
    with np.errstate(invalid="ignore", divide="ignore"):
        known = np.where(np.isnan(rates), 0, alive)
        total = np.nansum(known, axis=0)
        is_covered = total > 0.95 * np.where(np.isnan(last), weights[:, None], last).sum(axis=0)
        return np.where(is_covered, np.nansum(known * rates, axis=0) / total, np.nan)
