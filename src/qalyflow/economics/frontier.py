"""The cost-effectiveness frontier, and each strategy against the comparator."""

from __future__ import annotations

import itertools
import re
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

Columns = Any  # a data frame, or arrays by name
FRONTIER, DOMINATED, EXTENDEDLY_DOMINATED = "frontier", "dominated", "extendedly_dominated"
ROUNDING = 1e-12  # of the largest value: a smaller difference is no difference


def merge_near_ties(values: ArrayLike) -> np.ndarray:
    """Values that differ only by rounding become equal, so that no ICER divides by that noise."""
    merged = np.array(values, dtype=float)
    tolerance = ROUNDING * np.abs(merged).max()
    for lower, upper in itertools.pairwise(np.argsort(merged)):
        if merged[upper] - merged[lower] <= tolerance:
            merged[upper] = merged[lower]
    return merged


def frontier(costs: ArrayLike, qalys: ArrayLike) -> tuple[list[str], np.ndarray]:
    """Each strategy's status, and its ICER against the one before it on the frontier, or NaN."""
    points = list(zip(merge_near_ties(costs), merge_near_ties(qalys), strict=True))
    undominated: list[tuple[float, float]] = []
    for point in sorted(set(points), key=lambda point: (point[0], -point[1])):
        if not undominated or point[1] > undominated[-1][1]:
            undominated.append(point)

    def ratio(cheaper: tuple[float, float], dearer: tuple[float, float]) -> float:
        return (dearer[0] - cheaper[0]) / (dearer[1] - cheaper[1])

    hull: list[tuple[float, float]] = []
    for point in undominated:
        while len(hull) > 1 and ratio(*hull[-2:]) > ratio(hull[-1], point) * (1 + ROUNDING):
            hull.pop()
        hull.append(point)
    icers = {dearer: ratio(cheaper, dearer) for cheaper, dearer in itertools.pairwise(hull)}
    known = dict.fromkeys(undominated, EXTENDEDLY_DOMINATED) | dict.fromkeys(hull, FRONTIER)
    status = [known.get(point, DOMINATED) for point in points]
    return status, np.array([icers.get(point, np.nan) for point in points])


def quadrant(extra_cost: float, extra_qalys: float) -> str:
    """What an increment is, since the sign of its ratio does not say."""
    if extra_cost == 0 and extra_qalys == 0:
        return "equal"
    if extra_cost <= 0 <= extra_qalys:
        return "dominant"
    if extra_qalys <= 0 <= extra_cost:
        return "dominated"
    return "more costly, more effective" if extra_cost > 0 else "less costly, less effective"


def benefit_rounding(rows: Columns, willingness_to_pay: float) -> float:
    """A difference in net benefit that is no difference."""
    return ROUNDING * (willingness_to_pay * abs(rows["qalys"]).max() + abs(rows["cost"]).max())


def incremental(summary: pd.DataFrame, willingness_to_pay: float) -> pd.DataFrame:
    """From strategy, cost, qalys and perhaps life_years. The first row is the comparator."""
    return pd.DataFrame(incremental_columns(summary, willingness_to_pay))


def incremental_columns(summary: Columns, willingness_to_pay: float) -> dict[str, Any]:
    """Without pandas, which would take longer than solving each point of a sweep."""
    table: dict[str, Any] = {n: np.asarray(summary[n]) for n in ("strategy", "cost", "qalys")}
    table["status"], table["icer"] = frontier(table["cost"], table["qalys"])
    table["net_benefit"] = willingness_to_pay * table["qalys"] - table["cost"]
    named = [n for n in summary if re.fullmatch("outcome_.*(?<!_undiscounted)", n)]
    if "outcome_qalys" in named:
        table["outcome_qalys"] = np.asarray(summary["outcome_qalys"])
    for outcome in [*(n for n in summary if n in ("cost", "qalys", "life_years")), *named]:
        values = merge_near_ties(summary[outcome])
        table[f"incremental_{outcome}"] = values - values[0]
    cost, qalys = table["incremental_cost"], table["incremental_qalys"]
    benefit = willingness_to_pay * qalys - cost
    is_tie = np.abs(benefit) <= benefit_rounding(table, willingness_to_pay)
    table["incremental_net_benefit"] = np.where(is_tie, 0.0, benefit)
    table["quadrant"] = ["comparator", *map(quadrant, cost[1:], qalys[1:])]
    has_ratio = np.sign(cost) * np.sign(qalys) > 0
    table["pairwise_icer"] = np.where(has_ratio, cost, np.nan) / np.where(has_ratio, qalys, 1)
    return table


def best_strategy(rows: pd.DataFrame, willingness_to_pay: float) -> str:
    """The one with the highest net benefit; of equals, the first."""
    benefit = merge_near_ties(willingness_to_pay * rows["qalys"] - rows["cost"])
    return str(rows["strategy"].iloc[int(np.argmax(benefit))])
