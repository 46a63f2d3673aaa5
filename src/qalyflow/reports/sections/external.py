"""The report of `qalyflow analyse`. Of many strategies, it follows the few that matter."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import partial
from itertools import zip_longest

from qalyflow.economics.frontier import FRONTIER
from qalyflow.reports import claims
from qalyflow.reports.charts import draw_frontier
from qalyflow.reports.document import Block, Figure, Heading, Paragraph, Table
from qalyflow.reports.look import PALETTE, Look
from qalyflow.reports.sections import convergence, decision, information, probabilistic
from qalyflow.reports.sections.results import Tables, notes

NO_DRAWS = "The file has no draws, so its numbers are taken as exact and no uncertainty is shown."
MOST_DRAWN = len(PALETTE)
MOST_TABULATED = 30


def blocks(look: Look, tables: Tables) -> Iterator[Block]:
    has_draws = len(tables["draws"]) > 0
    analysis = probabilistic.ANALYSIS if has_draws else "as given"
    missing = claims.missing_uncertainty(look, tables) if has_draws else NO_DRAWS
    yield from (Paragraph(f"Caution: {text}") for text in notes(tables, "caution"))
    yield Heading("Findings")
    yield Paragraph(decision.finding(look, tables["incremental"]))
    yield Paragraph(missing or probabilistic.finding(look, tables, with_doubt=False))
    yield Paragraph(f"The results were read as: {'; '.join(notes(tables, 'reading'))}.")
    yield Heading("Results")
    few, own = _narrowed(look, tables, _leading(look, tables))
    is_long = len(look.strategies) > MOST_TABULATED
    if len(few.strategies) < len(look.strategies):
        yield Paragraph(
            f"Of the {len(look.strategies):,} strategies, the figures{' and tables' * is_long}"
            f" follow {len(few.strategies)}: the comparator, those with the highest net benefit,"
            " and their neighbours on the frontier. Convergence is judged on these. The frontier,"
            " the chances of being best and the value of information are worked out among all."
            + " The workbook has every strategy's means and intervals."
            * is_long
        )

    def merged(short: Iterable[Block], whole: Iterable[Block]) -> Iterator[Block]:
        """Figures of the few, and tables of all: in print if they are short enough."""
        for part, full in zip(short, whole, strict=True):
            if not isinstance(full, Table) or is_long:
                yield part
            if isinstance(full, Table):
                yield replace(full, printed=full.printed and not is_long)

    yield from merged(
        decision.outcome_blocks(few, own, "04", analysis),
        decision.outcome_blocks(look, tables, "04", analysis),
    )
    yield from _frontier_blocks(look, few, tables, analysis)
    if not missing:
        yield Heading("Uncertainty")
        curves = {"acceptability": own["acceptability"]} if is_long else {}
        yield from merged(
            probabilistic.uncertainty_blocks(few, own),
            probabilistic.uncertainty_blocks(look, {**tables, **curves}),
        )
        if look.compares:
            yield Heading("Value of information")
            yield from information.blocks(few, own, str)
        yield from convergence.blocks(few, own["convergence"], "04", "Draws")


def _leading(look: Look, tables: Tables) -> set[str]:
    """The comparator, then by turns the next best and the next nearest on the frontier."""
    table = tables["incremental"]
    ranked = table.sort_values("net_benefit", ascending=False, kind="stable")
    turns = zip_longest(ranked["strategy"], ranked["strategy"][ranked["status"] == FRONTIER])
    keys = [next(iter(look.strategies)), *(key for pair in turns for key in pair if key)]
    return set(list(dict.fromkeys(keys))[:MOST_DRAWN])


def _narrowed(look: Look, tables: Tables, keys: set[str]) -> tuple[Look, Tables]:
    labels = {key: label for key, label in look.strategies.items() if key in keys}
    return replace(look, strategies=labels), {
        name: rows[rows["strategy"].isin(keys)] if "strategy" in rows else rows
        for name, rows in tables.items()
    }


def _frontier_blocks(look: Look, few: Look, tables: Tables, analysis: str) -> Iterator[Block]:
    table = tables["incremental"]
    for block in decision.frontier_blocks(look, table, "04", analysis):
        if isinstance(block, Figure):
            yield replace(block, draw=partial(draw_frontier, few, table))
        elif isinstance(block, Table) and len(table) > MOST_TABULATED:
            efficient = table[table["status"] == FRONTIER]
            nearest = efficient.nlargest(MOST_TABULATED, "net_benefit")
            short = next(decision.frontier_blocks(look, nearest, "04", analysis))
            assert isinstance(short, Table)
            said = f"{len(efficient):,} of the {len(table):,} strategies are on the frontier"
            said += f"; these are the {len(nearest)} with the highest net benefit" * (
                len(nearest) < len(efficient)
            )
            yield replace(short, note=f"{said}. {block.note}")
            yield replace(block, printed=False)
        else:
            yield block
