"""The results under every family, for each fitted curve in turn."""

from __future__ import annotations

import pandas as pd

from qalyflow.errors import InputError
from qalyflow.running.context import Run
from qalyflow.running.outcomes import run_variants
from qalyflow.study.variants import family_study, fitted_together
from qalyflow.survival.families import FITTED
from qalyflow.survival.fitting import OK, fit_family


def family_table(run: Run) -> pd.DataFrame:
    """A family that gives no result has its reason as `status`, and stops nothing."""
    groups = fitted_together(run.study)
    parts = [_rows(run, names, family) for names in groups for family in FITTED]
    return pd.concat(parts, ignore_index=True)


def _rows(run: Run, names: list[str], family: str) -> pd.DataFrame:
    study, curve = run.study, run.study.spec.curves[names[0]]
    data = study.fitted[names[0]]
    fit = fit_family(data.patients, family, None if curve.joint else data.arm)
    status, table = fit.status, pd.DataFrame({"strategy": list(study.strategies)})
    if status == OK:
        try:
            patched = family_study(study, names, family)
            (table,) = run_variants(
                run, "scenarios", [patched], study.spec.analyses.scenarios.people
            )
        except InputError as error:
            status = error.reason
    keys = {"curve": ", ".join(names), "family": family, "is_base": family == curve.family}
    keys |= {"status": status, "aic": fit.aic, "bic": fit.bic}
    outcomes = table.rename(columns={"status": "frontier_status"})
    return pd.concat([pd.DataFrame(keys, index=table.index), outcomes], axis=1)
