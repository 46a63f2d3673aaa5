"""The methods of the publication report, as the study file states them."""

from __future__ import annotations

from collections.abc import Iterator

from qalyflow.economics.choice import Choice
from qalyflow.formulas.distributions import TAILS
from qalyflow.reports.claims import exact_rows
from qalyflow.reports.document import (
    Block,
    Cell,
    Column,
    Estimate,
    Heading,
    Paragraph,
    Table,
    rounded,
    texts,
)
from qalyflow.reports.look import counted, listed
from qalyflow.reports.sections import course, curve_methods, probabilistic, tree_methods
from qalyflow.reports.sections.results import (
    Results,
    labels,
    notes,
    people_noun,
    perspective_blocks,
)
from qalyflow.reports.sections.tree_methods import pairs
from qalyflow.study.schema import State
from qalyflow.study.study import Study
from qalyflow.study.timing import Discounting

CHECK = "The microsimulation as a check"
_COUNTING = {
    "half_cycle": "with a half-cycle correction",
    "start": "at the start of each cycle",
    "end": "at the end of each cycle",
    "both": "at every cycle boundary, the first and the last in full",
    "simpson": "by Simpson's rule",
    "simpson_darth": "with the cycle weights of the darthtools package",
    "life_table": "as the mean of each cycle's two ends, discounted to its start (the life-table"
    " method)",
}


def blocks(results: Results) -> Iterator[Block]:
    study, tables = results.study, results["deterministic"]
    is_exact = results.exact_base_case is not None
    yield Heading("Methods")
    yield from map(
        Paragraph,
        filter(
            None, [study.spec.description, study.spec.source and f"Source: {study.spec.source}"]
        ),
    )
    yield Heading("Strategies and population", 2)
    changes = [_changes(study, key) for key in study.strategies]
    columns = [results.look.names(study.strategies), texts("Changes to the model", changes)]
    yield Table(
        "07 Strategies",
        "The strategies." + " The first is the comparator." * results.look.compares,
        columns,
    )
    yield from _population(study, people_noun(tables), is_exact)
    yield Heading("Model", 2)
    kind = next(iter(labels(tables, "model")))
    yield Paragraph(f"{_engine(study, kind, is_exact)} {_discounting(results)}".strip())
    yield Paragraph(_valuation(results))
    yield from map(Paragraph, [*study.model_notes, *notes(tables, "model")])
    if not study.spec.model.is_tree_alone:
        yield from course.diagram_blocks(tables, "03")
    yield from _states(study)
    yield from curve_methods.blocks(study)
    yield from tree_methods.blocks(results)
    if study.spec.model.let or study.spec.model.clocks:
        yield _definitions(study)
    yield Heading("Parameters", 2)
    yield _parameters(study)
    yield from _data(results)
    yield Paragraph(probabilistic.method(results))
    if results.look.compares and _has_sampled_choice(results):
        yield Paragraph(
            "A difference between strategies counts as within Monte Carlo error unless it exceeds"
            " three of its standard errors, or more in a small sample."
        )


def _has_sampled_choice(results: Results) -> bool:
    return (
        results.exact_base_case is None
        or Choice.of(results["probabilistic"]["incremental"]).has_error
        or not all(exact_rows(results[s]["runs"]).all() for s in ("univariate", "scenarios"))
    )


def _changes(study: Study, strategy: str) -> str:
    kinds = dict.fromkeys(study.spec.tables, "table") | dict.fromkeys(study.spec.curves, "curve")
    changes = [
        f"{value} in place of the {kinds[name]} {name}" if name in kinds else f"{name} = {value}"
        for name, value in study.spec.strategies[strategy].set.items()
    ]
    return "; ".join(changes + ["its own tree"] * (strategy in study.spec.model.trees)) or "None"


