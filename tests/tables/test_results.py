"""Results made elsewhere: every layout gives the same answer, and every doubt is refused."""

import numpy as np
import pandas as pd
import pytest
from support import FAULTS, PUBLIC, command, needs_public

import qalyflow
from qalyflow.economics.frontier import DOMINATED, frontier

COSTS, EFFECTS = "100,300\n110,310\n90,290\n", "1.5,2.5\n1.4,2.4\n1.6,2.6\n"
WIDE = "100,300,1.5,2.5\n110,310,1.4,2.4\n90,290,1.6,2.6\n"
ROWS = "A,100,1.5,7\nB,300,2.5,9\n"


@pytest.fixture
def analyse(tmp_path):
    def run(text, effects=None, parameters=None, **options):
        paths = {}
        for name, own in {"results": text, "effects": effects, "parameters": parameters}.items():
            if own:
                paths[name] = tmp_path / f"{name}.csv"
                paths[name].write_text(own, "utf-8")
        return qalyflow.analyse(wtp=1000, **paths, **options)

    return run


def named(header, rows):
    return header + "".join(f"{i},{row}\n" for i, row in enumerate(rows.split(), 1))


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("Cost (A),Cost (B),QALYs (A),QALYs (B)\n" + WIDE, {}),
        ("A_cost,B_cost,A_qaly,B_qaly\n" + WIDE, {}),
        ("cost.A,cost.B,effect.A,effect.B\n" + WIDE, {}),
        ("A total cost (£),B total cost (£),A total QALYs,B total QALYs\n" + WIDE, {}),
        ("costA,costB,effB,effA\n100,300,2.5,1.5\n", {}),
        ("c_A,c_B,e_A,e_B\n" + WIDE, {"columns": {"cost": "c_*", "qalys": "e_*"}}),
        (",A,B\nCost,100,300\nQALYs,1.5,2.5\n", {}),
        ("Outcome,A,B,Difference\nTotal costs (£),100,300,200\nQALYs,1.5,2.5,1\nICER,,,200\n", {}),
        ("Strategy,Cost,Effect,Inc_Cost\n" + ROWS, {}),
        ("Strategy,Cost,Effect (QALYs),Cost/QALY\n" + ROWS, {}),
        (".strategy_names,.cost,.effect,cost\n" + ROWS, {}),
        (",Costs (2019 USD),Discounted QALYs,Life years\n" + ROWS, {}),
        ("Strategy,Cost (£000),QALYs\nA,0.1,1.5\nB,0.3,2.5\n", {"cost_unit": 1000}),
        (
            "Name,,Spend,Health\nA,,100,1.5\nB,,300,2.5\n",
            {"columns": {"strategy": "A", "cost": "C", "qalys": "Health"}},
        ),
        ("A,B\n" + COSTS, {"effects": "B,A\n2.5,1.5\n2.4,1.4\n2.6,1.6\n"}),
        (COSTS, {"effects": "A,B\n" + EFFECTS}),
        (named("", COSTS), {"effects": named(",e.A,e.B\n", EFFECTS)}),
        ("A,B\n" + COSTS, {"effects": EFFECTS.replace(",", ";").replace(".", ",")}),
        ("A,B\n" + COSTS, {"effects": EFFECTS.replace(",", "\t")}),
        (
            "category,sample,strategy_id,costs\ndrug,1,A,5\ndrug,1,B,6\ntotal,1,A,100\ntotal,1,B,300\n",
            {
                "effects": "sample,strategy_id,qalys\n1,B,2.5\n1,A,1.5\n",
                "where": {"category": "total"},
            },
        ),
    ],
)
def test_layouts(analyse, text, options):
    summary = analyse(text, **options)["summary"]
    assert list(summary["strategy"]) == ["A", "B"]
    assert summary[["cost", "qalys"]].to_numpy().ravel() == pytest.approx([100, 1.5, 300, 2.5])


