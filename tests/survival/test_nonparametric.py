import numpy as np
import pandas as pd
import pytest
from made_up_patients import REFERENCE, patients_of, trial
from scipy import optimize, stats

from qalyflow.survival.nonparametric import cox, kaplan_meier, log_rank

VALUES = dict(list(pd.read_csv(REFERENCE / "nonparametric.csv").groupby(["endpoint", "arm"])))


@pytest.mark.parametrize("key", VALUES, ids="-".join)
def test_every_reference_value(key):
    patients, arm = trial(key[0]), key[1]
    if arm == "all":
        model = cox(patients)
        ours = {
            "cox_hr": np.exp(model.log_ratios[0]),
            "cox_log_hr_se": model.errors[0],
            "logrank_chisq": log_rank(patients).statistic,
            "schoenfeld_chisq": model.statistic,
            "schoenfeld_p": model.p,
        }
    else:
        curve = kaplan_meier(*patients.of_arm(arm))
        ours = {"median": curve.median, "rmst30": curve.restricted_mean(30)}
        for month in (12, 24):
            ours[f"km{month}"] = curve.at(month)
            ours[f"km{month}_se"] = curve.errors[curve.time <= month][-1]
    assert ours == pytest.approx(VALUES[key].set_index("quantity").value.to_dict(), abs=1e-5)


@pytest.mark.filterwarnings("ignore:The confidence interval is undefined")
def test_the_interval_agrees_with_scipy():
    time, event = trial("OS").of_arm("control")
    curve = kaplan_meier(time, event)
    truth = stats.ecdf(stats.CensoredData.right_censored(time, ~event)).sf
    interval = truth.confidence_interval(method="log-log")
    assert curve.low == pytest.approx(interval.low.evaluate(curve.time))
    assert curve.high == pytest.approx(interval.high.evaluate(curve.time))


def test_a_median_on_a_step_and_one_not_reached():
    time = np.arange(1.0, 5)
    assert kaplan_meier(time, time > 0).median == 2.5
    assert np.isnan(kaplan_meier(time, time < 2).median)


def test_three_arms_with_ties_maximise_efrons_likelihood():
    generator = np.random.default_rng(2)
    arm = np.arange(60) % 3
    time, event = np.ceil(generator.exponential(2 + 2 * arm)), generator.random(60) < 0.8

    def loss(log_ratios):
        risk = np.exp(np.append(0, log_ratios))[arm]
        total = -np.log(risk[event]).sum()
        for moment in np.unique(time[event]):
            dying = risk[event & (time == moment)]
            gone = np.arange(len(dying)) / len(dying)
            total += np.log(risk[time >= moment].sum() - gone * dying.sum()).sum()
        return total

    model = cox(patients_of(time, event, arm))
    assert model.log_ratios == pytest.approx(optimize.minimize(loss, [0, 0]).x, abs=1e-4)
    assert model.residuals.mean(0) == pytest.approx(model.log_ratios)
    backwards = cox(patients_of(time[::-1], event[::-1], arm[::-1]))
    assert backwards.statistic == pytest.approx(model.statistic)


def test_arms_whose_events_do_not_overlap_have_no_hazard_ratio():
    patients = patients_of([1, 2, 3, 4], [1, 1, 1, 1], "aabb")
    assert cox(patients).status.startswith("no maximum")
    assert log_rank(patients).statistic == pytest.approx(
        stats.logrank([1, 2], [3, 4]).statistic ** 2
    )


def test_one_arm_has_no_tests():
    patients = patients_of([1, 2, 3], [1, 0, 1])
    assert np.isnan([cox(patients).p, log_rank(patients).p]).all()
