"""The one reader: a file becomes a sheet, step by step."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from qalyflow.errors import InputError, Place, quoted
from qalyflow.tables import cells as cell
from qalyflow.tables.addresses import letter_of
from qalyflow.tables.cells import Row, as_text, plain_name
from qalyflow.tables.extent import cut_out_table, within_range
from qalyflow.tables.grids import Grid, read_grid
from qalyflow.tables.reading import Reading, ReadOptions
from qalyflow.tables.sheet import ROW_NAMES, Sheet

_LETTERS = re.compile("[A-Z]{1,2}")


def read_sheet(
    path: Path, expected: Sequence[str], options: ReadOptions, content: bytes | None = None
) -> Sheet:
    """Reads a table. The `expected` column names help to tell its header from its title."""
    named = [name for name in options.columns.values() if not _LETTERS.fullmatch(name)]
    names = {plain_name(name) for name in (*expected, *options.where, *named)}
    reading = Reading(path)
    grid, offset = within_range(read_grid(names, options, reading, content), options, reading)
    header_row, headers, parts, body = cut_out_table(grid, names, options, reading)
    if _has_unheaded_row_names(grid, headers, body):
        headers, parts = [ROW_NAMES, *headers], [(), *parts]
    _refuse_overlong_rows(path, grid, len(headers), body)
    columns = [[row[j] if j < len(row) else "" for _, row in body] for j in range(len(headers))]
    used = [j for j, column in enumerate(columns) if headers[j] or any(c != "" for c in column)]
    sheet = Sheet(
        headers,
        columns,
        [number for number, _ in body],
        header_row,
        options,
        grid.separator,
        grid.guessed_page,
        reading,
        columns,
        [letter_of(offset + j) for j in range(len(headers))],
        parts,
    ).with_columns(used)
    sheet = _with_shared_keys_once(_with_stated_columns(sheet), names)
    if sheet.headers[0] == ROW_NAMES:
        sheet.note("the first column holds row names")
    for name, wanted in options.where.items():
        sheet = sheet.where(name, wanted)
    return sheet


def _with_stated_columns(sheet: Sheet) -> Sheet:
    """Each column of `columns` takes the name of its part, which any other column gives up."""
    chosen = {
        part: _stated_column(sheet, part, name) for part, name in sheet.options.columns.items()
    }
    taken = set(map(plain_name, chosen))
    headers, parts = list(sheet.headers), list(sheet.parts)
    for j, header in enumerate(sheet.headers):
        if plain_name(header) in taken:
            headers[j], parts[j] = f"{header} in column {sheet.letters[j]}", ()
    for part, j in chosen.items():
        if list(chosen.values()).count(j) > 1:
            raise sheet.place(column=j).error(
                "`columns` gives this column two parts", "give each part a column of its own"
            )
        signs = sorted(set("%‰") & set(sheet.headers[j]) - set(part))
        headers[j], parts[j] = " ".join([part, *signs]), (part,)
        sheet.note(f"{part} is column {sheet.listed([j])}")
    renamed = {sheet.letters[j]: sheet.headers[j] for j in chosen.values()}
    return replace(sheet, headers=headers, parts=parts, renamed=renamed)


def _stated_column(sheet: Sheet, part: str, name: str) -> int:
    names = [{h, " ".join(p), *p} for h, p in zip(sheet.headers, sheet.parts, strict=True)]
    found = [j for j, own in enumerate(names) if cell.tidy(name) in own]
    found = found or [j for j, letter in enumerate(sheet.letters) if letter == name]
    found = found or [j for j, own in enumerate(names) if plain_name(name) in map(plain_name, own)]
    if len(found) == 1:
        return found[0]
    example = sheet.options.column_setting(part, sheet.letters[found[0]] if found else "LETTER")
    raise sheet.place().error(
        f"the columns {sheet.listed(found)} could each be {quoted(name)}"
        if found
        else f"there is no column {quoted(name)} among {sheet.listed()}",
        f"give one of these names or letters, as in {example}",
    )


def _with_shared_keys_once(sheet: Sheet, expected: set[str]) -> Sheet:
    """Blocks side by side may each repeat the ages."""
    ages = expected & set(cell.AGE_COLUMNS)
    found = [j for j, parts in enumerate(sheet.parts) if ages & set(map(plain_name, parts))]
    if len(found) < 2 or any(sheet.columns[j] != sheet.columns[found[0]] for j in found):
        return sheet
    names = {name for j in found for name in sheet.parts[j] if plain_name(name) in ages}
    if len(names) > 1:
        return sheet
    sheet.headers[found[0]] = names.pop()
    sheet.parts[found[0]] = (sheet.headers[found[0]],)
    return sheet.with_columns([j for j in range(len(sheet.headers)) if j not in found[1:]])


def _has_unheaded_row_names(grid: Grid, headers: list[str], body: list[Row]) -> bool:
    """R's write.table and print leave out the header cell above the row names."""
    if any(len(cells) != len(headers) + 1 for _, cells in body):
        return False
    firsts = [as_text(cells[0]) for _, cells in body]
    counted = firsts == [str(i + 1) for i in range(len(body))]
    named = set(firsts) <= set(headers)
    return grid.first_cells_quoted or (grid.is_aligned and (counted or named))


def _refuse_overlong_rows(path: Path, grid: Grid, width: int, body: list[Row]) -> None:
    aligned = grid.is_aligned  # there, a missing cell shifts its neighbours
    wrong = [row for row in body if len(row[1]) > width or (aligned and len(row[1]) < width)]
    errors = [
        Place(str(path), number, f"column {min(len(cells), width) + 1}", unit="row").error(
            f"the row has {len(cells)} cells and the header has {width}",
            "give each column a header and a value, and quote any cell that holds the separator;"
            " or give the table's cells, as in `range: A7:F108`",
        )
        for number, cells in wrong[:5]
    ]
    if errors:
        raise InputError(*(error.problems[0] for error in errors))
