"""The runner for a study's Python model."""

from __future__ import annotations

from qalyflow.engines.python.cycle_model import CycleRunner
from qalyflow.engines.python.declaration import EventModel
from qalyflow.engines.python.event_model import EventRunner
from qalyflow.engines.python.loading import load_source
from qalyflow.engines.seam import Model
from qalyflow.study.study import Study


def build_runner(study: Study, interpreted: bool, unit_utility: bool) -> Model:
    assert study.python_file
    source = load_source(study.python_file, study.inputs.coding)
    runner = EventRunner if isinstance(source.declaration, EventModel) else CycleRunner
    return runner(study, source, interpreted, unit_utility)
