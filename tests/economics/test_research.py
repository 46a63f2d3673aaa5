"""The research stage against exact values, and what it refuses."""

import json

import numpy as np
import pandas as pd
import pytest
import yaml
from click.testing import CliRunner
from support import ROOT, refusal

import qalyflow
from qalyflow.checks.preflight import check_study
from qalyflow.cli import commands
from qalyflow.reports.build import stage_report
from qalyflow.reports.document import Figure, Paragraph
from qalyflow.reports.sections import research
from qalyflow.reports.sections.results import Results
from qalyflow.running.context import run_stage
from qalyflow.study.patches import changes_from

FOLDER = ROOT / "tests" / "reference" / "research"
NORMAL = FOLDER / "normal.yaml"
OBSERVES = {
    "normal": {"gain": "normal(sd=0.25)"},
    "binomial": {"p_response": "binomial"},
    "two_arm": {"p_usual": "binomial", "p_new": "binomial"},
    "poisson": {"r_event": "poisson"},
}
PEOPLE = {"per_year": 2000, "years": 10}


def asking(population=None, draws=5000, **design):
    design = {"sizes": [10, 100, 1000], "observes": OBSERVES["normal"]} | design
    asked = {"designs": {"trial": design}} | ({"population": population} if population else {})
    return {"analyses": {"probabilistic": {"draws": draws}, "research": asked}}


def with_parameters(**more):
    return {"parameters": yaml.safe_load(NORMAL.read_text())["parameters"] | more}


@pytest.mark.parametrize("case", OBSERVES)
def test_exact_values(case):
    patch = asking(observes=OBSERVES[case], cost_per_person=3)
    tables = qalyflow.run(FOLDER / f"{case}.yaml", "research", set=patch)
    samples, perfect = tables["sample_information"], tables["population_information"]
    found = {
        frozenset(r.parameters.split(", ")): (r.per_person, r.per_person_se)
        for r in perfect.itertuples()
    }
    found |= {row.n: (row.evsi, row.evsi_se) for row in samples.itertuples()}
    exact = pd.read_csv(FOLDER / "exact.csv").fillna({"parameters": ""})
    for row in exact[(exact["case"] == case) & (exact["measure"] != "mean_inb")].itertuples():
        value, error = found[row.n if row.n > 0 else frozenset(row.parameters.split("+"))]
        assert abs(value - row.value) <= 4 * row.se_5000
        assert error == pytest.approx(row.se_5000, rel=0.15)
    assert list(samples["study_cost"]) == list(3 * len(OBSERVES[case]) * samples["n"])
    assert samples["enbs"].isna().all()
    assert tables["decisions"].empty


@pytest.mark.parametrize("variant", ["base", "delayed", "undiscounted", "too_few_people"])
def test_the_best_size(variant):
    exact = pd.read_csv(FOLDER / "enbs.csv", index_col="variant").loc[variant]
    curve = pd.read_csv(FOLDER / "enbs_curve.csv")
    people = PEOPLE | {"per_year": int(exact["people_per_year"]), "delay": int(exact["delay"])}
    patch = asking(people, sizes=curve["n"].tolist(), fixed_cost=250000, cost_per_person=1500)
    # The model's one year is counted at its start, so only the population is discounted.
    patch |= {"discount.cost": float(exact["discount"]), "time.counting": "start"}
    tables = qalyflow.run(NORMAL, "research", set=patch)
    samples, best = tables["sample_information"], tables["decisions"].iloc[0]
    perfect = tables["population_information"]
    assert np.allclose(perfect["population"], exact["population"] * perfect["per_person"])
    enbs = exact["population"] * curve["evsi"] - curve["study_cost"]
    assert (abs(samples["enbs"] - enbs) < 4 * samples["enbs_se"]).all()
    assert best["is_clear"]
    if exact["worthwhile"]:
        assert exact["n_low"] <= best["best_n"] <= exact["n_high"]
        assert best["n_low"] <= exact["best_n"] <= best["n_high"]
    else:
        assert (best["decision"], best["best_n"]) == ("no study", 0)


