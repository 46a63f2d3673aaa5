"""The value of a sample (EVSI) by regression on its summary statistics, and the best size."""

from __future__ import annotations

import math
from collections.abc import Mapping

import numpy as np
import pandas as pd

from qalyflow.economics.information import Question
from qalyflow.economics.uncertainty import standard_error
from qalyflow.study.research import Design, Observation

CLEAR = 3  # standard errors, as for every claim
NEARLY_NORMAL = 1e4  # a count's variance, above which its exact quantiles are slow
STUDY, NO_STUDY = "study", "no study"
SAMPLE_COLUMNS = {
    "design": str,
    **dict.fromkeys(("n", "participants"), int),
    **dict.fromkeys(("evsi", "evsi_se", "population_evsi", "study_cost", "enbs", "enbs_se"), float),
    **dict.fromkeys(("shortfall", "shortfall_se"), float),
}
DECISION_COLUMNS = {
    **dict.fromkeys(("design", "decision"), str),
    "is_clear": bool,
    **dict.fromkeys(("best_n", "n_low", "n_high"), int),
    **dict.fromkeys(("enbs", "enbs_se"), float),
}


def sample_mean(one: Observation, truth: np.ndarray, size: int, luck: np.ndarray) -> np.ndarray:
    """In each draw. The same uniforms for all sizes keep the curve over sizes smooth."""
    from scipy import stats

    variance = {"normal": one.sd**2, "poisson": truth, "binomial": truth * (1 - truth)}[one.family]
    mean = truth + np.sqrt(variance / size) * stats.norm.ppf(luck)
    if one.family != "normal":
        few = (size * variance < NEARLY_NORMAL) & (variance > 0)
        if one.family == "binomial":
            mean[few] = stats.binom.ppf(luck[few], size, truth[few]) / size
        else:
            mean[few] = stats.poisson.ppf(luck[few], size * truth[few]) / size
    return mean


def sample_information(
    question: Question,
    design: Design,
    truth: pd.DataFrame,
    luck: Mapping[str, np.ndarray],
    people: float,
) -> pd.DataFrame:
    """A row for each size. Without a population, `people` is NaN, as is all that needs it."""
    worths = []
    for size in design.sizes:
        means = [
            sample_mean(one, truth[one.parameter].to_numpy(float), size, luck[one.parameter])
            for one in design.observes
        ]
        worths.append(question.sampled(np.array(means).T))
    evsi, errors = np.array([(worth.value, worth.error) for worth in worths]).T
    cost = np.array([design.cost(size) for size in design.sizes])
    enbs = people * evsi - cost
    best = worths[int(np.argmax(enbs))]
    paired = np.array([standard_error(best.gains - worth.gains) for worth in worths])
    columns = {
        "n": design.sizes,
        "participants": [design.participants(size) for size in design.sizes],
        "evsi": evsi,
        "evsi_se": errors,
        "population_evsi": people * evsi,
        "study_cost": cost,
        "enbs": enbs,
        "enbs_se": people * errors,
        "shortfall": enbs.max() - enbs,
        "shortfall_se": people * paired,
    }
    return pd.DataFrame(columns)


def decisions(samples: pd.DataFrame) -> pd.DataFrame:
    """For each design, its best size or 0 for no study, and the sizes within error of that."""
    rows = []
    for name, own in samples.groupby("design", sort=False):
        best = own.iloc[int(np.argmax(own["enbs"].to_numpy()))]
        if math.isnan(best["enbs"]):
            continue
        reach = CLEAR * own["enbs_se"]
        if best["enbs"] > 0:
            near = own["n"][own["shortfall"] <= CLEAR * own["shortfall_se"]]
            is_clear = (own["enbs"] > reach).any()
            found = STUDY, is_clear, best["n"], near.min() * is_clear, near.max()
        else:
            near = own["n"][own["enbs"] + reach > 0]
            found = NO_STUDY, near.empty, 0, 0, max(near, default=0)
        rows.append((name, *found, best["enbs"], best["enbs_se"]))
    return pd.DataFrame(rows, columns=list(DECISION_COLUMNS)).astype(DECISION_COLUMNS)
