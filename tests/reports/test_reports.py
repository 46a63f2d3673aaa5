import base64
import html
import json
import re
from xml.etree import ElementTree

import docx
import matplotlib
import openpyxl
import pandas as pd
import pytest
from PIL import Image
from printing import pages_of, print_html, print_word
from support import SMALL, command, shipped

import qalyflow
from qalyflow.catalogue import STAGES, stages_of
from qalyflow.reports import canvas, figure_files
from qalyflow.reports.build import stage_report, write_stage_report
from qalyflow.reports.document import Figure, Number, figures_in, numbers, rounded
from qalyflow.reports.sections.results import Results
from qalyflow.study.patches import changes_from
from qalyflow.study.study import load_study

LABELS = ["<script>", "=1+1", "$5 to $10", "Größe", "_a & b {{ x }}"]
LONG = "a very long name that some committee has thought up for this"
AWKWARD = SMALL | {
    "title": LABELS[0],
    "currency": "$",
    "strategies": {
        f"s{i}": {"label": label, "set": {"dose": i}}
        for i, label in enumerate(LABELS + [f"Strategy {i}, {LONG}" for i in range(5)])
    },
    "parameters": {
        "dose": 0,
        "risk": {"value": 0.2, "distribution": "beta(se=0.05)", "label": LABELS[2]},
    },
    "population": {"size": 200, "attributes": {"age": "uniform(low=40, high=60)"}},
    "model": {
        "initial": "t0",
        "states": {
            f"t{i}": {
                "label": f"State {i}, {LONG}",
                "cost": {LABELS[1]: "900 * dose ** 2", LONG: 10 * i},
                "utility": 1 - i / 20,
                "to": {f"t{i + 1}": "risk * 2 / (1 + dose)"},
            }
            for i in range(11)
        }
        | {"t11": {"dead": True}},
    },
    "analyses": {
        "probabilistic": {"draws": 40},
        "univariate": {"thresholds": {"risk": [0.01, 0.4]}},
    },
    "scenarios": {
        "both": {
            "label": LABELS[3],
            "sweep": {"risk": [0.1, 0.3], "time.cycle": ["1 year", "6 months"]},
        }
    },
}

pytestmark = pytest.mark.xdist_group("reports")


def run_all(path):
    for stage in stages_of(load_study(path)):
        qalyflow.run(path, stage, out=path.parent / STAGES[stage].folder)
    return Results(load_study(path), path.parent)


@pytest.fixture(scope="module")
def published(tmp_path_factory):
    folder = tmp_path_factory.mktemp("published")
    (folder / "awkward.yaml").write_text(json.dumps(AWKWARD))
    results = run_all(folder / "awkward.yaml")
    write_stage_report(results.study, "publication", folder, folder)
    return results, folder


def test_labels_appear_as_typed_everywhere(published):
    _, folder = published
    page = (folder / "07_publication.html").read_text("utf-8")
    word = {
        cell.text
        for table in docx.Document(folder / "07_publication.docx").tables
        for cell in table.columns[0].cells
    }
    cells = [
        cell
        for sheet in openpyxl.load_workbook(folder / "tables.xlsx")
        for row in sheet.rows
        for cell in row
    ]
    figure = set(ElementTree.parse(folder / "figures" / "07_frontier.svg").getroot().itertext())
    assert "<script" not in page and not any(cell.data_type == "f" for cell in cells)
    for label in LABELS:
        assert f"<td>{html.escape(label)}</td>" in page
        assert label in word and label in figure and label in {cell.value for cell in cells}


def test_the_page_needs_nothing_else(published):
    page = (published[1] / "07_publication.html").read_text("utf-8")
    for address in re.findall(r'(?:href|src)="([^"]*)"', page):
        assert address.startswith("data:") or f'id="{address.removeprefix("#")}"' in page
    ElementTree.fromstring(base64.b64decode(re.search(r"base64,([^\"]*)", page)[1]))


@pytest.mark.parametrize("program", ["chromium", "soffice"])
@pytest.mark.slow
def test_a_real_browser_and_word_processor_open_the_report(published, tmp_path, program):
    report = published[1] / "07_publication"
    if program == "chromium":
        pdf = print_html(report.with_suffix(".html"), tmp_path)
    else:
        (pdf,) = print_word([report.with_suffix(".docx")], tmp_path)
    text = " ".join(" ".join(pages_of(pdf)).split())
    assert all(label in text for label in [*LABELS[:4], "Figure 10.", "Reproducibility"])


def test_the_formats_agree_with_each_other_and_with_the_stored_tables(published):
    results, folder = published
    page, word = (
        (folder / "07_publication.html").read_text("utf-8"),
        docx.Document(folder / "07_publication.docx"),
    )
    in_page = [
        [html.unescape(re.sub("<.*?>", "", text)) for _, text in re.findall(pattern, page)]
        for pattern in (r"<(t[dh])(?: [^>]*)?>(.*?)</\1>", r"<(caption|figcaption)>(.*?)</\1>")
    ]
    assert in_page == [
        [p.text for p in word.element.xpath(f".//w:p[{which}]")]
        for which in ("parent::w:tc[not(.//w:drawing)]", "w:pPr/w:pStyle/@w:val='Caption'")
    ]
    assert [p.text for p in word.paragraphs if p.style.name == "Heading 1"][:2] == [
        "Summary",
        "Methods",
    ]
    sheet = pd.read_excel(
        folder / "tables.xlsx", "03 Outcomes", header=2, nrows=10, engine="openpyxl"
    )
    assert list(sheet["Cost ($)"]) == pytest.approx(
        list(results["deterministic"]["summary"]["cost"]), rel=1e-14
    )