@pytest.mark.parametrize(
    ("text", "options", "words"),
    [
        ("Strategy,Incremental cost,QALYs,x\n" + ROWS, {}, 'cost="Incremental cost"'),
        ("Strategy,Cost (discounted),QALYs,Cost (undiscounted)\n" + ROWS, {}, "could each be"),
        ("Strategy,Cost,QALYs,Discounted cost\n" + ROWS, {}, "could each be"),
        ("Strategy,Cost,Life years,x\n" + ROWS, {}, 'qalys="Life years"'),
        ("Strategy,Cost (£000),QALYs,x\n" + ROWS, {}, "--cost-unit"),
        ("Strategy,Cost ($m),QALYs,x\n" + ROWS, {"columns": {"cost": "B"}}, "--cost-unit"),
        ("Outcome,Unit,A,B\nCost,£000,1,3\nQALYs,years,1,2\n", {}, "--cost-unit"),
        ("Optimal Strategy,x,y,z\n" + ROWS, {}, "--column strategy="),
        ("cost_A,cost_B,qaly_A,qaly_C\n" + WIDE, {}, "do not match"),
        ("Cost (A),Cost (Total),QALY (A),QALY (Total)\n" + WIDE, {}, "name no strategy"),
        ("cost_A,cost_disc_A,qaly_A,x\n" + WIDE, {}, "could each be"),
        ("Strategy,Cost (0% discount),QALYs,x\n" + ROWS, {}, "undiscounted"),
        ("Strategy,Cost,Effectiveness (LY),x\n" + ROWS, {}, "life years"),
        (COSTS, {"effects": "DALY1,DALY2\n" + EFFECTS}, "another effect"),
        ("inc_cost_A,inc_cost_B,qaly_A,qaly_B\n" + WIDE, {}, "incremental"),
        ("A,B\n" + COSTS, {"effects": "A,C\n" + EFFECTS}, "do not match"),
        (COSTS, {"effects": EFFECTS + "1.1,2.2\n"}, "4 draws.*has 3"),
        (COSTS, {"effects": EFFECTS, "parameters": "p\n0.1\n0.2\n"}, "2 draws.*has 3"),
        ("qaly1,qaly2\n" + EFFECTS, {"effects": "cost1,cost2\n" + COSTS}, "costs first"),
        ("0,1\n" + COSTS, {"effects": "0,1\n" + EFFECTS}, "--header-row"),
    ],
)
def test_doubts_are_refused(analyse, text, options, words):
    with pytest.raises(qalyflow.InputError, match=words) as caught:
        analyse(text, **options)
    assert "did you mean" not in str(caught.value)


def test_the_command_names_a_column(tmp_path):
    path = FAULTS / "results" / "results.csv"
    done = command("analyse", path, "--wtp", 1, "--out", tmp_path, "--column", "qalys=C")
    assert "5,000 per QALY" in done.stdout
    assert qalyflow.analyse(path, 1)["incremental"]["icer"][1] == pytest.approx(1000 / 0.2)


def test_a_wide_file_keeps_its_parameter():
    tables = qalyflow.analyse(FAULTS / "results" / "wide.csv", 20_000)
    assert tables["incremental"]["icer"][1] == pytest.approx(2000 / 0.2)
    assert list(tables["parameters"]) == ["draw", "p_cure"]


@needs_public
def test_treeage():
    tables = qalyflow.analyse(PUBLIC / "PSA_primary.csv", 50_000)
    assert round(tables["incremental"]["icer"][1]) == 67_407
    assert all(name.startswith("d_") for name in tables["parameters"].columns[1:])


@needs_public
def test_savi():
    files = {part: PUBLIC / f"savi_brennan_{part}.csv" for part in ("effects", "parameters")}
    tables = qalyflow.analyse(PUBLIC / "savi_brennan_costs.csv", 10_000, **files)
    assert round(tables["information"].set_index("wtp")["evpi"][10_000], 2) == 1165.63
    assert len(tables["partial_information"]) == 19


