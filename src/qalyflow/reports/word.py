"""A report as a Word file, with real headings, tables and caption fields."""

from __future__ import annotations

import os
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import docx
from docx.enum.style import WD_STYLE_TYPE
from docx.enum.text import WD_ALIGN_PARAGRAPH
from docx.oxml import OxmlElement
from docx.oxml.ns import qn
from docx.shared import Cm, Pt, RGBColor

from qalyflow.reports.document import Figure, Heading, Paragraph, Report, Table
from qalyflow.reports.text import printable
from qalyflow.storage import whole_file

TEXT_WIDTH_CM = 17.0
KEPT_TOGETHER_ROWS = 14
MOST_COLUMNS = 63  # Word opens no file with a wider table
COLUMNS_IN_A_PART = 8
CURRENT_WORD = 15  # any lower version opens in compatibility mode


def write_word(report: Report, path: Path, figures: Path) -> None:
    document = docx.Document()
    _set_up(document, report)
    document.add_paragraph(printable(report.title), "Title")
    document.add_paragraph(printable(report.subtitle), "Subtitle")
    for number, block in report.numbered():
        if isinstance(block, Heading):
            document.add_heading(printable(block.text), block.level)
        elif isinstance(block, Paragraph):
            document.add_paragraph(printable(block.text))
        elif isinstance(block, Figure):
            _add_figure(document, number, block, figures)
        else:
            _add_table(document, number, block)
    last = document.paragraphs[-1]
    if not last.runs:  # Word needs a paragraph after a table, but it must not start a blank page
        spacing = last.paragraph_format
        spacing.space_before, spacing.space_after, spacing.line_spacing = Pt(0), Pt(0), Pt(1)
    with whole_file(path) as partial:
        document.save(str(partial))


def _element(tag: str, **attributes: object) -> Any:
    return OxmlElement(
        f"w:{tag}", {qn(f"w:{name}"): str(value) for name, value in attributes.items()}
    )


def _date() -> datetime:
    """Without the hour, so that a rerun gives the same content. SOURCE_DATE_EPOCH fixes it."""
    fixed = os.environ.get("SOURCE_DATE_EPOCH", "")
    if fixed.isdecimal():
        return datetime.fromtimestamp(int(fixed), UTC)
    return datetime.now(UTC).replace(hour=0, minute=0, second=0, microsecond=0)


def _set_up(document: Any, report: Report) -> None:
    properties = document.core_properties
    properties.title = printable(report.title)[:255]
    properties.author = properties.comments = ""
    properties.created = properties.modified = _date()
    for setting in document.settings.element.xpath(".//*[@w:name='compatibilityMode']"):
        setting.set(qn("w:val"), str(CURRENT_WORD))
    section = document.sections[0]
    section.page_width, section.page_height = Cm(21), Cm(29.7)
    section.left_margin = section.right_margin = section.top_margin = section.bottom_margin = Cm(2)
    footer = section.footer.paragraphs[0]
    footer.alignment = WD_ALIGN_PARAGRAPH.CENTER
    _add_field(footer, "PAGE", 1)

    styles = document.styles
    for name in ("Table Text", "Table Number", "Table Note"):
        styles.add_style(name, WD_STYLE_TYPE.PARAGRAPH).base_style = styles["Normal"]
    styles["Table Number"].paragraph_format.alignment = WD_ALIGN_PARAGRAPH.RIGHT
    for name, size, colour, before, after in (
        ("Normal", 10.5, "222222", 0, 7),
        ("Title", 22, "332288", 0, 4),
        ("Subtitle", 13, "555555", 0, 10),
        ("Heading 1", 15, "332288", 18, 6),
        ("Heading 2", 12, "332288", 14, 4),
        ("Caption", 9.5, "222222", 8, 8),
        ("Table Text", 8.5, "222222", 1.5, 1.5),
        ("Table Number", 8.5, "222222", 1.5, 1.5),
        ("Table Note", 8.5, "555555", 3, 8),
    ):
        style = styles[name]
        for themed in style.element.xpath(".//w:rFonts"):  # a theme's font would win over ours
            themed.getparent().remove(themed)
        style.font.name, style.font.size, style.font.italic = "Calibri", Pt(size), False
        style.font.color.rgb = RGBColor.from_string(colour)
        spacing = style.paragraph_format
        spacing.space_before, spacing.space_after = Pt(before), Pt(after)
        spacing.line_spacing = 1.1 if name == "Normal" else 1.0
    styles["Caption"].font.bold = False


