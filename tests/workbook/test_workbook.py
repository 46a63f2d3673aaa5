"""Inputs are changed in the file, LibreOffice recalculates it, and the engine must agree."""

import json
import random
import shutil
import subprocess

import openpyxl
import pandas as pd
import pytest
from engines.test_random_models import random_model
from engines.test_trees import random_branches
from python_calamine import CalamineWorkbook
from support import ROOT, SMALL, shipped, some_slow, states

import qalyflow
from qalyflow.study.study import load_study

pytestmark = pytest.mark.xdist_group("workbook")
AT_RANDOM = "'male' if luck < 0.5 else 'female'"
TWO = {"usual": {}, "new": {"set": {"k": "k * 0.7", "price": 900}}}
COUNTING = ["half_cycle", "start", "end", "both", "simpson", "simpson_darth", "life_table"]
SHIPPED = {
    "three_state": {},
    "sick_sicker": {},
    "sumatriptan": {},
    "cervix": {"time.horizon": "25 years", "scenarios": None},
    "oncology": {"time.horizon": "4 years"},
    "early_detection": {"calibration": None, "time.cycle": "1 year"},
    "sick_sicker_time": {"time.cycle": "1 year", "time.horizon": "4 years"},
}


def with_inputs(value):
    """Every probability, rate and cost of a random model is made to read a parameter."""
    for key, own in value.items():
        if key in ("to", "rates"):
            value[key] = {target: f"k * {text}" for target, text in own.items()}
        elif key in ("cost", "entry_cost"):
            value[key] = f"price + {own}"
        elif isinstance(own, dict):
            with_inputs(own)
    return value


def random_study(seed):
    rng = random.Random(seed)
    model = random_model(rng)
    if seed % 3 == 0:
        model["tree"] = {"branches": random_branches(rng, 2, ["a", "b", "dead"])}
    attributes = {"sex": "choice(male=men, female=1 - men)", "age": "choice({50: 0.5, 60: 0.5})"}
    return SMALL | {
        "time": {"horizon": "30 months", "cycle": "6 months", "counting": COUNTING[seed % 7]},
        "discount": {"cost": {0: "r", 1: 0.02}, "effect": 0.02, "compounding": "per_cycle"},
        "strategies": TWO,
        "parameters": {"k": 0.9, "price": 100, "men": 0.4, "r": 0.05},
        "population": {"attributes": attributes},
        "model": with_inputs(model),
    }


def curve_study(stand_in="halved", **curve):
    health = {"free": {"utility": 0.8, "cost": "price"}, "worse": {"utility": 0.5, "entry_cost": 9}}
    return SMALL | {
        "time": {"horizon": "2 years", "cycle": "3 months"},
        "strategies": {"usual": {}, "new": {"set": {"price": 900, "os": stand_in}}},
        "parameters": {"k": 0.9, "price": 100},
        "curves": {
            "pfs": {"family": "weibull_ph", "shape": 1.2, "rate": 0.5},
            "os": curve,
            "halved": {"base": "os", "hazard_ratio": 0.5},
            "waned": {"base": "os", "hazard_ratio": "k / 2", "wanes": {"between": [1, "2 * k"]}},
            "better": {"base": "waned", "time_ratio": "1 + k", "cure": 0.1, "floor": 0.05},
        },
        "model": {
            "partition": {"free": "pfs", "worse": "os"},
            "states": health | {"dead": {"dead": True, "entry_cost": 50}},
        },
    }


