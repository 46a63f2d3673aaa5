"""What probabilistic draws say: intervals, acceptability, expected loss and EVPI."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from qalyflow.catalogue import OUTCOMES
from qalyflow.economics.choice import shortfall_columns
from qalyflow.economics.frontier import ROUNDING, incremental


@dataclass(frozen=True)
class Draws:
    """Each outcome as a matrix of draws by strategies."""

    strategies: list[str]
    outcomes: dict[str, np.ndarray]

    @classmethod
    def from_table(cls, table: pd.DataFrame) -> Draws:
        strategies = list(table["strategy"].unique())
        wide = table.pivot(index="draw", columns="strategy")
        names = [name for name in table.columns if name not in ("draw", "strategy")]
        # Column by column in memory, which makes a maximum over a few strategies far quicker.
        return cls(strategies, {n: np.asfortranarray(wide[n][strategies], float) for n in names})

    def __len__(self) -> int:
        return len(self.outcomes["cost"])

    def net_benefit(self, willingness_to_pay: float) -> np.ndarray:
        return willingness_to_pay * self.outcomes["qalys"] - self.outcomes["cost"]

    def measures(self, willingness_to_pay: float) -> Iterator[tuple[str, np.ndarray]]:
        own = {name: self.outcomes[name] for name in OUTCOMES if name in self.outcomes}
        own["net_benefit"] = self.net_benefit(willingness_to_pay)
        yield from own.items()
        yield from ((f"incremental_{name}", values - values[:, :1]) for name, values in own.items())


def standard_error(values: np.ndarray) -> np.ndarray:
    if len(values) < 2:
        return np.full(values.shape[1:], np.nan)
    return (values - values[0]).std(axis=0, ddof=1) / math.sqrt(len(values))


def summarise(draws: Draws, willingness_to_pay: float) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The summary and the incremental table, with the errors of their means over draws."""
    means = {name: values.mean(axis=0) for name, values in draws.outcomes.items()}
    summary = pd.DataFrame({"strategy": draws.strategies, **means})
    table = incremental(summary, willingness_to_pay)
    measures = dict(draws.measures(willingness_to_pay))
    for name, values in measures.items():
        (summary if name in OUTCOMES else table)[f"{name}_se"] = standard_error(values)

    def increment(name: str) -> np.ndarray:
        """Rounding is no difference, and must not count as a draw won or lost."""
        values = measures[f"incremental_{name}"]
        return np.where(np.abs(values) <= ROUNDING * np.abs(measures[name]).max(), 0.0, values)

    cost, qalys, benefit = increment("cost"), increment("qalys"), measures["net_benefit"]
    table["share_dominant"] = ((cost <= 0) & (qalys >= 0) & (cost != qalys)).mean(axis=0)
    table["share_dominated"] = ((cost >= 0) & (qalys <= 0) & (cost != qalys)).mean(axis=0)
    table["share_cost_effective"] = (increment("net_benefit") > 0).mean(axis=0)
    shortfalls = shortfall_columns(
        table,
        willingness_to_pay,
        lambda best: standard_error(benefit - benefit[:, [best]]),
        len(draws) - 1,
    )
    return summary, table.assign(**shortfalls)


def intervals(draws: Draws, willingness_to_pay: float) -> pd.DataFrame:
    parts = []
    for name, values in draws.measures(willingness_to_pay):
        low, high = np.quantile(values, [0.025, 0.975], axis=0)
        columns = {"measure": name, "mean": values.mean(axis=0), "low": low, "high": high}
        parts.append(pd.DataFrame({"strategy": draws.strategies, **columns}))
    return pd.concat(parts, ignore_index=True)


def willingness_grid(willingness_to_pay: float, icers: pd.Series) -> np.ndarray:
    """Round steps from 0 to past the study's own value, and past any ICER that is near it."""
    near = icers[icers <= (5 * willingness_to_pay or np.inf)]
    top = max([2 * willingness_to_pay, *(1.5 * near)]) or 100_000
    unit = 10.0 ** math.floor(math.log10(top / 40))
    step = next(size * unit for size in (1, 2, 2.5, 5, 10) if top / (size * unit) <= 60)
    grid = step * np.arange(math.ceil(top / step) + 1)
    return np.union1d(grid[~np.isclose(grid, willingness_to_pay)], [willingness_to_pay])


def acceptability(draws: Draws, grid: np.ndarray) -> pd.DataFrame:
    """The chance of being best, with ties shared; the expected loss; and who is best on average."""
    parts = []
    for willingness_to_pay in grid:
        benefit = draws.net_benefit(willingness_to_pay)
        loss = benefit.max(axis=1, keepdims=True) - benefit
        rounding = ROUNDING * np.abs(benefit).max()
        best = loss <= rounding
        expected_loss = loss.mean(axis=0)
        columns = {
            "wtp": willingness_to_pay,
            "strategy": draws.strategies,
            "probability": (best / best.sum(axis=1, keepdims=True)).mean(axis=0),
            "expected_loss": expected_loss,
            "on_frontier": expected_loss <= expected_loss.min() + rounding,
            "expected_loss_se": standard_error(loss),
        }
        parts.append(pd.DataFrame(columns))
    return pd.concat(parts, ignore_index=True)


def perfect_information(curves: pd.DataFrame) -> pd.DataFrame:
    """EVPI per person: the expected loss of the best strategy."""
    best = curves.loc[curves.groupby("wtp")["expected_loss"].idxmin()]
    names = {"wtp": "wtp", "expected_loss": "evpi", "expected_loss_se": "evpi_se"}
    return best[list(names)].rename(columns=names).reset_index(drop=True)
