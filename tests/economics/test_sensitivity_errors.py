"""The errors of tornado bars and thresholds, against people's own outcomes and other seeds."""

import numpy as np
import pandas as pd
import pytest
from support import states

import qalyflow
from qalyflow.economics.sensitivity import thresholds

TREATED = {
    "strategies": {"a": {}, "b": {"set": {"new": 1}}},
    "parameters": {"new": 0, "rr": {"value": 0.7, "range": [0.5, 0.9]}},
    "model": states(cost="3000 * new", to={"dead": "0.1 * rr ** new"}),
}
SAMPLED = {"solver": "microsimulation", "univariate": {"thresholds": {"rr": [0.2, 1]}}}


def bar_of(tables):
    return tables["tornado"].set_index("measure").loc["net_benefit"]


def test_a_swing_has_the_paired_error_of_its_people(study):
    path = study(**TREATED, analyses=SAMPLED, population={"size": 900})
    gains = []
    for value in (0.5, 0.9):
        people = qalyflow.run(path, "deterministic", set={"rr": value})["people"]
        wide = people.pivot(index="person", columns="strategy")
        benefit = 20_000 * wide["qalys"] - wide["cost"]
        gains.append(benefit["b"] - benefit["a"])
    bar = bar_of(qalyflow.run(path, "univariate"))
    expected = [gains[0].sem(), gains[1].sem(), (gains[0] - gains[1]).sem()]
    assert [bar.at_low_se, bar.at_high_se, bar.swing_se] == pytest.approx(expected)


def test_no_digit_of_an_error_depends_on_threads(study):
    path = study(**TREATED, analyses=SAMPLED, population={"size": 40_003})
    one, three = (qalyflow.run(path, "univariate", threads=n) for n in (1, 3))
    for name in ("tornado", "thresholds"):
        pd.testing.assert_frame_equal(one[name], three[name], check_exact=True)


def test_differences_between_the_people_of_a_file_are_no_error(study, tmp_path):
    (tmp_path / "people.csv").write_text("need\n" + "\n".join(map(str, range(50))))
    model = states(cost="new * need * rr * 100", utility="0.5 + new / 10")
    path = study(**TREATED | {"model": model}, analyses=SAMPLED, population={"file": "people.csv"})
    tables = qalyflow.run(path, "univariate")
    assert bar_of(tables).swing > 0 and bar_of(tables).swing_se == 0
    assert list(tables["thresholds"]["threshold_se"]) == [0]


@pytest.mark.slow
def test_a_threshold_lies_about_its_error_from_the_exact_one(study):
    path = study(**TREATED, analyses=SAMPLED)
    exact = qalyflow.run(path, "univariate", set={"analyses.solver": "cohort"})
    assert not exact["tornado"].filter(like="_se").to_numpy().any()
    ((truth, error),) = exact["thresholds"][["threshold", "threshold_se"]].to_numpy()
    years = [sum((1 - p) ** t for t in range(10)) for p in (0.1, 0.1 * truth)]
    assert error == 0 and 17_000 * years[1] == pytest.approx(20_000 * years[0], rel=1e-11)
    rows = pd.concat(
        qalyflow.run(path, "univariate", set={"seed": seed})["thresholds"] for seed in range(8)
    )
    distances = (rows["threshold"] - truth) / rows["threshold_se"]
    assert 0.5 < np.sqrt((distances**2).mean()) < 1.7


def test_an_exact_threshold_keeps_its_digits_in_a_wide_search():
    ((value, _, _),) = thresholds(lambda x: np.array([0, x**3 - 1e-9]), 0, 1000, is_exact=True)
    assert value == pytest.approx(1e-3, rel=1e-9, abs=0)
