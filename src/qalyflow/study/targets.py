"""Reads `calibration`: its parameters, and each file of targets with its formula."""

from __future__ import annotations

import ast
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from qalyflow import limits
from qalyflow.errors import Place, Problems, quoted, suggest
from qalyflow.formulas import expressions as ex
from qalyflow.formulas.expressions import Expr
from qalyflow.formulas.parser import Scope, check_categories, parse, syntax_tree, translate
from qalyflow.study import schema
from qalyflow.study.files import find_file
from qalyflow.study.parameters import unknown_parameter
from qalyflow.tables.cells import plain_name

if TYPE_CHECKING:
    from qalyflow.study.study import Study

SHARE, ENTRIES, PERSON_YEARS = MEASURES = ("share", "entries", "person_years")
MEASURE = "measure:"  # with its number, its name in the formula
_EXAMPLES = {
    SHARE: 'share("dead", time=10)',
    ENTRIES: 'entries("sick", age=(50, 55))',
    PERSON_YEARS: "person_years(age=(50, 55))",
}
_COLUMNS = {"normal": ("value", "se"), "binomial": ("count", "exposure")}
_COLUMNS["poisson"] = _COLUMNS["binomial"]


@dataclass(frozen=True)
class Measure:
    """Of the model's course, for each row of a file."""

    kind: str
    states: list[list[str]]  # for each state that is named, its name by row
    axis: str  # time or age
    ends: np.ndarray  # the instant, or the start and the end, by row


@dataclass(frozen=True)
class Targets:
    name: str
    likelihood: str
    amounts: np.ndarray  # values or counts
    scales: np.ndarray  # standard errors or exposures
    formula: Expr
    measures: list[Measure]
    columns: dict[str, np.ndarray]
    place: Place  # of the formula
    rows: list[Place]


class Calibration:
    def __init__(self, study: Study, spec: schema.Calibration) -> None:
        self.spec, self.place = spec, partial(study.document.place, "calibration")
        self.strategy = next(iter(study.strategies)) if spec.strategy is None else spec.strategy
        # One that a patch has fixed is known, and the others are fitted around it.
        self.unknowns = [name for name in spec.parameters if name not in study.parameters.fixed]
        self.targets: list[Targets] = []
        problems = Problems()
        if self.strategy not in study.strategies:
            fix = suggest(self.strategy, study.strategies)
            problems.add(
                self.place("strategy").error(f"unknown strategy {quoted(self.strategy)}", fix)
            )
        with problems.gather():
            self._check_parameters(study)
        for name in spec.targets:
            with problems.gather():
                self.targets.append(_Reader(study, name, spec.targets[name]).read())
        problems.raise_any()
        self.per_cycle = [n for n in self.unknowns if "dt" in study.parameters.inputs([n])]
        count = sum(len(one.rows) for one in self.targets)
        if not 0 < count <= limits.CALIBRATION_TARGETS:
            raise self.place("targets").error(
                f"there are {count:,} targets",
                f"give 1 to the limit of {limits.CALIBRATION_TARGETS:,}",
            )

    def _check_parameters(self, study: Study) -> None:
        names, parameters, place = self.spec.parameters, study.parameters, self.place("parameters")
        if not 0 < len(set(names)) == len(names) <= limits.CALIBRATED_PARAMETERS:
            raise place.error(
                "the list does not fit",
                f"name 1 to the limit of {limits.CALIBRATED_PARAMETERS} parameters, each once",
            )
        for name in self.unknowns:
            if name not in parameters.base:
                raise unknown_parameter(name, place, parameters.base)
            prior = parameters.distributions.get(name)
            if prior is None or not np.ptp(prior.quantile(np.array([0.1, 0.9]))) > 0:
                raise place.error(
                    f"'{name}' has no prior",
                    "give it a `distribution`, such as uniform(low=0, high=1)",
                )
            if parameters.changes.get(self.strategy, {}).get(name) and name not in (
                parameters.drawn_into(name, self.strategy)
            ):
                raise place.error(
                    f"the strategy '{self.strategy}' sets '{name}', so no target can inform it",
                    "name another `calibration.strategy`, or leave it out of that one's `set`",
                )
        for joint in parameters.joints:
            if 0 < len(others := [n for n in joint.names if n not in names]) < len(joint.names):
                raise place.error(
                    f"'{others[0]}' is drawn together with a calibrated parameter",
                    f"calibrate {', '.join(others)} too",
                )

    @property
    def measures(self) -> Iterator[tuple[Targets, Measure]]:
        return ((one, measure) for one in self.targets for measure in one.measures)


