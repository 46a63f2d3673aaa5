"""A whole study, loaded and checked."""

from __future__ import annotations

import importlib.util
import re
from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from pkgutil import resolve_name
from typing import Any

from qalyflow import limits
from qalyflow.errors import InputError, Problems, quoted
from qalyflow.formulas.parser import constant
from qalyflow.kinds import KINDS
from qalyflow.sources import Loaded, recording
from qalyflow.study import doubts
from qalyflow.study.categories import written_spellings
from qalyflow.study.coefficient_files import names_in_files, with_coefficients
from qalyflow.study.curves.fits import with_fits
from qalyflow.study.curves.reader import Curves
from qalyflow.study.curves.values import CurvesAt
from qalyflow.study.document import Document, read_document
from qalyflow.study.files import find_file
from qalyflow.study.inputs import Inputs
from qalyflow.study.model.definition import StateDefinition
from qalyflow.study.names import defines_age, names_in_model
from qalyflow.study.parameters import Parameters, read_range, unknown_parameter
from qalyflow.study.patches import Change, apply_changes
from qalyflow.study.population import Population
from qalyflow.study.targets import Calibration
from qalyflow.study.timing import Curve, Discounting, read_duration, read_timing
from qalyflow.study.validation import validate
from qalyflow.study.valuation import read_effect
from qalyflow.tables.lookup import Lookup


def load_study(path: Path, changes: Iterable[Change] = (), minor: Problems | None = None) -> Study:
    """Problems that still let the model run go to `minor` if it is given, else are raised too."""
    problems = minor or Problems()
    with problems.gather():
        document = read_document(path, problems)
        with recording() as loaded:
            cache: dict[str, Any] = {}
            names = names_in_files(document, cache) if changes else []
            study = Study(apply_changes(document, changes, names), cache, problems)
        study.loaded = loaded
        if minor or not problems.found:
            return study
    raise InputError(*problems.found)


