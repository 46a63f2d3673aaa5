"""The model of a study."""

from __future__ import annotations

from pkgutil import resolve_name

from qalyflow.engines.seam import Model
from qalyflow.study.study import Study


def build_model(study: Study, interpreted: bool = False, unit_utility: bool = False) -> Model:
    """With `unit_utility` every utility is 1, as one verification check needs."""
    return resolve_name(study.kind.engine)(study, interpreted, unit_utility)
