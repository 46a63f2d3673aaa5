"""How outcomes vary between people, from a sample of bounded size."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from qalyflow.catalogue import OUTCOMES
from qalyflow.economics.frontier import merge_near_ties, quadrant
from qalyflow.economics.uncertainty import standard_error
from qalyflow.engines.batch import Chunk
from qalyflow.study.study import Study

MOST_SAMPLED = 100_000
BINS = 30
GROUPS = 10
PERCENTILES = {"min": 0, "p2_5": 2.5, "p25": 25, "median": 50, "p75": 75, "p97_5": 97.5, "max": 100}
_INCREMENTS = [
    *(f"incremental_{name}{end}" for name in ("cost", "qalys") for end in ("", "_se")),
    *("quadrant", "pairwise_icer", "degrees_of_freedom"),
]


@dataclass(frozen=True)
class Sample:
    outcomes: np.ndarray  # strategy, person, outcome
    attributes: dict[str, np.ndarray]
    luck: np.ndarray | None  # strategy, person, pass, outcome; if no seed changes the people


def sample_of(chunk: Chunk) -> Sample:
    """The chunk's part of an even sample of all people."""
    people, stride = chunk.people[0], -(-chunk.case.people // MOST_SAMPLED)
    taken = slice(-people.first % stride, None, stride)
    attributes = {name: column[taken].copy() for name, column in people.attributes.items()}
    luck = None if chunk.luck is None else chunk.luck[:, taken].copy()
    return Sample(chunk.simulated.outcomes[:, taken, : len(OUTCOMES)].copy(), attributes, luck)


def variation_tables(study: Study, samples: list[Sample]) -> dict[str, pd.DataFrame]:
    outcomes = np.concatenate([sample.outcomes for sample in samples], axis=1)
    lucks = [_compared(study, s.luck) for s in samples if s.luck is not None]
    compared = _compared(study, outcomes)
    luck = np.concatenate(lucks, axis=1) if lucks else None
    spread, density = [], []
    for name, values in zip(OUTCOMES, np.moveaxis(outcomes, 2, 0), strict=True):
        sign = study.effect.sign if name == "qalys" else 1  # the long tail is of the natural sign
        edges = np.sort(sign * _bin_edges(sign * values))
        for strategy, own in zip(study.strategies, values, strict=True):
            percentiles = dict(
                zip(PERCENTILES, np.percentile(own, list(PERCENTILES.values())), strict=True)
            )
            row = {"strategy": strategy, "measure": name, "people": len(own)}
            spread.append(row | {"mean": own.mean(), "sd": own.std(), **percentiles})
            heights = np.histogram(own, edges)[0] / len(own) / np.diff(edges)
            bins = {"low": edges[:-1], "high": edges[1:], "density": heights}
            density.append(pd.DataFrame({"strategy": strategy, "measure": name, **bins}))
    file = study.population.file
    groups = [
        row
        for name in samples[0].attributes
        if name not in {*study.population.age_copies, *(file.ids if file else ())}
        for row in _by_attribute(
            study,
            name,
            np.concatenate([s.attributes[name] for s in samples]),
            outcomes,
            compared,
            luck,
        )
    ]
    columns = ["attribute", "group", "value", "people", "strategy", "net_benefit", "se"]
    columns += ["cost", "qalys", *_INCREMENTS * (len(study.strategies) > 1)]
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


def _compared(study: Study, outcomes: np.ndarray) -> np.ndarray:
    """Cost, effect and net benefit against the comparator, or its own if it is alone."""
    cost, effect = outcomes[..., 0], outcomes[..., 1]
    own = np.stack([cost, effect, study.willingness_to_pay * effect - cost], axis=-1)
    return own[1:] - own[0] if len(own) > 1 else own


def _by_attribute(
    study: Study,
    name: str,
    column: np.ndarray,
    outcomes: np.ndarray,
    compared: np.ndarray,
    luck: np.ndarray | None,
) -> list[tuple]:
    """Means and increments by level, or by tenth."""
    levels, group = np.unique(column, return_inverse=True)
    labels = study.population.categories.get(name)
    if len(levels) == 1 or (labels and len(levels) > 3 * GROUPS):
        return []
    if not labels and len(levels) > GROUPS:
        group = np.searchsorted(np.quantile(column, np.arange(1, GROUPS) / GROUPS), column)
    strategies = list(study.strategies)[-len(compared) :]
    groups = [group == number for number in np.unique(group)]
    spans = _span_names([(column[members].min(), column[members].max()) for members in groups])
    rows = []
    for members, span in zip(groups, spans, strict=True):
        values, gains = column[members], compared[:, members].swapaxes(0, 1)
        label, middle = (labels[values[0]], np.nan) if labels else (span, values.mean())
        if luck is None:
            errors = standard_error(gains)
        else:
            errors = np.sqrt((luck[:, members] ** 2).mean(axis=(1, 2)) / len(values))
        costs, effects = map(merge_near_ties, outcomes[:, members, :2].mean(axis=1).T)
        freedom = len(values) - 1 if luck is None else len(values) * luck.shape[2]
        for i, benefit in zip(range(-len(strategies), 0), gains[..., 2].mean(axis=0), strict=True):
            cost, effect = costs[i] - costs[0], effects[i] - effects[0]
            icer = cost / effect if np.sign(cost) * np.sign(effect) > 0 else np.nan
            row = (name, label, middle, len(values), strategies[i], benefit, errors[i, 2])
            increments = (
                cost,
                errors[i, 0],
                effect,
                errors[i, 1],
                quadrant(cost, effect),
                icer,
                freedom,
            )
            rows.append((*row, costs[i], effects[i], *increments * (len(costs) > 1)))
    return rows


def _span_names(spans: list[tuple[float, float]]) -> list[str]:
    """With as many digits as tell them apart."""
    for digits in range(4, 18):
        names = [" to ".join(dict.fromkeys(f"{end:.{digits}g}" for end in ends)) for ends in spans]
        if len(set(names)) == len(names):
            break
    return names
