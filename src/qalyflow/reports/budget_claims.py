"""What a budget impact rests on, for its report and for the terminal."""

from __future__ import annotations

import pandas as pd

from qalyflow.economics.budget import MEASURES
from qalyflow.reports import claims
from qalyflow.reports.claims import Tables, notes

FEWEST_DRAWS = 40  # with fewer, no draw lies beyond a 2.5% quantile


def has_interval(tables: Tables) -> bool:
    return bool(notes(tables, "draws"))


def cautions(tables: Tables) -> list[str]:
    return notes(tables, "caution")


def solver(tables: Tables) -> str:
    base = claims.EXACT if notes(tables, "solver") == ["cohort"] else claims.SIMULATED
    if not has_interval(tables):
        return f"{base} No parameter has a distribution, so there is no interval."
    draws = int(notes(tables, "draws")[0])
    how = "solved exactly"
    if notes(tables, "draws_solver") != ["cohort"]:
        how = "simulated, so that chance between its people widens them"
    few = " That is too few to place their ends." * (draws < FEWEST_DRAWS)
    return f"{base} The intervals are over {draws:,} probabilistic draws, each {how}.{few}"


def printed_impact(tables: Tables) -> pd.DataFrame:
    """Without the columns that say nothing of this study."""
    impact = tables["impact"]
    ends = ["low", "high"] * has_interval(tables) + ["se"] * bool((impact["impact_se"] > 0).any())
    spreads = [f"{name}_{end}" for name in MEASURES[2:] for end in ends]
    return impact[["year", *MEASURES, *spreads]]
