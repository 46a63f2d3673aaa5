"""Other effects than QALYs, perspectives, and the breakdowns by state and subgroup."""

import json

import numpy as np
import pytest
from click.testing import CliRunner
from matplotlib.text import Text
from reading import results_of, table_of
from support import ROOT, SMALL, refusal

import qalyflow
from qalyflow.catalogue import STAGES, stages_of
from qalyflow.cli import commands
from qalyflow.reports.build import stage_report
from qalyflow.reports.document import Table, figures_in

YEARS = sum(0.9**year for year in range(10))
DALYS = {"of": ["yld"], "label": "DALYs", "averted": True}
ILL = {
    "cost": {"drug": "price * new", "family": 50},
    "outcomes": {"yld": "weight * (1 - new / (2 + severe))"},
    "to": {"dead": 0.1},
}
STUDY = SMALL | {
    "effect": DALYS,
    "perspective": {"label": "Payer", "excludes": ["family"]},
    "strategies": {"usual": {}, "new": {"set": {"new": 1}}},
    "parameters": {
        "new": 0,
        "weight": {"value": 0.4, "distribution": "beta(se=0.05)"},
        "price": {"value": 3000, "distribution": "gamma(se=900)"},
    },
    "population": {"size": 400, "attributes": {"severe": "choice({0: 0.5, 1: 0.5})"}},
    "model": {"initial": "ill", "states": {"ill": ILL, "dead": {"dead": True}}},
    "analyses": {
        "probabilistic": {"draws": 40},
        "univariate": {"thresholds": {"price": [0, 9000]}},
    },
    "scenarios": {
        "society": {"set": {"perspective.excludes": []}},
        "prices": {"sweep": {"price": [1000, 5000]}},
    },
}
ALONE = {"strategies": {"usual": {}}}


def run_all(folder, **changes):
    path = folder / "study.yaml"
    path.write_text(json.dumps(STUDY | changes))
    return results_of(path, folder)


@pytest.fixture(scope="module")
def dalys(tmp_path_factory):
    folder = tmp_path_factory.mktemp("dalys")
    return folder, run_all(folder)


def every_word(results):
    words, drawn = [], set()
    for stage in stages_of(results.study):
        for block in stage_report(results, stage).blocks:
            for figure in figures_in([block]):
                words.append(figure.caption)
                if figure.name not in drawn:
                    words += [text.get_text() for text in figure.draw().findobj(Text)]
                drawn.add(figure.name)
            if isinstance(block, Table):
                words += [block.caption, block.note, *(column.title for column in block.columns)]
                words += [str(cell) for row in block.rows for cell in row]
            elif hasattr(block, "text"):
                words.append(block.text)
    return "\n".join(words)


def lines_with(text, *words):
    return {line for line in text.splitlines() if any(word in line for word in words)}


def stored(folder, stage, name):
    return qalyflow.read_table(folder / STAGES[stage].folder / f"{name}.parquet")


def test_dalys_are_stored_in_their_natural_sign(dalys):
    folder, _ = dalys
    table = stored(folder, "cohort", "incremental")
    averted = 0.4 * YEARS * (1 / 2 + 1 / 3) / 2
    assert list(table["effect"]) == pytest.approx([0.4 * YEARS, 0.4 * YEARS - averted])
    assert table["incremental_effect"][1] == pytest.approx(averted)
    assert table["icer"][1] == pytest.approx(3000 * YEARS / averted)
    for file in folder.glob("*/*.parquet"):
        rows = qalyflow.read_table(file)
        assert "qalys" not in str([*rows.columns, *set(rows.get("measure", ()))]), file
    draws = stored(folder, "probabilistic", "draws").query("strategy == 'usual'")["effect"]
    ends = stored(folder, "probabilistic", "intervals").query("measure == 'effect'").iloc[0]
    assert [ends["low"], ends["high"]] == pytest.approx(np.quantile(draws, [0.025, 0.975]))
    people = stored(folder, "deterministic", "people").query("strategy == 'usual'")["effect"]
    spread = stored(folder, "deterministic", "spread").query("measure == 'effect'").iloc[0]
    assert [spread["min"], spread["max"]] == pytest.approx([people.min(), people.max()])


def test_a_daly_report_says_so_everywhere(dalys):
    text = every_word(dalys[1])
    assert not lines_with(text, "QALY")
    for words in ("DALYs averted", "per DALY averted", "perspective is “Payer”", "(excluded)"):
        assert words in text
    assert "failed" not in set(dalys[1]["publication"]["verification"]["status"])


def test_costs_alone_are_ranked_without_any_effect(tmp_path):
    text = every_word(run_all(tmp_path, effect="none"))
    assert not lines_with(text, "QALY", "ICER", "et benefit", "illingness", "plane")
    assert "On costs alone, “usual” has the lower cost" in text
    assert not stored(tmp_path, "cohort", "summary").filter(regex="qalys|effect").size


