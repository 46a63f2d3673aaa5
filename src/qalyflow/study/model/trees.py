"""The tree that people go through before any state: one for all strategies, or one for each."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

from qalyflow.errors import Place, quoted, suggest
from qalyflow.formulas import expressions as ex
from qalyflow.formulas.expressions import Expr
from qalyflow.study import schema
from qalyflow.study.model.amounts import read_amounts
from qalyflow.study.model.definition import Fork, Node, State, Term, Tree
from qalyflow.study.model.nodes import ONE, ZERO, check_size, joined, read_fork, scaled
from qalyflow.study.model.settings import Setting
from qalyflow.study.valuation import LIFE_YEARS, QALYS

if TYPE_CHECKING:
    from qalyflow.study.model.states import StateReader

ENDED = "(ended)"  # the state of those whose path leads to none


def ended_state(index: int, place: Place) -> State:
    return State(ENDED, "Ended in the tree", True, place, (), {}, False, index)


def read_trees(reader: StateReader) -> dict[str, Tree]:
    model, strategies = reader.model, reader.spec.strategies
    if model.tree is None and not model.trees:
        return {}
    for key in (key for key in model.trees if key not in strategies):
        place = reader.place("trees", key)
        reader.problems.add(place.error(f"no strategy is {quoted(key)}", suggest(key, strategies)))
    trees = {
        key: _TreeReader(reader, ("trees", key)).read(model.trees[key])
        for key in strategies
        if key in model.trees
    }
    if others := [key for key in strategies if key not in trees]:
        if model.tree is None and not model.initial:
            raise reader.place("trees").error(f"strategy '{others[0]}' has no tree", "give it one")
        shared = _TreeReader(reader, ("tree",)).read(model.tree or schema.Node())
        trees |= dict.fromkeys(others, shared)
    elif model.tree is not None:
        place = reader.place("tree")
        reader.problems.add(place.error("every strategy has its own tree", "remove this one"))
    return {key: trees[key] for key in strategies}


class _TreeReader:
    def __init__(self, reader: StateReader, key: tuple[str, ...]) -> None:
        self.reader, self.key = reader, key
        self.nodes: list[Node] = []
        self.forks: list[Fork] = []

    def read(self, root: schema.Node) -> Tree:
        place = self.reader.place(*self.key)
        check_size(root.branches, place)
        if root.rate is not None or root.probability not in (None, "1"):
            self.reader.problems.add(
                place.error("everyone passes the root", "move its probability to a branch")
            )
        self._add(root, self.key, "", -1, ONE, self.reader.settings.first)
        if not self.reader.names:
            for outcome in (QALYS, LIFE_YEARS):
                self._doubt_omissions(root, outcome)
        return Tree(tuple(self.nodes), tuple(self.forks))

    def _term(self, setting: Setting, time: Expr, text: str, what: str, place: Place) -> Term:
        term = self.reader.term(text, what, place)
        with self.reader.problems.gather():
            expr = self.reader.at_start(term.expr, time, place)
            return replace(term, expr=ex.substitute(expr, setting))
        return term

    def _add(
        self,
        spec: schema.Node,
        key: tuple[str, ...],
        name: str,
        parent: int,
        reach: Expr,
        setting: Setting,
    ) -> None:
        reader, place_of = self.reader, partial(self.reader.place, *key)
        above = self.nodes[parent] if parent >= 0 else None
        path = joined(above.path, name) if above else ""
        owner = f"'{path}'" if above else "the root"
        setting = reader.settings.after(setting, spec, key)
        time = self._term(setting, ZERO, spec.time or "0", f"the time of {owner}", place_of("time"))
        if time.expr is not ZERO and "discount" not in reader.spec.model_fields_set:
            reader.inputs.caution(
                reader.place(*self.key),
                "a node has a `time`, but the study has no `discount`, so nothing is discounted."
                " Add it, as in `discount: {cost: 0.03, effect: 0.03}`",
            )
        read_term = partial(self._term, setting, time.expr)
        rewards = read_amounts(spec, owner, place_of, read_term, reader.problems)
        state = above.state if above else None
        if spec.state is not None:
            state = reader.index(spec.state, place_of("state"))
        group, is_leaf = 0, not spec.branches
        if is_leaf and state is None and not reader.model.initial:
            state = len(reader.names)
            self._doubt_ending(spec, parent, place_of())
        elif is_leaf:
            group = reader.settings.group_of(setting)
        number = len(self.nodes)
        label = spec.label or name
        self.nodes.append(Node(path, label, parent, reach, rewards, time, is_leaf, state, group))
        if spec.branches:
            key = (*key, "branches")
            what = f"the branches of {owner}"
            fork, chances = read_fork(reader, key, what, spec.branches, reach, read_term)
            self.forks.append(fork)
            for child, node in spec.branches.items():
                chance = scaled(reach, chances.get(child, ZERO))
                self._add(node, (*key, child), child, number, chance, setting)

    def _doubt_ending(self, spec: schema.Node, parent: int, place: Place) -> None:
        has_effects = bool(spec.qalys or spec.life_years or spec.outcomes)
        while parent >= 0:
            has_effects |= any(reward.category is None for reward in self.nodes[parent].rewards)
            parent = self.nodes[parent].parent
        if self.reader.names and not has_effects:
            self.reader.inputs.caution(
                place,
                "this path leads to no state, so nothing more happens to its people, as if they"
                " had died. Give it a `state`",
            )

    def _doubt_omissions(self, root: schema.Node, outcome: str) -> None:
        """Where most paths have such an amount and none is a loss, one without was forgotten."""
        paths = dict(_amounts_by_path(root, self.key, outcome))
        bare = [key for key, amounts in paths.items() if not amounts]
        has_losses = any(text.startswith("-") for amounts in paths.values() for text in amounts)
        for key in bare if 2 * len(bare) <= len(paths) and not has_losses else ():
            self.reader.inputs.caution(
                self.reader.place(*key),
                f"this path has no `{outcome}`, though others do, so it counts as 0. Give its"
                f" amount, or write `{outcome}: 0`",
            )


def _amounts_by_path(
    node: schema.Node, key: tuple[str, ...], outcome: str, above: tuple[str, ...] = ()
) -> Iterator[tuple[tuple[str, ...], tuple[str, ...]]]:
    own = getattr(node, outcome)
    amounts = above if own is None else (*above, own)
    if not node.branches:
        yield key, amounts
    for name, branch in node.branches.items():
        yield from _amounts_by_path(branch, (*key, "branches", name), outcome, amounts)
