"""Parameter values: in the base case, in each strategy, and in each probabilistic draw."""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from qalyflow.catalogue import BASE_COLUMNS
from qalyflow.errors import InputError, Place, Problems, quoted, suggest
from qalyflow.formulas import expressions as ex
from qalyflow.formulas.calls import Call, parse_call
from qalyflow.formulas.distributions import TAILS, Distribution
from qalyflow.formulas.expressions import Expr
from qalyflow.formulas.operators import Value
from qalyflow.formulas.parser import Scope, check_categories, check_name, constant, parse
from qalyflow.study import schema
from qalyflow.study.document import Document
from qalyflow.study.joint import Joint, build_joint, check_members, rescaled_shares
from qalyflow.study.swaps import Swaps
from qalyflow.tables.categories import Coding
from qalyflow.tables.lookup import Lookup

Values = dict[str, float]
MARGINAL_DRAWS = 20_000
BEFORE = "before:"  # with a name, what it would be if its strategy did not set it


@dataclass(frozen=True)
class Definition:
    expr: Expr
    place: Place


class Parameters:
    def __init__(
        self,
        document: Document,
        spec: schema.StudyFile,
        dt: float,
        tables: Mapping[str, Lookup | None],
        problems: Problems,
        coding: Coding,
        swaps: Swaps,
    ) -> None:
        self._swaps, self._table_names = swaps, {*spec.tables, *spec.curves}
        self._document = document
        self._specs = spec.parameters
        self._dt = dt
        self._tables = {name: table for name, table in tables.items() if table}
        self._scope = Scope([*spec.parameters, "dt"], tables, (), coding, spec.curves)
        self.fixed = {name for name, _, _ in document.fixed}
        self.posterior = {n: r for n, r in document.posterior.items() if n not in self.fixed}
        self.distributions: dict[str, Distribution] = {}
        self.bounds: dict[str, tuple[float, float]] = {}
        self.joints: list[Joint] = []
        self._nested: dict[str, Call] = {}  # distributions that read other parameters

        # Without these nothing more can be said about the parameters.
        fatal = Problems()
        self.definitions = self._define(fatal)
        self.changes = {
            key: self._read_changes(key, s, fatal) for key, s in spec.strategies.items()
        }
        fatal.raise_any()
        self.base = self._as_floats(self._resolve(self.definitions, {}))
        joints = self._valid_joints(spec, problems)  # which may rescale Dirichlet shares
        self.base = self._as_floats(self._resolve(self.definitions, {}))
        self._by_strategy = [self._as_floats(values) for values in self.for_strategies({})]

        for name in spec.parameters:
            with problems.gather():
                self._read_uncertainty(name)
        for joint_spec, place in joints:
            if not document.posterior.keys().isdisjoint(joint_spec.parameters):
                continue
            with problems.gather():
                self.joints.append(build_joint(joint_spec, place, self.base, self.fixed))
                for name in self.joints[-1].names:
                    self.distributions[name] = self.joints[-1].marginal(name)
                    self.bounds.setdefault(name, self._interval(name))
        self.distributions = {
            n: self.distributions[n] for n in self.base if n in self.distributions
        }
        with problems.gather():
            self._order_nested()

    def label(self, name: str) -> str:
        return self._specs[name].label or name

    def place(self, name: str, strategy: str = "") -> Place:
        return self.changes.get(strategy, {}).get(name, self.definitions[name]).place

    def definitions_in(self, strategy: str) -> dict[str, Definition]:
        changes = self.changes.get(strategy, {})
        read = [name for name, change in changes.items() if BEFORE + name in change.expr.names]
        return self.definitions | {BEFORE + name: self.definitions[name] for name in read} | changes

    def inputs(self, names: Iterable[str], strategy: str = "") -> set[str]:
        """These names, with all that the parameters among them are derived from."""
        definitions = self.definitions_in(strategy)
        found, waiting = set(), list(names)
        while waiting:
            if (name := waiting.pop()) not in found:
                found.add(name)
                waiting += definitions[name].expr.names if name in definitions else ()
        return found

    def drawn_into(self, name: str, strategy: str = "") -> set[str]:
        """The uncertain parameters whose draws reach this one."""
        read = self.inputs([name], strategy) - {*self.changes.get(strategy, ())}
        return {one.removeprefix(BEFORE) for one in read} & {*self.distributions}

    def reads_any(self, name: str, strategy: str, others: Iterable[str]) -> bool:
        """Whether this parameter is one of the others, or is derived from one."""
        read = {one.removeprefix(BEFORE) for one in self.inputs([name], strategy)}
        return not read.isdisjoint(others)

    def by_strategy(self) -> list[Values]:
        """The base case of each strategy."""
        return self._by_strategy

    def sample(
        self,
        uniforms: Callable[[str], np.ndarray],
        draws: range = range(0),
        only: Collection[str] | None = None,
    ) -> dict[str, np.ndarray]:
        """The uncertain parameters, given the uniforms of each one's own stream.

        The `draws` take the rows of a posterior in turn. With `only`, all others keep their values.
        """
        names = [name for name in self.distributions if only is None or name in only]
        drawn = {name: rows[np.array(draws) % len(rows)] for name, rows in self.posterior.items()}
        for joint in self.joints:
            if joint.names and joint.names[0] in names:
                rows = joint.sample(np.array([uniforms(name) for name in joint.names]))
                drawn.update(zip(joint.names, rows, strict=True))
        for name in names:
            if name not in drawn and name not in self._nested:
                drawn[name] = self.distributions[name].quantile(uniforms(name))
        for name, call in self._nested.items():
            if name not in names:
                continue
            try:
                drawn[name] = call.distribution(self.derive(drawn), {}).quantile(uniforms(name))
            except InputError as error:
                raise error.during("a draw of the parameters that it reads") from None
        return {name: drawn[name] for name in names}

    def is_nested(self, name: str) -> bool:
        return name in self._nested

    def _order_nested(self) -> None:
        """Each is drawn after those that it reads. Its own name there is its base value."""
        calls, self._nested = self._nested, {}
        needs = {
            name: {n for expr in call.arguments.values() for n in self.inputs(expr.names)}
            & self.distributions.keys() - {name}
            for name, call in calls.items()
        }
        needs = {name: read for name, read in needs.items() if read}
        for name in ex.dependency_order(needs, {n: call.place for n, call in calls.items()}):
            self._nested[name] = calls[name]
            self.distributions[name] = self._marginal(name)

    def _marginal(self, name: str) -> Distribution:
        """Over the draws of all that it reads, for the reports. Its mean stays as it was."""

        def quantile(u: Value) -> Value:
            generator = np.random.default_rng(0)
            drawn = self.sample(lambda _: generator.random(MARGINAL_DRAWS), range(MARGINAL_DRAWS))
            return np.quantile(drawn[name], u)

        return Distribution(quantile, self.distributions[name].mean)

    def derive(self, drawn: Mapping[str, Value]) -> dict[str, Value]:
        """All parameters, given the drawn ones and before any strategy changes them."""
        return self._resolve(self.definitions, drawn)

    def for_strategies(self, drawn: Mapping[str, Value]) -> list[dict[str, Value]]:
        return [self.for_strategy(key, drawn) for key in self.changes]

    def for_strategy(self, key: str, drawn: Mapping[str, Value]) -> dict[str, Value]:
        swaps, changes = self._swaps.values_of(key), self.changes[key]
        given = {BEFORE + n if n in changes else n: value for n, value in drawn.items()}
        values = self._resolve(self.definitions_in(key), given | swaps)
        return {name: values[name] for name in self.definitions} | swaps

    def _resolve(
        self, definitions: Mapping[str, Definition], given: Mapping[str, Value]
    ) -> dict[str, Value]:
        values, tables = {**given, "dt": self._dt}, self._swaps.applied(self._tables, given)
        needs = {name: one.expr.names for name, one in definitions.items() if name not in given}
        for name in ex.dependency_order(needs, {n: d.place for n, d in definitions.items()}):
            expr = definitions[name].expr
            if expr.op == "number":
                values[name] = float(expr.value)
                continue
            values[name] = ex.evaluate(expr, values, tables)
            if not np.isfinite(values[name]).all():
                at = int(np.argmin(np.isfinite(values[name])))
                point = {
                    key: np.ravel(values[key])[at % np.size(values[key])] for key in expr.names
                }
                error = definitions[name].place.error(*ex.explain_missing(expr, point, tables, {}))
                if np.ndim(values[name]):
                    raise error.during(f"a draw with {describe_values(point)}")
                raise error
        return {name: values[name] for name in definitions}

    @staticmethod
    def _as_floats(values: Mapping[str, Value]) -> Values:
        return {name: float(value) for name, value in values.items()}

    def _parse(self, text: str, place: Place) -> Expr:
        expr = parse(text, place, self._scope)
        check_categories(expr, place, {}, self._scope.tables)
        for node in ex.walk([expr]):
            if node.op in ("curve", "curve_hazard"):
                raise place.error(
                    f"a parameter cannot read the curve '{node.value}'",
                    "read it in the model, where `model.let` can give it a name",
                )
            for name in self._swaps.stand_ins(node.value) if node.op == "table" else ():
                if name not in self._tables:
                    swap = f", which a strategy puts for '{node.value}'" * (name != node.value)
                    raise place.error(
                        f"a parameter cannot read table '{name}'{swap}",
                        "mend that table, or if its rows hold parameters, read it in the model",
                    )
        return expr

    def _define(self, problems: Problems) -> dict[str, Definition]:
        definitions = {}
        for name, spec in self._specs.items():
            place = self._document.place("parameters", name)
            with problems.gather():
                check_name(name, place)
                if name in ("draw", "strategy", *BASE_COLUMNS[1:]):
                    raise place.error(f"'{name}' names a column of the results", "rename it")
                if (spec.value is None) == (spec.formula is None):
                    raise place.error("a parameter needs one of `value` and `formula`", "give one")
                key = "value" if spec.formula is None else "formula"
                if isinstance(self._document.data.get("parameters", {}).get(name), dict):
                    place = self._document.place("parameters", name, key)
                definitions[name] = Definition(self._parse(getattr(spec, key), place), place)
        for name in definitions.keys() & self._document.best_fit.keys():
            best = ex.number(self._document.best_fit[name])
            definitions[name] = replace(definitions[name], expr=best)
        for name, text, place in self._document.fixed:
            with problems.gather():
                if name in definitions:
                    expr = ex.substitute(self._parse(text, place), {name: definitions[name].expr})
                    definitions[name] = Definition(expr, place)
        return definitions

    def _read_changes(
        self, key: str, strategy: schema.Strategy, problems: Problems
    ) -> dict[str, Definition]:
        changes = {}
        for name, text in strategy.set.items():
            place = self._document.place("strategies", key, "set", name)
            with problems.gather():
                if name not in self._specs:
                    if name in self._table_names:
                        continue
                    raise unknown_parameter(
                        name, place, dict.fromkeys([*self._specs, *self._table_names])
                    )
                expr = ex.substitute(self._parse(text, place), {name: ex.name(BEFORE + name)})
                changes[name] = Definition(expr, place)
        return changes

    def _valid_joints(
        self, spec: schema.StudyFile, problems: Problems
    ) -> list[tuple[schema.Joint, Place]]:
        """Those with sound members. Dirichlet shares are rescaled around any that are fixed."""
        free = [n for n, p in self._specs.items() if p.formula is None and p.distribution is None]
        joints = []
        for i, joint in enumerate(spec.joint_distributions):
            place = self._document.place("joint_distributions", i)
            with problems.gather():
                check_members(joint, place, free)
                free = [name for name in free if name not in joint.parameters]
                if joint.kind == "dirichlet":
                    shares = {name: self.base[name] for name in joint.parameters}
                    for name, share in rescaled_shares(shares, self.fixed, place).items():
                        self.definitions[name] = replace(
                            self.definitions[name], expr=ex.number(share)
                        )
                joints.append((joint, place))
        return joints

    def _read_uncertainty(self, name: str) -> None:
        spec = self._specs[name]
        if name in self.fixed:
            return
        if (rows := self.posterior.get(name)) is not None:
            self.distributions[name] = Distribution(partial(np.quantile, rows), rows.mean())
            self.bounds[name] = self._interval(name)
            return
        if spec.distribution is not None:
            place = self._document.place("parameters", name, "distribution")
            if spec.formula is not None or self.definitions[name].expr.names - {"dt"}:
                raise place.error(
                    "a parameter that is derived from others has no distribution of its own",
                    "give the distribution to those that it reads",
                )
            call = parse_call(spec.distribution, place, Scope(self.base), ex.name(name))
            distribution = call.distribution(self.base, {})
            if "ci_low" in call.arguments:
                ends = [
                    ex.evaluate(call.arguments[e], self.base, {}) for e in ("ci_low", "ci_high")
                ]
                if not ends[0] <= self.base[name] <= ends[1]:
                    raise place.error(
                        f"the value {self.base[name]:g} lies outside its interval", "correct either"
                    )
            self.distributions[name], self._nested[name] = distribution, call
            ends_of = np.array([0.0, 1.0]) if call.family == "uniform" else TAILS
            self.bounds[name] = self._interval(name, ends_of)
        if spec.range is not None:
            place = self._document.place("parameters", name, "range")
            self.bounds[name] = read_range(spec.range, place, self.base)

    def _interval(self, name: str, ends: np.ndarray = TAILS) -> tuple[float, float]:
        low, high = self.distributions[name].quantile(ends)
        if not math.isfinite(low + high):
            raise self.place(name).error("the distribution is too extreme", "check its arguments")
        return float(low), float(high)


def read_range(ends: tuple[str, str], place: Place, base: Values) -> tuple[float, float]:
    low, high = (constant(end, place, base) for end in ends)
    if low > high:
        raise place.error(f"{low:g} is above {high:g}", "put the lower end first")
    return low, high


def unknown_parameter(name: str, place: Place, known: Mapping[str, object]) -> InputError:
    return place.error(f"unknown parameter {quoted(name)}", suggest(name, known))


def describe_values(values: Mapping[str, float]) -> str:
    return ", ".join(f"{name} = {value:.6g}" for name, value in sorted(values.items()))
