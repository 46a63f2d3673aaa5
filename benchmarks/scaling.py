"""How time and memory follow threads, people and draws."""

from __future__ import annotations

import tempfile
from functools import partial

from benchmarks.measure import best_times, means, path_of, report, run_command, shipped

THREADED = {
    "haemophilia": 100_000,
    "sick_sicker": 6_000_000,
    "cervix": 3_000_000,
    "sick_sicker_time": 400_000,
    "sick_sicker_events": 1_000_000,
    "prostate_screening": 130_000,
}


def stage(name: str, which: str, patch: dict[str, object]) -> tuple[float, float]:
    settings = [word for path, value in patch.items() for word in ("--set", f"{path}={value}")]
    with tempfile.TemporaryDirectory() as out:
        return run_command(
            "qalyflow", "run", path_of(name), "--stage", which, "--out", out, *settings
        )


def tenfold(
    what: str, name: str, which: str, path: str, small: int, patch: dict[str, object]
) -> None:
    (time, memory), (later, more) = (
        stage(name, which, patch | {path: n}) for n in (small, 10 * small)
    )
    figure = f"{time:.1f} to {later:.1f} s, {memory:.0f} to {more:.0f} MB"
    report(
        f"ten times the {what}",
        figure,
        later <= 11 * time and more <= 1.1 * memory,
        "11 times, same memory",
    )


def main() -> None:
    for name, people in THREADED.items():
        one, two = best_times(
            *(partial(means, shipped(name), people, threads) for threads in (1, 2))
        )
        report(f"two threads, {name}", f"{one / two:.2f} times", one / two >= 1.7, "1.7 times")
    for name, people in (("sick_sicker", 1_000_000), ("sick_sicker_events", 200_000)):
        few, many = best_times(*(partial(means, shipped(name), n) for n in (people, 10 * people)))
        report(
            f"ten times the people, {name}", f"{many / few:.1f} times", many / few <= 11, "11 times"
        )

    means_only: dict[str, object] = {"analyses.deterministic.keep_people": "false"}
    tenfold(
        "people, deterministic stage",
        "sick_sicker_events",
        "deterministic",
        "population.size",
        500_000,
        means_only,
    )
    tenfold(
        "draws, probabilistic stage",
        "sick_sicker",
        "probabilistic",
        "analyses.probabilistic.draws",
        1000,
        {},
    )
    for name, patch in (("haemophilia", {}), ("cervix", {"time.cycle": "1 month"})):
        seconds, memory = stage(name, "deterministic", patch | {"population.size": 1_000_000})
        report(
            f"a million people, {name} {' '.join(patch.values())}",
            f"{seconds:.1f} s, {memory:.0f} MB",
            memory < 1000,
            "1 GB",
        )
