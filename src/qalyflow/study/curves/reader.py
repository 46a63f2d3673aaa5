"""A study's curves, read key by key into shapes."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING

import numpy as np

from qalyflow import limits
from qalyflow.errors import Place, Problems, quoted, suggest
from qalyflow.formulas import expressions as ex
from qalyflow.formulas.expressions import Expr
from qalyflow.formulas.parser import FUNCTIONS, Scope, check_categories, check_name, parse
from qalyflow.study import schema
from qalyflow.study.curves import shapes
from qalyflow.study.curves.fits import KAPLAN_MEIER, Fitted
from qalyflow.study.curves.shapes import ONE, ZERO, OfTime, Shape, add, divide
from qalyflow.study.swaps import SWAP
from qalyflow.study.timing import YEARS_IN
from qalyflow.survival.families import FAMILIES, Family
from qalyflow.tables.lookup import Lookup, Series

if TYPE_CHECKING:
    from qalyflow.study.study import Study

STEPS_A_YEAR = 48  # at least, where a hazard is summed
NOBODY = 700.0  # a cumulative hazard that leaves no one
_TIME = ex.name("time")
_PARAMETERS = {name for family in FAMILIES.values() for name in family.parameters} | {"knots"}
_RULES: dict[str, Callable[[Expr], Expr]] = {
    "above 0": lambda x: ex.apply("negate", ex.apply("at_most", x, ZERO)),
    "0 or more": lambda x: ex.apply("at_most", ZERO, x),
    "from 0 to 1": lambda x: ex.apply("at_most", ex.apply("abs", add(add(x, x), ex.number(-1))), ONE),
}


class Curves:
    """In their formulas `age` is the starting age, as in a model's definition."""

    def __init__(self, study: Study, fitted: Mapping[str, Fitted]) -> None:
        self._study, self._specs, self._fitted = study, study.spec.curves, fitted
        self.steps = math.ceil(STEPS_A_YEAR * study.timing.cycle)  # in a cycle
        self._step = study.timing.dt / self.steps
        self.tables: dict[str, Lookup] = {}  # the Kaplan-Meier curves
        population = study.population
        unreadable = population.file.unreadable if population.file else {}
        names = [*study.spec.parameters, *population.attributes, *unreadable, "time", "dt"]
        self._scope = Scope(names, study.inputs.lookups, coding=study.inputs.coding)
        self._ages = {
            name: add(ex.name("age" if name in population.age_copies else name), _TIME)
            for name in population.ages
        }
        self._shapes: dict[tuple[str, frozenset[str]], Shape] = {}
        self._check_names(names)
        problems = Problems()
        for name in self._specs:
            with problems.gather():
                self.shape(name)
        problems.raise_any()

    def shape(self, name: str, within: frozenset[str] = frozenset()) -> Shape:
        """That of this curve, or of a strategy's stand-in. One that builds on it reads the original."""
        names, others = list(self._specs), self._study.inputs.swaps.stand_ins(name)[1:]
        stand_ins = [
            (ex.is_chosen(SWAP + name, names.index(other)), self._own(other, within | {name}))
            for other in others
            if name not in within and other not in within
        ]
        return shapes.one_of(self._own(name, within), stand_ins)

    def expanded(self, root: Expr) -> Expr:
        """With formulas in place of each call of a curve."""
        rebuilt: dict[Expr, Expr] = {}
        for node in ex.walk([root]):
            args = [rebuilt[arg] for arg in node.args]
            if node.op == "curve":
                rebuilt[node] = self.shape(node.value).survival(*args)
            elif node.op == "curve_hazard":
                rebuilt[node] = self.shape(node.value).mean_hazard(args[0], ex.name("dt"), self.steps)
            else:
                rebuilt[node] = ex.with_arguments(node, args)
        return rebuilt[root]

    def ages_with_time(self, name: str) -> bool:
        return not self.shape(name).is_closed and "age" in self.shape(name).total(ZERO).names

    def _place(self, *key: str) -> Place:
        return self._study.document.place("curves", *key)

    def _check_names(self, taken: list[str]) -> None:
        if len(self._specs) > limits.CURVES:
            raise self._place().error(
                f"{len(self._specs)} curves pass the limit of {limits.CURVES}",
                "let one curve read parameters that strategies set",
            )
        needs = {}
        for name, spec in self._specs.items():
            check_name(name, self._place(name))
            if name in (*taken, *self._study.spec.tables, *FUNCTIONS, "hazard", "visits"):
                raise self._place(name).error(f"'{name}' is already defined", "rename the curve")
            read = [spec.base, spec.then and spec.then.curve, spec.wanes and spec.wanes.to]
            needs[name] = [other for other in read if isinstance(other, str)]
            for other in (other for other in needs[name] if other not in self._specs):
                raise self._place(name).error(
                    f"unknown curve {quoted(other)}", suggest(other, self._specs)
                )
        sizes: dict[str, int] = {}
        for name in ex.dependency_order(needs, {name: self._place(name) for name in needs}):
            sizes[name] = 1 + sum(sizes[other] for other in needs[name])
            if sizes[name] > limits.CURVE_PARTS:
                raise self._place(name).error(
                    f"it is built from more than the limit of {limits.CURVE_PARTS} curves",
                    "give one curve several keys in place of a chain",
                )

    def _own(self, name: str, within: frozenset[str]) -> Shape:
        if (name, within) not in self._shapes:
            self._shapes[name, within] = self._read(name, self._specs[name], within | {name})
        return self._shapes[name, within]

    def _read(self, name: str, spec: schema.Curve, within: frozenset[str]) -> Shape:
        def value(text: str, rule: str, *key: str) -> Expr:
            return self._fixed(text, rule, name, *key)

        self._check_keys(name, spec)
        shape = self.shape(spec.base, within) if spec.base else self._of_family(name, spec)
        if spec.then:
            at = value(spec.then.at, "0 or more", "then", "at")
            shape = shapes.followed(shape, self.shape(spec.then.curve, within), at)
        if spec.cure is not None:
            shape = shapes.with_cure(shape, value(spec.cure, "from 0 to 1", "cure"))
        if spec.hazard_ratio is not None:
            ratio = self._of_time(spec.hazard_ratio, "0 or more", name, "hazard_ratio")
            if ratio(ZERO) is ratio(ONE):
                shape = shapes.with_hazard_ratio(shape, ratio(ZERO))
            else:
                shape = shapes.with_changing_ratio(shape, ratio, self._step)
        if spec.time_ratio is not None:
            shape = shapes.with_time_ratio(shape, value(spec.time_ratio, "above 0", "time_ratio"))
        if spec.wanes:
            start, end = (value(year, "0 or more", "wanes", "between") for year in spec.wanes.between)
            end = ex.checked(
                end, ex.apply("at_most", start, end), f"the end of the waning of '{name}'", "no earlier than its start"
            )
            other = self.shape(spec.wanes.to or spec.base or "", within)
            shape = shapes.waned(shape, other, start, end, self._step)
        for key, op in (("plus", "add"), ("floor", "max")):
            if (text := getattr(spec, key)) is not None:
                rate = self._of_time(text, "0 or more", name, key)
                shape = shapes.with_rate(shape, op, rate, self._step)
        return shape

    def _check_keys(self, name: str, spec: schema.Curve) -> None:
        given = {key for key, value in spec if value not in (None, [], False)}
        family = FAMILIES.get(spec.family or "")
        if spec.base:
            form, needed, allowed = "a curve with a `base`", set[str](), set[str]()
        elif spec.fit:
            form, needed, allowed = "a fitted curve", set(), {"fit", "family", "arm", "joint"}
            allowed |= {"unit"} if spec.unit == self._fitted[name].patients.unit else set()
        elif family:
            needed = {*family.parameters, *["knots"] * bool(family.knots)}
            form, allowed = f"the family {spec.family}", {"family", "unit"}
        elif spec.family in (None, KAPLAN_MEIER):
            raise self._place(name).error(
                "this does not say what the curve is",
                "give a `family` with its parameters, a `fit` to a table, or a `base`",
            )
        else:
            raise self._place(name, "family").error(
                f"unknown family {quoted(spec.family)}", suggest(spec.family or "", FAMILIES)
            )
        own = {*_PARAMETERS, "family", "unit", "fit", "arm", "joint"}
        for key in sorted(given & own - needed - allowed):
            fix = f"it takes {', '.join(sorted(needed))}" if needed else "remove it"
            raise self._place(name, key).error(f"{form} takes no `{key}`", fix)
        for key in sorted(needed - given):
            raise self._place(name).error(f"{form} needs `{key}`", "add it")
        if family and "knots" in needed and len(spec.knots) != family.knots:
            raise self._place(name, "knots").error(
                f"{form} has {family.knots} knots", "list them in log time, the outer two included"
            )
        if {"hazard_ratio", "time_ratio"} <= given:
            raise self._place(name).error(
                "a curve has a `hazard_ratio` or a `time_ratio`",
                "keep one, or put the other in a curve with this one as its `base`",
            )
        if spec.wanes and not (spec.wanes.to or spec.base):
            raise self._place(name, "wanes").error("it wanes to no curve", "name one in `to`")

    def _of_family(self, name: str, spec: schema.Curve) -> Shape:
        fitted = self._fitted.get(name)
        unit = ex.number(float(YEARS_IN[fitted.patients.unit if fitted else spec.unit or "year"]))
        if fitted and spec.family == KAPLAN_MEIER:
            return self._kaplan_meier(name, spec, fitted, float(unit.value))
        family = FAMILIES[spec.family or ""]
        if fitted:
            values = [*_coefficients(family, fitted), *map(ex.number, fitted.knots)]
        else:
            values = [
                self._fixed(getattr(spec, key), "above 0" * (key in family.logged), name, key)
                for key in family.parameters
            ]
            for knot in (self._fixed(text, "", name, "knots") for text in spec.knots):
                if len(values) > len(family.parameters):
                    is_later = _RULES["above 0"](shapes.subtract(knot, values[-1]))
                    knot = ex.checked(knot, is_later, f"a knot of '{name}'", "above the one before")
                values.append(knot)
        if family.knots:
            slope = ex.apply("least_spline_slope", *values)
            what = f"the spline '{name}' has a negative hazard, as its least slope"
            slope = ex.checked(slope, _RULES["0 or more"](slope), what, "at 0 or more: use fewer knots, or another family")
            values[0] = add(values[0], ex.apply("min", slope, ZERO))
        op = family.cumulative_hazard.__name__
        return shapes.closed(lambda time: ex.apply(op, divide(time, unit), *values))

    def _kaplan_meier(self, name: str, spec: schema.Curve, fitted: Fitted, unit: float) -> Shape:
        from qalyflow.survival.nonparametric import kaplan_meier

        time, event = fitted.patients.of_arm(fitted.arm)
        steps, key = kaplan_meier(time, event), f"{spec.fit}[{fitted.arm}]"
        hazards = -np.log(np.maximum(np.append(1.0, steps.survival), math.exp(-NOBODY)))
        series = Series((), np.append(0.0, steps.time * unit), hazards, math.inf)
        self.tables[key] = Lookup(spec.fit or "", ("time",), "cumulative hazard", (series,))
        last = float(time.max() * unit) if steps.survival[-1] > 0 else math.inf
        what = f"the year at which the Kaplan-Meier curve '{name}' is read"
        rule = f"within its follow-up of {last:.6g} years: go on with `then`, from that year or before"

        def total(time: Expr) -> Expr:
            is_seen = ex.apply("at_most", time, ex.number(last))
            return ex.table_call(key, ex.checked(time, is_seen, what, rule))

        return shapes.closed(total)

    def _parse(self, text: str, rule: str, name: str, *key: str) -> Expr:
        place, population = self._place(name, *key), self._study.population
        expr = parse(text, place, self._scope)
        population.require_readable(expr.names)
        check_categories(expr, place, population.testable, self._study.inputs.lookups)
        what = f"the {' '.join(key).replace('_', ' ')} of curve '{name}'"
        return ex.checked(expr, _RULES[rule](expr), what, rule) if rule else expr

    def _fixed(self, text: str, rule: str, name: str, *key: str) -> Expr:
        expr = self._parse(text, rule, name, *key)
        if "time" in expr.names:
            raise self._place(name, *key).error(
                "this cannot change with time", "only `hazard_ratio`, `plus` and `floor` can"
            )
        return ex.substitute(ex.substitute(expr, self._ages), {"time": ZERO})

    def _of_time(self, text: str, rule: str, name: str, key: str) -> OfTime:
        expr = self._parse(text, rule, name, key)
        is_aged = {*self._ages} & expr.names and any(
            node.op == "add" and _TIME in node.args and {a.value for a in node.args} & {*self._ages}
            for node in ex.walk([expr])
        )
        if is_aged:
            raise self._place(name, key).error(
                "`time` is added to the age, which grows with time already", "write the age alone"
            )
        expr = ex.substitute(expr, self._ages)
        return lambda time: ex.substitute(expr, {"time": time})


def _coefficients(family: Family, fitted: Fitted) -> list[Expr]:
    values, effect = [], fitted.coefficients.get(f"arm:{fitted.arm}")
    for key in family.parameters:
        value = ex.name(fitted.coefficients[key])
        if effect and key == family.arm_acts_on:
            value = add(value, ex.name(effect))
        values.append(ex.apply("exp", value) if key in family.logged else value)
    return values
