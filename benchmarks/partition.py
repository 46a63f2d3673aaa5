"""The probabilistic stage of the shipped partitioned survival model, at weekly cycles."""

from __future__ import annotations

import qalyflow
from benchmarks.measure import path_of, report, timed

DRAWS = 10_000
TARGET_SECONDS = 5


def main() -> None:
    patch = {"time.cycle": "1 week", "analyses.probabilistic.draws": DRAWS}
    seconds = min(
        timed(lambda: qalyflow.run(path_of("oncology"), "probabilistic", set=patch))
        for _ in range(3)
    )
    report(
        f"oncology, {DRAWS:,} draws at weekly cycles",
        f"{seconds:.1f} s",
        seconds < TARGET_SECONDS,
        f"under {TARGET_SECONDS} s",
    )
