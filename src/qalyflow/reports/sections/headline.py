"""A report's summary: its finding, its key figure, its cautions and its failed checks."""

from __future__ import annotations

from qalyflow.catalogue import STAGES
from qalyflow.reports import claims
from qalyflow.reports.document import Figure, Paragraph, Report
from qalyflow.reports.sections import authors
from qalyflow.reports.sections.results import Results
from qalyflow.reports.summary import FINDINGS, Summary, key_figure

CAUTION = "Caution: "


def summary_of(results: Results, stage: str, report: Report) -> Summary:
    own = {
        block.name: block.caption
        for block in report.blocks
        if isinstance(block, Figure) and block.name.startswith(STAGES[stage].prefix)
    }
    key, failed = key_figure(own), []
    if stage == "publication":
        checks = results[stage]["verification"].query("status == 'failed'")
        failed = [f"{row.check}: {str(row.detail).rstrip('.')}." for row in checks.itertuples()]
    written = authors.every_paragraph(results.study)
    texts = [b.text for b in report.blocks if isinstance(b, Paragraph) and b not in written]
    return Summary(
        report.title,
        _finding(results, stage) if stage in FINDINGS else "",
        STAGES[stage].title,
        {key: own[key]} if key else {},
        [text.removeprefix(CAUTION) for text in texts if text.startswith(CAUTION)],
        failed,
    )


def _finding(results: Results, stage: str) -> str:
    from qalyflow.reports.sections import decision, deterministic, probabilistic, summary

    look = results.look
    if stage == "deterministic":
        return deterministic.finding(results)
    if stage == "cohort":
        table = results[stage]["incremental"]
        return decision.finding(look, table) if len(table) else ""
    draws, missing = results["probabilistic"], results.missing_uncertainty
    if stage == "probabilistic":
        claim = missing or probabilistic.finding(look, draws, with_doubt=False)
        return claims.sentences(decision.finding(look, draws["incremental"]), claim)
    return claims.sentences(summary.finding(results), summary.under_uncertainty(results))
