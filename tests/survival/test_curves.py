"""Curves and partitions, against reference values and closed forms."""

import json
import math
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import refusal, states, summary

import qalyflow
from qalyflow.checks.idle import idle_cautions
from qalyflow.study.cautions import cautions
from qalyflow.study.study import load_study

REFERENCE = Path(__file__).parent / "reference"
PSM = json.loads((REFERENCE / "psm_inputs.json").read_text())
RATES = {"cost": 0.035, "effect": 0.035}
LIFE = {"life": {"kind": "life_table", "file": str(REFERENCE / "life_table.csv")}}
TRIAL = {"kind": "survival", "file": str(REFERENCE / "trial.csv"), "unit": "month"}


def family(given, **more):
    return {
        "family": given["distribution"],
        "shape": given["shape"],
        "scale": given["scale"],
    } | more


def partitioned(utilities=(0.78, 0.6), **dead):
    return {
        "partition": {"free": "pfs", "progressed": "os"},
        "states": {
            "free": {"utility": utilities[0], "cost": "c"},
            "progressed": {"utility": utilities[1], "cost": 18000},
            "dead": {"dead": True, **dead},
        },
    }


def psm_study(study, variant, **changes):
    given, curves = PSM["variants"][variant], {}
    for end in ("PFS", "OS"):
        name, own = end.lower(), given["curves"]["treatment"][end]
        curves[name] = family(given["curves"]["control"][end], unit="month")
        is_ratio = "hazard_ratio_to_control" in own
        new = (
            {"base": f"{name}_0", "hazard_ratio": own["hazard_ratio_to_control"]}
            if is_ratio
            else family(own, unit="month")
        )
        curves[f"{name}_0"] = dict(curves[name])
        if "waning_years" in given:
            new["wanes"] = {"between": given["waning_years"], "to": f"{name}_0"}
        curves[f"{name}_new"] = new
        for one in (name, f"{name}_new") if given.get("background_floor") else ():
            curves[one]["floor"] = "life(age)"
    treatment = {"set": {"pfs": "pfs_new", "os": "os_new", "c": 52000}}
    spec = {
        "time": {"horizon": "30 years", "cycle": "1 month"},
        "discount": RATES,
        "parameters": {"c": 14000},
        "strategies": {"control": {}, "treatment": treatment},
        "tables": LIFE,
        "population": {"size": 3000, "attributes": {"age": 70}},
        "curves": curves,
        "model": partitioned(entry_cost=6000),
    }
    return study(**spec | changes)


def assert_simulation_agrees(path):
    exact, sample = summary(path), summary(path, "deterministic")
    for name in ("cost", "qalys"):
        assert ((sample[name] - exact[name]).abs() <= 4 * sample[f"{name}_se"] + 1e-9).all()
    return exact


@pytest.mark.parametrize("variant", PSM["variants"])
def test_partitions_give_the_reference_values(study, variant):
    known = pd.read_csv(REFERENCE / "psm_results.csv").set_index(["variant", "arm", "quantity"])
    path = psm_study(study, variant)
    found = assert_simulation_agrees(path)
    for arm in found.index:
        for name, quantity in {"cost": "cost", "qalys": "qalys", "life_years": "ly"}.items():
            expected = known.loc[(variant, arm, quantity), "monthly_half_cycle"]
            assert found.loc[arm, name] == pytest.approx(expected, rel=1e-5)
    points = pd.read_csv(REFERENCE / "psm_curves.csv").query("variant == @variant")
    for arm, rows in points.groupby("arm"):
        for name in ("pfs", "os"):
            hazards = load_study(path).curves_at(arm).cumulative_hazard(name, rows["month"] / 12)
            assert np.exp(-hazards) == pytest.approx(rows[name].to_numpy(), abs=1e-5)


@pytest.mark.slow
def test_a_floor_follows_each_person_s_own_age(study):
    people = {"size": 1000, "attributes": {"age": "uniform(low=60, high=75)"}}
    time = {"horizon": "30 years", "cycle": "6 months"}
    assert_simulation_agrees(psm_study(study, "background", population=people, time=time))


