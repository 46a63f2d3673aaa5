"""The population without sampling: weighted strata for a cohort, or one average person."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import dataclass

import numpy as np

from qalyflow.formulas import expressions as ex
from qalyflow.formulas.operators import Value
from qalyflow.study.parameters import Values
from qalyflow.study.population import Population
from qalyflow.tables.lookup import Lookup

MOST_STRATA = 4096
MOST_NODES = 96
FEW_LEVELS = 10  # such a number is a code or a switch, and its mean is nobody's value


@dataclass(frozen=True)
class Strata:
    weights: np.ndarray  # by stratum and set, as the attributes are; one column may serve all sets
    attributes: dict[str, np.ndarray]
    approximation: str  # empty if the strata give the population's expectation exactly


def stratify(
    population: Population,
    values: Mapping[str, Value],
    tables: Mapping[str, Lookup],
    read: Collection[str],
    linear: Collection[str],
    budget: int = MOST_STRATA,
) -> Strata:
    """Strata of the attributes `read`. The mean serves for those that are read only `linear`ly."""
    needed = population.inputs(read)
    attributes = {name: one for name, one in population.attributes.items() if name in needed}
    if population.file:
        columns = {name: population.file.columns[name] for name in attributes}
        return _from_file(columns, population.file.weights, budget)
    parents = {name for attribute in attributes.values() for name in attribute.names}
    continuous = [n for n, one in attributes.items() if one.call and one.levels is None]
    integrated = [name for name in continuous if name not in linear or name in parents]
    levels = np.prod([len(one.levels) for one in attributes.values() if one.levels is not None])
    count = int(np.clip((budget / levels) ** (1 / max(len(integrated), 1)), 2, MOST_NODES))
    nodes, node_weights = np.polynomial.legendre.leggauss(count)
    if levels * count ** len(integrated) > 64 * MOST_STRATA:
        raise TooLarge("its attributes make too many strata")

    weights = np.ones((1, 1))
    known: dict[str, np.ndarray] = {}
    for name, attribute in attributes.items():
        # Each stratum is split by option, which is a new first axis.
        given: dict[str, Value] = {**values, **known}
        shares: Value = np.ones((1, 1, 1))
        if attribute.levels is not None:
            options = attribute.levels[:, None, None]
            shares = population.shares(name, given, tables)
            shares = shares.reshape(len(shares), *[1] * (3 - shares.ndim), *shares.shape[1:])
        else:
            population.require_finite(name, given, tables)
            options = _central_value(population, name, given, tables)
            if name in integrated and attribute.call:
                points = (nodes[:, None, None] + 1) / 2
                options = attribute.call.distribution(given, tables).quantile(points)
                shares = node_weights[:, None, None] / 2
        spread = shares * weights
        kept = spread.any(axis=2)
        known = {n: _of_kept(column, kept) for n, column in {**known, name: options}.items()}
        weights = spread[kept]
    approximation = f"{count}-point quadrature over {', '.join(integrated)}" if integrated else ""
    return Strata(weights, known, approximation)


def _of_kept(values: Value, kept: np.ndarray) -> np.ndarray:
    return np.broadcast_to(values, (*kept.shape, np.shape(values)[-1] if np.ndim(values) else 1))[
        kept
    ]


class TooLarge(Exception):
    """The cohort solution would not fit in memory."""


def _from_file(columns: dict[str, np.ndarray], weights: np.ndarray | None, budget: int) -> Strata:
    if not columns:
        return Strata(np.ones((1, 1)), {}, "")
    rows = np.column_stack(list(columns.values()))
    order = np.lexsort(rows.T)
    rows, weights = rows[order], np.ones(len(rows)) if weights is None else weights[order]
    approximation = ""
    if np.any(rows[1:] != rows[:-1], axis=1).sum() >= budget:
        running = np.cumsum(weights)
        points = (np.arange(budget) + 0.5) * running[-1] / budget
        rows, weights = rows[np.searchsorted(running, points, side="right")], np.ones(budget)
        approximation = f"a systematic sample of {budget:,} people of the file"
    rows, stratum = np.unique(rows, axis=0, return_inverse=True)
    counts = np.bincount(stratum.ravel(), weights)
    attributes = dict(zip(columns, rows.T[:, :, None], strict=True))
    return Strata((counts / counts.sum())[:, None], attributes, approximation)


def _central_value(
    population: Population, name: str, given: Mapping[str, Value], tables: Mapping[str, Lookup]
) -> Value:
    attribute = population.attributes[name]
    if attribute.call:
        return attribute.call.distribution(given, tables).mean
    return ex.evaluate(attribute.exprs[0], given, tables)


def average_person(
    population: Population, values: Values, tables: Mapping[str, Lookup]
) -> dict[str, float]:
    """The mean of each number, and the commonest of each category or code."""
    known = dict(values)
    for name, attribute in population.attributes.items():
        if attribute.column is not None:
            levels, level = np.unique(attribute.column, return_inverse=True)
            shares = np.bincount(level, population.file.weights if population.file else None)
        elif attribute.levels is not None:
            levels, shares = attribute.levels, population.shares(name, known, tables)
        else:
            population.require_finite(name, known, tables)
            known[name] = float(_central_value(population, name, known, tables))
            continue
        coded = len(levels) <= FEW_LEVELS and name not in population.ages
        if name in population.categories or coded:
            known[name] = float(levels[np.argmax(shares)])
        else:
            known[name] = float(np.average(levels, weights=shares))
    return {name: known[name] for name in population.attributes}
