import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import refusal, shipped, states

import qalyflow
from qalyflow.running.observing import Observer
from qalyflow.study.cautions import cautions
from qalyflow.study.fingerprint import stage_files, stage_hash
from qalyflow.study.patches import changes_from
from qalyflow.study.study import load_study

REFERENCE = Path(__file__).parent / "reference"
STUDY = REFERENCE / "study.yaml"
NAMES = ["r_progress", "hr_sick", "hr_sicker"]
TRUTH = pd.read_csv(REFERENCE / "posterior.csv").set_index(["quantity", "statistic"])["value"]
UNIFORM = {"value": 0.1, "distribution": "uniform(low=0, high=1)"}


@pytest.fixture(scope="module")
def fitted():
    return qalyflow.run(STUDY, "calibration", threads=1)


@pytest.fixture
def calibrated(study, tmp_path):
    """The small study, with p_die calibrated to one file."""

    def write(rows, formula, likelihood="binomial", own=None, **changes):
        (tmp_path / "t.csv").write_text(rows)
        targets = {"t": {"file": "t.csv", "model": formula, "likelihood": likelihood}}
        calibration = {"parameters": ["p_die"], "targets": targets} | (own or {})
        return study(**{"parameters": {"p_die": UNIFORM}, "calibration": calibration} | changes)

    return write


def cautions_of(tables):
    return " ".join(tables["notes"].query("topic == 'caution'")["text"])


def observed(path, **patch):
    return Observer(load_study(path, changes_from(patch, "set")))({}, 1)[0][0]


def test_the_posterior_is_that_of_quadrature(fitted):
    rows, best = fitted["posterior"], fitted["estimates"].set_index("parameter")["best"]
    assert list(rows) == ["draw", *NAMES] and len(rows) == 1000
    for name in NAMES:
        sd = TRUTH[name, "sd"]
        assert abs(rows[name].mean() - TRUTH[name, "mean"]) < 4 * sd / 1000**0.5
        assert rows[name].std() == pytest.approx(sd, rel=0.09)
        assert best[name] == pytest.approx(TRUTH[name, "best_fit"], abs=0.005 * sd)
    correlation = rows["hr_sick"].corr(rows["hr_sicker"])
    assert correlation == pytest.approx(TRUTH["hr_sick:hr_sicker", "correlation"], abs=0.05)
    (sampler,) = fitted["sampler"].itertuples()
    assert sampler.log_evidence == pytest.approx(TRUTH["evidence", "log"], abs=0.08)
    assert sampler.log_likelihood == pytest.approx(TRUTH["log_likelihood", "best_fit"], abs=1e-5)
    targets = pd.read_csv(REFERENCE / "fitted.csv")
    assert (abs(fitted["targets"]["mean"] - targets["mean"]) < 4 * targets["sd"] / 1000**0.5).all()
    assert sampler.modes == 1 and not cautions_of(fitted)


def test_fixed_sets_have_their_log_likelihoods():
    for _, point in pd.read_csv(REFERENCE / "points.csv").iterrows():
        tables = qalyflow.run(STUDY, "calibration", set=dict(point[NAMES]))
        assert tables["sampler"]["log_likelihood"][0] == pytest.approx(point["log_likelihood"])


def test_threads_change_nothing(fitted):
    assert qalyflow.run(STUDY, "calibration", threads=3)["posterior"].equals(fitted["posterior"])


def test_later_stages_stand_on_the_posterior(fitted):
    estimates = fitted["estimates"].set_index("parameter")
    at_best = qalyflow.run(STUDY, "cohort", set={"calibration": None, **estimates["best"]})
    assert qalyflow.run(STUDY, "cohort")["summary"].equals(at_best["summary"])
    draws = qalyflow.run(STUDY, "probabilistic")
    assert draws["parameters"][NAMES].equals(fitted["posterior"][NAMES])
    error = TRUTH["incremental_net_benefit", "sd"] / 1000**0.5
    benefit = draws["incremental"]["incremental_net_benefit"][1]
    assert abs(benefit - TRUTH["incremental_net_benefit", "mean"]) < 4 * error
    bars = qalyflow.run(STUDY, "univariate")["tornado"].groupby("parameter").first()
    assert bars.loc[NAMES, ["low", "high"]].to_numpy() == pytest.approx(
        estimates[["low", "high"]].to_numpy()
    )


