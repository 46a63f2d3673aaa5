import json
from pathlib import Path

import pytest
from support import ROOT, SMALL

import qalyflow
from qalyflow.engines.python.leaks import possible_write


def python_study(folder, source, size, **parameters):
    (folder / "m.py").write_text(source)
    spec = {"parameters": parameters, "population": {"size": size}, "model": {"python": "m.py"}}
    (folder / "s.yaml").write_text(json.dumps(SMALL | spec))
    return folder / "s.yaml"


CHANGES_P = """
import numpy as np
from qalyflow import events as ev

model = ev.EventModel()

def prepare(p):
    return {"rates": np.ones(2)}

def init(life, person, p):
    rates = p.rates
    if life.person == 70:  # past those whom a check runs
        CHANGE
    ev.add_qalys(life, -p.rates[0] * p.r)

def handle(life, person, p, event):
    pass
"""


@pytest.mark.parametrize(
    ("change", "interpreted"),
    [
        ("rates *= 2", False),
        ("rates *= 2", True),
        pytest.param("p.r = 2", False, marks=pytest.mark.slow),
    ],
)
def test_a_change_of_p_that_reaches_other_people_is_refused(tmp_path, change, interpreted):
    path = python_study(tmp_path, CHANGES_P.replace("CHANGE", change), 80, r=1)
    with pytest.raises(qalyflow.InputError, match=r"m.py: a step changes p.r(ates)?, and so"):
        qalyflow.run(path, "deterministic", interpreted=interpreted)


SCRATCH = """
import math
import numpy as np
from qalyflow import events as ev

model = ev.EventModel()
DEATH, LUCK = model.event("death"), model.stream("luck")

def prepare(p):
    return {"work": np.zeros(2)}

def init(life, person, p):
    p.work[0], p.work[1] = ev.exponential(life, LUCK, 1), ev.exponential(life, LUCK, 3)
    ev.set_utility(life, 1 - 1 / (1 + math.exp(50 + 1000 * life.person)))  # 1, by an overflow
    ev.schedule_at(life, p.work.min(), DEATH)

def handle(life, person, p, event):
    ev.die(life)
"""
CARRIES_OVER = """
import numpy as np
from qalyflow import cycles as cy

model = cy.CycleModel()

def prepare(p):
    return {"work": np.ones(1)}

def step(life, person, p):
    if life.person == 70:
        p.work[0] = 0.5
    cy.live(life, life.dt, p.work[0])
"""


def test_scratch_space_in_p_and_an_overflow_with_a_limit_are_allowed(tmp_path):
    people = qalyflow.run(python_study(tmp_path, SCRATCH, 4000), "deterministic")["people"]
    assert people["qalys_undiscounted"].mean() == pytest.approx(0.25, abs=4 * 0.25 / 4000**0.5)


@pytest.mark.slow
def test_a_cycle_model_may_not_pass_values_on_through_p_either(tmp_path):
    with pytest.raises(qalyflow.InputError, match=r"a step changes p\.work"):
        qalyflow.run(python_study(tmp_path, CARRIES_OVER, 200), "deterministic")


@pytest.mark.slow
def test_a_change_of_p_that_reaches_only_one_other_person_is_refused(tmp_path):
    source = CHANGES_P.replace("CHANGE", "rates *= 2").replace(
        "-p.rates[0] * p.r", "-p.rates[0] * (life.person == 71)"
    )
    with pytest.raises(qalyflow.InputError, match=r"a step changes p\.rates"):
        qalyflow.run(python_study(tmp_path, source, 4000), "deterministic")


TIDIES_UP = """
import numpy as np
from qalyflow import cycles as cy

model = cy.CycleModel()
LUCK = model.stream("luck")

def prepare(p):
    return {"work": np.zeros(1)}

def init(life, person, p):
    p.work[0] += 0.01

def step(life, person, p):
    cy.live(life, life.dt, p.work[0])

def final(life, person, p):
    p.work[0] = 0.0
"""


def test_people_side_by_side_may_not_share_what_each_clears_at_the_end(tmp_path):
    with pytest.raises(qalyflow.InputError, match=r"m.py, line \d+: a step changes `p`"):
        qalyflow.run(python_study(tmp_path, TIDIES_UP, 200), "deterministic")


def test_a_cycle_model_may_use_scratch_space_within_a_step(tmp_path):
    source = TIDIES_UP.replace("    cy.live", "    p.work[0] = cy.uniform(life, LUCK)\n    cy.live")
    people = qalyflow.run(python_study(tmp_path, source, 300), "deterministic")["people"]
    utility = people["qalys"] / people["life_years"]
    assert utility.mean() == pytest.approx(0.5, abs=4 * (12 * 300) ** -0.5)


@pytest.mark.parametrize(
    ("lines", "may_write"),
    [
        ("p.work[0] = 1", True),
        ("work = p.work; work[0][1] += 1", True),
        ("work = np.zeros(2); work = p.work; work[0] = 1", True),
        ("p.price = 1", True),
        ("fill(p.work)", True),
        ("p.work.fill(0)", True),
        ("work = p.work; work *= 2", True),
        ("price = p.price; price *= np.sort(p.work)[0]", False),
        ("work = p.work.copy(); work[0] = 1", False),
        ("a, b = np.zeros(2), np.ones_like(p.work); a[0], b[0] = 1, 2", False),
        ("person.n += p.work[0]", False),
    ],
)
def test_only_a_model_that_may_write_into_p_is_run_twice(lines, may_write):
    text = f"def fill(a): a[0] = 1\ndef step(life, person, p): {lines}"
    assert bool(possible_write({Path("m.py"): text.encode()}, ["step"], ["work"])) == may_write


@pytest.mark.parametrize("name", ["haemophilia", "prostate_screening", "sick_sicker_events"])
def test_no_shipped_model_is_run_twice(name):
    path = ROOT / "src" / "qalyflow" / "models" / f"{name}.py"
    steps = ["init", "birthday", "step", "handle", "final"]
    assert not possible_write({path: path.read_bytes()}, steps, [])


PASSES_A_FLAG = """
import numpy as np
from qalyflow import events as ev

model = ev.EventModel()
LUCK = model.stream("luck")

def prepare(p):
    return {"flag": np.zeros(1)}

def init(life, person, p):
    ev.add_qalys(life, -p.flag[0])
    ev.exponential(life, LUCK, p.rate - p.flag[0])
    p.flag[0] = life.person == 70

def handle(life, person, p, event):
    pass
"""


@pytest.mark.parametrize("rate", [2, 0.5], ids=["silently", "as a negative rate"])
def test_a_value_that_the_next_person_reads_and_clears_is_refused(tmp_path, rate):
    path = python_study(tmp_path, PASSES_A_FLAG, 100, rate=rate)
    with pytest.raises(qalyflow.InputError, match="one person's results depend on another's"):
        qalyflow.run(path, "deterministic")


AGE_AT_START = """
from qalyflow import cycles as cy

model = cy.CycleModel()
AGE = model.cost("age")

def init(life, person, p):
    cy.add_cost(life, AGE, life.whole_age)

def step(life, person, p):
    cy.live(life, life.dt, 1.0)
"""


def test_nobody_starts_at_the_age_of_the_person_before(tmp_path):
    path = python_study(tmp_path, AGE_AT_START, 200)
    ages = {"population.attributes": {"age": "uniform(low=20, high=80)"}}
    people = qalyflow.run(path, "deterministic", set=ages)["people"]
    assert (people["cost"] == people["age"] // 1).all()
