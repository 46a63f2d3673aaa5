"""What is valid in a study, but more likely a slip than a wish."""

from __future__ import annotations

from collections.abc import Iterator

from qalyflow.errors import InputError
from qalyflow.study import expressions as ex
from qalyflow.study.study import Study
from qalyflow.study.timing import read_duration

HIGH_DISCOUNT_RATE = 0.5


def cautions(study: Study) -> Iterator[str]:
    base = study.parameters.base
    for discounting in (study.cost_discounting, study.effect_discounting):
        if (rate := max(discounting.yearly_rates(base))) >= HIGH_DISCOUNT_RATE:
            yield f"A discount rate is {rate:.0%} a year. For {rate:g}%, write {rate / 100:g}."
    patched = study.document.patched_at
    if study.population.file and any(key[:2] == ("population", "attributes") for key in patched):
        yield "A patch changes population.attributes to no effect, since the population is a file."
    states = study.states.states if study.states else ()
    for state in states:
        for reward in state.rewards:
            expr = reward.term.expr
            if reward.category is None and not reward.on_entry and expr.names <= base.keys():
                utility = max(
                    ex.evaluate(expr, v, study.tables(v)) for v in study.parameters.by_strategy()
                )
                if utility > 1 + 1e-9:
                    yield (
                        f"The utility of '{state.name}' is {utility:g}, above that of full health."
                    )
    if _cycle_is_patched(study):
        rigid = [state.name for state in states if _has_fixed_probability(study, state.name)]
        if rigid:
            yield (
                f"A patch changes the cycle, but the probabilities from {', '.join(rigid)} stay the"
                " same per cycle, so people move at another speed. Use `rates`, or prob(rate(p))."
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
    for target in study.spec.model.states[name].to:
        if term := state.exits.get(names.index(target)):
            nodes = ex.walk([term.expr])
            from_table = any(node.value in study.states.cell_tables for node in nodes)
            read = study.parameters.inputs(term.expr.names)
            if "dt" not in read and not from_table:
                return True
    return False
