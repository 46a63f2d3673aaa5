"""The amounts of a state or a node, and what the study's effect and perspective make of them."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace

from qalyflow import limits
from qalyflow.errors import Place, Problems, quoted, suggest
from qalyflow.formulas import expressions as ex
from qalyflow.study import schema
from qalyflow.study.document import Document
from qalyflow.study.model.definition import ON_ENTRY, YEARLY, Reward, StateDefinition, Term
from qalyflow.study.valuation import LIFE_YEARS, QALYS, Effect

ReadTerm = Callable[[str, str, Place], Term]  # from the text, what it stands for, and its place
_OF_STATE = {"cost": YEARLY, "entry_cost": ON_ENTRY, "utility": YEARLY, "entry_qalys": ON_ENTRY}
_OF_STATE |= {"outcomes": YEARLY, "entry_outcomes": ON_ENTRY}
_OF_NODE = dict.fromkeys(("cost", QALYS, LIFE_YEARS, "outcomes"), ON_ENTRY)


def read_amounts(
    spec: schema.State | schema.Node,
    owner: str,
    place_of: Callable[[str], Place],
    read_term: ReadTerm,
    problems: Problems,
) -> tuple[Reward, ...]:
    rewards = []
    for key, when in (_OF_STATE if isinstance(spec, schema.State) else _OF_NODE).items():
        given, is_cost = getattr(spec, key), key.endswith("cost")
        plain = LIFE_YEARS if key == LIFE_YEARS else QALYS
        amounts: Mapping[str, str | None] = given if isinstance(given, dict) else {plain: given}
        for name, text in amounts.items():
            if text is None:
                continue
            place = place_of(key)
            if is_cost and name in ("undiscounted", "se", ""):
                problems.add(place.error(f"'{name}' cannot be a category", "rename it"))
            if key.endswith("outcomes") and _is_taken(name):
                problems.add(place.error(f"'{name}' cannot name an outcome", "rename it"))
            term = read_term(text, f"the {key.replace('_', ' ')} of {owner}", place)
            rewards.append(Reward(term, name, when) if is_cost else Reward(term, None, when, name))
    return tuple(rewards)


def _is_taken(name: str) -> bool:
    return name in (QALYS, LIFE_YEARS, "none", "") or name.endswith(("_undiscounted", "_se"))


def categories_and_outcomes(
    document: Document,
    spec: schema.StudyFile,
    effect: Effect,
    rewards: Iterable[Reward],
    problems: Problems,
) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """Those that get columns. QALYs are such an outcome unless they are the effect."""
    rewards = list(rewards)
    categories = dict.fromkeys(r.category for r in rewards if r.category is not None)
    outcomes = dict.fromkeys(r.outcome for r in rewards if r.category is None)
    known = [*outcomes, *[LIFE_YEARS] * bool(spec.model.states)]
    for name in (name for name in effect.of if name not in known):
        if name == QALYS and spec.model.states:
            continue  # each living state is asked for its utility
        fix = suggest(name, known)
        if name in (QALYS, LIFE_YEARS):
            fix = f"give the nodes `{name}`, or write `effect: none` to compare costs alone"
        problems.add(document.place("effect").error(f"the model has no {quoted(name)}", fix))
    for name in (name for name in spec.perspective.excludes if name not in categories):
        problems.add(
            document.place("perspective", "excludes").error(
                f"no cost has the category {quoted(name)}", suggest(name, categories)
            )
        )
    named = tuple(n for n in outcomes if n != LIFE_YEARS and not (n == QALYS and effect.is_qalys))
    if len(named) > limits.OUTCOMES:
        problems.add(
            document.place("model").error(
                f"{len(named)} outcomes pass the limit of {limits.OUTCOMES}", "add some together"
            )
        )
    return tuple(categories), named


def with_unit_utility(definition: StateDefinition) -> StateDefinition:
    """The model with a QALY for each life year, and no others."""

    def changed(rewards: Iterable[Reward]) -> tuple[Reward, ...]:
        kept = []
        for reward in rewards:
            if reward.category is not None or reward.outcome != QALYS:
                kept.append(reward)
            elif reward.when == YEARLY:
                kept.append(replace(reward, term=replace(reward.term, expr=ex.number(1))))
            if reward.outcome == LIFE_YEARS:
                kept.append(replace(reward, outcome=QALYS))
        return tuple(kept)

    states = tuple(replace(state, rewards=changed(state.rewards)) for state in definition.states)
    trees = {
        key: replace(tree, nodes=tuple(replace(n, rewards=changed(n.rewards)) for n in tree.nodes))
        for key, tree in definition.trees.items()
    }
    return replace(definition, states=states, trees=trees)
