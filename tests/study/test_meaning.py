"""A study means what it says, or is told that it may not."""

import numpy as np
import pytest
from support import FAULTS, ROOT, command, refusal, states, summary

import qalyflow
from qalyflow.checks.preflight import check_study
from qalyflow.errors import InputError, Place
from qalyflow.formulas.parser import constant
from qalyflow.study.patches import changes_from


def fault(name):
    return FAULTS / name / "study.yaml"


def cautions(path, **patch):
    return " ".join(check_study(path, changes_from(patch, "set")).cautions)


def test_a_percentage_before_a_sign_is_no_remainder():
    alive = 0.97 ** np.arange(11)
    assert summary(fault("percent")).qalys.item() == pytest.approx(0.75 * np.trapezoid(alive))


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("85% - x", -6.15),
        ("85%-x", -6.15),
        ("85 % - x", -6.15),
        ("2 * 50% + x", 8),
        ("1 - 20% - 5%", 0.75),
        ("x * (7%)", 0.49),
        ("5% if x else 6%", 0.05),
        ("max(5%, 6%) * 2", 0.12),
        ("x % 3", 1),
        ("10%3", 1),
        ("10 % x", 3),
        ("x % -3", -2),
        ("3 or 0", 1),
        ("x and 5", 1),
        ("0 or 0.0", 0),
        ("2 * (0 or x)", 2),
    ],
)
def test_percentages_remainders_and_tests(text, value):
    assert constant(text, Place(""), {"x": 7}) == pytest.approx(value)


@pytest.mark.parametrize("text", ["x - 20%", "x% - 1", "85% (1 - x)", "85 % -x", "x + 2% + 1"])
def test_a_doubtful_percentage_is_refused(text):
    with pytest.raises(InputError, match="may be"):
        constant(text, Place(""), {"x": 7})


def test_or_is_a_test():
    assert summary(fault("or_value")).cost.item() == 1000


HAZARD = "shape/scale*(state_time/scale)**(shape-1)"


@pytest.mark.parametrize(
    "patch",
    [
        {},
        {"model.states.ill": {"utility": 1, "to": {"dead": f"0.5 * prob({HAZARD})"}}},
        {"model.states.ill": {"utility": 1, "to": {"dead": f"1 - exp(-{HAZARD} * dt)"}}},
    ],
)
def test_an_infinite_rate_is_refused(patch):
    assert "the rate is infinite" in refusal(fault("infinite_rate"), **patch)


def test_an_infinite_rate_in_one_draw_is_refused():
    shape = {"value": 1.2, "distribution": "lognormal(se=0.2)"}
    with pytest.raises(InputError, match="infinite(?s:.*)In: draw"):
        qalyflow.run(fault("infinite_rate"), "probabilistic", set={"parameters.shape": shape})


@pytest.mark.parametrize("rate", ["life(time) / 2 ** p_die", "rate(risk(time))"])
def test_a_table_may_be_certain_death(study, tmp_path, rate):
    (tmp_path / "q.csv").write_text("age,qx\n0,0\n1,0\n2,1\n")
    tables = {
        "life": {"kind": "life_table", "file": "q.csv"},
        "risk": {"file": "q.csv", "keys": "age", "value": "qx", "outside": "nearest"},
    }
    path = study(tables=tables, model=states(rates={"dead": rate}))
    assert summary(path).life_years.item() == summary(path, "deterministic").life_years.item() == 3


@pytest.mark.parametrize(
    "line",
    [
        "person.vials = person.dose",
        "person.vials += person.dose",
        "person.vials, _ = person.dose, 0",
    ],
)
def test_compiled_code_refuses_a_fraction_in_a_whole_field(tmp_path, line):
    text = (FAULTS / "python_slips" / "m.py").read_text().replace('"femal"', '"female"')
    (tmp_path / "m.py").write_text(text.replace("person.vials = person.dose", line))
    patch = {"model.python": tmp_path / "m.py"}
    with pytest.raises(InputError, match=r"m.py, line 11: .*`vials` holds whole numbers, not 2.5"):
        qalyflow.run(fault("python_slips"), "deterministic", set=patch)


def test_a_misspelt_patch_is_refused_or_earns_a_caution():
    message = refusal(fault("patch_typo"))
    assert all(f"has no '{word}' to remove" in message for word in ("drugs", "daed", "costs"))
    removed = dict.fromkeys(["scenarios.no_drug_cost", "scenarios.no_death", "scenarios.no_cost"])
    assert "adds 'drugs' beside 'drug'" in cautions(fault("patch_typo"), **removed)


def test_a_distribution_reads_the_draw_of_another():
    tables = qalyflow.run(fault("nested_uncertainty"), "probabilistic")
    drawn = tables["parameters"]
    assert (drawn.u_well - drawn.u_sick).to_numpy() == pytest.approx(0.1, abs=0.005)
    assert tables["information"]["evpi"].max() == 0


def test_a_strategy_cannot_change_what_all_share():
    assert "all strategies share one horizon" in refusal(fault("horizon_by_strategy"))


def test_a_parameters_own_name_follows_the_strategys_other_settings():
    assert list(summary(fault("own_name")).cost) == pytest.approx([1000, 400, 500])


def test_overridden_parameters_earn_cautions():
    text = cautions(fault("overridden"))
    assert "The sweep 'price' is flat" in text and "Every strategy sets 'price'" in text
    assert "'new' sets the uncertain 'price' to a constant" in text


def test_one_move_a_cycle_earns_a_caution_where_it_matters():
    assert "Nobody moves twice" in cautions(fault("second_moves"))
    assert not cautions(
        fault("second_moves"), **{"time": {"horizon": "9 years", "cycle": "1 month"}}
    )


