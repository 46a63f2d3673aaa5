"""Awkward labels, letters and sizes lose nothing in a report's files."""

import re
import zipfile
from xml.etree import ElementTree

import docx
import openpyxl
import pandas as pd
import pytest
from matplotlib.font_manager import get_font
from reading import FAULTS, results_of, table_of
from support import command, states

import qalyflow
from qalyflow.reports import excel, figure_files, fonts
from qalyflow.reports.build import write_external_report, write_stage_report
from qalyflow.reports.charts import draw_bars
from qalyflow.reports.document import Figure, Report, Table, numbers, texts
from qalyflow.reports.sections.results import labels
from qalyflow.reports.word import write_word
from qalyflow.storage import TableWriter

LABELS = FAULTS / "labels" / "study.yaml"


def test_letters_that_no_font_has_earn_a_caution(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(fonts, "_installed", dict)
    results = results_of(LABELS, tmp_path, "cohort")
    write_stage_report(results.study, "cohort", tmp_path, tmp_path)
    first = docx.Document(tmp_path / "02_cohort.docx").paragraphs[2].text
    assert first.startswith("Caution: No installed font") and "药" in first
    assert first in (tmp_path / "02_cohort.html").read_text("utf-8")
    assert "No installed font" in capsys.readouterr().err
    assert fonts.font_cautions(fonts.texts_in_study(results.study))


def test_another_font_draws_what_the_first_lacks(tmp_path):
    letter = "\u210a"  # a script g, which matplotlib's own STIX has
    families, lacking = fonts.choose_fonts([letter])
    assert not lacking and len(families) == 2
    assert ord(letter) in get_font(fonts._installed()[families[1]]).get_charmap()
    figure_files.save(Figure("f", "", lambda: draw_bars([letter], [1], "x")), tmp_path)
    assert families[1] in (tmp_path / "f.svg").read_text("utf-8")


def test_a_category_named_total_is_shown(tmp_path):
    table = table_of(results_of(LABELS, tmp_path, "cohort"), "cohort", "02 Costs by category")
    assert table["Category"] == ["Total", "Care", "All categories"]


def test_things_with_one_label_stay_apart(study, tmp_path):
    costs = {"total": 1, "Total": 2, "All categories": 4, "a_b": 8, "A b": 16}
    model = states(label="Ill", cost=costs, to={"ill": 0})
    results = results_of(study(model=model), tmp_path, "cohort")
    table = table_of(results, "cohort", "02 Costs by category")
    assert len(set(table["Category"])) == 6
    assert table["usual"] == ["10", "20", "40", "80", "160", "310"]
    assert len(set(labels(results["cohort"], "state").values())) == 2


def test_an_attribute_that_gives_way_to_a_column_overwrites_no_other(study):
    path = study(population={"size": 3, "attributes": {"person": 7, "attribute_person": 8}})
    first = qalyflow.run(path, "deterministic")["people"].iloc[0]
    assert list(first[["person", "attribute_attribute_person", "attribute_person"]]) == [0, 7, 8]


def assert_well_formed(folder):
    for file in [*folder.glob("*.docx"), *folder.glob("*.xlsx")]:
        with zipfile.ZipFile(file) as parts:
            for name in filter(lambda name: name.endswith(".xml"), parts.namelist()):
                ElementTree.fromstring(parts.read(name))
    assert [ElementTree.parse(figure) for figure in folder.glob("figures/*.svg")]
    (page,) = folder.glob("*.html")
    assert not re.search("[\x00-\x08\x0b-\x1f\x7f-\x9f]", page.read_text("utf-8"))


def test_a_control_character_in_results(tmp_path):
    done = command("analyse", FAULTS / "office" / "ctrl.csv", "--wtp", 1000, "--out", tmp_path)
    assert done.returncode == 0
    assert_well_formed(tmp_path)
    assert docx.Document(tmp_path / "report.docx").tables[0].cell(2, 0).text == "Drug A"


def test_control_characters_in_a_study(study, tmp_path):
    odd = "a\x00b\x0bc\x1b"
    strategies = {"x": {"label": odd}, "y": {}}
    model = states(label=odd, cost={odd: 1, "other": 2})
    path = study(title=odd, currency=odd, strategies=strategies, model=model)
    write_stage_report(results_of(path, tmp_path, "cohort").study, "cohort", tmp_path, tmp_path)
    assert_well_formed(tmp_path)


def test_the_report_of_analyse_starts_with_its_cautions(tmp_path):
    qalyflow.analyse(pd.DataFrame({"strategy": ["a"], "cost": 1, "qalys": 1}), 1, out=tmp_path)
    with TableWriter(tmp_path, None, "") as out:
        out.write("notes", pd.DataFrame({"topic": ["reading", "caution"], "text": ["x", "Odd."]}))
    write_external_report("results", 1, "", tmp_path)
    assert docx.Document(tmp_path / "report.docx").paragraphs[2].text == "Caution: Odd."


def test_a_table_too_large_for_a_sheet_goes_on_in_others(tmp_path, monkeypatch):
    monkeypatch.setattr(excel, "MOST_ROWS", 10)
    monkeypatch.setattr(excel, "MOST_COLUMNS", 3)
    columns = [numbers(f"c{i}", range(100 * i, 100 * i + 12)) for i in range(4)]
    excel.write_workbook([Table("Big", "Big.", columns, "A note.")], tmp_path / "t.xlsx")
    contents, *sheets = openpyxl.load_workbook(tmp_path / "t.xlsx")
    assert len(sheets) == contents.max_row - 3 == 6
    assert all(sheet.max_row <= 10 and sheet.max_column <= 3 for sheet in sheets)
    found = {v for sheet in sheets for row in sheet.values for v in row if isinstance(v, int)}
    assert found == {100 * i + j for i in range(4) for j in range(12)}


@pytest.mark.parametrize("text", ["abcdefg" * 5000, "\U0001f600" * 17_000], ids=["long", "wide"])
def test_a_text_too_long_for_a_cell_is_kept_whole(tmp_path, text):
    excel.write_workbook([Table("T", "T.", [texts("x", [text])])], tmp_path / "t.xlsx")
    book = openpyxl.load_workbook(tmp_path / "t.xlsx")
    assert "Long texts" in book["T"]["A4"].value
    assert "".join(cell.value for cell in book["Long texts"]["B"][3:]) == text


def test_word_files_are_current_and_hold_no_table_too_wide(tmp_path, monkeypatch):
    wide = Table("T", "T.", [numbers(f"c{i}", [i]) for i in range(70)])
    write_word(Report("A", "B", [wide]), tmp_path / "r.docx", tmp_path)
    document = docx.Document(tmp_path / "r.docx")
    assert document.core_properties.created.year > 2024 < document.core_properties.modified.year
    assert document.settings.element.xpath(".//*[@w:name='compatibilityMode']/@w:val") == ["15"]
    assert max(len(table.columns) for table in document.tables) <= 63
    assert len({cell.text for table in document.tables for cell in table.rows[0].cells}) == 70
    monkeypatch.setenv("SOURCE_DATE_EPOCH", "1700000000")
    write_word(Report("A", "B"), tmp_path / "r.docx", tmp_path)
    assert docx.Document(tmp_path / "r.docx").core_properties.created.year == 2023
