"""On paper no number or word is broken or cut off, whichever font stands in for Calibri."""

import re
from collections import Counter
from pathlib import Path

import docx
import matplotlib
import openpyxl
import pytest
from PIL import Image
from printing import font_files, fonts_of, pages_of, print_html, print_word

from qalyflow.reports import layout
from qalyflow.reports.document import (
    Contents,
    Figure,
    Heading,
    PageBreak,
    Paragraph,
    Report,
    Row,
    Table,
    numbers,
    texts,
)
from qalyflow.reports.excel import write_workbook
from qalyflow.reports.html import write_html
from qalyflow.reports.word import write_word

pytestmark = pytest.mark.xdist_group("printed pages")

STRATEGIES = [f"Quadrennial screening {50 + i}" for i in range(10)]
COSTS = [2_141_724 + 1_013 * i for i in range(10)]


def by_strategy(name, count, *spread):
    columns = [
        numbers(f"Undiscounted {i}", *([(c + 7 * i) * s for c in COSTS] for s in (-1, *spread)))
        for i in range(count)
    ]
    names, status = texts("Strategy", STRATEGIES), texts("Status", ["Illustrative"] * 10)
    return Table(name, f"{name} costs.", [names, *columns, status], "A note.")


LONG = Table(
    "Long",
    "Inputs.",
    [
        texts("Parameter", (f"Risk{i}" for i in range(90))),
        texts("Source", (f"{'word ' * (i % 30)}{'i' * (i % 7)} {i}.5e-07" for i in range(90))),
    ],
    subheads={0: "Incidence", 40: "Mortality"},
)
TABLES = [*(by_strategy(f"Wide{n}", n) for n in (5, 6, 10)), by_strategy("Ranges", 4, -2, 3), LONG]
LEFT, RIGHT, WHOLE = (
    Figure("picture", f"{side} picture.", None) for side in ("Left", "Right", "A")
)
REPORT = Report(
    "Title",
    "Subtitle",
    [
        *(Heading("Summary"), Row([LEFT, RIGHT]), PageBreak(), Contents(), PageBreak()),
        *(Heading("Results"), *TABLES, Heading("Course", 2), WHOLE, PageBreak()),
    ],
)


def broken(pages):
    """The words and numbers of the tables that are not printed whole as often as they occur."""
    cells = (text for t in TABLES for c in t.columns for text in (c.title, *map(str, c.cells)))
    return Counter(" ".join(cells).split()) - Counter(" ".join(pages).split())


def assert_well_printed(pages):
    assert not broken(pages)
    assert re.search(r"Figure 1\. Left picture\. +Figure 2\. Right picture\.", pages[0])
    assert set(re.findall("[A-Za-z]+", pages[1])) == {"Contents", "Summary", "Results", "Course"}
    assert "Figure 3. A picture." in pages[-1]
    for number, page in enumerate(pages, start=1):
        *_, last, foot = filter(None, map(str.strip, page.splitlines()))
        assert foot == str(number)
        assert not re.match(r"Table \d|Mortality|Parameter|Strategy", last)
        assert ("Risk" in page) == ("Parameter" in page)
    assert re.search(r"Mortality\s+Risk40", "".join(pages))


@pytest.fixture(scope="module")
def written(tmp_path_factory):
    folder = tmp_path_factory.mktemp("written")
    Image.new("RGB", (960, 840), "grey").save(folder / "picture.png", dpi=(300, 300))
    svg = '<svg xmlns="http://www.w3.org/2000/svg" width="230pt" height="100pt"/>'
    (folder / "picture.svg").write_text(svg)
    write_word(REPORT, folder / "report.docx", folder)
    write_html(REPORT, folder / "report.html", folder)
    with pytest.MonkeyPatch.context() as patch:  # columns sized for Calibri alone
        patch.setattr(layout, "SLACK", 0.8)
        write_word(REPORT, folder / "narrow.docx", folder)
    return folder


def test_word_with_the_metrics_of_calibri(written, tmp_path):
    fonts = font_files("Carlito") or pytest.skip("needs the font Carlito")
    (pdf,) = print_word([written / "report.docx"], tmp_path, fonts)
    assert "Carlito" in fonts_of(pdf)
    pages = pages_of(pdf)
    assert_well_printed(pages)
    entries = re.findall(r"(\w+)\.{3,} *(\d+)", pages[1])
    assert len(entries) == 3 and all(title in pages[int(page) - 1] for title, page in entries)


@pytest.mark.parametrize("family", ["DejaVuSans", "DejaVuSerif"])
def test_word_without_them_where_narrower_columns_would_break_numbers(written, tmp_path, family):
    fonts = list(Path(matplotlib.get_data_path(), "fonts", "ttf").glob(f"{family}[.-]*"))
    pdf, narrow = print_word([written / "report.docx", written / "narrow.docx"], tmp_path, fonts)
    assert family in fonts_of(pdf) and "Carlito" not in fonts_of(pdf)
    assert_well_printed(pages_of(pdf))
    assert any(re.fullmatch(r"\(?−?[\d,]+\)?", word) for word in broken(pages_of(narrow)))


def test_a_browser_prints_every_column(written, tmp_path):
    assert_well_printed(pages_of(print_html(written / "report.html", tmp_path)))


def test_word_numbers_captions_and_keeps_the_contents_in_a_field(written):
    body = docx.Document(written / "report.docx").element.body
    fields = Counter(code.split(" \\")[0] for code in body.xpath(".//w:instrText/text()"))
    pages = {f"PAGEREF {name}": 1 for name in body.xpath(".//w:bookmarkStart/@w:name")}
    assert fields == {"SEQ Figure": 3, "SEQ Table": 5, "TOC": 1, **pages}
    marks = Counter(body.xpath(".//w:fldChar/@w:fldCharType"))
    assert marks == {"begin": 12, "separate": 12, "end": 12}
    assert body.xpath(".//w:hyperlink/@w:anchor") == body.xpath(".//w:bookmarkStart/@w:name")


def test_only_a_long_report_gets_contents_unasked():
    blocks = [Paragraph("Caution."), *[Heading("Part"), WHOLE, LONG] * 4]
    for count, places in ((len(blocks), [1]), (7, [])):
        printed = [block for _, block in Report("A", "B", blocks[:count]).numbered()]
        assert [i for i, block in enumerate(printed) if block == Contents()] == places


def test_each_part_of_a_split_table_tells_its_rows_apart():
    names = [texts("Scenario", "aabb"), texts("Strategy", "xyxy")]
    values = [numbers(f"c{i}", COSTS[:4]) for i in range(20)]
    parts = [part.table for part in layout.fitted(Table("T", "T.", names + values, "Note."))]
    assert len(parts) > 1 and all(part.columns[:2] == names for part in parts)
    assert [column for part in parts for column in part.columns[2:]] == values
    assert [part.note for part in parts if part.note] == [parts[-1].note] == ["Note."]


def test_subheads_become_a_column_of_the_workbook(tmp_path):
    write_workbook([LONG], tmp_path / "t.xlsx")
    groups = [cell.value for cell in openpyxl.load_workbook(tmp_path / "t.xlsx")["Long"]["C"][2:]]
    assert groups == ["Group", *["Incidence"] * 40, *["Mortality"] * 50]
