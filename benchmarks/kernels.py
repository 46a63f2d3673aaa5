"""The engines beside their peers: same models, same run, one thread each, outcomes only."""

from __future__ import annotations

import numpy as np

from benchmarks import numpy_haemophilia, peers
from benchmarks.measure import best_times, means, report, shipped, timed
from qalyflow.running.outcomes import base_case

# The people at which the peer is quickest for each life, and the ratio to reach.
RACES = {
    "sick_sicker": (50_000, 100),
    "cervix": (20_000, 100),
    "sick_sicker_time": (20_000, 100),
    "sick_sicker_events": (50_000, 10),
}


def compile_times() -> None:
    """From an empty cache. The first state model also compiles the loop that all of them share."""
    for name in (*RACES, "haemophilia", "prostate_screening"):
        report(f"compile {name}", f"{timed(lambda n=name: means(shipped(n), 600)):.1f} s")
    changed = shipped("sick_sicker_time", {"u_treated": 0.9})
    report("a new parameter value", f"{timed(lambda: means(changed, 600)):.2f} s")


def race(name: str, people: int, target: int) -> None:
    # heormodel's `simpson` has darthtools' weights.
    study = shipped(name, {"time.counting": "simpson_darth"} if name == "sick_sicker_time" else {})
    peer, many = getattr(peers, name)(study, people), people * target // 2
    ours = means(study, many)
    errors = ours.errors(paired=False)[:, :2] * np.sqrt(1 + many / people)
    distance = np.abs((peer() - ours.means[:, :2]) / errors).max()
    if distance > 4:
        raise AssertionError(f"{name}: the engines differ by {distance:.1f} standard errors")
    theirs, own = best_times(peer, lambda: means(study, many))
    theirs, own = 1e9 * theirs / (2 * people), 1e9 * own / (2 * many)
    figure = (
        f"{own:,.0f} against {theirs:,.0f} ns a life: {theirs / own:.1f} times (agree to"
        f" {distance:.1f} se)"
    )
    report(f"{name} against heormodel", figure, theirs / own >= target, f"{target} times")


def race_haemophilia(people: int = 10_000) -> None:
    """Both are given the same patients, already drawn."""

    def contenders(patch: dict[str, int]) -> list:
        case = base_case(shipped("haemophilia", patch), people)
        spans = [
            range(i, min(i + case.model.chunk, people)) for i in range(0, people, case.model.chunk)
        ]
        chunks, everyone = (
            [case.draw_people(span) for span in spans],
            case.draw_people(range(people))[0],
        )
        return [
            lambda: [
                numpy_haemophilia.simulate(case.model.study, v, everyone.attributes)
                for v in case.strategies
            ],
            lambda: [
                case.model.simulate(case.prepared(), chunk, False).outcomes for chunk in chunks
            ],
        ]

    plain, compiled = (run() for run in contenders({"success_probability": 1}))
    np.testing.assert_allclose(np.concatenate(compiled, axis=1)[:, :, :11], plain, rtol=1e-9)
    theirs, own = best_times(*contenders({}))
    figure = f"{own:.3f} against {theirs:.3f} s for {people:,} patients: {theirs / own:.1f} times"
    report("haemophilia against NumPy", figure, theirs / own >= 5, "5 times")


def screening_speed(people: int = 50_000) -> None:
    study = shipped("prostate_screening")
    (seconds,) = best_times(lambda: means(study, people))
    report("prostate_screening", f"{people * len(study.strategies) / seconds:,.0f} lives a second")


def main() -> None:
    compile_times()
    race_haemophilia()
    for name, settings in RACES.items():
        race(name, *settings)
    screening_speed()
