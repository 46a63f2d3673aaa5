"""The figures of the survival report."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure as Drawing
from matplotlib.lines import Line2D
from matplotlib.ticker import LogLocator, MaxNLocator

from qalyflow.reports.canvas import FAINT, INK, Ticks, frame, reference_line, wrap
from qalyflow.reports.document import rounded
from qalyflow.reports.look import PALETTE
from qalyflow.reports.sections.survival_trial import Extrapolation, Trial
from qalyflow.survival.families import FITTED
from qalyflow.survival.summaries import observed_hazard

MOST_ARMS = 6
POINTS = 400
_DASHES = ("--", ":", "-.")


def _arms(trial: Trial) -> list[tuple[str, str]]:
    """Those that are drawn, each with its colour."""
    return list(zip(trial.arms[:MOST_ARMS], PALETTE, strict=False))


def _arm_key(trial: Trial) -> list[Line2D]:
    return [Line2D([], [], color=c, label=arm) for arm, c in _arms(trial) if trial.compares]


def _family_style(family: str) -> dict[str, Any]:
    index = list(FITTED).index(family)
    return {"color": PALETTE[index], "linewidth": 1.0, "linestyle": "-" if index < 6 else "--"}


def _steps(trial: Trial, arm: str, column: str = "survival") -> tuple[np.ndarray, np.ndarray]:
    """From time 0 to the end of the arm's follow-up."""
    curve = trial.kaplan_meier(arm)
    values = np.append(1.0, getattr(curve, column))
    return np.array([0, *curve.time, trial.follow_up(arm)]), np.append(values, values[-1])


def _survival_axes(axes: Axes, end: float, x_label: str) -> None:
    axes.set(xlim=(0, end), ylim=(0, 1.02), xlabel=x_label)
    axes.yaxis.set_major_formatter(Ticks(percent=True))


def _logarithmic(axes: Axes, which: str) -> None:
    """Call it once the limits are settled."""
    axis = axes.xaxis if which == "x" else axes.yaxis
    low, high = axis.get_view_interval()
    axis.set_major_locator(LogLocator(subs=(1,) if high > 100 * low else (1, 2, 5)))
    axis.set_major_formatter(lambda value, _: str(rounded(value)))
    axes.minorticks_off()


def draw_kaplan_meier(trial: Trial) -> Drawing:
    arms, end = _arms(trial), trial.follow_up()
    drawing, (axes, counts) = frame(2, 1.6 + 0.1 * len(arms), _arm_key(trial), columns=1)
    grid = axes.get_gridspec()
    assert grid is not None
    grid.set_height_ratios([14, len(arms) + 0.5])
    steps = [1, 1.2, 2, 3, 5, 6, 10] if trial.unit == "month" else [1, 2, 5, 10]
    ticks = [t for t in MaxNLocator(8, steps=steps).tick_values(0, end) if 0 <= t <= end]
    for row, (arm, colour) in enumerate(arms):
        time, survival = _steps(trial, arm)
        axes.step(time, survival, where="post", color=colour)
        low, high = (_steps(trial, arm, side)[1] for side in ("low", "high"))
        axes.fill_between(time, low, high, step="post", color=colour, alpha=0.15, linewidth=0)
        for tick, count in zip(ticks, trial.at_risk(arm, np.array(ticks)), strict=True):
            counts.text(tick, row, f"{count:,}", ha="center", va="center", color=colour, size=7.5)
    _survival_axes(axes, end, trial.time_label)
    axes.set(xticks=ticks, ylabel="Without the event")
    counts.set(xlim=(0, end), ylim=(len(arms) - 0.5, -0.5), xticks=[], frame_on=False)
    counts.set_yticks(range(len(arms)), [wrap(arm, 24) for arm, _ in arms])
    counts.tick_params(length=0, pad=16)
    counts.grid(visible=False)
    counts.set_title("Number at risk", loc="left")
    return drawing


def draw_rebuilt(trial: Trial) -> Drawing:
    dots: dict[str, Any] = {"marker": "o", "markersize": 3, "linestyle": "none", "alpha": 0.35}
    legend = [*_arm_key(trial), Line2D([], [], color=INK, label="Digitised points", **dots)]
    drawing, (axes,) = frame(1, 3.0, [*legend, reference_line("Rebuilt", "-")])
    for arm, colour in _arms(trial):
        axes.plot(*trial.source.points[arm].T, color=colour, markeredgewidth=0, **dots)
        axes.step(*_steps(trial, arm), where="post", color=INK, linewidth=0.7)
    _survival_axes(axes, trial.follow_up(), trial.time_label)
    axes.set_ylabel("Without the event")
    return drawing


def draw_log_hazards(trial: Trial) -> Drawing:
    drawing, (axes,) = frame(1, 2.6, _arm_key(trial))
    for arm, colour in _arms(trial):
        curve = trial.kaplan_meier(arm)
        time, survival = curve.time[curve.survival > 0], curve.survival[curve.survival > 0]
        axes.step(time, np.log(-np.log(survival)), where="post", color=colour)
    axes.set(xscale="log", xlabel=f"{trial.time_label}, log scale", ylabel="Log cumulative hazard")
    _logarithmic(axes, "x")
    return drawing


