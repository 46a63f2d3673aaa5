"""One parameter at a time: the tornado, and the value at which the decision changes."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator, Mapping
from functools import cache

import numpy as np
import pandas as pd

from qalyflow.economics.frontier import ROUNDING, best_strategy, merge_near_ties

SCAN_POINTS = 9
MEASURES = ("net_benefit", "qalys", "cost")


def tornado(runs: pd.DataFrame, deviations: Mapping[tuple[str, str], np.ndarray]) -> pd.DataFrame:
    """Bars for each strategy against the comparator, or for its own outcomes if it is alone.

    `runs` has parameter, bound (base, low, high), value, and the outcomes and increments with
    their errors. `deviations`, by parameter and bound, are by strategy, group of people, and cost
    or QALYs; the length over groups of their difference is the error between two runs.
    """
    groups = dict(list(runs.groupby(["parameter", "bound"], sort=False)))
    base = groups["", "base"]
    strategies = list(base["strategy"])

    def measured(run: pd.DataFrame, measure: str) -> np.ndarray:
        values = run.assign(net_benefit=run["wtp"] * run["qalys"] - run["cost"])[measure].to_numpy()
        return values[1:] - values[0] if len(values) > 1 else values

    def scatter(key: tuple[str, str], measure: str) -> np.ndarray:
        weights = {"cost": (1, 0), "qalys": (0, 1), "net_benefit": (-1, groups[key]["wtp"].iloc[0])}
        values = (deviations[key] * weights[measure]).sum(axis=2)
        return values[1:] - values[0] if len(values) > 1 else values

    compares = len(strategies) > 1
    noise = {measure: ROUNDING * base[measure].abs().max() for measure in ("cost", "qalys")}
    noise["net_benefit"] = noise["cost"] + base["wtp"].iloc[0] * noise["qalys"]
    rows = []
    for name in dict.fromkeys(name for name, bound in groups if bound != "base"):
        ends = groups[name, "low"], groups[name, "high"]
        bounds = [run["value"].iloc[0] for run in ends]
        flips = len({best_strategy(run, run["wtp"].iloc[0]) for run in (base, *ends)}) > 1
        for measure in MEASURES:
            results = [measured(run, measure) for run in (base, *ends)]
            column = f"{'incremental_' * compares}{measure}_se"
            own_errors = [run[column].to_numpy()[int(compares) :] for run in (base, *ends)]
            scatters = [scatter(k, measure) for k in (("", "base"), (name, "low"), (name, "high"))]
            for i, (strategy, middle, *moved) in enumerate(
                zip(strategies[1:] or strategies, *results, strict=True)
            ):
                # What moves all strategies alike leaves only rounding in their difference.
                low, high = (middle if abs(v - middle) <= noise[measure] else v for v in moved)
                values = [middle, low, high]
                one_sided = np.sign(low - middle) * np.sign(high - middle) > 0
                between = scatters[np.argmax(values)][i] - scatters[np.argmin(values)][i]
                errors = [*(own[i] for own in own_errors), np.sqrt((between**2).sum())]
                errors = [0.0 if error <= noise[measure] else error for error in errors]
                bar = (*bounds, *values, np.ptp(values), one_sided, flips, *errors)
                rows.append((name, strategy, measure, *bar))
    columns = (
        "parameter strategy measure low high base at_low at_high swing one_sided decision_changes"
        " base_se at_low_se at_high_se swing_se"
    )
    table = pd.DataFrame(rows, columns=columns.split())
    return table.sort_values(
        ["measure", "swing"], ascending=False, kind="stable", ignore_index=True
    )


def icer_bars(runs: pd.DataFrame) -> tuple[pd.DataFrame, list[str]]:
    """Bars of the ICER from one strategy's `runs`, and the parameters that can have none.

    A ratio from another quadrant of the plane means something else, so it shares no axis.
    """
    base = runs[runs["bound"] == "base"].iloc[0]
    middle, rows, leaving = base["pairwise_icer"], [], []
    for name, own in runs[runs["bound"] != "base"].groupby("parameter", sort=False):
        ends = own.set_index("bound").loc[["low", "high"]]
        if (ends["quadrant"] != base["quadrant"]).any() or ends["pairwise_icer"].isna().any():
            leaving.append(str(name))
            continue
        # The rounding of a small difference between large totals is large beside the ratio.
        sizes = (abs(base[m] / base[f"incremental_{m}"]) for m in ("cost", "qalys"))
        noise = ROUNDING * abs(middle) * (1 + sum(sizes))
        low, high = (middle if abs(v - middle) <= noise else v for v in ends["pairwise_icer"])
        one_sided = np.sign(low - middle) * np.sign(high - middle) > 0
        rows.append(
            (name, *ends["value"], middle, low, high, np.ptp([middle, low, high]), one_sided)
        )
    columns = ["parameter", "low", "high", "base", "at_low", "at_high", "swing", "one_sided"]
    table = pd.DataFrame(rows, columns=columns)
    return table.sort_values("swing", ascending=False, kind="stable", ignore_index=True), leaving


def thresholds(
    net_benefit: Callable[[float], np.ndarray], low: float, high: float, is_exact: bool = False
) -> list[tuple[float, int, int]]:
    """Each value at which the best strategy changes, with the best below and above it.

    A change that is undone between two of the scanned points is not seen. Where there is no
    change, the one entry is NaN with the strategy that is best throughout.
    """
    from scipy.optimize import brentq

    benefit = cache(net_benefit)
    tolerance = (high - low) * (1e-18 if is_exact else 1e-7)

    def best(value: float) -> int:
        return int(np.argmax(merge_near_ties(benefit(value))))

    def search(left: float, right: float) -> Iterator[tuple[float, int, int]]:
        below, above = best(left), best(right)
        if below == above:
            return

        def lead(value: float) -> float:
            # Merged ties would blur an exact root. At the ends they must agree with `best`.
            is_sharp = is_exact and left < value < right
            values = benefit(value) if is_sharp else merge_near_ties(benefit(value))
            return float(values[above] - values[below])

        root = brentq(lead, left, right, xtol=tolerance, rtol=1e-13, maxiter=500)
        if best(root) in (below, above) or not left < root < right:
            yield root, below, above
        else:  # a third strategy is best in between
            yield from search(left, root)
            yield from search(root, right)

    spans = itertools.pairwise(map(float, np.linspace(low, high, SCAN_POINTS)))
    return [change for span in spans for change in search(*span)] or [
        (np.nan, best(low), best(low))
    ]


def threshold_error(
    lead: Callable[[float], float], lead_error: float, root: float, low: float, high: float
) -> float:
    """The error of a lead that rises through 0 at `root`, over its slope. NaN if it has none.

    A sampled lead moves in steps, so the slope is a secant: first a wide one, and then one over
    three of the errors that this gives, on each side.
    """
    if not lead_error > 0:
        return lead_error
    reach = (high - low) / (SCAN_POINTS - 1)
    for _ in range(2):
        left, right = max(root - reach, low), min(root + reach, high)
        rise = lead(right) - lead(left)
        if rise <= 0:
            return np.nan
        error = lead_error * (right - left) / rise
        reach = max(3 * error, (high - low) * 1e-6)
    return error
