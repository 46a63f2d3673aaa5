"""Word's elements that python-docx does not offer: fields, captions and unbroken numbers."""

from __future__ import annotations

from typing import Any

from docx.oxml import OxmlElement, parse_xml
from docx.oxml.ns import qn

from qalyflow.reports.layout import MINUS
from qalyflow.reports.text import printable

# Word since 2013 knows this namespace and reads the first branch; other programs read the second.
_BRANCHES = (
    '<mc:AlternateContent xmlns:mc="http://schemas.openxmlformats.org/markup-compatibility/2006"'
    ' xmlns:w15="http://schemas.microsoft.com/office/word/2012/wordml">'
    '<mc:Choice Requires="w15"/><mc:Fallback/></mc:AlternateContent>'
)


def element(tag: str, *children: Any, **attributes: object) -> Any:
    made = OxmlElement(
        f"w:{tag}", {qn(f"w:{name}"): str(value) for name, value in attributes.items()}
    )
    made.extend(children)
    return made


def twips(points: float) -> int:
    return round(20 * points)


def _run(bold: bool, *content: Any) -> Any:
    return element("r", *[element("rPr", element("b"))] * bold, *content)


def text_run(text: str, bold: bool = False) -> Any:
    run = _run(bold)
    for number, line in enumerate(printable(text).split("\n")):
        if number:
            run.append(element("br"))
        for index, piece in enumerate(MINUS.split(line)):
            if index:
                run.append(element("noBreakHyphen"))
            run.add_t(piece)
    return run


def field_start(instruction: str, bold: bool = False) -> list[Any]:
    """What comes between this and `field_end` is shown until Word updates the field."""
    code = element("instrText")
    code.text = instruction
    parts = (
        element("fldChar", fldCharType="begin"),
        code,
        element("fldChar", fldCharType="separate"),
    )
    return [_run(bold, part) for part in parts]


def field_end(bold: bool = False) -> Any:
    return _run(bold, element("fldChar", fldCharType="end"))


def field(instruction: str, value: int | str, bold: bool = False) -> list[Any]:
    return [*field_start(instruction, bold), text_run(str(value), bold), field_end(bold)]


def _in_branch(run: Any, branch: int) -> Any:
    branches = parse_xml(_BRANCHES)
    branches[branch].extend(list(run))
    run.append(branches)
    return run


def in_word_only(run: Any) -> Any:
    return _in_branch(run, 0)


def outside_word_only(run: Any) -> Any:
    return _in_branch(run, 1)


def add_paragraph(parent: Any, style: str | None) -> Any:
    """python-docx would search all styles for each paragraph. Ours have their names as ids."""
    paragraph = parent.add_paragraph()
    paragraph._p.style = style and style.replace(" ", "")
    return paragraph


def add_text(parent: Any, text: str, style: str | None = None) -> Any:
    paragraph = add_paragraph(parent, style)
    if text:
        paragraph._p.append(text_run(text))
    return paragraph


def add_caption(parent: Any, kind: str, number: int, text: str) -> Any:
    paragraph = add_paragraph(parent, "Caption")
    counter = field(f"SEQ {kind} \\* ARABIC", number, bold=True)
    paragraph._p.extend(
        [text_run(f"{kind} ", True), *counter, text_run(". ", True), text_run(text)]
    )
    return paragraph


def add_grid(document: Any, widths: list[float], padding: float, *borders: Any) -> Any:
    """A table without rows, whose columns keep these widths in points."""
    grid = document.add_table(0, len(widths))
    grid.autofit = False
    for column, width in zip(grid._tbl.tblGrid, widths, strict=True):
        column.set(qn("w:w"), str(twips(width)))
    (whole,), (layout,) = (grid._tbl.xpath(f"./w:tblPr/w:{tag}") for tag in ("tblW", "tblLayout"))
    whole.set(qn("w:type"), "dxa")
    whole.set(qn("w:w"), str(sum(map(twips, widths))))
    layout.addprevious(element("tblBorders", *borders))
    sides = (element(side, w=twips(padding), type="dxa") for side in ("left", "right"))
    layout.addnext(element("tblCellMar", *sides))
    return grid
