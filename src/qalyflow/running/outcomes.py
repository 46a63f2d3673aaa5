"""What a model returns, as the tables that several stages store."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np
import pandas as pd
import pyarrow as pa

from qalyflow.catalogue import OUTCOMES
from qalyflow.economics.choice import with_shortfalls
from qalyflow.economics.frontier import incremental
from qalyflow.engines.batch import Case, Chunk, run_cases
from qalyflow.engines.build import build_model
from qalyflow.engines.moments import Moments
from qalyflow.engines.seam import Cohort, Model
from qalyflow.running.context import Run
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


def means_table(model: Model, means: np.ndarray) -> pd.DataFrame:
    columns = dict(zip(model.layout.columns, means.T, strict=True))
    return pd.DataFrame({"strategy": list(model.study.strategies), **columns})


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
    summary, price = means_table(model, moments.means), model.study.willingness_to_pay
    table = incremental(summary, price)
    for name, _, errors in measures(moments, price):
        (summary if name in OUTCOMES else table)[f"{name}_se"] = errors
    gap_errors = partial(moments.gap_errors, price)
    return summary, with_shortfalls(table, price, gap_errors, moments.degrees_of_freedom)


def run_variants(
    run: Run, what: str, studies: Sequence[tuple[Study, str]], people: int | None
) -> list[pd.DataFrame]:
    """For each patched study and its name in errors: outcomes, increments and `wtp`."""
    models: dict[int, Model] = {}

    def cases() -> Iterator[Case]:
        # One at a time, so that a long sweep holds only a few models' tables.
        for number, (study, context) in enumerate(studies):
            case = base_case(study, people, context, run.interpreted)
            models[number] = case.model
            yield case

    tables = []
    with run.progress(what, sum(study.population.count(people) for study, _ in studies)) as advance:
        for number, moments in enumerate(run_cases(cases(), run.threads, advance)):
            model = models.pop(number)
            summary, table = decision_tables(model, moments)
            increments = table.drop(columns=["strategy", "cost", "qalys"])
            tables.append(
                pd.concat([summary, increments], axis=1).assign(wtp=model.study.willingness_to_pay)
            )
    return tables


def people_table(chunk: Chunk) -> pa.Table:
    """One row for each person and strategy."""
    study, people = chunk.case.model.study, chunk.people
    strategies, count = len(people), people[0].count
    columns = {
        "person": np.repeat(people[0].first + np.arange(count), strategies),
        "strategy": pa.array(list(study.strategies)).take(np.tile(np.arange(strategies), count)),
    }
    taken = {"draw", *columns, *chunk.case.model.layout.columns}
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
