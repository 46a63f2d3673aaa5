"""The public API for cycle models written in Python. See docs/python-models.md."""

from qalyflow.engines.compiler.elementary import exp
from qalyflow.engines.python.cycle_loop import die, live, record
from qalyflow.engines.python.declaration import CycleModel
from qalyflow.engines.python.life import (
    Life,
    Record,
    add_cost,
    add_qalys,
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

__all__ = [
    "CycleModel",
    "Life",
    "Record",
    "add_cost",
    "add_qalys",
    "category",
    "count",
    "die",
    "exp",
    "exponential",
    "gompertz",
    "live",
    "lookup",
    "normal",
    "record",
    "time_from",
    "uniform",
    "weibull",
]
