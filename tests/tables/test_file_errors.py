"""The Monte Carlo error of people read from a file is what another seed would change."""

import numpy as np
import pandas as pd
import pytest
from reading import FAULTS, results_of, said
from support import ROOT, shipped, states

import qalyflow
from qalyflow.engines.batch import run_cases
from qalyflow.running.outcomes import base_case, decision_tables
from qalyflow.study.patches import changes_from
from qalyflow.study.study import load_study

FILE_NOISE = FAULTS / "file_noise" / "study.yaml"
MORTAL = {
    "strategies.c": {"set": {"t": 2}},
    "model.states": {
        "well": {"utility": 0.7, "cost": "t * weight ** 3 / 99", "to": {"dead": "0.05 - t / 99"}},
        "dead": {"dead": True},
    },
}


def test_differences_that_no_seed_changes_are_not_called_chance(tmp_path):
    results = results_of(FILE_NOISE, tmp_path, **{"analyses.probabilistic.draws": 40})
    base = results["deterministic"]
    names = ("summary", "incremental", "convergence", "precision", "agreement", "by_attribute")
    for table in [*(base[name] for name in names), results["scenarios"]["runs"]]:
        errors = table.filter(regex="(^|_)se$")
        assert errors.size and not errors.fillna(0).any(axis=None)
    assert list(base["incremental"]["incremental_net_benefit"]) == [0, 0]
    assert set(base["precision"]["people_needed"]) == {60}
    assert "failed" not in set(results["publication"]["verification"]["status"])
    for stage in ("deterministic", "probabilistic", "publication"):
        assert "accounts for" not in said(results, stage)
    assert "does not settle" not in said(results, "deterministic")


@pytest.mark.parametrize("people", [60, 180, 30], ids=["whole", "three times", "sampled"])
@pytest.mark.slow
def test_errors_match_the_spread_over_seeds(people):
    tables = []
    for seed in range(200):
        study = load_study(FILE_NOISE, changes_from(MORTAL | {"seed": seed}, "test"))
        case = base_case(study, people)
        moments = next(run_cases([case]))
        summary, table = decision_tables(case.model, moments)
        tables.append(
            {
                "cost": summary["cost"][2],
                "cost_se": summary["cost_se"][2],
                "benefit": table["incremental_net_benefit"][2],
                "benefit_se": table["incremental_net_benefit_se"][2],
                "gap": table["net_benefit"][2] - table["net_benefit"][1],
                "gap_se": moments.gap_errors(30_000, 1)[2],
            }
        )
    runs = pd.DataFrame(tables)
    for name in ("cost", "benefit", "gap"):
        stated = np.sqrt((runs[f"{name}_se"] ** 2).mean())
        assert stated == pytest.approx(runs[name].std(), rel=0.15)


def test_the_share_of_luck_in_the_draws(tmp_path):
    """With the price unread, luck is all that there is. With it read, the rest is the price's."""
    patch = MORTAL | {"analyses.probabilistic.draws": 400, "analyses.solver": "microsimulation"}
    unread = qalyflow.run(FILE_NOISE, "probabilistic", set=patch)
    assert "only_noise" in set(unread["notes"]["topic"])
    patch["model.states.well.cost"] = "t * (weight ** 3 / 99 + 1500 * (price - 10))"
    read = qalyflow.run(FILE_NOISE, "probabilistic", set=patch)
    luck, whole = (t["incremental"]["incremental_net_benefit_se"][1:] ** 2 for t in (unread, read))
    note = read["notes"].set_index("topic")["text"]["noise"]
    share = float(note.split("up to ")[1].split("%")[0]) / 100
    assert share == pytest.approx((luck / whole).max(), rel=0.2)


def test_groups_hold_only_luck_too():
    runs = [
        qalyflow.run(FILE_NOISE, "deterministic", set=MORTAL | {"seed": seed})["by_attribute"]
        for seed in range(12)
    ]
    spread = np.var([run["net_benefit"] for run in runs], axis=0, ddof=1).mean()
    assert np.mean([run["se"] ** 2 for run in runs]) == pytest.approx(spread, rel=0.3)


@pytest.mark.slow
def test_a_python_model_repeats_its_people_with_other_luck():
    patch = {"population.file": ROOT / "tests" / "reference" / "haemophilia_patients.csv"}
    errors = [
        qalyflow.run(
            shipped("haemophilia"), "deterministic", set=patch | {"success_probability": chance}
        )["summary"]["cost_se"].max()
        for chance in (1, 0.5)
    ]
    assert errors[0] == 0 < errors[1]


def test_a_file_too_varied_for_an_exact_cohort_still_passes_verification(study, tmp_path):
    sizes = np.random.default_rng(1).lognormal(0, 1.5, (9000, 2))
    pd.DataFrame(sizes, columns=["x", "y"]).to_csv(tmp_path / "people.csv", index=False)
    path = study(population={"file": "people.csv"}, model=states(cost="x * y"))
    assert qalyflow.run(path, "publication")["verification"]["status"][0] == "passed with a note"
