"""Sweeps: their figures as small multiples, and their tables."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial

import pandas as pd
from matplotlib.figure import Figure as Drawing

from qalyflow.economics.choice import Choice
from qalyflow.reports.canvas import HALF_WIDTH, WIDTH, wrap
from qalyflow.reports.charts import draw_map
from qalyflow.reports.curves import Panel, draw_panels, xy
from qalyflow.reports.document import Block, Column, Figure, Row, Table, rounded, texts
from qalyflow.reports.look import Look
from qalyflow.reports.sections.decision import increment_columns, increment_note
from qalyflow.reports.sections.results import Results
from qalyflow.reports.text import distinct
from qalyflow.study.variants import all_variants

PANELS_IN_A_FIGURE = 9
MOST_KEYS_IN_HALF = 3  # a longer legend needs the page's width
HALF_HEIGHT = 2.8  # inches


@dataclass(frozen=True)
class _Sweep:
    number: int
    label: str
    rows: pd.DataFrame
    axes: dict[str, str]  # the suffix of its columns, to its title


def scenario_labels(results: Results) -> dict[str, str]:
    return distinct({variant.scenario: variant.label for variant in all_variants(results.study)})


def outcome_columns(look: Look, rows: pd.DataFrame) -> list[Column]:
    if not look.compares:
        return [
            look.column(name, rows[name])
            for name in (*look.outcomes(rows["life_years"]), *look.measures[2:])
        ]
    named = [look.names(rows["strategy"])] if len(look.compared) > 1 else []
    return [*named, *increment_columns(look, rows, errors=False)]


def comparable(look: Look, runs: pd.DataFrame) -> pd.DataFrame:
    return runs[runs["strategy"].isin(look.compared)]


def _settings(rows: pd.DataFrame, suffix: str) -> pd.Series:
    """The swept values as they are printed."""
    values, typed = rows[f"value{suffix}"], rows[f"setting{suffix}"]
    printed = values.map(lambda value: str(rounded(value, 8)))
    return typed if values.isna().any() or printed.nunique() < typed.nunique() else printed


def _sweep_doubts(choices: list[Choice]) -> str:
    unsettled = sum(not choice.is_settled for choice in choices)
    tied = sum(choice.is_settled and len(choice.leaders) > 1 for choice in choices)
    return "".join(
        f" At {count:,} of the {len(choices):,} points {what}."
        for count, what in (
            (unsettled, "Monte Carlo error leaves the choice open"),
            (tied, "strategies tie for best"),
        )
        if count
    )


def _sweeps(results: Results) -> Iterator[_Sweep]:
    runs, labels = results["scenarios"]["runs"], scenario_labels(results)
    swept = runs[runs["parameter"] != ""].groupby("scenario", sort=False)
    for number, (name, rows) in enumerate(swept, start=1):
        rows = rows.assign(x=_settings(rows, ""), y=_settings(rows, "_2"))
        paths = {"": rows["parameter"].iloc[0], "_2": rows["parameter_2"].iloc[0]}
        axes = {suffix: results.label(path) for suffix, path in paths.items() if path}
        yield _Sweep(number, labels[name], rows, axes)


def _points(look: Look, sweep: _Sweep) -> list[pd.DataFrame]:
    size = len(look.strategies)
    return [sweep.rows.iloc[first : first + size] for first in range(0, len(sweep.rows), size)]


def figures(results: Results) -> list[Block]:
    """Sweeps of one value share a figure. The rest go two to a row where their legends allow."""
    look, every = results.look, list(_sweeps(results))
    lines = [sweep for sweep in every if len(sweep.axes) == 1]
    pages = [lines[i : i + PANELS_IN_A_FIGURE] for i in range(0, len(lines), PANELS_IN_A_FIGURE)]
    found: list[Block] = [_lines(look, page) for page in pages if len(page) > 1]
    single = [_lines(look, page) for page in pages if len(page) == 1]
    single += [_map(look, sweep) for sweep in every if len(sweep.axes) == 2]
    while len(single) > 1 and len(look.strategies) <= MOST_KEYS_IN_HALF:
        found.append(Row([replace(one, draw=partial(_halved, one.draw)) for one in single[:2]]))
        single = single[2:]
    return [*found, *(replace(one, draw=partial(_lowered, one.draw)) for one in single)]


def _lowered(draw: Callable[[], Drawing]) -> Drawing:
    drawing = draw()
    drawing.set_size_inches(WIDTH, drawing.get_figheight() - 0.9)
    for axes in drawing.axes:
        axes.set_ylabel(wrap(axes.get_ylabel(), 28))
    return drawing


def _halved(draw: Callable[[], Drawing]) -> Drawing:
    drawing = _lowered(draw)
    drawing.set_size_inches(HALF_WIDTH, HALF_HEIGHT)
    axes = drawing.axes[0]
    axes.set_xlabel(wrap(axes.get_xlabel(), 32))
    axes.tick_params(axis="x", labelrotation=45)
    for legend in list(drawing.legends):
        legend.remove()
        labels = [text.get_text() for text in legend.get_texts()]
        handles = [handle for handle in legend.legend_handles if handle]
        drawing.legend(handles, labels, loc="outside lower center")
    return drawing


def _lines(look: Look, sweeps: list[_Sweep]) -> Figure:
    measure, panels, doubts = look.against(look.decisive), [], ""
    is_alone = len(sweeps) == 1
    for sweep in sweeps:
        shown = comparable(look, sweep.rows)
        if sweep.rows["value"].notna().all():
            points = xy(shown.sort_values("value", kind="stable"), "value", measure)
        else:
            points = xy(shown, "x", measure)
        title = look.title(measure) if is_alone else sweep.label
        panels.append(Panel(title, points, sweep.axes[""], from_zero=False, points=True))
        if doubt := _sweep_doubts([Choice.of(own) for own in _points(look, sweep)]):
            doubts += doubt if is_alone else f" In “{sweep.label}”:{doubt}"
    against = f" against {look.comparator}" * look.compares
    caption = f"{sweeps[0].label if is_alone else 'Sweeps'}: {look.name(measure).lower()}{against}."
    caption += " Each panel has its own scale." * (not is_alone)
    draw = partial(draw_panels, look, panels, "" if is_alone else look.title(measure))
    return Figure(f"06_sweep_{sweeps[0].number}", caption + doubts, draw)


def _map(look: Look, sweep: _Sweep) -> Figure:
    points = _points(look, sweep)
    choices = [Choice.of(own) for own in points]
    cells = {
        (own["y"].iloc[0], own["x"].iloc[0]): (
            choice.leaders[0] if look.compares else own[look.decisive].iloc[0]
        )
        for own, choice in zip(points, choices, strict=True)
    }
    grid = pd.Series(cells).unstack().loc[sweep.rows["y"].unique(), sweep.rows["x"].unique()]
    mapped = (
        f"strategy with the {look.best()}" if look.compares else look.name(look.decisive).lower()
    )
    return Figure(
        f"06_sweep_{sweep.number}",
        f"{sweep.label}: the {mapped}.{_sweep_doubts(choices)}",
        partial(draw_map, look, grid, *sweep.axes.values()),
    )


def tables(results: Results) -> Iterator[Table]:
    look = results.look
    for sweep in _sweeps(results):
        shown = comparable(look, sweep.rows)
        keys = [
            (
                texts(title, shown[f"setting{suffix}"])
                if shown[f"value{suffix}"].isna().any()
                else Column(title, [rounded(value, 8) for value in shown[f"value{suffix}"]])
            )
            for suffix, title in sweep.axes.items()
        ]
        yield Table(
            f"06 Sweep {sweep.number}",
            f"{sweep.label}: the values.",
            [*keys, *outcome_columns(look, shown)],
            increment_note(look, shown).strip(),
            len(shown) <= 40,
        )
