"""A state's cycle written as a tree, folded into exits and the amounts that go with moving."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial, reduce
from typing import TYPE_CHECKING

from qalyflow.formulas import expressions as ex
from qalyflow.formulas.expressions import Expr
from qalyflow.study import schema
from qalyflow.study.model.amounts import read_amounts
from qalyflow.study.model.definition import LUCK, ON_MOVE, Fork, Reward, State, Term
from qalyflow.study.model.nodes import ONE, ZERO, add, check_size, joined, read_fork, scaled

if TYPE_CHECKING:
    from qalyflow.study.model.states import StateReader


@dataclass(frozen=True)
class _Leaf:
    chance: Expr
    target: int
    rewards: tuple[Reward, ...]  # of its whole path


def with_branches(reader: StateReader, index: int, state: State, spec: schema.State) -> State:
    key = ("states", state.name, "branches")
    check_size(spec.branches, reader.place(*key))
    forks: list[Fork] = []
    leaves: list[_Leaf] = []

    def follow(
        key: tuple[str, ...], path: str, branches: Mapping[str, schema.Node], above: _Leaf
    ) -> None:
        what, is_first = f"the branches of '{path}'", not forks
        fork, chances = read_fork(reader, key, what, branches, above.chance, reader.term, is_first)
        forks.append(fork)
        for name, chance in chances.items():
            here = replace(above, chance=scaled(above.chance, chance))
            if name is None:
                leaves.append(here)
                continue
            node, own = branches[name], joined(path, name)
            here = _passed(reader, (*key, name), own, node, here, state.dead)
            if node.branches:
                follow((*key, name, "branches"), own, node.branches, here)
            else:
                leaves.append(here)

    follow(key, state.name, spec.branches, _Leaf(ONE, index, ()))
    order = reader.in_order(dict.fromkeys(leaf.target for leaf in leaves), index)
    leaves.sort(key=lambda leaf: order.index(leaf.target))
    place = reader.place(*key)
    exits = {
        target: Term(
            reduce(add, (leaf.chance for leaf in leaves if leaf.target == target)),
            f"the probability from '{state.name}' to '{reader.names[target]}'",
            place,
        )
        for target in order
        if target != index
    }
    rewards = (*state.rewards, *_move_rewards(leaves))
    return replace(state, place=place, exits=exits, rewards=rewards, forks=tuple(forks))


def _passed(
    reader: StateReader,
    key: tuple[str, ...],
    path: str,
    node: schema.Node,
    leaf: _Leaf,
    is_dead: bool,
) -> _Leaf:
    place_of = partial(reader.place, *key)
    if node.set:
        reader.problems.add(
            place_of("set").error(
                "attributes are set only in the tree at the start",
                "lead to a state of its own, or read `visits` of the state that it leads to",
            )
        )
    if node.time is not None:
        reader.problems.add(
            place_of("time").error("a cycle's amounts fall at its end", "remove `time`")
        )
    target = None if node.state is None else reader.index(node.state, place_of("state"))
    if target is not None and is_dead and not reader.is_dead(target):
        reader.problems.add(place_of("state").error("the dead cannot return", "remove this move"))
    own = read_amounts(node, f"'{path}'", place_of, reader.term, reader.problems)
    return _Leaf(leaf.chance, leaf.target if target is None else target, leaf.rewards + own)


def _move_rewards(leaves: list[_Leaf]) -> list[Reward]:
    """The leaves lie side by side from 0 to 1, as the exits do, so one number picks both."""
    chances: dict[Reward, list[Expr]] = defaultdict(list)
    hits: dict[Reward, list[Expr]] = defaultdict(list)
    low = ZERO
    for leaf in leaves:
        high = add(low, leaf.chance)
        passed = [ex.apply("at_most", bound, ex.name(LUCK)) for bound in (low, high)]
        for reward in leaf.rewards:
            chances[reward].append(leaf.chance)
            hits[reward].append(ex.apply("subtract", *passed))
        low = high
    return [
        replace(
            reward,
            term=replace(reward.term, expr=scaled(reduce(add, parts), reward.term.expr)),
            when=ON_MOVE,
            sampled=scaled(reduce(add, hits[reward]), reward.term.expr),
        )
        for reward, parts in chances.items()
    ]
