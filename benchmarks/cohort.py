"""The exact route beside heormodel's cohort engine: same draws, same run, one thread each."""

from __future__ import annotations

import tempfile
from collections.abc import Callable

import numpy as np
import pandas as pd
from heormodel.models import CohortSpec, MarkovModel
from heormodel.run import run_psa

from benchmarks import peers
from benchmarks.measure import best_times, path_of, report, run_command, shipped
from qalyflow.engines.build import build_model
from qalyflow.engines.exact import Batch, solve_batch
from qalyflow.engines.sampling import draw_parameters
from qalyflow.study.study import Study

Spec = Callable[[dict[str, float]], CohortSpec]
WHOLE_RUN_DRAWS = 20_000
# Sick-Sicker over ten years of weeks, with a Weibull hazard of getting sicker.
WEEKLY = {
    "time": {"horizon": "10 years", "cycle": "1 week", "counting": "both"},
    "model.states.healthy.to": {"sick": "prob(p_onset)", "dead": "prob(p_die)"},
    "model.states.sick.to": {
        "healthy": "prob(p_recover)",
        "sicker": "1 - exp(p_progress * (state_time**1.5 - (state_time + dt)**1.5))",
    },
}


def sick_sicker(study: Study) -> Spec:
    return lambda p: CohortSpec(peers.sick_sicker_matrix(p), *peers.sick_sicker_rewards(p))


def cervix(study: Study) -> Spec:
    given = np.repeat(study.inputs.transitions["natural_history"].matrices, 5, axis=0)[:75]

    def spec(p: dict[str, float]) -> CohortSpec:
        matrices, more = given.copy(), given[:, 0, 1] * (p["infection_risk"] - 1)
        matrices[:, 0, :2] += np.outer(more, [-1, 1])
        return CohortSpec(matrices, *peers.cervix_rewards(p))

    return spec


def weekly(study: Study) -> Spec:
    """heormodel has no clock, so each week of being sick is a state."""
    dt, weeks = study.timing.dt, np.arange(study.timing.cycles + 1)
    steps = np.diff((np.arange(len(weeks) + 1) * dt) ** 1.5)
    repeats = [1, len(weeks), 1, 1]

    def spec(p: dict[str, float]) -> CohortSpec:
        matrix = np.zeros((len(weeks) + 3,) * 2)
        matrix[0, [1, -1]] = -np.expm1(-dt * np.array([p["p_onset"], p["p_die"]]))
        matrix[1:-2, 0] = -np.expm1(-dt * p["p_recover"])
        matrix[1:-2, -2] = -np.expm1(-p["p_progress"] * steps)
        matrix[weeks[1:], weeks[1:] + 1] = 1 - matrix[weeks[1:]].sum(axis=1)
        matrix[-2, -1] = -np.expm1(-dt * p["hr_sicker"] * p["r_die"])
        matrix += np.diag(1 - matrix.sum(axis=1))
        return CohortSpec(
            matrix, *(dt * np.repeat(r, repeats) for r in peers.sick_sicker_rewards(p))
        )

    return spec


def peer_of(study: Study, spec: Spec, count: int) -> Callable[[], np.ndarray]:
    draws = pd.DataFrame(study.parameters.derive(draw_parameters(study, range(count))))
    draws.index.name, keys = "iteration", list(study.strategies)
    engine = MarkovModel(
        states=[str(i) for i in range(len(spec(study.parameters.base).state_cost))],
        interventions=keys,
        transitions_and_rewards=lambda p, key: spec(p.to_dict() | {"treated": keys.index(key)}),
        n_cycles=study.timing.cycles,
        cycle_length=study.timing.dt,
        cycle_correction="none",
    )

    def run() -> np.ndarray:
        outcomes = run_psa(engine, draws, sequential=True, progress=False).outcomes
        return outcomes.summary().loc[keys, ["cost", "qaly"]].to_numpy()

    return run


def race(name: str, study: Study, spec: Spec, few: int, many: int, target: int = 0) -> float:
    """Returns heormodel's seconds for a draw. Neither side's time holds the drawing."""
    strategies = study.parameters.for_strategies(draw_parameters(study, range(many)))
    model, peer = build_model(study), peer_of(study, spec, few)

    def ours() -> np.ndarray:
        return solve_batch(Batch(model, strategies, many, str), model.sets_at_once(np.inf))

    np.testing.assert_allclose(ours()[:few, :, :2].mean(axis=0), peer(), rtol=1e-9)
    theirs, own = np.divide(best_times(peer, ours), [few, many])
    figure = f"{1e6 * own:,.2f} against {1e6 * theirs:,.0f} µs a draw: {theirs / own:,.0f} times"
    met = bool(theirs / own >= target) if target else None
    report(f"{name} cohort against heormodel", figure, met, f"{target} times")
    return theirs


def main() -> None:
    study = shipped("sick_sicker")
    theirs = WHOLE_RUN_DRAWS * race("sick_sicker", study, sick_sicker(study), 300, 20_000, 100)
    race("cervix", study := shipped("cervix"), cervix(study), 100, 10_000)
    race("weekly state_time", study := shipped("sick_sicker", WEEKLY), weekly(study), 2, 200)
    with tempfile.TemporaryDirectory() as out:
        words = ["run", path_of("sick_sicker"), "--stage", "probabilistic", "--out", out]
        words += ["--threads", 1, "--set", f"analyses.probabilistic={{draws: {WHOLE_RUN_DRAWS}}}"]
        own = min(run_command("qalyflow", *words)[0] for _ in range(5))
    figure = (
        f"{own:.2f} s against {theirs:.1f} s for heormodel's simulation: {theirs / own:.1f} times"
    )
    report(f"a whole run of {WHOLE_RUN_DRAWS:,} draws", figure, theirs / own >= 2.5, "2.5 times")
