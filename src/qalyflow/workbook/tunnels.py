"""States split by what people remember, so that each part can be a column of the trace."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from qalyflow import limits
from qalyflow.engines.cohort.program import Program
from qalyflow.engines.cohort.tunnels import History
from qalyflow.formulas import expressions as ex
from qalyflow.formulas.expressions import Expr
from qalyflow.formulas.parser import VISITS
from qalyflow.study.parameters import Values
from qalyflow.tables.lookup import Lookup
from qalyflow.workbook.algebra import times
from qalyflow.workbook.book import NotExportable


@dataclass(frozen=True, order=True)
class Part:
    state: int
    counts: tuple[int, ...]  # of the program's counters


class Tunnels:
    def __init__(self, program: Program, values: Values, tables: Mapping[str, Lookup]) -> None:
        self.program = program
        self._caps = _caps_for_any_input(program, values, tables)
        self._history = History(program, self._caps, np.inf)

    def entered(self, state: int) -> Part:
        return self.moved(Part(-1, (0,) * len(self.program.counters)), state)

    def moved(self, part: Part, target: int) -> Part:
        counts, _ = self._history.moved(np.array([part.counts]), np.zeros(0), part.state, target)
        return Part(target, tuple(counts[0].tolist()))

    def reached(self, starts: Iterable[int]) -> list[Part]:
        """All that anyone can be in by the horizon."""
        found = last = {self.entered(state) for state in starts}
        for _ in range(self.program.study.timing.cycles):
            onward = {
                self.moved(part, target)
                for part in last
                for target in (*self.program.exits[part.state].targets, part.state)
            }
            found, last = found | onward, onward - found
            if len(found) > limits.WORKBOOK_TUNNELS:
                raise NotExportable(
                    f"its states and tunnels pass the limit of {limits.WORKBOOK_TUNNELS:,}",
                    "use a longer cycle, or let formulas stop changing, as in min(state_time, 5)",
                )
        return sorted(found)

    def at(self, part: Part, expr: Expr) -> Expr:
        """A formula, for those in this part."""
        counts = {
            name: times(
                ex.number(count), ex.number(1) if name.startswith(VISITS) else ex.name("dt")
            )
            for name, count in zip(self.program.counters, part.counts, strict=True)
        }
        return ex.substitute(expr, counts)

    def title(self, part: Part) -> str:
        words = [self.program.definition.states[part.state].label]
        for name, count in zip(self.program.counters, part.counts, strict=True):
            if cap := self._caps[part.state if name == "state_time" else name]:
                what = (
                    "cycles in it" if name == "state_time" else name.replace(VISITS, "visits to ")
                )
                words.append(f"{what} {count}" + "+" * (count == cap))
        return ", ".join(words)


def _caps_for_any_input(
    program: Program, values: Values, tables: Mapping[str, Lookup]
) -> dict[int | str, int]:
    """A tunnel may end early only where no parameter, attribute or table's value can matter."""
    varying = [*program.study.parameters.base, *program.definition.names]
    given = {**values, **dict.fromkeys(varying, np.zeros(2)), "dt": program.study.timing.dt}
    given |= {
        name: value for name, value in values.items() if name not in program.study.parameters.base
    }
    given = {name: value for name, value in given.items() if name not in ("time", "cycle")}
    distinct = {
        name: replace(
            table,
            series=tuple(replace(s, values=1.0 + np.arange(len(s.keys))) for s in table.series),
        )
        for name, table in tables.items()
    }
    return program.caps(given, distinct, by_rows=True)
