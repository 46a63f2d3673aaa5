"""The authors' own paragraphs, and the heading under which a paper has each."""

from __future__ import annotations

import re
from collections.abc import Iterator

from qalyflow.reports.document import Block, Heading, Paragraph
from qalyflow.study.study import Study

# In the order of the report.
HEADINGS = {
    "abstract": "Abstract",
    "background": "Introduction",
    "analysis_plan": "Analysis plan",
    "setting": "Setting and perspective",
    "perspective": "Setting and perspective",
    "population": "Strategies and population",
    "comparators": "Strategies and population",
    "model": "Model",
    "horizon": "Model",
    "discounting": "Model",
    "assumptions": "Model",
    "outcome_measurement": "Outcomes and costs",
    "outcome_valuation": "Outcomes and costs",
    "costs": "Outcomes and costs",
    "prices": "Outcomes and costs",
    "heterogeneity": "Differences between people",
    "distributional_effects": "Differences between people",
    "engagement": "Engagement",
    "engagement_effect": "Effect of engagement",
    "discussion": "Discussion",
    "funding": "Funding",
    "conflicts": "Conflicts of interest",
}
_BLANK_LINE = re.compile(r"\n\s*\n")
_BREAK_AFTER_SENTENCE = re.compile(r"(?<=[.!?。])\n|(?<=[.!?][\"”’)\]])\n")


def paragraphs(text: str) -> list[Paragraph]:
    """YAML keeps a blank line after `|`, but folds it into one line break everywhere else."""
    text = text.strip()
    parts = (_BLANK_LINE if _BLANK_LINE.search(text) else _BREAK_AFTER_SENTENCE).split(text)
    return [Paragraph(" ".join(part.split())) for part in parts if part]


def byline(study: Study) -> list[Paragraph]:
    return [
        Paragraph(line.strip()) for line in study.spec.report.authors.split("\n") if line.strip()
    ]


def under(study: Study, heading: str) -> list[Paragraph]:
    written = (getattr(study.spec.report, key) for key, own in HEADINGS.items() if own == heading)
    return [paragraph for text in written for paragraph in paragraphs(text)]


def every_paragraph(study: Study) -> list[Paragraph]:
    return [one for key in HEADINGS for one in paragraphs(getattr(study.spec.report, key))]


def sections(study: Study, *headings: str, level: int = 1) -> Iterator[Block]:
    """Those of them for which the authors have written anything."""
    for heading in headings:
        if written := under(study, heading):
            yield Heading(heading, level)
            yield from written