def test_dominance_among_many_with_ties():
    cost, gain = np.random.default_rng(1).integers(0, 25, (2, 300))
    gain = gain + cost
    beaten = [
        ((cost <= c) & (gain >= q) & ((cost < c) | (gain > q))).any()
        for c, q in zip(cost, gain, strict=True)
    ]
    assert [status == DOMINATED for status in frontier(cost, gain)[0]] == beaten


def test_the_limit_on_strategies_and_a_short_report(tmp_path):
    steps = np.arange(5001)
    rows = pd.DataFrame({"strategy": [f"s{i}" for i in steps], "cost": steps**2, "qalys": steps})
    with pytest.raises(qalyflow.InputError, match="limit of 5,000"):
        qalyflow.analyse(rows, 200)
    assert len(qalyflow.analyse(rows[:5000], 200)["summary"]) == 5000
    qalyflow.analyse(rows[:300], 200, out=tmp_path)
    report = (tmp_path / "report.html").read_text("utf-8")
    assert "“s100” has the highest" in report and report.count("<tr") < 60
    assert len(pd.read_excel(tmp_path / "tables.xlsx", "04 Outcomes", engine="openpyxl")) > 300


@pytest.mark.parametrize("title", ["Results (£000)", "All costs in thousands", "Costs in $m"])
def test_a_unit_in_the_title_must_be_settled(analyse, title):
    text = f"{title}\n\nStrategy,Cost,QALYs\nA,0.1,1.5\nB,0.3,2.5\n"
    with pytest.raises(qalyflow.InputError, match="--cost-unit"):
        analyse(text)
    assert list(analyse(text, cost_unit=1000)["summary"]["cost"]) == pytest.approx([100, 300])


@pytest.mark.parametrize("title", ["Mean costs in 1000 runs", '"Threshold £20,000"'])
def test_an_amount_in_the_title_is_no_unit(analyse, title):
    text = f"{title}\n\nStrategy,Cost,QALYs\nA,100,1.5\nB,300,2.5\n"
    assert list(analyse(text)["summary"]["cost"]) == [100, 300]


def test_an_unclear_decimal_mark_names_the_flag(analyse):
    with pytest.raises(qalyflow.InputError, match="--decimal"):
        analyse("Strategy;Cost;QALYs\nA;1,200;1\nB;1,300;2\n")


@pytest.mark.parametrize("name", ["Payer Spend", "Payer", "B"])
def test_a_column_is_named_in_a_header_of_two_rows(analyse, name):
    text = ",Payer,Society,Health\nStrategy,Spend,Spend,QALYs\nA,100,1,1.5\nB,300,2,2.5\n"
    assert list(analyse(text, columns={"cost": name})["summary"]["cost"]) == [100, 300]


@pytest.mark.parametrize("name", ["Incremental", "B vs A"])
def test_a_row_of_differences_is_no_strategy(analyse, name):
    text = f"Strategy,Cost,QALYs\nA,100,1\nB,300,3\n{name},200,2\n"
    with pytest.raises(qalyflow.InputError, match="difference of two strategies"):
        analyse(text)
    assert list(analyse(text, footer_rows=1)["summary"]["strategy"]) == ["A", "B"]
    assert len(analyse(text.replace("200", "700"))["summary"]) == 3


def test_dalys_named_as_qalys_bring_a_caution(analyse):
    notes = analyse("Strategy,Cost,DALYs\nA,100,3\nB,300,1\n", columns={"qalys": "DALYs"})["notes"]
    assert notes["text"].str.contains("more is better").any()


def test_letters_are_not_taken_for_strategies_of_those_names(analyse):
    text = "Strategy,Spend,Health\nA,100,1\nB,300,2\nC,600,3\n"
    summary = analyse(text, columns={"cost": "B", "qalys": "C"})["summary"]
    assert list(summary["cost"]) == [100, 300, 600]
