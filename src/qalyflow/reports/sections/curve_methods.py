"""The curves and the partition, in the methods of the publication report."""

from __future__ import annotations

from collections.abc import Iterator

from qalyflow.reports.document import Block, Table, texts
from qalyflow.reports.look import listed, sentence_case
from qalyflow.study.schema import Curve
from qalyflow.study.study import Study
from qalyflow.survival.families import FAMILIES


def blocks(study: Study) -> Iterator[Block]:
    curves, model = study.spec.curves, study.spec.model
    if not curves:
        return
    cells = {
        "Curve": [f"{c.label} [{name}]" if c.label else name for name, c in curves.items()],
        "Starts from": [_origin(curve) for curve in curves.values()],
        "Then, in this order": [sentence_case("; ".join(_steps(c))) for c in curves.values()],
        "Source": [curve.source for curve in curves.values()],
    }
    is_fitted = any(curve.fit and curve.family in FAMILIES for curve in curves.values())
    yield Table(
        "07 Curves",
        "The survival curves.",
        [texts(title, column) for title, column in cells.items() if any(column)],
        "Families are fitted by maximum likelihood. The probabilistic analysis draws each fit's"
        " coefficients from their joint normal distribution." * is_fitted,
    )
    if model.partition:
        states = (model.states[name].label or name for name in model.partition)
        yield Table(
            "07 Partition",
            "The partition: each curve gives the share of the cohort in its state or an earlier"
            " one.",
            [texts("State", states), texts("Curve", model.partition.values())],
            "Each curve is capped by the next. Everyone else is dead.",
        )


def _origin(curve: Curve) -> str:
    if curve.base:
        return f"The curve {curve.base}"
    family = FAMILIES.get(curve.family or "")
    name = family.label if family else "Kaplan–Meier"
    if curve.fit and curve.joint:
        return f"{name}, fitted to all arms of {curve.fit}" + f": {curve.arm}" * bool(curve.arm)
    if curve.fit:
        return f"{name}, fitted to {f'the arm {curve.arm} of ' * bool(curve.arm)}{curve.fit}"
    values = [f"{key} = {getattr(curve, key)}" for key in (family.parameters if family else ())]
    values += [f"knots at {', '.join(curve.knots)}"] * bool(curve.knots)
    return f"{name} with {listed(values)}, in {curve.unit or 'year'}s" if values else name


def _steps(curve: Curve) -> Iterator[str]:
    if curve.then:
        yield f"from year {curve.then.at}, the hazard of {curve.then.curve}"
    for words, formula in (
        ("a cured share of", curve.cure),
        ("a hazard ratio of", curve.hazard_ratio),
        ("a time ratio of", curve.time_ratio),
    ):
        if formula:
            yield f"{words} {formula}"
    if curve.wanes:
        first, last = curve.wanes.between
        target = curve.wanes.to or curve.base
        yield f"from year {first} to year {last}, the hazard moves linearly to that of {target}"
    if curve.plus:
        yield f"an added yearly hazard of {curve.plus}"
    if curve.floor:
        yield f"a yearly hazard of at least {curve.floor}"
