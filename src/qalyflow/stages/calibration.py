"""Stage 01c: the posterior of the unknown parameters, given the targets."""

from __future__ import annotations

import logging
from collections import Counter
from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy import special

from qalyflow.economics.calibration.imis import Sample, imis
from qalyflow.economics.calibration.likelihoods import Observed
from qalyflow.economics.calibration.modes import label_modes
from qalyflow.economics.calibration.peaks import Problem, polish
from qalyflow.errors import InputError
from qalyflow.formulas.distributions import TAILS
from qalyflow.running import fit_cautions
from qalyflow.running.context import Run
from qalyflow.running.observing import Observer
from qalyflow.running.priors import Priors
from qalyflow.running.solvers import COHORT, MICROSIMULATION
from qalyflow.study.cautions import announce

BUDGETS = {COHORT: 300_000, MICROSIMULATION: 20_000}
PREDICTED = {COHORT: 2000, MICROSIMULATION: 400}  # rows that give each target's interval
PRIOR_ROWS = 4000
MODE_POINTS = 4000
REPEATS = 12  # of the best fit with other luck, for its Monte Carlo error
LOG_EVERY_SETS = 5000


class _Fit:
    """The likelihood of points, with a count of those that had none."""

    def __init__(self, run: Run) -> None:
        self.observer = Observer(run.study, run.interpreted, run.threads)
        self.calibration, self.priors = self.observer.calibration, Priors(run.study)
        self.solver = COHORT if self.observer.at_once else MICROSIMULATION
        self.observed = [
            Observed(one.likelihood, one.amounts, one.scales) for one in self.calibration.targets
        ]
        self.perfect = sum(one.perfect for one in self.observed)
        self.counts: Counter[str] = Counter()
        self.impossible: dict[str, float] = {}  # the first such set
        self.ruled_out = np.zeros(self.observer.count, int)  # sets, by target
        self.problem = Problem(len(self.priors.names), self.residuals, self.solver != COHORT)

    def values(self, points: np.ndarray, draw: int = 0) -> np.ndarray:
        return self.observer(self.priors.sets(points), len(points), draw)[0]

    def against_targets(self, values: np.ndarray) -> np.ndarray:
        parts = np.split(values, np.cumsum([len(one.amount) for one in self.observed])[:-1], axis=1)
        return np.hstack(
            [one.residuals(part) for one, part in zip(self.observed, parts, strict=True)]
        )

    def residuals(self, points: np.ndarray) -> np.ndarray:
        sets = self.priors.sets(points)
        values, impossible = self.observer(sets, len(points))
        residuals = np.where(impossible[:, None], np.nan, self.against_targets(values))
        ruled_out = ~np.isfinite(residuals[~impossible])
        self.ruled_out += ruled_out.sum(axis=0)
        before = self.counts["sets"]
        self.counts.update(
            sets=len(points),
            impossible=int(impossible.sum()),
            ruled_out=int(ruled_out.any(axis=1).sum()),
        )
        if impossible.any() and not self.impossible:
            self.impossible = {n: float(column[impossible.argmax()]) for n, column in sets.items()}
        if (
            self.problem.is_rough
            or before // LOG_EVERY_SETS < self.counts["sets"] // LOG_EVERY_SETS
        ):
            logging.getLogger("qalyflow").info("calibration: %d sets tried", self.counts["sets"])
        return residuals

    def height(self, points: np.ndarray) -> np.ndarray:
        """The posterior's log density in the parameters themselves, but for a constant."""
        residuals = self.against_targets(self.values(points))
        likelihood = Problem(0, lambda _: residuals).log_likelihood(points)
        return likelihood + self.priors.log_density(points)

    def refusal(self) -> InputError:
        tried = f"all {self.counts['sets']:,} parameter sets that were tried"
        if not self.ruled_out.any() and (error := self.observer.why_impossible(self.impossible)):
            return error.during(f"the calibration, where {tried} are impossible")
        rows = [place for one in self.calibration.targets for place in one.rows]
        return rows[int(self.ruled_out.argmax())].error(
            f"{tried} are ruled out, most often by this target: the model's value is undefined,"
            " no probability, or 0 against a count above 0",
            "check the formula and the priors"
            + ", or raise `calibration.people`" * self.problem.is_rough,
        )