def test_a_scenario_changes_the_best_fit(calibrated):
    scenarios = {
        "twice": {"set": {"p_die": "2 * p_die"}},
        "stated": {"set": {"parameters.p_die.value": 0.5}},
    }
    path = calibrated(
        "time,count,exposure\n1,20,100\n", 'share("dead", time=time)', scenarios=scenarios
    )
    years = qalyflow.run(path, "scenarios")["runs"].set_index("scenario")["life_years"]
    for name, p in {"base_case": 0.2, "twice": 0.4, "stated": 0.5}.items():
        assert years[name] == pytest.approx((1 - (1 - p) ** 10) / p, rel=1e-4)


def test_a_multiple_of_the_best_fit_is_judged_at_the_best_fit(calibrated):
    prior = {"p_die": UNIFORM | {"value": 0.6}}
    path = calibrated("count,exposure\n20,100\n", 'share("dead", time=1)', parameters=prior)
    twice = {"scenarios": {"more": {"set": {"p_die": "2 * p_die"}}}}
    years = qalyflow.run(path, "scenarios", set=twice)["runs"].set_index("scenario")["life_years"]
    assert years["more"] == pytest.approx((1 - 0.6**10) / 0.4, rel=1e-4)
    with pytest.raises(qalyflow.InputError, match="scenario 'more'"):
        qalyflow.run(path, "scenarios", set={"scenarios": {"more": {"set": {"p_die": 1.2}}}})


def test_a_count_of_zero_gives_the_conjugate_posterior_and_its_mode(calibrated):
    prior = {"p_die": {"value": 0.3, "distribution": "beta(alpha=3, beta=7)"}}
    path = calibrated("count,exposure\n0,200\n", 'share("dead", time=1)', parameters=prior)
    (row,), truth = qalyflow.run(path, "calibration")["estimates"].itertuples(), stats.beta(3, 207)
    assert abs(row.mean - truth.mean()) < 4 * truth.std() / 1000**0.5
    assert row.best == pytest.approx(2 / 208, rel=1e-3)


@pytest.mark.parametrize("rising", ["p_ill", "p_ill * (time < 50)"])
def test_impossible_sets_get_no_weight_and_are_counted(calibrated, rising):
    path = calibrated(
        "value,se\n0.5,100\n",
        'share("dead", time=1)',
        "normal",
        {"parameters": ["p_die", "p_ill"]},
        parameters={"p_die": UNIFORM, "p_ill": UNIFORM},
        model=states(to={"dead": "p_die", "ill": rising}),
    )
    tables = qalyflow.run(path, "calibration")
    rows = tables["posterior"]
    assert (rows["p_die"] + rows["p_ill"]).max() <= 1
    assert rows["p_die"].mean() == pytest.approx(1 / 3, abs=0.03)
    assert tables["sampler"]["impossible"][0] > 500
    assert "impossible" in set(tables["notes"]["topic"])
    assert len(qalyflow.run(path, "probabilistic")["draws"]) == 1000
    best = tables["estimates"].set_index("parameter")["best"]
    bar = qalyflow.run(path, "univariate")["tornado"].query("parameter == 'p_die'").iloc[0]
    assert bar["high"] == pytest.approx(1 - best["p_ill"], abs=1e-3)


def test_exits_that_no_calibrated_parameter_reaches_make_no_set_impossible(calibrated):
    path = calibrated(
        "count,exposure\n20,100\n",
        'share("ill", time=0)',
        own={"parameters": ["p_ill"]},
        parameters={"p_die": 0.1, "p_ill": UNIFORM},
        model=states({"ill": "p_ill", "well": "1 - p_ill"}, to={"dead": "p_die"}),
    )
    tables = qalyflow.run(path, "calibration")
    assert tables["sampler"]["impossible"][0] == 0 and not cautions_of(tables)
    assert tables["targets"]["best"][0] == pytest.approx(0.2, rel=1e-4)


def test_a_probability_that_reads_the_cycle_is_not_carried_to_another(calibrated):
    path = calibrated(
        "count,exposure\n20,100\n",
        'share("dead", time=1)',
        parameters={"p_die": UNIFORM | {"value": "prob(0.1)"}},
    )
    monthly = {"monthly": {"set": {"time.cycle": "1 month"}}}
    assert "one length of cycle" in refusal(path, scenarios=monthly)
    assert "one length of cycle" in refusal(path, **{"analyses.cohort.cycles": ["1 month"]})
    qalyflow.check(path, set={"time.cycle": "1 month"})  # which is calibrated anew


def test_what_a_partition_leaves_open_is_told(tmp_path):
    (tmp_path / "t.csv").write_text("value,se\n0.8,0.02\n")
    target = {"file": str(tmp_path / "t.csv"), "model": 'entries("progressed", time=(0, 5))'}
    names = [*load_study(shipped("oncology")).parameters.joints[1].names]
    patch = {"calibration": {"parameters": names, "targets": {"t": target}}}
    told = " ".join(cautions(load_study(shipped("oncology"), changes_from(patch, "set"))))
    assert "rest on an assumption" in told and "os, os_drug in the stated family" in told


