"""Budget impact: from what one person costs in each year to what all who have started cost.

`starters` are by set, world (without, with), year and strategy. `each` is what one person accrues
in their first, second and later years, by set, year, strategy and column.
"""

from __future__ import annotations

import numpy as np
import pandas as pd

from qalyflow.study.budget import WORLDS

ENDS = {"low": 0.025, "high": 0.975}
MEASURES = ("cost_without", "cost_with", "impact", "cumulative_impact")
_ROUNDING = 1e-12  # of the spending so far


def accrued(starters: np.ndarray, each: np.ndarray) -> np.ndarray:
    """By set, world, year, strategy and column. People keep the strategy on which they start."""
    years = starters.shape[2]
    sets = max(len(starters), len(each))
    totals = np.zeros((sets, *starters.shape[1:], each.shape[-1]))
    for start in range(years):
        totals[:, :, start:] += (
            starters[:, :, start, None, :, None] * each[:, None, : years - start]
        )
    return totals


def measures(starters: np.ndarray, costs: np.ndarray) -> dict[str, np.ndarray]:
    """Each by set and year. `costs` are one column of `each`."""
    without, with_ = accrued(starters, costs[..., None]).sum(axis=(3, 4)).swapaxes(0, 1)
    impact = with_ - without
    return dict(zip(MEASURES, (without, with_, impact, impact.cumsum(axis=1)), strict=True))


def impact_table(
    base: dict[str, np.ndarray],
    drawn: dict[str, np.ndarray] | None,
    deviations: dict[str, np.ndarray] | None,
) -> pd.DataFrame:
    """The `measures` of the base case, of the draws, and of simulated people's deviations."""
    table = pd.DataFrame({name: values[0] for name, values in base.items()})
    table.insert(0, "year", table.index + 1)
    for name in MEASURES:
        table[f"{name}_mean"] = drawn[name].mean(axis=0) if drawn else np.nan
        for end, level in ENDS.items():
            table[f"{name}_{end}"] = np.quantile(drawn[name], level, axis=0) if drawn else np.nan
    rounding = _ROUNDING * (table["cost_without"].abs() + table["cost_with"].abs()).cumsum()
    for name in MEASURES:
        error = np.linalg.norm(deviations[name], axis=0) if deviations else 0.0
        table[f"{name}_se"] = np.where(error <= rounding, 0.0, error)
    return table


def draws_table(drawn: dict[str, np.ndarray]) -> pd.DataFrame:
    draws, years = drawn["impact"].shape
    keys = {"draw": range(draws), "year": range(1, years + 1)}
    return _long(keys, {name: values.ravel() for name, values in drawn.items()})


def per_person_table(each: np.ndarray, strategies: list[str], columns: list[str]) -> pd.DataFrame:
    """Of one set."""
    rows = each.swapaxes(0, 1).reshape(-1, len(columns))
    keys = {"strategy": strategies, "year": range(1, len(each) + 1)}
    return _long(keys, dict(zip(columns, rows.T, strict=True)))


def detail_table(
    starters: np.ndarray, each: np.ndarray, strategies: list[str], columns: list[str]
) -> pd.DataFrame:
    """Of one set."""
    rows = accrued(starters[None], each[None]).reshape(-1, len(columns))
    keys = {"world": WORLDS, "year": range(1, len(each) + 1), "strategy": strategies}
    return _long(keys, {"entrants": starters.ravel(), **dict(zip(columns, rows.T, strict=True))})


def _long(keys: dict, columns: dict[str, np.ndarray]) -> pd.DataFrame:
    index = pd.MultiIndex.from_product(list(keys.values()), names=list(keys))
    return pd.DataFrame(columns, index=index).reset_index()