class _Reader:
    def __init__(self, study: Study, name: str, spec: schema.Targets) -> None:
        self.study, self.name, self.spec = study, name, spec
        place = partial(study.document.place, "calibration", "targets", name)
        self.place = place("model")
        nodes = list(ast.walk(syntax_tree(spec.model, self.place)))
        called = [node.func for node in nodes if isinstance(node, ast.Call)]
        words = [n.id for n in nodes if isinstance(n, ast.Name) and n not in called]
        path = find_file(spec.file, study.document.path, place("file"))
        expected = [*_COLUMNS[spec.likelihood], *words]
        self.sheet = study.inputs.read_sheet(place(), path, expected, spec)
        self.found = {word: j for word in words if (j := self._column(word)) is not None}
        self.columns: dict[str, np.ndarray] = {}
        self.levels: dict[str, dict[float, str]] = {}
        self.measures: list[Measure] = []

    def _column(self, word: str) -> int | None:
        column = self.sheet.find(plain_name(word))
        if column is not None and word in self.study.parameters.base:
            raise self.place.error(
                f"'{word}' is both a parameter and a column of {self.sheet.reading.path.name}",
                f"give the column another name, as in `columns: {{{word}_1: {word}}}`",
            )
        return column

    def read(self) -> Targets:
        study, sheet = self.study, self.sheet
        if len(sheet.rows) > limits.CALIBRATION_TARGETS:
            raise sheet.place().error(
                f"the rows pass the limit of {limits.CALIBRATION_TARGETS:,} targets",
                "pick some with `where`, or join their bands",
            )
        amounts, scales = self._observations()
        names = [*self.found, *map(plain_name, sheet.headers), *study.parameters.base, "dt"]
        calls = dict.fromkeys(MEASURES, self._measure)
        scope = Scope(names, study.inputs.lookups, coding=study.inputs.coding, calls=calls)
        formula = parse(self.spec.model, self.place, scope)
        self._load(formula)
        rows = [sheet.place(index) for index in range(len(sheet.rows))]
        self._doubt_repeats(rows)
        for text in sheet.reading.cautions:
            study.inputs.add_caution(text)
        parts = formula, self.measures, self.columns, self.place, rows
        return Targets(self.name, self.spec.likelihood, amounts, scales, *parts)

    def _observations(self) -> tuple[np.ndarray, np.ndarray]:
        sheet, likelihood = self.sheet, self.spec.likelihood
        is_counted = all(sheet.find(name) is not None for name in _COLUMNS["poisson"])
        if likelihood == "normal" and is_counted and sheet.find("se") is None:
            raise sheet.place().error(
                "the file has counts, and no column 'se'",
                "give `likelihood: binomial` or `likelihood: poisson`",
            )
        first, second = (sheet.require(name) for name in _COLUMNS[likelihood])
        amounts, scales = sheet.numbers(first), sheet.numbers(second)
        for is_wrong, column, problem in (
            (~np.isfinite(amounts), first, "is not finite"),
            (~(np.isfinite(scales) & (scales > 0)), second, "is not above 0"),
            ((amounts < 0) & (likelihood != "normal"), first, "is negative"),
            ((amounts > scales) & (likelihood == "binomial"), first, "is above the exposure"),
        ):
            for index in np.flatnonzero(is_wrong)[:1].tolist():
                raise sheet.place(index, column).error(
                    f"{quoted(sheet.columns[column][index])} {problem}",
                    "correct it, or remove the row",
                )
        return amounts, scales

    def _load(self, formula: Expr) -> None:
        """The columns that it reads: categories where it compares them with text."""
        tests = [node.args for node in ex.walk([formula]) if node.op == "equal"]
        with_text = {a.value for args in tests for a in args if any(b.op == "text" for b in args)}
        for name in formula.names & {*self.found} - {*self.columns}:
            column = self.found[name]
            if name in with_text or not self.sheet.holds_values(column):
                labels, code = self.sheet.labels(column), self.study.inputs.coding.code
                self.levels[name] = {code(label): label for label in labels}
                self.columns[name] = np.array([code(label) for label in labels])
            else:
                self.columns[name] = self.sheet.numbers(column)
        check_categories(formula, self.place, self.levels, self.study.inputs.lookups)

    def _measure(self, kind: str, call: ast.Call) -> Expr:
        axes = [keyword.arg or "" for keyword in call.keywords]
        wanted = {SHARE: len(call.args) >= 1, ENTRIES: len(call.args) == 1}.get(kind, True)
        where = call.keywords[0].value if axes in (["time"], ["age"]) else None
        ends = where.elts if isinstance(where, ast.Tuple | ast.List) else [where] if where else []
        if not wanted or len(ends) != (1 if kind == SHARE else 2):
            takes = {SHARE: "states and an instant", ENTRIES: "one state and a span"}
            raise self.place.error(
                f"{kind} takes {takes.get(kind, 'a span')} of either `time` or `age`",
                f"write it as in {_EXAMPLES[kind]}",
            )
        states = [self._states(argument) for argument in call.args]
        self.measures.append(Measure(kind, states, axes[0], np.array(list(map(self._end, ends)))))
        return ex.name(f"{MEASURE}{len(self.measures) - 1}")

    def _states(self, node: ast.expr) -> list[str]:
        match node:
            case ast.Constant(value=str(state)):
                return [state] * len(self.sheet.rows)
            case ast.Name(id=name) if name in self.found:
                return self.sheet.labels(self.found[name])
        raise self.place.error(
            f"{quoted(ast.unparse(node))} names no state",
            "put the state's name in quotes, or name a column that holds it",
        )

    def _end(self, node: ast.expr) -> np.ndarray:
        names = [*self.found, *map(plain_name, self.sheet.headers), "dt"]
        formula = translate(node, self.place, Scope(names, coding=self.study.inputs.coding))
        self._load(formula)
        value = ex.evaluate(formula, {**self.columns, "dt": self.study.timing.dt}, {})
        return np.broadcast_to(value, len(self.sheet.rows))

    def _doubt_repeats(self, rows: list[Place]) -> None:
        """Such as those of the two sexes, or of two measures, in a file that has no `where`."""
        read: list[Any] = [*self.columns.values()]
        read += [names for measure in self.measures for names in measure.states]
        firsts: dict[tuple[object, ...], Place] = {}
        for index, place in enumerate(rows):
            first = firsts.setdefault(tuple(column[index] for column in read), place)
            if first is not place:
                self.study.inputs.caution(
                    place,
                    f"the targets '{self.name}' compare this row and row {first.line} with the same"
                    " value of the model. Unless both measure the same thing, pick rows with"
                    " `where`",
                )
                return
