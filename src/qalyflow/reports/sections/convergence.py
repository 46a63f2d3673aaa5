"""Whether the means have settled, over people or over draws."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

import pandas as pd

from qalyflow.economics.convergence import BLOCKS, STABLE
from qalyflow.formulas.distributions import Z_95
from qalyflow.reports.curves import Panel, draw_panels, xy
from qalyflow.reports.document import Block, Column, Figure, Number, Paragraph, Table, texts
from qalyflow.reports.look import Look


def compared_rows(look: Look, table: pd.DataFrame, measure: str) -> pd.DataFrame:
    return table[
        (table["measure"] == look.against(measure)) & table["strategy"].isin(look.compared)
    ]


def blocks(
    look: Look, running: pd.DataFrame, number: str, unit: str, from_file: bool = False
) -> Iterator[Block]:
    """`unit` is what was counted, such as `People` or `Draws`."""
    total = running["count"].max()
    if total < 2 * BLOCKS:
        yield Paragraph(
            f"There are too few {unit.lower()} to judge whether the means have settled."
        )
        return
    later = running[running["count"] >= total / 25]  # the first bands would dwarf the rest
    panels = [
        Panel(
            look.title(look.against(m)),
            xy(compared_rows(look, later, m), "count", "mean", "se"),
            unit,
            from_zero=False,
        )
        for m in look.measures
    ]
    yield Figure(
        f"{number}_convergence",
        "Running means with their 95% bands."
        + " The bands hold luck alone; the means also move with the order of the file." * from_file,
        partial(draw_panels, look, panels),
    )

    moved = {m: compared_rows(look, running, m).dropna(subset="moved") for m in look.measures}
    worst = pd.DataFrame({m: rows.groupby("count")["moved"].max() for m, rows in moved.items()})
    stable = (worst < STABLE).all(axis=1)
    yield Paragraph(_verdict(look, running, unit, stable.iloc[-1], from_file))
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
                for m in look.measures
            ),
            texts(f"All under {STABLE:.0%}", ("yes" if flag else "no" for flag in stable)),
        ],
        "The largest move among the strategies. " * (len(look.compared) > 1)
        + "A mean near zero moves by a large share even when it is precise.",
    )


def _verdict(look: Look, running: pd.DataFrame, unit: str, stable: bool, from_file: bool) -> str:
    names = f"cost, {look.amounts} and net benefit" if look.has_effect else "cost"
    means = f"the mean {'increments in ' * look.compares}{names}"
    if not stable:
        text = f"still moves {'one of ' * look.has_effect}{means} by {STABLE:.0%} or more."
        text += " The rows of the file differ, so that need not be chance." * from_file
    else:
        # A last block may move little by luck, so the errors have the last word.
        last = running[running["count"] == running["count"].max()]
        rows = pd.concat(compared_rows(look, last, measure) for measure in look.measures)
        is_wide = (Z_95 * rows["se"] > STABLE * rows["mean"].abs()).any()
        text = f"moves {means} by under {STABLE:.0%}"
        text += f", but a 95% band is still wider than ±{STABLE:.0%}." if is_wide else "."
    return f"The last tenth of the {unit.lower()} {text}"
