"""What would stop the research stage."""

from __future__ import annotations

from qalyflow.checks.preflight import CHECKED_DRAWS, Checks
from qalyflow.economics.information import LEAST_DRAWS
from qalyflow.economics.smoothing import SPARE_DRAWS
from qalyflow.engines.sampling import draw_parameters
from qalyflow.study.research import read_research
from qalyflow.study.study import Study


def checks(study: Study) -> Checks:
    def check_research() -> None:
        research, draws = read_research(study), study.spec.analyses.probabilistic.draws
        if not study.parameters.distributions:
            raise study.document.place("analyses", "research").error(
                "no parameter is uncertain, so research can learn nothing",
                "give a parameter a `distribution`, or remove `research`",
            )
        least = max(
            [LEAST_DRAWS, *(len(d.observes) + SPARE_DRAWS for d in research.designs.values())]
        )
        if draws < least:
            raise study.document.place("analyses", "probabilistic", "draws").error(
                f"the value of research needs at least {least} draws", "give 1,000 or more"
            )
        drawn = draw_parameters(study, range(min(draws, CHECKED_DRAWS)))
        research.check(study.parameters.derive(drawn))

    yield check_research
