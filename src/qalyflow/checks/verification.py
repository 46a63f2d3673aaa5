"""Checks that a right model must pass. Each runs the model, and each can fail."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from qalyflow.engines.batch import Case, run_cases, run_chunks
from qalyflow.engines.cohort.strata import MOST_STRATA
from qalyflow.engines.sampling import draw_parameters
from qalyflow.engines.seam import CATEGORIES, COST, UNDISCOUNTED, Model, Tallies
from qalyflow.running.agreement import add_tallies, agreement, comparable_cohort
from qalyflow.study.patches import Change
from qalyflow.study.study import Study
from qalyflow.study.variants import discount_changes

PASSED, NOTED, FAILED, NOT_APPLICABLE = "passed", "passed with a note", "failed", "not applicable"
TOLERANCE = 1e-9
MOST_ERRORS = 4
FEW, MANY = 2_000, 100_000  # people, for identities and for the comparison of means

Build = Callable[[Study, bool], Model]  # from a study, and whether all utilities are to be 1
Result = tuple[str, str]  # status and detail


@dataclass(frozen=True)
class Sample:
    model: Model
    outcomes: np.ndarray  # strategy, person, column
    tallies: list[Tallies]


def verify(study: Study, build: Build, threads: int = 1) -> pd.DataFrame:
    def sample(of: Study, unit_utility: bool = False) -> Sample:
        case = _case(build(of, unit_utility), FEW)
        parts = list(run_chunks([case], threads, lambda chunk: chunk.simulated, detail=True))
        tallies = parts[0].tallies
        for part in parts[1:]:
            tallies = add_tallies(tallies, part.tallies)
        return Sample(
            case.model, np.concatenate([p.outcomes for p in parts], axis=1), list(tallies)
        )

    base = sample(study)
    checks = {
        "The microsimulation agrees with the cohort solution": _against_cohort(base.model, threads),
        "Zero discounting equals undiscounted": _zero_discounting(
            base, sample(study.patched(discount_changes(study, 0.0)))
        ),
        "Utilities of 1 give life years": _unit_utilities(
            base.model, lambda: sample(study, unit_utility=True)
        ),
        "Equal strategies give a zero increment": _equal_strategies(
            sample(study.patched(_twins(study)))
        ),
        "Cost categories sum to the total": _categories(base),
        "Occupancy sums to 1": _occupancy(base),
        "The dead never return": _no_return(base),
        "Sample means match parameter values": _sample_means(study),
    }
    rows = [(name, *result) for name, result in checks.items()]
    return pd.DataFrame(rows, columns=["check", "status", "detail"])


def _twins(study: Study) -> list[Change]:
    """Two copies of the last strategy."""
    last, place = list(study.strategies)[-1], study.document.place()
    twin = {"set": study.spec.strategies[last].set}
    changes = [Change("strategies", {"a": twin, "b": twin}, place)]
    if study.spec.model.trees:
        model = dict(study.document.data["model"])
        model["tree"] = model.pop("trees").get(last, model.get("tree")) or {}
        changes.append(Change("model", model, place))
    return changes


def _case(model: Model, most: int) -> Case:
    people = model.study.population.count(min(model.study.population.size, most))
    return Case(model, model.study.parameters.by_strategy(), people)


def _same(first: np.ndarray, second: np.ndarray, what: str) -> Result:
    scale = np.maximum(np.abs(first), np.abs(second)).max(axis=(0, 1))
    gap = float((np.abs(first - second) / np.where(scale > 0, scale, 1.0)).max())
    size = (
        "none"
        if gap == 0
        else "only rounding"
        if gap <= TOLERANCE
        else f"{gap:.2g} of the largest value"
    )
    return (
        PASSED if gap <= TOLERANCE else FAILED,
        f"Difference in {what} of {first.shape[1]:,} people: {size}.",
    )


def _against_cohort(model: Model, threads: int) -> Result:
    solutions = comparable_cohort(model)
    case = _case(model, MANY)
    if not solutions or case.people < 30:
        return (
            NOT_APPLICABLE,
            "There is no cohort solution for the whole population, or too few people.",
        )
    moments = next(run_cases([case], threads))
    table = agreement(model, moments, solutions)
    distance = table["distance"].abs().max()
    detail = f"The largest distance is {distance:.3g} standard errors with {case.people:,} people"
    if distance <= MOST_ERRORS:
        return PASSED, f"{detail}; up to {MOST_ERRORS} are allowed."
    near = np.allclose(table["microsimulation"], table["cohort"], rtol=0.01)
    if near and not solutions[0].is_exact:
        return NOTED, f"{detail}, but within 1% of a cohort solution that is itself approximate."
    file = model.study.population.file
    is_rounded = file and (case.people != file.size or model.study.population.is_weighted)
    if moments.luck and (is_rounded or not solutions[0].is_exact):
        # The cohort stands on a sample of the file, or its rows were rounded to whole people.
        # No seed changes the gap that this leaves, which is at most the error of such a sample.
        errors = replace(moments, luck=None).errors(paired=False).ravel()
        allowed = MOST_ERRORS * errors * np.sqrt(max(case.people / MOST_STRATA, 1))
        if ((table["microsimulation"] - table["cohort"]).abs() <= allowed).all():
            return NOTED, f"{detail}, but no more than the two readings of the file explain."
    return FAILED, f"{detail}; only {MOST_ERRORS} are allowed."


def _zero_discounting(base: Sample, undiscounted: Sample) -> Result:
    columns = base.model.layout.columns
    named = [columns.index(f"outcome_{name}") for name in base.model.layout.outcomes]
    discounted = [*range(UNDISCOUNTED), *named]
    plain = [*range(UNDISCOUNTED, CATEGORIES), *(column + 1 for column in named)]
    return _same(
        undiscounted.outcomes[:, :, discounted + plain],
        base.outcomes[:, :, plain * 2],
        "the outcomes",
    )


def _unit_utilities(model: Model, sample: Callable[[], Sample]) -> Result:
    columns, study = model.layout.columns, model.study
    name = "qalys" if study.effect.is_qalys else "outcome_qalys"
    if name not in columns or study.spec.model.is_tree_alone:
        return NOT_APPLICABLE, "The model has no utilities."
    outcomes = sample().outcomes
    qalys, years = (
        outcomes[:, :, [columns.index(own), columns.index(f"{own}_undiscounted")]]
        for own in (name, "life_years")
    )
    return _same(qalys, years, "QALYs and life years")


def _equal_strategies(twins: Sample) -> Result:
    outcomes = twins.outcomes[:, :, : len(twins.model.layout.columns)]
    return _same(outcomes[:1], outcomes[1:], "the outcomes")


def _categories(sample: Sample) -> Result:
    excluded, names = sample.model.study.spec.perspective.excludes, sample.model.layout.categories
    parts = sample.outcomes[
        :, :, [CATEGORIES + i for i, n in enumerate(names) if n not in excluded]
    ]
    return _same(parts.sum(axis=2), sample.outcomes[:, :, COST], "the costs")


def _occupancy(sample: Sample) -> Result:
    if "occupancy" not in sample.tallies[0]:
        return NOT_APPLICABLE, "The model has no states."
    shares = np.array([sums["occupancy"] for sums in sample.tallies]) / sample.outcomes.shape[1]
    gap = max(np.abs(shares.sum(axis=2) - 1).max(), -shares.min())
    return PASSED if gap <= TOLERANCE else FAILED, f"The largest gap at any time is {gap:.2g}."


def _no_return(sample: Sample) -> Result:
    layout, returned = sample.model.layout, 0.0
    for sums in sample.tallies:
        if "alive" in sums:
            alive = sums["alive"]
        else:
            alive = sums["occupancy"][:, ~np.array(layout.dead)].sum(axis=1)
            back = [layout.dead[i] and not layout.dead[j] for i, j in layout.edges]
            returned = max(returned, sums["moves"][:, np.array(back, dtype=bool)].sum())
        returned = max(returned, np.maximum(np.diff(alive), 0).sum())
    if returned > TOLERANCE * sample.outcomes.shape[1]:
        return FAILED, f"The number alive rises by {returned:.3g}."
    return PASSED, "The number alive never rises."


def _sample_means(study: Study) -> Result:
    count = study.spec.analyses.probabilistic.draws
    drawn = draw_parameters(study, range(count))
    if len(drawn) == len(study.parameters.posterior) or count < 30:
        return NOT_APPLICABLE, "No parameter is drawn from a distribution, or too few draws are."
    stated = {n: values for n, values in drawn.items() if n not in study.parameters.posterior}
    findings = list(_mean_findings(study, stated))
    if not findings:
        return (
            PASSED,
            f"All {len(stated)} lie within {MOST_ERRORS} standard errors, over {count:,} draws.",
        )
    status = FAILED if any(failed for failed, _ in findings) else NOTED
    return status, "; ".join(text for _, text in findings) + "."


def _mean_findings(study: Study, drawn: dict[str, np.ndarray]) -> Iterator[tuple[bool, str]]:
    """A published distribution may be centred a little off its value: that only earns a note."""
    for name, values in drawn.items():
        value, centre = (
            study.parameters.base[name],
            float(study.parameters.distributions[name].mean),
        )
        spread = values.std(ddof=1)
        allowed = MOST_ERRORS * spread / np.sqrt(len(values)) + TOLERANCE * abs(value)
        if abs(values.mean() - value) > allowed:
            failed = abs(values.mean() - centre) > allowed or abs(centre - value) > spread
            yield (
                failed,
                (
                    f"{name} is {value:.4g}, its distribution's mean {centre:.4g}, its sample's"
                    f" {values.mean():.4g}"
                ),
            )
