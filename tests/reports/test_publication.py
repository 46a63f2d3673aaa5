"""The publication report as a paper: its summary, parameters, matrices and authors' paragraphs."""

import json
from unittest.mock import ANY

import pytest
from reading import results_of, table_of
from support import SMALL, refusal, shipped

from qalyflow import limits
from qalyflow.catalogue import SHARDS, stages_of
from qalyflow.reports.build import stage_report
from qalyflow.reports.distribution_words import in_words
from qalyflow.reports.document import Contents, Heading, PageBreak, Paragraph, Row, figures_in
from qalyflow.reports.sections.authors import HEADINGS, paragraphs
from qalyflow.reports.sections.headline import summary_of
from qalyflow.reports.sections.results import Results
from qalyflow.study.fingerprint import report_hash, stage_hash
from qalyflow.study.patches import changes_from
from qalyflow.study.schema import Report
from qalyflow.study.study import load_study

PAPER = SMALL | {
    "population": {"size": 100},
    "strategies": {"usual": {}, "new": {"set": {"treated": 1}}},
    "parameters": {
        "treated": {"value": 0, "label": "A switch"},
        "price": {"value": 100, "range": [50, 150], "group": "Costs"},
        "p_ill": {"value": 0.2, "distribution": "beta(se=0.0347)", "range": [0.1, 0.3]},
        "care": {"value": 10, "distribution": "uniform(low=0, high=20)", "group": "Costs"},
    },
    "tables": {"risk": {"keys": ["year"], "rows": {"0": 0.1, "4": 0.3}, "outside": "nearest"}},
    "model": {
        "initial": "well",
        "states": {
            "well": {
                "cost": "price * treated",
                "utility": 1,
                "to": {"ill": "p_ill / (1 + treated)", "dead": 0.05},
            },
            "ill": {"cost": "care", "utility": 0.5, "to": {"dead": "risk(time)"}},
            "dead": {"dead": True},
        },
    },
    "analyses": {"probabilistic": {"draws": 30}},
    "scenarios": {name: {"sweep": {name: [5, 15]}} for name in ("price", "care")},
}


@pytest.fixture(scope="module")
def paper(tmp_path_factory):
    folder = tmp_path_factory.mktemp("paper")
    (folder / "paper.yaml").write_text(json.dumps(PAPER))
    return results_of(folder / "paper.yaml", folder)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("gamma(se=0.3478609)", "Gamma (SE 0.35)"),
        ("beta(alpha=53, beta=3)", "Beta (α 53, β 3)"),
        ("lognormal(ci=(0.5, 1.25))", "Log-normal (95% CI 0.5 to 1.25)"),
        ("normal(cv=12.5%)", "Normal (CV 0.125)"),
        ("gamma(se=price / 10)", "Gamma (SE 150)"),
        ("normal(mean=drawn, sd=2)", "Normal (mean drawn, SD 2)"),
        ("triangular(low=1, mode=2, high=4)", "Triangular (mode 2, 1 to 4)"),
        ("choice(female=0.4, male=0.6)", "female 0.4, male 0.6"),
        ("age + 1", "age + 1"),
    ],
)
def test_distributions_in_words(text, words):
    assert in_words(text, {"price": 1500.0}) == words


def test_a_summary_leads_and_code_is_left_to_the_appendices(paper):
    blocks = stage_report(paper, "publication").blocks
    end = blocks.index(PageBreak())
    assert blocks[0] == Heading("Summary") and blocks[end + 1] == Contents()
    assert isinstance(blocks[end - 1], Row) and len(blocks[end - 1].figures) == 2
    main = blocks[: blocks.index(Heading("Appendix A. Parameters and input tables"))]
    cells = str([getattr(block, "printed_rows", "") for block in main])
    assert not any(code in cells for code in ("treated", "A switch", "not stated", "se="))
    names = [figure.name for figure in figures_in(blocks)]
    assert "04_convergence" in names and sum("sweep" in name for name in names) == 1


