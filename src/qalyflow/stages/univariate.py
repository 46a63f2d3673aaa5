"""Stage 05: one parameter at a time, with the same people and the same luck."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pandas as pd

from qalyflow.economics.choice import Choice
from qalyflow.economics.sensitivity import thresholds, tornado
from qalyflow.running.context import Run
from qalyflow.running.outcomes import run_variants
from qalyflow.study.variants import at_value, tornado_points


def run_stage(run: Run) -> None:
    study, people = run.study, run.study.spec.analyses.univariate.people
    points = tornado_points(study)
    studies = [(study, ""), *(at_value(study, name, value) for name, _, value in points)]
    tables = run_variants(run, "univariate", studies, people)
    for table, point in zip(tables, [("", "base", np.nan), *points], strict=True):
        for position, column in enumerate(("parameter", "bound", "value")):
            table.insert(position, column, point[position])
    runs = pd.concat(tables, ignore_index=True)
    run.write(tornado=tornado(runs), runs=runs)

    rows = [row for name in study.thresholds for row in _threshold_rows(run, name)]
    columns = "parameter base low high threshold best_below best_above is_clear has_error"
    run.write(thresholds=pd.DataFrame(rows, columns=columns.split()))


def _threshold_rows(run: Run, name: str) -> Iterator[tuple]:
    study, people = run.study, run.study.spec.analyses.univariate.people
    keys, (low, high) = list(study.strategies), study.thresholds[name]
    tried: dict[float, Choice] = {}

    def net_benefit(value: float) -> np.ndarray:
        (table,) = run_variants(run, "threshold", [at_value(study, name, value)], people)
        tried[value] = Choice.of(table)
        return table["net_benefit"].to_numpy()

    def beats(winner: int, loser: int, start: float, stop: float) -> bool:
        """Whether it is best beyond error, at any value that was tried between these."""
        return any(
            choice.is_settled
            and keys[winner] in choice.leaders
            and keys[loser] not in choice.leaders
            for value, choice in tried.items()
            if min(start, stop) <= value <= max(start, stop)
        )

    found = thresholds(net_benefit, low, high)
    edges = [low, *(value for value, _, _ in found), high]
    has_error = any(choice.has_error for choice in tried.values())
    for number, (value, below, above) in enumerate(found):
        if np.isnan(value):
            is_clear = all(choice.is_settled for choice in tried.values())
        else:
            before, after = edges[number], edges[number + 2]
            is_clear = beats(below, above, before, value) and beats(above, below, value, after)
        base = study.parameters.base[name]
        yield name, base, low, high, value, keys[below], keys[above], is_clear, has_error