def test_modes_a_miss_and_a_spent_budget_are_told(calibrated):
    two = calibrated("value,se\n0.16,0.002\n", 'p_die * share("well", time=1)', "normal")
    tables = qalyflow.run(two, "calibration")
    assert "2 separate modes" in cautions_of(tables)
    assert sorted(tables["modes"]["mean"]) == pytest.approx([0.2, 0.8], abs=0.005)
    assert tables["modes"]["share"].tolist() == pytest.approx([0.5, 0.5], abs=0.04)
    rows = "time,value,se\n1,0.5,0.01\n2,0.3,0.01\n"
    missed = calibrated(rows, 'share("dead", time=time)', "normal", {"budget": 1000})
    told = cautions_of(qalyflow.run(missed, "calibration"))
    assert "misses its targets" in told and "reached only" in told


def test_measures_by_age_follow_each_stratum_and_the_simulation_agrees(calibrated):
    formulas = {
        "entries": 'entries("ill", age=(a, b))',
        "years": "person_years(age=(a, b))",
        "ill_years": 'person_years("ill", time=(1, 4))',
        "share": 'share("well", age=a)',
    }
    targets = {name: {"file": "t.csv", "model": text} for name, text in formulas.items()}
    path = calibrated(
        "a,b,value,se\n52,55,1,1\n58,70,1,1\n",
        "",
        own={"targets": targets},
        time={"horizon": "10 years"},
        population={
            "attributes": {"age": "53.5 if wave == 'b' else 50", "wave": "choice(a=0.75, b=0.25)"}
        },
        model=states(to={"dead": "p_die", "ill": 0.2}),
    )
    well = 0.7 ** np.arange(11)
    ill = 2 / 3 * (1 - well)
    lived = (well + ill)[:-1] / 2 + (well + ill)[1:] / 2

    def in_bands(by_cycle):
        return [
            0.75 * by_cycle[2:5].sum() + 0.25 * by_cycle[:2].sum(),
            0.75 * by_cycle[8:].sum() + 0.25 * by_cycle[5:].sum(),
        ]

    ill_years = ill[1] / 2 + ill[2] + ill[3] + ill[4] / 2
    shares = [well[2], 0.75 * well[8] + 0.25 * well[4:6].mean()]
    expected = [*in_bands(0.2 * well[:-1]), *in_bands(lived), ill_years, ill_years, *shares]
    assert observed(path) == pytest.approx(expected, rel=1e-12)
    assert observed(path, **{"calibration.people": 400_000}) == pytest.approx(expected, rel=0.02)


EVENTS = """
from qalyflow.events import *
model = EventModel()
WELL, ILL, DEAD = model.state("well"), model.state("ill"), model.state("dead", dead=True)
ONSET, DEATH, CARE = model.event("onset"), model.event("death"), model.cost("care")
LUCK = model.stream("luck")

def init(life, person, p):
    set_state(life, WELL)
    schedule_at(life, exponential(life, LUCK, p.onset), ONSET)

def handle(life, person, p, event):
    set_state(life, ILL if event == ONSET else DEAD)
    set_cost_rate(life, CARE, p.price)
    if event == ONSET:
        schedule_at(life, life.now + exponential(life, LUCK, p.death), DEATH)
"""


@pytest.mark.slow
def test_an_event_model_recovers_the_parameters_that_made_its_targets(study, tmp_path):
    onset, death, t = 0.2, 0.35, np.array([2.0, 5, 8])
    ill = onset / (death - onset) * (np.exp(-onset * t) - np.exp(-death * t))
    rows = {"t": t, "count": np.round(300 * ill), "exposure": 300}
    pd.DataFrame(rows).to_csv(tmp_path / "ill.csv", index=False)
    (tmp_path / "onset.csv").write_text("count,exposure\n200,1000\n")
    (tmp_path / "m.py").write_text(EVENTS)
    rate = 'entries("ill", age=(41, 45)) / person_years("well", age=(41, 45))'
    targets = {
        "ill": {"file": "ill.csv", "likelihood": "binomial", "model": 'share("ill", time=t)'},
        "onset": {"file": "onset.csv", "likelihood": "poisson", "model": rate},
    }
    path = study(
        model={"python": "m.py"},
        parameters={"onset": UNIFORM, "death": UNIFORM, "price": 5},
        population={"attributes": {"age": 40}},
        calibration={"parameters": ["onset", "death"], "draws": 200, "targets": targets},
    )
    tables = qalyflow.run(path, "calibration")
    found = tables["estimates"]
    assert (abs(found["mean"] - [onset, death]) < 0.75 * found["sd"]).all()
    assert (found["sd"] < 0.04).all() and not cautions_of(tables)
    assert hash_of(path, price=6) == hash_of(path) != hash_of(path, **{"time.horizon": "9 years"})