def with_report(paper, **written):
    study = paper.study.patched(changes_from({"report": written}, "test"))
    return Results(study, study.document.path.parent)


def test_many_authors_give_the_summary_a_page_of_its_own(paper):
    blocks = stage_report(with_report(paper, authors="An author\n" * 15), "publication").blocks
    assert blocks[15:18] == [Contents(), PageBreak(), Heading("Summary")]
    assert isinstance(blocks[blocks.index(PageBreak(), 17) - 1], Row)


def test_an_authors_paragraph_is_not_a_caution_in_the_index(paper):
    results = with_report(paper, discussion="Caution: these data are old.")
    assert not summary_of(results, "publication", stage_report(results, "publication")).cautions


def test_parameters_are_grouped_and_ranges_stand_apart_from_intervals(paper):
    assert table_of(paper, "publication", "07 Key parameters") == {
        "Parameter": ["price", "care", "p_ill"],
        "Value (95% interval)": ["100", "10 (0.5\u00a0to\u00a019.5)", ANY],
        "Range": ["50\u00a0to\u00a0150", "", "0.1\u00a0to\u00a00.3"],
        "Distribution": ["", "Uniform (0 to 20)", "Beta (SE 0.0347)"],
    }
    tables = {getattr(b, "name", ""): b for b in stage_report(paper, "publication").blocks}
    assert tables["07 Parameters"].subheads == {0: "Costs", 2: "Other"}
    assert tables["07 Table 1"].rows == [("0", "0.1"), ("4", "0.3")]


def test_each_strategy_has_its_matrix_as_numbers(paper):
    for number, (stay, ill) in enumerate([("0.7500", "0.2000"), ("0.8500", "0.1000")], start=1):
        assert table_of(paper, "publication", f"07 Matrix {number}") == {
            "From": ["well", "ill"],
            "To well": [stay, "0"],
            "To ill": [ill, "0.9000"],
            "To dead": ["0.0500", "0.1000"],
            "In cycle": ["0", "1"],
        }
    changing = table_of(paper, "publication", "07 Moves 1")
    assert changing["Least"] == ["0.7000", "0.1000"]
    assert changing["Greatest"] == ["0.9000", "0.3000"]


def test_every_paragraph_is_printed_in_order_and_counted(paper):
    written = {key: f"About {key}." for key in Report.model_fields}
    results = with_report(paper, **written)
    report = stage_report(results, "publication")
    places = [report.blocks.index(Paragraph(written[key])) for key in ("authors", *HEADINGS)]
    assert places == sorted(places) and len(places) == len(written) - 1
    assert report.title == "About title."
    before, after = (table_of(r, "publication", "07 CHEERS 2022") for r in (paper, results))
    assert (before["Status"][26], after["Status"][26]) == ("Author", "Covered")
    # No paragraph can stand for a missing distribution or source.
    assert [i + 1 for i, status in enumerate(after["Status"]) if status != "Covered"] == [20, 22]


@pytest.mark.parametrize("text", ["One two.\nThree.\n", "One\ntwo.\n\nThree.\n"])
def test_folded_and_literal_text_give_the_same_paragraphs(text):
    assert paragraphs(text) == [Paragraph("One two."), Paragraph("Three.")]


def test_faulty_paragraphs_are_refused(study):
    assert "'funding'" in refusal(study(report={"fundng": "None."}))
    assert "20,000" in refusal(study(report={"abstract": "a" * (limits.PROSE_CHARACTERS + 1)}))


def test_paragraphs_and_groups_change_only_the_publication_report():
    patch = {"report.funding": "None.", "parameters.r_onset.group": "Rates"}
    old = load_study(shipped("early_detection"))
    for path, text in patch.items():
        new = old.patched(changes_from({path: text}, "test"))
        stages = stages_of(old)
        assert all(stage_hash(old, job) == stage_hash(new, job) for job in (*stages, SHARDS))
        assert [s for s in stages if report_hash(old, s) != report_hash(new, s)] == ["publication"]
