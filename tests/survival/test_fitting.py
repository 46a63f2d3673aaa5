from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from made_up_patients import REFERENCE, patients_of, trial
from scipy import integrate, stats

from qalyflow.survival.families import FAMILIES
from qalyflow.survival.fitting import fit_family

FITS = pd.read_csv(REFERENCE / "fits.csv")
FITS["fitted_to"] = FITS.arm.where(FITS.fit == "separate", "all")
GROUPS = dict(list(FITS.groupby(["endpoint", "distribution", "fitted_to"])))


@pytest.mark.parametrize("key", GROUPS, ids="-".join)
def test_a_fit_matches_every_reference_value(key):
    endpoint, family, arm = key
    patients = trial(endpoint)
    fit = fit_family(patients, family, None if arm == "all" else arm)
    assert fit.status == "ok"
    spread = np.sqrt(np.diag(fit.covariance))
    expected = {
        ("loglik", ""): (fit.loglik, 1e-4),
        ("aic", ""): (fit.aic, 2e-4),
        ("bic", ""): (fit.bic, 2e-4),
        ("n", ""): (fit.patients, 0),
        ("events", ""): (sum(patients.of_arm(name)[1].sum() for name in fit.arms), 0),
        ("n_parameters", ""): (len(fit.names), 0),
    } | {("knot", f"k{i}"): (knot, 1e-8) for i, knot in enumerate(fit.knots)}
    for i, name in enumerate(fit.names):
        expected["estimate", name] = fit.estimates[i], 0.01 * fit.errors[i]
        expected["estimate_working", name] = fit.working[i], 0.01 * spread[i]
        expected["se", name] = fit.errors[i], 0.005 * fit.errors[i]
        expected["se_working", name] = spread[i], 0.005 * spread[i]
        for j, other in enumerate(fit.names):
            margin = 0.001 * spread[i] * spread[j]
            expected["cov_working", f"{name}|{other}"] = fit.covariance[i, j], margin
    grid = np.linspace(0, 240, 4801)
    for row in GROUPS[key].fillna({"parameter": ""}).itertuples():
        if row.quantity == "rmst240":
            ours = integrate.simpson(np.exp(-fit.cumulative_hazard(grid, row.arm)), x=grid)
            margin = 1e-3
        elif row.quantity.startswith("S"):
            ours, margin = np.exp(-fit.cumulative_hazard(float(row.quantity[1:]), row.arm)), 1e-4
        else:
            ours, margin = expected[row.quantity, row.parameter]
        assert abs(ours - row.value) <= margin, row


def test_the_joint_weibulls_coefficient_is_a_log_time_ratio():
    fit = fit_family(trial("OS"), "weibull", None)
    assert np.exp(fit.working[-1]) == pytest.approx(1.247, abs=5e-4)
    ratio = fit.cumulative_hazard(9, "treatment") / fit.cumulative_hazard(9, "control")
    assert ratio == pytest.approx(0.747, abs=5e-4)
    proportional = fit_family(trial("OS"), "weibull_ph", None)
    assert np.exp(proportional.working[-1]) == pytest.approx(ratio)


def test_the_covariance_gives_the_interval_of_survival():
    fit = fit_family(trial("OS"), "gompertz", "control")
    shape, log_rate = (
        np.random.default_rng(1).multivariate_normal(fit.working, fit.covariance, 10**5).T
    )
    survival = np.exp(-np.exp(log_rate) * np.expm1(60 * shape) / shape)
    assert np.quantile(survival, [0.025, 0.975]) == pytest.approx([0.008, 0.082], abs=1.5e-3)


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("factor", [1 / 12, 30.4375])
def test_the_unit_of_time_changes_no_curve(family, factor):
    months = trial("PFS")
    fit = fit_family(months, family, None)
    other = fit_family(replace(months, time=months.time * factor), family, None)
    assert other.loglik == pytest.approx(fit.loglik - months.event.sum() * np.log(factor))
    assert other.errors[-1] == pytest.approx(fit.errors[-1], rel=1e-4)
    hazard = other.cumulative_hazard(np.array([0, 5, 90]) * factor, "treatment")
    assert hazard == pytest.approx(fit.cumulative_hazard([0, 5, 90], "treatment"), rel=1e-6)


