"""The sampler alone, on posteriors that are known in closed form or by quadrature."""

import numpy as np
import pytest
from scipy import stats

from qalyflow.economics.calibration.imis import imis
from qalyflow.economics.calibration.likelihoods import Observed
from qalyflow.economics.calibration.modes import label_modes
from qalyflow.economics.calibration.peaks import Problem


def sampled(size, residuals, seed=1):
    sample = imis(Problem(size, residuals), np.random.default_rng(seed), 1000, 300_000)
    assert sample.effective >= 1000
    return sample


def mode_shares(sample):
    held, counts = np.unique(sample.resampled(4000), return_counts=True)
    peaks = np.array([peak.point for peak in sample.peaks])
    return np.bincount(label_modes(sample.points[held], counts, peaks), counts) / 4000


@pytest.mark.parametrize("size", [1, 4, 15])
def test_a_tight_linear_problem_has_its_normal_posterior(size):
    generator = np.random.default_rng(size)
    slopes = 100 * generator.normal(size=(size, 2 * size))
    data = generator.normal(size=size) @ slopes
    sample = sampled(size, lambda z: z @ slopes - data)
    covariance = np.linalg.inv(slopes @ slopes.T + np.eye(size))
    rows, sd = sample.points[sample.resampled(1000)], np.sqrt(np.diag(covariance))
    assert np.all(abs(rows.mean(axis=0) - covariance @ slopes @ data) < 4 * sd / 1000**0.5)
    assert rows.std(axis=0) == pytest.approx(sd, rel=0.1)
    evidence = stats.multivariate_normal(cov=slopes.T @ slopes + np.eye(2 * size)).logpdf(data)
    assert sample.log_evidence - size * np.log(2 * np.pi) == pytest.approx(evidence, abs=0.1)
    assert len(mode_shares(sample)) == 1


@pytest.mark.parametrize("seed", range(3))
def test_a_thin_curved_ridge_is_covered_and_is_one_mode(seed):
    sample = sampled(2, lambda z: (z[:, 1:] - z[:, :1] ** 2 + 1) / 0.01, seed)
    x = np.linspace(-4, 4, 2001)
    density = stats.norm.pdf(x) * stats.norm.pdf(x**2 - 1)
    for power in (1, 2, 4):
        mean = np.average(x**power, weights=density)
        sd = np.sqrt(np.average(x ** (2 * power), weights=density) - mean**2)
        assert abs(sample.weights @ sample.points[:, 0] ** power - mean) < 4 * sd / 1000**0.5
    assert len(mode_shares(sample)) == 1


@pytest.mark.parametrize("size", [1, 6])
def test_unequal_modes_get_their_shares(size):
    def residuals(z):
        along = z.sum(axis=1, keepdims=True) / size**0.5
        return (along - 0.5) * (along + 1.5) / 0.02

    heavier = 1 / (1 + stats.norm.pdf(1.5) / stats.norm.pdf(0.5))
    assert mode_shares(sampled(size, residuals)) == pytest.approx([heavier, 1 - heavier], abs=0.04)


def test_the_likelihoods_are_the_textbook_ones():
    count, exposure = np.array([0.0, 7, 20]), np.array([50.0, 30, 20])
    model = np.array([[0.1, 0.2, 0.9]])
    for name, expected in {
        "poisson": stats.poisson.logpmf(count, exposure * model),
        "binomial": stats.binom.logpmf(count, exposure, model),
        "normal": stats.norm.logpdf(count, model, exposure),
    }.items():
        observed = Observed(name, count, exposure)
        found = observed.perfect - (observed.residuals(model) ** 2).sum() / 2
        assert found == pytest.approx(expected.sum(), rel=1e-12)
    ruled_out = Observed("binomial", count, exposure).residuals(np.array([[0, 0, 1.1]]))
    assert np.isfinite(ruled_out).tolist() == [[True, False, False]]
