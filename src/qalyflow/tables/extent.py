"""Cuts a table out of a grid: its header and its records, and a word on each row left over."""

from __future__ import annotations

from dataclasses import replace

from qalyflow.errors import Place, quoted
from qalyflow.tables.addresses import CellRange
from qalyflow.tables.cells import SEX_COLUMNS, Row, as_text, is_value, plain_name
from qalyflow.tables.footer import Footer, Shape
from qalyflow.tables.grids import Grid
from qalyflow.tables.header import SAMPLE_ROWS, find_header
from qalyflow.tables.reading import Reading, ReadOptions
from qalyflow.tables.subtitles import by_subtitle
from qalyflow.tables.tiers import Parts, column_names, column_parts, header_rows


def within_range(grid: Grid, options: ReadOptions, reading: Reading) -> tuple[Grid, int]:
    """The cells of `range`, and the index of its first column."""
    if options.range is None:
        return grid, 0
    place = Place(str(reading.path))
    try:
        cells = CellRange.parse(options.range)
    except ValueError as error:
        raise place.error(f"{quoted(options.range)} is no range", str(error)) from None
    rows = cells.crop(grid.rows, keep_first=grid.header_is_first)
    if not rows:
        raise place.error(f"the range {options.range} is empty", "give the cells of the table")
    reading.note(f"only the cells {options.range}")
    return replace(grid, rows=rows), cells.columns.start


def cut_out_table(
    grid: Grid, expected: set[str], options: ReadOptions, reading: Reading
) -> tuple[int, list[str], list[Parts], list[Row]]:
    """The header's row number, its names and the parts of each, and the records."""
    if _is_bare_range(grid, expected, options):
        width = max(len(cells) for _, cells in grid.rows)
        reading.note("no header")
        body = grid.rows[: max(len(grid.rows) - (options.footer_rows or 0), 1)]
        body = _without_hidden(body, grid.hidden, options, reading)
        return grid.rows[0][0], [""] * width, [()] * width, body
    main = 0 if grid.header_is_first else _header_index(grid, expected, options, reading)
    is_one_row = grid.header_is_first or grid.is_aligned
    tiers = range(main, main + 1) if is_one_row else header_rows(grid.rows, main, expected)
    start, (header_row, names) = tiers.start, grid.rows[main]
    parts, body = column_parts(grid.rows[start : tiers.stop]), grid.rows[tiers.stop :]
    headers = column_names(parts, expected) if len(tiers) > 1 else list(map(as_text, names))
    if len(tiers) > 1:
        reading.note(f"header in rows {grid.rows[start][0]} to {grid.rows[tiers[-1]][0]}")
    elif not grid.header_is_first:
        reading.note(f"header in row {header_row}")
    sexes: dict[int, str] = {}
    lacks_sex = "sex" in expected and not {*map(plain_name, headers)} & {*SEX_COLUMNS}
    if lacks_sex and not is_one_row and (blocks := by_subtitle(grid.rows, tiers)):
        body, sexes = blocks
        reading.note("each block's sex is in its subtitle")
    if not grid.header_is_first:
        body = _without_repeats(grid.rows[main], body, options, reading)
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
    if sexes:
        body = [(n, [*cells, *[""] * (len(headers) - len(cells)), sexes[n]]) for n, cells in body]
        headers, parts = [*headers, "sex"], [*parts, ("sex",)]
    return header_row, headers, parts, body


def _is_bare_range(grid: Grid, expected: set[str], options: ReadOptions) -> bool:
    """With `columns` by letter, a range may hold the records alone."""
    if not (options.range and options.columns) or options.header_row or grid.header_is_first:
        return False
    header = find_header(grid.rows[:SAMPLE_ROWS], expected)
    return any(map(is_value, grid.rows[0][1])) and not (header and header.matches)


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
