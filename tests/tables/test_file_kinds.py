"""Matrices, coefficients and patients, in the layouts and kinds of file that other tools write."""

import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest
import rdata
from support import FAULTS, refusal, states, summary

import qalyflow
from qalyflow.errors import InputError
from qalyflow.study.study import load_study
from qalyflow.tables import bulk, parsed
from qalyflow.tables.people import read_people
from qalyflow.tables.reading import ReadOptions

MATRIX = np.array([[0.8, 0.15, 0.05], [0, 0.7, 0.3], [0, 0, 1]])
QALYS = sum(np.linalg.matrix_power(MATRIX, k)[0] @ [1, 0.5, 0] for k in range(10))
STUDY = FAULTS / "matrices" / "study.yaml"
ROWS = "Well,0.8,0.15,0.05\nSick,0,0.7,0.3\nDead,0,0,1\n"


def with_matrix(tmp_path, text):
    (tmp_path / "m.csv").write_text(text)
    return {"tables.t.file": tmp_path / "m.csv"}


@pytest.mark.parametrize("name", ["corner", "blank", "nodead", "total"])
def test_matrices_from_excel(name):
    assert summary(STUDY, **{"tables.t.file": f"m_{name}.xlsx"}).qalys.item() == pytest.approx(
        QALYS
    )


@pytest.mark.parametrize(
    "text",
    [
        *(f"{corner},Well,Sick,Dead\n{ROWS}" for corner in ("To", "Health state", "from \\ to")),
        "x,To Well,To Sick,To Dead\nFrom Sick,-,70%,30%\nFrom Well,80%,15%,5%\n",
        ",Well,Sick,Dead,Check\nWell,0.8,0.15,0.05,1\nSick,,0.7,0.3,1\n",
        "x,Well,Sick,Dead,Check\nWell,0.8,0.15,0.05,TRUE\nSick,,0.7,0.3,TRUE\n",
        "x,Well,Sick,Dead\nWell,0.8,0.15,0.05\nSick,,0.7,0.3\nDead,,,\n",
        "Yearly probabilities\n\nState,Dead,Sick,Well\nWell,0.05,0.15,0.8\nSick,0.3,0.7,\n",
    ],
)
def test_other_layouts_of_a_matrix(tmp_path, text):
    assert summary(STUDY, **with_matrix(tmp_path, text)).qalys.item() == pytest.approx(QALYS)


def test_rows_rounded_to_three_places_are_rescaled(tmp_path):
    text = ",Well,Sick,Dead\nWell,0.333,0.333,0.333\nSick,0,0,1\n"
    patch = with_matrix(tmp_path, text) | {"time.horizon": "2 cycles"}
    assert summary(STUDY, **patch).qalys.item() == pytest.approx(1.5)


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        ("Well,0.8,0.15,0.05,1\nDead,0,0,1,1\n", "none for 'Sick'"),
        ("Well,0.8,0.15,0.05,1\nSick,,,,\nDead,0,0,1,1\n", "none for 'Sick'"),
        ("Well,0.8,,0.05,0.85\nSick,0,0.7,0.3,1\n", "sum to 0.85"),
        ("Well,0.8,0.15,0.05,0.5\nSick,0,0.7,0.3,1\n", "'Total' is 0.5"),
        ("Well,0.8,0.15,0.05,1\nSik,0,0.7,0.3,1\n", "no state 'Sik'"),
        ("Well,0.79,0.15,0.05,0.99\nSick,0,0.7,0.3,1\n", "sum to 0.99"),
    ],
)
def test_a_matrix_with_a_hole_is_refused(tmp_path, rows, words):
    assert words in refusal(STUDY, **with_matrix(tmp_path, "x,Well,Sick,Dead,Total\n" + rows))


PEOPLE = pd.DataFrame({"age": [50.0, 60.0], "sex": ["male", "female"], "kg": [0.0, 62.5]})


