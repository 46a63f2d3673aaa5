"""Whether enough people, or enough draws, have been run."""

from __future__ import annotations

import numpy as np
import pandas as pd

from qalyflow import limits
from qalyflow.economics.uncertainty import Draws
from qalyflow.formulas.distributions import Z_95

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
    width = len(draws.strategies)
    ends = checkpoints(len(draws), POINTS if width <= limits.STRATEGIES else 2 * BLOCKS)
    counts, parts = np.array(ends)[:, None], []
    for name, values in draws.measures(willingness_to_pay):
        shifted = values - values[0]  # so that the squares lose no digits
        sums, squares = (
            np.add.reduceat(terms, [0, *ends[:-1]]).cumsum(axis=0)
            for terms in (shifted, shifted**2)
        )
        freedom = np.where(counts > 1, counts - 1, np.nan)
        columns = {
            "count": np.repeat(ends, width),
            "strategy": draws.strategies * len(ends),
            "measure": name,
            "mean": (values[0] + sums / counts).ravel(),
            "se": np.sqrt(np.maximum(squares - sums**2 / counts, 0) / freedom / counts).ravel(),
        }
        parts.append(pd.DataFrame(columns))
    return with_blocks(pd.concat(parts, ignore_index=True))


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
