"""Cuts a table out of a grid: its header and its records, and a word on each row left over."""

from __future__ import annotations

from qalyflow.errors import quoted
from qalyflow.tables.cells import Row, as_text
from qalyflow.tables.footer import Footer, Shape
from qalyflow.tables.grids import Grid
from qalyflow.tables.header import SAMPLE_ROWS, find_header
from qalyflow.tables.reading import Reading, ReadOptions


def cut_out_table(
    grid: Grid, expected: set[str], options: ReadOptions, reading: Reading
) -> tuple[int, list[str], list[Row]]:
    """The header's row number, its names, and the records."""
    start = 0 if grid.header_is_first else _header_index(grid, expected, options, reading)
    header_row, names = grid.rows[start]
    headers, body = [as_text(name) for name in names], grid.rows[start + 1 :]
    if not grid.header_is_first:
        reading.note(f"header in row {header_row}")
        body = _without_repeats(grid.rows[start], body, options, reading)
    end = max(len(body) - (options.footer_rows or 0), 0)
    if body and options.footer_rows is None and not grid.header_is_first:
        shifted = [""] * (len(body[0][1]) == len(headers) + 1)  # by row names with no header
        end = Footer(body, shifted + headers, expected, options, reading).start()
    for number, cells in body[end:][:1]:
        reading.note(f"footer left out from row {number}: {quoted(' '.join(map(as_text, cells)))}")
    body = _without_hidden(body[:end], grid.hidden, options, reading)
    if not body:
        raise reading.row(header_row).error("there are no rows below the header", "add the data")
    if options.header_row is None:
        _doubt_header(grid.rows[:start], header_row, Shape(body, len(headers)), options, reading)
        if len(headers) == 1:
            _doubt_gaps(body, header_row, grid.hidden, options, reading)
    return header_row, headers, body


def _header_index(grid: Grid, expected: set[str], options: ReadOptions, reading: Reading) -> int:
    if options.header_row is not None:
        for index, (number, _) in enumerate(grid.rows):
            if number == options.header_row:
                return index
        raise reading.row(options.header_row).error(
            "this row is empty", "give the number of the row that names the columns"
        )
    header = find_header(grid.rows[:SAMPLE_ROWS], expected, aligned=grid.is_aligned)
    if header is None:
        raise reading.row(1).error(
            "there is no header row" if grid.rows else "the file is empty",
            "start the table with a row that names its columns, or point to that row with"
            f" {options.setting('header_row', 'N')}",
        )
    return header.index


def _doubt_header(
    above: list[Row], header_row: int, shape: Shape, options: ReadOptions, reading: Reading
) -> None:
    is_telling = bool(shape.numeric) or shape.width > 1 or len(above) > 1
    if like_records := [number for number, cells in above if is_telling and shape.fits(cells)]:
        reading.caution(
            reading.row(like_records[0]),
            f"this row is left out, as it stands above the header in row {header_row}, but it and"
            f" {len(like_records) - 1} more look like records. Name the header, as in"
            f" {options.setting('header_row', header_row)}",
        )


def _doubt_gaps(
    body: list[Row], header_row: int, hidden: set[int], options: ReadOptions, reading: Reading
) -> None:
    """In a table of one column, a record whose value is missing is a blank row."""
    numbers = [number for number, _ in body]
    for blank in sorted(set(range(numbers[0], numbers[-1])) - set(numbers) - hidden)[:1]:
        reading.caution(
            reading.row(blank),
            "this blank row is left out, though it may be a record with no value. Fill it in, or"
            f" accept the layout with {options.setting('header_row', header_row)}",
        )


def _without_repeats(
    header: Row, body: list[Row], options: ReadOptions, reading: Reading
) -> list[Row]:
    """Stacked blocks may repeat the header."""
    repeats = [number for number, cells in body if cells == header[1]]
    if repeats:
        reading.note(f"the header stands again in row {repeats[0]}")
    if repeats and options.header_row is None:
        reading.caution(
            reading.row(repeats[0]),
            "the header stands here again, and the rows above and below it are read as one table."
            f" If they are one, give {options.setting('header_row', header[0])}; if not, keep one"
            " table in the file",
        )
    return [row for row in body if row[1] != header[1]]


def _without_hidden(
    body: list[Row], hidden: set[int], options: ReadOptions, reading: Reading
) -> list[Row]:
    numbers = [number for number, _ in body if number in hidden]
    skip = options.hidden_rows == "skip"
    if numbers:
        reading.note(f"{len(numbers):,} hidden rows {'left out' if skip else 'read'}")
    if numbers and options.hidden_rows is None:
        reading.caution(
            reading.row(numbers[0]),
            f"rows that are hidden or filtered out, {len(numbers):,} in all, are read like the"
            f" others. Give {options.setting('hidden_rows', 'read')} or"
            f" {options.setting('hidden_rows', 'skip')}",
        )
    return [row for row in body if not (skip and row[0] in hidden)]