def test_figures_are_300_dpi_and_the_same_every_time(published, tmp_path):
    results, folder = published
    figure = next(
        b
        for b in stage_report(results, "probabilistic").blocks
        if getattr(b, "name", "") == "04_plane"
    )
    figure_files.save(figure, tmp_path)
    for name in ("04_plane.svg", "04_plane.png"):
        assert (tmp_path / name).read_bytes() == (folder / "figures" / name).read_bytes()
    assert Image.open(tmp_path / "04_plane.png").info["dpi"] == pytest.approx((300, 300), abs=0.01)


@pytest.mark.slow
def test_nothing_is_clipped_or_overlaps_with_ten_strategies_and_long_names(published):
    figures = list(figures_in(stage_report(published[0], "publication").blocks))
    assert len(figures) >= 10
    for figure in figures:
        with matplotlib.rc_context(canvas.STYLE):
            drawing = figure.draw()
            drawing.draw_without_rendering()
            parts = [axes.get_tightbbox() for axes in drawing.axes if axes.axison]
            parts += [
                part.get_window_extent()
                for part in (*drawing.legends, *drawing.texts, *drawing.axes[0].texts)
            ]
        for index, box in enumerate(parts):
            assert drawing.bbox.padded(1).contains(*box.p0) and drawing.bbox.padded(1).contains(
                *box.p1
            ), figure.name
            assert not any(box.padded(-1).overlaps(other) for other in parts[:index]), figure.name


@pytest.mark.parametrize(
    "changes",
    [
        {"population": {"size": 1}, "analyses": {"probabilistic": {"draws": 1}}},
        {
            "strategies": {"a": {}, "b": {}},
            "willingness_to_pay": 0,
            "analyses": {"probabilistic": {"draws": 30}},
        },
        {
            "model": {"initial": "only", "states": {"only": {"utility": 1}}},
            "analyses": {"probabilistic": {"draws": 2}},
        },
    ],
    ids=["one person and draw", "equal strategies", "one state and no cost"],
)
@pytest.mark.slow
def test_bare_studies_still_read_well(study, changes):
    results = run_all(study(**changes))
    for stage in stages_of(results.study):
        for _, block in stage_report(results, stage).numbered():
            if isinstance(block, Figure) and stage != "publication":
                block.draw()
            words = getattr(block, "text", "") + str(getattr(block, "printed_rows", ""))
            assert not re.search(r"\b(nan|inf|None)\b", words.replace("'None'", "")), (stage, words)


def test_rounding():
    assert [
        str(n) for n in (rounded(1234.56), rounded(-0.012345), rounded(2.0), Number(-1e-9, 2))
    ] == ["1,235", "−0.0123", "2", "0.00"]
    assert str(numbers("x", [0.284], [0.0004], least=3).cells[0]) == "0.2840 (0.0004)"


def test_analyse_a_german_spreadsheet(tmp_path):
    (tmp_path / "r.csv").write_bytes(
        "Ergebnisse\n\nStrategy;Cost;QALYs\nÄlter;1.000,00;1,5\nNeu;4.000,00;1,6\n".encode("cp1252")
    )
    done = command("analyse", tmp_path / "r.csv", "--wtp", 50000, "--out", tmp_path)
    assert done.returncode == 0 and "30,000 per QALY" in done.stdout
    assert qalyflow.read_table(tmp_path / "incremental.parquet")["icer"][1] == pytest.approx(30_000)
    assert "“Neu” has the higher net benefit" in (tmp_path / "report.html").read_text("utf-8")


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        ({"strategy": ["a", "A"]}, "row 2.*duplicate"),
        ({"strategy": ["a", "b"], "draw": [1, 2]}, "draw 1 lacks a strategy"),
    ],
)
def test_analyse_refuses_incomplete_results(rows, words):
    with pytest.raises(qalyflow.InputError, match=words):
        qalyflow.analyse(pd.DataFrame(rows | {"cost": 1, "qalys": 1}), wtp=1)


def test_a_scenario_that_takes_a_matrix_root_states_its_error(tmp_path):
    patch = {"analyses.scenarios.people": 50, "time.horizon": "2 years"}
    patch |= {"scenarios": {"short": {"label": "Short", "set": {"time.cycle": "6 months"}}}}
    qalyflow.run(shipped("cervix"), "scenarios", set=patch, out=tmp_path / "06_scenarios")
    results = Results(load_study(shipped("cervix"), changes_from(patch, "test")), tmp_path)
    said = [getattr(block, "text", "") for block in stage_report(results, "scenarios").blocks]
    (note,) = [text for text in said if "stochastic roots" in text]
    assert re.match(r"In “Short”.*cycles of 6 months.*multiplying back is 0\.\d", note)
