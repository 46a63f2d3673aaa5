"""The study file: YAML, formulas, parameters, distributions and patches."""

import contextlib
import json
import math

import jsonschema
import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from ruamel.yaml import YAML
from scipy import stats
from support import ROOT, SMALL, refusal, shipped, states, summary

import qalyflow
from qalyflow.engines.sampling import draw_parameters
from qalyflow.errors import InputError, Place
from qalyflow.formulas.parser import constant
from qalyflow.study.patches import changes_from, read_setting
from qalyflow.study.schema import json_schema
from qalyflow.study.study import load_study

TEXT = """format: 1
title: 007
willingness_to_pay: 1e6
time: {horizon: 2 years, counting: start}
discount: {cost: 3%, effect: 0}
strategies:
  on: {label: Größe}
parameters:
  price: 100
model:
  initial: no
  states:
    no: {cost: price, utility: 1, to: {on: 1}}
    on: {dead: true}
"""


def written(tmp_path, text, encoding="utf-8"):
    path = tmp_path / "study.yaml"
    path.write_bytes(text.encode(encoding))
    return path


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (TEXT, "utf-8"),
        (TEXT.replace("\n", "\r\n"), "utf-8-sig"),
        (TEXT, "utf-16"),
        (TEXT, "cp1252"),
        (TEXT.replace("  ", "\t").replace(": ", ":\t"), "utf-8"),
        (TEXT.replace("  ", "\xa0\xa0"), "utf-8"),
        ("---\n" + TEXT.replace("on: {label: Größe}", "on: {<<: {label: Größe}}"), "utf-8"),
    ],
)
def test_yaml_as_people_save_it(tmp_path, text, encoding):
    study = load_study(written(tmp_path, text, encoding))
    assert (study.title, study.strategies, study.willingness_to_pay) == (
        "007",
        {"on": "Größe"},
        1e6,
    )
    assert [state.name for state in study.states.states] == ["no", "on"]
    assert study.cost_discounting.yearly_rates({}) == [0.03]


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("price: 100", "price: 100\n  price: 200", "on line 9 and on line 10"),
        (
            "discount",
            "discuont",
            "line 5, discuont: unknown key 'discuont'.\n  Fix: did you mean 'discount'?",
        ),
        ("start", "strat", "did you mean 'start'?"),
        ("  price: 100", "\tprice: 100", "line 9: this line is indented with a tab"),
        ("price: 100", "price: 1,500", "decimal point"),
        ("price: 100", "price: {value: 1, distribution: beta(alpha=1, beta=2)}", "in quotes"),
        ("price: 100", "price: {value: 0.5, distribution: beta(se=0.6)}", "keep se below 0.5"),
        ("price: 100", "price: {value: 5, distribution: gama(se=1)}", "did you mean 'gamma'?"),
        ("price: 100", "price: {value: -5, distribution: gamma(se=1)}", "greater than 0"),
        ("price: 100", "price: {formula: other}\n  other: {formula: price}", "circle"),
        ("price: 100", "price: __import__('os').getcwd()", "not allowed"),
        ("price: 100", "price: 9 ** 9 ** 9 ** 9", "no finite value"),
        ("price: 100", "price: 2 ^ 3", "**"),
        ("price: 100", "price: " + "-" * 300 + "1", "limit"),
        ("price: 100", "price: " + "1+" * 6000 + "1", "limit"),
        ("price: 100", "price: " + "[" * 2000 + "]" * 2000, "limit"),
        ("price: 100", "price: &a [*a]", "limit"),
        ("3%", "3", "write 0.03 or 3%"),
        ("2 years", "2", "a count and a unit"),
        ("2 years,", "900 years, cycle: 1 day,", "limit"),
        ("format: 1", "format: 2", "upgrade qalyflow"),
        ("title: 007", "population: {size: 1e15}", "limits"),
        ("title: 007", "analyses: {probabilistic: {draws: 1e9}}", "limits"),
        ("title: 007", "scenarios: {s: {sweep: {price: {from: 0, to: 1, step: 1e-9}}}}", "limit"),
        ("title: 007", "scenarios: {s: {set: {prise: 1}}}", "did you mean 'price'?"),
        ("title: 007", "scenarios: {s: {set: {time.cycel: 1 month}}}", "did you mean 'cycle'?"),
        ("title: 007", "scenarios: {s: {set: {model.states.no.to.on: 2}}}", "scenario 's'"),
        (
            "title: 007",
            "tables: {t: {file: gone.csv, keys: [age], value: x}}",
            "line 2, tables.t.file",
        ),
        ("title: 007", "title: " + "x" * 2**21, "limit"),
    ],
    ids=lambda value: value[:30],
)
def test_refusals(tmp_path, old, new, words):
    message = refusal(written(tmp_path, TEXT.replace(old, new)))
    assert words in message and "study.yaml" in message


