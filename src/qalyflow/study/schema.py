"""The keys of a study file. docs/study.schema.json is made from these classes."""

from __future__ import annotations

import json
from collections.abc import Callable
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, WithJsonSchema

from qalyflow import limits
from qalyflow.errors import InputError, Place
from qalyflow.formulas.parser import constant

_SCALAR = WithJsonSchema({"type": ["number", "string", "boolean"]})
Formula = Annotated[str, _SCALAR]
Text = Annotated[str, _SCALAR]
Duration = Annotated[str, Field(description="A count and a unit, such as `3 months`.")]
Patch = dict[str, Any]


def _count(least: int, most: int) -> BeforeValidator:
    def parse(text: Any) -> int:
        try:
            value = int(text) if str(text).isdecimal() else constant(str(text), Place(""))
        except InputError:
            value = 0.5
        if value != int(value):
            raise ValueError("this is not a whole number", "write one, such as 10000 or 1e6")
        if not least <= value <= most:
            raise ValueError(
                f"{value:,.0f} is outside the limits", f"write a number from {least} to {most:,}"
            )
        return int(value)

    return BeforeValidator(parse, json_schema_input_type=float | str)


def _or_scalar(wrap: Callable[[str], Any], full: Any) -> BeforeValidator:
    """Lets one value stand for the full form."""
    return BeforeValidator(
        lambda value: wrap(value) if isinstance(value, str) else value,
        json_schema_input_type=Formula | full,
    )


def _switch_or_labels(value: Any) -> Any:
    if value is None or isinstance(value, bool):
        return value
    if isinstance(value, str):
        return {"true": True, "false": False}.get(value.casefold(), [value])
    if isinstance(value, list) and all(isinstance(label, str) for label in value):
        return value
    raise ValueError("this is neither true, false nor a list", "list categories, as in [AA]")


def _words(most: int) -> AfterValidator:
    def check(text: str) -> str:
        if len(text) > most:
            raise ValueError(
                f"this has {len(text):,} characters", f"shorten it to the limit of {most:,}"
            )
        return text.strip()

    return AfterValidator(check)


Prose = Annotated[Text, _words(limits.PROSE_CHARACTERS)]
Title = Annotated[Text, _words(limits.HEADING_CHARACTERS)]
People = Annotated[int, _count(1, limits.PEOPLE)]
Draws = Annotated[int, _count(1, limits.DRAWS)]


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)


class Time(Section):
    horizon: Duration
    cycle: Duration = "1 year"
    counting: Literal[
        "half_cycle", "start", "end", "both", "simpson", "simpson_darth", "life_table"
    ] = "half_cycle"
    moves: Literal["one", "any"] = Field("one", description="How often `rates` move in a cycle.")


Rate = Annotated[dict[str, Formula], _or_scalar(lambda rate: {"0": rate}, dict[str, Formula])]


class Discount(Section):
    """Yearly rates, or steps of them by the year in which each takes effect."""

    cost: Rate
    effect: Rate
    compounding: Literal["yearly", "per_cycle"] = "yearly"


class Strategy(Section):
    label: Text = ""
    set: dict[str, Formula] = {}


class Parameter(Section):
    value: Formula | None = None
    formula: Formula | None = Field(None, description="Derived afresh in every draw.")
    label: Text = ""
    source: Text = ""
    group: Title = Field("", description="Its heading in the publication's tables.")
    distribution: str | None = Field(None, description="Such as `beta(se=0.02)`.")
    range: tuple[Formula, Formula] | None = Field(None, description="The tornado's bounds.")


class FileOptions(Section):
    sheet: Text | None = None
    where: dict[str, Text] = {}
    encoding: str | None = None
    decimal: Literal[".", ","] | None = None
    sex_codes: dict[str, Literal["male", "female"]] = {}
    header_row: Annotated[int, _count(1, 10**9)] | None = Field(
        None, description="The number of the row that names the columns."
    )
    footer_rows: Annotated[int, _count(0, 10**9)] | None = Field(
        None, description="How many of the last rows, blank ones aside, are no records."
    )
    hidden_rows: Literal["read", "skip"] | None = None
    na: Literal["category", "missing"] | None = Field(
        None, description="What NA and the like are, in a column of categories."
    )
    columns: dict[str, Text] = Field(
        {}, description="For each part, such as age, the name or letter of its column."
    )
    range: Text | None = Field(None, description="The only cells to read, such as A7:F108.")


