"""Each stage, declared once: what it reads, checks, needs, stores and reports.

Code is named as `module:function` and imported when it is called, so any layer may read this list.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace
from pkgutil import resolve_name
from typing import Any

from qalyflow.errors import Place

SHARDS = "shards"  # the draws of the probabilistic stage, before they are merged
CALIBRATION = "calibration"
FORMATS = ("html", "docx", "xlsx")
WORKBOOK = "tables.xlsx"
MODEL_WORKBOOK, NO_MODEL_WORKBOOK = "model.xlsx", "no_model_workbook.txt"
TREE_STATE = "(tree)"  # in `by_state`, what accrues before the state model starts
OUTCOMES = ("cost", "qalys", "life_years")
BASE_COLUMNS = (*OUTCOMES, *(f"{outcome}_undiscounted" for outcome in OUTCOMES))


@dataclass(frozen=True)
class Stage:
    """Each function that is named here takes the study, unless its comment says otherwise."""

    number: str  # such as 01 or 01b
    name: str
    title: str
    # All are always written, empty where they do not apply. The first is the headline.
    tables: tuple[str, ...]
    run: str  # takes a `Run`
    report: str  # takes the `Results`, and yields blocks
    reads: tuple[str, ...] = ()  # paths in the study file, beyond those of the model
    reads_more: str = ""  # takes the dumped spec too, and returns what no path can name
    reads_tables: str = ""  # returns the names of the only tables whose files it reads
    runs_model: bool = True
    reads_uncertainty: bool = False  # the distributions and ranges of parameters
    report_reads: tuple[str, ...] = ()  # top-level keys; by default all but other stages' settings
    checks: str = ""  # yields functions that raise what would stop the stage
    needs: tuple[str, ...] = ()  # earlier stages, where they apply to the study
    work: str = ""  # roughly how many people it simulates in each strategy
    applies: str = ""  # only an optional stage has this
    asked_by: str = ""  # what a study must have for it to apply
    in_publication: str = ""  # like `report`: an optional stage's section of the publication

    @property
    def folder(self) -> str:
        return self.prefix + self.name

    @property
    def prefix(self) -> str:
        """Of its folder, its reports and its figures."""
        return f"{self.number}_"

    def applies_to(self, study: Any) -> bool:
        return not self.applies or bool(call(self.applies, study))

    def require(self, study: Any) -> None:
        if not self.applies_to(study):
            raise Place(str(study.document.path)).error(
                f"the stage {self.name} does not apply to this study",
                f"add {self.asked_by}, or choose another stage",
            )


def call(function: str, *arguments: Any) -> Any:
    return resolve_name(function)(*arguments)


def has_survival_data(study: Any) -> bool:
    return bool(study.inputs.trials)


def has_calibration(study: Any) -> bool:
    return study.spec.calibration is not None


def has_research(study: Any) -> bool:
    return study.spec.analyses.research is not None


def has_budget_impact(study: Any) -> bool:
    return study.spec.analyses.budget_impact is not None


_DECISION = ("summary", "incremental")
_CURVES = ("curves", "caps")
EXACT_TABLES = (*_DECISION, "trace", "by_state", "accrual", "transitions", *_CURVES)
_COURSE = ("trace", "accrual", "transitions", "by_state", "layout", "diagram", "notes", "tree")
_EPIDEMIOLOGY = ("by_age", "by_year", "events", "agreement", "cohort_trace")
_PEOPLE = ("people", "paths", "spread", "density", "by_attribute", "convergence", "precision")
_FITS = ("fits", "coefficients", "covariances", "knots")

_WTP = "willingness_to_pay"
_CALIBRATED = (CALIBRATION,)

STAGES = {
    stage.name: stage
    for stage in (
        Stage(
            "01",
            "life_tables",
            "Life tables and inputs",
            ("files", "life_tables", "lookups", "matrices", "notes"),
            run="qalyflow.stages.life_tables:run_stage",
            report="qalyflow.reports.sections.inputs:blocks",
            reads=("seed", "tables", "time.cycle", "model.transitions"),
            reads_more="qalyflow.study.fingerprint:inputs_settings",
            runs_model=False,
            report_reads=("title", "description", "source", "tables"),
        ),
        Stage(
            "01b",
            "survival",
            "Survival analysis",
            (*_FITS, "patients", "kaplan_meier", "hazard_ratios", "residuals", "tests"),
            run="qalyflow.stages.survival:run_stage",
            report="qalyflow.reports.sections.survival:blocks",
            reads=("seed", "population.case_sensitive"),
            reads_more="qalyflow.study.fingerprint:survival_tables",
            reads_tables="qalyflow.study.fingerprint:trial_names",
            runs_model=False,
            applies="qalyflow.catalogue:has_survival_data",
            asked_by="a table of `kind: survival` or `kind: kaplan_meier`",
            in_publication="qalyflow.reports.sections.survival:summary_blocks",
        ),
        Stage(
            "01c",
            CALIBRATION,
            "Calibration",
            ("estimates", "posterior", "prior", "targets", "modes", "sampler", "notes"),
            run="qalyflow.stages.calibration:run_stage",
            report="qalyflow.reports.sections.calibration:blocks",
            reads=("seed",),
            reads_more="qalyflow.running.calibration_inputs:settings",
            reads_tables="qalyflow.running.calibration_inputs:names",
            runs_model=False,
            reads_uncertainty=True,
            checks="qalyflow.running.observing:checks",
            work="qalyflow.workflow.work:calibration",
            applies="qalyflow.catalogue:has_calibration",
            asked_by="the key `calibration`",
            in_publication="qalyflow.reports.sections.calibration:summary_blocks",
        ),
        Stage(
            "02",
            "cohort",
            "Cohort analysis",
            (*_DECISION, *_COURSE, *_CURVES, "cycles"),
            run="qalyflow.stages.cohort:run_stage",
            report="qalyflow.reports.sections.cohort:blocks",
            needs=_CALIBRATED,
            reads=(_WTP, "analyses.cohort"),
            checks="qalyflow.checks.preflight:cohort_checks",
        ),
        Stage(
            "03",
            "deterministic",
            "Deterministic microsimulation",
            (*_DECISION, *_COURSE, *_CURVES, *_PEOPLE, *_EPIDEMIOLOGY),
            run="qalyflow.stages.deterministic:run_stage",
            report="qalyflow.reports.sections.deterministic:blocks",
            needs=_CALIBRATED,
            reads=(_WTP, "analyses.deterministic"),
            work="qalyflow.workflow.work:deterministic",
        ),
        Stage(
            "04",
            "probabilistic",
            "Probabilistic analysis",
            (
                *_DECISION,
                *("draws", "parameters", "people", "intervals", "acceptability"),
                *("information", "partial_information", "convergence", "caps", "notes"),
            ),
            run="qalyflow.stages.probabilistic:run_stage",
            report="qalyflow.reports.sections.probabilistic:blocks",
            needs=_CALIBRATED,
            reads=(_WTP, "analyses.probabilistic"),
            reads_uncertainty=True,
            checks="qalyflow.checks.preflight:draw_checks",
        ),
        Stage(
            "04b",
            "research",
            "The value of research",
            ("sample_information", "decisions", "population_information", "notes"),
            run="qalyflow.stages.research:run_stage",
            report="qalyflow.reports.sections.research:blocks",
            needs=(*_CALIBRATED, "probabilistic"),
            reads=(_WTP, "analyses.research"),
            reads_uncertainty=True,
            checks="qalyflow.checks.research:checks",
            applies="qalyflow.catalogue:has_research",
            asked_by="the key `analyses.research`",
            in_publication="qalyflow.reports.sections.research:summary_blocks",
        ),
        Stage(
            "05",
            "univariate",
            "Univariate analysis",
            ("tornado", "runs", "thresholds"),
            run="qalyflow.stages.univariate:run_stage",
            report="qalyflow.reports.sections.univariate:blocks",
            needs=_CALIBRATED,
            reads=(_WTP, "analyses.univariate"),
            reads_uncertainty=True,
            checks="qalyflow.checks.preflight:bound_checks",
            work="qalyflow.workflow.work:univariate",
        ),
        Stage(
            "06",
            "scenarios",
            "Scenarios",
            ("runs", "families"),
            run="qalyflow.stages.scenarios:run_stage",
            report="qalyflow.reports.sections.scenarios:blocks",
            needs=_CALIBRATED,
            reads=(_WTP, "analyses.scenarios", "scenarios"),
            checks="qalyflow.checks.preflight:scenario_checks",
            work="qalyflow.workflow.work:scenarios",
        ),
        Stage(
            "06b",
            "budget_impact",
            "Budget impact",
            ("impact", "detail", "per_person", "draws", "layout", "notes"),
            run="qalyflow.stages.budget_impact:run_stage",
            report="qalyflow.reports.sections.budget_impact:blocks",
            needs=_CALIBRATED,
            reads=(
                "analyses.budget_impact",
                *(f"analyses.probabilistic.{key}" for key in ("draws", "people", "keep_people")),
            ),
            checks="qalyflow.stages.budget_impact:checks",
            work="qalyflow.workflow.work:budget_impact",
            reads_uncertainty=True,
            applies="qalyflow.catalogue:has_budget_impact",
            asked_by="the key `analyses.budget_impact`",
            in_publication="qalyflow.reports.sections.budget_impact:summary_blocks",
        ),
        Stage(
            "07",
            "publication",
            "Publication report",
            ("verification", "provenance", *(f"exact_{n}" for n in EXACT_TABLES), "tree"),
            run="qalyflow.stages.publication:run_stage",
            report="qalyflow.reports.sections.publication:blocks",
            needs=_CALIBRATED,
            reads=(_WTP, "analyses.probabilistic.draws"),
            reads_more="qalyflow.study.fingerprint:patches_with_files",
            reads_uncertainty=True,
        ),
    )
}


def declared(job: str) -> Stage:
    """A stage, or a shard: that needs what its stage does, but reads less."""
    if job != SHARDS:
        return STAGES[job]
    return replace(
        STAGES["probabilistic"],
        name=SHARDS,
        tables=(),
        reads=("analyses.probabilistic.people", "analyses.probabilistic.keep_people"),
        work="qalyflow.workflow.work:one_draw",
    )


def stages_of(study: Any, among: Iterable[str] | None = None) -> list[str]:
    """Those that apply to the study, in order."""
    names = set(STAGES if among is None else among)
    return [name for name, stage in STAGES.items() if name in names and stage.applies_to(study)]


def needed_by(study: Any, job: str) -> list[str]:
    """The stages that must have run before this one, and those that they need, in order."""
    direct = [name for name in declared(job).needs if STAGES[name].applies_to(study)]
    return stages_of(study, [*direct, *(n for name in direct for n in needed_by(study, name))])
