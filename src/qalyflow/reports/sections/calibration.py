"""Report 01c: how the model fits its targets, and what that says of the unknown parameters."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

import pandas as pd

from qalyflow.reports.distribution_words import of_parameter
from qalyflow.reports.document import (
    NOTHING,
    Block,
    Cell,
    Column,
    Estimate,
    Figure,
    Heading,
    Number,
    Paragraph,
    Table,
    percent,
    rounded,
    texts,
)
from qalyflow.reports.look import counted, listed
from qalyflow.reports.sections import calibration_figures as figures
from qalyflow.reports.sections.results import Results, notes
from qalyflow.running.fit_cautions import misses

HARDLY_INFORMED = 0.9  # of the prior's standard deviation


def blocks(results: Results) -> Iterator[Block]:
    tables = results["calibration"]
    yield Paragraph(finding(results))
    yield Heading("Parameters")
    yield from _parameter_blocks(results)
    names = _varying(results)
    if len(names) > 1:
        shown = figures.most_related(tables["posterior"], names)
        part = f" These are the {len(shown)} most closely related." * (len(shown) < len(names))
        yield Figure(
            "01c_pairs",
            f"The posterior of each pair of parameters, with its correlation.{part}",
            partial(figures.draw_pairs, tables, {name: results.label(name) for name in shown}),
        )
    yield Heading("Targets")
    yield from _target_figures(results)
    yield _targets(results)
    yield Heading("Method")
    yield Paragraph(_method(results))


def summary_blocks(results: Results) -> Iterator[Block]:
    yield Paragraph(finding(results))
    yield Paragraph(_method(results))
    yield from _parameter_blocks(results)
    yield from _target_figures(results)


def _varying(results: Results) -> list[str]:
    estimates = results["calibration"]["estimates"]
    return list(estimates["parameter"][estimates["prior_low"] < estimates["prior_high"]])


def finding(results: Results) -> str:
    tables = results["calibration"]
    targets, estimates = tables["targets"], tables["estimates"]
    within = targets["best"].between(targets["observed_low"], targets["observed_high"]).sum()
    text = (
        f"With {counted(len(_varying(results)), 'parameter')} calibrated, the best fit lies within"
        f" the 95% interval of {within:,} of {counted(len(targets), 'target')}."
    )
    text += " Chance can explain its distance from them." * (not misses(targets))
    ratios = (estimates["sd"] / estimates["prior_sd"]).set_axis(estimates["parameter"])
    loose = [name for name in _varying(results) if ratios[name] > HARDLY_INFORMED]
    if loose and tables["sampler"]["modes"].iloc[0] == 1:
        names = listed(f"“{results.label(name)}”" for name in loose)
        text += f" The posterior is about as wide as the prior, or wider, for {names}."
    return text


def _method(results: Results) -> str:
    tables, calibration = results["calibration"], results.study.calibration
    assert calibration
    (sampler,) = tables["sampler"].itertuples()
    how = "solved exactly"
    if sampler.people:
        how = f"simulated for the same {sampler.people:,} people, with the same random numbers,"
    text = (
        f"The strategy {results.look.named(calibration.strategy)} was {how} for {sampler.sets:,}"
        " parameter sets, chosen by incremental mixture importance sampling (Raftery and Bao 2010)."
        f" They are worth {sampler.effective:,.0f} independent draws, from which"
        f" {sampler.wanted:,} were taken. All other parameters kept their values, and the targets"
        f" count as independent. The best fit has the log likelihood"
        f" {rounded(sampler.log_likelihood, 4)}."
    )
    if sampler.impossible:
        text += f" Of the sets, {sampler.impossible:,} were impossible, and got no weight."
        text += "".join(f" In the first, {why}." for why in notes(tables, "impossible"))
    if sampler.ruled_out:
        text += (
            f" For {counted(sampler.ruled_out, 'set')} a target's value was undefined, or ruled out"
            " what was observed; they got no weight."
        )
    return text + (
        " The base case and the scenarios use the best fit, which is the posterior's mode. The"
        " tornado uses the posterior's 95% intervals, and the probabilistic analysis takes its"
        " draws whole and in turn."
    )


def _intervals(title: str, rows: pd.DataFrame, *names: str) -> Column:
    cells: list[Cell] = [
        Estimate(rounded(value), (rounded(low), rounded(high)))
        for value, low, high in rows[list(names)].to_numpy()
    ]
    return Column(title, cells)


def _parameter_blocks(results: Results) -> Iterator[Block]:
    tables, study = results["calibration"], results.study
    rows, modes = tables["estimates"], tables["modes"]
    columns = [
        texts("Parameter", map(results.label, rows["parameter"])),
        texts("Prior", (of_parameter(study, name, with_mean=True) for name in rows["parameter"])),
        Column("Best fit", [rounded(value) for value in rows["best"]]),
        _intervals("Posterior mean (95% interval)", rows, "mean", "low", "high"),
    ]
    yield Table("01c Parameters", "The calibrated parameters.", columns)
    if modes["mode"].max() > 1:
        columns = [
            texts("Mode", (f"{m.mode} ({percent(m.share)})" for m in modes.itertuples())),
            texts("Parameter", map(results.label, modes["parameter"])),
            _intervals("Mean (95% interval)", modes, "mean", "low", "high"),
        ]
        yield Table("01c Modes", "The separate modes, each with its share of the draws.", columns)
    labels = [(name, results.label(name)) for name in _varying(results)]
    for page, first in enumerate(range(0, len(labels), figures.MOST_PANELS), start=1):
        yield Figure(
            f"01c_posterior_{page}",
            "Each parameter before and after calibration, drawn to the same height."
            + " Continued." * (page > 1),
            partial(figures.draw_posteriors, tables, dict(labels[first:][: figures.MOST_PANELS])),
        )


def _labels(results: Results) -> dict[str, str]:
    assert results.study.calibration
    return {n: one.label or n for n, one in results.study.calibration.spec.targets.items()}


def _target_figures(results: Results) -> Iterator[Block]:
    labels, targets = _labels(results), results["calibration"]["targets"]
    panels = [(labels[name], rows) for name, rows in targets.groupby("targets", sort=False)]
    for page, first in enumerate(range(0, len(panels), figures.MOST_PANELS), start=1):
        yield Figure(
            f"01c_targets_{page}",
            "The targets beside the model, each with its 95% interval."
            + " Continued." * (page > 1),
            partial(figures.draw_targets, panels[first:][: figures.MOST_PANELS]),
        )


def _targets(results: Results) -> Table:
    rows = results["calibration"]["targets"]
    places = [
        f"{r.axis} {r.start:g}" + f" to {r.end:g}" * (r.end != r.start) if r.axis else NOTHING
        for r in rows.itertuples()
    ]
    columns = [
        texts("Targets", rows["targets"].map(_labels(results))),
        Column("Row", [Number(row) for row in rows["row"]]),
        texts("At", places),
        _intervals("Observed (95% interval)", rows, "observed", "observed_low", "observed_high"),
        Column("Best fit", [rounded(value) for value in rows["best"]]),
        _intervals("Model (95% interval)", rows, "mean", "low", "high"),
        Column("Residual", [Number(value, 1) for value in rows["residual"]]),
    ]
    note = (
        "A count is shown over its exposure. The residual is the best fit's distance in standard"
        " errors (for counts, the deviance residual). The model's interval is over the posterior."
    )
    return Table("01c Targets", "Each target, with its row in the file.", columns, note)