class Joint(FileOptions):
    kind: Literal["normal", "dirichlet"]
    parameters: list[str] = []
    covariance: list[list[Formula]] | None = None
    size: Formula | None = None
    file: str | None = Field(None, description="A name, a mean and covariances in each row.")
    prefix: Text = Field("", description="Put before each name of the file.")
    source: Text = ""


Unit = Annotated[
    Literal["year", "month", "week", "day"],
    BeforeValidator(
        lambda unit: unit.casefold().removesuffix("s") if isinstance(unit, str) else unit
    ),
]


TRIAL_KINDS = ("survival", "kaplan_meier")


class Table(FileOptions):
    kind: Literal["lookup", "life_table", "transitions", "survival", "kaplan_meier"] = "lookup"
    file: Annotated[dict[str, str], _or_scalar(lambda file: {"": file}, dict[str, str])] | None = (
        None
    )
    keys: Annotated[list[Text], _or_scalar(lambda key: [key], list[Text])] = []
    value: Text | None = None
    rows: dict[str, Any] | None = None
    between: Literal["step", "linear", "log_linear"] = "step"
    outside: Literal["error", "nearest"] = "error"
    year: Text | None = None
    qx_per: Literal["year", "band"] | None = None
    open_band: Formula | None = Field(
        None, description="The yearly death rate where the last qx is 1, or `certain_death`."
    )
    period: Duration | None = None
    unit: Unit | None = Field(None, description="Of a survival table's times.")
    at_risk: str | None = Field(None, description="The file of numbers at risk.")
    event_is: Annotated[list[Text], _or_scalar(lambda code: [code], list[Text])] = Field(
        [], description="The codes that mean an event; all others are censored."
    )
    label: Text = ""
    source: Text = ""


class Tail(Section):
    curve: Text
    at: Formula = Field(description="In years.")


class Waning(Section):
    between: tuple[Formula, Formula] = Field(description="In years.")
    to: Text | None = Field(None, description="A curve; `base` unless given.")


class Curve(Section):
    """A survival curve. Its keys apply in this order."""

    label: Text = ""
    source: Text = ""
    family: Text | None = None
    unit: Unit | None = Field(None, description="Of the family's parameters; years unless given.")
    rate: Formula | None = None
    shape: Formula | None = None
    scale: Formula | None = None
    meanlog: Formula | None = None
    sdlog: Formula | None = None
    mu: Formula | None = None
    sigma: Formula | None = None
    Q: Formula | None = None
    gamma0: Formula | None = None
    gamma1: Formula | None = None
    gamma2: Formula | None = None
    gamma3: Formula | None = None
    knots: list[Formula] = Field([], description="A spline's, in log time, the outer two included.")
    fit: Text | None = Field(None, description="A table of survival data.")
    arm: Text | None = None
    joint: bool = False
    base: Text | None = None
    then: Tail | None = None
    cure: Formula | None = None
    hazard_ratio: Formula | None = None
    time_ratio: Formula | None = None
    wanes: Waning | None = None
    plus: Formula | None = None
    floor: Formula | None = None


class Population(FileOptions):
    size: People = 10_000
    attributes: dict[str, Formula] = {}
    file: str | None = None
    weight: Text | None = Field(
        None, description="The column with each row's count or share of people; 1 for none."
    )
    case_sensitive: Annotated[bool | list[Text] | None, BeforeValidator(_switch_or_labels)] = Field(
        None, description="The categories in which letter case counts, or true for all."
    )


Amounts = dict[str, Formula]


