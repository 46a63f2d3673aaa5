"""A strategy's `set` of a table or a curve, which puts another in its place.

The choice travels with the strategy's parameter values, as the other table's number.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, TypeVar

from qalyflow.errors import Problems, quoted, suggest
from qalyflow.study import schema
from qalyflow.study.document import Document
from qalyflow.tables.lookup import Lookup

T = TypeVar("T")
SWAP = "table:"  # with a table's name, the name of that number


class Swaps:
    def __init__(self, document: Document, spec: schema.StudyFile, problems: Problems) -> None:
        self._document, self._names = document, list(spec.tables)
        self._curves = list(spec.curves)
        self.by_strategy: dict[str, dict[str, str]] = {key: {} for key in spec.strategies}
        for key, strategy in spec.strategies.items():
            for name, other in strategy.set.items():
                if name not in (*spec.tables, *spec.curves) or name in spec.parameters:
                    continue
                place = document.place("strategies", key, "set", name)
                kind, alike = "curve", self._curves
                if name in spec.tables:
                    kind = f"`{spec.tables[name].kind}` table"
                    alike = [n for n, t in spec.tables.items() if t.kind == spec.tables[name].kind]
                    if spec.tables[name].kind in schema.TRIAL_KINDS:
                        fix = "fit a curve to the other table, and set that curve"
                        problems.add(place.error("all strategies share a trial's data", fix))
                        continue
                if other in alike:
                    self.by_strategy[key][name] = other
                else:
                    problem = f"{quoted(other)} is no {kind}, as '{name}' is"
                    problems.add(place.error(problem, suggest(other, alike)))
        swapped = sorted({name for one in self.by_strategy.values() for name in one})
        self.replaced = [name for name in swapped if name in spec.tables]
        self.curves = [name for name in swapped if name not in spec.tables]

    def stand_ins(self, name: str) -> list[str]:
        """The table, and all that take its place."""
        return list(dict.fromkeys([name, *(o.get(name, name) for o in self.by_strategy.values())]))

    def values_of(self, strategy: str) -> dict[str, float]:
        own = self.by_strategy[strategy]
        numbers = {name: self._curves.index(own.get(name, name)) for name in self.curves}
        numbers |= {name: self._names.index(own[name]) for name in self.replaced if name in own}
        return {SWAP + name: float(number) for name, number in numbers.items()}

    def chosen(self, values: Mapping[str, Any]) -> dict[str, str]:
        return {n: self._names[int(values[SWAP + n])] for n in self.replaced if SWAP + n in values}

    def applied(self, tables: dict[str, T], values: Mapping[str, Any]) -> dict[str, T]:
        """A transitions table's cells, named `table[i,j]`, go with it."""
        swapped = dict(tables)
        for name, other in self.chosen(values).items():
            for key in tables:
                if key.partition("[")[0] == other:
                    swapped[name + key.removeprefix(other)] = tables[key]
        return swapped

    def check_keys(self, tables: Mapping[str, Lookup | None], problems: Problems) -> None:
        for key, swaps in self.by_strategy.items():
            for name, other in swaps.items():
                first, second = tables.get(name), tables.get(other)
                if first and second and not _are_alike(first, second):
                    problems.add(
                        self._document.place("strategies", key, "set", name).error(
                            f"'{other}' has the keys ({', '.join(second.key_names)}), and"
                            f" '{name}' has ({', '.join(first.key_names)})",
                            "give both the same kinds of key, in the same order",
                        )
                    )


def _are_alike(first: Lookup, second: Lookup) -> bool:
    keys = first.key_names, second.key_names
    is_reordered = keys[0] != keys[1] and sorted(keys[0]) == sorted(keys[1])
    same = first.has_numeric_key == second.has_numeric_key and len(keys[0]) == len(keys[1])
    return same and not is_reordered
