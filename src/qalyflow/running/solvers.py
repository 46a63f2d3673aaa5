"""Decides whether an analysis is solved exactly or simulated."""

from __future__ import annotations

import math

from qalyflow.engines.seam import Model, NotExact
from qalyflow.study.study import Study

COHORT, MICROSIMULATION = "cohort", "microsimulation"
# For one set of values, in cells of a few nanoseconds each; or else as many as simulating takes.
MOST_CELLS = {"probabilistic": 2e6, "univariate": 5e7, "scenarios": 5e7}


def sets_at_once(model: Model, analysis: str) -> int:
    """How many sets the exact route takes at once, or 0 if this analysis simulates people."""
    study = model.study
    solver, settings = study.spec.analyses.solver, getattr(study.spec.analyses, analysis)
    keeps_people = getattr(settings, "keep_people", False)
    if solver == MICROSIMULATION or (solver != COHORT and (settings.people or keeps_people)):
        return 0
    place = study.document.place("analyses", "solver")
    if keeps_people:
        raise place.error("the cohort solver has no people to keep", "remove `keep_people`")
    simulated = study.population.size * study.timing.cycles
    try:
        return model.sets_at_once(
            math.inf if solver == COHORT else max(MOST_CELLS[analysis], simulated),
            _varying(study, analysis),
        )
    except NotExact as reason:
        if solver == COHORT:
            raise place.error(
                f"this model cannot be solved exactly: {reason}", "use `auto` or `microsimulation`"
            ) from None
        return 0


def _varying(study: Study, analysis: str) -> set[str]:
    """The parameters that may differ between the sets of a batch."""
    parameters = study.parameters
    if analysis == "probabilistic":
        return {*parameters.distributions}
    if analysis == "univariate":  # a parameter that is fixed at a bound has lost its bounds
        return {*parameters.bounds, *parameters.fixed, *study.thresholds}
    paths = [path for one in study.spec.scenarios.values() for path in (*one.set, *one.sweep)]
    return {key for path in paths for key in path.split(".")} & {*parameters.base}