class Node(Section):
    """Of a tree. Its amounts fall to all who pass it."""

    label: Text = ""
    probability: Formula | None = Field(None, description="One branch of a fork may be `rest`.")
    rate: Formula | None = Field(None, description="Only in a state's first branches.")
    cost: Annotated[Amounts, _or_scalar(lambda cost: {"one_off": cost}, Amounts)] = {}
    qalys: Formula | None = None
    life_years: Formula | None = None
    outcomes: Amounts = {}
    time: Formula | None = Field(None, description="The year to which its amounts are discounted.")
    set: dict[str, Formula] = Field({}, description="Attributes of those who pass.")
    branches: dict[str, Node] = {}
    state: Text | None = None


class State(Section):
    label: Text = ""
    cost: Annotated[Amounts, _or_scalar(lambda cost: {"ongoing": cost}, Amounts)] = {}
    entry_cost: Annotated[Amounts, _or_scalar(lambda cost: {"entry": cost}, Amounts)] = {}
    entry_qalys: Formula | None = None
    utility: Formula | None = None
    outcomes: Amounts = Field({}, description="Named yearly amounts.")
    entry_outcomes: Amounts = {}
    branches: dict[str, Node] = Field({}, description="A cycle as a tree, in place of `to`.")
    to: Amounts = Field({}, description="Target to probability per cycle; one may be `rest`.")
    rates: Amounts = Field({}, description="Target to competing yearly hazard.")
    dead: bool = False


class Model(Section):
    python: str | None = Field(None, description="package.module or file.py. It runs as code.")
    initial: Annotated[Amounts, _or_scalar(lambda state: {state: "1"}, Amounts)] = {}
    let: dict[str, Formula] = {}
    clocks: dict[str, list[Text]] = {}
    transitions: str | None = None
    states: dict[str, State] = {}
    partition: dict[str, Text] = Field(
        {}, description="Living states in order, each with the curve of those in it or before it."
    )
    tree: Node | None = None
    trees: dict[str, Node] = Field({}, description="A tree for each strategy, by its key.")

    @property
    def is_tree_alone(self) -> bool:
        return bool(self.tree or self.trees) and not (self.states or self.python)


class Effect(Section):
    of: Annotated[list[Text], _or_scalar(lambda name: [name], list[Text])]
    label: Text = ""
    averted: bool = Field(False, description="Whether less of it is better.")


class Perspective(Section):
    label: Text = ""
    excludes: Annotated[list[Text], _or_scalar(lambda name: [name], list[Text])] = Field(
        [], description="Cost categories that are shown, but left out of `cost`."
    )


class Cohort(Section):
    set: Patch = {}
    cycles: list[Duration] = []


class Deterministic(Section):
    keep_people: bool = True
    paths: bool = Field(False, description="Store each person's changes of state.")
    precision: Formula | None = Field(
        None, description="The wanted half-width, in money, of net benefit's 95% interval."
    )


class Probabilistic(Section):
    draws: Draws = 1000
    people: People | None = None
    keep_people: bool = False
    shard_draws: Draws | None = Field(None, description="Draws in one Snakemake job.")
    groups: dict[str, list[str]] = Field({}, description="Sets of parameters for EVPPI.")


class Univariate(Section):
    people: People | None = None
    parameters: list[str] | None = None
    thresholds: dict[str, tuple[Formula, Formula]] = Field(
        {}, description="Parameter to the range in which to look for a change of decision."
    )


class Scenarios(Section):
    people: People | None = None


class Beneficiaries(Section):
    per_year: Formula = Field(description="People whom the decision affects.")
    years: Formula
    delay: Formula = Field("0", description="Years until the study reports.")


class Design(Section):
    label: Text = ""
    sizes: list[Formula] = Field(description="Each is the n for every thing observed.")
    observes: dict[str, str] = Field(description="Parameter to binomial, poisson or normal(sd=1).")
    fixed_cost: Formula = "0"
    cost_per_person: Formula = "0"


class Research(Section):
    population: Beneficiaries | None = None
    designs: dict[str, Design] = {}


MarketShares = dict[str, Annotated[list[Formula], _or_scalar(lambda share: [share], list[Formula])]]


class BudgetImpact(Section):
    entrants: list[Formula] = Field(description="By year; the first holds the prevalent too.")
    without: MarketShares
    with_: MarketShares = Field(alias="with")


