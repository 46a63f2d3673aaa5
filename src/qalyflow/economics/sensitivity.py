"""One parameter at a time: the tornado, and the value at which the decision changes."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator
from functools import cache

import numpy as np
import pandas as pd

from qalyflow.economics.frontier import ROUNDING, best_strategy, merge_near_ties

SCAN_POINTS = 9
MEASURES = ("net_benefit", "qalys", "cost")


def tornado(runs: pd.DataFrame) -> pd.DataFrame:
    """Bars for each strategy against the comparator, or for its own outcomes if it is alone.

    `runs` has parameter, bound (base, low, high), value, wtp, strategy, cost and qalys.
    """
    groups = dict(list(runs.groupby(["parameter", "bound"], sort=False)))
    base = groups["", "base"]
    strategies = list(base["strategy"])

    def measured(run: pd.DataFrame, measure: str) -> np.ndarray:
        values = run.assign(net_benefit=run["wtp"] * run["qalys"] - run["cost"])[measure].to_numpy()
        return values[1:] - values[0] if len(values) > 1 else values

    noise = {measure: ROUNDING * base[measure].abs().max() for measure in ("cost", "qalys")}
    noise["net_benefit"] = noise["cost"] + base["wtp"].iloc[0] * noise["qalys"]
    rows = []
    for name in dict.fromkeys(name for name, bound in groups if bound != "base"):
        ends = groups[name, "low"], groups[name, "high"]
        bounds = [run["value"].iloc[0] for run in ends]
        flips = len({best_strategy(run, run["wtp"].iloc[0]) for run in (base, *ends)}) > 1
        for measure in MEASURES:
            results = [measured(run, measure) for run in (base, *ends)]
            for strategy, middle, *moved in zip(
                strategies[1:] or strategies, *results, strict=True
            ):
                # What moves all strategies alike leaves only rounding in their difference.
                low, high = (middle if abs(v - middle) <= noise[measure] else v for v in moved)
                values = [middle, low, high]
                one_sided = np.sign(low - middle) * np.sign(high - middle) > 0
                rows.append(
                    (name, strategy, measure, *bounds, *values, np.ptp(values), one_sided, flips)
                )
    columns = (
        "parameter strategy measure low high base at_low at_high swing one_sided decision_changes"
    )
    table = pd.DataFrame(rows, columns=columns.split())
    return table.sort_values(
        ["measure", "swing"], ascending=False, kind="stable", ignore_index=True
    )


def thresholds(
    net_benefit: Callable[[float], np.ndarray], low: float, high: float
) -> list[tuple[float, int, int]]:
    """Each value at which the best strategy changes, with the best below and above it.

    A change that is undone between two of the scanned points is not seen. Where there is no
    change, the one entry is NaN with the strategy that is best throughout.
    """
    from scipy.optimize import brentq

    benefit = cache(net_benefit)
    tolerance = (high - low) * 1e-7

    def best(value: float) -> int:
        return int(np.argmax(merge_near_ties(benefit(value))))

    def search(left: float, right: float) -> Iterator[tuple[float, int, int]]:
        below, above = best(left), best(right)
        if below == above:
            return

        def lead(value: float) -> float:
            return float(np.subtract(*merge_near_ties(benefit(value))[[above, below]]))

        root = brentq(lead, left, right, xtol=tolerance)
        if best(root) in (below, above) or not left < root < right:
            yield root, below, above
        else:  # a third strategy is best in between
            yield from search(left, root)
            yield from search(root, right)

    spans = itertools.pairwise(map(float, np.linspace(low, high, SCAN_POINTS)))
    return [change for span in spans for change in search(*span)] or [
        (np.nan, best(low), best(low))
    ]
