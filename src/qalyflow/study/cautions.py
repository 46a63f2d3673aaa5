"""What is valid in a study, but more likely a slip than a wish."""

from __future__ import annotations

import logging
from collections.abc import Iterable, Iterator

from qalyflow.errors import InputError
from qalyflow.formulas import expressions as ex
from qalyflow.study.curves.values import plateaus
from qalyflow.study.effects import words_in
from qalyflow.study.model.definition import YEARLY
from qalyflow.study.study import Study
from qalyflow.study.targets import ENTRIES
from qalyflow.study.timing import read_duration
from qalyflow.study.valuation import QALYS

HIGH_DISCOUNT_RATE = 0.5


def announce(study: Study, found: Iterable[str] | None = None) -> None:
    for text in study.cautions if found is None else found:
        file = str(study.document.path)
        located = text if text.startswith(file) else f"{file}: {text}"
        logging.getLogger("qalyflow").warning("Caution: %s", located)


def cautions(study: Study) -> Iterator[str]:
    yield from study.inputs.cautions
    yield from study.document.cautions
    yield from _lost_uncertainty(study)
    yield from plateaus(study)
    yield from _of_calibration(study)
    base = study.parameters.base
    for discounting in (study.cost_discounting, study.effect_discounting):
        if (rate := max(discounting.yearly_rates(base))) >= HIGH_DISCOUNT_RATE:
            yield f"A discount rate is {rate:.0%} a year. For {rate:g}%, write {rate / 100:g}."
    patched = study.document.patched_at
    if study.population.file and any(key[:2] == ("population", "attributes") for key in patched):
        yield "A patch changes population.attributes to no effect, since the population is a file."
    population = study.spec.population
    is_whole = study.population.file and not study.population.is_weighted
    if (
        is_whole
        and "size" in population.model_fields_set
        and population.size != study.population.size
    ):
        yield (
            f"population.size is {population.size:,} to no effect: the file's "
            f"{study.population.size:,} rows are the people. Remove `size`, or give a "
            "`weight` column."
        )
    states = study.states.states if study.states else ()
    for state in states:
        for reward in state.rewards:
            expr = reward.term.expr
            is_yearly_qalys = (reward.outcome, reward.when) == (QALYS, YEARLY)
            if reward.category is None and is_yearly_qalys and expr.names <= base.keys():
                utility = max(
                    ex.evaluate(expr, v, study.tables(v)) for v in study.parameters.by_strategy()
                )
                if utility > 1 + 1e-9:
                    yield (
                        f"The utility of '{state.name}' is {utility:g}, above that of full health."
                    )
    if _cycle_is_patched(study):
        rigid = [name for name in study.spec.model.states if _has_fixed_probability(study, name)]
        if rigid:
            yield (
                f"A patch changes the cycle, but the probabilities from {', '.join(rigid)} stay the"
                " same per cycle, so people move at another speed. Use `rates`, or prob(rate(p))."
            )


def _of_calibration(study: Study) -> Iterator[str]:
    if not (calibration := study.calibration):
        return
    if study.spec.time.moves == "any" and any(m.kind == ENTRIES for _, m in calibration.measures):
        yield (
            "With `moves: any`, a target's `entries` leave out those who enter a state and leave it"
            " within one cycle. If many do, shorten `time.cycle`."
        )
    entered = (measure.states[0] for _, measure in calibration.measures if measure.kind == ENTRIES)
    if any(name in study.spec.model.partition for names in entered for name in names):
        yield (
            "A partition's curves do not say who moves between its living states, so a target's"
            " `entries` into one rest on an assumption. Fit its `share` instead."
        )
    fits = study.fitted.items()
    if curves := [n for n, fit in fits if {*fit.coefficients.values()} & {*calibration.unknowns}]:
        yield (
            f"The calibration moves the coefficients of {', '.join(curves)} in the stated family"
            " alone. Results for any other family stand on the survival data without the targets."
        )


def _lost_uncertainty(study: Study) -> Iterator[str]:
    parameters, spec = study.parameters, study.spec
    for (key, changes), values in zip(
        parameters.changes.items(), parameters.by_strategy(), strict=True
    ):
        for name in changes:
            is_kept = any(parameters.drawn_into(name, other) for other in parameters.changes)
            is_switched_off = values[name] in (0, 1) and is_kept  # no cost, or a ratio of 1
            is_lost = parameters.drawn_into(name) and not parameters.drawn_into(name, key)
            if is_lost and not is_switched_off:
                yield (
                    f"The strategy '{key}' sets the uncertain '{name}' to a constant, so there "
                    "it is never drawn. Set it from itself, or from a parameter that has a "
                    "distribution of its own."
                )
    read_once = {"horizon": [spec.time.horizon], "willingness to pay": [spec.willingness_to_pay]}
    for joint in spec.joint_distributions:
        means = [spec.parameters[n].value for n in joint.parameters if n in spec.parameters]
        what = f"joint distribution of {', '.join(joint.parameters[:3])}"
        read_once[what] = [*words_in(*means, joint.covariance, joint.size) - {*joint.parameters}]
    for what, texts in read_once.items():
        for name in sorted(filter(parameters.drawn_into, words_in(*texts))):
            yield f"The {what} reads the uncertain '{name}' at its base value in every draw."
    for name, (low, high) in parameters.bounds.items():
        slack = 1e-9 * (high - low)
        if spec.parameters[name].range and not low - slack <= parameters.base[name] <= high + slack:
            yield (
                f"The range of '{name}', {low:g} to {high:g}, leaves out its value of "
                f"{parameters.base[name]:g}. A range gives the two ends themselves."
            )


def _cycle_is_patched(study: Study) -> bool:
    written = study.document.original.get("time")
    try:
        cycle = str(written.get("cycle", "1 year")) if isinstance(written, dict) else ""
        return read_duration(cycle, study.document.place("time")) != study.timing.cycle
    except InputError:
        return False


def _has_fixed_probability(study: Study, name: str) -> bool:
    assert study.states
    names = list(study.spec.model.states)
    state = study.states.states[names.index(name)]
    terms = [state.exits.get(names.index(target)) for target in study.spec.model.states[name].to]
    # Deeper branches are conditional, and often the same for any cycle.
    terms += [term for fork in state.forks[:1] if not fork.has_rates for term in fork.stated]
    for term in filter(None, terms):
        from_table = any(node.value in study.states.cell_tables for node in ex.walk([term.expr]))
        if "dt" not in study.parameters.inputs(term.expr.names) and not from_table:
            return True
    return False
