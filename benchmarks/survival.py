"""The 54 fits of the made-up trial: nine families, two endpoints, to each arm and jointly."""

from __future__ import annotations

import pandas as pd

from benchmarks.measure import ROOT, best_times, report
from qalyflow.survival.families import FITTED
from qalyflow.survival.fitting import fit_family
from qalyflow.survival.patients import Patients


def fit_all(trial: pd.DataFrame) -> None:
    for _, rows in trial.groupby("endpoint"):
        codes, arms = pd.factorize(rows.arm)
        # New patients each time, so that no fit comes from the cache.
        time, event = rows.time.to_numpy(), rows.event.to_numpy(bool)
        patients = Patients(time, event, codes, tuple(arms), "month")
        for family in FITTED:
            for arm in (*arms, None):
                assert fit_family(patients, family, arm).status == "ok"


def main() -> None:
    trial = pd.read_csv(ROOT / "tests" / "survival" / "reference" / "trial.csv")
    (seconds,) = best_times(lambda: fit_all(trial))
    report("54 survival fits", f"{seconds:.2f} s", seconds < 0.5, "0.5 s")
