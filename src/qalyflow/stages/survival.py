"""Stage 01b: each trial's patients, their Kaplan–Meier curves, and every family fitted to them."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import asdict
from typing import Any

import numpy as np
import pandas as pd

from qalyflow.running.context import Run
from qalyflow.survival.families import FITTED
from qalyflow.survival.fitting import Fit, fit_family
from qalyflow.survival.nonparametric import cox, kaplan_meier, log_rank
from qalyflow.survival.patients import Patients

Parts = Iterator[tuple[str, dict[str, Any]]]  # a stored table's name, and columns to add to it


def run_stage(run: Run) -> None:
    parts = defaultdict(list)
    for name, patients in run.study.inputs.trials.items():
        for table, columns in (*_observed(patients), *_compared(patients), *_fitted(patients)):
            parts[table].append(pd.DataFrame({"table": name, **columns}))
    for table, frames in parts.items():
        filled = [frame for frame in frames if len(frame)] or frames[:1]
        run.out.write(table, pd.concat(filled, ignore_index=True))


def _observed(patients: Patients) -> Parts:
    arms = np.array(patients.arms)[patients.arm]
    yield "patients", {"arm": arms, "time": patients.time, "event": patients.event.astype(int)}
    for arm in patients.arms:
        curve = asdict(kaplan_meier(*patients.of_arm(arm)))
        curve["se"] = curve.pop("errors")
        yield "kaplan_meier", {"arm": arm, **curve}


def _compared(patients: Patients) -> Parts:
    model, others = cox(patients), np.array(patients.arms[1:], str)
    yield "hazard_ratios", {"arm": others, "log_ratio": model.log_ratios, "se": model.errors}
    events = {"arm": others.repeat(len(model.times)), "time": np.tile(model.times, len(others))}
    yield "residuals", events | {"residual": model.residuals.T.ravel()}
    tests = {}
    if len(others):
        tests = {"log_rank": log_rank(patients), "proportional_hazards": (model.statistic, model.p)}
    statistics, p = np.reshape(list(tests.values()), (-1, 2)).T
    yield "tests", {"test": np.array(list(tests), str), "statistic": statistics, "p": p}


def _fitted(patients: Patients) -> Parts:
    for arm in [*patients.arms, *[None] * (len(patients.arms) > 1)]:
        keys = {"fit": "joint", "arm": "all"} if arm is None else {"fit": "separate", "arm": arm}
        for family in FITTED:
            for table, columns in _of_fit(fit_family(patients, family, arm)):
                yield table, keys | {"family": family} | columns


def _of_fit(fit: Fit) -> Parts:
    yield "fits", {"loglik": fit.loglik, "aic": fit.aic, "bic": fit.bic, "status": [fit.status]}
    names = np.array(fit.names)
    values = {"estimate": fit.estimates, "se": fit.errors, "working": fit.working}
    yield "coefficients", {"parameter": names, **values}
    pairs = {"parameter": names.repeat(len(names)), "other": np.tile(names, len(names))}
    yield "covariances", pairs | {"covariance": fit.covariance.ravel()}
    yield "knots", {"log_time": np.array(fit.knots, float)}
