"""The stages: their order, their titles and the tables that each stores."""

from __future__ import annotations

from dataclasses import dataclass

FORMATS = ("html", "docx", "xlsx")
WORKBOOK = "tables.xlsx"
OUTCOMES = ("cost", "qalys", "life_years")
BASE_COLUMNS = (*OUTCOMES, *(f"{outcome}_undiscounted" for outcome in OUTCOMES))


@dataclass(frozen=True)
class Stage:
    number: int
    name: str
    title: str
    # All are always written, empty where they do not apply. The first is the headline.
    tables: tuple[str, ...]

    @property
    def folder(self) -> str:
        return self.prefix + self.name

    @property
    def prefix(self) -> str:
        """Of its folder, its reports and its figures."""
        return f"{self.number:02}_"


_DECISION = ("summary", "incremental")
_COURSE = ("trace", "accrual", "transitions", "layout", "diagram", "notes")
_EPIDEMIOLOGY = ("by_age", "by_year", "events", "agreement", "cohort_trace")
_PEOPLE = ("people", "paths", "spread", "density", "by_attribute", "convergence", "precision")

STAGES = {
    stage.name: stage
    for stage in (
        Stage(
            1,
            "life_tables",
            "Life tables and inputs",
            ("files", "life_tables", "lookups", "matrices", "notes"),
        ),
        Stage(2, "cohort", "Cohort analysis", (*_DECISION, *_COURSE, "cycles")),
        Stage(
            3,
            "deterministic",
            "Deterministic microsimulation",
            (*_DECISION, *_COURSE, *_PEOPLE, *_EPIDEMIOLOGY),
        ),
        Stage(
            4,
            "probabilistic",
            "Probabilistic analysis",
            (
                *_DECISION,
                *("draws", "parameters", "people", "intervals", "acceptability"),
                *("information", "partial_information", "convergence", "notes"),
            ),
        ),
        Stage(5, "univariate", "Univariate analysis", ("tornado", "runs", "thresholds")),
        Stage(6, "scenarios", "Scenarios", ("runs",)),
        Stage(7, "publication", "Publication report", ("verification", "provenance")),
    )
}