@pytest.mark.parametrize(
    ("patch", "exact"),
    [
        (with_parameters(twice="2 * gain") | asking(observes={"twice": "normal(sd=0.5)"}), 182.32),
        (
            {
                "strategies": {
                    "new": {"set": {"treated": 1}},
                    "usual": {},
                    "half": {"set": {"treated": 0.5}},
                }
            },
            182.32,
        ),
        # The increment is normal: its mean is 0, and a sample of 100 moves it with an sd of 180.
        (
            {"effect": {"of": []}, "parameters.extra_cost.value": 0}
            | asking(observes={"extra_cost": "normal(sd=4000)"}),
            71.81,
        ),
        ({"effect": {"of": ["qalys"], "averted": True}, "parameters.gain.value": -0.05}, 182.32),
    ],
    ids=["derived", "three strategies", "costs alone", "averted"],
)
def test_other_kinds_of_study(patch, exact):
    row = qalyflow.run(NORMAL, "research", set=asking() | patch)["sample_information"].iloc[1]
    assert abs(row["evsi"] - exact) < 4 * row["evsi_se"] < 30


def test_simulated_draws():
    patch = asking(draws=400) | {"analyses.solver": "microsimulation", "population.size": 5}
    tables = qalyflow.run(NORMAL, "research", set=patch)
    row = tables["sample_information"].iloc[1]
    assert "microsimulation" in list(tables["notes"]["text"])
    assert abs(row["evsi"] - 182.32) < 4 * row["evsi_se"]


@pytest.mark.parametrize(
    ("patch", "words"),
    [
        (asking(observes={"gian": "poisson"}), "did you mean 'gain'"),
        (asking(observes={"treated": "binomial"}), "observes.treated: 'treated' is certain"),
        (asking(observes={"extra_cost": "binomial"}), "needs a probability"),
        (asking(observes={"gain": "poisson"}), "needs a rate"),
        (asking(observes={"gain": "normal"}), "no kind of sample"),
        (asking(observes={"gain": "normal(sd=0)"}), "the sd is 0"),
        (asking(observes={}), "0 parameters"),
        (asking(sizes=[10, 2.5]), "sizes.1: 2.5 is no sample size"),
        (asking(sizes=[0]), "no sample size"),
        (asking(sizes=[1e9]), "limit of 100,000,000"),
        (asking(sizes=list(range(1, 202))), "limit of 200"),
        (asking(fixed_cost=-1), "give 0 or more"),
        (asking(PEOPLE | {"delay": 10}), "nobody would gain"),
        (asking(draws=29), "at least 30 draws"),
        (asking() | {"strategies": {"usual": {}}}, "one strategy"),
    ],
)
def test_refusals(patch, words):
    assert words in refusal(NORMAL, **patch)


def test_what_only_research_reads_is_not_idle():
    patch = asking(
        {"per_year": "a", "years": 5},
        sizes=["b"],
        fixed_cost="c",
        observes={"gain": "normal(sd=d)"},
    )
    patch |= with_parameters(a=10, b=10, c=10, d=10, spare=10)
    (caution,) = check_study(NORMAL, changes_from(patch, "set")).cautions
    assert "parameter 'spare' changes nothing" in caution


def test_what_is_observed_is_idle_only_if_it_tells_nothing_of_the_model():
    patch = asking(observes=dict.fromkeys(("score", "spare"), "normal(sd=1)"))
    patch |= with_parameters(score="100 * gain", spare={"value": 1, "distribution": "gamma(se=1)"})
    (caution,) = check_study(NORMAL, changes_from(patch, "set")).cautions
    assert "parameter 'spare' changes nothing" in caution


@pytest.mark.parametrize(
    ("patch", "words"),
    [
        (asking(), "no size can be weighed"),
        (asking(PEOPLE, cost_per_person=1500), "n = 100 has the highest"),
        (asking(PEOPLE, fixed_cost=1e7), "“trial”: no study"),
        (asking(PEOPLE, sizes=[100], fixed_cost=182.32 * 20000), "not settled"),
        (asking() | {"analyses.research": {"population": PEOPLE}}, "for the population"),
    ],
)
def test_reports(tmp_path, patch, words):
    study = check_study(NORMAL, changes_from(patch, "set"))
    run_stage(study, "probabilistic", tmp_path / "04_probabilistic", 1)
    run_stage(study, "research", tmp_path / "04b_research", 1, data=tmp_path)
    results = Results(study, tmp_path)
    for blocks in (stage_report(results, "research").blocks, [*research.summary_blocks(results)]):
        assert words in " ".join(block.text for block in blocks if isinstance(block, Paragraph))
    assert all(block.draw() for block in blocks if isinstance(block, Figure))


def test_the_command_prints_a_verdict(tmp_path):
    asked = asking(PEOPLE, fixed_cost=1e7)["analyses"]["research"]
    asked = f"analyses.research={json.dumps(asked)}"
    words = ["run", str(NORMAL), "--stage", "research", "--out", str(tmp_path), "--set", asked]
    assert "“trial”: no study" in CliRunner().invoke(commands, words).output
