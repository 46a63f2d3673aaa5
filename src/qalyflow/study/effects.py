"""What of a study can reach its results: its formulas, with all that is switched off left out."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Collection, Iterable
from dataclasses import dataclass, field

import numpy as np

from qalyflow.formulas import expressions as ex
from qalyflow.formulas.expressions import Expr
from qalyflow.formulas.operators import Value
from qalyflow.study.model.definition import Reward, Tree
from qalyflow.study.parameters import BEFORE, Values
from qalyflow.study.research import research_formulas
from qalyflow.study.study import Study

_ZERO = ex.number(0)


@dataclass
class Effects:
    """Of one strategy. Two with equal `outline`s have equal results."""

    names: set[str] = field(default_factory=set)  # parameters and attributes that are read
    tables: set[str] = field(default_factory=set)
    definitions: set[str] = field(default_factory=set)  # parameters read as the study defines them
    outline: list[object] = field(default_factory=list)


def words_in(*texts: object) -> set[str]:
    return set(re.findall(r"[^\W\d]\w*", " ".join(map(str, texts))))


def effects_of(study: Study, python_names: Collection[str]) -> list[Effects]:
    """For each strategy. `python_names` are all that a Python model's source might read."""
    return [
        _Tracer(study, key, values).trace(python_names)
        for key, values in zip(study.strategies, study.parameters.by_strategy(), strict=True)
    ]


class _Tracer:
    def __init__(self, study: Study, key: str, values: Values) -> None:
        self.study, self.values, self.tables = study, values, study.tables(values)
        self.key = key
        self.changes = study.parameters.changes[key]
        self.definitions = study.parameters.definitions_in(key)
        self.effects = Effects()
        self._rebuilt: dict[Expr, Expr] = {}  # kept, as a tree's nodes share most of their chances
        timing = study.timing
        self.known: dict[str, Value] = {**values, "dt": timing.dt, "time": timing.times}
        self.known["cycle"] = np.arange(timing.cycles + 1.0)
        varied = {*study.parameters.bounds, *study.thresholds}
        self.unsettled = {n for n in values if study.parameters.inputs([n], key) & varied}
        for name, attribute in study.population.attributes.items():
            if attribute.formula and attribute.names <= self.known.keys() - self.unsettled:
                self.known[name] = ex.evaluate(attribute.formula, self.known, self.tables)
        self.numbers = {n: ex.number(v) for n, v in self.known.items() if not np.ndim(v)}

    def trace(self, python_names: Collection[str]) -> Effects:
        study, spec, effects = self.study, self.study.spec, self.effects
        if study.states:
            self._trace_states()
        else:
            read = sorted({*python_names, "age"} & {*self.values, *study.population.attributes})
            effects.tables |= {self.tables[name].name for name in {*python_names} & {*self.tables}}
            effects.outline += [study.python_file, *map(self._take, map(ex.name, read))]
            for name in sorted({*python_names} & {*spec.curves}):
                effects.outline.append(
                    self._take(study.survival.shape(name).total(ex.name("time")))
                )
        for name, attribute in reversed(study.population.attributes.items()):
            if name in effects.names:
                effects.outline += [name, attribute.text, *map(self._take, attribute.exprs)]
                if attribute.call and attribute.call.table:
                    effects.tables.add(self.tables[attribute.call.table].name)
        if spec.population.file:
            effects.outline.append(spec.population.model_dump(exclude={"attributes"}))
        effects.names |= words_in(*spec.discount.cost.values(), *spec.discount.effect.values())
        self._follow_parameters()
        for name in sorted(effects.tables & {*spec.tables}):
            effects.outline.append(spec.tables[name].model_dump(exclude={"label", "source"}))
        swaps = study.inputs.swaps.by_strategy[self.key].items()
        effects.outline += [
            (name, other) for name, other in swaps if name != other and other in effects.tables
        ]
        effects.outline += [
            (c.starts.tolist(), c.rates.tolist()) for c in study.curves(self.values)
        ]
        return effects

    def _trace_states(self) -> None:
        definition, outline = self.study.states, self.effects.outline
        assert definition
        starts = {state: self._take(term.expr) for state, term in definition.initial.items()}
        reached = [state for state, share in starts.items() if share is not _ZERO]
        if tree := definition.trees.get(self.key):
            reached += [s for s in self._trace_tree(tree) if s not in reached]
        if self.study.spec.model.transitions:  # another file may lead where this one does not
            reached = list(range(len(definition.states)))
        outline += [starts, definition.clocks]
        for index in reached:  # which grows
            state = definition.states[index]
            exits = {j: e for j, t in state.exits.items() if (e := self._take(t.expr)) is not _ZERO}
            reached += [j for j in dict.fromkeys([*exits, state.rest]) if j not in reached]
            for term in (term for fork in state.forks for term in fork.stated):
                self._note_reads(term.expr)
            outline += [state.dead, state.has_rates, state.rest, exits]
            outline.append(self._take_rewards(state.rewards))

    def _trace_tree(self, tree: Tree) -> list[int]:
        """Returns the states that it leads to."""
        states = []
        for node in tree.nodes:
            if (reach := self._take(node.reach)) is not _ZERO:
                own = self._take_rewards(node.rewards), self._take(node.time.expr)
                self.effects.outline += [node.parent, reach, node.state, node.group, own]
                states += [node.state] if node.is_leaf and node.state is not None else []
        return list(dict.fromkeys(states))

    def _take_rewards(self, rewards: Iterable[Reward]) -> Counter[object]:
        taken = [(r.category, r.outcome, r.when, self._take(r.term.expr)) for r in rewards]
        return Counter(reward for reward in taken if reward[-1] is not _ZERO)

    def _take(self, root: Expr) -> Expr:
        """Notes what a formula reads. Returns it with this strategy's numbers put in."""
        self._note_reads(root)
        return self._simplified(ex.substitute(root, self.numbers))

    def _constant(self, node: Expr) -> float | None:
        """Its value, if that is the same for everyone, at all times and in every analysis."""
        if not node.names <= self.known.keys() or node.names & self.unsettled:
            return None
        tables = (self.tables[n.value].name for n in ex.walk([node]) if n.op == "table")
        if any(name in self.study.inputs.with_parameters for name in tables):
            return None
        values = np.unique(ex.evaluate(node, self.known, self.tables))
        return float(values[0]) if len(values) == 1 and np.isfinite(values[0]) else None

    def _deciding(self, node: Expr) -> tuple[Expr, ...]:
        """The arguments that count. If any is left out, the last is the node's value."""
        if node.op == "branch" and (test := self._constant(node.args[0])) is not None:
            return node.args[0], node.args[1 if test else 2]
        zeros = [arg for arg in node.args if node.op == "multiply" and self._constant(arg) == 0]
        return (zeros[0],) if len(zeros) == 1 else node.args

    def _note_reads(self, root: Expr) -> None:
        seen, waiting = {root}, [root]
        while waiting:
            node = waiting.pop()
            if node.op == "name":
                self.effects.names.add(node.value)
            elif node.op == "table":
                self.effects.tables.add(self.tables[node.value].name)
            new = set(self._deciding(node)) - seen
            seen |= new
            waiting += new

    def _simplified(self, root: Expr) -> Expr:
        rebuilt = self._rebuilt
        for old in ex.walk([root], rebuilt.__contains__):
            if old in rebuilt:
                continue
            node = ex.with_arguments(old, [rebuilt[arg] for arg in old.args])
            if node.args and (value := self._constant(node)) is not None:
                node = ex.number(value + 0.0)
            elif len(deciding := self._deciding(node)) < len(node.args):
                node = deciding[-1]
            rebuilt[old] = node
        return rebuilt[root]

    def _follow_parameters(self) -> None:
        """To those from which they derive, and those in the rows of the tables that are read."""
        effects, specs, done = self.effects, self.study.spec.tables, set[str]()
        while waiting := (effects.names | effects.tables) - done:
            done |= waiting
            for name in sorted(waiting):
                if name in self.definitions:
                    self._note_reads(self.definitions[name].expr)
                    if name not in self.changes:
                        effects.definitions.add(name.removeprefix(BEFORE))
                elif name in self.study.inputs.with_parameters:
                    read = sorted(words_in(specs[name].rows) & {*self.values})
                    effects.names.update(read)
                    effects.outline.append([self.values[n] for n in read])


