"""Who is simulated: attributes drawn from distributions, or read from a file."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass

import numpy as np

from qalyflow.errors import InputError, Place, Problems
from qalyflow.formulas import expressions as ex
from qalyflow.formulas.calls import Call, is_call, parse_call
from qalyflow.formulas.expressions import Expr
from qalyflow.formulas.operators import Value
from qalyflow.formulas.parser import (
    MODEL_NAMES,
    Levels,
    Scope,
    check_categories,
    check_name,
    syntax_tree,
    translate,
)
from qalyflow.study import schema
from qalyflow.study.categories import unpatched_labels
from qalyflow.study.document import Document
from qalyflow.study.joint import SHARE_TOLERANCE
from qalyflow.tables.categories import Coding
from qalyflow.tables.cells import AGE_NAMES, SEX_COLUMNS, plain_name, read_number, read_sex
from qalyflow.tables.lookup import Lookup
from qalyflow.tables.people import MOST_LEVELS, PeopleFile

SEXES = ("male", "female")
PEOPLE_A_ROW = 20  # of a file of shares, so that rounding to whole people matters little
MOST_UNASKED = 1_000_000  # people of a weighted file, unless `size` asks for more


@dataclass(frozen=True)
class Attribute:
    """Defined by a `formula`, by a `call` to a distribution, or by a `column` of the file."""

    place: Place
    text: str = ""
    formula: Expr | None = None
    call: Call | None = None
    column: np.ndarray | None = None
    levels: np.ndarray | None = None  # every possible value, where they are few and fixed
    rows: Mapping[str, list[int]] | None = None  # by table of shares: the level of each row

    @property
    def exprs(self) -> list[Expr]:
        if self.formula:
            return [self.formula]
        return list(self.call.arguments.values()) if self.call else []

    @property
    def names(self) -> frozenset[str]:
        return frozenset().union(*(expr.names for expr in self.exprs))


class Population:
    def __init__(
        self,
        document: Document,
        spec: schema.Population,
        parameters: Collection[str],
        tables: Mapping[str, Lookup | None],
        file: PeopleFile | None,
        coding: Coding,
        names_in_model: Collection[str],
        age_is_taken: bool,
        stand_ins: Callable[[str], list[str]],
    ) -> None:
        self.file = file
        self.size = _size(spec, file)
        self.coding = coding
        self.attributes: dict[str, Attribute] = {}  # each after those that it reads
        self.categories: dict[str, Levels] = {}
        self.testable: dict[str, Levels] = {}  # also those that a patch or `where` has left empty
        self.age_copies: set[str] = set()  # other names of the attribute `age`
        self._age_is_taken, self._stand_ins = age_is_taken, stand_ins
        self._unpatched = unpatched_labels(document, tables)
        if file:
            self._take_columns(file, document.place("population", "file"), parameters)
        else:
            self._read_attributes(document, spec, parameters, tables)
            self._name_age(set(names_in_model), parameters)
        self.labels = {c: label for one in self.categories.values() for c, label in one.items()}

    @property
    def is_weighted(self) -> bool:
        return self.file is not None and self.file.weights is not None

    @property
    def ages(self) -> list[str]:
        """The attributes that grow with time: `age`, however it is spelt."""
        return [n for n in self.attributes if n.casefold() == "age" or n in self.age_copies]

    def _name_age(self, names_in_model: set[str], parameters: Collection[str]) -> None:
        """The engines know the age as `age`, so any other spelling becomes a copy of that."""
        numbers = [name for name in self.attributes if name not in self.categories]
        given = [name for word in AGE_NAMES for name in numbers if name.casefold() == word]
        if not given or self._age_is_taken:
            return
        source = "age" if "age" in self.attributes else given[0]
        spellings = {"age", *(name for name in names_in_model if name.casefold() == "age")}
        added = sorted(spellings - self.attributes.keys() - set(parameters))
        for name in added:
            self.attributes[name] = Attribute(
                self.attributes[source].place, formula=ex.name(source)
            )
        self.age_copies = {source, *added} - {"age"}

    def _set_categories(self, name: str, levels: Levels, unpicked: Iterable[str] = ()) -> None:
        self.categories[name] = levels
        labels = [*unpicked, *self._unpatched.get(name, ())]
        if plain_name(name) in SEX_COLUMNS or levels.keys() <= set(map(self.coding.code, SEXES)):
            labels += SEXES
        self.testable[name] = {**{self.coding.code(label): label for label in labels}, **levels}

    def _take_columns(self, file: PeopleFile, place: Place, parameters: Collection[str]) -> None:
        ages = {name for name, header in file.headers.items() if header == file.headers.get("age")}
        for name, column in file.columns.items():
            if name == "age" and len(ages) > 1 and self._age_is_taken:
                continue
            if name in parameters:
                raise place.error(
                    f"'{name}' is both a column of the file and a parameter", "rename one"
                )
            if name in MODEL_NAMES:  # in a formula it is the model's own
                continue
            levels = file.distinct[name]
            few = len(levels) <= MOST_LEVELS
            self.attributes[name] = Attribute(place, column=column, levels=levels if few else None)
            if name in file.labels:
                self._set_categories(name, file.labels[name], file.spellings[name].labels)
            elif name in ages - {"age"} and not self._age_is_taken:
                self.age_copies.add(name)

    def _read_attributes(
        self,
        document: Document,
        spec: schema.Population,
        parameters: Collection[str],
        tables: Mapping[str, Lookup | None],
    ) -> None:
        problems = Problems()
        scope = Scope([*parameters, *spec.attributes], tables, coding=self.coding)
        found = {}
        for name, text in spec.attributes.items():
            place = document.place("population", "attributes", name)
            with problems.gather():
                check_name(name, place)
                if name in parameters:
                    raise place.error(f"'{name}' also names a parameter", "rename it")
                found[name] = self._read_attribute(name, text, place, scope)
        problems.raise_any()
        needs = {name: attribute.names for name, attribute in found.items()}
        for name in ex.dependency_order(needs, {name: a.place for name, a in found.items()}):
            attribute = self.attributes[name] = found[name]
            for expr in attribute.exprs:
                is_own = expr is attribute.formula
                kind = check_categories(expr, attribute.place, self.testable, tables, is_own)
                if kind:
                    self._set_categories(name, kind)

    def _read_attribute(self, name: str, text: str, place: Place, scope: Scope) -> Attribute:
        is_sex = plain_name(name) in SEX_COLUMNS
        if is_sex and text not in scope.names and (sex := read_sex(text)):
            return Attribute(place, text, formula=ex.text(sex))
        tree = syntax_tree(text, place)
        if not is_call(tree, scope):
            return Attribute(place, text, formula=translate(tree, place, scope))
        call = parse_call(text, place, scope, choice=True)
        if call.family != "choice":
            return Attribute(place, text, call=call)
        written = {"": list(call.arguments)}
        if call.table:  # a strategy's own table may have other levels, or another order
            names = self._stand_ins(call.table)
            written = {table: _table_levels(scope.tables[table], place) for table in names}
        levels: dict[float, str] = {}
        rows = {}
        for table, labels in written.items():
            spelt = [read_sex(label) or label for label in labels] if is_sex else labels
            codes = [self.coding.code(label) for label in spelt]
            if len(set(codes)) < len(codes):
                raise place.error("a category stands twice", "give each one share")
            levels |= {c: label for c, label in zip(codes, spelt, strict=True) if c not in levels}
            positions = {code: position for position, code in enumerate(levels)}
            rows[table] = [positions[code] for code in codes]
        if any(read_number(label, ".") is None for label in levels.values()):
            self._set_categories(name, levels)
        return Attribute(place, text, call=call, levels=np.array(list(levels)), rows=rows)

    def count(self, asked: int | None) -> int:
        """How many to run. A file is run whole, as often as fits; fewer are sampled from it."""
        if asked is None:
            return self.size
        is_repeated = self.file and not self.is_weighted and asked > self.size
        return asked - asked % self.size if is_repeated else asked

    def is_fixed(self, count: int) -> bool:
        """Whether that many people of a file are the same ones for every seed."""
        return self.file is not None and (self.is_weighted or count >= self.size)

    def require_readable(self, names: Iterable[str]) -> None:
        """Refuses, cell by cell, a column that a model needs and that could not be read."""
        unreadable = self.file.unreadable if self.file else {}
        if problems := [problem for name in names for problem in unreadable.get(name, [])]:
            raise InputError(*problems)

    def inputs(self, names: Iterable[str]) -> set[str]:
        """These names, with all attributes and parameters that they are made from."""
        found = set(names)
        for name in reversed(self.attributes):
            if name in found:
                found |= self.attributes[name].names
        return found

    def shares(
        self, name: str, values: Mapping[str, Value], tables: Mapping[str, Lookup]
    ) -> np.ndarray:
        """The shares of a `choice`, levels first, rescaled to sum to 1."""
        attribute = self.attributes[name]
        assert attribute.call is not None
        if attribute.call.table:
            assert attribute.levels is not None and attribute.rows
            table = tables[attribute.call.table]
            given = table.row_values()
            shares = np.zeros((len(attribute.levels), *given.shape[1:]))
            shares[attribute.rows[table.name]] = given
        else:
            results = ex.evaluate_nodes(attribute.exprs, values, tables)
            shares = np.array(np.broadcast_arrays(*(results[expr] for expr in attribute.exprs)))
        return checked_shares(shares, attribute.place)

    def draw(
        self,
        values: Mapping[str, Value],
        tables: Mapping[str, Lookup],
        uniforms: Callable[[str], np.ndarray],
        count: int,
    ) -> dict[str, np.ndarray]:
        """The attributes of `count` people, given the uniforms of each attribute's stream."""
        known = dict(values)
        for name, attribute in self.attributes.items():
            if attribute.call and attribute.levels is not None:
                known[name] = attribute.levels[
                    pick(self.shares(name, known, tables), uniforms(name))
                ]
            else:
                self.require_finite(name, known, tables)
                if attribute.call:
                    distribution = attribute.call.distribution(known, tables)
                    known[name] = distribution.quantile(uniforms(name))
                elif attribute.formula:
                    known[name] = ex.evaluate(attribute.formula, known, tables)
        return {name: np.broadcast_to(known[name], count) for name in self.attributes}

    def require_finite(
        self, name: str, values: Mapping[str, Value], tables: Mapping[str, Lookup]
    ) -> None:
        attribute = self.attributes[name]
        for expr in attribute.exprs:
            finite = np.isfinite(ex.evaluate(expr, values, tables))
            if not finite.all():
                at = int(np.argmin(finite))
                point = {k: np.broadcast_to(values[k], finite.shape).flat[at] for k in expr.names}
                raise attribute.place.error(*ex.explain_missing(expr, point, tables, self.labels))