def test_aliases_cannot_explode(tmp_path):
    laughs = "a0: &a0 [x, x]\n" + "".join(
        f"a{i}: &a{i} [{f'*a{i - 1}, ' * 9}]\n" for i in range(1, 12)
    )
    assert "aliases" in refusal(written(tmp_path, TEXT + laughs))


def test_all_problems_are_listed_at_once(tmp_path):
    text = TEXT.replace("title", "titel").replace(
        "price: 100", "price: {value: 2, distribution: beta(se=0.1)}"
    )
    text = (
        text.replace("{on: 1}", "{on: 1.5}")
        + "tables: {t: {file: gone.csv, keys: [age], value: x}}\n"
    )
    message = refusal(written(tmp_path, text))
    assert all(
        words in message for words in ("'titel'", "no beta distribution", "gone.csv", "is 1.5")
    )


@pytest.mark.parametrize(
    "text",
    [
        "1 + 2 * 3 ** 2 / 4",
        "-2 ** 2",
        "7 // 2 + -7 % 3",
        "1 < 2 <= 2 != 3",
        "0 or 4 > 1 and not 0",
        "not 3",
        "2 if 1 > 2 else 3",
        "max(1, 5, 2) - min(3, abs(-1))",
    ],
)
def test_formulas_mean_what_python_does(text):
    assert constant(text, Place("x")) == eval(text)


PIECES = st.sampled_from(
    [
        *"()[]{},.:'\"+-*/%<>= 0123x\\\n\0",
        "if",
        "else",
        "not",
        "lambda",
        "exp",
        "max",
        "1e999",
        "**",
        "for",
        "in",
        "f'",
    ]
)


@settings(max_examples=400)
@given(st.text() | st.lists(PIECES).map("".join))
def test_any_text_as_a_formula(text):
    with contextlib.suppress(InputError):
        assert math.isfinite(constant(text, Place("x"), {"x": 2.0}))


JUNK = st.recursive(
    st.none()
    | st.sampled_from(
        [
            "",
            "0",
            "-1",
            "1e400",
            "rest",
            "age",
            "well",
            "1 year",
            "x(",
            "'a'",
            "a.py",
            "gamma(se=1)",
            "choice(t)",
        ]
    )
    | st.text(max_size=8),
    lambda inner: (
        st.lists(inner, max_size=3)
        | st.dictionaries(
            st.sampled_from(["0", "well", "file", "value", "set", "to"]), inner, max_size=3
        )
    ),
    max_leaves=4,
)
RICH = SMALL | {
    "strategies": {"a": {"label": "A"}, "b": {"set": {"p_die": "p_die / 2"}}},
    "parameters": {
        "p_die": {"value": 0.1, "distribution": "beta(se=0.01)", "range": [0, 1]},
        "q": 0.5,
        "r": 0.5,
    },
    "joint_distributions": [{"kind": "dirichlet", "parameters": ["q", "r"], "size": 9}],
    "tables": {"t": {"keys": ["age"], "rows": {"0": 0.5, "50": 0.5}, "outside": "nearest"}},
    "population": {
        "size": 5,
        "attributes": {"age": "choice(t)", "sex": "choice(male=q, female=r)"},
    },
    "model": states(cost={"care": "t(age) + c"}, to={"ill": "x"})
    | {"let": {"x": "p_die"}, "clocks": {"c": ["well"]}},
    "analyses": {
        "cohort": {"set": {"q": 0.2}, "cycles": ["6 months"]},
        "probabilistic": {"draws": 3},
    },
    "scenarios": {"s": {"sweep": {"p_die": {"from": 0, "to": 1, "step": 1}}}},
}


def places_in(node):
    for key in (
        node if isinstance(node, dict) else range(len(node)) if isinstance(node, list) else ()
    ):
        yield node, key
        yield from places_in(node[key])


