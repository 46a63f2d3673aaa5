"""The tables that hold a trial's survival data."""

from __future__ import annotations

from typing import Any

from qalyflow.errors import Problems
from qalyflow.study import schema
from qalyflow.study.document import Document
from qalyflow.study.inputs import Inputs
from qalyflow.survival.patients import Patients


def read_trial(
    document: Document, spec: schema.StudyFile, name: str, cache: dict[str, Any]
) -> Patients:
    """One table's patients, for use before the study's other inputs are read."""
    problems = Problems()
    inputs = Inputs(document, spec, cache, problems, only=name)
    problems.raise_any()
    return inputs.trials[name]
