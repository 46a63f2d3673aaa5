"""The market of a budget impact analysis: who starts in each year, and on which strategy."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from qalyflow import limits
from qalyflow.errors import Place, Problems, quoted, suggest
from qalyflow.formulas import expressions as ex
from qalyflow.formulas.expressions import Expr
from qalyflow.formulas.operators import Value
from qalyflow.formulas.parser import Scope, constant, parse
from qalyflow.study.study import Study

WORLDS = ("without", "with")
REST = "rest"
SHARES_TOLERANCE = 1e-6
_KEY = ("analyses", "budget_impact")


@dataclass(frozen=True)
class _Entry:
    expr: Expr | None  # None is the rest
    place: Place


class Market:
    """It is read by its stage and not with the study, since a scenario may shorten the horizon."""

    def __init__(self, study: Study) -> None:
        spec = study.spec.analyses.budget_impact
        assert spec
        self._study, self.years = study, len(spec.entrants)
        self._check_years()
        problems = Problems()
        self._entrants: list[_Entry] = []
        for year, text in enumerate(spec.entrants):
            with problems.gather():
                self._entrants.append(self._entry(text, self._place("entrants", year)))
        self._shares: dict[str, dict[str, list[_Entry]]] = {world: {} for world in WORLDS}
        for world, shares in zip(WORLDS, (spec.without, spec.with_), strict=True):
            for key, texts in shares.items():
                with problems.gather():
                    self._shares[world][key] = self._read_shares(world, key, texts)
        problems.raise_any()

    @property
    def strategies(self) -> list[str]:
        """Those that either world names, in the study's order."""
        return [k for k in self._study.strategies if any(k in s for s in self._shares.values())]

    def starters(
        self,
        values: Mapping[str, Value],
        count: int = 1,
        context: Callable[[int], str] | None = None,
    ) -> np.ndarray:
        """People by set, world, year and strategy. `context` names a set in an error."""
        sets, problems = _Sets(values, count, context), Problems()
        keys = list(self._study.strategies)
        entrants = np.zeros((count, 1, self.years, 1))
        shares = np.zeros((count, len(WORLDS), self.years, len(keys)))
        for year, entry in enumerate(self._entrants):
            with problems.gather():
                entrants[:, 0, year, 0] = people = sets.evaluate(entry)
                sets.require(
                    (people >= 0) & (people <= limits.PEOPLE),
                    people,
                    entry.place,
                    f"year {year + 1} has {{}} entrants",
                    f"keep them from 0 to the limit of {limits.PEOPLE:,}",
                )
        for number, world in enumerate(WORLDS):
            with problems.gather():
                for year in range(self.years):
                    for key, share in self._shares_in(world, year, sets).items():
                        shares[:, number, year, keys.index(key)] = share
        problems.raise_any()
        return entrants * shares

    def _shares_in(self, world: str, year: int, sets: _Sets) -> dict[str, np.ndarray]:
        entries = {key: by_year[year] for key, by_year in self._shares[world].items()}
        rest = [key for key, entry in entries.items() if entry.expr is None]
        if len(rest) > 1:
            raise entries[rest[1]].place.error("two strategies have the `rest`", "keep one")
        shares = {key: sets.evaluate(entry) for key, entry in entries.items() if key not in rest}
        for key, share in shares.items():
            sets.require(
                (share >= -SHARES_TOLERANCE) & (share <= 1 + SHARES_TOLERANCE),
                share,
                entries[key].place,
                f"the share in year {year + 1} is {{}}",
                "keep it from 0 to 1, as in 0.25 or 25%",
            )
        total = sum(shares.values(), np.zeros(sets.count))
        sets.require(
            (total - 1 if rest else abs(total - 1)) <= SHARES_TOLERANCE,
            total,
            self._place(world),
            f"the shares of year {year + 1} sum to {{}}",
            "keep those beside the `rest` within 1"
            if rest
            else "make them sum to 1, or give one strategy the `rest`",
        )
        return shares | dict.fromkeys(rest, np.maximum(1 - total, 0.0))

    def _place(self, *key: str | int) -> Place:
        return self._study.document.place(*_KEY, *key)

    def _entry(self, text: str, place: Place) -> _Entry:
        base = self._study.parameters.base
        constant(text, place, base)  # words what is wrong with the formula itself
        return _Entry(parse(text, place, Scope(base)), place)

    def _check_years(self) -> None:
        study, place = self._study, self._place("entrants")
        if not 1 <= self.years <= limits.BUDGET_YEARS:
            raise place.error(
                f"there are entrants for {self.years:,} years",
                f"list them for 1 to the limit of {limits.BUDGET_YEARS} years",
            )
        timing = study.timing
        if self.years > timing.cycle * timing.cycles and not study.spec.model.is_tree_alone:
            raise place.error(
                f"there are entrants for {self.years} years, but the model follows people for only"
                f" {timing.horizon:.6g}",
                "list fewer years, or lengthen `time.horizon`",
            )

    def _read_shares(self, world: str, key: str, texts: list[str]) -> list[_Entry]:
        place, strategies = self._place(world, key), self._study.strategies
        if key not in strategies:
            raise place.error(f"no strategy is {quoted(key)}", suggest(key, strategies))
        written = self._study.document.data["analyses"]["budget_impact"].get(world, {}).get(key)
        is_list = isinstance(written, list)
        if is_list and len(texts) != self.years:
            raise place.error(
                f"the list of shares has length {len(texts)}, and that of `entrants` {self.years}",
                "give a share for each year, or one without brackets for all",
            )
        places = [self._place(world, key, i) for i in range(self.years)] if is_list else [place]
        entries = [
            _Entry(None, at) if text == REST else self._entry(text, at)
            for text, at in zip(texts, places, strict=False)
        ]
        return entries if is_list else entries * self.years


@dataclass(frozen=True)
class _Sets:
    values: Mapping[str, Value]
    count: int
    context: Callable[[int], str] | None

    def evaluate(self, entry: _Entry) -> np.ndarray:
        assert entry.expr is not None
        return np.broadcast_to(ex.evaluate(entry.expr, self.values, {}), self.count).astype(float)

    def require(
        self, valid: np.ndarray, shown: np.ndarray, place: Place, problem: str, fix: str
    ) -> None:
        """`problem` has a gap for what is `shown` of the first set that fails."""
        if not valid.all():
            first = int(np.argmin(valid))
            error = place.error(problem.format(f"{shown[first]:,.8g}"), fix)
            raise error.during(self.context(first)) if self.context else error