class Study:
    def __init__(
        self,
        document: Document,
        cache: dict[str, Any],
        problems: Problems,
        calibration: Calibration | None = None,
    ) -> None:
        """A patch keeps the `calibration` of the study that it changes."""
        self.document = document
        self._cache = cache
        self.loaded: Loaded = {}  # the files that loading it read, or looked for
        spec, coefficients = with_coefficients(document, validate(document, problems), cache)
        spec, self.fitted = with_fits(document, spec, cache)
        self.spec = spec
        self.effect = read_effect(document, spec)
        self.cautions: list[str] = []  # what checking it has found
        self.name = document.path.stem
        self.title = spec.title or self.name
        self.strategies = {key: one.label or key for key, one in spec.strategies.items()}
        self.states: StateDefinition | None = None
        self.python_file: Path | None = None
        self.calibration = calibration

        fatal = Problems()
        self.inputs = Inputs(document, spec, cache, problems)
        self.inputs.coefficients = coefficients
        with fatal.gather():
            self._check_strategies()
        with fatal.gather():
            self._find_model()
        code = self.python_file.read_text("utf-8", "replace") if self.python_file else None
        names, has_people = names_in_model(spec, code), False
        with fatal.gather():
            self._read_people(names, code)
            has_people = True
        with fatal.gather():
            cycle = read_duration(spec.time.cycle, document.place("time", "cycle"))
            self.parameters = Parameters(
                document,
                spec,
                float(cycle),
                self.inputs.lookups,
                problems,
                self.inputs.coding,
                self.inputs.swaps,
            )
            base = self.parameters.base
            with fatal.gather():
                self.timing = read_timing(document, spec.time, cycle, base)
            self._read_economics(float(cycle), fatal)
            self._read_analyses(problems)
            self._check_shared_settings(problems)
            if self.inputs.complete:
                self.inputs.lookups.update(self.inputs.at(base))
                self.inputs.swaps.check_keys(self.inputs.lookups, fatal)
        if has_people:
            with fatal.gather():
                self._read_population(names, code)
        if all(hasattr(self, part) for part in ("timing", "population")):
            with fatal.gather():
                self.survival = Curves(self, self.fitted)
        if hasattr(self, "kind") and hasattr(self, "survival") and self.kind.reader:
            with fatal.gather():
                self.states = resolve_name(self.kind.reader)(self)
        if spec.calibration and not calibration and hasattr(self, "survival"):
            with fatal.gather():
                self.calibration = Calibration(self, spec.calibration)
        if fatal.found or not hasattr(self, "population"):
            raise InputError(*fatal.found)
        if self.inputs.complete:
            doubts.about_people(document, spec, self.inputs, self.population, names)
            doubts.about_open_bands(
                document, spec, self.inputs, self.population, base, self.timing.horizon
            )

    def patched(self, changes: Iterable[Change]) -> Study:
        problems = Problems()
        with problems.gather():
            study = Study(
                apply_changes(self.document, changes, self.spec.parameters),
                self._cache,
                problems,
                self.calibration,
            )
        problems.raise_any()
        return study

    def calibrated(self, tables: Mapping[str, Any]) -> Study:
        """With the best fit as its base case, and the posterior in place of the priors."""
        assert self.calibration
        names, notes = self.calibration.unknowns, tables["notes"]
        best = tables["estimates"].set_index("parameter")["best"]
        document = replace(
            self.document,
            best_fit={name: float(best[name]) for name in names},
            posterior={name: tables["posterior"][name].to_numpy() for name in names},
        )
        problems = Problems()
        with problems.gather():
            study = Study(document, self._cache, problems, self.calibration)
        if problems.found:
            raise InputError(*problems.found).during("the calibration's best fit")
        study.loaded = self.loaded
        study.cautions = [*notes["text"][notes["topic"] == "caution"], *self.cautions]
        return study

    def tables(self, values: Mapping[str, float]) -> dict[str, Lookup]:
        return self.inputs.swaps.applied(self.tables_as_written(values), values)

    def tables_as_written(self, values: Mapping[str, float]) -> dict[str, Lookup]:
        cells = self.states.cell_tables if self.states else {}
        return self.inputs.at(values) | cells | self.survival.tables

    def curves_at(self, strategy: str) -> CurvesAt:
        """The survival curves in that strategy's base case."""
        return CurvesAt(self, self.parameters.by_strategy()[list(self.strategies).index(strategy)])

    def curves(self, values: Mapping[str, float]) -> tuple[Curve, Curve]:
        """The discounting of costs and of effects."""
        return self.cost_discounting.curve(values), self.effect_discounting.curve(values)

    @property
    def model_notes(self) -> tuple[str, ...]:
        rounded = (self.timing.note,) if self.timing.note else ()
        return rounded + (self.states.notes if self.states else ())

    @property
    def notes(self) -> list[str]:
        joint = [joint.note for joint in self.parameters.joints if joint.note]
        return [*joint, *self.model_notes]

    def _check_strategies(self) -> None:
        place = self.document.place("strategies")
        if not 1 <= len(self.strategies) <= limits.STRATEGIES:
            raise place.error(
                f"there are {len(self.strategies)} strategies",
                f"give 1 to the limit of {limits.STRATEGIES}",
            )
        if len(set(self.strategies.values())) < len(self.strategies):
            raise place.error("two strategies have the same label", "give each its own")

    def _read_economics(self, dt: float, problems: Problems) -> None:
        document, spec, base = self.document, self.spec, self.parameters.base
        with problems.gather():
            place = document.place("willingness_to_pay")
            self.willingness_to_pay = constant(spec.willingness_to_pay, place, base)
            if self.willingness_to_pay < 0:
                raise place.error("it is negative", "write the money that one QALY is worth")
        with problems.gather():
            self.cost_discounting = Discounting(document, spec.discount, "cost", dt, base)
        with problems.gather():
            self.effect_discounting = Discounting(document, spec.discount, "effect", dt, base)

    def _check_shared_settings(self, problems: Problems) -> None:
        """A strategy cannot change what all strategies share."""
        parameters = self.parameters
        shared = {
            "horizon": self.spec.time.horizon,
            "willingness to pay": self.spec.willingness_to_pay,
        }
        for what, text in shared.items():
            read = sorted({*re.findall(r"\w+", text)} & {*parameters.base})
            for key, values in zip(self.strategies, parameters.by_strategy(), strict=True):
                for name in (name for name in read if values[name] != parameters.base[name]):
                    causes = sorted(parameters.inputs([name], key) & {*parameters.changes[key]})
                    problems.add(
                        parameters.place(causes[0], key).error(
                            f"this changes '{name}', which the {what} reads, but all strategies"
                            f" share one {what}",
                            f"write the {what} without '{name}', or compare these in a scenario",
                        )
                    )

    def _read_analyses(self, problems: Problems) -> None:
        analyses, base = self.spec.analyses, self.parameters.base
        listed: dict[tuple[str, ...], Iterable[str]] = {
            ("univariate", "parameters"): analyses.univariate.parameters or [],
            ("univariate", "thresholds"): analyses.univariate.thresholds,
            **{("probabilistic", "groups", g): n for g, n in analyses.probabilistic.groups.items()},
        }
        for key, names in listed.items():
            place = self.document.place("analyses", *key)
            for name in names:
                if name not in base:
                    problems.add(unknown_parameter(name, place, base))
                elif key[1] == "parameters" and name not in {
                    *self.parameters.bounds,
                    *self.parameters.fixed,
                }:
                    problems.add(
                        place.error(
                            f"'{name}' has no bounds", "give it a `range` or `distribution`"
                        )
                    )
        self.thresholds = {}
        for name, ends in analyses.univariate.thresholds.items():
            with problems.gather():
                place = self.document.place("analyses", "univariate", "thresholds", name)
                self.thresholds[name] = read_range(ends, place, base)
        self.precision = None
        if analyses.deterministic.precision is not None:
            with problems.gather():
                place = self.document.place("analyses", "deterministic", "precision")
                self.precision = constant(analyses.deterministic.precision, place, base)
                if self.precision <= 0:
                    raise place.error("it is not above 0", "write an amount of money")

    def _read_people(self, names: set[str], code: str | None) -> None:
        wanted = {*self.spec.population.attributes, *names}
        # A Python model may read a column in a module that it imports.
        self.inputs.read_people(wanted, {*names, "age"} if code is None else None)
        self.inputs.settle_categories(written_spellings(self.document, self.spec, code))

    def _read_population(self, names: set[str], code: str | None) -> None:
        spec, inputs = self.spec, self.inputs
        self.population = Population(
            self.document,
            spec.population,
            spec.parameters,
            inputs.lookups,
            inputs.people,
            inputs.coding,
            names,
            defines_age(spec, code),
            inputs.swaps.stand_ins,
        )
        if self.python_file:
            self.population.require_readable(sorted(names))

    def _find_model(self) -> None:
        model, place = self.spec.model, self.document.place("model")
        given = [key for key, value in model if value]
        kind = next((kind for kind in KINDS if {*kind.keys} & {*given}), None)
        if kind is None:
            keys = ", ".join(f"`{kind.keys[0]}`" for kind in KINDS)
            raise place.error(f"a model has one of {keys}", "give one of them")
        for key in (key for key in given if key not in (*kind.keys, *kind.takes)):
            raise place.error(f"a model with `{kind.keys[0]}` has no `{key}`", "give one of them")
        if model.python and self.spec.time.moves == "any":
            raise self.document.place("time", "moves").error(
                "a Python model makes its own moves", "remove `moves`"
            )
        self.kind = kind
        if model.python:
            self.python_file = self._find_python(model.python)

    def _find_python(self, name: str) -> Path:
        place = self.document.place("model", "python")
        if name.endswith(".py"):
            return find_file(name, self.document.path, place).resolve()
        try:
            found = importlib.util.find_spec(name)
        except (ImportError, ValueError, AttributeError):
            found = None
        if found is None or not (found.origin or "").endswith(".py"):
            raise place.error(
                f"there is no Python module {quoted(name)}",
                "name an installed module, or a file beside the study such as my_model.py",
            )
        return Path(found.origin or "")
