"""Reads results from one file, or from those of costs, effects and parameters."""

from __future__ import annotations

import re

import pandas as pd

from qalyflow import limits
from qalyflow.errors import InputError, Place, quoted
from qalyflow.tables.cells import as_text, is_number, plain_name
from qalyflow.tables.reading import Reading
from qalyflow.tables.results import across, opening, outcomes
from qalyflow.tables.results.headings import is_comparison, is_other_effect, read_heading
from qalyflow.tables.results.one_file import pick, read_one_file
from qalyflow.tables.results.parameters import read_parameters
from qalyflow.tables.results.request import Found, Request, shown
from qalyflow.tables.results.rows import read_rows
from qalyflow.tables.sheet import ROW_NAMES, Sheet

_UNNAMED = re.compile(r"(?:V|X|Var|Column ?)?([0-9]+)")  # as R, MATLAB and Excel fill them in
_INITIAL = {
    "cost": re.compile(r"[cC](?:[_.]|(?=\d))"),
    "qalys": re.compile(r"[eEqQ](?:[_.]|(?=\d))"),
}


@opening.long_lines()
def read_results(request: Request) -> tuple[Found, list[Reading]]:
    if request.effects:
        sheets = [opening.open_draws(path, request) for path in (request.path, request.effects)]
    else:
        sheets = [opening.open_table(request)]
    held = [["cost"], ["qalys"]] if request.effects else [["cost", "qalys"]]
    for sheet, parts in zip(sheets, held, strict=True):
        opening.doubt_titles(sheet, request, parts)
    for name, wanted in request.where.items():
        if all(sheet.find(name) is None for sheet in sheets):
            raise (
                sheets[0]
                .place()
                .error(
                    f"there is no column {quoted(name)} among {shown(sheets[0].headers)}",
                    "give `--where` one of these",
                )
            )
        sheets = [s if s.find(name) is None else s.where(name, wanted) for s in sheets]
    if request.effects:
        found = Found(_read_two_files(sheets[0], sheets[1], request), pd.DataFrame())
    else:
        found = read_one_file(sheets[0], request)
    if (count := found.table["strategy"].nunique()) > limits.STRATEGIES_IN_RESULTS:
        raise Place(str(request.path)).error(
            f"{count:,} strategies pass the limit of {limits.STRATEGIES_IN_RESULTS:,}",
            "leave some out, or check that these are not draws",
        )
    if request.parameters:
        sheets.append(opening.open_draws(request.parameters, request))
        found.parameters = _read_parameter_file(sheets[-1], sheets[0], found.table, request)
    return found, [sheet.reading for sheet in sheets]


def _read_two_files(costs: Sheet, effects: Sheet, request: Request) -> pd.DataFrame:
    sheets = {"cost": costs, "qalys": effects}
    if opening.key_column(costs, "strategy", request) is not None:
        return _join_rows(sheets, request)
    _require_equal_counts(effects, len(effects.rows), costs, len(costs.rows))
    _require_same_rows(effects, costs, request)
    members = {part: _strategies(sheet, part, request) for part, sheet in sheets.items()}
    if len(members["cost"]) != len(members["qalys"]):
        raise effects.place().error(
            f"the strategies do not match: this file has {shown(members['qalys'].values())}, and"
            f" {costs.reading.path} has {shown(members['cost'].values())}",
            f"give both a column for each, or drop one with {outcomes.flag('ignore', 'HEADER')}",
        )
    unnamed = [part for part, own in members.items() if _are_unnamed(list(own.values()))]
    if unnamed:
        other = members["cost" if unnamed[-1] == "qalys" else "qalys"]
        members[unnamed[-1]] = dict(zip(members[unnamed[-1]], other.values(), strict=True))
        effects.note("strategies matched by the order of the columns")
    blocks = {part: across.Block(sheet, members[part]) for part, sheet in sheets.items()}
    return across.stack(blocks, across.numbered_draws(costs, _row_names(costs, request)), request)


def _are_unnamed(names: list[str]) -> bool:
    return opening.counts_up([m[1] if (m := _UNNAMED.fullmatch(name)) else "" for name in names])


def _row_names(sheet: Sheet, request: Request) -> int | None:
    if (column := opening.key_column(sheet, "draw", request)) is not None:
        return column
    counts = len(sheet.rows) > 2 and opening.counts_up(list(map(as_text, sheet.columns[0])))
    return 0 if sheet.headers[0] == ROW_NAMES or (counts and sheet.headers[1:]) else None