def _add_field(paragraph: Any, instruction: str, value: int, bold: bool = False) -> None:
    run = paragraph.add_run(str(value))
    run.bold = bold
    code = _element("instrText")
    code.text = instruction
    for part in (
        _element("fldChar", fldCharType="begin"),
        code,
        _element("fldChar", fldCharType="separate"),
    ):
        before = paragraph.add_run()
        before.bold = bold
        before.element.append(part)
        run.element.addprevious(before.element)
    paragraph.add_run().element.append(_element("fldChar", fldCharType="end"))


def _add_caption(document: Any, kind: str, number: int, text: str) -> Any:
    paragraph = document.add_paragraph(style="Caption")
    paragraph.add_run(f"{kind} ").bold = True
    _add_field(paragraph, f"SEQ {kind} \\* ARABIC", number, bold=True)
    paragraph.add_run(". ").bold = True
    paragraph.add_run(printable(text))
    return paragraph


def _add_figure(document: Any, number: int, figure: Figure, folder: Path) -> None:
    paragraph = document.add_paragraph()
    paragraph.alignment = WD_ALIGN_PARAGRAPH.CENTER
    paragraph.paragraph_format.keep_with_next = True
    paragraph.paragraph_format.space_after = Pt(0)
    picture = paragraph.add_run().add_picture(str(folder / f"{figure.name}.png"))
    shrink = min(Cm(22) / picture.height, 1)
    picture.width, picture.height = int(picture.width * shrink), int(picture.height * shrink)
    paragraph._p.xpath(".//wp:docPr")[0].set("descr", printable(figure.caption))
    _add_caption(document, "Figure", number, figure.caption)


def _column_widths(rows: list[list[str]]) -> list[float]:
    """Each gets room for its longest word, and shares the rest by the length of its cells."""
    least, wanted = [], []
    for title, *cells in zip(*rows, strict=True):
        word = max(len(word) for text in (title, *cells) for word in text.split(" "))
        least.append(0.45 + 0.16 * min(word, 26))
        wanted.append(
            max(0.45 + 0.15 * min(max(len(title) // 2, *map(len, cells)), 70) - least[-1], 0.05)
        )
    spare = TEXT_WIDTH_CM - sum(least)
    if spare > sum(wanted):  # all fit on one line
        least, wanted, spare = (
            [a + b for a, b in zip(least, wanted, strict=True)],
            least,
            spare - sum(wanted),
        )
    shares = wanted if spare > 0 else least
    return [own + spare * share / sum(shares) for own, share in zip(least, shares, strict=True)]


def _add_table(document: Any, number: int, table: Table) -> None:
    _add_caption(document, "Table", number, table.caption).paragraph_format.keep_with_next = True
    if len(table.columns) <= MOST_COLUMNS:
        _add_grid(document, table)
        return
    first, *others = table.columns
    for start in range(0, len(others), COLUMNS_IN_A_PART):
        stop = start + COLUMNS_IN_A_PART
        note = table.note if stop >= len(others) else "More columns follow."
        _add_grid(document, replace(table, columns=[first, *others[start:stop]], note=note))


def _add_grid(document: Any, table: Table) -> None:
    rows = [[column.title for column in table.columns], *table.printed_rows]
    grid = document.add_table(0, len(table.columns))
    grid.autofit = False
    borders = _element("tblBorders")
    for side, size, colour in (
        ("top", 10, "222222"),
        ("bottom", 10, "222222"),
        ("insideH", 2, "DDDDDD"),
    ):
        borders.append(_element(side, val="single", sz=size, color=colour))
    grid._tbl.xpath("./w:tblPr/w:tblLayout")[0].addprevious(borders)
    for column, width in zip(grid.columns, _column_widths(rows), strict=True):
        column.width = Cm(width)
    # By id: python-docx would search all styles for each cell.
    styles = ["TableNumber" if column.is_numeric else "TableText" for column in table.columns]
    for index, texts in enumerate(rows):
        row = grid.add_row()
        settings = row._tr.get_or_add_trPr()
        settings.append(_element("cantSplit"))
        if index == 0:
            settings.append(_element("tblHeader"))
        is_last = index == len(rows) - 1
        keep = (len(rows) <= KEPT_TOGETHER_ROWS or index < 3 or is_last) and (
            table.note or not is_last
        )
        for cell, style, text in zip(row.cells, styles, texts, strict=True):
            paragraph = cell.paragraphs[0]
            paragraph._p.style = style
            paragraph.add_run(printable(text)).bold = index == 0 or None
            if keep:
                paragraph.paragraph_format.keep_with_next = True
            if index == 0:
                cell._tc.get_or_add_tcPr().append(_element("shd", val="clear", fill="F0F0F4"))
    document.add_paragraph(printable(table.note), "Table Note")
