"""What the model's stages store and say of curves, against closed forms."""

import math

import numpy as np
import pytest
import yaml
from reading import results_of, said
from support import SMALL, shipped

import qalyflow
from qalyflow.reports.build import stage_report
from qalyflow.reports.document import Figure, Table
from qalyflow.reports.sections.extrapolation import follow_up, gains_beyond, hazard_ratios
from qalyflow.survival.families import FITTED

# 4 events in 16 years, so the exponential's rate is 0.25. The last time is 4.5 years.
TRIAL = "time,event\n6,1\n18,1\n30,1\n36,1\n48,0\n54,0\n"


@pytest.fixture
def path(tmp_path):
    study = SMALL | {
        "strategies": {"usual": {}, "drug": {"set": {"os": "os_drug"}}},
        "parameters": {"r_progress": 0.5},
        "tables": {"trial": {"kind": "survival", "file": "trial.csv", "unit": "month"}},
        "curves": {
            "pfs": {"family": "exponential", "rate": "r_progress"},
            "os": {"fit": "trial", "family": "exponential"},
            "os_drug": {"base": "os", "hazard_ratio": 0.5},
        },
        "model": {
            "partition": {"free": "pfs", "progressed": "os"},
            "states": {
                "free": {"utility": 1, "cost": 100},
                "progressed": {"utility": 1, "cost": 900},
                "dead": {"dead": True},
            },
        },
    }
    (tmp_path / "trial.csv").write_text(TRIAL)
    (tmp_path / "study.yaml").write_text(yaml.safe_dump(study, sort_keys=False))
    return tmp_path / "study.yaml"


def gain(first, last):
    return sum(
        sign * (math.exp(-rate * first) - math.exp(-rate * last)) / rate
        for sign, rate in ((1, 0.125), (-1, 0.25))
    )


@pytest.mark.parametrize("counting", ["half_cycle", "start", "end"])
def test_the_gain_beyond_follow_up(path, tmp_path, counting):
    patch = {"time.cycle": "1 month", "time.counting": counting}
    results = results_of(path, tmp_path, "cohort", **patch)
    assert follow_up(results.study) == {4.5: ["trial"]}
    row = gains_beyond(results.study, results["cohort"], "qalys", 4.5).loc["drug"]
    times = np.arange(54, 121) / 12
    gaps = (np.exp(-0.125 * times) - np.exp(-0.25 * times)) / 12
    sums = {"start": gaps[:-1].sum(), "end": gaps[1:].sum(), "half_cycle": gain(4.5, 10)}
    assert row.beyond == pytest.approx(sums[counting], rel=1e-4)
    assert row.share == pytest.approx(gain(4.5, 10) / gain(0, 10), abs=0.01)
    assert f"{row.share:.0%} comes after 4.5 years" in said(results, "cohort")


def test_the_hazard_ratio_wanes_linearly(path, tmp_path):
    results = results_of(path, tmp_path, "cohort", **{"curves.os_drug.wanes.between": [2, 5]})
    rows = hazard_ratios(results.look, results["cohort"]["curves"].query("curve == 'os'"))
    assert rows["y"].to_numpy() == pytest.approx(np.interp(rows["x"], [2, 5], [0.5, 1]), abs=1e-4)
    assert "no cap binds" in said(results, "cohort")


def test_when_a_cap_binds(path, tmp_path):
    results = results_of(path, tmp_path, "cohort", r_progress=0.2)
    caps, years = results["cohort"]["caps"].set_index("strategy"), np.arange(11)
    most = (np.exp(-0.2 * years) - np.exp(-0.25 * years)).max()
    assert list(caps.loc["usual", ["first", "last", "most"]]) == pytest.approx([1, 10, most])
    assert caps.loc["drug", "most"] == 0
    assert "is capped" in said(results, "cohort")


def test_the_share_of_draws_in_which_a_cap_binds(path, tmp_path):
    patch = {
        "curves.os": {"family": "exponential", "rate": 0.25},
        "parameters.r_progress": {"value": 0.3, "distribution": "gamma(se=0.1)"},
        "analyses.probabilistic.draws": 200,
    }
    results = results_of(path, tmp_path, "probabilistic", **patch)
    rates, caps = (
        results["probabilistic"]["parameters"]["r_progress"],
        results["probabilistic"]["caps"],
    )
    assert list(caps.query("strategy == 'usual'")["most"] > 0) == list(rates < 0.25)
    assert f"in {(rates < 0.25).mean():.1%} of the 200 draws" in said(results, "probabilistic")


def test_a_family_that_fails_stops_nothing(path, tmp_path):
    (tmp_path / "trial.csv").write_text("time,event\n12,1\n12,0\n6,0\n18,0\n")
    results = results_of(path, tmp_path, "scenarios", **{"time.cycle": "1 month"})
    rows = results["scenarios"]["families"].query("strategy == 'drug'").set_index("family")
    assert list(rows.index) == list(FITTED)
    assert rows.loc["exponential", "incremental_qalys"] == pytest.approx(gain(0, 10), rel=0.01)
    assert rows.loc["spline2", "status"] != "ok" and np.isnan(rows.loc["spline2", "cost"])
    table = stage_report(results, "scenarios").blocks[-1]
    assert table.length == len(FITTED) and table.columns[-1].title == "Why there is no result"


@pytest.mark.slow
def test_the_shipped_study_through_all_stages(tmp_path):
    small = {"analyses.probabilistic.draws": 50, "population.size": 500, "time.cycle": "1 year"}
    small |= {"analyses.univariate": {"parameters": ["c_drug"]}}
    results = results_of(shipped("oncology"), tmp_path, **small)
    assert "failed" not in set(results["publication"]["verification"]["status"])
    rows = results["scenarios"]["families"].query("strategy == 'new_drug'")
    assert list(rows["curve"].unique()) == ["pfs, pfs_drug", "os, os_drug"]
    patch = small | {f"curves.{name}.family": "gompertz" for name in ("os", "os_drug")}
    icer = qalyflow.run(shipped("oncology"), "cohort", set=patch)["incremental"]["pairwise_icer"][1]
    assert rows.query("family == 'gompertz'")["pairwise_icer"].iloc[1] == pytest.approx(icer)
    blocks = stage_report(results, "publication").blocks
    names = {block.name for block in blocks if isinstance(block, Table | Figure)}
    assert {"02_stacked_trace", "02_hazard_ratios", "07 Curves", "06 Families 2"} <= names
    assert "made up" in said(results, "publication")