def test_the_published_partitioned_model(study):
    curves = {
        "pfs": {"family": "exponential", "rate": "1 / 350", "unit": "days"},
        "os": {"family": "lognormal", "meanlog": "4 + log(7)", "sdlog": 1, "unit": "days"},
        "pfs_new": {"base": "pfs", "hazard_ratio": 0.5},
        "os_new": {"base": "os", "hazard_ratio": 0.6},
    }
    path = study(
        time={"horizon": "1044 cycles", "cycle": "7 days", "counting": "life_table"},
        discount={"cost": 0.03, "effect": 0.03},
        parameters={"c": 0},
        strategies={"old": {}, "new": {"set": {"pfs": "pfs_new", "os": "os_new"}}},
        curves=curves,
        model=partitioned((0.8, 0.6)),
    )
    found = summary(path)
    assert found["qalys"].tolist() == pytest.approx([1.154261, 2.079786], abs=5e-7)
    assert found["life_years"].tolist() == pytest.approx([1.613053, 2.861562], abs=5e-7)


@pytest.mark.parametrize(("clock", "reads"), [("reset", "state_time"), ("forward", "time")])
def test_illness_and_death(study, clock, reads):
    arm = json.loads((REFERENCE / "illness_death_inputs.json").read_text())["arms"]["control"]
    leaving = {"ill": "hazard(well_ill, time)", "dead": "hazard(well_dead, time)"}
    model = states(utility=0.8, cost=3000, rates=leaving)
    model["states"]["ill"] = {"utility": 0.55, "cost": 15000, "entry_cost": 4000}
    model["states"]["ill"]["rates"] = {"dead": f"hazard(ill_dead, {reads})"}
    model["states"]["dead"]["entry_cost"] = 6000
    path = study(
        time={"horizon": "30 years", "cycle": "1 week"},
        discount=RATES,
        curves={name: family(one) for name, one in arm.items() if name != "cost_per_year"},
        model=model,
    )
    known = pd.read_csv(REFERENCE / "illness_death_results.csv")
    known = known.query("clock == @clock and arm == 'control'").set_index("quantity")["exact"]
    found = summary(path).iloc[0]
    assert found[["cost", "qalys"]].tolist() == pytest.approx(known[["cost", "qalys"]], rel=0.005)


def flat(rate, **keys):
    return {"family": "exponential", "rate": rate} | keys


@pytest.mark.parametrize(
    ("curve", "years", "expected"),
    [
        ({"family": "gompertz", "shape": 0.03, "rate": 0.02, "unit": "month"}, 2, 0.4951),
        (flat(0.3, then={"curve": "slow", "at": 5}, floor=0.05), 10, 0.1738),
        (flat(0.1, wanes={"between": [2, 2], "to": "fast"}), 5, 0.4493),
        (flat(0.2, hazard_ratio="0.5 if time < 2 else 1"), 5, 0.4493),
        ({"family": "gengamma", "mu": 2.5, "sigma": 0.05, "Q": -30, "unit": "month"}, 5, 0.343),
        (flat(1, cure=0.3, plus=0.1), 4, (0.3 + 0.7 * math.exp(-4)) * math.exp(-0.4)),
        ({"base": "fast", "time_ratio": 2}, 3, math.exp(-0.3)),
        ({"family": "weibull_ph", "shape": 2, "rate": 0.1}, 2, math.exp(-0.4)),
    ],
)
def test_survival_and_its_hazard_at_yearly_cycles(study, curve, years, expected):
    curves = {"os": curve, "slow": flat(0.02), "fast": flat(0.2)}
    path = study(curves=curves, model=states(rates={"dead": "hazard(os, time)"}))
    alive = qalyflow.run(path, "cohort")["trace"]["well"][years]
    assert alive == pytest.approx(expected, abs=5e-5 if expected != 0.343 else 5e-4)
    direct = study(curves=curves, model=states(entry_cost=f"os({years})"))
    assert summary(direct).iloc[0]["cost"] == pytest.approx(alive, rel=1e-9)


def test_the_chance_within_a_cycle(study):
    curves = {"os": {"family": "weibull", "shape": 1.5, "scale": 20, "unit": "month"}}
    path = study(curves=curves, model=states(rates={"dead": "hazard(os, time)"}))
    alive = qalyflow.run(path, "cohort")["trace"]["well"]
    assert 1 - alive[2] / alive[1] == pytest.approx(0.5725, abs=5e-5)


