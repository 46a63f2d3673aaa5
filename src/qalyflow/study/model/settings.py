"""The attributes that a tree's nodes `set`, and how the states' formulas come to read them."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import TYPE_CHECKING

from qalyflow.errors import Place, quoted, suggest
from qalyflow.formulas import expressions as ex
from qalyflow.formulas.expressions import Expr
from qalyflow.formulas.parser import check_categories, check_name, parse
from qalyflow.study import schema
from qalyflow.study.model.definition import GROUP
from qalyflow.study.model.nodes import ZERO, all_nodes
from qalyflow.study.names import formula_texts

if TYPE_CHECKING:
    from qalyflow.study.model.states import StateReader

Setting = Mapping[str, Expr]  # attributes, in terms of those with which people came


def written_settings(model: schema.Model) -> list[tuple[str, str]]:
    roots = {**model.trees, **({"": model.tree} if model.tree else {})}
    return [pair for node in all_nodes(roots) for pair in node.set.items()]


class Settings:
    def __init__(self, reader: StateReader) -> None:
        self.reader, self.population = reader, reader.population
        written = written_settings(reader.model)
        # An attribute that only the tree gives has no value until it does.
        self.first: Setting = {n: ex.unset(n) for n, _ in written if n in reader.tree_attributes}
        self.groups: list[Setting] = [self.first]
        self.levels = {name: {**levels} for name, levels in self.population.testable.items()}
        for name, text in written:
            is_category = name in self.levels or name in self.first
            for label in filter(None, [self._bare(text), *_quoted_in(text)] * is_category):
                if self._bare(text) or text.strip()[0] in "'\"":
                    self.levels.setdefault(name, {})[reader.inputs.coding.code(label)] = label
        self._formulas = "\n".join(formula_texts(reader.spec.model_dump(include={"model", "curves"})))

    def _bare(self, text: str) -> str:
        """YAML drops the quotes of a category."""
        is_known = text in self.reader.scope.names or text.casefold() in ("true", "false")
        return text if text.isidentifier() and not is_known else ""

    def after(self, before: Setting, node: schema.Node, key: tuple[str, ...]) -> Setting:
        changed: dict[str, Expr] = {}
        for name, text in node.set.items():
            place = self.reader.place(*key, "set", name)
            with self.reader.problems.gather():
                self._check_name(name, place)
                value = ex.substitute(self._value(name, text, place), before)
                same = self.population.ages if name in self.population.ages else [name]
                changed |= dict.fromkeys(same, value)
        setting = {**before, **changed}
        for name, attribute in self.population.attributes.items():
            if name in changed or attribute.names.isdisjoint(changed):
                continue
            if attribute.formula:
                setting[name] = changed[name] = ex.substitute(attribute.formula, setting)
            else:
                self.reader.problems.add(
                    self.reader.place(*key, "set").error(
                        f"'{name}' was drawn from what this sets, and cannot be drawn again",
                        f"set '{name}' here too",
                    )
                )
        return setting

    def _check_name(self, name: str, place: Place) -> None:
        check_name(name, place)
        if name in self.population.attributes:
            return
        if name not in self.first:
            raise place.error(
                f"'{name}' is no attribute", "only attributes can be set: move it to the population"
            )
        if not re.search(rf"\b{name}\b", self._formulas):
            raise place.error(f"no formula reads '{name}'", suggest(name, self.reader.scope.names))

    def _value(self, name: str, text: str, place: Place) -> Expr:
        reader = self.reader
        if self._bare(text) and name in self.levels:
            expr = ex.text(text, reader.inputs.coding)
        else:
            expr = ex.substitute(parse(text, place, reader.scope), reader.definitions)
        kind = check_categories(expr, place, self.levels, reader.inputs.lookups, True)
        if name not in self.first and bool(kind) != (name in self.levels):
            wanted = "categories" if name in self.levels else "numbers"
            raise place.error(f"'{name}' holds {wanted}", "set it to one of those")
        if expr.op == "text" and name in self.population.testable:
            self._check_label(expr, self.population.testable[name], place)
        return reader.at_start(reader.curves.expanded(expr), ZERO, place)

    def _check_label(self, label: Expr, declared: Mapping[float, str], place: Place) -> None:
        tables = filter(None, self.reader.inputs.lookups.values())
        known = [c for table in tables for series in table.series for c in series.categories]
        known += [*declared.values(), *_quoted_in(self._formulas)]
        if label.code not in map(self.reader.inputs.coding.code, known):
            raise place.error(
                f"nothing else names the category {quoted(label.value)}",
                suggest(label.value, declared.values()),
            )

    def group_of(self, setting: Setting) -> int:
        if setting not in self.groups:
            self.groups.append(setting)
        return self.groups.index(setting)

    def by_group(self) -> dict[str, Expr]:
        """Each attribute that is set, as the states see it."""
        values: dict[str, Expr] = {**self.first}
        for number, setting in enumerate(self.groups[1:], 1):
            is_in = ex.apply("equal", ex.name(GROUP), ex.number(number))
            for name, value in setting.items():
                values[name] = ex.apply("branch", is_in, value, values.get(name, ex.name(name)))
        return values


def _quoted_in(text: str) -> list[str]:
    return [label for _, label in re.findall(r"([\"'])(.*?)\1", text)]
