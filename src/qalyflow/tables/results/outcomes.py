"""Which columns hold the costs and the effects. A doubt that would change a result is refused."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass

import numpy as np

from qalyflow.errors import InputError, quoted
from qalyflow.tables.cells import plain_name
from qalyflow.tables.results.headings import is_other_effect, marks_in, read_heading, scale_in
from qalyflow.tables.results.request import Request, shown
from qalyflow.tables.sheet import Sheet

NOUNS = {"cost": "costs", "qalys": "QALYs", "life_years": "life years"}
DOUBTFUL = frozenset({"incremental", "undiscounted"})


@dataclass(frozen=True)
class Family:
    """One column, or one for each strategy with headers of one pattern."""

    kind: str
    marks: frozenset[str]
    members: dict[int, str]  # the index of each header, and its strategy
    example: str

    @property
    def strategies(self) -> set[str]:
        return set(map(strategy_key, self.members.values()))


def strategy_key(name: str) -> str:
    """R turns spaces into points, but the sign in `HER2+` or `<50` is part of a name."""
    return " ".join(name.replace("_", " ").replace(".", " ").casefold().split())


def families(headers: Sequence[str], skipped: Collection[int], by_strategy: bool) -> list[Family]:
    groups: dict[tuple[str, frozenset[str], object], dict[int, str]] = defaultdict(dict)
    for j, header in enumerate(headers):
        heading = None if j in skipped else read_heading(header)
        if heading and bool(heading.strategy) == by_strategy:
            pattern = plain_name(header.replace(heading.strategy, ""))
            is_total = "tot" in pattern
            style = (heading.style, is_total) if by_strategy else j
            groups[heading.kind, heading.marks, style][j] = heading.strategy
    return [Family(kind, marks, own, headers[min(own)]) for (kind, marks, _), own in groups.items()]


def stated(sheet: Sheet, part: str, members: dict[int, str], example: str) -> Family:
    """What the user named is taken, with a word if its header speaks against it."""
    heading = read_heading(example)
    marks = heading.marks if heading else marks_in(example)
    if "incremental" in marks:
        sheet.reading.caution(
            sheet.place(),
            f"{quoted(example)} is read as {NOUNS[part]}. Increments give right results only if all"
            " are against one strategy, whose own are 0",
        )
    if part == "qalys" and heading and heading.kind == "life_years":
        sheet.reading.caution(sheet.place(), f"what is called QALYs here is {quoted(example)}")
    if part == "qalys" and is_other_effect(example):
        sheet.reading.caution(
            sheet.place(),
            f"{quoted(example)} is read as QALYs, of which more is better. If less is better, give"
            " the amounts averted, or change their sign",
        )
    return Family(part, marks, members, example)


def choose(
    sheet: Sheet, part: str, found: list[Family], values: Callable[[int], object]
) -> Family | None:
    """`values` gives the cells under a header: two columns that agree leave no doubt."""
    own = [family for family in found if family.kind == part]
    if part == "qalys" and all("incremental" in family.marks for family in own):
        own += [family for family in found if family.kind == "effect"]
    totals = [family for family in own if "incremental" not in family.marks]
    if any(not family.marks for family in totals):  # the plain one is then the discounted one
        totals = [family for family in totals if "undiscounted" not in family.marks]
    totals = [family for family in totals if family.example in (".cost", ".effect")] or totals
    cells = [[values(j) for j in family.members] for family in totals] if totals[1:] else []
    is_one = all(other == cells[0] for other in cells)
    if totals and is_one and not all(family.marks & DOUBTFUL for family in totals):
        return totals[0]
    if part == "life_years":  # they change no decision
        if own:
            sheet.note(f"life years left out: name one of {shown(f.example for f in own)}")
        return None
    if not is_one:
        names = [family.example for family in totals]
        raise sheet.place().error(
            f"{shown(names)} could each be the {NOUNS[part]}",
            "name one, as in " + " or ".join(flag(part, name) for name in names[:3]),
        )
    if own:
        raise doubt(sheet, part, (totals or own)[0].example, (totals or own)[0].marks)
    years = [family for family in found if family.kind == "life_years"]
    if part == "qalys" and years:
        raise doubt(sheet, part, years[0].example, frozenset({"life years"}))
    return None


def flag(part: str, name: str) -> str:
    return f'`--column {part}="{name}"`'


def doubt(sheet: Sheet, part: str, header: str, marks: frozenset[str]) -> InputError:
    return sheet.place().error(
        f"the only {NOUNS[part]} found are {quoted(header)}, which reads as"
        f" {' and '.join(sorted(marks))}",
        f"give each strategy's discounted total {NOUNS[part]}, or to analyse these all the same,"
        f" {flag(part, header)}",
    )


def not_found(sheet: Sheet, part: str, headers: Sequence[str]) -> InputError:
    return sheet.place().error(
        f"no {NOUNS[part]} are found among {shown(filter(None, headers))}",
        f"name their column, as in {flag(part, 'HEADER')}; if each strategy has its own, put * for"
        f" the strategy, as in {flag(part, part[0] + '_*')}; if this file holds only costs, give"
        " `--effects FILE`",
    )


def amounts(sheet: Sheet, column: int, part: str, header: str, request: Request) -> np.ndarray:
    """In whole units of money, or in years."""
    unit = request.unit(part)
    if unit is None and (scale := scale_in(header)):
        name = "--cost-unit" if part == "cost" else "--effect-unit"
        raise sheet.place(column=column).error(
            f"{quoted(scale)} in {quoted(header)} says that these are not whole units per person",
            f"say what to multiply the {NOUNS[part]} by, as in `{name} 1000` or `{name} 1`",
        )
    if unit is not None:
        sheet.note(f"{NOUNS[part]} multiplied by {unit:g}")
    return sheet.numbers(column) * (unit or 1)
