"""What the user says about files of results, and what is read from them."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import pandas as pd

from qalyflow.errors import Place, quoted
from qalyflow.tables.reading import ReadOptions

PARTS = ("strategy", "draw", "cost", "qalys", "life_years")
REPEATABLE = ("parameter", "ignore")
MOST_LISTED = 12


@dataclass(frozen=True)
class Request:
    path: Path
    options: ReadOptions
    effects: Path | None = None
    parameters: Path | None = None
    columns: Mapping[str, Sequence[str]] = field(default_factory=dict)
    where: Mapping[str, str] = field(default_factory=dict)
    cost_unit: float | None = None
    effect_unit: float | None = None

    def __post_init__(self) -> None:
        for part, names in self.columns.items():
            if part not in PARTS + REPEATABLE:
                raise Place("--column").error(
                    f"there is no part {quoted(part)}",
                    "use one of " + ", ".join(PARTS + REPEATABLE),
                )
            if part in PARTS and len(names) != 1:
                raise Place("--column").error(f"{part} is given {len(names)} times", "give it once")
        for flag, unit in (("--cost-unit", self.cost_unit), ("--effect-unit", self.effect_unit)):
            if unit is not None and not 0 < unit < math.inf:
                raise Place(flag).error(f"it is {unit:g}", "give a number above 0, such as 1000")

    @property
    def files(self) -> list[Path]:
        return [path for path in (self.path, self.effects, self.parameters) if path]

    def named(self, part: str) -> str | None:
        return self.columns[part][0] if part in self.columns else None

    def unit(self, part: str) -> float | None:
        return self.cost_unit if part == "cost" else self.effect_unit


@dataclass
class Found:
    """`table` has a row for each strategy, or each in each draw; `parameters` one for each draw."""

    table: pd.DataFrame
    parameters: pd.DataFrame


def shown(names: Iterable[object]) -> str:
    every = list(names)
    more = f" and {len(every) - MOST_LISTED:,} more" * (len(every) > MOST_LISTED)
    return ", ".join(map(quoted, every[:MOST_LISTED])) + more
