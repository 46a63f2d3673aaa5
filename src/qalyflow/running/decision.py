"""The decision analysis of a set of draws, whether they were made here or elsewhere."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import pandas as pd

from qalyflow.economics import convergence, uncertainty
from qalyflow.economics.information import partial_information


def analyse_draws(
    table: pd.DataFrame,
    parameters: pd.DataFrame,
    groups: Mapping[str, Sequence[str]],
    willingness_to_pay: float,
) -> dict[str, pd.DataFrame]:
    """`parameters` has the uncertain ones, with a row for each draw in order."""
    draws = uncertainty.Draws.from_table(table)
    summary, incremental = uncertainty.summarise(draws, willingness_to_pay)
    grid = uncertainty.willingness_grid(willingness_to_pay, incremental["icer"].dropna())
    curves = uncertainty.acceptability(draws, grid)
    benefit = draws.net_benefit(willingness_to_pay)
    return {
        "summary": summary,
        "incremental": incremental,
        "draws": table,
        "intervals": uncertainty.intervals(draws, willingness_to_pay),
        "acceptability": curves,
        "information": uncertainty.perfect_information(curves),
        "partial_information": partial_information(benefit, parameters, groups),
        "convergence": convergence.over_draws(draws, willingness_to_pay),
    }
