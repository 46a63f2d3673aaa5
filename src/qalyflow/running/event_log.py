"""The steps of chosen people of an event model, for debugging."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from qalyflow.engines.python.event_model import EventRunner
from qalyflow.errors import Place
from qalyflow.running.context import as_calibrated
from qalyflow.running.outcomes import base_case
from qalyflow.study.study import Study

COLUMNS = [
    "person",
    "strategy",
    "time",
    "event",
    "from",
    "to",
    "cost_rate",
    "utility",
    "cost",
    "qalys",
]


def log_people(study: Study, people: Sequence[int], interpreted: bool) -> pd.DataFrame:
    case = base_case(as_calibrated(study), None)
    model = case.model
    if not isinstance(model, EventRunner):
        raise study.document.place("model").error(
            "this is no event model", "for a state model's paths set analyses.deterministic.paths"
        )
    states, rows = [*model.layout.states, ""], []
    for person in people:
        if not 0 <= person < case.people:
            raise Place("person").error(
                f"there is no person {person}", f"count from 0 to {case.people - 1}"
            )
        for arm, one in zip(
            case.prepared(), case.draw_people(range(person, person + 1)), strict=True
        ):
            outcomes = np.empty((1, len(model.layout.columns)))
            for _, event, origin, target, time, *rest in model.run_logged(
                arm, one, outcomes, 1024, interpreted
            ).tolist():
                rows.append(
                    (
                        person,
                        arm.key,
                        time,
                        model.event_name(event),
                        states[origin],
                        states[target],
                        *rest,
                    )
                )
    return pd.DataFrame(rows, columns=COLUMNS)
