"""A strategy's people, as strata whose shares follow the inputs."""

from __future__ import annotations

import itertools
import math

import numpy as np

from qalyflow import limits
from qalyflow.engines.cohort.program import Program
from qalyflow.engines.cohort.strata import stratify
from qalyflow.formulas import expressions as ex
from qalyflow.formulas.expressions import Expr
from qalyflow.study.joint import SHARE_TOLERANCE
from qalyflow.study.population import Attribute
from qalyflow.workbook.algebra import ONE, rescaled, times, written
from qalyflow.workbook.book import NotExportable
from qalyflow.workbook.frames import Frame, Quantity
from qalyflow.workbook.strategy import Strategy

PEOPLE = "People"
_ABOUT = "Each kind of person, and its share of the cohort."
# Of the distributions of an attribute for which the mean is enough.
_MEANS = {
    ("gamma", "rate", "shape"): "shape / rate",
    ("gamma", "scale", "shape"): "shape * scale",
    ("beta", "alpha", "beta"): "alpha / (alpha + beta)",
    ("uniform", "high", "low"): "(low + high) / 2",
    ("triangular", "high", "low", "mode"): "(low + mode + high) / 3",
    ("lognormal", "meanlog", "sdlog"): "exp(meanlog + sdlog ** 2 / 2)",
    ("lognormal", "median", "sdlog"): "median * exp(sdlog ** 2 / 2)",
    ("normal", "ci_high", "ci_low"): "(ci_low + ci_high) / 2",
}


def write_strata(strategy: Strategy, program: Program) -> tuple[Frame, Expr]:
    """Binds the attributes. Returns a frame with a lane for each stratum, and their shares."""
    population, tables = strategy.study.population, strategy.translate.tables
    strata = stratify(population, strategy.values, tables, program.read, program.linear)
    if strata.approximation:
        raise NotExportable(
            f"it has no exact cohort solution, but needs {strata.approximation}",
            "give the attribute a few values with `choice`, or one",
        )
    attributes = {name: population.attributes[name] for name in strata.attributes}
    choices = {n: a.levels for n, a in attributes.items() if a.call and a.levels is not None}
    count = len(strata.weights) if population.file else math.prod(map(len, choices.values()))
    if count > limits.WORKBOOK_STRATA:
        raise NotExportable(
            f"its {count:,} strata pass the limit of {limits.WORKBOOK_STRATA}",
            "give the people fewer different attributes",
        )
    frame = (
        strategy.top if count == 1 else strategy.frame("strata", _ABOUT, strategy.top, [0] * count)
    )
    writer, weight = strategy.writer, ONE
    if population.file:
        for name, column in strata.attributes.items():
            _put_each(strategy, frame, name, [_level(strategy, v) for v in column[:, 0]], name)
        writer.place(
            given := Quantity(frame, PEOPLE, "In the file", [], strata.weights, "input"), "weight:"
        )
        weight = written("own / whole", own=ex.name("weight:"), whole=writer.total(given))
        return frame, writer.put(frame, PEOPLE, "Share of the cohort", weight, "share")
    combinations = list(itertools.product(*(range(len(levels)) for levels in choices.values())))
    for name, attribute in attributes.items():
        if name not in choices:
            expr = attribute.formula or _mean(name, attribute)
            if strategy.writer.formula(strategy.translate(expr)).frame is strategy.top:
                if name not in population.categories:
                    expr = strategy.inputs.typed_or_derived(
                        f"attribute:{name}", f"starting {name}", expr
                    )
                writer.put_named(
                    PEOPLE, name, strategy.translate(expr), name, f"{name} {strategy.key}"
                )
            else:
                writer.put(frame, PEOPLE, name, strategy.translate(expr), name=name)
            continue
        picked = [one[list(choices).index(name)] for one in combinations]
        levels = [_level(strategy, level) for level in choices[name]]
        shares = _shares(strategy, name, attribute, levels)
        _put_each(strategy, frame, name, [levels[i] for i in picked], name)
        title = f"Share with this {name}"
        weight = times(weight, _put_each(strategy, frame, title, [shares[i] for i in picked]))
    return frame, weight if count == 1 else writer.put(
        frame, PEOPLE, "Share of the cohort", weight, "share"
    )


def _level(strategy: Strategy, code: float) -> Expr:
    label = strategy.study.population.labels.get(code)
    return strategy.inputs.category(label, code) if label else ex.number(code)


def _put_each(
    strategy: Strategy, frame: Frame, title: str, exprs: list[Expr], name: str = ""
) -> Expr:
    writer = strategy.writer
    writer.expect(exprs)
    formulas = [writer.formula(expr) for expr in exprs]
    values = [
        np.broadcast_to(one.values_in(frame), (frame.lanes, 1))[lane]
        for lane, one in enumerate(formulas)
    ]
    texts = [one.text for one in formulas]
    return writer.place(Quantity(frame, PEOPLE, title, texts, np.array(values), ""), name)


def _shares(strategy: Strategy, name: str, attribute: Attribute, levels: list[Expr]) -> list[Expr]:
    assert attribute.call
    translate = strategy.translate
    if table := attribute.call.table:
        assert attribute.rows
        listed = attribute.rows[translate.tables[table].name]
        shares = [
            strategy.inputs.tables.call(translate, table, [level]) if i in listed else ex.number(0)
            for i, level in enumerate(levels)
        ]
    else:
        shares = [
            translate(
                strategy.inputs.typed_or_derived(
                    f"share:{name}:{label}", f"share {name} {label}", share
                )
            )
            for label, share in attribute.call.arguments.items()
        ]
    return rescaled(shares, SHARE_TOLERANCE)


def _mean(name: str, attribute: Attribute) -> Expr:
    assert attribute.call
    family, arguments = attribute.call.family, attribute.call.arguments
    if "mean" in arguments and family != "truncated_normal":
        return arguments["mean"]
    if text := _MEANS.get((family, *sorted(arguments))):
        return written(text, **arguments)
    if attribute.names:
        raise NotExportable(
            f"no formula gives the mean of '{name}'", "state its mean, with `mean=`"
        )
    return ex.number(attribute.call.distribution({}, {}).mean)
