"""Each simulated person's way to their first state: through the tree, or as `initial` says."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from qalyflow.engines.columns import Columns
from qalyflow.engines.exits import starting_shares
from qalyflow.engines.paths import Paths
from qalyflow.engines.sampling import first_uniforms
from qalyflow.engines.seam import People
from qalyflow.formulas import expressions as ex
from qalyflow.study.model.definition import GROUP, StateDefinition
from qalyflow.study.parameters import Values
from qalyflow.study.population import pick
from qalyflow.study.study import Study


@dataclass(frozen=True)
class Begun:
    people: People  # with the group of each, if there is a tree
    states: np.ndarray | int
    paid: np.ndarray | None = None  # in the tree, by person and column


def begin(
    study: Study,
    definition: StateDefinition,
    columns: Columns,
    values: Values,
    people: People,
    strategy: str,
) -> Begun:
    given, tables = {**values, **people.attributes}, study.tables(values)
    initial = np.array(list(definition.initial), dtype=int)

    def luck(stream: str) -> np.ndarray:
        return first_uniforms(study.spec.seed, people.draw, people.first, people.count, stream)

    if strategy not in definition.trees:
        if [term.expr for term in definition.initial.values()] == [ex.number(1)]:
            return Begun(people, initial[0])
        shares = starting_shares(study, given, tables)
        return Begun(people, initial[pick(shares, luck("initial state"))])
    paths = Paths(study, definition.trees[strategy], columns, given, tables, strategy)
    chosen = paths.pick(luck("tree"))
    groups = np.array([float(leaf.group) for leaf in paths.leaves])[chosen]
    states = np.array([-1 if leaf.state is None else leaf.state for leaf in paths.leaves])[chosen]
    if (unplaced := states < 0).any():
        own = {n: v[unplaced] if np.ndim(v) else v for n, v in {**given, GROUP: groups}.items()}
        shares = starting_shares(study, own, tables)
        states[unplaced] = initial[pick(shares, luck("initial state")[unplaced])]
    people = replace(people, attributes={**people.attributes, GROUP: groups})
    return Begun(people, states, paths.pay(chosen, len(columns)))
