"""The `tables` section and the population file, read with one coding of their categories."""

from __future__ import annotations

import re
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeVar

from qalyflow.errors import InputError, Place, Problems, quoted
from qalyflow.formulas.expressions import Expr
from qalyflow.formulas.parser import FUNCTIONS, Scope, check_name, constant
from qalyflow.study import schema
from qalyflow.study.document import Document
from qalyflow.study.files import cached, find_file, read_options
from qalyflow.study.swaps import Swaps
from qalyflow.study.timing import read_duration
from qalyflow.study.written_tables import WrittenTable
from qalyflow.survival.patients import Patients
from qalyflow.tables.assembly import read_sheet
from qalyflow.tables.categories import (
    Coding,
    Spellings,
    refuse_equal_codes,
    spelling_cautions,
)
from qalyflow.tables.cells import MISSING_OR_NAME, read_sex
from qalyflow.tables.life_table import CERTAIN_DEATH, read_life_table
from qalyflow.tables.lookup import MOST_CATEGORIES, Lookup, read_lookup
from qalyflow.tables.people import MOST_LEVELS, PeopleFile, read_people
from qalyflow.tables.reading import Reading, ReadOptions
from qalyflow.tables.sheet import Sheet
from qalyflow.tables.survival_figures import read_figure
from qalyflow.tables.survival_times import read_survival
from qalyflow.tables.transitions import TransitionTable, read_transitions

T = TypeVar("T")

_FILE_KEYS = {"file", *schema.FileOptions.model_fields}
# For each form of table: the keys that it needs, and those that it may have.
_FORMS = {
    "look-up": ({"file", "keys", "value"}, {*_FILE_KEYS, "between"}),
    "look-up with `rows`": ({"keys", "rows"}, {"between", "value"}),
    "life_table": ({"file"}, {*_FILE_KEYS, "year", "value", "qx_per", "open_band"}),
    "transitions": ({"file"}, {*_FILE_KEYS, "period"}),
    "survival": ({"file"}, {*_FILE_KEYS, "unit", "event_is"}),
    "kaplan_meier": ({"file"}, {*_FILE_KEYS, "unit", "at_risk"}),
}


