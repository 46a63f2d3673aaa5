"""The model of a study."""

from __future__ import annotations

from qalyflow.engines.markov.model import StateModel
from qalyflow.engines.python.cycle_model import CycleRunner
from qalyflow.engines.python.declaration import EventModel
from qalyflow.engines.python.event_model import EventRunner
from qalyflow.engines.python.loading import load_source
from qalyflow.engines.seam import Model
from qalyflow.study.study import Study


def build_model(study: Study, interpreted: bool = False, unit_utility: bool = False) -> Model:
    """With `unit_utility` every utility is 1, as one verification check needs."""
    if study.python_file is None:
        return StateModel(study, unit_utility)
    source = load_source(study.python_file, study.inputs.coding)
    runner = EventRunner if isinstance(source.declaration, EventModel) else CycleRunner
    return runner(study, source, interpreted, unit_utility)