def test_a_family_may_read_each_person(study):
    curves = {"os": {"family": "weibull", "shape": 1.5, "scale": "exp(x)", "hazard_ratio": "x"}}
    path = study(
        curves=curves,
        population={"size": 3000, "attributes": {"x": "uniform(low=1, high=2)"}},
        model=states(rates={"dead": "hazard(os, state_time)"}),
    )
    x, t = np.linspace(1.0005, 1.9995, 1000)[:, None], np.arange(10)
    expected = np.exp(-x * (t / np.exp(x)) ** 1.5).mean(axis=0).sum()
    assert assert_simulation_agrees(path).iloc[0]["qalys"] == pytest.approx(expected, rel=1e-5)


def test_a_fit_s_uncertainty_reaches_the_draws(study):
    path = study(
        tables={"trial": TRIAL | {"where": {"endpoint": "OS"}}},
        curves={"os": {"fit": "trial", "arm": "control", "family": "gompertz"}},
        model=states(entry_cost="os(5)"),
        analyses={"probabilistic": {"draws": 4000}},
    )
    drawn = qalyflow.run(path, "probabilistic", threads=1)["draws"]["cost"]
    assert drawn.quantile([0.025, 0.975]).tolist() == pytest.approx([0.008, 0.082], abs=0.004)


def test_a_plateau_earns_a_caution_unless_a_floor_ends_it(study):
    curve = {"family": "gompertz", "shape": -0.02, "rate": 0.02, "unit": "month"}
    model = states(rates={"dead": "hazard(os, time)"})
    assert "0.368" in "".join(cautions(load_study(study(curves={"os": curve}, model=model))))
    floored = study(curves={"os": curve | {"floor": 0.01}}, model=model)
    assert "levels off" not in "".join(cautions(load_study(floored)))


RISING = {"family": "spline1", "gamma0": -3, "gamma1": 1.2, "gamma2": 0.2, "knots": [0, 2, 4]}


@pytest.mark.parametrize(
    ("curve", "words"),
    [
        (RISING, "negative hazard"),
        (RISING | {"floor": 0.01}, "negative hazard"),
        (flat(-1), "the rate of curve 'os' is -1"),
        (flat(1, cure=1.2), "from 0 to 1"),
        (flat(1, shape=2), "takes no `shape`"),
        (flat(0.1, floor="life(age)"), "table 'life' is read at"),
        (flat(1, wanes={"between": [1, 2]}), "wanes to no curve"),
        ({"base": "os"}, "circle"),
        ({"fit": "trial", "family": "weibull"}, "several arms"),
        ({"fit": "trial", "family": "kaplan_meier", "arm": "control"}, "go on with `then`"),
    ],
)
def test_bad_curves_are_refused(study, curve, words):
    path = study(
        tables=LIFE | {"trial": TRIAL | {"where": {"endpoint": "OS"}}},
        parameters={"c": 1},
        population={"attributes": {"age": 30}},
        curves={"os": curve, "pfs": flat(1)},
        model=partitioned(),
    )
    assert words in refusal(path)


def test_a_state_left_out_of_a_partition_is_refused(study):
    path = psm_study(study, "base")
    assert "'progressed' is left out" in refusal(path, **{"model.partition": {"free": "pfs"}})


def test_a_python_model_draws_a_time(study, tmp_path):
    (tmp_path / "drawn.py").write_text(
        "from qalyflow.events import *\n"
        "model = EventModel()\n"
        "LUCK, DEATH = model.stream('luck'), model.event('death')\n"
        "def init(life, person, p):\n"
        "    schedule_at(life, time_from(life, LUCK, p.os, 1.0), DEATH)\n"
        "def handle(life, person, p, event):\n"
        "    die(life)\n"
    )
    curves = {"os": {"family": "weibull", "shape": 1.5, "scale": 2}}
    path = study(time={"horizon": "30 years"}, curves=curves, model={"python": "drawn.py"})
    times = qalyflow.run(path, "deterministic", threads=1)["people"]["life_years"]
    law = stats.weibull_min(1.5, scale=2)
    assert stats.kstest(times, lambda t: 1 - law.sf(t + 1) / law.sf(1)).pvalue > 0.001


def test_a_curve_that_nothing_reads_earns_a_caution(study):
    curves = {"os": {"base": "plain"}, "plain": flat(1), "spare": flat(2)}
    path = study(curves=curves, model=states(rates={"dead": "hazard(os, time)"}))
    assert "The curve 'spare' changes nothing" in "".join(idle_cautions(load_study(path)))


