"""A distribution as a paper prints it, such as Gamma (SE 0.35)."""

from __future__ import annotations

import ast
from collections.abc import Mapping

from qalyflow.errors import InputError, Place
from qalyflow.formulas import expressions as ex
from qalyflow.formulas.distributions import FORMS
from qalyflow.formulas.parser import Scope, constant, syntax_tree, translate
from qalyflow.reports.document import rounded
from qalyflow.study.study import Study

_NOWHERE = Place("")
_FAMILIES = {"lognormal": "Log-normal", "truncated_normal": "Truncated normal"}
_SPREADS = {"se": "SE", "sd": "SD", "cv": "CV", "sdlog": "SD of log"}
_ARGUMENTS = _SPREADS | {"alpha": "α", "beta": "β", "meanlog": "mean of log", "ci": "95% CI"}


def of_parameter(study: Study, name: str, with_mean: bool = False) -> str:
    """Of a calibrated one, its prior. `with_mean` where its value is not printed beside it."""
    spec, parameters = study.spec.parameters[name], study.parameters
    if spec.distribution is None:
        joints = (one for one in study.spec.joint_distributions if name in one.parameters)
        kind = next((one.kind for one in joints), "normal")
        return "Dirichlet" if kind == "dirichlet" else "Multivariate normal"
    value = parameters.base[name]
    if name in parameters.posterior and spec.value:  # whose base value is now the best fit
        value = constant(spec.value, _NOWHERE, {"dt": study.timing.dt})
    read = {n: v for n, v in parameters.base.items() if n in spec.distribution}
    known = {n: v for n, v in read.items() if not parameters.drawn_into(n)} | {name: value}
    return in_words(spec.distribution, known, value if with_mean else None)


def shared_values(study: Study) -> dict[str, float]:
    """The base values that no strategy changes."""
    strategies, base = study.parameters.by_strategy(), study.parameters.base
    return {n: value for n, value in base.items() if all(own[n] == value for own in strategies)}


def in_words(text: str, known: Mapping[str, float], mean: float | None = None) -> str:
    """An argument that reads anything but the `known` stays a formula, as does any other text."""

    def number(node: ast.expr, is_spread: bool = False) -> str:
        if isinstance(node, ast.Tuple | ast.List):
            return " to ".join(map(number, node.elts))
        try:
            value = float(ex.evaluate(translate(node, _NOWHERE, Scope(known)), known, {}))
        except (InputError, KeyError):
            return ast.unparse(node)
        is_short = float(f"{value:.3g}") == value
        return str(rounded(value, 2 if is_spread and not is_short else 4))

    try:
        tree = syntax_tree(text, _NOWHERE)
    except InputError:
        return text
    if not (isinstance(tree, ast.Call) and isinstance(tree.func, ast.Name)) or tree.args:
        return text
    family, given = tree.func.id, {str(word.arg): word.value for word in tree.keywords}
    if family == "choice":
        return ", ".join(f"{label} {number(share)}" for label, share in given.items())
    if family not in FORMS:
        return text
    parts = [
        f"{_ARGUMENTS.get(key, key)} {number(node, key in _SPREADS)}"
        for key, node in given.items()
        if key not in ("low", "high")
    ]
    if "low" in given:
        parts.append(f"{number(given['low'])} to {number(given['high'])}")
    if mean is not None and given.keys() <= {"se", "sd", "cv"}:
        parts.insert(0, f"mean {rounded(mean, 4)}")
    return f"{_FAMILIES.get(family, family.capitalize())} ({', '.join(parts)})"
