"""results/index.html: each study's finding and cautions, and a link to each of its reports."""

from __future__ import annotations

import html
import re
from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path

from qalyflow.catalogue import MODEL_WORKBOOK, NO_MODEL_WORKBOOK, STAGES, WORKBOOK
from qalyflow.reports.html import write_page
from qalyflow.reports.summary import Summary, study_summary

_KINDS = {".html": "HTML", ".docx": "Word"}


@dataclass(frozen=True)
class _Entry:
    name: str
    summary: Summary
    is_checked: bool
    is_verified: bool
    reports: list[tuple[str, dict[str, str]]]  # a title, and its files by kind
    no_model: str


def write_index(results: Path, checked: Collection[str] = ()) -> None:
    """A study that was not `checked` by the last run may be out of date, and gets no finding."""
    names = {*checked, *(path.name for path in results.iterdir() if path.is_dir())}
    entries = [_entry(results / name, not checked or name in checked) for name in sorted(names)]
    studies = [entry for entry in entries if entry.reports or entry.name in checked]
    write_page("index.html", results / "index.html", studies=studies)


def _entry(folder: Path, is_checked: bool) -> _Entry:
    rows = [
        (
            f"{stage.number} {stage.title}",
            {kind: stage.folder + end for end, kind in _KINDS.items()},
        )
        for stage in STAGES.values()
    ]
    rows += [
        ("All tables", {"Excel": WORKBOOK}),
        ("The model as a workbook", {"Excel": MODEL_WORKBOOK}),
    ]
    there = [
        (title, {kind: file for kind, file in files.items() if (folder / file).is_file()})
        for title, files in rows
    ]
    has_reason = (folder / NO_MODEL_WORKBOOK).is_file() and not (folder / MODEL_WORKBOOK).is_file()
    return _Entry(
        folder.name,
        study_summary(folder) or Summary(_title(folder)),
        is_checked,
        (folder / f"{STAGES['publication'].folder}.html").is_file(),
        [(title, files) for title, files in there if files],
        (folder / NO_MODEL_WORKBOOK).read_text("utf-8", "replace").strip() if has_reason else "",
    )


def _title(folder: Path) -> str:
    """The reports of earlier releases left no summary."""
    for page in sorted(folder.glob("0*.html"))[:1]:
        if heading := re.search(r"<h1>(.*?)</h1>", page.read_text("utf-8"), re.DOTALL):
            return html.unescape(heading[1])
    return folder.name
