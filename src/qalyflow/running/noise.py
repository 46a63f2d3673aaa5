"""Notes on how much of the spread between probabilistic draws is only chance within them."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from qalyflow.checks.preflight import DrawnCases
from qalyflow.economics.noise import Noise, are_identical, noise_in
from qalyflow.economics.uncertainty import Draws
from qalyflow.engines.batch import run_cases
from qalyflow.engines.build import build_model
from qalyflow.running.context import Run
from qalyflow.running.draws import OWN_NOISE, PAIRED_NOISE

NOTABLE_NOISE = 0.1
REPEATED_DRAWS, REPEATED_PEOPLE = 20, 20_000
_CURE = "Check that the uncertain parameters bear on it, or run more draws or more people in each."


def noise_notes(run: Run, table: pd.DataFrame) -> list[tuple[str, str]]:
    """Topic and text. Those that start with `only_noise` keep claims out of the reports."""
    study = run.study
    draws = Draws.from_table(table[["draw", "strategy", "cost", "qalys"]])
    if not study.parameters.distributions or are_identical(draws):
        return []  # the reports see that for themselves
    price, compares = study.willingness_to_pay, len(study.strategies) > 1
    own, decisive = _own_noise(table, draws), _benefit_noise(table, draws, price)
    if own is None or decisive is None:
        text = (
            "With one person in each draw, any chance in that person's life cannot be told from"
            " uncertainty, and counts as such."
        )
        return [("much_noise", text)]
    people = study.population.count(study.spec.analyses.probabilistic.people)
    fixed = study.population.is_fixed(people)
    chance = "the luck of a draw's people" if fixed else "chance between the people of a draw"
    measure = "net benefit" if study.effect.of else "cost"
    benefit = f"{'incremental ' * compares}{measure}"
    varies = f"varies between the {len(draws):,} draws by no more than {chance} could explain."
    if own.could_be_all and decisive.shows_no_uncertainty:
        return [("only_noise", f"The result {varies} {_CURE}")]
    if compares and decisive.could_be_all:
        return [("only_noise_in_choice", f"The {benefit} {varies} {_CURE}")]
    share = decisive.share
    if len(study.strategies) > 2 and (among := _noise_among_winners(run, draws, people)):
        if among.could_be_all:
            text = f"The gap in {measure} between the leading strategies {varies} {_CURE}"
            return [("only_noise_in_choice", text)]
        share = max(share, among.share)
    if not share:
        return []
    text = (
        f"{chance.capitalize()} accounts for up to {share:.1%} of the variance of"
        f" {benefit} between draws."
    )
    if share <= NOTABLE_NOISE:
        return [("noise", text)]
    effect = f"That widens the intervals{' and raises EVPI' * compares}"
    return [("noise", text), ("much_noise", f"{effect}; more people in each draw would reduce it.")]


def _by_draw(table: pd.DataFrame, names: list[str], draws: Draws) -> list[np.ndarray]:
    return [table[name].to_numpy().reshape(len(draws), -1) for name in names]


def _own_noise(table: pd.DataFrame, draws: Draws) -> Noise | None:
    """In each strategy's own cost and QALYs."""
    outcomes = [draws.outcomes["cost"], draws.outcomes["qalys"]]
    sizes = np.repeat([np.abs(values).max() for values in outcomes], len(draws.strategies))
    return noise_in(np.hstack(outcomes), np.hstack(_by_draw(table, OWN_NOISE[:2], draws)), sizes)


def _benefit_noise(table: pd.DataFrame, draws: Draws, price: float) -> Noise | None:
    """In net benefit against the comparator, or in its own if it is alone."""
    compares = len(draws.strategies) > 1
    cost, qalys, _, both = _by_draw(table, PAIRED_NOISE if compares else OWN_NOISE, draws)
    benefit = draws.net_benefit(price)
    variances = cost + price**2 * qalys - 2 * price * both
    return noise_in(benefit - compares * benefit[:, :1], variances, _benefit_size(draws, price))


def _noise_among_winners(run: Run, draws: Draws, people: int) -> Noise | None:
    """In the gaps between the best on average and the others that win any draw.

    A shard cannot hold that, as it knows no willingness to pay, so a few draws are run again.
    """
    study, price = run.study, run.study.willingness_to_pay
    benefit = draws.net_benefit(price)
    best = int(np.argmax(benefit.mean(axis=0)))
    rivals = np.setdiff1d(np.argmax(benefit, axis=1), [best])
    if not len(rivals):
        return None
    least = study.population.size if study.population.is_fixed(people) else 0
    fewer = study.population.count(min(people, max(REPEATED_PEOPLE, least)))
    drawn = DrawnCases(build_model(study, run.interpreted), range(min(len(draws), REPEATED_DRAWS)))
    cases = (replace(case, people=fewer, with_gaps=True) for case in drawn)
    errors = np.array(
        [one.gap_errors(price, best)[rivals] for one in run_cases(cases, run.threads)]
    )
    gaps = benefit[:, rivals] - benefit[:, [best]]
    return noise_in(gaps, errors**2 * fewer / people, _benefit_size(draws, price))


def _benefit_size(draws: Draws, price: float) -> float:
    return price * np.abs(draws.outcomes["qalys"]).max() + np.abs(draws.outcomes["cost"]).max()
