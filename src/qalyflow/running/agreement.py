"""A microsimulation beside the cohort solution of the same model."""

from __future__ import annotations

from collections.abc import Sequence

import pandas as pd

from qalyflow.catalogue import OUTCOMES
from qalyflow.engines.moments import Moments
from qalyflow.engines.seam import Cohort, Model, Tallies
from qalyflow.running import outcomes


def add_tallies(so_far: Sequence[Tallies], more: Sequence[Tallies]) -> Sequence[Tallies]:
    if not so_far:
        return more
    return [{name: a[name] + b[name] for name in a} for a, b in zip(so_far, more, strict=True)]


def comparable_cohort(model: Model) -> list[Cohort]:
    """The cohort solutions, if they are what the microsimulation should converge to."""
    return outcomes.solve_cohort(model) if model.has_comparable_cohort else []


def agreement(model: Model, moments: Moments, solutions: list[Cohort]) -> pd.DataFrame:
    """How many standard errors the microsimulation lies from the cohort solution."""
    rows = []
    for strategy, means, errors, solution in zip(
        model.study.strategies, moments.means, moments.errors(False), solutions, strict=True
    ):
        for name, mean, error, exact in zip(
            OUTCOMES, means, errors, solution.outcomes, strict=False
        ):
            # Where all people fare alike, one in so many faring otherwise is what could be missed.
            scale = max(error, 1e-10 * abs(exact)) if error else abs(exact) / moments.count
            distance = 0.0 if mean == exact else (mean - exact) / (scale or 1e-300)
            rows.append((strategy, name, exact, mean, error, distance))
    columns = ["strategy", "measure", "cohort", "microsimulation", "se", "distance"]
    return pd.DataFrame(rows, columns=columns)