AWKWARD = SMALL | {
    "title": "=1+1",
    "strategies": {"=SUM(A1)": {"label": "=HYPERLINK(1)"}, "it's [b]": {"set": {"R": "R * 2"}}},
    "parameters": {
        **{"R": 0.1, "r": 0.5, "c1": 3, "rate": 2, "größe": 4, "wait": 2, "Print_Area": 1},
        **{"stay": 0.7, "fall": 0.2, "die": 0.1, "twice": {"formula": "2 * R", "label": "=A1"}},
    },
    "joint_distributions": [
        {"kind": "dirichlet", "parameters": ["stay", "fall", "die"], "size": 9}
    ],
    "tables": {
        "steps": {
            "keys": ["t", "kind"],
            "rows": {"0": {'="x"': 1, "B": "c1"}, "4+": {'="x"': 5, "B": 7}},
        },
        "line": {
            "keys": "t",
            "rows": {0: 1, 3: "twice", 8: 4},
            "between": "log_linear",
            "outside": "nearest",
        },
    },
    "population": {
        "attributes": {
            "kind": "choice({'=\"x\"': r, 'B': 1 - r})",
            "mass": "gamma(shape=c1, rate=rate)",
        }
    },
    "model": {
        "tree": {
            "branches": {
                "a": {"probability": "r", "set": {"grade": 1}},
                "b": {"probability": "rest", "set": {"grade": "c1"}},
            }
        },
        **states(
            cost={
                "=care": "steps(time, kind) * grade * mass",
                "x": "line(time) * größe * Print_Area",
            },
            utility="-(R - 1) ** 2 + 1 - 0.1 * (cycle % 3) * (state_time < wait)",
            to={"ill": "fall", "dead": "die * twice"},
        ),
    },
}
EDGES = SMALL | {
    "time": {"horizon": "8 months", "cycle": "1 month"},
    "discount": {"cost": "r", "effect": 0},
    "strategies": TWO,
    "parameters": {"k": 0.9, "price": 100, "wait": 1, "r": 0.03},
    "tables": {"dose": {"keys": "t", "rows": {0: 2, 0.5: "k"}}},
    "population": {"attributes": {"age": 60}},
    "model": states(
        cost={
            "rounded": "price * (age - 60 >= 1 / 12) + (age - 60 == 7 / 12) + (age - 60 > 5 / 12)",
            "guarded": "wait > 0 and 1 / wait > 2",
            "listed": "dose(time)",
        },
        to={"dead": 0.1},
    ),
}
TIED = {  # every strategy has the same effect, but for rounding
    "format": 1,
    "willingness_to_pay": 20000,
    "parameters": {"price": 100, "more": 0},
    "strategies": {f"s{n}": {"set": {"more": n}} for n in range(3)},
    "model": {"tree": {"cost": "price + more", "qalys": "1 + more * 1e-13"}},
}
TO_THE_LAST_DEATH = curve_study(fit="trial", family="kaplan_meier") | {
    "tables": {"trial": {"kind": "survival", "file": "trial.csv", "unit": "year"}}
}
MADE = {f"random_{seed}": random_study(seed) for seed in range(7)} | {
    "awkward": AWKWARD,
    "edges": EDGES,
    "tied": TIED,
    "kaplan_meier": TO_THE_LAST_DEATH,
    "gamma_tail": SMALL
    | {
        "curves": {"os": {"family": "gamma", "shape": 2.5, "rate": 6}},
        "model": states(cost=1, rates={"dead": "p_die * hazard(os, time) / 5"}),
    },
    "gamma": curve_study(family="gamma", shape="2 * k", rate=0.5),
    "gengamma": curve_study(family="gengamma", mu="k", sigma=0.8, Q=-0.5),
    "lognormal": curve_study(family="lognormal", meanlog="k", sdlog=1),
    "gompertz": curve_study("better", family="gompertz", shape="k / 5", rate=0.2),
}

QUICK = ["sick_sicker", "sumatriptan", "three_state", "oncology", "random_0", "random_4"]
QUICK += ["awkward", "edges", "gamma"]


def edited(source, target, values):
    book = openpyxl.load_workbook(source)  # which drops the stored values
    for name, cell, *_ in book["Parameters"].iter_rows(min_row=2):
        if name.value in values:
            cell.value = values[name.value]
    for sheet, address in (key.split("!") for key in values if "!" in key):
        book[sheet][address] = values[f"{sheet}!{address}"]
    book.save(target)


def sheets(path):
    book = CalamineWorkbook.from_path(path)
    return {name: book.get_sheet_by_name(name).to_python() for name in book.sheet_names}


def results(path):
    head, *rows = sheets(path)["Results"]
    return pd.DataFrame(rows, columns=head)


@pytest.fixture(scope="module")
def recalculated(tmp_path_factory, request):
    """By name: the study, its patch, and the changed inputs. All are recalculated in one go."""
    if not shutil.which("soffice"):
        pytest.skip("needs LibreOffice")
    folder, cases = tmp_path_factory.mktemp("workbooks"), {}
    studies = {name: (shipped(name), patch) for name, patch in SHIPPED.items()}
    studies["daly"] = ROOT / "tests" / "models" / "daly.yaml", {"time.horizon": "5 years"}
    (folder / "trial.csv").write_text("time,event\n0.4,1\n0.9,0\n1.3,1\n1.6,1\n")
    for name, spec in MADE.items():
        (path := folder / f"{name}.yaml").write_text(json.dumps(spec))
        studies[name] = path, {}
    (folder / "in").mkdir()
    asked = {item.callspec.id for item in request.session.items if hasattr(item, "callspec")}
    studies = {n: studies[n] for n in studies if n in {*asked, "awkward", "edges", "sick_sicker"}}
    for name, (path, patch) in studies.items():
        qalyflow.export(path, folder / f"{name}.xlsx", set=patch)
        rng, parameters = random.Random(name), load_study(path).parameters
        typed = [n for n, one in parameters.definitions.items() if not one.expr.names]
        changes = {n: parameters.base[n] * rng.uniform(0.9, 1) for n in typed if n != "stay"}
        changes |= {"awkward": {"wait": 5}, "edges": {"wait": 0}}.get(name, {})
        edited(folder / f"{name}.xlsx", folder / "in" / f"{name}.xlsx", changes)
        cases[name] = path, patch, changes
    for name, source, changes in (
        ("same", "awkward", {}),
        ("bad", "sick_sicker", {"p_recover": 0.95}),
        ("percent", "edges", {"r": 3}),
        ("dose", "edges", {"Tables!B3": 5}),
    ):
        edited(folder / f"{source}.xlsx", folder / "in" / f"{name}.xlsx", changes)
    words = [f"-env:UserInstallation={(folder / 'profile').as_uri()}", "--headless"]
    words += ["--convert-to", "xlsx", "--outdir", folder / "out", *(folder / "in").iterdir()]
    subprocess.run(["soffice", *words], check=True, capture_output=True)
    return folder, cases


