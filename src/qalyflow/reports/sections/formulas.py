"""The publication's appendix of formulas, as the study file states them."""

from __future__ import annotations

from collections.abc import Iterator

from qalyflow.reports.document import Block, Table, texts
from qalyflow.reports.look import listed
from qalyflow.reports.sections import tree_methods
from qalyflow.reports.sections.results import Results
from qalyflow.reports.sections.tree_methods import pairs
from qalyflow.study.schema import State
from qalyflow.study.study import Study


def blocks(results: Results) -> Iterator[Block]:
    study = results.study
    changes = [_changes(study, key) for key in study.strategies]
    columns = [results.look.names(study.strategies), texts("Changes to the model", changes)]
    yield Table("07 Strategies", "What each strategy changes.", columns)
    yield from _states(study)
    yield from tree_methods.blocks(results)
    if study.spec.model.let or study.spec.model.clocks:
        yield _definitions(study)


def _changes(study: Study, strategy: str) -> str:
    kinds = dict.fromkeys(study.spec.tables, "table") | dict.fromkeys(study.spec.curves, "curve")
    changes = [
        f"{value} in place of the {kinds[name]} {name}" if name in kinds else f"{name} = {value}"
        for name, value in study.spec.strategies[strategy].set.items()
    ]
    return "; ".join(changes + ["its own tree"] * (strategy in study.spec.model.trees)) or "None"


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
