"""Tables in Word: headers repeat on each page, and no caption or subhead is left behind."""

from __future__ import annotations

from typing import Any

from qalyflow.reports.document import Table
from qalyflow.reports.layout import PADDING, SIZES, Part, fitted, follows_numbers
from qalyflow.reports.word_parts import (
    add_caption,
    add_grid,
    add_paragraph,
    add_text,
    element,
    text_run,
    twips,
)

ROWS_NOT_LEFT_ALONE = 2  # at a long table's start and end


def style_name(kind: str, size: float) -> str:
    smaller = SIZES.index(size)
    return f"Table {kind}" + f" {smaller + 1}" * (smaller > 0)


def add_table(document: Any, number: int, table: Table) -> None:
    for index, part in enumerate(fitted(table)):
        if index:
            caption = add_paragraph(document, "Caption")
            caption._p.append(text_run(f"Table {number}, continued.", bold=True))
        else:
            caption = add_caption(document, "Table", number, table.caption)
        caption.paragraph_format.keep_with_next = True
        _add_part(document, part)
        add_text(document, part.table.note, "Table Note" if part.table.note else "Table End")


def _add_part(document: Any, part: Part) -> None:
    table = part.table
    rules = (("top", 10, "222222"), ("bottom", 10, "222222"), ("insideH", 2, "DDDDDD"))
    borders = (element(side, val="single", sz=size, color=colour) for side, size, colour in rules)
    grid = add_grid(document, list(part.widths), PADDING, *borders)._tbl
    kinds = [
        "Number" if column.is_numeric else "Indented" if is_indented else "Text"
        for column, is_indented in zip(table.columns, follows_numbers(table), strict=True)
    ]
    styles = [style_name(kind, part.size) for kind in kinds]
    widths = list(map(twips, part.widths))

    header = _row(element("tblHeader"))
    for column, style, width in zip(table.columns, styles, widths, strict=True):
        look = element("shd", val="clear", fill="F0F0F4"), element("vAlign", val="bottom")
        header.append(_cell(column.title, style, width, *look, keep=True, bold=True))
    grid.append(header)
    for index, texts in enumerate(table.printed_rows):
        if index in table.subheads:
            style, span = style_name("Text", part.size), element("gridSpan", val=len(widths))
            grid.append(_row())
            grid[-1].append(
                _cell(table.subheads[index], style, sum(widths), span, keep=True, bold=True)
            )
        to_come = table.length - 1 - index
        is_near_an_end = min(index + 1, to_come) < ROWS_NOT_LEFT_ALONE
        keep = (part.is_short or is_near_an_end) and bool(to_come or table.note)
        row = _row()
        row.extend(_cell(*cell, keep=keep) for cell in zip(texts, styles, widths, strict=True))
        grid.append(row)


def _row(*settings: Any) -> Any:
    return element("tr", element("trPr", element("cantSplit"), *settings))


def _cell(text: str, style: str, width: int, *look: Any, keep: bool, bold: bool = False) -> Any:
    settings = element("pPr", element("pStyle", val=style.replace(" ", "")))
    if keep:
        settings.append(element("keepNext"))
    return element(
        "tc",
        element("tcPr", element("tcW", w=width, type="dxa"), *look),
        element("p", settings, text_run(text, bold)),
    )
