"""Health-economic models, from one study file to publication reports. See docs/api.md."""

from qalyflow.api import analyse, check, event_log, export, read_table, run
from qalyflow.errors import InputError
from qalyflow.version import VERSION as __version__

__all__ = [
    "InputError",
    "__version__",
    "analyse",
    "check",
    "event_log",
    "export",
    "read_table",
    "run",
]
