"""What a budget impact rests on, for its report and for the terminal."""

from __future__ import annotations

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
