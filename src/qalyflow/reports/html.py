"""A report as one HTML file that needs no other file and no network."""

from __future__ import annotations

import base64
import re
from functools import cache
from pathlib import Path

from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup

from qalyflow.reports.document import Report
from qalyflow.reports.layout import MINUS, fitted, must_break
from qalyflow.reports.text import printable
from qalyflow.storage import write_text
from qalyflow.version import VERSION


@cache
def _templates() -> Environment:
    loader = PackageLoader("qalyflow.reports")
    return Environment(
        loader=loader,
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )


def write_page(template: str, path: Path, **values: object) -> None:
    page = _templates().get_template(template).render(version=VERSION, **values)
    write_text(path, printable(page))


def _set_text(text: str) -> Markup:
    """Escaped, with a mark on each word that must break and each number that might."""

    def marked(word: str) -> str:
        if must_break(word):
            return Markup('<span class="long">{}</span>').format(word)
        if MINUS.search(word):
            return Markup('<span class="whole">{}</span>').format(word)
        return word

    return Markup().join(map(marked, re.split(r"([ \n])", text)))


def write_html(report: Report, path: Path, figures: Path) -> None:
    def image(name: str) -> str:
        encoded = base64.b64encode((figures / f"{name}.svg").read_bytes()).decode()
        return f"data:image/svg+xml;base64,{encoded}"

    blocks = [(type(block).__name__, number, block) for number, block in report.numbered()]
    helpers = {"image": image, "fitted": fitted, "text": _set_text}
    write_page("report.html", path, report=report, blocks=blocks, **helpers)
