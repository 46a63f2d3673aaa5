import heapq
import itertools
import json
import math

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from scipy.linalg import expm
from support import ROOT, SMALL, command, refusal, shipped, summary

import qalyflow
from qalyflow.events import rates_from_probabilities
from qalyflow.running.outcomes import base_case
from qalyflow.study.patches import changes_from
from qalyflow.study.study import load_study

SAMPLE, ACCRUE, SCRIPT, PAST, NAN, OVERFLOW, ENDLESS, GAP = range(8)
PROBE = ROOT / "tests" / "models" / "probe.py"


@pytest.fixture(scope="module")
def probe(tmp_path_factory):
    tables = {
        "deaths": {"keys": ["age"], "rows": {0: 0.02, 60: 0.1}, "outside": "nearest"},
        "script": {"keys": ["step"], "rows": {0: 13, "1+": 13}},
    }
    spec = SMALL | {"time": {"horizon": "100 years"}, "parameters": {"mode": 0, "death": 7}}
    path = tmp_path_factory.mktemp("probe") / "probe.yaml"
    path.write_text(json.dumps(spec | {"tables": tables, "model": {"python": str(PROBE)}}))
    return path


def test_each_sampler_against_its_distribution(probe):
    people = qalyflow.run(probe, "deterministic", set={"population.size": 20_000})["people"]

    def death(age):
        return 1 - np.exp(-0.02 * (np.minimum(age, 60) - 45.5) - 0.1 * np.maximum(age - 60, 0))

    for name, cdf in {
        "uniform": stats.uniform.cdf,
        "exponential": stats.expon(scale=2).cdf,
        "weibull": stats.weibull_min(1.5, scale=3).cdf,
        "gompertz": stats.gompertz(0.02 / 0.1, scale=1 / 0.1).cdf,
        "normal": stats.norm(2, 3).cdf,
        "death": death,
        "late": stats.expon.cdf,
    }.items():
        assert stats.kstest(people[f"count_{name}"], cdf).pvalue > 0.001, name
    correlations = people.filter(like="count_").corr("spearman") - np.eye(7)
    assert correlations.abs().max(axis=None) < 4 / math.sqrt(20_000)
    # Interpreted, a person's numbers are made alone; compiled, with those of a group.
    few = qalyflow.run(probe, "deterministic", set={"population.size": 3}, interpreted=True)[
        "people"
    ]
    pd.testing.assert_frame_equal(few, people.head(3), check_exact=True, check_flags=False)


@pytest.mark.parametrize("death", [7, 60, 500])
@pytest.mark.parametrize("rate", [0, 1e-12, 0.035])
def test_accrual_is_exact(probe, rate, death):
    discount = {"cost": rate, "effect": {0: 0.05, 5: 0.02}}
    row = summary(probe, "deterministic", mode=ACCRUE, death=death, discount=discount).iloc[0]
    end = min(death, 100)

    def annuity(r, years):
        return -math.expm1(-math.log1p(r) * years) / math.log1p(r) if r else years

    years = annuity(0.05, 5) + annuity(0.02, end - 5) / 1.05**5
    assert row.cost == pytest.approx(100 * annuity(rate, end) + 2500 / (1 + rate) ** 2.5, rel=1e-13)
    assert row.life_years == pytest.approx(years, rel=1e-13)
    assert row.qalys == pytest.approx((years + annuity(0.05, 2.5)) / 2, rel=1e-13)
    assert (row.life_years_undiscounted, row.cost_undiscounted) == (end, 100 * end + 2500)


