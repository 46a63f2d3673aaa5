"""What the warm process does once for all jobs.

Of qalyflow it imports only what every job does, since a job reruns when any module that it has
loaded changes.
"""

from __future__ import annotations

import gc
import importlib
import io
import os

from qalyflow import sources

_FOR_ALL = ("qalyflow.workflow.tasks", "pandas", "pyarrow.parquet", "pyarrow.compute", "tqdm")
_FOR_SOME = ("jinja2", "docx", "openpyxl", "xlsxwriter", "psutil", "filelock", "scipy.linalg")
SHORT_RUN = 2  # jobs, which would gain nothing from what only some jobs need


def preload(jobs_so_far: int) -> None:
    """Called at the start, and again after each job has been forked."""
    if jobs_so_far not in (0, SHORT_RUN + 1):
        return
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    gc.disable()
    sources.package_hashes()
    for name in _FOR_SOME if jobs_so_far else _FOR_ALL:
        importlib.import_module(name)
    for use in (_use_figures, _use_compiler) if jobs_so_far else (_use_tables,):
        use()
    gc.freeze()  # so that no worker's collection copies these pages
    gc.enable()


def _use_tables() -> None:
    """Libraries import more on first use. Nothing here may start a thread, which a fork loses."""
    import pandas as pd
    import pyarrow as pa

    frame = pd.DataFrame({"text": ["a"], "number": [1.0]})
    pa.Table.from_pandas(frame, nthreads=1).to_pandas(use_threads=False).groupby("text").sum()


def _use_figures() -> None:
    from matplotlib.figure import Figure

    figure = Figure((1, 1))
    figure.text(0, 0, "a")
    for kind in ("png", "svg"):
        figure.savefig(io.BytesIO(), format=kind)


def _use_compiler() -> None:
    from numba.core.registry import cpu_target

    cpu_target.typing_context.refresh()
    cpu_target.target_context.refresh()
