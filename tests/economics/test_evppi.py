"""EVPPI over seeds against closed forms: its bias, and the coverage of its standard error."""

import math

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm
from support import FAULTS

import qalyflow
from qalyflow.economics.information import Decision, partial_information

UNIT = norm.pdf(0)  # the value of learning a standard normal increment
LOGNORMAL = math.exp(0.5) * norm.cdf(1 - math.log(2)) - 2 * norm.sf(math.log(2))
DRAWS = 1000


def loss(mean, sd):
    return sd * norm.pdf(mean / sd) - abs(mean) * norm.sf(abs(mean) / sd)


def columns(*values):
    return pd.DataFrame({f"p{i}": one for i, one in enumerate(values)})


# Of standard normals: the increments, the parameters, how many of them are learnt, and the truth.
CASES = {
    "small": lambda x, y, z, *_: ([0.05 * x + z], [x, z], 1, 0.05 * UNIT),
    "small in noise": lambda x, y, z, *_: ([0.05 * x + z], [x], 1, 0.05 * UNIT),
    "off centre": lambda x, y, z, *_: ([0.5 + x + z], [x, z], 1, loss(0.5, 1)),
    "square": lambda x, y, z, *_: ([x * x - 1 + 2 * z], [x, z], 1, 2 * norm.pdf(1)),
    "wave": lambda x, y, z, *_: ([np.sin(4 * np.pi * norm.cdf(x)) + z], [x], 1, 1 / math.pi),
    "skewed": lambda x, y, z, *_: ([np.exp(x) - 2 + z], [x, z], 1, LOGNORMAL),
    "correlated": lambda x, y, z, *_: (
        [0.6 * x + 0.8 * y + z],
        [x, 0.6 * x + 0.8 * y, z],
        1,
        0.6 * UNIT,
    ),
    "cancelling": lambda x, y, z, *_: ([0.3 * x - y], [x, 0.5 * x + y, z], 1, 0.3 * UNIT),
    "dependent": lambda x, y, z, *_: ([x * x - 1 + y], [x, x * x + y], 1, 2 * norm.pdf(1)),
    "product": lambda x, y, z, *_: ([x * y + z], [x, y, z], 2, 1 / math.pi),
    "one factor": lambda x, y, z, *_: ([x * (0.3 + y)], [x, y], 1, 0.3 * UNIT),
    "three factors": lambda x, y, z, w, *_: ([x * y * z + w], [x, y, z, w], 3, 4 * UNIT**3),
    "three strategies": lambda x, y, z, *_: ([x + z, y - x], [x, y, z], 1, 2 * UNIT),
    "large group": lambda z, *xs: ([0.25 * xs[0] + z], [*xs, z], 40, 0.25 * UNIT),
    "large group in noise": lambda z, *xs: ([0.25 * xs[0] + z], xs, 40, 0.25 * UNIT),
    "product in a large group": lambda z, *xs: ([xs[0] * xs[9] + z], xs, 40, 1 / math.pi),
}


def estimates(case, seeds):
    found = []
    for seed in range(seeds):
        normals = np.random.default_rng(seed).standard_normal((41, DRAWS))
        increments, parameters, learnt, truth = CASES[case](*normals)
        table = columns(*parameters).to_numpy()
        decision = Decision(np.array([0 * normals[0], *increments]).T, table)
        worth = decision.about(table[:, :learnt]).perfect()
        found.append((worth.value, worth.error))
    return *np.array(found).T, truth


@pytest.mark.parametrize("case", CASES)
def test_bias_and_coverage(case):
    learnt = CASES[case](*np.zeros((41, 1)))[2]
    values, errors, truth = estimates(case, seeds=100 if learnt == 1 else 20)
    assert abs(values.mean() - truth) < 0.6 * errors.mean()
    assert (abs(values - truth) < 1.96 * errors).mean() >= 0.85
    assert (values == 0).mean() <= 0.2


def test_a_large_group_is_worth_its_member():
    tables = qalyflow.run(FAULTS / "group_evppi" / "study.yaml", "probabilistic")
    rows = tables["partial_information"].set_index("name")
    for name, sd in (("all_x", 250), ("x0", 250), ("z", 1000)):
        assert abs(rows["evppi"][name] - sd * UNIT) < 2 * rows["evppi_se"][name] < 60
    assert rows["evppi"]["all_x"] == pytest.approx(rows["evppi"]["x0"])


def test_the_order_of_strategies_changes_nothing():
    x, y, z = np.random.default_rng(1).standard_normal((3, DRAWS))
    benefit = np.c_[x * y, x + z, y * y - 1]
    one, other = (partial_information(b, columns(x, y), {}) for b in (benefit, benefit[:, ::-1]))
    pd.testing.assert_frame_equal(one, other)


def test_many_strategies():
    x, z = np.random.default_rng(1).standard_normal((2, DRAWS))
    doses = np.linspace(-4, 4, 2000)
    table = partial_information(-((doses - (x + 2 * z)[:, None]) ** 2), columns(x, z), {})
    assert (abs(table["evppi"] - [4, 1]) < 3 * table["evppi_se"]).all()


def test_a_group_with_more_parameters_than_draws_has_no_estimate():
    table = columns(*np.random.default_rng(1).standard_normal((40, 35)))
    found = partial_information(table.to_numpy()[:, :2], table, {"all": list(table), "none": []})
    assert math.isnan(found.set_index("name")["evppi"]["all"])
    assert found.set_index("name")["evppi"]["none"] == 0