@pytest.mark.parametrize("kind", ["xls", "ods", "dta", "RData"])
def test_other_kinds_of_file(tmp_path, study, kind):
    path = tmp_path / f"people.{kind}"
    if kind == "dta":
        PEOPLE.astype({"sex": "category"}).to_stata(path, write_index=False)
    elif kind == "RData":
        rdata.write_rda(path, {"n": np.ones(1), "people": PEOPLE.astype({"sex": "string[python]"})})
    elif shutil.which("soffice"):
        PEOPLE.to_excel(tmp_path / "people.xlsx", index=False, startrow=2, startcol=1)
        profile = f"-env:UserInstallation={(tmp_path / 'office').as_uri()}"
        words = ["soffice", profile, "--headless", "--convert-to", kind, "people.xlsx"]
        subprocess.run(words, cwd=tmp_path, check=True, capture_output=True)
    else:
        pytest.skip("LibreOffice writes this file")
    model = states(entry_cost='age + kg * (sex == "female")')
    assert summary(study(population={"file": path.name}, model=model)).cost.item() == 86.25


def test_a_sas_transport_file(tmp_path):
    def card(text):
        return text.ljust(80).encode()

    def header(kind, digits="0" * 30):
        return card(f"HEADER RECORD*******{kind:<8}HEADER RECORD!!!!!!!{digits}")

    date = "01JAN20:00:00:00"
    name = b"\0\1\0\0\0\x08\0\1" + b"AGE".ljust(56) + bytes(8) + b" " * 8 + bytes(60)
    parts = [header("LIBRARY"), card(f"{'SAS':<8}{'SAS':<8}{'SASLIB':<48}{date}"), card(date)]
    parts += [header("MEMBER", "000000000000000001600000000140"), header("DSCRPTR")]
    parts += [card(f"{'SAS':<8}{'A':<8}{'SASDATA':<48}{date}"), card(date)]
    parts += [header("NAMESTR", "0000000001" + "0" * 20), name.ljust(160), header("OBS")]
    parts.append((bytes.fromhex("4232") + bytes(14)).ljust(80))  # 50 and 0, in IBM's format
    (tmp_path / "a.xpt").write_bytes(b"".join(parts))
    assert list(read_people(tmp_path / "a.xpt", [], ReadOptions()).columns["age"]) == [50, 0]


def test_a_workspace_with_two_tables_needs_a_name(tmp_path):
    frames = {name: pd.DataFrame({"age": [age]}) for name, age in (("a", 1.0), ("b", 2.0))}
    rdata.write_rda(tmp_path / "x.rda", frames)
    with pytest.raises(InputError, match="tables a, b(?s:.*)sheet: a"):
        read_people(tmp_path / "x.rda", [], ReadOptions())
    assert read_people(tmp_path / "x.rda", [], ReadOptions(sheet="b")).columns["age"] == [2]


@pytest.mark.parametrize(
    "text",
    [
        "term,estimate,(Intercept),age\n(Intercept),1,0.04,-0.01\nage,2,-0.01,0.09\n",
        ",Mean,SE,age,X.Intercept.\n(Intercept),1,0.2,,0.04\nage,2,0.3,0.09,-0.01\n",
        "name,mean,V1,V2\nIntercept,1,0.04,\nage,2,-0.01,0.09\n",
    ],
)
def test_coefficients_from_a_file(tmp_path, study, text):
    (tmp_path / "b.csv").write_text(text)
    joint = [{"kind": "normal", "file": "b.csv", "prefix": "b_"}]
    path = study(joint_distributions=joint, model=states(entry_cost="b_Intercept + 10 * b_age"))
    (drawn,) = load_study(path).parameters.joints
    assert drawn.factor @ drawn.factor.T == pytest.approx(np.array([[0.04, -0.01], [-0.01, 0.09]]))
    assert [summary(path).cost.item(), summary(path, b_age=3).cost.item()] == [21, 31]


