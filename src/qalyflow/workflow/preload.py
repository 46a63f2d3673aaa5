"""What the warm process does once for all jobs.

Of qalyflow it imports only what every job does, since a job reruns when any module that it has
loaded changes.
"""

from __future__ import annotations

import importlib
import io
import os
from collections.abc import Iterator

from qalyflow import sources

_FOR_ALL = ("qalyflow.workflow.tasks", "pandas", "pyarrow.parquet", "pyarrow.compute", "tqdm")
_FOR_SOME = ("jinja2", "docx", "openpyxl", "xlsxwriter", "psutil", "filelock", "scipy.linalg")


def preload() -> Iterator[bool]:
    """Pauses wherever a job may be forked: first when what every job needs is loaded.

    Libraries import more on first use, so each is also used. Nothing here may start a thread,
    which a fork loses.
    """
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    sources.package_hashes()
    for name in _FOR_ALL:
        importlib.import_module(name)
    _use_tables()
    yield True
    from numba.core.registry import cpu_target

    yield True
    cpu_target.typing_context.refresh()
    cpu_target.target_context.refresh()
    yield True
    _use_figures()
    for name in _FOR_SOME:
        yield True
        importlib.import_module(name)


def _use_tables() -> None:
    import pandas as pd
    import pyarrow as pa

    frame = pd.DataFrame({"text": ["a"], "number": [1.0]})
    pa.Table.from_pandas(frame, nthreads=1).to_pandas(use_threads=False).groupby("text").sum()


def _use_figures() -> None:
    import matplotlib
    from matplotlib.figure import Figure

    with matplotlib.rc_context():
        matplotlib.rcdefaults()  # a user's own may ask for LaTeX
        figure = Figure((1, 1))
        figure.text(0, 0, "a")
        for kind in ("png", "svg"):
            figure.savefig(io.BytesIO(), format=kind)