def test_three_exponential_arms_have_their_closed_form():
    patients = patients_of([1, 2, 3, 4, 4, 9, 7, 20], [1, 1, 0, 1, 1, 1, 1, 0], "aaabbbcc")
    fit = fit_family(patients, "exponential", None)
    assert fit.names == ("rate", "arm:b", "arm:c")
    assert fit.working == pytest.approx(np.log([2 / 6, 3 / 17 * 3, 1 / 27 * 3]), abs=1e-5)
    assert np.diag(fit.covariance) == pytest.approx([1 / 2, 1 / 2 + 1 / 3, 1 / 2 + 1], rel=1e-3)


@pytest.mark.parametrize("q", [-4, 0.001, 3])
def test_q_is_recovered(q):
    time = np.exp(6 + 0.5 * np.log(q * q * stats.gamma.ppf(np.arange(0.5, 800) / 800, q**-2)) / q)
    end = np.quantile(time, 0.9)
    fit = fit_family(patients_of(np.minimum(time, end), time < end), "gengamma", "all")
    assert fit.estimates == pytest.approx([6, 0.5, q], rel=0.03, abs=0.02)


def test_a_negative_gompertz_shape_is_recovered():
    with np.errstate(invalid="ignore"):
        time = -np.log1p(np.log(np.arange(0.5, 1000) / 1000) / 0.8) / 0.004
    event = time < 3000
    fit = fit_family(patients_of(np.where(event, time, 3000), event), "gompertz", "all")
    assert fit.estimates == pytest.approx([-0.004, 0.0032], rel=0.01)


@pytest.mark.parametrize(
    ("time", "event"),
    [([2, 2.5, 4, 30, 30, 30, 30], [1, 1, 1, 0, 0, 0, 0]), ([2, 7, 9, 9.8, 10], [1] * 5)],
)
def test_a_generalised_gamma_with_no_maximum_says_so_and_the_others_go_on(time, event):
    patients = patients_of(time, event)
    fit = fit_family(patients, "gengamma", "all")
    assert fit.status.startswith("no maximum")
    assert np.isnan([fit.aic, *fit.estimates, *fit.errors]).all()
    assert fit_family(patients, "weibull", "all").status == "ok"


@pytest.mark.parametrize("family", sorted(set(FAMILIES) - {"exponential"}))
def test_one_event_at_the_last_time_settles_no_shape(family):
    assert fit_family(patients_of([1, 2, 5], [0, 0, 1]), family, None).status != "ok"


def test_a_local_peak_of_the_generalised_gamma_is_not_ok():
    time = np.array([1.0] * 10 + [2] * 12 + [3] * 9 + [4] * 5 + [5, 5, 6, 8])
    limit, peak = (
        law.logpdf(time, *law.fit(time, floc=0)).sum() for law in (stats.pareto, stats.gengamma)
    )
    assert limit > peak
    assert "only a local one" in fit_family(patients_of(time, time > 0), "gengamma", None).status


def test_an_arm_without_events_has_no_maximum():
    patients = patients_of([1, 2, 3, 4], [1, 1, 0, 0], "aabb")
    assert "b has no events" in fit_family(patients, "weibull", None).status
    assert fit_family(patients, "weibull", "a").status == "ok"


def test_tied_knots_are_named():
    patients = patients_of([1, 1, 1, 1, 1, 2, 3, 4], [1] * 8)
    assert "knots coincide" in fit_family(patients, "spline1", None).status


def test_a_spline_with_a_negative_hazard_is_not_ok():
    time = np.concatenate([np.linspace(1, 1.5, 30), np.linspace(90, 100, 30)])
    assert "negative" in fit_family(patients_of(time, [1] * 60), "spline2", None).status


def test_a_fit_is_made_once():
    assert fit_family(trial("OS"), "gamma", None) is fit_family(trial("OS"), "gamma", None)
