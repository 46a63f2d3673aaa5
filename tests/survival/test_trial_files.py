"""Tables of survival data: reading them, and rebuilding patients from a figure."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from reading import results_of, table_of
from support import refusal

from qalyflow import sources
from qalyflow.errors import InputError
from qalyflow.study.study import load_study
from qalyflow.survival.nonparametric import cox, kaplan_meier
from qalyflow.survival.rebuilding import falling, rebuild, stray_points

REFERENCE = Path(__file__).parent / "reference"
POINTS = "time,survival\n0,1\n2,1\n2,0.9\n5,0.9\n5,0.7\n9,0.7\n"
AT_RISK = "time,at_risk\n0,10\n4,9\n8,7\n"


@pytest.fixture
def table(study, tmp_path):
    """Writes a study with one table, `t`, of these texts."""

    def write(text, at_risk=None, **keys):
        (tmp_path / "t.csv").write_text(text)
        spec = {"kind": "survival", "file": "t.csv", "unit": "month"}
        if at_risk:
            (tmp_path / "n.csv").write_text(at_risk)
            spec |= {"kind": "kaplan_meier", "at_risk": "n.csv"}
        return study(tables={"t": {k: v for k, v in (spec | keys).items() if v is not None}})

    return write


def patients(path):
    return load_study(path).inputs.trials["t"]


def reference(name):
    return (REFERENCE / f"{name}.csv").read_text()


def area(time, event, end):
    curve = kaplan_meier(time, event)
    return np.diff(np.r_[0, curve.time, np.inf].clip(max=end)) @ np.r_[1, curve.survival]


@pytest.mark.parametrize("endpoint", ["PFS", "OS"])
def test_rebuilt_patients_are_near_the_true_ones(table, endpoint):
    where = {"endpoint": endpoint}
    true = patients(table(reference("trial"), where=where))
    rebuilt = patients(table(reference("km_points"), reference("km_at_risk"), where=where))
    rows = pd.read_csv(REFERENCE / "km_recovery.csv").query("endpoint == @endpoint")
    truth = rows.groupby(["arm", "quantity"])["truth"].first()
    assert not rebuilt.cautions
    ratio = np.exp(cox(rebuilt).log_ratios[0])
    assert ratio == pytest.approx(truth["all", "hazard_ratio"], abs=0.015)
    for arm in ("control", "treatment"):
        time, event = rebuilt.of_arm(arm)
        assert abs(event.sum() - truth[arm, "events"]) <= 5
        assert area(*true.of_arm(arm), 30) == pytest.approx(truth[arm, "rmst_tau"], abs=1e-4)
        assert area(time, event, 30) == pytest.approx(truth[arm, "rmst_tau"], abs=0.15)
        assert all((time >= at).sum() == number for at, number in rebuilt.at_risk[arm])


def test_without_numbers_at_risk_deaths_are_overstated_with_a_caution(table):
    where = {"endpoint": "OS", "arm": "control"}
    start = "endpoint,arm,time,at_risk\nOS,control,0,300\n"
    rebuilt = patients(table(reference("km_points"), start, where=where))
    assert rebuilt.event.sum() == 234
    assert "no numbers at risk" in rebuilt.cautions[0]
    path = table(reference("km_points"), kind="kaplan_meier", where=where)
    assert "100 patients are assumed" in load_study(path).inputs.cautions[0]


def test_a_tall_step_whose_foot_lies_left_of_its_top_is_no_stray():
    points = np.array([[0, 1], [2.01, 1], [1.99, 0.6], [9, 0.6]])
    assert stray_points(points, 5) == []


def test_a_last_fall_to_zero_is_one_patient():
    points = np.array([[0, 1], [1, 1], [1, 0.5], [9, 0.5], [9, 0]])
    rebuilt = rebuild(falling(points), np.array([[0, 20], [5, 10], [10, 0]]))
    assert (len(rebuilt.time), rebuilt.event.sum()) == (20, 11)


@pytest.mark.parametrize(
    ("points", "keys"),
    [
        (POINTS, {}),
        ("0, 1\n2, 1\n2, 0.9\n5, 0.9\n5, 0.7\n9, 0.7\n", {}),
        ("0; 1\n2; 0,9\n5; 0,7\n9; 0,7\n", {}),
        ("x;Survival (%)\n9;70\n5;70,0\n2;90\n-0,01;100,2\n5;90\n2;100\n", {}),
        ("a,b\n1,0\n0.9,2\n0.7,5\n0.7,9\n", {"columns": {"time": "B", "survival": "A"}}),
    ],
)
def test_forms_of_points(table, points, keys):
    rebuilt = patients(table(points, AT_RISK, **keys))
    assert rebuilt.time[rebuilt.event].tolist() == [2, 5, 5]
    assert (len(rebuilt.time), rebuilt.cautions) == (10, ())


def test_a_stray_click_is_left_out_with_a_caution(table):
    text = reference("km_points") + "OS,control,3,0.2\n"
    rebuilt = patients(table(text, reference("km_at_risk"), where={"endpoint": "OS"}))
    assert "rows 964" in rebuilt.cautions[0]
    assert abs(rebuilt.of_arm("control")[1].sum() - 204) <= 5


@pytest.mark.parametrize(
    ("header", "event", "censored", "keys", "caution"),
    [
        ("time,event,arm", "1", "0", {}, ""),
        ("time,status,rx", "2", "1", {}, "as in R"),
        ("time,status,rx", "1", "2", {"event_is": 1}, ""),
        ("AVAL,CNSR,TRT01P", "0", "2", {}, ""),
        ("AVAL,CNSR,TRT01P", "0", "1", {"columns": {"event": "B"}}, ""),
        ("Months,Censored,Group", "no", "yes", {}, ""),
        ("time,event,arm", "TRUE", "FALSE", {}, ""),
        ("time,status,arm", "Dead", "Alive", {}, ""),
        ("time,cens,arm", "1", "0", {"event_is": [1]}, ""),
    ],
)
def test_event_codes(table, header, event, censored, keys, caution):
    read = patients(table(f"{header}\n3,{event},b\n4,{censored},b\n6,{event},a\n", **keys))
    assert (read.event.tolist(), read.arms) == ([True, False, True], ("b", "a"))
    assert caution in read.cautions[0] if caution else not read.cautions


def test_a_time_of_zero(table):
    read = patients(table("time,event\n0,1\n4,0\n6,1\n"))
    assert (read.time.tolist(), read.arms) == ([2, 4, 6], ("all",))
    assert "row 2" in read.cautions[0]


@pytest.mark.parametrize(
    ("text", "at_risk", "keys", "words"),
    [
        ("time,event\n1,1\n-2,0\n", None, {}, "row 3, column 'time': the time -2 is negative"),
        ("time,status\n1,0\n2,1\n3,2\n", None, {}, "event_is"),
        ("time,censor\n1,0\n2,1\n", None, {}, "unclear"),
        ("time,event\n1,0\n2,1\n", None, {"event_is": "dead"}, "no row does"),
        ("time,event,arm\n1,1,a\n2,0,b\n", None, {}, "'b' has no events"),
        ("time,status,arm\n1,2,a\n2,1,b\n", None, {"where": {"arm": "b"}}, "no events"),
        ("time,event\n1,1\n", None, {"unit": None}, "unit: year"),
        ("AVAL,CNSR,AVALU\n1,0,DAYS\n", None, {}, "unit: day"),
        ("id,time,event,what\n1,1,1,OS\n1,1,1,PFS\n", None, {}, '{"what": "OS"}'),
        ("time,event,PARAMCD\n1,1,OS\n1,1,PFS\n", None, {}, '{"PARAMCD": "OS"}'),
        ("time,event,arm\n" + "".join(f"1,1,a{i}\n" for i in range(21)), None, {}, "20 arms"),
        (POINTS, "time,at_risk\n0,10\n4,7\n8,9\n", {}, "n.csv, row 4, column 'at_risk'"),
        (POINTS, "time,at_risk\n4,9\n8,7\n", {}, "at time 0"),
        (POINTS, "time,at_risk,arm\n0,9,a\n0,7,b\n", {}, "same names"),
        ("time,survival\n0,0\n2,0.1\n5,0.3\n", AT_RISK, {}, "rises"),
        ("time,survival\n0,1\n5,1\n", AT_RISK, {}, "no events"),
    ],
)
def test_refusals(table, text, at_risk, keys, words):
    assert words in refusal(table(text, at_risk, **keys))


def test_two_curves_are_not_taken_for_one(table):
    text = reference("km_points").replace("arm", "curve", 1)
    message = refusal(table(text, kind="kaplan_meier", where={"endpoint": "OS"}))
    assert '{"curve": "control"}' in message


def test_both_files_are_sources_and_are_listed(table, tmp_path):
    path = table(POINTS, AT_RISK)
    with sources.recording() as loaded:
        load_study(path)
    assert {"t.csv", "n.csv"} <= {Path(file).name for file in loaded}
    results = results_of(path, tmp_path / "out", "life_tables")
    assert table_of(results, "life_tables", "01 Files")["File"] == ["t.csv", "n.csv"]


def test_several_endpoints_are_refused_whatever_their_column_is_called(table):
    text = "outcome,time,event\nOS,5,1\nOS,7,0\nPFS,2,1\nPFS,3,1\n"
    with pytest.raises(InputError, match="several endpoints"):
        patients(table(text))
    assert patients(table(text, where={"outcome": "OS"})).time.tolist() == [5, 7]


def test_arms_under_another_header_are_not_pooled_in_silence(table):
    text = "Treatment Group,time,event\na,5,1\na,7,0\nb,2,1\nb,3,1\n"
    (caution,) = patients(table(text)).cautions
    assert 'columns: {arm: "Treatment Group"}' in caution
    named = patients(table(text, columns={"arm": "Treatment Group"}))
    assert named.arms == ("a", "b")
    assert not named.cautions


def test_points_in_days_beside_numbers_in_months_are_told_so(table):
    points = "time,survival\n0,1\n60,1\n60,0.9\n150,0.9\n150,0.7\n"
    with pytest.raises(InputError, match="falls only after time 12"):
        patients(table(points, AT_RISK + "12,0\n"))