def _strategies(sheet: Sheet, part: str, request: Request) -> dict[int, str]:
    skipped = {_row_names(sheet, request), *opening.set_aside(sheet, "ignore", request)}
    if sheet.headers[0] == ROW_NAMES:
        skipped.add(0)
    name = request.named(part)
    if name and opening.is_pattern(sheet, name):
        return pick(sheet, [part], [], request, by_strategy=True)[part].members
    if name:
        opening.named_column(sheet, name, request)
    members: dict[int, str] = {}
    for j, header in enumerate(sheet.headers):
        if j in skipped:
            continue
        heading = read_heading(header)
        marks = heading.marks & outcomes.DOUBTFUL if heading else frozenset()
        marks |= {"incremental"} if is_comparison(header) else set()
        if heading and (heading.kind == "cost") != (part == "cost") and not name:
            raise sheet.place(column=j).error(
                f"this file is read as {outcomes.NOUNS[part]}, but the header says otherwise",
                "give the file of costs first and that of effects to `--effects`, or if it is"
                f" right, {outcomes.flag(part, header)}",
            )
        marks |= {"life years"} if heading and heading.kind == "life_years" else set()
        marks |= {"another effect than QALYs"} if is_other_effect(header) else set()
        if marks and not name:
            raise sheet.place(column=j).error(
                f"this reads as {' and '.join(sorted(marks))}",
                f"leave it out with {outcomes.flag('ignore', header)}, or to analyse such columns"
                f" all the same, give {outcomes.flag(part, header)}",
            )
        if marks:
            outcomes.stated(sheet, part, {}, header)
        members[j] = heading.strategy or str(len(members) + 1) if heading else header
    if not members:
        raise sheet.place().error("no column holds a strategy's numbers", "add one for each")
    if all(map(_INITIAL[part].match, members.values())):
        return {j: _INITIAL[part].sub("", name, count=1) for j, name in members.items()}
    return members


def _require_equal_counts(sheet: Sheet, count: int, first: Sheet, wanted: int) -> None:
    if count != wanted:
        raise Place(str(sheet.reading.path)).error(
            f"it has {count:,} draws, and {first.reading.path} has {wanted:,}",
            "export all files from one run, with a row for each draw",
        )


def _require_same_rows(sheet: Sheet, first: Sheet, request: Request) -> None:
    own, other = _row_names(sheet, request), _row_names(first, request)
    if own is None or other is None:
        return
    for index, pair in enumerate(zip(sheet.columns[own], first.columns[other], strict=True)):
        if plain_name(pair[0]) != plain_name(pair[1]):
            raise sheet.place(index, own).error(
                f"this is draw {as_text(pair[0])}, where {first.reading.path} has draw"
                f" {as_text(pair[1])}",
                "give all files the same draws in the same order",
            )


def _join_rows(sheets: dict[str, Sheet], request: Request) -> pd.DataFrame:
    """As hesim writes them: each file has a row for each strategy in each draw."""
    tables = []
    for part, sheet in sheets.items():
        strategy, draw = (opening.key_column(sheet, key, request) for key in ("strategy", "draw"))
        if strategy is None:
            raise _unmatched(sheet, "it has no column of strategies, as the file of costs has")
        found = outcomes.families(sheet.headers, (), by_strategy=False)
        column = min(pick(sheet, [part], found, request, by_strategy=False)[part].members)
        tables.append(read_rows(sheet, strategy, draw, {part: column}, request))
    costs, effects = tables
    counts = [table["draw"].nunique() if "draw" in table else 0 for table in tables]
    _require_equal_counts(sheets["qalys"], counts[1], sheets["cost"], counts[0])
    for key in costs.columns[:-1]:
        if odd := set(costs[key]) ^ set(effects[key]):
            raise _unmatched(sheets["qalys"], f"only one file has the {key} {shown(sorted(odd))}")
    return costs.merge(effects, how="left")


def _unmatched(sheet: Sheet, problem: str) -> InputError:
    return sheet.place().error(problem, "give all files the same strategies and draws")


def _read_parameter_file(
    sheet: Sheet, first: Sheet, table: pd.DataFrame, request: Request
) -> pd.DataFrame:
    draws = pd.Series(table["draw"].unique() if "draw" in table else [])
    _require_equal_counts(sheet, len(sheet.rows), first, len(draws))
    used = opening.set_aside(sheet, "ignore", request)
    if (column := _row_names(sheet, request)) is not None:
        used.add(column)
    if column is not None and is_number(sheet.columns[column][0]):
        own = across.numbered_draws(sheet, column)
        if set(own) == set(draws):
            return read_parameters(sheet, own, used)
        if sheet.headers[column] != ROW_NAMES or _row_names(first, request) is not None:
            raise _unmatched(sheet, f"only this file has draw {shown(sorted({*own} - {*draws}))}")
    elif len(first.rows) == len(sheet.rows):
        _require_same_rows(sheet, first, request)
    if len(first.rows) != len(sheet.rows) and not draws.is_monotonic_increasing:
        raise sheet.place().error(
            f"its rows are not numbered, and the draws of {first.reading.path} are out of order",
            "add a column `draw`",
        )
    return read_parameters(sheet, draws, used)