def assert_agrees(found, tables):
    expected = tables["summary"].merge(tables["incremental"])
    shared = [name for name in found if name in expected]
    assert {"strategy", "cost", "life_years", "incremental_cost", "icer"} <= {*shared}
    for name in shared:
        own = [float("nan") if cell == "" else cell for cell in found[name]]
        assert own == nearly(expected[name], rel=1e-9, nan_ok=True), name


def nearly(cells, **tolerance):
    return [pytest.approx(c, **tolerance) if isinstance(c, float) else c for c in cells]


@pytest.mark.parametrize("name", some_slow([*SHIPPED, "daly", *MADE], QUICK))
def test_changed_inputs_give_what_set_gives(recalculated, name):
    folder, cases = recalculated
    path, patch, changes = cases[name]
    stored, changed = results(folder / f"{name}.xlsx"), results(folder / "out" / f"{name}.xlsx")
    assert_agrees(stored, qalyflow.run(path, "cohort", set=patch))
    assert_agrees(changed, qalyflow.run(path, "cohort", set=patch | changes))
    assert changed["cost"].tolist() != pytest.approx(stored["cost"].tolist(), rel=1e-4)


def test_every_stored_value_is_that_of_its_formula_and_text_stays_text(recalculated):
    folder, _ = recalculated
    stored, again = sheets(folder / "awkward.xlsx"), sheets(folder / "out" / "same.xlsx")
    for name, rows in stored.items():
        for row, other in zip(rows, again[name], strict=True):
            assert row == nearly(other, rel=1e-11, abs=1e-13), name
    assert again["About"][0][0] == "=1+1" and again["Results"][1][0] == "=SUM(A1)"


def test_a_number_in_a_table_with_formulas_reaches_every_strategy(recalculated):
    folder, _ = recalculated
    expected = qalyflow.run(folder / "edges.yaml", "cohort", set={"tables.dose.rows.0": 5})
    assert_agrees(results(folder / "out" / "dose.xlsx"), expected)


@pytest.mark.parametrize("name", ["bad", "percent"])
def test_an_impossible_input_gives_an_error_and_no_number(recalculated, name):
    path = recalculated[0] / "out" / f"{name}.xlsx"
    book = openpyxl.load_workbook(path, data_only=True, read_only=True)
    assert [cell.value for cell in book["Results"][2][1:4]] == ["#N/A"] * 3


def test_the_layout(tmp_path):
    qalyflow.export(shipped("sick_sicker"), tmp_path / "m.xlsx")
    book = openpyxl.load_workbook(tmp_path / "m.xlsx")
    assert [c.value for c in book["Parameters"][1][:2]] == ["name", "value"]
    assert [c.value for c in book["Results"][1][:4]] == ["strategy", "cost", "qalys", "life_years"]
    assert book.defined_names["p_die"].attr_text == "Parameters!$B$3"
    assert all(sheet.freeze_panes for sheet in book if sheet.title != "About")
    trace = book["2 treatment trace"].iter_rows(min_row=3, values_only=True)
    assert all(cell.startswith("=") for row in trace for cell in row)


@pytest.mark.parametrize(
    ("name", "patch", "said"),
    [
        ("haemophilia", {}, "written in Python"),
        ("sick_sicker_time", {}, "limit of 1,000,000 formulas"),
        (
            "three_state",
            {"population.attributes": {"sex": AT_RANDOM, "luck": "uniform(low=0, high=1)"}},
            "no exact cohort",
        ),
    ],
)
def test_a_model_without_a_workbook_is_told_why(tmp_path, name, patch, said):
    with pytest.raises(qalyflow.InputError, match=said):
        qalyflow.export(shipped(name), tmp_path / "m.xlsx", set=patch)
    assert not list(tmp_path.iterdir())
