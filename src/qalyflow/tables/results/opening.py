"""Opens a file of results, which may have no header, and finds the columns that a user names."""

from __future__ import annotations

import csv
import re
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

from qalyflow import limits
from qalyflow.errors import InputError, quoted
from qalyflow.tables.assembly import read_sheet
from qalyflow.tables.cells import as_text, is_number, plain_name
from qalyflow.tables.decoding import read_bytes
from qalyflow.tables.grids import Grid, read_grid
from qalyflow.tables.reading import Reading, ReadOptions
from qalyflow.tables.results.headings import money_scale_in, scale_in
from qalyflow.tables.results.request import Request, shown
from qalyflow.tables.sheet import ROW_NAMES, Sheet

STRATEGY_NAMES = (
    "strategy", "strategies", "strategy_name", "intervention", "arm", "strategy_names",
    "strategy_id", "treatment", "option", "alternative", "strategie",
)  # fmt: skip
DRAW_NAMES = (
    "draw", "iteration", "simulation", "sim", "sample", "index", "run", "iter", "n_sim",
    "replication", "psa_run", "sim_id", "run_id",
)  # fmt: skip
_KEYS = (*STRATEGY_NAMES[:7], *DRAW_NAMES[:5])
_OUTCOME_NAMES = (
    "cost", "costs", "total_cost", "total_costs", "qalys", "qaly", "total_qalys", "effect",
    "effectiveness", "eff", "life_years", "lys",
)  # fmt: skip
NO_HEADER = 0  # as the header's row


def _expected(request: Request) -> list[str]:
    named = [name for names in request.columns.values() for name in names if len(name) > 2]
    return [*_KEYS, *_OUTCOME_NAMES, *named]


def open_table(request: Request) -> Sheet:
    """Where strategies are in columns, a row that starts with `Cost` can pass for the header."""
    path, options = request.path, request.options
    try:
        sheet = read_sheet(path, _expected(request), options)
        if not any(map(is_number, sheet.headers)):
            return sheet
    except InputError as error:
        try:
            sheet = read_sheet(path, _KEYS, options)
        except InputError:
            raise error from None
        if not set(map(plain_name, sheet.columns[0])) & set(_OUTCOME_NAMES):
            raise
        return sheet
    return read_sheet(path, _KEYS, options)


def open_draws(path: Path, request: Request) -> Sheet:
    """One of several files. Without a header, its columns are named 1, 2 and so on."""
    options, reading = request.options, Reading(path)
    if options.header_row or (options.header_row is None and _starts_with_words(path)):
        return read_sheet(path, _expected(request), options)
    grid = _split_grid(options, reading)
    if not grid.rows or grid.header_is_first:
        return read_sheet(path, _expected(request), options)
    number, first = grid.rows[0]
    if options.header_row is None:
        has_row_name = len(first) > 1 and plain_name(first[0]) not in ("", *DRAW_NAMES)
        if not all(map(is_number, first[len(first) > 1 :])):
            return read_sheet(path, _expected(request), options)
        if not (has_row_name or is_number(first[0])):
            return read_sheet(path, _expected(request), replace(options, header_row=number))
        if len(first) > 1 and counts_up([as_text(cell) for cell in first]):
            raise reading.row(number).error(
                f"the row {shown(map(as_text, first))} could be a header or a draw",
                f"give `--header-row {number}`, or `--header-row 0` if the files have no header",
            )
    rows = grid.rows[: len(grid.rows) - (options.footer_rows or 0)]
    if options.hidden_rows == "skip":
        rows = [row for row in rows if row[0] not in grid.hidden]
    elif grid.hidden and options.hidden_rows is None:
        reading.caution(reading.row(min(grid.hidden)), "hidden rows are read. Give `--hidden-rows`")
    if not rows:
        raise reading.row(number).error("no rows are left", "add the data")
    width = max(len(cells) for _, cells in rows)
    columns = [[cells[j] if j < len(cells) else "" for _, cells in rows] for j in range(width)]
    names = [as_text(cell) for cell in columns[0]]
    has_names = width > 1 and (
        (len(names) > 2 and counts_up(names)) or not any(map(is_number, names))
    )
    headers = [ROW_NAMES] * has_names + [str(j + 1) for j in range(width - has_names)]
    reading.note("no header" + ", and row names in the first column" * has_names)
    numbers = [number for number, _ in rows]
    page = grid.guessed_page
    return Sheet(
        headers, columns, numbers, NO_HEADER, options, grid.separator, page, reading, columns
    )


