"""What a model's curves assume beyond the data: hazard ratios, and the gain after follow-up."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd

from qalyflow.economics.frontier import ROUNDING
from qalyflow.reports.curves import Panel, draw_panels
from qalyflow.reports.document import (
    Block,
    Column,
    Figure,
    Heading,
    Number,
    Paragraph,
    Table,
    rounded,
    texts,
)
from qalyflow.reports.look import Look, listed
from qalyflow.reports.sections import partition
from qalyflow.reports.sections.course import first_panels
from qalyflow.reports.sections.results import Tables, labels
from qalyflow.study.study import Study
from qalyflow.study.timing import YEARS_IN

# How far past its time, in cycles, the stretch reaches that an accrued amount stands for.
_REACH = {"start": 1.0, "end": 0.0, "cycle": 1.0, "event": 0.0}  # by counting, or kind of model


def blocks(
    study: Study, look: Look, tables: Tables, number: str, level: int = 1
) -> Iterator[Block]:
    if not study.spec.curves:
        return
    found = [*partition.blocks(study, look, tables, number)]
    if look.compares:
        found += _ratio_blocks(study, look, tables["curves"], number)
        found += _beyond_blocks(study, look, tables, number)
    if found:
        yield Heading("Survival", level)
        yield from found


def follow_up(study: Study) -> dict[float, list[str]]:
    """The tables that curves are fitted to, by their last time in years."""
    ends: dict[float, list[str]] = {}
    for name in dict.fromkeys(curve.fit for curve in study.spec.curves.values() if curve.fit):
        patients = study.inputs.trials[name]
        ends.setdefault(float(patients.time.max() * YEARS_IN[patients.unit]), []).append(name)
    return dict(sorted(ends.items()))


def hazard_ratios(look: Look, course: pd.DataFrame) -> pd.DataFrame:
    """Of one curve: each strategy's against the comparator's, at the middle of each step."""
    hazards = course.pivot(index="time", columns="strategy", values="hazard")
    times = hazards.index.to_numpy()
    hazards = hazards.iloc[:-1].set_axis(pd.Index((times[1:] + times[:-1]) / 2, name="x"))
    ratios = hazards[look.compared].div(hazards[next(iter(look.strategies))], axis=0)
    return ratios.where(np.isfinite(ratios)).melt(value_name="y", ignore_index=False).reset_index()


def _ratio_blocks(study: Study, look: Look, courses: pd.DataFrame, number: str) -> Iterator[Block]:
    ends = [end for end in follow_up(study) if end < study.timing.horizon]
    panels = []
    for name, course in courses.groupby("curve", sort=False) if len(courses) else ():
        rows = hazard_ratios(look, course)
        if ((rows["y"] - 1).abs() > 1e-9).any():
            title = study.spec.curves[str(name)].label or str(name)
            panels.append(Panel(title, rows, "Years", marks=ends, level=1))
    if panels:
        caption = (
            f"The hazard ratio against {look.comparator} over time, as the curves imply it"
            + " before any cap" * bool(study.spec.model.partition)
            + ". Where people differ, each hazard is the mean among those still at risk."
        )
        draw = partial(draw_panels, look, panels, "Hazard ratio", "End of follow-up" * bool(ends))
        yield Figure(f"{number}_hazard_ratios", caption + first_panels(len(panels)), draw)


def gains_beyond(study: Study, tables: Tables, measure: str, years: float) -> pd.DataFrame:
    """By strategy, the `whole` gain over the comparator, and the part `beyond` so many years."""
    amounts = tables["accrual"].pivot(index="time", columns="strategy", values=measure)
    base = amounts[next(iter(study.strategies))]
    summed, times = amounts.sub(base, axis=0).cumsum(), amounts.index.to_numpy()
    kind = next(iter(labels(tables, "model")))
    reach = _REACH.get(study.timing.counting if kind == "state" else kind, 0.5)
    reached = times + reach * np.diff(times, append=times[-1])
    within = summed.apply(lambda gain: np.interp(years, [0, *reached], [0, *gain]))
    gains = pd.DataFrame({"whole": summed.iloc[-1], "beyond": summed.iloc[-1] - within})
    has_gain = gains["whole"].abs() > ROUNDING * abs(base.sum())
    return gains.assign(share=(gains["beyond"] / gains["whole"]).where(has_gain))


def _beyond_blocks(study: Study, look: Look, tables: Tables, number: str) -> Iterator[Block]:
    ends = follow_up(study)
    if not ends or study.spec.model.is_tree_alone:
        return
    # At work, `qalys` is the effect with the sign at which more is better.
    measures = {"qalys": look.name(f"incremental_{look.effects[0]}")} if look.has_effect else {}
    if "life_years" in look.outcomes(tables["accrual"]["life_years"]):
        measures["life_years"] = look.name("incremental_life_years")
    if not measures:
        return
    rows = pd.concat(
        gains_beyond(study, tables, measure, end)
        .loc[look.compared]
        .assign(end=end, title=title, tables=listed(names))
        for end, names in ends.items()
        for measure, title in measures.items()
    )
    shares = [Number(share, 0, percent=True) for share in rows["share"]]
    first = rows.iloc[0]
    if len(look.compared) == 1 and first["whole"] > 0 and 0 <= first["share"] <= 1:
        yield Paragraph(
            f"Of what {look.named(look.compared[0])} gains in {_gained(look)}, {shares[0]} comes"
            f" after {rounded(first['end'])} years, when follow-up in {first['tables']} ends."
        )
    spans = (f"{rounded(row.end)} years ({row.tables})" for row in rows.itertuples())
    columns = [texts("Follow-up", spans), texts("Outcome", rows["title"]), look.names(rows.index)]
    columns += [
        Column(title, look.column("qalys", rows[name]).cells)
        for name, title in (("whole", "In all"), ("beyond", "Beyond follow-up"))
    ]
    yield Table(
        f"{number} Beyond follow-up",
        f"The discounted gain over {look.comparator}, and the part that lies beyond follow-up.",
        [*columns, Column("Share", shares)],
        "Follow-up ends at the last time in a fitted table, counted from the start of the model."
        + " A share is outside 0 to 100% where gains and losses offset each other."
        * bool(((rows["share"] < 0) | (rows["share"] > 1)).any()),
    )


def _gained(look: Look) -> str:
    return look.amounts + " averted" * look.effect.averted if look.has_effect else "life years"
