"""The survival stage and its report, against R's values for the made-up trial."""

import json
import re

import numpy as np
import pandas as pd
import pytest
from reading import results_of, said, table_of
from support import ROOT, SMALL

import qalyflow
from qalyflow.catalogue import stages_of
from qalyflow.reports.build import stage_report
from qalyflow.reports.document import Figure
from qalyflow.reports.sections.survival import summary_blocks
from qalyflow.study.fingerprint import stage_hash
from qalyflow.study.general_population import general_hazards
from qalyflow.study.patches import changes_from
from qalyflow.study.study import load_study
from qalyflow.survival import summaries

REFERENCE = ROOT / "tests" / "survival" / "reference"
OS = {"where": {"endpoint": "OS"}, "unit": "month"}
TRIAL = {"kind": "survival", "file": str(REFERENCE / "trial.csv"), **OS}
PAPER = {"kind": "kaplan_meier", "file": str(REFERENCE / "km_points.csv"), **OS}
PAPER["at_risk"] = str(REFERENCE / "km_at_risk.csv")

pytestmark = pytest.mark.xdist_group("survival_report")


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    path = tmp_path_factory.mktemp("survival") / "study.yaml"
    changes = {"time": {"horizon": "20 years"}, "tables": {"trial": TRIAL, "paper": PAPER}}
    path.write_text(json.dumps(SMALL | changes))
    return results_of(path, path.parent, "survival")


def from_r(quantity):
    rows = pd.read_csv(REFERENCE / "fits.csv")
    rows = rows.query("dataset == 'trial' and endpoint == 'OS' and quantity == @quantity")
    return rows.rename(columns={"distribution": "family"})


def test_stored_fits_and_coefficients_are_those_of_r(results):
    fits = results["survival"]["fits"].query("table == 'trial'")
    both = fits.merge(from_r("bic"), on=["fit", "arm", "family"])
    assert len(both) == 27 and {*fits["status"]} == {"ok"}
    assert both["bic"].to_numpy() == pytest.approx(both["value"], abs=2e-4)
    found = results["survival"]["coefficients"].query("table == 'trial'")
    both = found.merge(from_r("estimate"), on=["fit", "arm", "family", "parameter"])
    assert len(both) == len(found)
    assert ((both["estimate"] - both["value"]).abs() < 0.01 * both["se"]).all()


@pytest.mark.parametrize(("number", "arm"), [(1, "control"), (2, "treatment")])
def test_landmarks_and_means_are_those_of_r(results, number, arm):
    table = table_of(results, "survival", f"01b Landmarks 1.{number}")
    assert table["Year 5"][0] == "–"  # beyond the Kaplan–Meier curve
    families = results["survival"]["fits"]["family"].unique()
    order = [(fit, family) for fit in ("separate", "joint") for family in families]
    for title, quantity, scale in (("Year 5", "S60", 100), ("Mean to horizon", "rmst240", 1)):
        truth = from_r(quantity).query("arm == @arm").set_index(["fit", "family"])["value"][order]
        shown = [float(cell.rstrip("%")) for cell in table[title][1:]]
        assert shown == pytest.approx(scale * truth.to_numpy(), abs=0.051)


def test_a_median_a_mean_and_a_hazard_have_their_closed_forms():
    assert summaries.fitted_median(lambda t: t / 5) == pytest.approx(5 * np.log(2))
    assert summaries.fitted_median(lambda t: -0.5 * np.expm1(-t)) == np.inf
    assert summaries.fitted_mean(np.sqrt, 1e4) == pytest.approx(2)
    edges, rates = summaries.observed_hazard(np.array([1.0, 2, 5]), np.array([True, True, False]))
    assert list(edges) == [0, 5] and list(rates) == [2 / 8]


def test_only_a_change_to_the_data_reruns_it(study):
    def hashed(patch):
        return stage_hash(load_study(path, changes_from(patch, "set")), "survival")

    assert "survival" not in stages_of(load_study(study()))
    path = study(tables={"trial": TRIAL})
    others = {"parameters.p_die": 0.2, "time.horizon": "5 years", "tables.trial.label": "OS"}
    assert hashed(others) == hashed({}) != hashed({"tables.trial.where.endpoint": "PFS"})


def test_the_general_population_is_of_those_still_alive(study, tmp_path):
    rows = [f"{a},{sex},{mx}" for sex, mx in (("male", 0.3), ("female", 0.1)) for a in range(70)]
    (tmp_path / "life.csv").write_text("\n".join(["age,sex,mx", *rows]))
    path = study(
        tables={"life": {"kind": "life_table", "file": "life.csv"}},
        population={"attributes": {"age": 50, "sex": "choice(male=0.5, female=0.5)"}},
    )
    years = np.linspace(0, 10, 11)
    men = 1 / (1 + np.exp(0.2 * years))
    assert general_hazards(load_study(path), years)["life"] == pytest.approx(0.1 + 0.2 * men)


def test_rebuilt_curves_are_shown_and_the_publication_is_brief(results):
    names = [b.name for b in stage_report(results, "survival").blocks if isinstance(b, Figure)]
    assert "01b_rebuilt_2" in names and "01b_rebuilt_1" not in names
    brief = [b.name for b in summary_blocks(results) if isinstance(b, Figure)]
    assert brief == ["01b_horizon_1", "01b_horizon_2"] and {*brief} <= {*names}


@pytest.mark.parametrize("arms", ["aaaa", "aabb"], ids=["one arm", "arms that do not overlap"])
def test_a_tiny_trial_names_its_failed_fits_and_draws_the_rest(study, tmp_path, arms):
    rows = [f"{arm},{row}" for arm, row in zip(arms, ["1,1", "2,0", "3,1", "4,0"], strict=True)]
    (tmp_path / "tiny.csv").write_text("\n".join(["arm,time,event", *rows]))
    path = study(tables={"tiny": {"kind": "survival", "file": "tiny.csv", "unit": "year"}})
    results = results_of(path, tmp_path, "survival")
    assert "Generalised gamma, fitted to “a”, failed" in said(results, "survival")
    assert "Generalised gamma" not in table_of(results, "survival", "01b Fits 1")["Family"]
    for _, block in stage_report(results, "survival").numbered():
        if isinstance(block, Figure):
            block.draw()
        words = getattr(block, "text", "") + str(getattr(block, "printed_rows", ""))
        assert not re.search(r"\b(nan|inf)\b", words)


def test_a_study_without_survival_data_is_told_what_to_add(study):
    with pytest.raises(qalyflow.InputError, match="kind: survival"):
        qalyflow.run(study(), "survival")
