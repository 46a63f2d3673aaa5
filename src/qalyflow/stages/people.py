"""How outcomes vary between people, from a sample of bounded size."""

from __future__ import annotations

import numpy as np
import pandas as pd

from qalyflow.catalogue import OUTCOMES
from qalyflow.economics.uncertainty import standard_error
from qalyflow.engines.batch import Chunk
from qalyflow.study.study import Study

MOST_SAMPLED = 100_000
BINS = 30
GROUPS = 10
PERCENTILES = {"min": 0, "p2_5": 2.5, "p25": 25, "median": 50, "p75": 75, "p97_5": 97.5, "max": 100}

Sample = tuple[np.ndarray, dict[str, np.ndarray]]  # strategy, person, outcome; attributes


def sample_of(chunk: Chunk) -> Sample:
    """The chunk's part of an even sample of all people."""
    people, stride = chunk.people[0], -(-chunk.case.people // MOST_SAMPLED)
    taken = slice(-people.first % stride, None, stride)
    attributes = {name: column[taken].copy() for name, column in people.attributes.items()}
    return chunk.simulated.outcomes[:, taken, : len(OUTCOMES)].copy(), attributes


def variation_tables(study: Study, samples: list[Sample]) -> dict[str, pd.DataFrame]:
    outcomes = np.concatenate([sample for sample, _ in samples], axis=1)
    benefit = study.willingness_to_pay * outcomes[:, :, 1] - outcomes[:, :, 0]
    spread, density = [], []
    for name, values in zip(OUTCOMES, np.moveaxis(outcomes, 2, 0), strict=True):
        edges = _bin_edges(values)
        for strategy, own in zip(study.strategies, values, strict=True):
            percentiles = dict(
                zip(PERCENTILES, np.percentile(own, list(PERCENTILES.values())), strict=True)
            )
            row = {"strategy": strategy, "measure": name, "people": len(own)}
            spread.append(row | {"mean": own.mean(), "sd": own.std(), **percentiles})
            heights = np.histogram(own, edges)[0] / len(own) / np.diff(edges)
            bins = {"low": edges[:-1], "high": edges[1:], "density": heights}
            density.append(pd.DataFrame({"strategy": strategy, "measure": name, **bins}))
    groups = [
        row
        for name in samples[0][1]
        for row in _by_attribute(
            study, name, np.concatenate([a[name] for _, a in samples]), benefit
        )
    ]
    columns = ["attribute", "group", "value", "people", "strategy", "net_benefit", "se"]
    return {
        "spread": pd.DataFrame(spread),
        "density": pd.concat(density, ignore_index=True),
        "by_attribute": pd.DataFrame(groups, columns=columns),
    }


def _bin_edges(values: np.ndarray) -> np.ndarray:
    """Up to the 99.5th percentile, so that a few very costly people do not flatten the rest."""
    low, high = values.min(), np.percentile(values, 99.5, axis=1).max()
    margin = 0.0 if high - low > 1e-9 * abs(high) else max(abs(high), 1.0) / 100
    return np.linspace(low - margin, high + margin, BINS + 1)


def _by_attribute(study: Study, name: str, column: np.ndarray, benefit: np.ndarray) -> list[tuple]:
    """Net benefit against the comparator, or its own if it is alone, by level or by tenth."""
    levels, group = np.unique(column, return_inverse=True)
    labels = study.population.categories.get(name)
    if len(levels) == 1 or (labels and len(levels) > 3 * GROUPS):
        return []
    if not labels and len(levels) > GROUPS:
        group = np.searchsorted(np.quantile(column, np.arange(1, GROUPS) / GROUPS), column)
    strategies = list(study.strategies)
    if len(strategies) > 1:
        strategies, benefit = strategies[1:], benefit[1:] - benefit[0]
    rows = []
    for members in (group == number for number in np.unique(group)):
        values, gains = column[members], benefit[:, members].T
        ends = dict.fromkeys(f"{end:.4g}" for end in (values.min(), values.max()))
        label, middle = (
            (labels[values[0]], np.nan) if labels else (" to ".join(ends), values.mean())
        )
        for estimate in zip(strategies, gains.mean(axis=0), standard_error(gains), strict=True):
            rows.append((name, label, middle, len(values), *estimate))
    return rows
