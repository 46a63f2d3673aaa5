"""A study's effect and perspective, as far as a Python model can serve them."""

from __future__ import annotations

import ast
from collections.abc import Iterable

import numpy as np

from qalyflow.engines.seam import LIFE_YEARS, QALYS, UNDISCOUNTED, Layout
from qalyflow.errors import quoted, suggest
from qalyflow.study.study import Study

_COLUMNS = {"qalys": QALYS, "life_years": LIFE_YEARS}
_UTILITY_STEPS = {"live", "set_utility", "add_qalys"}


def check_valuation(study: Study, layout: Layout) -> None:
    for name in study.effect.of:
        if name not in _COLUMNS:
            why = "counts are not discounted" if name in layout.counts else "it has no such outcome"
            raise study.document.place("effect").error(
                f"{quoted(name)} cannot be the effect of a Python model: {why}",
                "use qalys, life_years or none, or write a state model with `outcomes`",
            )
    for name in study.spec.perspective.excludes:
        if name not in layout.categories:
            raise study.document.place("perspective", "excludes").error(
                f"the model has no cost category {quoted(name)}", suggest(name, layout.categories)
            )


def named_outcomes(study: Study, code: Iterable[str | bytes]) -> dict[str, str]:
    """Beside another effect the QALYs are kept, if the model gives any utility."""
    if study.effect.is_qalys:
        return {}
    nodes = (node for text in code for node in ast.walk(ast.parse(text)))
    names = (getattr(node, "name", None) or getattr(node, "attr", None) for node in nodes)
    return {} if _UTILITY_STEPS.isdisjoint(names) else {"qalys": "QALYs"}


def put_effect(study: Study, layout: Layout, values: np.ndarray) -> None:
    """Replaces the QALYs, along a last axis that has the layout's columns or only its first six."""
    effect, width = study.effect, len(layout.columns)
    if effect.is_qalys:
        return
    for end, shift in ((width - 2, 0), (width - 1, UNDISCOUNTED)):
        if layout.outcomes and values.shape[-1] >= width:
            values[..., end] = values[..., QALYS + shift]
        total = sum(values[..., _COLUMNS[name] + shift] for name in effect.of)
        values[..., QALYS + shift] = effect.sign * total
