"""A look-up table whose `rows` are written in the study itself."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

from qalyflow.errors import Place, quoted
from qalyflow.formulas.expressions import Expr
from qalyflow.formulas.parser import Scope, constant, parse
from qalyflow.study import schema
from qalyflow.study.document import Document
from qalyflow.tables.categories import Coding, Spellings, listed_apart
from qalyflow.tables.cells import Band, read_band, read_number
from qalyflow.tables.lookup import Entry, Lookup, build_series


class WrittenTable:
    def __init__(self, document: Document, name: str, spec: schema.Table) -> None:
        self._name, self._spec = name, spec
        self._cells = _cells(document, name, spec)
        keys = [keys for keys, _, _ in self._cells]
        labels = frozenset(label for row in keys for label in row)
        apart = listed_apart((None, row) for row in keys)
        self.spellings = Spellings(document.place("tables", name), labels, apart)

    def formulas(self, scope: Scope) -> Iterator[Expr]:
        return (parse(text, place, scope) for _, text, place in self._cells)

    def lookup(self, values: Mapping[str, float] | None, coding: Coding) -> Lookup:
        """With no `values`, each cell holds its own number, from 1."""
        spec = self._spec
        bands = [_read_key(keys[0]) for keys, _, _ in self._cells]
        numeric = any(bands)
        entries: list[Entry] = []
        for band, (keys, text, place) in zip(bands, self._cells, strict=True):
            if numeric and band is None:
                raise place.error(
                    f"{quoted(keys[0])} is no number or band", "write 5, 10-14 or 85+"
                )
            value = len(entries) + 1 if values is None else constant(text, place, values)
            entries.append(Entry(band or Band(0.0), keys[numeric:], value, place))
        between = spec.between if numeric else "step"
        return Lookup(
            self._name,
            tuple(spec.keys),
            spec.value or "value",
            build_series(entries, between, coding.widened([self.spellings])),
            between,
            spec.outside,
            has_numeric_key=numeric,
            has_bands=any(band and band.last not in (None, band.start) for band in bands),
        )


def _read_key(text: str) -> Band | None:
    number = None if "," in text else read_number(text, ".")
    return read_band(text) if number is None else Band(number)


def _cells(
    document: Document, name: str, spec: schema.Table
) -> list[tuple[tuple[str, ...], str, Place]]:
    level: list[tuple[tuple[str, ...], Any]] = [((), spec.rows)]
    for depth in range(len(spec.keys) + 1):
        for keys, value in level:
            if not (value and isinstance(value, dict if depth < len(spec.keys) else str)):
                raise document.place("tables", name, "rows", *keys).error(
                    f"this does not fit the keys {', '.join(spec.keys)}",
                    "nest one level for each key, as in {0: {male: 1, female: 2}}",
                )
        if depth < len(spec.keys):
            level = [((*keys, k), v) for keys, rows in level for k, v in rows.items()]
    return [(k, text, document.place("tables", name, "rows", *k)) for k, text in level]
