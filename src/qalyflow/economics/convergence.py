"""Whether enough people, or enough draws, have been run."""

from __future__ import annotations

import numpy as np
import pandas as pd

from qalyflow.economics.uncertainty import Draws, standard_error
from qalyflow.study.distributions import Z_95

POINTS = 100
BLOCKS = 10
STABLE = 0.01


def checkpoints(total: int, points: int = POINTS) -> list[int]:
    return sorted({-(-total * step // points) for step in range(1, points + 1)})


def with_blocks(running: pd.DataFrame) -> pd.DataFrame:
    """Adds to the running means the share that each block `moved` the mean."""
    ends = running[running["count"].isin(checkpoints(int(running["count"].max()), BLOCKS))]
    step = ends.groupby(["strategy", "measure"], sort=False)["mean"].diff().abs()
    return running.assign(moved=(step / ends["mean"].abs()).mask(step == 0, 0.0))


def over_draws(draws: Draws, willingness_to_pay: float) -> pd.DataFrame:
    rows = [
        (count, strategy, name, mean, se)
        for name, values in draws.measures(willingness_to_pay)
        for count in checkpoints(len(draws))
        for strategy, mean, se in zip(
            draws.strategies,
            values[:count].mean(axis=0),
            standard_error(values[:count]),
            strict=True,
        )
    ]
    return with_blocks(pd.DataFrame(rows, columns=["count", "strategy", "measure", "mean", "se"]))


def precision(running: pd.DataFrame, money: float | None, step: int = 1) -> pd.DataFrame:
    """The people needed for a 95% interval within 1% of each mean, or `money` of net benefit.

    They come in multiples of `step`, as those of a file that is run whole do.
    """
    table = running[running["count"] == running["count"].max()].drop(columns="moved")
    table["target"] = STABLE * table["mean"].abs()
    if money is not None:
        table.loc[table["measure"].str.endswith("net_benefit"), "target"] = money
    needed = np.ceil(table["count"] * (Z_95 * table["se"] / table["target"]) ** 2)
    needed = needed.mask(table["se"] == 0, 1.0).replace(np.inf, np.nan)
    table["people_needed"] = step * np.ceil(needed / step)

    # Unpaired, the variance of an increment would be the sum of the two strategies' own.
    own = table.set_index(["measure", "strategy"])["se"]
    comparator = table["strategy"].iloc[0]
    table["unpaired_se"] = [
        np.hypot(
            own[name.removeprefix("incremental_"), strategy],
            own[name.removeprefix("incremental_"), comparator],
        )
        if name.startswith("incremental_")
        else np.nan
        for name, strategy in own.index
    ]
    return table.reset_index(drop=True)
