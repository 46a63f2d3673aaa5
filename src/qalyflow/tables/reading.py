"""What the reader is told about a file, and what it tells in return."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

from qalyflow.errors import Place
from qalyflow.tables.categories import ANY_CASE, Coding, Spellings


@dataclass(frozen=True)
class ReadOptions:
    """The study-file keys that settle what a file leaves open."""

    sheet: str | None = None
    encoding: str | None = None
    decimal: str | None = None
    sex_codes: Mapping[str, str] = field(default_factory=dict)
    where: Mapping[str, str] = field(default_factory=dict)
    header_row: int | None = None
    footer_rows: int | None = None
    hidden_rows: str | None = None
    na: str | None = None
    columns: Mapping[str, str] = field(default_factory=dict)  # by part, a name or a letter
    range: str | None = None
    coding: Coding = ANY_CASE
    known_words: tuple[str, ...] = ()  # the study's own beyond ASCII, which can show a code page
    as_flags: bool = False  # the settings are options of a command

    def setting(self, key: str, value: object) -> str:
        """A setting as this user would write it."""
        return f"`--{key.replace('_', '-')} {value}`" if self.as_flags else f"`{key}: {value}`"

    def column_setting(self, part: str, column: str) -> str:
        if self.as_flags:
            return f'`--column {part}="{column}"`'
        return f"`columns: {{{part}: {column}}}`"


@dataclass
class Reading:
    """How a file was read. A note is harmless; a caution is a guess that could change a result."""

    path: Path
    notes: list[str] = field(default_factory=list)
    cautions: dict[str, str] = field(default_factory=dict)  # each with its column, if it has one
    spellings: list[Spellings] = field(default_factory=list)

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)

    def caution(self, place: Place, text: str, column: str = "") -> None:
        self.cautions[f"{place}: {text}."] = column

    def row(self, number: int) -> Place:
        return Place(str(self.path), number, unit="row")
