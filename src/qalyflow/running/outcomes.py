"""What a model returns, as the tables that several stages store."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from qalyflow.catalogue import OUTCOMES
from qalyflow.economics.choice import shortfall_columns
from qalyflow.economics.frontier import incremental_columns
from qalyflow.engines.batch import Case, Chunk, run_cases
from qalyflow.engines.build import build_model
from qalyflow.engines.exact import Batch, solve_batch
from qalyflow.engines.moments import Moments
from qalyflow.engines.pairing import group_count
from qalyflow.engines.seam import Cohort, Model
from qalyflow.running.context import Run
from qalyflow.running.solvers import COHORT, MICROSIMULATION, sets_at_once
from qalyflow.study.study import Study


def base_case(
    study: Study, people: int | None, context: str = "", interpreted: bool = False
) -> Case:
    model = build_model(study, interpreted)
    return Case(
        model, study.parameters.by_strategy(), study.population.count(people), context=context
    )


def solve_cohort(model: Model) -> list[Cohort]:
    """For each strategy, or for none."""
    study, solutions = model.study, []
    for key, values in zip(study.strategies, study.parameters.by_strategy(), strict=True):
        if (solution := model.cohort(values, key)) is None:
            return []
        solutions.append(solution)
    return solutions


def cohort_summary(model: Model, solutions: Sequence[Cohort]) -> pd.DataFrame:
    return pd.DataFrame(_means(model, np.array([solution.outcomes for solution in solutions])))


def _means(model: Model, means: np.ndarray) -> dict[str, Any]:
    columns = dict(zip(model.layout.columns, means.T, strict=True))
    return {"strategy": list(model.study.strategies), **columns}


def measures(
    moments: Moments, willingness_to_pay: float
) -> Iterator[tuple[str, np.ndarray, np.ndarray]]:
    """Each measure's name, with its means and standard errors by strategy."""
    for prefix, paired in (("", False), ("incremental_", True)):
        means = moments.means[:, :3] - paired * moments.means[0, :3]
        for name, mean, error in zip(OUTCOMES, means.T, moments.errors(paired).T, strict=True):
            yield prefix + name, mean, error
        benefit = willingness_to_pay * means[:, 1] - means[:, 0]
        yield prefix + "net_benefit", benefit, moments.benefit_errors(willingness_to_pay, paired)


