"""Whether the means have settled, over people or over draws."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

import pandas as pd

from qalyflow.economics.convergence import BLOCKS, STABLE
from qalyflow.reports.curves import Panel, draw_panels, xy
from qalyflow.reports.document import Block, Column, Figure, Number, Paragraph, Table, texts
from qalyflow.reports.look import Look

MEASURES = ("cost", "qalys", "net_benefit")


def compared_rows(look: Look, table: pd.DataFrame, measure: str) -> pd.DataFrame:
    return table[
        (table["measure"] == look.against(measure)) & table["strategy"].isin(look.compared)
    ]


def blocks(look: Look, running: pd.DataFrame, number: str, unit: str) -> Iterator[Block]:
    """`unit` is what was counted, such as `People` or `Draws`."""
    total = running["count"].max()
    if total < 2 * BLOCKS:
        return
    later = running[running["count"] >= total / 25]  # the first bands would dwarf the rest
    panels = [
        Panel(
            look.title(look.against(m)),
            xy(compared_rows(look, later, m), "count", "mean", "se"),
            unit,
            from_zero=False,
        )
        for m in MEASURES
    ]
    yield Figure(
        f"{number}_convergence",
        "Running means with their 95% bands.",
        partial(draw_panels, look, panels),
    )

    moved = {m: compared_rows(look, running, m).dropna(subset="moved") for m in MEASURES}
    worst = pd.DataFrame({m: rows.groupby("count")["moved"].max() for m, rows in moved.items()})
    stable = (worst < STABLE).all(axis=1)
    verdict = (
        f"moves every mean by under {STABLE:.0%}"
        if stable.iloc[-1]
        else f"still moves a mean by {STABLE:.0%} or more"
    )
    yield Paragraph(f"The last tenth of the {unit.lower()} {verdict}.")
    yield Table(
        f"{number} Convergence",
        f"How far each further block of {unit.lower()} moves the running mean.",
        [
            Column(unit, [Number(count) for count in worst.index]),
            *(
                Column(
                    look.name(look.against(m)),
                    [Number(v, 2, True) for v in worst[m]],
                )
                for m in MEASURES
            ),
            texts(f"All under {STABLE:.0%}", ("yes" if flag else "no" for flag in stable)),
        ],
        "The largest move among the strategies. " * (len(look.compared) > 1)
        + "A mean near zero moves by a large share even when it is precise.",
    )
