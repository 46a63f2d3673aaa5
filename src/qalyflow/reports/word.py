"""A report as a Word file, with real headings, tables, caption fields and table of contents."""

from __future__ import annotations

import os
from collections.abc import Sequence
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import docx
from docx.enum.style import WD_STYLE_TYPE
from docx.enum.text import WD_ALIGN_PARAGRAPH, WD_TAB_ALIGNMENT, WD_TAB_LEADER
from docx.oxml.ns import qn
from docx.shared import Cm, Pt, RGBColor

from qalyflow.reports.document import (
    CONTENTS_DEPTH,
    Contents,
    Figure,
    Heading,
    PageBreak,
    Paragraph,
    Report,
    Row,
    Table,
    figures_in,
)
from qalyflow.reports.layout import GAP, PADDING, SIZES, TEXT_WIDTH
from qalyflow.reports.text import printable
from qalyflow.reports.word_parts import (
    add_caption,
    add_grid,
    add_paragraph,
    add_text,
    element,
    field,
    field_end,
    field_start,
    in_word_only,
    outside_word_only,
    text_run,
)
from qalyflow.reports.word_tables import add_table, style_name
from qalyflow.storage import whole_file

TALLEST_FIGURE = Cm(22)  # so that its caption fits the page too
CURRENT_WORD = 15  # any lower version opens in compatibility mode


def write_word(report: Report, path: Path, figures: Path) -> None:
    document = docx.Document()
    _set_up(document, report)
    add_text(document, report.title, "Title")
    add_text(document, report.subtitle, "Subtitle")
    body, starts_page = document.element.body, False
    for number, block in report.numbered():
        start = len(body) - 1  # the section's settings stay last
        if isinstance(block, Heading):
            _add_heading(document, number, block)
        elif isinstance(block, Paragraph):
            add_text(document, block.text)
        elif isinstance(block, Figure | Row):
            _add_figures(document, number, list(figures_in([block])), figures)
        elif isinstance(block, Contents):
            _add_contents(document, report.outline)
        elif isinstance(block, Table):
            add_table(document, number, block)
        if starts_page and start < len(body) - 1:  # a break of its own could leave a blank page
            next(body[start].iter(qn("w:p"))).get_or_add_pPr().pageBreakBefore_val = True
        starts_page = isinstance(block, PageBreak)
    with whole_file(path) as partial:
        document.save(str(partial))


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
    footer._p.extend(field("PAGE", 1))
    _set_styles(document.styles)


def _set_styles(styles: Any) -> None:
    looks = {
        "Normal": (10, "222222", 0, 6),
        "Title": (20, "332288", 0, 4),
        "Subtitle": (12, "555555", 0, 6),
        "Heading 1": (14, "332288", 14, 5),
        "Heading 2": (12, "332288", 14, 4),
        "TOC Heading": (14, "332288", 14, 5),
        "toc 1": (10, "222222", 4, 0),
        "toc 2": (10, "222222", 0, 0),
        "Caption": (9, "222222", 6, 4),
        "Table Note": (8.5, "555555", 3, 8),
        "Table End": (1, "555555", 0, 6),  # Word needs a paragraph after a table
    } | {
        style_name(kind, size): (size, "222222", 1, 1)
        for kind in ("Text", "Number", "Indented")
        for size in SIZES
    }
    for unused in styles.element.xpath("w:style[@w:type='table' and not(@w:default)]"):
        styles.element.remove(unused)  # a hundred, and every style that is added looks at each
    for name, (size, colour, before, after) in looks.items():
        if name not in styles:
            added = styles.add_style(name, WD_STYLE_TYPE.PARAGRAPH, builtin=name.startswith("toc"))
            added.base_style = styles["Normal"]
        style = styles[name]
        for themed in style.element.xpath(".//w:rFonts"):  # a theme's font would win over ours
            themed.getparent().remove(themed)
        style.font.name, style.font.size, style.font.italic = "Calibri", Pt(size), False
        style.font.color.rgb = RGBColor.from_string(colour)
        spacing = style.paragraph_format
        spacing.space_before, spacing.space_after = Pt(before), Pt(after)
        spacing.line_spacing = 1.1 if name == "Normal" else 1.0
    for size in SIZES:
        styles[style_name("Number", size)].paragraph_format.alignment = WD_ALIGN_PARAGRAPH.RIGHT
        styles[style_name("Indented", size)].paragraph_format.left_indent = Pt(GAP * size)
    styles["Normal"].paragraph_format.widow_control = True
    styles["Caption"].font.bold, styles["Caption"].paragraph_format.keep_together = False, True
    styles["toc 1"].font.bold, styles["toc 2"].paragraph_format.left_indent = True, Cm(0.5)
    for name in ("toc 1", "toc 2"):
        stops = styles[name].paragraph_format.tab_stops
        stops.add_tab_stop(Pt(TEXT_WIDTH), WD_TAB_ALIGNMENT.RIGHT, WD_TAB_LEADER.DOTS)


def _bookmark(number: int) -> str:
    return f"_Toc{number:09}"


def _add_heading(document: Any, number: int, heading: Heading) -> None:
    start = element("bookmarkStart", id=number, name=_bookmark(number))
    paragraph = add_paragraph(document, f"Heading {heading.level}")
    paragraph._p.extend([start, text_run(heading.text), element("bookmarkEnd", id=number)])


def _add_contents(document: Any, outline: list[tuple[int, Heading]]) -> None:
    """Entries are links. Pages depend on the reader's fonts, so none is stored.

    Word adds them when its field is updated. LibreOffice works out a page reference by itself,
    but not inside that field.
    """
    add_text(document, "Contents", "TOC Heading")
    for index, (number, heading) in enumerate(outline):
        entry = add_paragraph(document, f"toc {heading.level}")._p
        if index == 0:
            entry.extend(map(in_word_only, field_start(f'TOC \\o "1-{CONTENTS_DEPTH}" \\h \\z')))
        entry.append(element("hyperlink", text_run(heading.text), anchor=_bookmark(number)))
        page = element("r", element("tab")), *field(f"PAGEREF {_bookmark(number)} \\h", "")
        entry.extend(map(outside_word_only, page))
    add_text(document, "", "Table End")._p.append(in_word_only(field_end()))


def _add_figures(document: Any, first: int, figures: Sequence[Figure], folder: Path) -> None:
    """In a row that cannot split, as LibreOffice does not always keep a picture with the next."""
    width = TEXT_WIDTH / len(figures)
    row = add_grid(document, [width] * len(figures), PADDING).add_row()
    row._tr.get_or_add_trPr().append(element("cantSplit"))
    for number, (cell, figure) in enumerate(zip(row.cells, figures, strict=True), first):
        paragraph = cell.paragraphs[0]
        paragraph.alignment = WD_ALIGN_PARAGRAPH.CENTER
        paragraph.paragraph_format.space_after, paragraph.paragraph_format.line_spacing = Pt(0), 1.0
        picture = paragraph.add_run().add_picture(str(folder / f"{figure.name}.png"))
        shrink = min(TALLEST_FIGURE / picture.height, Pt(width - 2 * PADDING) / picture.width, 1)
        picture.width, picture.height = int(picture.width * shrink), int(picture.height * shrink)
        paragraph._p.xpath(".//wp:docPr")[0].set("descr", printable(figure.caption))
        add_caption(cell, "Figure", number, figure.caption)
    add_text(document, "", "Table End")
