import numpy as np
import pytest
from scipy import integrate, stats

from qalyflow.survival import families
from qalyflow.survival.families import FAMILIES
from qalyflow.survival.likelihoods import LIKELIHOODS

TIMES = np.array([0.01, 0.5, 3.0, 12.0, 60.0])


def prentice(mu, sigma, q):
    return stats.gengamma(q**-2, q / sigma, scale=np.exp(mu + 2 * sigma * np.log(abs(q)) / q))


@pytest.mark.parametrize(
    ("family", "values", "truth"),
    [
        ("exponential", (0.1,), stats.expon(scale=10)),
        ("weibull", (1.5, 20), stats.weibull_min(1.5, scale=20)),
        ("weibull_ph", (0.5, 0.25), stats.weibull_min(0.5, scale=16)),
        ("gompertz", (0.03, 0.02), stats.gompertz(0.02 / 0.03, scale=1 / 0.03)),
        ("gompertz", (0.0, 0.1), stats.expon(scale=10)),
        ("lognormal", (2, 0.7), stats.lognorm(0.7, scale=np.exp(2))),
        ("loglogistic", (1.8, 9), stats.fisk(1.8, scale=9)),
        ("gamma", (0.4, 0.1), stats.gamma(0.4, scale=10)),
        ("gamma", (40, 3), stats.gamma(40, scale=1 / 3)),
        ("gengamma", (2, 0.7, 0.0), stats.lognorm(0.7, scale=np.exp(2))),
        *[("gengamma", (2, 0.9, q), prentice(2, 0.9, q)) for q in (-3, -0.4, -0.1, 0.19, 1, 2)],
    ],
)
def test_a_family_agrees_with_scipy(family, values, truth):
    hazard = FAMILIES[family].cumulative_hazard(TIMES, *values)
    assert hazard == pytest.approx(-truth.logsf(TIMES), rel=1e-9, abs=1e-12)
    density = LIKELIHOODS[family].log_density(np.log(TIMES), *values) - np.log(TIMES)
    assert density == pytest.approx(truth.logpdf(TIMES), rel=1e-9)


@pytest.mark.parametrize("q", [-2.1e-3, -1.9e-3, -1e-7, 1e-4, 1.9e-3, 2.1e-3])
@pytest.mark.parametrize("w", [-5, -1, 0, 2, 4.6, 9])
def test_the_generalised_gamma_keeps_its_digits_near_the_lognormal(q, w):
    density = LIKELIHOODS["gengamma"].log_density
    tail, _ = integrate.quad(lambda x: np.exp(density(x, 0, 1, q)), w, 20, epsabs=0, epsrel=1e-11)
    assert families.gengamma(np.exp(w), 0, 1, q) == pytest.approx(-np.log(tail), rel=1e-9, abs=1e-9)


def test_the_generalised_gamma_does_not_underflow():
    with np.errstate(divide="ignore"):
        assert np.exp(-families.gengamma(60.0, 2.5, 0.05, -30.0)) == pytest.approx(0.343, abs=5e-4)


def test_a_negative_gompertz_shape_levels_off():
    assert families.gompertz(1e5, -0.02, 0.02) == pytest.approx(1)


@pytest.mark.parametrize(
    "values", [(-3, 1.2, 0.2, 0, 2, 4), (-3, 1.2, 0.02, 0, 2, 4), (0, 1, 0.9, -0.9, 0, 1, 2, 4)]
)
def test_the_least_slope_of_a_spline_is_found(values):
    x = np.linspace(-1, 5, 6001)
    slopes = np.diff(np.log(families.spline(np.exp(x), *values))) / np.diff(x)
    assert families.least_spline_slope(*values) == pytest.approx(slopes.min(), abs=1e-5)
