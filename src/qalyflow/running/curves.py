"""What is stored of a study's curves: their course in each strategy, and where a cap binds."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from scipy.special import logsumexp

from qalyflow.engines.batch import Case, in_order
from qalyflow.engines.exact import Batch
from qalyflow.engines.markov.model import StateModel
from qalyflow.engines.seam import Model
from qalyflow.formulas.operators import Value
from qalyflow.study.names import formula_texts
from qalyflow.study.study import Study

STEPS = 360  # to the horizon
MOST_PEOPLE = 500  # over whom a curve that reads their attributes is averaged
BINDS = 1e-9  # of the cohort: less is rounding
CELLS_AT_ONCE = 200_000  # times by sets


def curve_tables(model: Model) -> dict[str, pd.DataFrame]:
    """At the base values."""
    if not model.study.spec.curves:
        return {}
    tables = {"curves": _courses(model)}
    if model.study.spec.model.partition:
        tables["caps"] = caps(model, model.study.parameters.by_strategy(), 1).drop(columns="draw")
    return tables


def _named_by_model(study: Study) -> list[str]:
    """The others only serve to build these, or stand in for them."""
    texts = formula_texts(study.spec.model.model_dump())
    texts += [study.python_file.read_text("utf-8", "replace")] if study.python_file else []
    words = set(re.findall(r"\w+", "\n".join(texts)))
    return [name for name in study.spec.curves if name in words]


def _courses(model: Model) -> pd.DataFrame:
    """Survival at each time, and the mean yearly hazard until the next, among the survivors."""
    study, parts = model.study, []
    years = np.linspace(0, float(study.timing.horizon), STEPS + 1)
    names = _named_by_model(study)
    count = min(study.population.size, MOST_PEOPLE)
    drawn = Case(model, study.parameters.by_strategy(), count).draw_people(range(count))
    for strategy, people in zip(study.strategies, drawn, strict=True):
        curves = study.curves_at(strategy)
        for name in names:
            read = sorted(curves.attributes_read(name))
            rows = np.column_stack([np.zeros(count), *(people.attributes[key] for key in read)])
            kinds, counts = np.unique(rows, axis=0, return_counts=True)
            each = [
                curves.cumulative_hazard(name, years, dict(zip(read, kind[1:], strict=True)))
                for kind in kinds
            ]
            with np.errstate(invalid="ignore", divide="ignore"):  # once nobody is left
                logged = logsumexp(-np.array(each), axis=0, b=counts[:, None] / count)
                hazard = np.append(-np.diff(logged) / np.diff(years), np.nan)
            columns = {"time": years, "survival": np.exp(logged), "hazard": hazard}
            parts.append(pd.DataFrame({"strategy": strategy, "curve": name, **columns}))
    return pd.concat(parts, ignore_index=True) if parts else pd.DataFrame({"strategy": [""][:0]})


def caps(
    model: Model, strategies: Sequence[Mapping[str, Value]], count: int, threads: int = 1
) -> pd.DataFrame:
    """For each set of values, strategy and state of the partition but the last."""
    assert isinstance(model, StateModel)
    study, times = model.study, model.times
    states = list(study.spec.model.partition)[:-1]
    batch, size = Batch(model, strategies, count, str), max(CELLS_AT_ONCE // len(times), 1)

    def summarise(span: range) -> np.ndarray:
        parts = []
        for strategy, values in zip(study.strategies, batch.part(span), strict=True):
            removed = model.capped(values, max(len(span), 2), strategy)[..., : len(span)]
            binds = removed > BINDS
            ends = times[binds.argmax(axis=1)], times[::-1][binds[:, ::-1].argmax(axis=1)]
            ever = binds.any(axis=1)
            parts.append([*np.where(ever, ends, np.nan), np.where(ever, removed.max(axis=1), 0)])
        return np.transpose(parts, (3, 0, 2, 1)).reshape(-1, 3)

    spans = (range(first, min(first + size, count)) for first in range(0, count, size))
    rows = np.concatenate(list(in_order(summarise, spans, threads))) if states else None
    keys = pd.MultiIndex.from_product(
        [range(count), list(study.strategies), states], names=["draw", "strategy", "state"]
    )
    return pd.DataFrame(rows, keys, ["first", "last", "most"], dtype=float).reset_index()