@settings(max_examples=300, suppress_health_check=list(HealthCheck))
@given(st.data())
@pytest.mark.slow
def test_any_damage_to_a_study_gives_a_result_or_our_error(tmp_path, data):
    spec = json.loads(json.dumps(RICH))
    node, key = data.draw(st.sampled_from(list(places_in(spec))))
    node[key] = data.draw(JUNK)
    text = data.draw(st.sampled_from([json.dumps(spec)] * 9 + [data.draw(st.text())]))
    try:
        assert np.isfinite(qalyflow.run(written(tmp_path, text), "cohort")["summary"]["cost"]).all()
    except InputError as error:
        assert "study.yaml" in str(error) and "Fix:" in str(error)


@pytest.mark.parametrize(
    ("value", "text", "expected"),
    [
        (2, "normal(se=3)", stats.norm(2, 3)),
        (2, "normal(ci=(2 - 1.959964, 2 + 1.959964))", stats.norm(2, 1)),
        (6, "gamma(sd=3)", stats.gamma(4, scale=1.5)),
        (6, "gamma(se=0.5 * x)", stats.gamma(4, scale=1.5)),
        (6, "gamma(shape=2, scale=3)", stats.gamma(2, scale=3)),
        (0.25, "beta(se=sqrt(0.25 * 0.75 / 9))", stats.beta(2, 6)),
        (0.3, "beta(alpha=2, beta=5)", stats.beta(2, 5)),
        (1, "lognormal(meanlog=0.2, sdlog=0.5)", stats.lognorm(0.5, scale=math.exp(0.2))),
        (1, "lognormal(se=1)", stats.lognorm(math.sqrt(math.log(2)), scale=math.sqrt(0.5))),
        (2, "uniform(low=1, high=5)", stats.uniform(1, 4)),
        (2, "triangular(low=1, mode=2, high=5)", stats.triang(0.25, 1, 4)),
        (2, "truncated_normal(mean=0, sd=2, low=-1, high=6)", stats.truncnorm(-0.5, 3, scale=2)),
        (9, "truncated_normal(mean=0, sd=1, low=9, high=10)", stats.truncnorm(9, 10)),
    ],
)
def test_distributions_against_scipy(study, value, text, expected):
    parameters = load_study(
        study(parameters={"p_die": 0, "x": {"value": value, "distribution": text}})
    ).parameters
    u = np.array([0.001, 0.025, 0.4, 0.975])
    assert parameters.distributions["x"].quantile(u) == pytest.approx(expected.ppf(u), rel=1e-6)
    assert parameters.distributions["x"].mean == pytest.approx(expected.mean())
    assert parameters.bounds["x"] == pytest.approx(
        (1, 5) if "uniform" in text else expected.interval(0.95), rel=1e-5
    )


@pytest.mark.parametrize("family", ["normal", "lognormal", "gamma", "beta"])
@pytest.mark.parametrize("ends", [(0.1, 0.4), (0.0001, 0.9), (0.199, 0.201)])
def test_an_interval_gives_its_own_quantiles(study, family, ends):
    path = study(parameters={"p_die": {"value": 0.2, "distribution": f"{family}(ci={ends})"}})
    assert load_study(path).parameters.bounds["p_die"] == pytest.approx(ends, rel=1e-6)


def test_joint_normal_and_its_repair(study):
    def joint(covariance):
        spec = {"kind": "normal", "parameters": ["a", "b"], "covariance": covariance}
        return study(parameters={"p_die": 0, "a": 1, "b": 2}, joint_distributions=[spec])

    drawn = draw_parameters(load_study(joint([[4], [-3, 9]])), range(40_000))
    assert np.cov(drawn["a"], drawn["b"]).ravel() == pytest.approx([4, -3, -3, 9], abs=0.2)
    assert "repaired" in load_study(joint([[1, 1.02], [1.02, 1]])).notes[0]
    assert "least eigenvalue" in refusal(joint([[1], [1.2, 1]]))


def test_dirichlet_shares_sum_to_one_in_draws_and_under_patches(study):
    joint = [{"kind": "dirichlet", "parameters": ["a", "b", "p_die"], "size": 50}]
    loaded = load_study(
        study(parameters={"a": 0.7, "b": 0.2, "p_die": 0.1}, joint_distributions=joint)
    )
    drawn = draw_parameters(loaded, range(5000))
    assert sum(drawn.values()) == pytest.approx(1, abs=1e-12)
    assert stats.kstest(drawn["b"], stats.beta(10, 40).cdf).pvalue > 0.001
    fixed = loaded.patched(changes_from({"a": 0.4}, "test"))
    assert fixed.parameters.base == pytest.approx({"a": 0.4, "b": 0.4, "p_die": 0.2})
    assert sum(draw_parameters(fixed, range(9)).values()) == pytest.approx(0.6)


