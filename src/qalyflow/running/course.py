"""A model's tallies as tables: the trace, outcomes over time, transitions and epidemiology."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from qalyflow.catalogue import BASE_COLUMNS, TREE_STATE
from qalyflow.engines.seam import Cohort, Layout, Model, Tallies

PER = 100_000


def course_tables(
    model: Model, tallies: Sequence[Tallies], people: float
) -> dict[str, pd.DataFrame]:
    """`tallies` are each strategy's sums over `people`."""
    parts: dict[str, list[pd.DataFrame]] = defaultdict(list)
    for strategy, sums in zip(model.study.strategies, tallies, strict=True):
        for name, table in _tables(model, sums, people):
            table.insert(0, "strategy", strategy)
            parts[name].append(table)
    tables = {name: pd.concat(frames, ignore_index=True) for name, frames in parts.items()}
    return tables | {"layout": _layout(model.layout), "diagram": _diagram(model.layout, tallies)}


def cohort_course(model: Model, solutions: Sequence[Cohort]) -> dict[str, pd.DataFrame]:
    return course_tables(model, [solution.tallies for solution in solutions], 1.0)


def _tables(model: Model, sums: Tallies, people: float) -> Iterator[tuple[str, pd.DataFrame]]:
    layout, times = model.layout, model.times
    states = np.array(list(layout.states))
    accrual = dict(zip(BASE_COLUMNS, sums["accrual"].T / people, strict=True))
    yield "accrual", pd.DataFrame({"time": times, **accrual})
    if "alive" in sums:
        alive = sums["alive"]
        means = sums["measures"] / np.where(alive > 0, alive, np.nan)[:, None]
        measures = dict(zip(layout.measures, means.T, strict=True))
        yield "trace", pd.DataFrame({"time": times, "alive": alive / people, **measures, **accrual})
    if "occupancy" in sums:
        shares = dict(zip(layout.states, sums["occupancy"].T / people, strict=True))
        yield "trace", pd.DataFrame({"time": times, **shares})
        used = np.flatnonzero(sums["moves"].any(axis=0))
        origins, targets = np.array(layout.edges, dtype=int).reshape(-1, 2)[used].T
        cycle, edge = np.indices((len(times) - 1, len(used))).reshape(2, -1)
        counts = sums["moves"][:, used].ravel()
        names = {"from": states[origins][edge], "to": states[targets][edge]}
        columns = {"cycle": cycle, "time": times[cycle], **names, "count": counts}
        yield "transitions", pd.DataFrame(columns | {"share": counts / people})
    if "by_state" in sums and not model.study.spec.model.is_tree_alone:
        yield "by_state", _outcomes_by_state(layout, sums["by_state"] / people)
    if "age_time" in sums:
        yield "by_age", _by_state(layout, "age", sums["age_time"], sums["age_entries"])
    if "year_time" in sums:
        yield "by_year", _by_state(layout, "year", sums["year_time"], None)
        year, state, event = sums["events"].nonzero()
        names = {"state": states[state], "event": np.array(list(layout.events), dtype=str)[event]}
        yield (
            "events",
            pd.DataFrame({"year": year, **names, "count": sums["events"][year, state, event]}),
        )


def _outcomes_by_state(layout: Layout, means: np.ndarray) -> pd.DataFrame:
    columns = zip(layout.columns, means.T, strict=False)
    discounted = {name: values for name, values in columns if not name.endswith("_undiscounted")}
    return pd.DataFrame({"state": [*layout.states, TREE_STATE][: len(means)], **discounted})


def _by_state(
    layout: Layout, axis: str, time: np.ndarray, entries: np.ndarray | None
) -> pd.DataFrame:
    dead = np.array(layout.dead)
    at_risk = time[:, ~dead].sum(axis=1)
    rows = np.flatnonzero(at_risk > 0)
    row, state = (index.ravel() for index in np.meshgrid(rows, np.arange(len(dead)), indexing="ij"))
    table = pd.DataFrame({axis: row, "state": np.array(list(layout.states))[state]})
    table["person_years"] = np.where(dead[state], 0.0, time[row, state])
    table["prevalence"] = np.where(dead[state], np.nan, time[row, state] / at_risk[row])
    if entries is not None:
        table["new_cases"] = entries[row, state]
        table["incidence"] = PER * entries[row, state] / at_risk[row]
    return table


def _layout(layout: Layout) -> pd.DataFrame:
    rows = [("model", layout.kind, layout.people_noun)]
    for (name, label), dead in zip(layout.states.items(), layout.dead, strict=True):
        rows.append(("dead_state" if dead else "state", name, label))
    named = {"cost": layout.categories, "count": layout.counts, "outcome": layout.outcomes}
    for kind, labels in (named | {"measure": layout.measures, "event": layout.events}).items():
        rows += [(kind, name, label) for name, label in labels.items()]
    return pd.DataFrame(rows, columns=["kind", "name", "label"])


def _diagram(layout: Layout, tallies: Sequence[Tallies]) -> pd.DataFrame:
    arrows, states = list(layout.arrows), list(layout.states)
    if layout.edges:
        used = np.any([sums["moves"].any(axis=0) for sums in tallies], axis=0)
        arrows = [(states[i], states[j]) for i, j in np.array(layout.edges)[used]]
    return pd.DataFrame(arrows, columns=["from", "to"], dtype=str)
