"""results/index.html, which links every report that is there."""

from __future__ import annotations

import html
import re
from collections.abc import Collection
from pathlib import Path

from qalyflow.catalogue import STAGES, WORKBOOK
from qalyflow.reports.html import write_page

_KINDS = {".html": "HTML", ".docx": "Word"}


def write_index(results: Path, checked: Collection[str] = ()) -> None:
    """Studies other than those `checked` by the last run are marked as perhaps out of date."""
    studies = []
    for folder in sorted(path for path in results.iterdir() if path.is_dir()):
        rows = [
            (
                f"{stage.number} {stage.title}",
                {kind: stage.folder + end for end, kind in _KINDS.items()},
            )
            for stage in STAGES.values()
        ]
        pages = [folder / files["HTML"] for _, files in rows if (folder / files["HTML"]).is_file()]
        reports = [
            (
                name,
                [
                    (kind, f"{folder.name}/{file}")
                    for kind, file in files.items()
                    if (folder / file).is_file()
                ],
            )
            for name, files in [*rows, ("All tables", {"Excel": WORKBOOK})]
        ]
        if pages:
            heading = re.search(r"<h1>(.*?)</h1>", pages[0].read_text("utf-8"), re.DOTALL)
            title = html.unescape(heading[1]) if heading else folder.name
            is_checked = not checked or folder.name in checked
            studies.append((title, is_checked, [report for report in reports if report[1]]))
    write_page("index.html", results / "index.html", studies=studies)