def test_strategies_and_patches_carry_through_derived_parameters(study):
    parameters = {
        "p_die": {"formula": "r / 10"},
        "r": {"value": "4 / 2", "distribution": "gamma(se=1)"},
    }
    loaded = load_study(
        study(parameters=parameters, strategies={"a": {}, "b": {"set": {"r": "r * 0.5"}}})
    )
    assert [values["p_die"] for values in loaded.parameters.by_strategy()] == [0.2, 0.1]
    drawn = draw_parameters(loaded, range(5))
    assert loaded.parameters.for_strategies(drawn)[1]["p_die"] == pytest.approx(drawn["r"] / 20)
    fixed = loaded.patched(changes_from({"r": "r * 3"}, "test")).parameters
    assert [values["p_die"] for values in fixed.by_strategy()] == [
        0.6,
        0.3,
    ] and not fixed.distributions


def test_parameters_in_tables_and_discount_rates(study):
    path = study(
        parameters={"late": 5, "r": 0},
        discount={"cost": "r", "effect": 0},
        time={"horizon": "2 years", "counting": "start"},
        tables={"t": {"keys": ["year"], "rows": {0: 1, 1: "late"}}},
        model=states(cost="t(time)"),
    )
    for stage in ("cohort", "deterministic"):
        assert summary(path, stage, late=11, r=0.1).cost.item() == pytest.approx(11)


def test_scenarios_and_sweeps(study):
    scenarios = {
        "dotted": {"set": {"model.states.St.II.cost": 7}},
        "line": {"sweep": {"x": {"from": 0.1, "to": 0.3, "step": 0.1}}},
        "map": {"sweep": {"x": [1, 2], "time.horizon": ["1 year", "3 years"]}},
    }
    model = {"initial": "St.II", "states": {"St.II": {"utility": 1, "cost": "x"}}}
    runs = qalyflow.run(study(parameters={"x": 1}, model=model, scenarios=scenarios), "scenarios")[
        "runs"
    ]
    costs = runs.groupby("scenario")["cost"].agg(list)
    expected = {
        "base_case": [10],
        "dotted": [70],
        "line": [1, 2, 3],
        "map": [1, 3, 2, 6],
        "discount_0": [10],
    }
    expected |= {"discount_5": [sum(1.05**-k for k in range(10))], "half_horizon": [5]}
    assert dict(costs) == {name: pytest.approx(values) for name, values in expected.items()}
    assert list(runs.query("scenario == 'line'")["value"]) == [0.1, 0.2, 0.3]


def test_each_draw_has_new_people_and_they_can_be_kept(study):
    people = {"attributes": {"x": "normal(mean=0, sd=1)"}}
    analyses = {"probabilistic": {"draws": 3, "people": 4, "keep_people": True}}
    tables = qalyflow.run(study(population=people, analyses=analyses), "probabilistic")
    assert tables["people"]["x"].nunique() == 12
    assert list(tables["people"].groupby("draw")["cost"].mean()) == pytest.approx(
        list(tables["draws"]["cost"])
    )


def test_json_schema_is_current_and_accepts_the_shipped_studies():
    assert (ROOT / "docs" / "study.schema.json").read_text() == json_schema(), (
        "run `qalyflow schema`"
    )
    validator = jsonschema.Draft202012Validator(json.loads(json_schema()))
    for path in shipped("cervix").parent.glob("*.yaml"):
        validator.validate(json.loads(json.dumps(YAML(typ="safe").load(path))))
    assert not validator.is_valid(SMALL | {"titel": "x"})


@pytest.mark.parametrize(
    ("patch", "words"),
    [
        ({"time.cycle": "1 month"}, "stay the same per cycle"),
        ({"time.cycle": "1 month", "p_die": "prob(0.1)"}, None),
        ({"discount.cost": 1}, "For 1%, write 0.01"),
        ({"model.states.well.utility": 85}, "above that of full health"),
        ({"population.file": "people.csv", "population.attributes.age": 75}, "to no effect"),
    ],
)
def test_likely_slips_earn_a_caution(study, tmp_path, caplog, patch, words):
    (tmp_path / "people.csv").write_text("age\n60\n")
    qalyflow.check(study(), set=patch)
    assert words in caplog.text if words else not caplog.text


def test_an_empty_setting_is_refused_and_removes_nothing():
    with pytest.raises(qalyflow.InputError, match="PATH=null"):
        read_setting("time.cycle=", "--set")