def draw_residuals(trial: Trial) -> Drawing:
    arms, ratios = _arms(trial)[1:], trial.rows("hazard_ratios").set_index("arm")["log_ratio"]
    legend = [reference_line("Running mean", "-"), reference_line("Constant hazard ratio")]
    drawing, panels = frame(len(arms), 2.4, legend, columns=min(len(arms), 2))
    for axes, (arm, colour) in zip(panels, arms, strict=True):
        rows = trial.rows("residuals", arm).sort_values("time")[["time", "residual"]]
        axes.plot(*rows.to_numpy().T, ".", color=colour, markersize=3, alpha=0.5, rasterized=True)
        window = max(len(rows) // 3, 2)
        mean = rows.rolling(window, center=True, min_periods=1, win_type="triang").mean()
        axes.plot(mean["time"], mean["residual"], color=INK, linewidth=1)
        axes.axhline(ratios[arm], color=INK, linewidth=0.8, linestyle="--")
        title = wrap(f"{arm} against {trial.arms[0]}", 42)
        axes.set(title=title, xlabel=trial.time_label, ylabel="Log hazard ratio")
    return drawing


def _by_arm_and_fit(
    trial: Trial, others: list[Line2D]
) -> tuple[Drawing, Iterator[tuple[Axes, str, list[Extrapolation]]]]:
    """A row of panels for each arm: its own fits, and the joint ones."""
    kinds = ("separate", "joint")[: 1 + trial.compares]
    cells = [(arm, kind) for arm, _ in _arms(trial) for kind in kinds]
    fitted = {one.family for one in trial.extrapolations}
    key = [Line2D([], [], label=FITTED[f].label, **_family_style(f)) for f in FITTED if f in fitted]
    height = 3.0 if len(cells) == 1 else min(2.2, 8 / len(_arms(trial)))
    drawing, panels = frame(len(cells), height, key + others, columns=len(kinds))
    for axes, (arm, kind) in zip(panels, cells, strict=True):
        axes.set_title(wrap(f"{arm}, {kind} fits", 42) * trial.compares)
    return drawing, (
        (axes, arm, [one for one in trial.extrapolations if (one.arm, one.kind) == (arm, kind)])
        for axes, (arm, kind) in zip(panels, cells, strict=True)
    )


def draw_fits(trial: Trial, horizon: float | None = None) -> Drawing:
    """Over the data, or in years to a horizon."""
    scale = trial.years_in_unit if horizon else 1.0
    end = horizon or trial.follow_up()
    times = end * np.linspace(0, 1, POINTS)[1:] ** 2
    drawing, panels = _by_arm_and_fit(trial, [Line2D([], [], color=INK, label="Kaplan–Meier")])
    for axes, arm, fits in panels:
        time, survival = _steps(trial, arm)
        for one in fits:
            axes.plot(times, one.survival(times / scale), **_family_style(one.family))
        axes.step(time * scale, survival, where="post", color=INK, linewidth=1.1)
        _survival_axes(axes, end, "Years" if horizon else trial.time_label)
    drawing.supylabel("Without the event")
    return drawing


def draw_hazards(trial: Trial, years: np.ndarray, general: Mapping[str, np.ndarray]) -> Drawing:
    dashes = {name: _DASHES[index % len(_DASHES)] for index, name in enumerate(general)}
    legend = [Line2D([], [], color=FAINT, linewidth=2.5, label="Observed")]
    for name, style in dashes.items():
        legend.append(
            reference_line("General population" + f" ({name})" * (len(dashes) > 1), style)
        )
    drawing, panels = _by_arm_and_fit(trial, legend)
    observed = {arm: observed_hazard(*trial.patients(arm)) for arm, _ in _arms(trial)}
    seen = np.concatenate([rates / trial.years_in_unit for _, rates in observed.values()])
    seen = seen[seen > 0]
    known = np.concatenate([seen / 10, *general.values()])
    limits = max(np.nanmin(known), seen.min() / 1e4) / 2, 20 * seen.max()
    if not general and years[-1] <= trial.follow_up() * trial.years_in_unit:
        limits = seen.min() / 3, 3 * seen.max()
    for axes, arm, fits in panels:
        edges, rates = observed[arm]
        in_years = rates / trial.years_in_unit, edges * trial.years_in_unit
        axes.stairs(*in_years, baseline=None, color=FAINT, linewidth=2.5)
        for one in fits:
            middles = (years[1:] + years[:-1]) / 2
            axes.plot(middles, trial.yearly_hazard(one, years), **_family_style(one.family))
        for name, hazard in general.items():
            axes.plot(years, hazard, color=INK, linewidth=1, linestyle=dashes[name])
        axes.set_ylim(limits)
        axes.set(yscale="log", xlim=(0, years[-1]), xlabel="Years")
        _logarithmic(axes, "y")
    drawing.supylabel("Yearly hazard, log scale")
    return drawing
