"""Stage 05: one parameter at a time, with the same people and the same luck."""

from __future__ import annotations

from functools import partial

import numpy as np
import pandas as pd

from qalyflow.economics.sensitivity import thresholds, tornado
from qalyflow.stages.context import Run
from qalyflow.stages.outcomes import run_variants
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

    def net_benefit(name: str, value: float) -> np.ndarray:
        return run_variants(run, "threshold", [at_value(study, name, value)], people)[0][
            "net_benefit"
        ].to_numpy()

    keys = list(study.strategies)
    rows = [
        (name, study.parameters.base[name], *ends, value, keys[below], keys[above])
        for name, ends in study.thresholds.items()
        for value, below, above in thresholds(partial(net_benefit, name), *ends)
    ]
    columns = ["parameter", "base", "low", "high", "threshold", "best_below", "best_above"]
    run.write(thresholds=pd.DataFrame(rows, columns=columns))
