"""Stage 05: one parameter at a time, with the same people and the same luck."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cache

import numpy as np
import pandas as pd

from qalyflow.checks.preflight import rehearse
from qalyflow.economics.choice import Choice, errors_allowed
from qalyflow.economics.frontier import benefit_rounding
from qalyflow.economics.sensitivity import threshold_error, thresholds, tornado
from qalyflow.errors import InputError
from qalyflow.running.context import Run
from qalyflow.running.outcomes import run_paired
from qalyflow.running.solvers import COHORT
from qalyflow.study.study import Study
from qalyflow.study.variants import at_value, tornado_points

HALVINGS = 12


def run_stage(run: Run) -> None:
    study, people = run.study, run.study.spec.analyses.univariate.people
    points = [
        (name, bound, _possible_end(study, name, end)) for name, bound, end in tornado_points(study)
    ]
    studies = [(study, ""), *(at_value(study, name, value) for name, _, value in points)]
    paired, deviations = run_paired(run, "univariate", studies, people), {}
    for (table, own), point in zip(paired, [("", "base", np.nan), *points], strict=True):
        deviations[point[:2]] = own
        for position, column in enumerate(("parameter", "bound", "value")):
            table.insert(position, column, point[position])
    runs = pd.concat([table for table, _ in paired], ignore_index=True)
    run.write(tornado=tornado(runs, deviations), runs=runs)

    rows = [row for name in study.thresholds for row in _threshold_rows(run, name)]
    columns = "parameter base low high threshold best_below best_above is_clear has_error"
    columns += " threshold_se threshold_from threshold_to"
    run.write(thresholds=pd.DataFrame(rows, columns=columns.split()))


def _possible_end(study: Study, name: str, end: float) -> float:
    """A posterior's quantile may be possible only if the other parameters make room for it."""

    def is_possible(value: float) -> bool:
        try:
            rehearse(*at_value(study, name, value), thorough=bool(study.states))
        except InputError:
            return False
        return True

    if name not in study.parameters.posterior or is_possible(end):
        return end
    possible = study.parameters.base[name]
    for _ in range(HALVINGS):
        middle = (possible + end) / 2
        possible, end = (middle, end) if is_possible(middle) else (possible, middle)
    return possible


def _threshold_rows(run: Run, name: str) -> Iterator[tuple]:
    study, people = run.study, run.study.spec.analyses.univariate.people
    keys, (low, high) = list(study.strategies), study.thresholds[name]
    tried: dict[float, Choice] = {}

    @cache
    def solved(value: float) -> tuple[pd.DataFrame, np.ndarray]:
        ((table, deviations),) = run_paired(
            run, "threshold", [at_value(study, name, value)], people
        )
        tried[value] = Choice.of(table)
        return table, deviations

    def net_benefit(value: float) -> np.ndarray:
        return solved(value)[0]["net_benefit"].to_numpy()

    def beats(winner: int, loser: int, start: float, stop: float) -> bool:
        """Whether it is best beyond error, at any value that was tried between these."""
        return any(
            choice.is_settled
            and keys[winner] in choice.leaders
            and keys[loser] not in choice.leaders
            for value, choice in tried.items()
            if min(start, stop) <= value <= max(start, stop)
        )

    def error_and_interval(value: float, below: int, above: int) -> tuple[float, float, float]:
        if np.isnan(value):
            return np.nan if has_error else 0.0, np.nan, np.nan
        table, deviations = solved(value)
        cost, qalys = (deviations[above] - deviations[below]).T
        price = table["wtp"].iloc[0]
        lead_error = float(np.sqrt(((price * qalys - cost) ** 2).sum()))
        if lead_error <= benefit_rounding(table, price):
            return 0.0, value, value
        error = threshold_error(
            lambda x: np.subtract(*net_benefit(x)[[above, below]]), lead_error, value, low, high
        )
        reach = error * errors_allowed(table).max()
        return error, value - reach, value + reach

    found = thresholds(net_benefit, low, high, is_exact=solved(low)[0]["solver"].iloc[0] == COHORT)
    edges = [low, *(value for value, _, _ in found), high]
    has_error = any(choice.has_error for choice in tried.values())
    for number, (value, below, above) in enumerate(found):
        errors = error_and_interval(value, below, above)
        if np.isnan(value):
            is_clear = all(choice.is_settled for choice in tried.values())
        else:
            before, after = edges[number], edges[number + 2]
            is_clear = beats(below, above, before, value) and beats(above, below, value, after)
        base = study.parameters.base[name]
        yield name, base, low, high, value, keys[below], keys[above], is_clear, has_error, *errors