def test_one_strategy_has_natural_signs(tmp_path):
    results = run_all(tmp_path, **ALONE)
    bars = stored(tmp_path, "univariate", "tornado").query("measure == 'effect'").iloc[0]
    assert bars["at_high"] == pytest.approx(bars["high"] * YEARS)
    assert f"leads to {0.4 * YEARS:.3f} DALYs" in every_word(results)


def test_states_add_up_and_subgroups_have_icers(dalys):
    folder, results = dalys
    for stage in ("cohort", "deterministic"):
        names = ["cost", "effect", "life_years", "cost_family"]
        sums = stored(folder, stage, "by_state").groupby("strategy", sort=False)[names].sum()
        assert sums.to_numpy() == pytest.approx(stored(folder, stage, "summary")[names].to_numpy())
    averted = table_of(results, "cohort", "02 By state")["DALYs averted"][-1]
    assert averted == f"{0.4 * YEARS * 5 / 12:.3f}"
    groups = stored(folder, "deterministic", "by_attribute")
    assert list(groups["pairwise_icer"]) == pytest.approx([3000 / 0.2, 3000 / (0.4 / 3)])


def test_analyse_weighs_our_own_effect(dalys, tmp_path):
    draws = stored(dalys[0], "probabilistic", "draws")
    file = dalys[0] / STAGES["probabilistic"].folder / "draws.parquet"
    names = ["effect", "incremental_effect", "icer", "net_benefit"]
    expected = stored(dalys[0], "probabilistic", "incremental")[names].to_numpy()
    for source in (file, draws):
        found = qalyflow.analyse(source, 20000)["incremental"][names].to_numpy()
        assert found == pytest.approx(expected, nan_ok=True)
    draws.to_csv(tmp_path / "draws.csv", index=False)
    with pytest.raises(qalyflow.InputError, match="does not say if more is better"):
        qalyflow.analyse(tmp_path / "draws.csv", 20000)


@pytest.mark.parametrize("stage", ["cohort", "scenarios"])
def test_the_terminal_names_the_effect(dalys, tmp_path, stage):
    words = ["run", str(dalys[0] / "study.yaml"), "--stage", stage, "--out", str(tmp_path)]
    for more, wanted in (([], "DALYs"), (["--set", "effect=none"], "Incremental cost")):
        text = CliRunner().invoke(commands, words + more, catch_exceptions=False).output
        assert wanted in text and "qaly" not in text.lower()


def test_a_scenario_cannot_change_the_effect(study):
    assert "cannot change the effect" in refusal(
        study(scenarios={"years": {"set": {"effect": "life_years"}}})
    )


@pytest.mark.parametrize(
    ("name", "category", "cost", "years"),
    [("by_cycle", "drug", 100 * YEARS, YEARS), ("by_event", "care", 100, 4)],
)
def test_python_models_take_an_effect_and_a_perspective(name, category, cost, years):
    path = ROOT / "tests" / "release1" / "config" / "studies" / f"{name}.yaml"
    patch = {"effect": "life_years", "perspective": {"excludes": [category]}}
    tables = qalyflow.run(path, "deterministic", set=patch, interpreted=True)
    row = tables["summary"].iloc[0]
    assert row["cost"] == row["cost_undiscounted"] == tables["accrual"]["cost"].sum() == 0
    assert [row[f"cost_{category}"], row["effect"]] == pytest.approx([cost, years])
    assert tables["accrual"]["effect"].sum() == pytest.approx(years)
    assert row.get("qalys") == (pytest.approx(years / 2) if name == "by_cycle" else None)
    assert "no cost category" in refusal(path, perspective={"excludes": ["travel"]})
    assert "cannot be the effect" in refusal(path, effect={"of": ["yld"]})


def test_an_exact_process_agrees_with_its_simulation_under_a_perspective():
    path = ROOT / "config" / "studies" / "sick_sicker_events.yaml"
    plain = qalyflow.run(path, "cohort")["summary"]
    category = next(c for c in plain.columns[::-1] if c.startswith("cost_"))
    patch = {"effect": "life_years", "perspective": {"excludes": [category[5:]]}}
    tables = qalyflow.run(path, "deterministic", set=patch | {"population.size": 5000})
    rows = tables["agreement"].set_index("measure")
    assert list(rows.loc["cost", "cohort"]) == pytest.approx(list(plain["cost"] - plain[category]))
    assert list(rows.loc["effect", "cohort"]) == pytest.approx(list(plain["life_years"]))
    assert rows["distance"].abs().max() < 4


def test_relabelled_qalys_have_one_name(tmp_path):
    path = tmp_path / "study.yaml"
    states = {"ill": ILL | {"utility": "0.7 + new / 10"}, "dead": {"dead": True}}
    own = {"effect": {"of": ["qalys"], "label": "QALEs"}}
    path.write_text(json.dumps(STUDY | own | {"model": {"initial": "ill", "states": states}}))
    table = table_of(results_of(path, tmp_path, "cohort"), "cohort", "02 By state")
    assert table["QALEs"][0] == f"{0.7 * YEARS:.3f}"
    assert table["Incremental QALEs"][-1] == f"{0.1 * YEARS:.3f}"
