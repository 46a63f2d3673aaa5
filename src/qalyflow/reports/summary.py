"""What each report leaves for the index and the terminal, which load no study and no table."""

from __future__ import annotations

import json
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import asdict, dataclass, field
from pathlib import Path

from qalyflow.catalogue import STAGES
from qalyflow.storage import write_text

FOLDER = "summaries"
# The ends of figures' names, and the stages with a finding, each with the most telling first.
KEY_FIGURES = ("04_plane", "_frontier", "_net_benefit", "_cost", "_trace")
FINDINGS = ("publication", "probabilistic", "deterministic", "cohort")


@dataclass(frozen=True)
class Summary:
    title: str
    finding: str = ""
    source: str = ""  # the title of the report with that finding
    figures: dict[str, str] = field(default_factory=dict)  # name to caption
    cautions: list[str] = field(default_factory=list)
    failed: list[str] = field(default_factory=list)  # checks

    def write(self, results: Path, stage: str) -> None:
        write_text(_file(results, stage), json.dumps(asdict(self), indent=0))


def _file(results: Path, stage: str) -> Path:
    return results / FOLDER / f"{STAGES[stage].folder}.json"


def key_figure(names: Iterable[str]) -> str | None:
    names = list(names)
    return next((name for end in KEY_FIGURES for name in names if name.endswith(end)), None)


def _summaries(results: Path) -> dict[str, Summary]:
    """By stage. A summary counts only while its report is there."""
    found = {}
    for name, stage in STAGES.items():
        if (results / f"{stage.folder}.html").is_file():
            with suppress(OSError, ValueError, TypeError):
                found[name] = Summary(**json.loads(_file(results, name).read_text("utf-8")))
    return found


def _with_finding(found: dict[str, Summary]) -> str | None:
    return next((name for name in FINDINGS if name in found and found[name].finding), None)


def lead_page(results: Path) -> Path | None:
    """The report that a study's finding comes from, or else the last of its reports."""
    lead = _with_finding(_summaries(results))
    pages = [results / f"{STAGES[name].folder}.html" for name in ([lead] if lead else STAGES)]
    return next((page for page in reversed(pages) if page.is_file()), None)


def study_summary(results: Path) -> Summary | None:
    """Of the reports in a study's folder."""
    if not (found := _summaries(results)):
        return None
    every = list(found.values())
    lead = found.get(_with_finding(found) or "", every[0])
    figures = {
        name: caption
        for one in (lead, *every)
        for name, caption in one.figures.items()
        if (results / "figures" / f"{name}.svg").is_file()
    }
    key = key_figure(figures)
    return Summary(
        lead.title,
        lead.finding,
        lead.source,
        {key: figures[key]} if key else {},
        list(dict.fromkeys(text for one in every for text in one.cautions)),
        [text for one in every for text in one.failed],
    )


def study_finding(results: Path) -> str:
    """In plain text, from a study's folder of reports; empty if none of them has a finding."""
    summary = study_summary(results)
    if summary is None:
        return ""
    warning = f"Do not rely on these results yet. Verification failed: {' '.join(summary.failed)} "
    return warning * bool(summary.failed) + summary.finding
