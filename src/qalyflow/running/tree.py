"""A tree's nodes as a table, with their chances and rolled-back values."""

from __future__ import annotations

import numpy as np
import pandas as pd

from qalyflow.engines.seam import Model
from qalyflow.study.model.trees import ENDED


def tree_tables(model: Model) -> dict[str, pd.DataFrame]:
    """None for a model without a tree, or without a cohort solution."""
    study = model.study
    if not (study.states and study.states.trees):
        return {}
    names = ["" if state.name == ENDED else state.name for state in study.states.states]
    frames = []
    for key, values in zip(study.strategies, study.parameters.by_strategy(), strict=True):
        nodes, sums = study.states.trees[key].nodes, model.roll_back(values, key)  # type: ignore[attr-defined]
        if sums is None:
            return {}
        reach = sums[:, 0]
        divisor = np.where(reach > 0, reach, np.nan)
        parents = np.array([node.parent for node in nodes])
        columns = {
            "strategy": key,
            "node": np.arange(len(nodes)),
            "parent": parents,
            "path": [node.path for node in nodes],
            "label": [node.label for node in nodes],
            "probability": reach / divisor[np.maximum(parents, 0)],
            "path_probability": reach,
            "is_leaf": [node.is_leaf for node in nodes],
            "state": [names[n.state] if n.is_leaf and n.state is not None else "" for n in nodes],
        }
        means = zip(model.layout.columns, sums[:, 1:].T / divisor, strict=True)
        frames.append(pd.DataFrame(columns | dict(means)))
    return {"tree": pd.concat(frames, ignore_index=True)}
