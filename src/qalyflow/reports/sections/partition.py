"""Where a partition's curves had to be capped."""

from __future__ import annotations

from collections.abc import Iterator

from qalyflow.reports.document import (
    Block,
    Column,
    Paragraph,
    Table,
    percent,
    rounded,
    texts,
)
from qalyflow.reports.look import Look, counted
from qalyflow.reports.sections.results import Tables, labels
from qalyflow.study.study import Study

NEVER = "No curve of the partition rises above the next{}, so no cap binds there."
CAPPED = "A curve of the partition rises above the next{}, and is capped by it."
LARGEST = "Largest share of the cohort removed"


def blocks(study: Study, look: Look, tables: Tables, number: str) -> Iterator[Block]:
    if not study.spec.model.partition or tables["caps"].empty:
        return
    rows, names = tables["caps"].query("most > 0"), labels(tables, "state")
    yield Paragraph((CAPPED if len(rows) else NEVER).format(" at the base values"))
    if len(rows):
        columns = [look.names(rows["strategy"]), texts("Curve of", rows["state"].map(names))]
        columns += [
            Column(f"{end.title()} binds (year)", [rounded(time) for time in rows[end]])
            for end in ("first", "last")
        ]
        columns.append(Column(LARGEST, [percent(share) for share in rows["most"]]))
        yield Table(f"{number} Caps", "Where a cap binds at the base values.", columns)


def draw_blocks(study: Study, look: Look, tables: Tables) -> Iterator[Block]:
    if "caps" not in tables or tables["caps"].empty:
        return
    caps = tables["caps"].assign(binds=tables["caps"]["most"] > 0)
    by_draw = caps.groupby("draw")["binds"].any()
    is_part = len(by_draw) < tables["draws"]["draw"].nunique()
    draws = f"the {'first ' * is_part}{counted(len(by_draw), 'draw')}"
    if not by_draw.any():
        yield Paragraph(NEVER.format(f" in {draws}"))
        return
    yield Paragraph(CAPPED.format(f" in {percent(by_draw.mean())} of {draws}"))
    groups = caps.groupby(["strategy", "state"], sort=False, as_index=False)
    rows = groups.agg(share=("binds", "mean"), mean=("most", "mean"), most=("most", "max"))
    states = study.spec.model.states
    columns = [look.names(rows["strategy"])]
    columns.append(texts("Curve of", (states[name].label or name for name in rows["state"])))
    titles = {
        "share": "Draws in which it binds",
        "mean": f"{LARGEST}: mean over draws",
        "most": "In the worst draw",
    }
    columns += [Column(title, list(map(percent, rows[name]))) for name, title in titles.items()]
    yield Table("04 Caps", f"How often a cap binds in {draws}.", columns)