def _population(study: Study, noun: str, is_exact: bool) -> Iterator[Block]:
    population = study.population
    origin = f", read from {study.inputs.files['population'][0].name}" if population.file else ""
    read = population.inputs(population.attributes) & study.parameters.base.keys()
    values = {tuple(own[name] for name in sorted(read)) for own in study.parameters.by_strategy()}
    who = (
        "follows a cohort" if is_exact else f"simulates {counted(population.size, 'person', noun)}"
    )
    yield Paragraph(
        f"The base case {who}{origin}, the same in"
        f" every strategy{', but for the attributes that a strategy changes' * (len(values) > 1)}."
    )
    drawn = {
        name: attribute.text for name, attribute in population.attributes.items() if attribute.text
    }
    columns = [texts("Attribute", drawn), texts("Value or distribution", drawn.values())]
    yield Table(
        "07 Population",
        f"The attributes of the {'cohort' if is_exact else noun} at the start.",
        columns,
    )


def _engine(study: Study, kind: str, is_exact: bool) -> str:
    model = study.spec.model
    if model.is_tree_alone:
        how = "solved exactly by rolling it back" if is_exact else "simulated person by person"
        return f"The model is a decision tree, {how}."
    horizon, cycle = (study.spec.time.horizon, study.spec.time.cycle)
    code = f"Its equations are the Python source {study.spec.model.python}."
    if kind == "event" and is_exact:
        return (
            "The model is a Markov process in continuous time, solved exactly over a horizon of"
            f" {horizon}. {code}"
        )
    if kind == "event":
        return (
            "The model is a discrete-event simulation in continuous time, over a horizon of"
            f" {horizon}. Costs and utilities accrue exactly between events. {code}"
        )
    what = "a cohort model, solved exactly" if is_exact else "a microsimulation"
    if model.partition:
        what = f"a partitioned survival model, {'solved exactly' if is_exact else 'simulated'}"
    text = (
        f"The model is {what} over a horizon of {horizon}, in "
        f"{counted(study.timing.cycles, 'cycle')} of {cycle}."
    )
    if kind == "state":
        return (
            f"{text} The states' yearly amounts are counted"
            f" {_COUNTING[study.timing.counting]}."
            + " A decision tree comes first, and its leaves start the states at time 0."
            * bool(model.tree or model.trees)
            + " Rates become probabilities by the matrix exponential, so that a person can move"
            " more than once in a cycle." * (study.spec.time.moves == "any")
        )
    return f"{text} Outcomes are discounted to the start of their cycle. {code}"


def _discounting(results: Results) -> str:
    study = results.study

    def rates(discounting: Discounting) -> str:
        steps = zip(
            discounting.starts, discounting.yearly_rates(study.parameters.base), strict=True
        )
        return listed(
            f"{100 * rate:.4g}%" + (f" from year {start:g}" if start else " a year")
            for start, rate in steps
        )

    if study.spec.model.is_tree_alone and not tree_methods.has_times(study.spec.model):
        return "Nothing is discounted."
    compounded = ", compounded each cycle" * (study.spec.discount.compounding == "per_cycle")
    effects = "QALYs and life years" if study.effect.is_qalys else "health outcomes"
    return (
        f"Costs are discounted at {rates(study.cost_discounting)}, and {effects} at "
        f"{rates(study.effect_discounting)}{compounded}."
    )


def _valuation(results: Results) -> str:
    effect, measured = results.study.effect, ""
    if effect.of and not effect.is_qalys:
        parts = f", the sum of {listed(effect.of)}" * (len(effect.of) > 1)
        measured = f"The effect is measured in {results.look.amounts}{parts}."
    perspective = (block.text for block in perspective_blocks(results.study))
    return " ".join([measured, f"{results.look.valuation}.", *perspective]).strip()


def _with_entry(yearly: str | None, entry: str | None) -> str:
    return "; ".join(filter(None, [yearly, entry and f"on entry, {entry}"]))


