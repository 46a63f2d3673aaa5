"""Report 01b: each trial's data, the families fitted to them, and where those lead."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from functools import partial

import numpy as np
import pandas as pd

from qalyflow.formulas.distributions import Z_95
from qalyflow.reports.document import (
    Block,
    Cell,
    Column,
    Figure,
    Heading,
    Number,
    Paragraph,
    Table,
    numbers,
    rounded,
    texts,
)
from qalyflow.reports.look import counted, listed
from qalyflow.reports.sections import survival_figures as figures
from qalyflow.reports.sections.results import Results
from qalyflow.reports.sections.survival_trial import Trial
from qalyflow.study.general_population import general_hazards
from qalyflow.survival import summaries
from qalyflow.survival.families import FITTED

LANDMARK_YEARS = (1, 2, 5, 10, 20)
AS_FITTED = "The curves are as fitted, before any ratio, waning, cure or floor in the model."
_SPACING = np.linspace(0, 1, figures.POINTS) ** 2  # closest where hazards change fastest
_TESTS = {"log_rank": "Log-rank", "proportional_hazards": "Proportional hazards (Schoenfeld)"}


def blocks(results: Results) -> Iterator[Block]:
    study = results.study
    years = study.timing.horizon * _SPACING
    general = general_hazards(study, years)
    for trial in (Trial(results, name) for name in study.inputs.trials):
        yield Heading(trial.label)
        if source := study.spec.tables[trial.name].source:
            yield Paragraph(f"Source: {source}")
        yield from _data(trial)
        yield Heading("Proportional hazards" if trial.compares else "Shape of the hazard", 2)
        yield from _diagnostics(trial)
        yield Heading("Fits", 2)
        yield from _failures(trial)
        if trial.extrapolations:
            yield from _fits(trial)
            yield Heading("Extrapolation", 2)
            yield from _extrapolation(trial, years, general)


def summary_blocks(results: Results) -> Iterator[Block]:
    for trial in (Trial(results, name) for name in results.study.inputs.trials):
        yield Heading(trial.label, 2)
        said = [_described(trial), _proportionality(trial), _best(trial), _used(results, trial)]
        yield Paragraph(" ".join(filter(None, said)))
        yield from _failures(trial)
        if trial.extrapolations:
            yield _to_horizon(trial, results.study.timing.horizon)


def _figure(trial: Trial, name: str, caption: str, draw: partial) -> Figure:
    if len(trial.arms) > figures.MOST_ARMS:
        caption += f" Only the first {figures.MOST_ARMS} arms are drawn."
    return Figure(f"01b_{name}_{trial.number}", f"{trial.label}: {caption}", draw)


def _table(trial: Trial, name: str, caption: str, columns: list[Column], note: str = "") -> Table:
    return Table(f"01b {name} {trial.number}", f"{trial.label}: {caption}", columns, note)


def _families(names: Iterable[str]) -> Column:
    return texts("Family", (FITTED[name].label for name in names))


def _fitted_to(rows: pd.DataFrame) -> Column:
    return texts("Fitted to", rows["arm"].mask(rows["fit"] == "joint", "All arms jointly"))


def _medians(values: Iterable[float]) -> Column:
    cells: list[Cell] = [Number(v, 1 + (v < 10)) if v < math.inf else "Not reached" for v in values]
    return Column("Median", cells)


def _described(trial: Trial) -> str:
    patients = trial.rows("patients")
    rebuilt = ", rebuilt from a digitised figure," * bool(trial.source.points)
    return (
        f"The data{rebuilt} have {counted(len(patients), 'patient')} and"
        f" {counted(int(patients['event'].sum()), 'event')}. The longest follow-up is"
        f" {rounded(trial.follow_up())} {trial.unit}s."
    )


def _data(trial: Trial) -> Iterator[Block]:
    yield Paragraph(_described(trial))
    caption = "Kaplan–Meier curves, with 95% intervals and numbers at risk."
    yield _figure(trial, "kaplan_meier", caption, partial(figures.draw_kaplan_meier, trial))
    events = [trial.patients(arm)[1] for arm in trial.arms]
    columns = [
        texts("Arm", trial.arms),
        Column("Patients", [Number(len(one)) for one in events]),
        Column("Events", [Number(int(one.sum())) for one in events]),
        numbers("Longest follow-up", map(trial.follow_up, trial.arms)),
        _medians(trial.kaplan_meier(arm).median for arm in trial.arms),
    ]
    yield _table(trial, "Arms", f"the arms, with times in {trial.unit}s.", columns)
    if trial.source.points:
        caption = "the rebuilt patients' curves over the digitised points."
        yield _figure(trial, "rebuilt", caption, partial(figures.draw_rebuilt, trial))
    given = [(arm, t, n) for arm, rows in trial.source.at_risk.items() for t, n in rows]
    if given:
        columns = [
            texts("Arm", (arm for arm, _, _ in given)),
            Column(trial.time_label, [rounded(time) for _, time, _ in given]),
            Column("Published", [Number(float(count)) for _, _, count in given]),
            Column("Rebuilt", [Number(int(trial.at_risk(arm, time))) for arm, time, _ in given]),
        ]
        yield _table(trial, "At risk", "numbers at risk, as published and as rebuilt.", columns)


def _p(value: float) -> Cell:
    return "below 0.001" if value < 0.001 else Number(value, 3)


def _proportionality(trial: Trial) -> str:
    if not trial.compares:
        return ""
    p = trial.rows("tests").set_index("test")["p"]["proportional_hazards"]
    if math.isnan(p):
        return "Proportional hazards could not be tested on these data."
    if p < 0.05:
        return f"The Schoenfeld test rejects proportional hazards at 5% (p is {_p(p)})."
    return (
        f"The Schoenfeld test does not reject proportional hazards at 5% (p is {_p(p)}), which says"
        " nothing of the time after follow-up."
    )


def _diagnostics(trial: Trial) -> Iterator[Block]:
    caption = "log cumulative hazard. A straight line suggests a Weibull curve"
    caption += ", and parallel lines proportional hazards." if trial.compares else "."
    yield _figure(trial, "log_hazard", caption, partial(figures.draw_log_hazards, trial))
    if not trial.compares:
        return
    yield Paragraph(_proportionality(trial))
    if np.isfinite(trial.rows("residuals")["residual"]).any():
        caption = "scaled Schoenfeld residuals. A trend means that the hazard ratio changes."
        yield _figure(trial, "residuals", caption, partial(figures.draw_residuals, trial))
    ratios, tests = trial.rows("hazard_ratios"), trial.rows("tests")
    with np.errstate(over="ignore"):
        ends = (np.exp(ratios["log_ratio"] + z * ratios["se"]) for z in (0, -Z_95, Z_95))
        columns = [texts("Arm", ratios["arm"]), numbers("Hazard ratio (95% interval)", *ends)]
    caption = f"Cox's hazard ratios against “{trial.arms[0]}”, with Efron's method for ties."
    yield _table(trial, "Hazard ratios", caption, columns)
    columns = [
        texts("Test", tests["test"].map(_TESTS)),
        numbers("Chi-squared", tests["statistic"]),
        Column("Degrees of freedom", [Number(len(trial.arms) - 1)] * len(tests)),
        Column("p", [_p(p) for p in tests["p"]]),
    ]
    yield _table(trial, "Tests", "tests between the arms.", columns)


def _named(kind: str, arm: str) -> str:
    return "jointly" if kind == "joint" else f"to “{arm}”"


def _failures(trial: Trial) -> Iterator[Block]:
    for _, row in trial.rows("fits").drop(trial.fits.index).iterrows():
        yield Paragraph(
            f"{FITTED[row['family']].label}, fitted {_named(row['fit'], row['arm'])}, failed and"
            f" is left out: {row['status'].rstrip('.')}."
        )


def _best(trial: Trial) -> str:
    best = trial.fits.query("aic_rank == 1")
    found = [
        f"the {row['family']} family fitted {_named(row['fit'], row['arm'])}"
        for _, row in best.iterrows()
    ]
    return f"AIC is lowest for {listed(found)}." if found else ""


def _used(results: Results, trial: Trial) -> str:
    used = [
        f"{curve.family}{', fitted jointly,' * curve.joint} for the curve “{curve.label or name}”"
        for name, curve in results.study.spec.curves.items()
        if curve.fit == trial.name
    ]
    return f"The study takes {listed(used)}." if used else ""


def _fits(trial: Trial) -> Iterator[Block]:
    yield Paragraph(f"{_best(trial)} A good fit to the data need not extrapolate well.")
    yield _figure(trial, "fits", "each fit over the data.", partial(figures.draw_fits, trial))
    years = trial.follow_up() * trial.years_in_unit * _SPACING
    caption = "each fit's hazard over the data, and the events observed per year at risk."
    yield _figure(trial, "early_hazards", caption, partial(figures.draw_hazards, trial, years, {}))
    fits = trial.fits
    columns = [_fitted_to(fits), _families(fits["family"])]
    columns.append(numbers("Log likelihood", fits["loglik"], least=1))
    for name in ("aic", "bic"):
        columns.append(numbers(name.upper(), fits[name], least=1))
        columns.append(Column(f"{name.upper()} rank", [Number(r) for r in fits[f"{name}_rank"]]))
    note = f"Likelihoods are per {trial.unit}, and BIC counts patients. Rank 1 is the lowest."
    note += " Compare a joint fit's AIC with the sum of the arms'." * trial.compares
    yield _table(trial, "Fits", "how well each family fits.", columns, note)
    keys = ["fit", "arm", "family"]
    rows = trial.rows("coefficients").merge(fits[keys], on=keys)
    columns = [_fitted_to(rows), _families(rows["family"]), texts("Parameter", rows["parameter"])]
    for title, name in (("Estimate", "estimate"), ("Standard error", "se")):
        columns.append(Column(title, [rounded(value, 4) for value in rows[name]]))
    caption = f"{trial.label}: the coefficients, for times in {trial.unit}s."
    yield Table(f"01b Coefficients {trial.number}", caption, columns, printed=False)


def _to_horizon(trial: Trial, horizon: float) -> Figure:
    draw = partial(figures.draw_fits, trial, horizon)
    return _figure(trial, "horizon", f"each fit to the horizon. {AS_FITTED}", draw)


def _extrapolation(
    trial: Trial, years: np.ndarray, general: dict[str, np.ndarray]
) -> Iterator[Block]:
    yield _to_horizon(trial, years[-1])
    caption = "each fit's hazard to the horizon."
    if general:
        caption += " The general population has the ages and sexes of the study's people."
    else:
        caption += " To see the general population's, give a life table and an age."
    yield _figure(trial, "hazards", caption, partial(figures.draw_hazards, trial, years, general))
    for index, arm in enumerate(trial.arms):
        yield _landmarks(trial, arm, index + 1, float(years[-1]))


def _landmarks(trial: Trial, arm: str, number: int, horizon: float) -> Table:
    """The first row is the Kaplan–Meier curve, which says nothing beyond its follow-up."""
    curves = [one for one in trial.extrapolations if one.arm == arm]
    steps, shared = trial.kaplan_meier(arm), min(map(trial.follow_up, trial.arms))
    known_until = math.inf if steps.survival[-1] == 0 else trial.follow_up(arm)
    columns = [
        texts("Fit", ["None", *(one.kind.title() for one in curves)]),
        texts("Family", ["Kaplan–Meier", *(FITTED[one.family].label for one in curves)]),
    ]
    for year in [*(year for year in LANDMARK_YEARS if year < horizon), horizon]:
        at = np.array([year / trial.years_in_unit])
        seen = steps.at(at)[0] if at[0] <= known_until else math.nan
        shares = [seen, *(one.survival(at)[0] for one in curves)]
        cells = [Number(float(share), 1, percent=True) for share in shares]
        columns.append(Column(f"Year {rounded(year)}", cells))
    medians = (summaries.fitted_median(one.cumulative_hazard) for one in curves)
    columns.append(_medians([steps.median, *medians]))
    ends = {f"Mean to {rounded(shared)}": shared, "Mean to horizon": horizon / trial.years_in_unit}
    for title, end in ends.items():
        seen = steps.restricted_mean(end) if end <= known_until else math.nan
        means = (summaries.fitted_mean(one.cumulative_hazard, end) for one in curves)
        columns.append(numbers(title, [seen, *means]))
    return Table(
        f"01b Landmarks {trial.number}.{number}",
        f"{trial.label}: the share without the event{f' in “{arm}”' * trial.compares}, with"
        f" medians and restricted means in {trial.unit}s.",
        columns,
        f"The first mean runs as far as every arm was followed. {AS_FITTED}",
    )