def run_stage(run: Run) -> None:
    fit = _Fit(run)
    spec, generator = fit.calibration.spec, np.random.default_rng(run.study.spec.seed)
    budget = spec.budget or BUDGETS[fit.solver] * max(spec.draws // 2000, 1)
    if fit.priors.names:
        if not (sample := imis(fit.problem, generator, spec.draws, budget)):
            raise fit.refusal()
        best, rows = _best_point(fit, sample), sample.points[sample.resampled(spec.draws)]
        modes = pd.DataFrame(_modes(fit, sample))
        found = {"effective": sample.effective, "log_evidence": fit.perfect + sample.log_evidence}
    else:
        best, rows, modes = np.empty(0), np.empty((spec.draws, 0)), pd.DataFrame({"mode": [1]})
        found = {"effective": float(spec.draws), "log_evidence": np.nan}

    def table(points: np.ndarray) -> pd.DataFrame:
        sets, base = fit.priors.sets(points), run.study.parameters.base
        columns = {name: sets.get(name, base[name]) for name in spec.parameters}
        return pd.DataFrame({"draw": np.arange(len(points)), **columns})

    posterior, targets = table(rows), _targets(fit, best, rows)
    scores = special.ndtri((np.arange(PRIOR_ROWS) + 0.5) / PRIOR_ROWS)  # even, for smooth plots
    prior = table(generator.permuted(np.tile(scores[:, None], len(best)), axis=0))
    sampler = found | {key: fit.counts[key] for key in ("sets", "impossible", "ruled_out")}
    sampler |= {"budget": budget, "wanted": spec.draws, "modes": modes["mode"].max()}
    sampler["deviance"] = (targets["residual"] ** 2).sum(skipna=False)
    sampler["log_likelihood"] = fit.perfect - sampler["deviance"] / 2
    sampler["people"] = fit.observer.people * fit.problem.is_rough
    estimates = _estimates(table(best[None]), posterior, prior)
    cautions = list(fit_cautions.cautions(sampler, targets, estimates))
    if fixed := [name for name in spec.parameters if name not in fit.priors.names]:
        cautions.append(f"A patch sets {', '.join(fixed)}, so the calibration holds that fixed.")
    notes = [("solver", fit.solver), *(("caution", text) for text in cautions)]
    if fit.impossible and (error := fit.observer.why_impossible(fit.impossible)):
        notes.append(("impossible", error.reason))
    run.write(estimates=estimates, posterior=posterior, prior=prior, targets=targets, modes=modes)
    run.write(sampler=pd.DataFrame([sampler]))
    run.write_notes(notes)
    announce(run.study, cautions)


def _best_point(fit: _Fit, sample: Sample) -> np.ndarray:
    """The posterior's mode. Where it is flat, the point nearest the middle of the priors."""
    held = np.unique(sample.resampled(MODE_POINTS))
    heights = sample.log_likelihoods[held] + fit.priors.log_density(sample.points[held])
    points = np.array(
        [*(peak.point for peak in sample.peaks), sample.points[held[heights.argmax()]]]
    )
    heights = fit.height(points)
    if fit.problem.is_rough:
        return points[heights.argmax()]
    starts = dict.fromkeys([0, int(heights[:-1].argmax()), len(points) - 1])
    best, top = points[heights.argmax()], -np.inf
    for start in (start for start in starts if np.isfinite(heights[start])):
        if heights[start] > top + 1e-4:
            distances = ((points[:-1] - points[start]) ** 2).sum(axis=1)
            best = polish(fit.height, points[start], sample.peaks[distances.argmin()].covariance)
            top = fit.height(best[None])[0]
    return best


def _modes(fit: _Fit, sample: Sample) -> Iterator[dict[str, object]]:
    held, counts = np.unique(sample.resampled(MODE_POINTS), return_counts=True)
    peaks = np.array([peak.point for peak in sample.peaks])
    labels = label_modes(sample.points[held], counts / MODE_POINTS, peaks)
    for label in range(labels.max() + 1):
        own = held[labels == label].repeat(counts[labels == label])
        mode = {"mode": label + 1, "share": len(own) / MODE_POINTS}
        mode["log_likelihood"] = fit.perfect + sample.log_likelihoods[own].max()
        for name, column in fit.priors.sets(sample.points[own]).items():
            low, high = np.quantile(column, TAILS)
            yield {**mode, "parameter": name, "mean": column.mean(), "low": low, "high": high}


def _estimates(best: pd.DataFrame, posterior: pd.DataFrame, prior: pd.DataFrame) -> pd.DataFrame:
    names = best.columns[1:]
    columns = {"parameter": names, "best": best[names].to_numpy()[0]}
    for prefix, rows in (("", posterior[names].to_numpy()), ("prior_", prior[names].to_numpy())):
        low, high = np.quantile(rows, TAILS, axis=0)
        summary = {"mean": rows.mean(axis=0), "sd": rows.std(axis=0), "low": low, "high": high}
        columns |= {prefix + name: column for name, column in summary.items()}
    return pd.DataFrame(columns)


def _targets(fit: _Fit, best: np.ndarray, rows: np.ndarray) -> pd.DataFrame:
    parts = []
    for targets, observed in zip(fit.calibration.targets, fit.observed, strict=True):
        first = targets.measures[0] if targets.measures else None
        ends = first.ends if first else np.full((1, len(targets.rows)), np.nan)
        columns = {"targets": targets.name, "row": [place.line for place in targets.rows]}
        columns |= {"axis": first.axis if first else "", "start": ends[0], "end": ends[-1]}
        low, high = observed.interval
        seen = {"observed": observed.value, "se": observed.error}
        parts.append(pd.DataFrame(columns | seen | {"observed_low": low, "observed_high": high}))
    at_best, predicted = fit.values(best[None]), fit.values(rows[: PREDICTED[fit.solver]])
    noise = np.zeros(at_best.shape[1])
    if fit.problem.is_rough:
        repeats = pd.DataFrame([fit.values(best[None], 1 + draw)[0] for draw in range(REPEATS)])
        noise = repeats.where(np.isfinite(repeats)).std().to_numpy()
    low, high = np.quantile(predicted, TAILS, axis=0)
    return pd.concat(parts, ignore_index=True).assign(
        best=at_best[0],
        best_se=noise,
        residual=fit.against_targets(at_best)[0],
        mean=predicted.mean(axis=0),
        sd=predicted.std(axis=0),
        low=low,
        high=high,
    )
