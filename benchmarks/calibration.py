"""The reference calibration: three parameters, nine targets and 1,000 effective draws."""

from __future__ import annotations

import logging

import qalyflow
from benchmarks.measure import ROOT, best_times, report


def main() -> None:
    logging.getLogger("qalyflow").setLevel(logging.ERROR)
    study = ROOT / "tests" / "calibration" / "reference" / "study.yaml"
    (seconds,) = best_times(lambda: qalyflow.run(study, "calibration", threads=1))
    report("The reference calibration", f"{seconds:.2f} s", seconds < 0.5, "0.5 s")