def _size(spec: schema.Population, file: PeopleFile | None) -> int:
    """A plain file has its rows, and a file of counts their sum."""
    if file and file.weights is None:
        return file.size
    if not file or file.weights is None or "size" in spec.model_fields_set:
        return spec.size
    are_counts = not (file.weights % 1).any()
    wanted = file.weights.sum() if are_counts else max(spec.size, PEOPLE_A_ROW * file.size)
    return int(min(wanted, max(MOST_UNASKED, file.size)))


def checked_shares(shares: np.ndarray, place: Place) -> np.ndarray:
    """Shares along the first axis, rescaled if they sum to nearly 1."""
    total = shares.sum(axis=0)
    valid = (np.abs(total - 1) <= SHARE_TOLERANCE + 1e-12) & (shares >= -1e-12).all(axis=0)
    if not valid.all():
        worst = shares.reshape(len(shares), -1)[:, np.argmin(valid)]
        listed = ", ".join(f"{share:g}" for share in worst[:8]) + ", ..." * (len(worst) > 8)
        raise place.error(
            f"the shares {listed} sum to {worst.sum():g}",
            "make each a probability from 0 to 1, and their sum 1",
        )
    return np.maximum(shares, 0) / total


def pick(shares: np.ndarray, uniforms: np.ndarray) -> np.ndarray:
    """The index of the share on which each uniform falls."""
    edges = np.cumsum(shares, axis=0)[:-1]
    return count_below(edges, uniforms) if edges.ndim == 1 else (edges < uniforms).sum(axis=0)


def count_below(edges: np.ndarray, values: np.ndarray) -> np.ndarray:
    """How many of the sorted edges lie below each value. For few, a search is the slower way."""
    if len(edges) > 64:
        return np.searchsorted(edges, values)
    return np.less.outer(edges, values).view(np.uint8).sum(axis=0, dtype=np.uint8).astype(np.int64)


def _table_levels(table: Lookup | None, place: Place) -> list[str]:
    if table is None:
        raise InputError()  # its own problem is already on the list
    if len(table.key_names) != 1 or table.has_bands:
        raise place.error(
            f"table '{table.name}' cannot hold shares",
            "give it one key, with single values or categories rather than bands",
        )
    if table.has_numeric_key:
        return [repr(float(key)) for key in table.series[0].keys]
    return [series.categories[0] for series in table.series]
