"""Stage 06b: what a payer spends in each year, with and without a change in market shares."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import suppress

import numpy as np
import pandas as pd

from qalyflow.checks.preflight import CHECKED_DRAWS, Checks, DrawnCases, draw_checks
from qalyflow.economics import budget
from qalyflow.engines.batch import Case, run_cases
from qalyflow.engines.build import build_model
from qalyflow.engines.exact import Batch, solve_batch
from qalyflow.engines.sampling import draw_parameters
from qalyflow.engines.seam import COST, UNDISCOUNTED, Model, NotExact
from qalyflow.running.context import Run
from qalyflow.running.solvers import COHORT, MICROSIMULATION, MOST_CELLS, sets_at_once
from qalyflow.running.years import Years
from qalyflow.study.budget import Market
from qalyflow.study.study import Study

_UNEVEN = {
    "both": "counts both ends of the horizon in full, so a person's first year holds one cycle too"
    " many",
    "simpson_darth": "weights odd and even cycles unequally, so the years' costs are uneven",
}


def checks(study: Study) -> Checks:
    def check_market() -> None:
        market = Market(study)
        market.starters(study.parameters.base)
        draws = min(study.spec.analyses.probabilistic.draws, CHECKED_DRAWS)
        _drawn_starters(study, market, range(draws))

    yield check_market
    yield from draw_checks(study)


def run_stage(run: Run) -> None:
    study, market = run.study, Market(run.study)
    years = Years(study, market.years, run.interpreted)
    starters = market.starters(study.parameters.base)
    each, deviations = _base_case(run, years)
    notes = [("solver", COHORT if deviations is None else MICROSIMULATION), *_remarks(years)]
    drawn = None
    if study.parameters.distributions:
        draws = range(study.spec.analyses.probabilistic.draws)
        costs, solver = _drawn_costs(run, years, draws)
        drawn = budget.measures(_drawn_starters(study, market, draws), costs)
        run.write(draws=budget.draws_table(drawn))
        notes += [("draws", str(len(draws))), ("draws_solver", solver)]
    impact = budget.impact_table(
        budget.measures(starters, each[..., 0]),
        drawn,
        None if deviations is None else budget.measures(starters, deviations),
    )
    keys, labels = list(study.strategies), years.layout.categories
    detail = budget.detail_table(starters[0], each[0], keys, years.columns)
    run.write(
        impact=impact,
        detail=detail[detail["strategy"].isin(market.strategies)].reset_index(drop=True),
        per_person=budget.per_person_table(each[0], keys, years.columns),
        layout=pd.DataFrame(
            {"kind": "cost", "name": [*labels], "label": [*labels.values()]}, dtype=str
        ),
    )
    run.write_notes(notes)


def _drawn_starters(study: Study, market: Market, draws: range) -> np.ndarray:
    values = study.parameters.derive(draw_parameters(study, draws))
    return market.starters(values, len(draws), "draw {} of the probabilistic analysis".format)


def _is_exact(years: Years) -> bool:
    solver = years.study.spec.analyses.solver
    most = math.inf if solver == COHORT else MOST_CELLS["scenarios"]
    with suppress(NotExact):
        return solver != MICROSIMULATION and all(m.sets_at_once(most) for m, _ in years.parts)
    return False


def _base_case(run: Run, years: Years) -> tuple[np.ndarray, np.ndarray | None]:
    """Each person's years: their mean and, if simulated, the `Groups.deviations` of their costs."""
    values, people = run.study.parameters.by_strategy(), run.study.population.size
    if _is_exact(years):
        return years.combined(lambda m: solve_batch(Batch(m, values, 1, lambda _: ""), 1)), None
    with run.progress("budget impact", people * len(years.parts)) as advance:

        def simulated(model: Model) -> np.ndarray:
            case = Case(model, values, people, with_groups=True)
            (moments,) = run_cases([case], run.threads, advance)
            assert moments.groups
            costs = moments.groups.deviations(people)[..., 0].T  # these models discount nothing
            rows = np.zeros((1 + len(costs), *moments.means.shape))
            rows[0], rows[1:, :, COST + UNDISCOUNTED] = moments.means, costs
            return rows

        found = years.combined(simulated)
    return found[:1], found[1:, ..., 0]


def _drawn_costs(run: Run, years: Years, draws: range) -> tuple[np.ndarray, str]:
    """By draw, year and strategy; and the solver. The draws are the probabilistic stage's."""
    cases = DrawnCases(build_model(run.study, run.interpreted), draws)
    cases.check()
    if at_once := min(sets_at_once(model, "probabilistic") for model, _ in years.parts):

        def solved(model: Model) -> np.ndarray:
            batch = Batch(model, cases.strategies, len(draws), cases.context)
            return solve_batch(batch, at_once, run.threads)

        return years.combined(solved, 1)[..., 0], COHORT
    people = run.study.population.count(run.study.spec.analyses.probabilistic.people)
    with run.progress("budget impact's draws", len(draws) * people * len(years.parts)) as advance:

        def simulated(model: Model) -> np.ndarray:
            own = (Case(model, c.strategies, c.people, c.draw, c.context) for c in cases)
            return np.array([moments.means for moments in run_cases(own, run.threads, advance)])

        return years.combined(simulated, 1)[..., 0], MICROSIMULATION


def _remarks(years: Years) -> Iterator[tuple[str, str]]:
    """Where the model leaves open in which year a cost falls."""
    study, counting = years.study, years.study.timing.counting
    if years.splits_cycles and study.states:
        yield (
            "method",
            (
                "A cycle that spans the end of a year shares its running costs between the years by"
                " time. Its one-off costs fall in the year in which it starts."
            ),
        )
    elif years.splits_cycles:
        yield (
            "method",
            (
                "A cycle that spans the end of a year shares all its costs"
                " between the years by time,"
                " since a Python model does not say which are one-offs."
            ),
        )
    if years.has_timed_tree:
        yield "method", "A tree's costs fall at their node's time, so time 1 is in year 2."
    if study.states and not study.spec.model.is_tree_alone and counting in _UNEVEN:
        yield (
            "caution",
            (
                f"The counting rule `{counting}` {_UNEVEN[counting]}."
                " For a budget, prefer `half_cycle`."
            ),
        )
    source = getattr(years.parts[0][0], "source", None)
    if source and ("final" in source.steps or "horizon" in (source.names or ())):
        yield (
            "caution",
            (
                "The model has a step `final` or reads its horizon, and each year's cost comes from"
                " ending the model with that year. A cost that it charges because the horizon is"
                " reached therefore falls too early."
            ),
        )