@settings(max_examples=60)
@given(
    st.lists(st.sampled_from([*range(9), *range(9), 9, 10, 11, 12, 13]), min_size=3, max_size=45)
)
def test_queue_against_heapq(probe, orders):
    rows = dict(enumerate(orders)) | {f"{len(orders)}+": 13}
    log = qalyflow.event_log(
        probe, [0], set={"mode": SCRIPT, "tables.script.rows": rows}, interpreted=False
    )
    queue, expected, tickets, script = [(2.5, -1, 0)], [], itertools.count(), iter(orders)
    while queue:
        now, _, kind = heapq.heappop(queue)
        expected.append((now, ["red", "green", "blue"][kind]))
        for order in itertools.islice(script, 3):
            if order < 9:
                heapq.heappush(queue, (now + order // 3, next(tickets), order % 3))
            elif order < 13:
                queue = sorted(entry for entry in queue if order != 12 and entry[2] != order % 3)
    assert list(zip(log["time"], log["event"], strict=True))[1:-1] == expected


@pytest.mark.parametrize(
    ("mode", "words"),
    [
        (PAST, "line .*'green' is scheduled at time 1, which is in the past"),
        (NAN, "line .*'green' .*not a number"),
        (OVERFLOW, "line .*overflows on scheduling 'blue'"),
        pytest.param(ENDLESS, "never ends", marks=pytest.mark.slow),
        (GAP, "line .*table 'script' is read at step = -1"),
    ],
)
def test_faults_name_the_person_and_the_event(probe, mode, words):
    with pytest.raises(
        qalyflow.InputError, match=f"probe.py.*{words}(?s:.*)person 2, event 'red' at time 2.5"
    ):
        summary(probe, "deterministic", mode=mode)


def test_a_fault_in_one_pass_over_all_strategies_names_its_own(probe):
    strategies = {"sound": {}, "faulty": {"set": {"mode": PAST}}}
    with pytest.raises(qalyflow.InputError, match=r"line(?s:.*)person 2, .* strategy 'faulty'"):
        qalyflow.run(probe, "scenarios", set={"strategies": strategies})


@pytest.mark.parametrize("discount", [0.03, "death / 100"])
def test_strategies_fare_the_same_in_one_pass_as_alone(probe, discount):
    strategies = {
        "brief": {"set": {"mode": ACCRUE}},
        "sampling": {},
        "later": {"set": {"mode": ACCRUE, "death": 9}},
        "again": {},
    }
    patch = {"strategies": strategies, "discount.cost": discount}
    case = base_case(load_study(probe, changes_from(patch, "test")), 100)
    people = case.draw_people(range(3, 40))
    together, alone = (case.model.simulate(case.prepared(), people, d) for d in (False, True))
    assert len(np.unique(together.outcomes[1], axis=0)) == 37
    np.testing.assert_array_equal(together.outcomes, alone.outcomes)


OWN_MODEL = """from qalyflow.events import EventModel, add_cost
from helper import price

model = EventModel()
CARE = model.cost("care")


def init(life, person, p):
    add_cost(life, CARE, price(p))


def handle(life, person, p, event):
    pass
"""


@pytest.mark.slow
def test_code_that_cannot_compile_runs_interpreted_and_edits_are_seen(study, tmp_path):
    (tmp_path / "mine.py").write_text(OWN_MODEL)
    path, helper = (
        study(model={"python": "mine.py"}, population={"size": 3}),
        tmp_path / "helper.py",
    )
    helper.write_text("import statistics\n\n\ndef price(p):\n    return statistics.fmean([1, 3])\n")
    failed = command("run", path, "--stage", "deterministic", "--out", tmp_path / "out")
    assert (
        failed.returncode == 2 and failed.stderr.count("\n") - failed.stderr.count("Caution:") == 2
    )
    assert "helper.py, line 5" in failed.stderr and "--interpreted" in failed.stderr
    assert qalyflow.run(path, "deterministic", interpreted=True)["summary"]["cost"].item() == 2
    for price in (5, 6):  # numba's own cache would miss this edit
        helper.write_text(f"def price(p):\n    return {price}.0\n")
        assert summary(path, "deterministic").cost.item() == price
    helper.write_text("def price(p):\n    return p.p_dye\n")
    assert "helper.py, line 2: the study has no parameter or table 'p_dye'" in refusal(path)


def test_rates_from_probabilities():
    rates = np.array([[-0.3, 0.2, 0.1], [0.4, -0.9, 0.5], [0, 0, 0]])
    found, note = rates_from_probabilities(expm(2 * rates), period=2)
    assert found == pytest.approx(rates, abs=1e-12) and not note
    found, note = rates_from_probabilities([[0.8, 0.2, 0], [0, 0.7, 0.3], [0, 0, 1]])
    assert found[0, 2] == 0 and found.sum(axis=1) == pytest.approx(0) and "set to zero" in note
    with pytest.raises(ValueError, match="no real logarithm"):
        rates_from_probabilities([[0.1, 0.9], [0.9, 0.1]])


def test_sick_sicker_tables_by_year_and_the_note_on_rates():
    tables = qalyflow.run(
        shipped("sick_sicker_events"), "deterministic", set={"population.size": 20_000}
    )
    assert "-9.67e-05" in " ".join(tables["notes"]["text"])
    lived = tables["by_year"].groupby("strategy")["person_years"].sum() / 20_000
    assert list(lived) == pytest.approx(list(tables["summary"]["life_years_undiscounted"]))
    onsets = tables["events"].query("event == 'onset'")["count"].sum()
    assert onsets == tables["transitions"].query("to == 'sick'")["count"].sum()
    gap = tables["trace"].drop(columns="strategy") - tables["cohort_trace"].drop(columns="strategy")
    assert gap.abs().max(axis=None) < 4 * 0.5 / math.sqrt(20_000)


@pytest.mark.slow
def test_screening_that_changes_no_treatment_changes_no_death():
    def deaths(benefit):
        patch = {"population.size": 5000, "early_benefit": benefit}
        people = qalyflow.run(shipped("prostate_screening"), "deterministic", set=patch)["people"]
        assert people["count_overdiagnoses"].sum() > 0
        return people.pivot(index="person", columns="strategy", values="life_years_undiscounted")

    useless, useful = deaths(0), deaths(1)
    assert useless.shape == (5000, 10) and (useless.nunique(axis=1) == 1).all()
    gains = useful.sub(useful["no_screening"], axis=0)
    assert (gains >= 0).all(axis=None) and gains["yearly"].sum() > 0
    assert useful["no_screening"].equals(useless["no_screening"])


def test_event_log_is_the_same_compiled_and_interpreted():
    slow, fast = (
        qalyflow.event_log(shipped("prostate_screening"), range(12), interpreted=i)
        for i in (True, False)
    )
    assert {"start", "invitation", "onset", "other_death", "end"} <= set(slow["event"])
    pd.testing.assert_frame_equal(slow, fast, check_exact=True)


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ('person.n = 2 if person.sex == "male" else 1', "line 5: nothing in a step is text"),
        ("person.n = np.random.rand() > 0.5", "line 5: these random numbers"),
        ("person.n += 0.5", "declare it as float"),
        ("life.alive *= -1", "life.alive is -1"),
    ],
)
def test_python_that_would_be_silently_wrong(study, tmp_path, line, words):
    head = "import numpy as np\nfrom qalyflow.cycles import CycleModel\n"
    body = f"model = CycleModel(fields={{'n': int}})\ndef step(life, person, p):\n    {line}\n"
    (tmp_path / "mine.py").write_text(head + body)
    assert words in refusal(study(model={"python": "mine.py"}))


def test_a_helper_whose_name_is_taken_is_named(tmp_path):
    (tmp_path / "json.py").write_text("UTILITY = 1")
    (tmp_path / "m.py").write_text("from json import UTILITY")
    (tmp_path / "s.yaml").write_text(json.dumps(SMALL | {"model": {"python": "m.py"}}))
    with pytest.raises(qalyflow.InputError, match=r"rename json\.py"):
        qalyflow.check(tmp_path / "s.yaml")


@pytest.mark.parametrize("gap", [0, 1e-9, 1e-5, 1e-3, 1e-2, 0.3])
def test_rates_come_back_from_their_matrix_however_alike_two_states_are(gap):
    chain = np.array([[-0.2, 0.2, 0], [0, -0.2 - gap, 0.2 + gap], [0, 0, 0]])
    circle = np.array([[-1, 1, 0], [0, -1 - gap, 1 + gap], [1, 0, -1]])  # complex eigenvalues
    for rates in (chain, circle):
        found, note = rates_from_probabilities(expm(rates / 2), period=0.5)
        assert found == pytest.approx(rates, abs=1e-12) and not note
