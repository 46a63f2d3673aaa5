"""Builds the workbook of a study, and refuses to write one that differs from the engine."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import replace
from pathlib import Path

import numpy as np

from qalyflow.engines.cohort.program import Program
from qalyflow.engines.cohort.strata import TooLarge
from qalyflow.engines.exits import exits_of
from qalyflow.engines.markov.model import StateModel
from qalyflow.formulas import expressions as ex
from qalyflow.formulas.expressions import Expr
from qalyflow.study.joint import SHARE_TOLERANCE
from qalyflow.study.model.definition import GROUP, ON_MOVE, StateDefinition, Term
from qalyflow.study.model.nodes import scaled
from qalyflow.study.study import Study
from qalyflow.workbook.about import write_about
from qalyflow.workbook.algebra import ONE, ZERO, rescaled, times, total
from qalyflow.workbook.book import Book, NotExportable, Sheet
from qalyflow.workbook.frames import CHECKS, Frame, Quantity
from qalyflow.workbook.inputs import Inputs
from qalyflow.workbook.results import totals_of, write_results
from qalyflow.workbook.strata import write_strata
from qalyflow.workbook.strategy import Strategy
from qalyflow.workbook.trace import Trace
from qalyflow.workbook.translator import Translator
from qalyflow.workbook.tree import write_tree
from qalyflow.workbook.writer import Formula

AGREEMENT = 1e-9


def export_workbook(study: Study, path: Path) -> None:
    """Raises InputError, with the reason, for a model that has no workbook."""
    try:
        book = _built(study)
    except (NotExportable, TooLarge) as error:
        fix = error.fix if isinstance(error, NotExportable) else "simplify it"
        raise study.document.place("model").error(
            f"this model cannot be a workbook, as {error}", fix
        ) from None
    book.write(path, active="About")


def _built(study: Study) -> Book:
    if not study.states:
        raise NotExportable(
            "it is written in Python", "write it as a tree or by its states, or share its code"
        )
    book = Book()
    about = book.add_sheet(Sheet("About", "", (0, 0), {0: 30, 1: 110}))
    results = book.add_sheet(Sheet("Results", "Each strategy's totals, increments and ICERs."))
    inputs = Inputs(book, study)
    inputs.translate = Translator(inputs, inputs.writer, study.parameters.base, "")
    inputs.write_parameters()
    price = inputs.writer.formula(inputs.translate(inputs.willingness_to_pay()))
    definition = _with_inputs(study.states, inputs)
    program = Program(study, definition, [exits_of(*one) for one in enumerate(definition.states)])
    strategies = [Strategy(inputs, key) for key in study.strategies]
    title = "Changes that the model would refuse"
    faults = inputs.writer.put(inputs.writer.top, CHECKS, title, total(inputs.faults))
    totals = []
    for strategy in strategies:
        _write_model(strategy, program)
        own = strategy.writer.bind(replace(inputs.writer.known[faults], frame=strategy.top))
        totals.append(totals_of(strategy, own))
    _compare(study, totals)
    write_results(book, results, study, totals, price)
    for step in (Frame.arrange, Frame.fill):
        for frame in book.frames:
            step(frame)
    book.sheets.sort(key=lambda sheet: int(sheet.name.split()[0]) if sheet.name[0].isdigit() else 0)
    write_about(about, study, inputs.frozen, book.sheets)
    return book


def _with_inputs(definition: StateDefinition, inputs: Inputs) -> StateDefinition:
    """A bare number in a state becomes a named input."""

    def named(term: Term, key: object, category: str | None = None) -> Term:
        if term.expr is ZERO:
            return term
        title = term.what.removeprefix("the ").replace("'", "") + f": {category}" * bool(category)
        return replace(term, expr=inputs.typed_or_derived(f"stated:{key}", title, term.expr))

    states = []
    for i, state in enumerate(definition.states):
        rewards = [
            replace(r, term=named(r.term, (i, "reward", n), r.category)) if r.when != ON_MOVE else r
            for n, r in enumerate(state.rewards)
        ]
        exits = {j: term if state.forks else named(term, (i, j)) for j, term in state.exits.items()}
        states.append(replace(state, rewards=tuple(rewards), exits=exits))
    return replace(definition, states=tuple(states))


def _write_model(strategy: Strategy, program: Program) -> None:
    definition, writer = program.definition, strategy.writer
    people, weight = write_strata(strategy, program)
    leaves: list[tuple[int, int | None, Expr]] = [(0, None, weight)]
    if tree := definition.trees.get(strategy.key):
        passing = write_tree(strategy, tree, people, weight)
        leaves = [
            (n.group, n.state, s) for n, s in zip(tree.nodes, passing, strict=True) if n.is_leaf
        ]
    if strategy.study.spec.model.is_tree_alone:
        return
    groups, cohorts = sorted({group for group, _, _ in leaves}), people
    if len(groups) > 1:
        about = "Each stratum, once for each set of attributes that the tree gives."
        cohorts = strategy.frame(
            "starts", about, people, np.arange(people.lanes).repeat(len(groups)).tolist()
        )
        numbers = np.tile(np.array(groups, float), people.lanes)[:, None]
        writer.place(Quantity(cohorts, "Start", "Group of paths", [], numbers, ""), GROUP)
    else:
        writer.bind(writer.formula(ex.number(groups[0])), GROUP)
    starts: dict[int, list[Expr]] = defaultdict(list)
    for group, state, share in leaves:
        if len(groups) > 1:
            share = times(share, ex.apply("equal", ex.name(GROUP), ex.number(group)))
        for target, part in (
            _initial(strategy, definition, group) if state is None else [(state, ONE)]
        ):
            starts[target].append(share if part is ONE else scaled(share, part))
    initial = {
        state: writer.put(cohorts, "Start", definition.states[state].label, total(shares), "share")
        for state, shares in sorted(starts.items())
    }
    Trace(strategy, program, cohorts).write(initial)


def _initial(strategy: Strategy, definition: StateDefinition, group: int) -> list[tuple[int, Expr]]:
    given = {"time": ZERO, "cycle": ZERO, GROUP: ex.number(group)}
    shares = [strategy.translate(ex.substitute(t.expr, given)) for t in definition.initial.values()]
    return list(zip(definition.initial, rescaled(shares, SHARE_TOLERANCE), strict=True))


def _compare(study: Study, totals: list[dict[str, Formula]]) -> None:
    model = StateModel(study)
    for key, values, own in zip(
        study.strategies, study.parameters.by_strategy(), totals, strict=True
    ):
        solved = dict(zip(model.layout.columns, model.solve(values, 1, key)[0], strict=True))
        for name in ("qalys", "qalys_undiscounted") if not study.effect.is_qalys else ():
            solved[name.replace("qalys", "effect")] = study.effect.sign * solved[name]
            solved[name] = solved.get(f"outcome_{name}", np.nan)
        for name, formula in own.items():
            if not np.isclose(formula.values.item(), solved[name], AGREEMENT, 1e-12):
                raise NotExportable(
                    f"a spreadsheet would give {formula.values.item():.12g} for the {name} of"
                    f" '{key}', and not {solved[name]:.12g}",
                    "look for a formula that passes through infinity,"
                    " such as a division by 0, or far into a curve's tail",
                )