TWO = {"usual": {}, "new": {"set": {"x": 1}}}
TABLE = {"t": {"keys": "k", "rows": {"0": 1}}}


@pytest.mark.parametrize(
    ("changes", "cost", "words"),
    [
        ({}, "100", "parameter 'x' changes nothing"),
        ({"parameters": {"x": 0, "y": 5, "p_die": 0.1}}, "x * y", "parameter 'y' changes"),
        ({}, "x if time > 10 else 1", "parameter 'x' changes"),
        ({"tables": TABLE}, "x", "table 't' changes nothing"),
        ({"strategies": TWO}, "100", "'new' sets 'x' to no effect"),
        ({"strategies": {"usual": {}, "new": {}}}, "x", "'new' changes nothing against 'usual'"),
        ({"scenarios": {"s": {"set": {"x": 0}}}}, "x", "scenario 's' changes nothing"),
        ({"scenarios": {"s": {"set": {"model.states.ill.utility": 0.1}}}}, "x", "'s' changes"),
        ({"scenarios": {"s": {"set": {"x": 1, "p_die": 0}}}}, "1", "'s' sets 'x' to no effect"),
        ({"scenarios": {"s": {"sweep": {"x": [1, 2], "p_die": [0, 1]}}}}, "1", "flat: 'x'"),
        ({"strategies": TWO, "tables": TABLE}, "x * t(time)", ""),
        ({"tables": TABLE, "scenarios": {"s": {"set": {"x": 1}}}}, "t(0) if x else 0", ""),
    ],
)
def test_whatever_changes_nothing_earns_a_caution(study, changes, cost, words):
    given = {"parameters": {"x": 0, "p_die": 0.1}, "model": states(cost=cost, to={"dead": "p_die"})}
    text = cautions(study(**given | changes))
    assert words in text if words else not text


@pytest.mark.parametrize("path", sorted(ROOT.glob("config/studies/*.yaml")), ids=lambda p: p.stem)
def test_the_shipped_studies_earn_no_caution(path):
    assert not cautions(path)


@pytest.mark.parametrize("risk", ["1e-8 * dt", "1e-7 * dt"])
def test_a_risk_below_one_random_word_is_kept_on_average(study, risk):
    from qalyflow.engines.markov.kernel import NEVER
    from qalyflow.running.outcomes import base_case

    time = {"horizon": "40 years", "cycle": "1 day"}
    checked = check_study(study(time=time, model=states(to={"dead": risk})))
    words = base_case(checked, None).prepared().tables.leave[0, :14610].astype(float) - NEVER
    assert words.sum() / 2**32 == pytest.approx(40 * float(risk[:4]), rel=0.005)


def test_a_model_too_large_for_the_memory_is_refused_at_once(study, monkeypatch):
    monkeypatch.setattr("qalyflow.engines.markov.tabulation.usable_memory", lambda: 4 * 10**9)
    path = study(
        time={"horizon": "100 years", "cycle": "1 week"},
        strategies={f"s{i}": {} for i in range(50)},
        model={"initial": "a0", "states": {f"a{i}": {"utility": 1} for i in range(200)}},
    )
    assert "GB of memory" in refusal(path)


def test_a_scenario_whose_results_are_the_base_cases_is_named(study, tmp_path):
    path = study(model=states(cost="min(p_die, 0.01)"), scenarios={"s": {"set": {"p_die": 0.2}}})
    done = command("run", path, "--stage", "scenarios", "--out", tmp_path / "out")
    assert "Caution: nothing changes in “s”" in done.stdout


def test_a_python_model_cannot_test_for_a_category_that_nobody_has():
    assert "m.py, line 9: nobody can be 'femal'" in refusal(fault("python_slips"))


@pytest.mark.parametrize(
    "line",
    ["person.stage = LATE", "new = LATE if person.dose else person.stage; person.stage = new"],
)
def test_a_python_model_may_give_people_a_category_of_its_own(tmp_path, line):
    (tmp_path / "m.py").write_text(
        "from qalyflow.cycles import CycleModel, category, live\n"
        "model, LATE = CycleModel(), category('stage_3')\n"
        "def step(life, person, p):\n"
        "    live(life, life.dt, 0.5 if person.stage == LATE else 1.0)\n"
        f"    {line}\n"
    )
    people = {"size": 2, "attributes": {"stage": "choice(stage_1=0.5, stage_2=0.5)", "dose": 1}}
    patch = {"model.python": tmp_path / "m.py", "population": people, "time.counting": "start"}
    tables = qalyflow.run(fault("python_slips"), "deterministic", set=patch, interpreted=True)
    assert tables["summary"].qalys.item() == pytest.approx(1 + 9 * 0.5)


def test_an_infinite_rate_is_refused_under_a_hazard_ratio():
    state = {"utility": 1, "to": {"dead": f"1 - exp(-{HAZARD} * dt) ** 0.8"}}
    assert "the rate is infinite" in refusal(fault("infinite_rate"), **{"model.states.ill": state})


@pytest.mark.parametrize("risk", ["prob(0.5 * rate({}))", "1 - exp(log(1 - ({})) * dt)"])
def test_a_probability_of_one_may_pass_through_a_rate(study, risk):
    path = study(model=states(to={"dead": risk.format("1 if time >= 2 else 0")}))
    assert summary(path).life_years.item() == 3


def test_a_sweep_whose_ends_are_alike_is_not_flat(study):
    path = study(
        parameters={"x": 0, "y": 5, "p_die": 0.1},
        model=states(cost="y if 3 < x < 6 else 0", to={"dead": "p_die"}),
        scenarios={"s": {"sweep": {"x": {"from": 0, "to": 10, "step": 1}}}},
    )
    assert not cautions(path)
