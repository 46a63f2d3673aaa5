"""`python -m benchmarks [PART ...]`. See docs/performance.md."""

import importlib
import os
import sys
import tempfile

os.environ["OPENBLAS_NUM_THREADS"] = "1"
with tempfile.TemporaryDirectory() as cache:
    os.environ["QALYFLOW_CACHE"] = cache
    for part in sys.argv[1:] or (
        "kernels",
        "cohort",
        "survival",
        "partition",
        "calibration",
        "scaling",
        "reading",
        "edits",
        "pipeline",
        "large",
    ):
        importlib.import_module(f"benchmarks.{part}").main()