class Analyses(Section):
    solver: Literal["auto", "cohort", "microsimulation"] = "auto"
    cohort: Cohort = Cohort()
    deterministic: Deterministic = Deterministic()
    probabilistic: Probabilistic = Probabilistic()
    univariate: Univariate = Univariate()
    scenarios: Scenarios = Scenarios()
    research: Research | None = None
    budget_impact: BudgetImpact | None = None


class Targets(FileOptions):
    """Each row of the file is one target."""

    label: Text = ""
    source: Text = ""
    file: str
    model: str = Field(description="What the model gives for a row, whose columns it reads.")
    likelihood: Literal["normal", "binomial", "poisson"] = "normal"


class Calibration(Section):
    parameters: Annotated[list[Text], _or_scalar(lambda name: [name], list[Text])] = Field(
        description="Their distributions are the priors."
    )
    strategy: Text | None = Field(None, description="The comparator unless given.")
    draws: Annotated[int, _count(1, limits.CALIBRATION_DRAWS)] = Field(
        1000, description="Effective ones."
    )
    budget: Annotated[int, _count(1000, limits.CALIBRATION_SETS)] | None = Field(
        None, description="The most parameter sets to try."
    )
    people: People | None = Field(None, description="Simulate so many for each set.")
    targets: dict[str, Targets]


class Scenario(Section):
    label: Text = ""
    set: Patch = {}
    sweep: dict[str, Any] = Field({}, description="One or two paths: a list, or from, to, step.")


class Report(Section):
    """The authors' own paragraphs, for the publication report."""

    title: Title = ""
    authors: Prose = ""
    abstract: Prose = ""
    background: Prose = ""
    analysis_plan: Prose = ""
    setting: Prose = ""
    perspective: Prose = ""
    population: Prose = ""
    comparators: Prose = ""
    model: Prose = ""
    horizon: Prose = ""
    discounting: Prose = ""
    assumptions: Prose = ""
    outcome_measurement: Prose = ""
    outcome_valuation: Prose = ""
    costs: Prose = ""
    prices: Prose = ""
    heterogeneity: Prose = ""
    distributional_effects: Prose = ""
    engagement: Prose = ""
    engagement_effect: Prose = ""
    discussion: Prose = ""
    funding: Prose = ""
    conflicts: Prose = ""


class StudyFile(Section):
    """A qalyflow study."""

    format: Annotated[int, _count(1, 999)]
    title: Text = ""
    description: Text = ""
    source: Text = ""
    currency: Text = ""
    willingness_to_pay: Formula = Field("0", description="Money for one unit of the effect.")
    effect: Annotated[
        Effect, _or_scalar(lambda name: {"of": [] if name == "none" else [name]}, Effect)
    ] = Field(Effect(of=["qalys"]), description="qalys, life_years, none, or named outcomes.")
    perspective: Perspective = Perspective()
    seed: Annotated[int, _count(0, 2**63 - 1)] = 1
    time: Time = Field(Time(horizon="1 year"), description="Only a tree alone needs none.")
    discount: Discount = Field(
        Discount(cost={"0": "0"}, effect={"0": "0"}), description="Only a tree alone needs none."
    )
    strategies: dict[str, Strategy] = Field(description="The first is the comparator.")
    parameters: dict[
        str, Annotated[Parameter, _or_scalar(lambda value: {"value": value}, Parameter)]
    ] = {}
    joint_distributions: list[Joint] = []
    tables: dict[str, Table] = {}
    curves: dict[str, Curve] = {}
    population: Population = Population()
    model: Model
    calibration: Calibration | None = None
    analyses: Analyses = Analyses()
    scenarios: dict[str, Scenario] = {}
    report: Report = Report()


# What only the publication report reads, in the form that `model_dump` excludes.
FOR_PUBLICATION: dict[str, Any] = {"report": True, "parameters": {"__all__": {"group"}}}


def json_schema() -> str:
    return json.dumps(StudyFile.model_json_schema(), indent=2) + "\n"
