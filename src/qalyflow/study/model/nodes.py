"""What a tree at the start and a tree of one cycle share: their forks, paths and size."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import partial, reduce
from typing import TYPE_CHECKING

from qalyflow import limits
from qalyflow.errors import Place
from qalyflow.formulas import expressions as ex
from qalyflow.formulas.expressions import Expr
from qalyflow.study import schema
from qalyflow.study.model.amounts import ReadTerm
from qalyflow.study.model.definition import Fork
from qalyflow.study.model.hazards import competing, guard_hazards

if TYPE_CHECKING:
    from qalyflow.study.model.states import StateReader

ZERO, ONE = ex.number(0), ex.number(1)
add = partial(ex.apply, "add")


def scaled(chance: Expr, value: Expr) -> Expr:
    """The product, which is 0 where nobody comes even if the value does not exist there."""
    if chance is ONE:
        return value
    return ex.apply("branch", chance, ex.apply("multiply", chance, value), ZERO)


def joined(path: str, name: str) -> str:
    return f"{path} / {name}" if path else name


def all_nodes(branches: Mapping[str, schema.Node]) -> Iterator[schema.Node]:
    for node in branches.values():
        yield node
        yield from all_nodes(node.branches)


def check_size(branches: Mapping[str, schema.Node], place: Place) -> None:
    count = sum(1 for _ in all_nodes(branches))
    if count > limits.TREE_NODES:
        raise place.error(
            f"{count:,} branches pass the limit of {limits.TREE_NODES:,}",
            "let what repeats be states, and let paths that differ in one thing `set` it",
        )


def read_fork(
    reader: StateReader,
    key: tuple[str, ...],
    what: str,
    branches: Mapping[str, schema.Node],
    reach: Expr,
    read_term: ReadTerm,
    allows_rates: bool = False,
) -> tuple[Fork, dict[str | None, Expr]]:
    """With the chance of each branch. Under None are those whom no competing rate takes."""
    has_rates = any(node.rate is not None for node in branches.values())
    stated, rest = {}, None
    for name, node in branches.items():
        place, text = reader.place(*key, name), node.probability
        with reader.problems.gather():
            _check_chance(node, place, has_rates, allows_rates, len(branches))
        if text == "rest":
            if rest is not None:
                reader.problems.add(place.error("two branches are `rest`", "keep one"))
            rest = name
            continue
        noun = "probability" if node.rate is None else "rate"
        term = read_term(
            node.rate or text or "1",
            f"the {noun} of '{name}' among {what}",
            reader.place(*key, name, noun),
        )
        stated[name] = replace(
            term, expr=guard_hazards(term.expr, has_rates, reader.inputs.lookups)
        )
    exprs: dict[str | None, Expr] = {name: term.expr for name, term in stated.items()}
    total = reduce(add, exprs.values()) if exprs else ZERO
    if has_rates:
        total, exprs = competing(exprs)
    if has_rates or rest is not None:
        left = ex.apply("subtract", ONE, total)
        # What rounding leaves over is nobody, and so cannot meet an error.
        exprs[rest] = ex.apply("branch", ex.apply("at_most", ONE, total), ZERO, left)
    else:
        exprs = {name: ex.apply("divide", expr, total) for name, expr in exprs.items()}
    fork = Fork(what, reader.place(*key), (*stated.values(),), reach, rest is not None, has_rates)
    return fork, exprs


def _check_chance(
    node: schema.Node, place: Place, has_rates: bool, allows_rates: bool, siblings: int
) -> None:
    if node.rate is not None and not allows_rates:
        raise place.error(
            "only the first branches of a state can have a `rate`",
            "give a `probability`; prob(r) is that of a yearly rate r over one cycle",
        )
    if has_rates and allows_rates and node.probability not in (None, "rest"):
        raise place.error(
            "a probability stands among competing rates",
            "give it a `rate` alone, or put it below a branch with `probability: rest`",
        )
    if node.rate is not None and node.probability is not None:
        raise place.error("a branch has a `probability` or a `rate`", "keep one")
    if node.rate is None and node.probability is None and siblings > 1:
        raise place.error("the `probability` is missing", "add it; one branch may have `rest`")