@pytest.mark.parametrize(
    ("distribution", "mean", "sd"),
    [
        ("gamma(shape=4, rate=0.5)", 8, 4),
        ("gamma(cv=0.25)", 8, 2),
        ("normal(mean=-8, cv=10%)", -8, 0.8),
        (
            "lognormal(median=8, sdlog=0.1)",
            8 * np.exp(0.005),
            8 * np.sqrt(np.exp(0.02) - np.exp(0.01)),
        ),
    ],
)
def test_further_forms_of_distribution(study, distribution, mean, sd):
    path = study(parameters={"p_die": 0.1, "x": {"value": 8, "distribution": distribution}})
    values = load_study(path).parameters.distributions["x"].quantile((np.arange(1e5) + 0.5) / 1e5)
    assert [values.mean(), values.std()] == pytest.approx([mean, sd], rel=1e-3)
    assert "cv=0.1" in refusal(path, **{"parameters.x.distribution": "gamma(se=10%)"})


def test_a_horizon_in_cycles_or_between_them(study):
    weekly = {"time.cycle": "1 week", "p_die": 0}
    years = summary(study(), **weekly, **{"time.horizon": "347 cycles"}).life_years.item()
    assert years == pytest.approx(347 / 52)
    path = study(time={"horizon": "10 years", "cycle": "3 weeks"})
    assert "173.333 cycles. It is rounded up to 174" in load_study(path).timing.note


def many_people(tmp_path, change=lambda text: text, **options):
    generator, rows = np.random.default_rng(0), 1500
    people = {"id": [f"P{i}" for i in range(rows)], "age": generator.uniform(40, 80, rows).round(2)}
    people |= {"sex": generator.choice(["M", "f"], rows), "n": generator.integers(0, 3, rows)}
    people["response"] = generator.choice(["SD", "PD"], rows)
    (tmp_path / "p.csv").write_text(change(pd.DataFrame(people).to_csv(index=False, **options)))
    return tmp_path / "p.csv"


@pytest.mark.parametrize(
    ("change", "options", "is_regular"),
    [
        (lambda text: "A title\n" + text, {}, True),
        (lambda text: text, {"sep": ";", "decimal": ",", "quoting": 1}, True),
        (lambda text: text.replace("P700,", "P700,NA"), {}, True),
        (lambda text: text.replace("P700,", "P700,€"), {}, True),
        (lambda text: text.replace("P700,", "Total,"), {}, False),
        (lambda text: text.replace("P700,", ",,,,\nP700,"), {}, False),
        (lambda text: text + "\nSource: a survey\n", {}, True),
    ],
)
def test_a_long_file_is_read_as_a_short_one_is(tmp_path, monkeypatch, change, options, is_regular):
    path = many_people(tmp_path, change, **options)
    ordinary = read_people(path, [], ReadOptions(where={"sex": "male"}), "n")
    monkeypatch.setattr(bulk, "WORTHWHILE_BYTES", 0)
    sheet = bulk.read_long_sheet(path, ["age"], ReadOptions())
    assert isinstance(sheet, bulk.BulkSheet) == is_regular
    quick = read_people(path, [], ReadOptions(where={"sex": "male"}), "n")
    np.testing.assert_equal([quick.columns, quick.weights], [ordinary.columns, ordinary.weights])
    assert (quick.unreadable, quick.labels) == (ordinary.unreadable, ordinary.labels)


def test_ids_of_a_long_file_reach_the_table_of_people(tmp_path, monkeypatch, study):
    for name, value in (("WORTHWHILE_BYTES", 0), ("MANY_LABELS", 100)):
        monkeypatch.setattr(bulk, name, value)
    tables = qalyflow.run(study(population={"file": many_people(tmp_path).name}), "deterministic")
    assert tables["people"]["id"].iloc[-1] == "P1499"


def test_a_project_reads_a_large_file_once_until_it_changes(tmp_path, monkeypatch):
    monkeypatch.setattr(parsed, "_folders", [tmp_path / "kept"])
    monkeypatch.setattr(parsed, "WORTH_KEEPING_BYTES", 0)
    path, readings = tmp_path / "p.csv", []

    def read():
        readings.append(read_people(path, [], ReadOptions()).columns["age"].item())
        return readings[-1]

    for age in (50, 50, 60):
        path.write_text(f"age\n{age}\n")
        assert parsed.read_once("key", read)[0] == age
    assert readings == [50, 60]