def test_a_parameter_cannot_read_a_curve(study):
    path = study(curves={"os": flat(1)}, parameters={"p_die": "os(2)"})
    assert "`model.let`" in refusal(path)


def test_three_layers_after_a_tree_that_sets_a_ratio(study):
    branches = {
        "dies": {"probability": 0.1, "state": "dead"},
        "responds": {"probability": 0.4, "set": {"ratio": 0.5}},
        "other": {"probability": "rest"},
    }
    living = {"c": {"utility": 0.2}, "a": {"utility": 1}, "b": {"utility": 0.5}}
    path = study(
        population={"size": 2000, "attributes": {"ratio": 1}},
        curves={"x": flat(0.3), "y": flat(0.2), "z": flat(0.1, hazard_ratio="ratio", floor=0.01)},
        model={
            "tree": {"branches": branches},
            "partition": {"a": "x", "b": "y", "c": "z"},
            "states": living | {"dead": {"dead": True}},
        },
    )
    x, y, slow, z = np.exp(-np.outer([0.3, 0.2, 0.05, 0.1], np.arange(10))).sum(axis=1)
    expected = 0.9 * (0.5 * x + 0.3 * y) + 0.2 * (0.4 * slow + 0.5 * z)
    assert assert_simulation_agrees(path).iloc[0]["qalys"] == pytest.approx(expected)


def drawing(study, tmp_path, since, curve, **more):
    (tmp_path / "drawn.py").write_text(
        "from qalyflow.events import *\n"
        "model = EventModel()\n"
        "LUCK, DEATH = model.stream('luck'), model.event('death')\n"
        "def init(life, person, p):\n"
        f"    schedule_at(life, time_from(life, LUCK, p.os, {since}), DEATH)\n"
        "def handle(life, person, p, event):\n"
        "    die(life)\n"
    )
    spec = {"time": {"horizon": "10 years"}, "population": {"size": 1000}, **more}
    return study(curves={"os": curve}, model={"python": "drawn.py"}, **spec)


def lives(path):
    return qalyflow.run(path, "deterministic", threads=1, interpreted=True)["people"]["life_years"]


@pytest.mark.parametrize("since", [8.0, 80.0])
def test_a_time_is_drawn_from_far_along_a_curve(study, tmp_path, since):
    curve = {"family": "weibull", "shape": 2, "scale": math.sqrt(since)}
    times = lives(drawing(study, tmp_path, since, curve))
    chance = stats.kstest(times, lambda t: -np.expm1((since**2 - (since + t) ** 2) / since))
    assert chance.pvalue > 0.001


def test_nobody_lives_on_where_a_curve_has_left_no_one(study, tmp_path):
    assert lives(drawing(study, tmp_path, 9.0, flat(100))).max() == 0


@pytest.mark.parametrize(("since", "read"), [(-1.0, "-1"), (125.0, "135")])
def test_a_draw_outside_a_curve_is_refused(study, tmp_path, since, read):
    with pytest.raises(qalyflow.InputError, match=f"a curve is read at {read} years"):
        lives(drawing(study, tmp_path, since, flat(0.01)))


def test_a_cured_stand_in_is_no_gompertz_plateau(study):
    curves = {
        "os": {"family": "gompertz", "shape": 0.1, "rate": 0.1},
        "new": {"base": "os", "cure": 0.2},
    }
    path = study(
        curves=curves,
        strategies={"a": {}, "b": {"set": {"os": "new"}}},
        model=states(rates={"dead": "hazard(os, time)"}),
    )
    assert "levels off" not in "".join(cautions(load_study(path)))


def test_an_arm_saved_with_decimals_is_found_by_its_number(study, tmp_path):
    (tmp_path / "t.csv").write_text("arm,time,event\n0.0,1,1\n0.0,3,1\n1.0,5,1\n1.0,7,1\n")
    path = study(
        tables={"t": {"kind": "survival", "file": "t.csv", "unit": "year"}},
        curves={f"os{arm}": {"fit": "t", "family": "exponential", "arm": arm} for arm in (0, 1)},
    )
    loaded = load_study(path)
    logs = [loaded.parameters.base[loaded.fitted[f"os{a}"].coefficients["rate"]] for a in (0, 1)]
    assert np.exp(logs) == pytest.approx([2 / 4, 2 / 12])
