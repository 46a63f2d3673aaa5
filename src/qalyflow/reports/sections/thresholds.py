"""The values of a parameter at which the best strategy changes."""

from __future__ import annotations

from collections.abc import Iterator

from qalyflow.reports import claims
from qalyflow.reports.document import (
    Block,
    Column,
    Paragraph,
    Table,
    rounded,
    texts,
)
from qalyflow.reports.sections.results import Results


def _sentences(results: Results) -> list[str]:
    return [
        claims.threshold_sentence(results.look, row, results.label(row["parameter"]))
        for _, row in results["univariate"]["thresholds"].iterrows()
    ]


def blocks(results: Results) -> Iterator[Block]:
    look, rows = results.look, results["univariate"]["thresholds"]
    yield Paragraph(" ".join(_sentences(results)))
    titles = {
        "base": "Base value",
        "low": "Searched from",
        "high": "Searched to",
        "threshold": "Threshold",
    }
    columns = [
        Column(title, [rounded(value, 4) for value in rows[name]]) for name, title in titles.items()
    ]
    if "threshold_se" in rows and (rows["threshold_se"] > 0).any():
        errors = [rounded(error, 2) for error in rows["threshold_se"]]
        columns.append(Column("Monte Carlo standard error", errors))
    columns += [
        look.names(rows["best_below"], "Best below"),
        look.names(rows["best_above"], "Best above"),
    ]
    in_run = " in this run" * bool("has_error" not in rows or rows["has_error"].any())
    caption = f"The values at which the best strategy changes{in_run}{look.at_threshold(', at ')}."
    yield Table(
        "05 Thresholds",
        caption,
        [texts("Parameter", map(results.label, rows["parameter"])), *columns],
    )