def decision_tables(model: Model, moments: Moments) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The summary and the incremental table, with Monte Carlo errors."""
    summary, table = _decision(model, moments, model.study.willingness_to_pay)
    return pd.DataFrame(summary), pd.DataFrame(table)


def _decision(model: Model, moments: Moments, price: float) -> tuple[dict[str, Any], ...]:
    summary = _means(model, moments.means)
    table = incremental_columns(summary, price)
    for name, _, errors in measures(moments, price):
        (summary if name in OUTCOMES else table)[f"{name}_se"] = errors
    gap_errors = partial(moments.gap_errors, price)
    return summary, table | shortfall_columns(table, price, gap_errors, moments.degrees_of_freedom)


def run_variants(
    run: Run, what: str, studies: Sequence[tuple[Study, str]], people: int | None
) -> list[pd.DataFrame]:
    """For each patched study and its name in errors: outcomes, increments, `wtp` and `solver`."""
    return [table for table, _ in _run_variants(run, what, studies, people, with_groups=False)]


def run_paired(
    run: Run, what: str, studies: Sequence[tuple[Study, str]], people: int | None
) -> list[tuple[pd.DataFrame, np.ndarray]]:
    """Like `run_variants`, each table with its `Groups.deviations`, which are 0 if it is exact."""
    paired = []
    for table, deviations in _run_variants(run, what, studies, people, with_groups=True):
        none = np.broadcast_to(0.0, (len(table), group_count(len(table)), 2))
        paired.append((table, none if deviations is None else deviations))
    return paired


def _run_variants(
    run: Run, what: str, studies: Sequence[tuple[Study, str]], people: int | None, with_groups: bool
) -> list[tuple[pd.DataFrame, np.ndarray | None]]:
    analysis, tables, sampled = "scenarios" if what == "scenarios" else "univariate", {}, []
    for numbers in _alike(studies):
        first, context = studies[numbers[0]]
        case = base_case(first, people, context, run.interpreted)
        with case.explained():
            at_once = sets_at_once(case.model, analysis)
        if not at_once:
            sampled += numbers
            continue
        batch = _batch_of(case.model, [studies[number] for number in numbers])
        for number, means in zip(numbers, solve_batch(batch, at_once, run.threads), strict=True):
            price = studies[number][0].willingness_to_pay
            tables[number] = _variant_table(case.model, Moments.exact(means, price), price, COHORT)
    models: dict[int, Model] = {}
    deviations: dict[int, np.ndarray] = {}

    def cases() -> Iterator[Case]:
        # One at a time, so that a long sweep holds only a few models' tables.
        for number in sampled:
            case = base_case(studies[number][0], people, studies[number][1], run.interpreted)
            models[number], case.with_groups = case.model, with_groups
            yield case

    total = sum(studies[number][0].population.count(people) for number in sampled)
    with run.progress(what, total) as advance:
        for number, moments in zip(sampled, run_cases(cases(), run.threads, advance), strict=True):
            price = studies[number][0].willingness_to_pay
            tables[number] = _variant_table(models.pop(number), moments, price, MICROSIMULATION)
            if moments.groups:
                deviations[number] = moments.groups.deviations(moments.count)
    return [(tables[number], deviations.get(number)) for number in range(len(studies))]


def _alike(studies: Sequence[tuple[Study, str]]) -> list[list[int]]:
    """Runs of studies that differ only in their parameters' values, and so share a model."""
    runs = itertools.groupby(
        range(len(studies)), lambda n: (studies[n][0].document.data, studies[n][0].timing)
    )
    return [list(numbers) for _, numbers in runs]


def _batch_of(model: Model, studies: Sequence[tuple[Study, str]]) -> Batch:
    strategies = []
    for sets in zip(*(study.parameters.by_strategy() for study, _ in studies), strict=True):
        columns = {name: np.array([values[name] for values in sets]) for name in sets[0]}
        strategies.append(
            {n: column if np.ptp(column) else column[0] for n, column in columns.items()}
        )
    return Batch(model, strategies, len(studies), lambda index: studies[index][1])


def _variant_table(model: Model, moments: Moments, price: float, solver: str) -> pd.DataFrame:
    summary, table = _decision(model, moments, price)
    return pd.DataFrame(summary | table | {"wtp": price, "solver": solver})


def people_table(chunk: Chunk) -> pa.Table:
    """One row for each person and strategy."""
    study, people = chunk.case.model.study, chunk.people
    strategies, count = len(people), people[0].count
    columns = {
        "person": np.repeat(people[0].first + np.arange(count), strategies),
        "strategy": pa.array(list(study.strategies)).take(np.tile(np.arange(strategies), count)),
    }
    taken = {"draw", "effect", "effect_undiscounted", *columns, *chunk.case.model.layout.columns}
    for name in study.population.attributes:
        column = np.column_stack([some.attributes[name] for some in people]).ravel()
        if study.population.file and name in study.population.file.ids:
            column = study.population.file.ids[name].take(column.astype(np.int64))
        elif levels := study.population.categories.get(name):
            codes = sorted(levels)
            column = pa.array([levels[code] for code in codes]).take(np.searchsorted(codes, column))
        stored = name
        while stored in taken or (stored != name and stored in study.population.attributes):
            stored = f"attribute_{stored}"
        columns[stored] = column
    by_person = np.ascontiguousarray(chunk.simulated.outcomes.T).reshape(-1, count * strategies)
    return pa.table(columns | dict(zip(chunk.case.model.layout.columns, by_person, strict=False)))
