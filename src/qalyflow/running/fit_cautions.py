"""What a reader must know before relying on a calibration."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd
from scipy import special

UNLIKELY = 0.001  # that a right model would miss by so much


def misses(targets: pd.DataFrame) -> bool:
    """By all of them together, or by one alone."""
    residuals, count = targets["residual"].abs().to_numpy(), len(targets)
    together = special.chdtrc(count, (residuals**2).sum())
    return not min(together, 2 * count * special.ndtr(-residuals.max())) >= UNLIKELY


def cautions(
    sampler: Mapping[str, float], targets: pd.DataFrame, estimates: pd.DataFrame
) -> Iterator[str]:
    if sampler["effective"] < sampler["wanted"]:
        yield (
            f"The calibration reached only {sampler['effective']:,.0f} of the"
            f" {sampler['wanted']:,} effective draws that were wanted, within its budget of"
            f" {sampler['budget']:,} parameter sets. Its posterior is rough, and may be too narrow."
            " Raise `calibration.budget`, or narrow the priors."
        )
    if misses(targets):
        worst = targets.iloc[int(targets["residual"].abs().fillna(np.inf).argmax())]
        yield (
            "The calibration's best fit misses its targets by more than chance explains. The"
            f" farthest is row {worst['row']} of '{worst['targets']}', where the model gives"
            f" {worst['best']:.4g} against {worst['observed']:.4g}. The posterior is then too sure"
            " of itself. Check the targets' units and formulas, the priors and the model."
        )
    ratios = (targets["best_se"] / targets["se"]).fillna(0)
    if ratios.max() > 1 or (ratios**2).mean() > 0.25:
        needed = sampler["people"] * max(ratios.max() ** 2, 4 * (ratios**2).mean()) * 2
        yield (
            f"The calibration simulates {sampler['people']:,} people, whose Monte Carlo error is up"
            f" to {ratios.max():.2g} times a target's own standard error. The posterior leaves that"
            f" error out. Raise `calibration.people` to about {float(f'{needed:.1g}'):,.0f}."
        )
    # A rate is often given a prior from 0, and then a small one is no surprise.
    starts_at_zero = estimates["prior_low"].between(0, 0.03 * estimates["prior_high"])
    is_below = (estimates["high"] < estimates["prior_low"]) & ~starts_at_zero
    far = estimates[(estimates["low"] > estimates["prior_high"]) | is_below]
    if len(far):
        yield (
            f"The targets push {', '.join(far['parameter'])} beyond the middle 95% of the prior."
            " Check that the prior is wide enough."
        )
    if sampler["modes"] > 1:
        yield (
            f"The calibration's posterior has {sampler['modes']} separate modes: different values"
            " fit the targets. The base case stands on one of them alone, and the probabilistic"
            " analysis draws from all."
        )