def doubt_titles(sheet: Sheet, request: Request, parts: Collection[str]) -> None:
    """A unit such as £000 may be stated only above the header."""
    unstated = [part for part in parts if request.unit(part) is None]
    if sheet.header_row <= 1 or not unstated:
        return
    expected = set(map(plain_name, _expected(request)))
    for number, cells in read_grid(expected, sheet.options, Reading(sheet.reading.path)).rows:
        if number >= sheet.header_row:
            break
        title, place = ",".join(map(as_text, cells)), sheet.reading.row(number)
        if scale := money_scale_in(title):
            if "cost" in unstated:
                raise place.error(
                    f"{quoted(scale)} above the header says that costs are not in whole units",
                    "say what to multiply them by, as in `--cost-unit 1000` or `--cost-unit 1`",
                )
        elif scale := scale_in(title):  # it may count draws, as in `mean in 1000 runs`
            sheet.reading.caution(
                place,
                f"this says {quoted(scale)}, but the numbers are read as they stand. If it is their"
                " unit, give `--cost-unit` or `--effect-unit`",
            )


def _starts_with_words(path: Path) -> bool:
    """Spares a text file that plainly has a header a second reading."""
    start = read_bytes(path, limits.TABLE_BYTES)[:1000].splitlines()[:1]
    line = b"".join(start).decode("utf-8-sig", "replace").replace("\t", ",")
    cells = re.split("[,;]", line)[1:-1]
    return line.isprintable() and any(re.search("[A-Za-z]{4}", cell) for cell in cells)


@contextmanager
def long_lines() -> Iterator[None]:
    """Under a separator that is only tried, a row of thousands of strategies is one cell."""
    before = csv.field_size_limit(limits.TABLE_BYTES)
    try:
        yield
    finally:
        csv.field_size_limit(before)


def _split_grid(options: ReadOptions, reading: Reading) -> Grid:
    """The reader knows a separator by the header, so a first row of numbers stands in for one."""
    trial = Reading(reading.path)
    grid = read_grid(set(_KEYS), options, trial)
    if grid.rows and len(grid.rows[0][1]) == 1 and not grid.header_is_first:
        line = as_text(grid.rows[0][1][0])
        has_commas = "," in line and options.decimal != "," and not re.search(r"\d \d", line)
        cells = line.split(";" if ";" in line else "," if has_commas else " ")
        if len(cells) > 1:
            return read_grid(set(map(plain_name, cells)), options, reading)
    reading.notes += trial.notes
    reading.cautions |= trial.cautions
    return grid


def counts_up(names: list[str]) -> bool:
    return any(all(n == str(i) for i, n in enumerate(names, start)) for start in (0, 1))


def matching(names: list[str], pattern: str) -> dict[int, str]:
    """The names that a pattern fits, each with the text in place of its `*`."""
    before, _, after = " ".join(pattern.split()).partition("*")
    fits = re.compile(f"{re.escape(before)}(.+){re.escape(after)}", re.IGNORECASE)
    return {j: match[1].strip() for j, name in enumerate(names) if (match := fits.fullmatch(name))}


def is_pattern(sheet: Sheet, name: str) -> bool:
    return "*" in name and name not in sheet.headers


def named_column(sheet: Sheet, name: str, request: Request) -> int:
    """By its header, whole or in any one of its rows, or by its letter."""
    whole = [{h, " ".join(parts)} for h, parts in zip(sheet.headers, sheet.parts, strict=True)]
    letters = [{letter} for letter in sheet.letters]
    tiers = [set(parts) for parts in sheet.parts]
    by_header = [(whole, same) for same in (str, str.casefold, plain_name)]
    for names, same in (*by_header, (letters, str), (tiers, plain_name)):
        wanted = same(" ".join(name.split()))
        found = [j for j, own in enumerate(names) if wanted in map(same, own)]
        if len(found) == 1:
            return found[0]
        if found:
            raise sheet.place().error(
                f"{len(found)} columns are named {quoted(name)}: {sheet.listed(found)}",
                "give the letter of the one meant",
            )
    raise sheet.place().error(
        f"there is no column {quoted(name)} among {shown(filter(None, sheet.headers))}",
        "give `--column` one of these, or a column's letter in capitals",
    )


def key_column(sheet: Sheet, part: str, request: Request) -> int | None:
    """The column of strategies or of draws."""
    if (name := request.named(part)) is None:
        return sheet.find(*(STRATEGY_NAMES if part == "strategy" else DRAW_NAMES))
    if sheet.reading.path == request.path:
        return named_column(sheet, name, request)
    return sheet.find(name)


def set_aside(sheet: Sheet, part: str, request: Request) -> set[int]:
    """The columns named as `parameter` or as `ignore`."""
    found: set[int] = set()
    for name in request.columns.get(part, ()):
        if is_pattern(sheet, name):
            found |= set(matching(sheet.headers, name))
        elif len(request.files) == 1:
            found.add(named_column(sheet, name, request))
        else:
            found |= {j for j, h in enumerate(sheet.headers) if plain_name(h) == plain_name(name)}
    return found
