"""One table of survival data, as the survival stage stored it and its fits."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, fields
from functools import cached_property, partial

import numpy as np
import pandas as pd

from qalyflow.reports.sections.results import Results
from qalyflow.study.timing import YEARS_IN
from qalyflow.survival.fitting import OK, Fit
from qalyflow.survival.nonparametric import KaplanMeier


@dataclass(frozen=True)
class Extrapolation:
    """A fit's curve for one arm, in the table's unit."""

    arm: str
    kind: str  # separate or joint
    family: str
    cumulative_hazard: Callable[[np.ndarray], np.ndarray]

    def survival(self, times: np.ndarray) -> np.ndarray:
        return np.exp(-self.cumulative_hazard(times))


class Trial:
    def __init__(self, results: Results, name: str) -> None:
        study = results.study
        self.name, self._tables = name, results["survival"]
        self.number = list(study.spec.tables).index(name) + 1
        self.label = study.spec.tables[name].label or name
        self.source = study.inputs.trials[name]
        self.arms, self.unit = self.source.arms, self.source.unit
        self.compares = len(self.arms) > 1
        self.time_label = f"{self.unit.title()}s"
        self.years_in_unit = float(YEARS_IN[self.unit])

    def rows(self, table: str, arm: str | None = None) -> pd.DataFrame:
        rows = self._tables[table]
        rows = rows[rows["table"] == self.name]
        return rows if arm is None else rows[rows["arm"] == arm]

    def patients(self, arm: str) -> tuple[np.ndarray, np.ndarray]:
        rows = self.rows("patients", arm)
        return rows["time"].to_numpy(float), rows["event"].to_numpy(bool)

    def kaplan_meier(self, arm: str) -> KaplanMeier:
        rows = self.rows("kaplan_meier", arm).rename(columns={"se": "errors"})
        return KaplanMeier(**{one.name: rows[one.name].to_numpy() for one in fields(KaplanMeier)})

    def follow_up(self, arm: str | None = None) -> float:
        return float(self.rows("patients", arm)["time"].max())

    def at_risk(self, arm: str, times: np.ndarray) -> np.ndarray:
        own = np.sort(self.patients(arm)[0])
        return len(own) - np.searchsorted(own, times)

    def yearly_hazard(self, curve: Extrapolation, years: np.ndarray) -> np.ndarray:
        """The mean between each two of these times, of which the first is 0."""
        passed = curve.cumulative_hazard(years[1:] / self.years_in_unit)
        with np.errstate(invalid="ignore"):
            return np.diff(passed, prepend=0) / np.diff(years)

    @cached_property
    def fits(self) -> pd.DataFrame:
        """Those that did not fail, ranked among the fits to the same patients."""
        fits = self.rows("fits")
        fits = fits[fits["status"] == OK]
        ranks = fits.groupby(["fit", "arm"])[["aic", "bic"]].rank(method="min")
        return fits.join(ranks.add_suffix("_rank"))

    @cached_property
    def extrapolations(self) -> list[Extrapolation]:
        """By arm, and then as the fits are listed."""
        fits = [(row["fit"], self._restored(row)) for _, row in self.fits.iterrows()]
        return [
            Extrapolation(arm, kind, fit.family, partial(fit.cumulative_hazard, arm=arm))
            for arm in self.arms
            for kind, fit in fits
            if fit.arm in (arm, None)
        ]

    def _restored(self, row: pd.Series) -> Fit:
        def own(table: str) -> pd.DataFrame:
            rows = self.rows(table, row["arm"])
            return rows[(rows["fit"] == row["fit"]) & (rows["family"] == row["family"])]

        coefficients = own("coefficients")
        arms = self.arms if row["fit"] == "joint" else (row["arm"],)
        return Fit(
            family=row["family"],
            arm=None if row["fit"] == "joint" else row["arm"],
            arms=arms,
            names=tuple(coefficients["parameter"]),
            working=coefficients["working"].to_numpy(),
            covariance=own("covariances")["covariance"].to_numpy().reshape(len(coefficients), -1),
            knots=tuple(own("knots")["log_time"]),
            loglik=row["loglik"],
            patients=sum(len(self.rows("patients", arm)) for arm in arms),
            status=row["status"],
        )
