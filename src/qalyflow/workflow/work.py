"""Roughly how many people a job simulates in each strategy, for its threads and its run time."""

from __future__ import annotations

from qalyflow.study.study import Study
from qalyflow.study.variants import all_variants, fitted_together
from qalyflow.survival.families import FITTED


def deterministic(study: Study) -> int:
    return 4 * study.population.size  # its detail costs more than its means


def one_draw(study: Study) -> int:
    return study.spec.analyses.probabilistic.people or study.population.size


def budget_impact(study: Study) -> int:
    settings = study.spec.analyses
    assert settings.budget_impact
    draws = settings.probabilistic.draws * bool(study.parameters.distributions)
    years = len(settings.budget_impact.entrants)
    horizons = max(years * (years + 1) / 2 / study.timing.horizon, 1)
    return int(horizons * (study.population.size + draws * one_draw(study)))


def univariate(study: Study) -> int:
    runs = 2 * len(study.parameters.bounds) + 20 * len(study.thresholds)
    return runs * (study.spec.analyses.univariate.people or study.population.size)


def scenarios(study: Study) -> int:
    runs = len(all_variants(study)) + len(FITTED) * len(fitted_together(study))
    return runs * (study.spec.analyses.scenarios.people or study.population.size)


def calibration(study: Study) -> int:
    assert study.spec.calibration
    return 4 * study.spec.calibration.draws * (study.spec.calibration.people or 1000)
