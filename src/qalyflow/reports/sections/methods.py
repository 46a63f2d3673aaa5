"""The methods of the publication report, as the study file states them."""

from __future__ import annotations

from collections.abc import Iterator

from qalyflow.economics.choice import Choice
from qalyflow.reports import distribution_words
from qalyflow.reports.claims import exact_rows
from qalyflow.reports.document import (
    Block,
    Heading,
    Paragraph,
    Table,
    texts,
)
from qalyflow.reports.look import Look, counted, listed
from qalyflow.reports.sections import (
    authors,
    course,
    curve_methods,
    parameters,
    probabilistic,
)
from qalyflow.reports.sections.results import (
    Results,
    is_discounted,
    labels,
    notes,
    people_noun,
    perspective_blocks,
)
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
    yield from authors.sections(study, "Analysis plan", "Setting and perspective", level=2)
    yield Heading("Strategies and population", 2)
    yield Paragraph(_strategies(results.look))
    yield from authors.under(study, "Strategies and population")
    yield from _population(study, people_noun(tables), is_exact)
    yield Heading("Model", 2)
    kind = next(iter(labels(tables, "model")))
    yield Paragraph(f"{_engine(study, kind, is_exact)} {_discounting(results)}".strip())
    yield Paragraph(_valuation(results))
    yield from map(Paragraph, [*study.model_notes, *notes(tables, "model")])
    yield from authors.under(study, "Model")
    if not study.spec.model.is_tree_alone:
        yield from _diagram(results)
    yield from curve_methods.blocks(study)
    yield from authors.sections(study, "Outcomes and costs", level=2)
    yield Heading("Parameters", 2)
    yield from parameters.key_blocks(results)
    yield Paragraph(probabilistic.method(results))
    if results.look.compares and _has_sampled_choice(results):
        yield Paragraph(
            "A difference between strategies counts as within Monte Carlo error unless it exceeds"
            " three of its standard errors, or more in a small sample."
        )
    yield from authors.sections(study, "Differences between people", "Engagement", level=2)


def _diagram(results: Results) -> Iterator[Block]:
    """The simulation's, unless it missed a rare state or move of the exact base case."""
    simulated, exact = results["deterministic"], results.exact_base_case
    if exact and "transitions" in exact and "from" in exact["transitions"]:
        arrows = exact["transitions"][["from", "to"]].drop_duplicates()
        states = list(labels(simulated, "state", "dead_state"))
        missed = exact["trace"][states].any() & ~simulated["trace"][states].any()
        if missed.any() or len(arrows) > len(simulated["diagram"]):
            return course.diagram_blocks({**exact, "diagram": arrows}, "07")
    return course.diagram_blocks(simulated, "03")


def _strategies(look: Look) -> str:
    if not look.compares:
        return f"There is one strategy, {look.comparator}."
    others = listed(look.named(key) for key in look.compared)
    return f"The comparator is {look.comparator}. It is compared with {others}."


def _has_sampled_choice(results: Results) -> bool:
    return (
        results.exact_base_case is None
        or Choice.of(results["probabilistic"]["incremental"]).has_error
        or not all(exact_rows(results[s]["runs"]).all() for s in ("univariate", "scenarios"))
    )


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
    known = distribution_words.shared_values(study)
    drawn = {
        name: distribution_words.in_words(attribute.text, known)
        for name, attribute in population.attributes.items()
        if attribute.text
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

    if not is_discounted(study):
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