def _moves(state: State, table: str | None) -> str:
    if state.branches:
        return "by its branches"
    moves = f"yearly rates, {pairs(state.rates)}" if state.rates else pairs(state.to)
    if table and not state.dead:
        return f"from {table}" + (moves and f", but {moves}")
    return moves


def _states(study: Study) -> Iterator[Block]:
    model = study.spec.model
    if not model.states:
        return
    states = model.states.values()
    has_utility = any(state.utility or state.entry_qalys for state in states)
    cells = {
        "State": [
            (state.label or name) + " (dead)" * (state.dead and not has_utility)
            for name, state in model.states.items()
        ],
        "Yearly cost": [_with_entry(pairs(s.cost), pairs(s.entry_cost)) for s in states],
        "Utility": [
            _with_entry("dead" if s.dead else s.utility, s.entry_qalys and f"{s.entry_qalys} QALYs")
            for s in states
            if has_utility
        ],
        "Yearly outcomes": [
            _with_entry(pairs(s.outcomes), pairs(s.entry_outcomes)) for s in states
        ],
        "Probability of moving, per cycle": [_moves(s, model.transitions) for s in states],
    }
    start = pairs(model.initial) if len(model.initial) > 1 else "".join(model.initial)
    if model.tree or model.trees:
        note = "People start where the tree leads them" + (start and f", or else in {start}") + "."
    else:
        note = f"Everyone starts in {start or next(iter(model.partition), '')}."
    columns = [texts(title, column) for title, column in cells.items() if any(column)]
    yield Table("07 States", "The states, with their formulas.", columns, note)


def _definitions(study: Study) -> Table:
    model = study.spec.model
    named = model.let | {
        name: f"years in {listed(group or ['no state'])}" for name, group in model.clocks.items()
    }
    return Table(
        "07 Definitions",
        "The names that those formulas use.",
        [texts("Name", named), texts("Definition", named.values())],
    )


def _parameters(study: Study) -> Table:
    parameters, specs = study.parameters, study.spec.parameters
    joint = {
        name: f"joint {one.kind}".replace("dirichlet", "Dirichlet")
        for one in parameters.joints
        for name in one.names
    }
    joint |= dict.fromkeys(parameters.posterior, "calibrated")
    values: list[Cell] = []
    kinds = []
    for name, spec in specs.items():
        value, distribution = rounded(parameters.base[name], 4), parameters.distributions.get(name)
        ends = distribution.quantile(TAILS) if distribution else parameters.bounds.get(name, ())
        values.append(Estimate(value, tuple(map(rounded, ends))) if len(ends) else value)
        derived = f"= {spec.formula}" if spec.formula and name not in parameters.fixed else ""
        stated = joint.get(name) or (spec.distribution if distribution else "")
        kinds.append(stated or derived or ("range only" if len(ends) else "fixed"))
    columns = [
        texts(
            "Parameter", (f"{s.label} [{name}]" if s.label else name for name, s in specs.items())
        )
    ]
    has_ranges = bool(parameters.bounds.keys() - parameters.distributions.keys())
    title = f"Value (95% interval{' or range' * has_ranges})"
    columns += [Column(title, values), texts("Distribution", kinds)]
    columns.append(texts("Source", (spec.source or "not stated" for spec in specs.values())))
    note = (
        "Names in square brackets are those of the formulas. A distribution with no mean stated has"
        " the value as its mean."
    )
    return Table("07 Parameters", "Every parameter of the model.", columns, note)


def _data(results: Results) -> Iterator[Block]:
    specs, files = results.study.spec.tables, results.study.inputs.files
    columns = [
        texts("Table", (spec.label or name for name, spec in specs.items())),
        texts(
            "File",
            (
                ", ".join(p.name for p in files.get(name, [])) or "in the study file"
                for name in specs
            ),
        ),
        texts("Source", (spec.source or "not stated" for spec in specs.values())),
    ]
    yield Table("07 Data", "The tables that the model reads.", columns)
