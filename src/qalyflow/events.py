"""The public API for event models. See docs/python-models.md."""

from qalyflow.engines.python.declaration import EventModel, MarkovProcess
from qalyflow.engines.python.event_loop import (
    cancel,
    clear,
    die,
    schedule_at,
    set_cost_rate,
    set_state,
    set_utility,
)
from qalyflow.engines.python.life import (
    Life,
    Record,
    add_cost,
    add_qalys,
    age_at_death,
    category,
    count,
    exponential,
    gompertz,
    lookup,
    normal,
    time_from,
    uniform,
    weibull,
)
from qalyflow.tables.matrices import rates_from_probabilities

__all__ = [
    "EventModel",
    "Life",
    "MarkovProcess",
    "Record",
    "add_cost",
    "add_qalys",
    "age_at_death",
    "cancel",
    "category",
    "clear",
    "count",
    "die",
    "exponential",
    "gompertz",
    "lookup",
    "normal",
    "rates_from_probabilities",
    "schedule_at",
    "set_cost_rate",
    "set_state",
    "set_utility",
    "time_from",
    "uniform",
    "weibull",
]
