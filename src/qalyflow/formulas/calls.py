"""The text of a distribution, such as `gamma(se=200)` or `choice(female=0.5, male=0.5)`."""

from __future__ import annotations

import ast
from collections.abc import Mapping
from dataclasses import dataclass

from qalyflow.errors import Place, quoted, suggest
from qalyflow.formulas import distributions
from qalyflow.formulas import expressions as ex
from qalyflow.formulas.distributions import FORMS, Distribution
from qalyflow.formulas.expressions import Expr
from qalyflow.formulas.operators import Value
from qalyflow.formulas.parser import Scope, syntax_tree, translate
from qalyflow.formulas.percentages import percentage_in
from qalyflow.tables.lookup import Lookup


@dataclass(frozen=True)
class Call:
    """For `choice` the arguments are the shares by category, unless a table holds them."""

    family: str
    arguments: dict[str, Expr]
    place: Place
    table: str | None = None

    def distribution(
        self, values: Mapping[str, Value], tables: Mapping[str, Lookup]
    ) -> Distribution:
        results = ex.evaluate_nodes(list(self.arguments.values()), values, tables)
        given = {name: results[expr] for name, expr in self.arguments.items()}
        return distributions.build(self.family, given, self.place)


def is_call(tree: ast.expr, scope: Scope) -> bool:
    """Whether this is meant as a distribution, though perhaps a misspelt one."""
    if not (isinstance(tree, ast.Call) and isinstance(tree.func, ast.Name)):
        return False
    name = tree.func.id
    return name not in scope.tables and (name in (*FORMS, "choice") or bool(tree.keywords))


def parse_call(
    text: str, place: Place, scope: Scope, default_mean: Expr | None = None, choice: bool = False
) -> Call:
    tree = syntax_tree(text, place)
    if not (isinstance(tree, ast.Call) and isinstance(tree.func, ast.Name)):
        raise place.error(f"{quoted(text)} is no distribution", "write one such as gamma(se=100)")
    family = tree.func.id
    if family == "choice" and choice:
        return _parse_choice(tree, place, scope)
    if family not in FORMS:
        known = [*FORMS, *(["choice"] if choice else [])]
        raise place.error(f"unknown distribution {quoted(family)}", suggest(family, known))
    names = ["sd" if word.arg == "se" else word.arg or "" for word in tree.keywords]
    arguments = {}
    if default_mean is not None and {"sd", "cv"} & {*names} and "mean" not in names:
        arguments["mean"] = default_mean
    if tree.args or sorted([*names, *arguments]) not in map(sorted, FORMS[family]):
        forms = " or ".join(f"{family}({'=..., '.join(form)}=...)" for form in FORMS[family])
        raise place.error(f"the arguments of {quoted(text)} do not fit", f"write {forms}")
    for name, word in zip(names, tree.keywords, strict=True):
        if name == "sd" and (share := percentage_in(word.value)) is not None:
            raise place.error(
                f"{word.arg}={100 * share:g}% may be a share of the mean, or {share:g}",
                f"write cv={share:g} for a share of the mean, or {word.arg}={share:g}",
            )
        if name != "ci":
            arguments[name] = translate(word.value, place, scope)
        elif isinstance(word.value, ast.Tuple | ast.List) and len(word.value.elts) == 2:
            low, high = (translate(end, place, scope) for end in word.value.elts)
            arguments |= {"ci_low": low, "ci_high": high}
        else:
            raise place.error("ci needs two ends", "write ci=(low, high)")
    return Call(family, arguments, place)


def _parse_choice(tree: ast.Call, place: Place, scope: Scope) -> Call:
    pairs: list[tuple[object, ast.expr]] = []
    match tree.args, tree.keywords:
        case [ast.Name(id=table)], []:
            if table not in scope.tables:
                raise place.error(f"unknown table {quoted(table)}", suggest(table, scope.tables))
            return Call("choice", {}, place, table)
        case [ast.Dict(keys=keys, values=shares)], []:
            pairs = [(getattr(k, "value", None), v) for k, v in zip(keys, shares, strict=True)]
        case [], words:
            pairs = [(word.arg, word.value) for word in words]
    labels = {str(label) for label, _ in pairs if isinstance(label, str | int | float)}
    if not pairs or len(labels) != len(pairs):
        raise place.error(
            "choice needs one share for each category",
            "write choice(female=0.5, male=0.5), choice({1: 0.4, 2: 0.6}) or choice(a_table)",
        )
    return Call("choice", {str(k): translate(share, place, scope) for k, share in pairs}, place)