def outline_of(study: Study, effects: Iterable[Effects]) -> list[object]:
    """Two studies with equal outlines have equal results."""
    shared = study.timing, study.willingness_to_pay, study.spec.seed, study.population.size
    return [shared, {*study.spec.perspective.excludes}, *(one.outline for one in effects)]


def used_by(study: Study, effects: Collection[Effects]) -> set[str]:
    """The parameters whose own definitions count, and the tables that do."""
    spec, parameters = study.spec, study.parameters
    used = {name for one in effects for name in (*one.definitions, *one.tables)}
    used |= {*study.inputs.trials}  # their own stage reads them
    analyses = spec.analyses.univariate.thresholds.values(), spec.analyses.deterministic.precision
    found = words_in(spec.willingness_to_pay, spec.time.horizon, *analyses)
    for targets in study.calibration.targets if study.calibration else ():
        found |= targets.formula.names
        used |= {node.value for node in ex.walk([targets.formula]) if node.op == "table"}
    if market := spec.analyses.budget_impact:
        found |= words_in(market.entrants, *market.without.values(), *market.with_.values())
    found |= words_in(*research_formulas(spec.analyses.research))
    for design in spec.analyses.research.designs.values() if spec.analyses.research else ():
        # What a design observes counts only if it tells of a parameter that does.
        known = design.observes.keys() & parameters.base.keys()
        found |= {name for name in known if parameters.drawn_into(name) & used}
    own = {name: (one.distribution, one.range) for name, one in spec.parameters.items()}
    while True:
        used |= parameters.inputs(found & {*parameters.base})
        found = words_in(*(own[name] for name in used & {*own}))
        for joint in spec.joint_distributions:
            if used & {*joint.parameters}:
                found |= words_in(joint.covariance, joint.size)
                found |= {*joint.parameters} if joint.kind == "dirichlet" else set()
        if not found & {*parameters.base} - used:
            return used
