"""The model's diagram, and what happens in it over time and by age."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

import pandas as pd

from qalyflow.reports import claims
from qalyflow.reports.curves import MOST_PANELS, Panel, draw_panels, xy
from qalyflow.reports.diagram import MOST_ARROWS, MOST_BOXES, Diagram, draw_diagram
from qalyflow.reports.document import Block, Figure, Paragraph, Table, numbers, texts
from qalyflow.reports.look import Look, listed
from qalyflow.reports.sections.results import Tables, labels, people_noun
from qalyflow.reports.stacks import MOST_BANDS, MOST_STACKS, draw_stacks

YEARS = "Years since the start"
MOST_MOVES = 12
_MEASURES = {
    "new_cases": "New cases",
    "prevalence": "Prevalence",
    "incidence": "Incidence per 100,000 person-years",
}
FEW_AT_RISK = 1e-3  # of the most person-years at any age: below it, rates are mostly noise


def first_panels(count: int) -> str:
    return f" The first {MOST_PANELS} of {count} are shown." if count > MOST_PANELS else ""


def diagram_blocks(tables: Tables, number: str) -> Iterator[Block]:
    states = labels(tables, "state", "dead_state")
    moves = zip(tables["diagram"]["from"], tables["diagram"]["to"], strict=True)
    arrows = [(origin, target) for origin, target in dict.fromkeys(moves) if origin != target]
    if states:
        diagram, caption = _state_diagram(tables, states, arrows)
    else:
        arrows = arrows or [
            ("Person", "Each cycle"),
            ("Each cycle", "Costs"),
            ("Each cycle", "Health"),
        ]
        diagram = Diagram({box: box for arrow in arrows for box in arrow}, arrows, arrows[0][:1])
        caption = "The parts of the model, and what acts on what in each cycle."
    if len(diagram.boxes) > MOST_BOXES or len(arrows) > MOST_ARROWS:
        yield Paragraph(
            f"The model's diagram is not drawn: it would have {len(diagram.boxes):,} boxes and"
            f" {len(arrows):,} arrows, and a page holds {MOST_BOXES} and {MOST_ARROWS}."
        )
    else:
        yield Figure(f"{number}_diagram", caption, partial(draw_diagram, diagram))


def _state_diagram(
    tables: Tables, states: dict[str, str], arrows: list[tuple[str, str]]
) -> tuple[Diagram, str]:
    trace = tables["trace"]
    shares = trace[trace["time"] == trace["time"].min()][list(states)].sum()
    starts = list(shares[shares > 0].sort_values(ascending=False, kind="stable").index)
    reached = {*starts, *(state for arrow in arrows for state in arrow)} or {*states}
    boxes = {name: label for name, label in states.items() if name in reached}
    dead = [name for name in labels(tables, "dead_state") if name in boxes]
    living = [name for name in boxes if name not in dead]
    # Arrows from everywhere to one state would hide all the others.
    from_all = [d for d in dead if len(living) > 2 and all((one, d) in arrows for one in living)]
    caption = "The model's states, and the moves that occur between them."
    if from_all:
        caption += f" Every state in the frame leads to {listed(states[d] for d in from_all)}."
    if unreached := [label for name, label in states.items() if name not in boxes]:
        caption += f" Left out, since nobody in this run enters: {claims.some(unreached, 'state')}."
    return Diagram(boxes, arrows, starts or list(boxes), dead, from_all), caption


def _stacked_trace(look: Look, tables: Tables, number: str, of: str) -> Iterator[Block]:
    living, dead = labels(tables, "state"), labels(tables, "dead_state")
    if not 1 < len(living) + len(dead) <= MOST_BANDS:
        return
    caption = f"The share of {of} in each state, stacked, with the first state at the bottom."
    if len(look.strategies) > MOST_STACKS:
        caption += f" The first {MOST_STACKS} of {len(look.strategies):,} strategies are shown."
    draw = partial(draw_stacks, look, tables["trace"], living, dead, YEARS, f"Share of {of}")
    yield Figure(f"{number}_stacked_trace", caption, draw)


def trace_blocks(look: Look, tables: Tables, number: str, of: str = "people") -> Iterator[Block]:
    trace, states = tables["trace"], labels(tables, "state", "dead_state")
    cohort = tables.get("cohort_trace", pd.DataFrame())
    if states:
        yield from _stacked_trace(look, tables, number, of)
        under = {name: xy(cohort, "time", name) if len(cohort) else None for name in states}
        panels = [
            Panel(label, xy(trace, "time", n), YEARS, under[n], percent=True)
            for n, label in states.items()
        ]
        caption = f"The share of {of} in each state. Each panel has its own scale."
    else:
        panels = [Panel("Alive", xy(trace, "time", "alive"), YEARS, percent=True)]
        panels += [
            Panel(label, xy(trace, "time", n), YEARS)
            for n, label in labels(tables, "measure").items()
        ]
        caption = "Survival, and the model's measures as means among the living."
    draw = partial(
        draw_panels,
        look,
        panels,
        f"Share of {of}" * bool(states),
        "Cohort solution" * bool(len(cohort)),
    )
    yield Figure(f"{number}_trace", caption + first_panels(len(panels)), draw)


def accrual_blocks(look: Look, tables: Tables, number: str) -> Iterator[Block]:
    accrual = tables["accrual"]
    summed = accrual.assign(**accrual.groupby("strategy")[look.outcomes()].cumsum())
    panels = [
        Panel(look.title(name), xy(summed, "time", name), YEARS)
        for name in look.outcomes(accrual["life_years"])
    ]
    caption = "Discounted outcomes per person, as they add up over time."
    yield Figure(f"{number}_accrual", caption, partial(draw_panels, look, panels))


def transition_blocks(look: Look, tables: Tables, number: str) -> Iterator[Block]:
    moves, states = tables["transitions"], labels(tables, "state", "dead_state")
    if moves.empty:
        return
    moves = moves.assign(count=1000 * moves["share"])
    per = f"per 1,000 {people_noun(tables)}"
    totals = moves.pivot_table("count", ["from", "to"], "strategy", "sum", fill_value=0, sort=False)
    totals = totals.reindex(columns=list(look.strategies), fill_value=0)
    commonest = totals.sum(axis=1).nlargest(MOST_MOVES).index
    panels = [
        Panel(f"{states[origin]} → {states[target]}", xy(rows, "time", "count"), YEARS)
        for (origin, target), rows in moves.groupby(["from", "to"], sort=False)
        if (origin, target) in commonest
    ]
    interval = "year" if "event" in labels(tables, "model") else "cycle"
    caption = f"Transitions in each {interval}, {per} at the start."
    caption += f" The {MOST_MOVES} commonest of {len(totals)} are shown." * (
        len(totals) > MOST_MOVES
    )
    yield Figure(
        f"{number}_transitions", caption, partial(draw_panels, look, panels, f"Transitions {per}")
    )
    ends = [
        texts(end.title(), totals.index.get_level_values(end).map(states)) for end in ("from", "to")
    ]
    columns = [*ends, *(numbers(look.strategies[key], totals[key]) for key in totals)]
    caption = f"Transitions over the whole horizon, {per}."
    yield Table(f"{number} Transitions", caption, columns, printed=len(look.strategies) <= 5)


def epidemiology_blocks(look: Look, tables: Tables, by_age: bool) -> Iterator[Block]:
    table, states = tables["by_age"], labels(tables, "state", "dead_state")
    if table.empty:
        return
    axis = "Age" if by_age else YEARS
    at_risk = table.groupby(["strategy", "age"])["person_years"].transform("sum")
    steady = table[at_risk >= FEW_AT_RISK * at_risk.max()]
    for measure, caption, rows in (
        (
            "new_cases",
            f"New cases among the simulated {people_noun(tables)}: entries from another state.",
            table,
        ),
        ("incidence", "Incidence per 100,000 person-years alive.", steady),
        ("prevalence", "Prevalence among the living.", steady),
    ):
        panels = [
            Panel(states[state], xy(own, "age", measure), axis, percent=measure == "prevalence")
            for state, own in rows.groupby("state", sort=False)
            if own[measure].sum() > 0
        ]
        if panels:
            caption += first_panels(len(panels))
            yield Figure(
                f"03_{measure}", caption, partial(draw_panels, look, panels, _MEASURES[measure])
            )
    columns = [look.names(table["strategy"]), numbers(axis, table["age"], digits=1)]
    columns.append(texts("State", table["state"].map(states)))
    titles = {"person_years": "Person-years"} | _MEASURES
    columns += [numbers(title, table[name]) for name, title in titles.items()]
    yield Table(
        "03 Epidemiology",
        "Person-time, new cases, prevalence and incidence.",
        columns,
        printed=False,
    )


def event_blocks(look: Look, tables: Tables, people: int) -> Iterator[Block]:
    events, names = tables["events"], labels(tables, "event")
    if events.empty:
        return
    totals = events.pivot_table("count", "strategy", "event", "sum", fill_value=0) * 1000 / people
    totals = totals.reindex(list(look.strategies), fill_value=0)
    columns = [numbers(label, totals[name]) for name, label in names.items() if name in totals]
    caption = f"Events over the whole horizon, per 1,000 {people_noun(tables)}."
    yield Table("03 Events", caption, [look.names(totals.index), *columns])

    states, years = labels(tables, "state", "dead_state"), tables["by_year"]
    for name, caption, rows, own in (
        ("03 Person-time", "Person-years and prevalence", years, ("person_years", "prevalence")),
        (
            "03 Events by year",
            "Events",
            events.assign(event=events["event"].map(names)),
            ("count",),
        ),
    ):
        columns = [look.names(rows["strategy"]), numbers("Year", rows["year"], digits=1)]
        columns.append(texts("State", rows["state"].map(states)))
        columns += [texts("Event", rows["event"])] if "event" in rows else []
        columns += [numbers(c.replace("_", "-").capitalize(), rows[c]) for c in own]
        yield Table(name, f"{caption} by state and year since the start.", columns, printed=False)