def hash_of(path, **patch):
    return stage_hash(load_study(path, changes_from(patch, "set")), "calibration")


def test_an_event_model_with_a_process_is_solved_exactly(tmp_path):
    (tmp_path / "t.csv").write_text("value,se\n1,1\n")
    formulas = [
        'share("sick", time=7)',
        "person_years(time=(0, 31))",
        'entries("sick", time=(2, 9))',
    ]
    targets = {
        f"t{i}": {"file": str(tmp_path / "t.csv"), "model": f} for i, f in enumerate(formulas)
    }
    path, own = shipped("sick_sicker_events"), {"parameters": ["p_onset"], "targets": targets}
    exact, cohort = observed(path, calibration=own), qalyflow.run(path, "cohort")
    assert exact[:2] == pytest.approx(
        [cohort["trace"]["sick"][7], cohort["summary"]["life_years_undiscounted"][0]]
    )
    assert observed(path, calibration=own | {"people": 200_000}) == pytest.approx(exact, rel=0.015)
    assert hash_of(path, calibration=own) == hash_of(path, calibration=own, c_sick=1, u_sick=0.1)
    assert hash_of(path, calibration=own) != hash_of(path, calibration=own, p_recover=0.4)


def test_only_what_moves_people_calibrates_again(tmp_path):
    folder = Path(shutil.copytree(REFERENCE, tmp_path / "copy"))
    path = folder / "study.yaml"
    for same in (
        {"c_drug": 5},
        {"strategies.treat.set.c_drug": 9},
        {"model.states.sick.cost": 1},
        {"discount.cost": 0},
        {"willingness_to_pay": 1},
    ):
        assert hash_of(path, **same) == hash_of(path)
    for other in (
        {"r_die": 0.007},
        {"seed": 2},
        {"time.cycle": "6 months"},
        {"parameters.hr_sick.distribution": "uniform(low=1, high=5)"},
        {"calibration.strategy": "treat"},
    ):
        assert hash_of(path, **other) != hash_of(path)
    (folder / "prices.csv").write_text("age,value\n0,5\n")
    for key, is_read in (("cost", False), ("rates.dead", True)):
        patch = {
            "tables.prices": {"file": "prices.csv", "keys": "age", "value": "value"},
            f"model.states.sick.{key}": "prices(0)",
        }
        files = stage_files(load_study(path, changes_from(patch, "set")), "calibration")
        assert folder / "targets.csv" in files and (folder / "prices.csv" in files) == is_read


@pytest.mark.parametrize(
    ("rows", "model", "said"),
    [
        ("count,exposure\n5,4\n", 'share("dead", time=1)', "row 2, column 'count'"),
        ("count,exposure\n0,0\n", 'share("dead", time=1)', "is not above 0"),
        ("count,exposure\n1,4\n", 'share("deed", time=1)', "did you mean 'dead'"),
        ("count,exposure\n1,4\n", 'share("dead", time=11)', "covers 0 to 10"),
        ("count,exposure\n1,4\n", 'share("dead", age=11)', "the people have none"),
        ("count,exposure\n1,4\n", 'share("dead", 1)', "takes states and an instant"),
        ("count,exposure\n1,4\n", 'entries("dead", time=(3, 3))', "is empty"),
        ("count,exposure\n1,4\n", 'entries("dead", time=(3.2, 3.8))', "no cycle starts"),
        ("count,exposure,year\n1,4,1\n", 'share("dead", time=years)', "did you mean 'year'"),
        ("count,exposure,p_die\n1,4,1\n", "p_die", "both a parameter and a column"),
    ],
)
def test_bad_targets_are_refused(calibrated, rows, model, said):
    assert said in refusal(calibrated(rows, model))


def test_a_parameter_needs_a_prior_and_some_set_a_likelihood(calibrated):
    rows = "count,exposure\n1,4\n"
    assert "has no prior" in refusal(calibrated(rows, "p_die", parameters={"p_die": 0.1}))
    with pytest.raises(qalyflow.InputError, match="t.csv, row 2: all .* are ruled out"):
        qalyflow.run(calibrated(rows, 'share("dead", time=0)', own={"budget": 2000}), "calibration")