class Inputs:
    """A study's tables. One that failed to load is None in `lookups`, with its problem listed."""

    def __init__(
        self,
        document: Document,
        spec: schema.StudyFile,
        cache: dict[str, Any],
        problems: Problems,
        only: str | None = None,
    ) -> None:
        """`only` names the one table to read."""
        self._tables = spec.tables if only is None else {only: spec.tables[only]}
        self._document = document
        self._spec = spec
        self._cache = cache  # shared with the study's patches, so that each file is read once
        self.files: dict[str, list[Path]] = {}
        self.other_files: set[Path] = set()
        self.lookups: dict[str, Lookup | None] = {}
        self.transitions: dict[str, TransitionTable] = {}
        self.trials: dict[str, Patients] = {}
        self.trial_readings: dict[str, tuple[Reading, ...]] = {}
        self.with_parameters: list[str] = []  # written in place, with parameters in their rows
        self.complete = True
        self.people: PeopleFile | None = None
        self.coding = Coding.stated(spec.population.case_sensitive)
        self._written: dict[str, WrittenTable] = {}
        self._read_columns: Collection[str] = ()
        self._wanted: list[str] = []
        self._doubts: list[str] = []
        self.coefficients: list[Reading] = []
        prose = schema.FOR_PUBLICATION | dict.fromkeys(("title", "description", "source"), True)
        words = re.findall(r"\w+", spec.model_dump_json(exclude=prose))
        self._known_words = tuple(sorted({word for word in words if not word.isascii()}))
        self.swaps = Swaps(document, spec, problems)
        self._read_tables(problems)

    @property
    def depends_on_values(self) -> bool:
        """Whether the tables differ between draws or strategies."""
        return bool(self.with_parameters or self.swaps.replaced)

    @property
    def cautions(self) -> list[str]:
        """Each guess about a file that could change a result, with what settles it."""
        found = [
            text for one in [*self._table_readings(), *self.coefficients] for text in one.cautions
        ]
        if people := self.people:
            read = {"", *self._spec.population.where, self._spec.population.weight}
            read |= {
                header for name, header in people.headers.items() if name in self._read_columns
            }
            found += [text for text, column in people.reading.cautions.items() if column in read]
        return list(dict.fromkeys(found + self._doubts))

    def caution(self, place: Place, text: str) -> None:
        self.add_caution(f"{place}: {text}.")

    def add_caution(self, text: str) -> None:
        self._doubts.append(text)

    def read_sheet(
        self, place: Place, path: Path, expected: list[str], spec: schema.FileOptions
    ) -> Sheet:
        """A file that is no table of the model."""
        self.other_files.add(path)
        return self._cached(place, read_sheet, path, expected, self._options(spec))

    def _table_readings(self) -> list[Reading]:
        tables: list[Lookup | TransitionTable] = [
            *filter(None, self.lookups.values()),
            *self.transitions.values(),
        ]
        readings = [*(table.readings for table in tables), *self.trial_readings.values()]
        return [reading for own in readings for reading in own]

    def _read_tables(self, problems: Problems) -> None:
        self.with_parameters.clear()
        for name, table in self._tables.items():
            if table.kind not in ("transitions", *schema.TRIAL_KINDS):
                self.lookups[name] = None
            try:
                self._read_table(name, table)
            except InputError as error:
                problems.add(error)
                self.complete = False

    def at(self, values: Mapping[str, float]) -> dict[str, Lookup]:
        """The look-ups, for one set of parameter values."""
        tables = {name: table for name, table in self.lookups.items() if table}
        return tables | {
            name: self._written[name].lookup(values, self.coding) for name in self.with_parameters
        }

    def read_people(self, wanted: Iterable[str], read: Collection[str] | None) -> None:
        """`read` are the names that the model reads, or None if it may read any."""
        spec = self._spec.population
        if spec.file is None:
            if spec.weight is not None:
                raise self._document.place("population", "weight").error(
                    "`weight` names a column, and there is no file", "add `file`, or remove it"
                )
            return
        place = self._document.place("population", "file")
        path = find_file(spec.file, self._document.path, place)
        self.files["population"] = [path]
        self._wanted = sorted(wanted)
        settings = (self._wanted, self._options(spec), spec.weight)
        self.people = self._cached(place, read_people, path, *settings)
        if read is None:
            ids = {n for n, found in self.people.labels.items() if len(found) > MOST_LEVELS}
            read = self.people.headers.keys() - (ids - set(self._wanted))
        self._read_columns = read

    def settle_categories(self, written: Iterable[Spellings]) -> None:
        """Gives the files and the study's own labels one coding, once all of them are known."""
        others = [one for reading in self._table_readings() for one in reading.spellings]
        others += [*(table.spellings for table in self._written.values()), *written]
        columns = []
        if people := self.people:
            columns = [one for name, one in people.spellings.items() if name in self._read_columns]
            others += people.reading.spellings
        coding = self.coding.widened(columns + others)
        refuse_equal_codes(columns + others, coding)
        self._doubts += spelling_cautions(
            columns + others,
            coding,
            "`population.case_sensitive: [{}]`",
            "`population.case_sensitive: false`",
        )
        if self._spec.population.na is None:
            self._doubt_missing_values(columns, {word for one in others for word in one.by_word})
        if coding != self.coding:
            self.coding, again = coding, Problems()
            was_complete = self.complete
            self._read_tables(again)
            if was_complete:  # else its problems are on the list already
                again.raise_any()
            if self.people:
                self.read_people(self._wanted, self._read_columns)

    def _doubt_missing_values(self, columns: list[Spellings], named: set[str]) -> None:
        for column in columns:
            for word in sorted(column.by_word.keys() & MISSING_OR_NAME - named):
                self.caution(
                    column.place,
                    f"{quoted(min(column.by_word[word]))} is read as a category, though it may mark"
                    " a missing value. Give `na: category` or `na: missing` beside `file`",
                )

    def _options(self, spec: schema.FileOptions) -> ReadOptions:
        return replace(read_options(spec), coding=self.coding, known_words=self._known_words)

    def _cached(self, place: Place, read: Callable[..., T], *arguments: Any) -> T:
        return cached(self._cache, place, read, *arguments)

    def _read_table(self, name: str, spec: schema.Table) -> None:
        place = self._document.place("tables", name)
        self._check_keys(name, spec, place)
        if spec.rows is not None:
            table = self._written[name] = WrittenTable(self._document, name, spec)
            if any(formula.names for formula in table.formulas(Scope(self._spec.parameters))):
                self.with_parameters.append(name)
            else:
                self.lookups[name] = table.lookup({}, self.coding)
            return
        paths = self._find_files(name, spec)
        path, options = next(iter(paths.values())), self._options(spec)
        if spec.kind == "life_table":
            if spec.value not in (None, "qx", "mx"):
                raise place.error("a life table's `value` is qx or mx", "correct or remove it")
            open_band = _open_band(spec, self._document.place("tables", name, "open_band"))
            settings = (spec.year, spec.value, spec.qx_per, spec.outside, options, open_band)
            self.lookups[name] = self._cached(place, read_life_table, name, paths, *settings)
        elif spec.kind in schema.TRIAL_KINDS:
            self._read_trial(name, spec, path, options)
        elif spec.kind == "transitions":
            states = (
                self._spec.model.states
                if name in self.swaps.stand_ins(self._spec.model.transitions or "")
                else {}
            )
            dead = [state.dead for state in states.values()]
            period = read_duration(spec.period or "1 year", place)
            self.transitions[name] = self._cached(
                place,
                read_transitions,
                name,
                path,
                list(states),
                dead,
                period,
                spec.outside,
                options,
            )
        else:
            columns = (spec.keys, spec.value, spec.between, spec.outside, options)
            self.lookups[name] = self._cached(place, read_lookup, name, path, *columns)

    def _read_trial(self, name: str, spec: schema.Table, path: Path, options: ReadOptions) -> None:
        place = self._document.place("tables", name)
        if spec.unit is None:
            raise place.error(
                "the table does not say the unit of its times",
                "add `unit: year`, `month`, `week` or `day`",
            )
        if spec.kind == "survival":
            trial = self._cached(place, read_survival, path, spec.unit, spec.event_is, options)
        else:
            at_risk = None
            if spec.at_risk is not None:
                key = self._document.place("tables", name, "at_risk")
                at_risk = find_file(spec.at_risk, self._document.path, key)
                self.files[name].append(at_risk)
            trial = self._cached(place, read_figure, path, at_risk, spec.unit, options)
        self.trials[name], self.trial_readings[name] = trial.patients, trial.readings

    def _check_keys(self, name: str, spec: schema.Table, place: Place) -> None:
        check_name(name, place)
        if name in (*FUNCTIONS, "visits", "population", *self._spec.parameters):
            raise place.error(f"'{name}' also names a function, section or parameter", "rename it")
        form: str = spec.kind
        if form == "lookup":
            form = "look-up" if spec.rows is None else "look-up with `rows`"
        needed, allowed = _FORMS[form]
        given = {key for key in spec.model_fields_set if getattr(spec, key) not in (None, [], {})}
        for key in sorted(needed - given):
            raise place.error(f"a {form} needs `{key}`", "add it")
        for key in sorted(given - needed - allowed - {"kind", "outside", "label", "source"}):
            raise self._document.place("tables", name, key).error(
                f"a {form} takes no `{key}`", "remove it, or set the right `kind`"
            )
        if len(set(spec.keys)) < len(spec.keys) or len(spec.keys) > MOST_CATEGORIES + 1:
            raise place.error("the keys do not fit", f"list up to {MOST_CATEGORIES + 1}, each once")

    def _find_files(self, name: str, spec: schema.Table) -> dict[str | None, Path]:
        place = self._document.place("tables", name, "file")
        files = spec.file or {}
        sexes = [read_sex(sex) for sex in files]
        by_sex = spec.kind == "life_table" and None not in sexes and len(set(sexes)) == len(sexes)
        if list(files) != [""] and not by_sex:
            raise place.error(
                "`file` is one name", "only a life table may have {male: a.txt, female: b.txt}"
            )
        self.files[name] = [find_file(file, self._document.path, place) for file in files.values()]
        return dict(zip(sexes, self.files[name], strict=True))

    def numbered(self, name: str) -> tuple[Lookup, list[Expr]]:
        """A table written in place with each cell's number from 1, and the cells' formulas."""
        table = self._written[name]
        return table.lookup(None, self.coding), list(table.formulas(Scope(self._spec.parameters)))


def _open_band(spec: schema.Table, place: Place) -> float | None:
    if spec.open_band in (None, "certain_death"):
        return CERTAIN_DEATH if spec.open_band else None
    rate = constant(spec.open_band or "", place)
    if rate <= 0:
        raise place.error("it is not above 0", "write a yearly death rate, or certain_death")
    return rate
