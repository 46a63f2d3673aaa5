"""A table as named columns whose every cell can be traced to its row."""

from __future__ import annotations

import difflib
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from qalyflow.errors import MOST_SHOWN, InputError, Place, Problems, quoted
from qalyflow.tables import cells as cell
from qalyflow.tables.addresses import letter_of
from qalyflow.tables.ages import read_age, summary_bands
from qalyflow.tables.categories import Spellings
from qalyflow.tables.cells import Band, Cell, as_text, plain_name
from qalyflow.tables.code_pages import WESTERN, looks_western, other_readings
from qalyflow.tables.reading import Reading, ReadOptions
from qalyflow.tables.tiers import Parts

MOST_LISTED = 20
ROW_NAMES = ""  # the name of a first column that has no header
_POINT = '"."'


@dataclass
class Sheet:
    headers: list[str]
    columns: list[list[Cell]]
    rows: list[int]
    header_row: int
    options: ReadOptions
    separator: str
    guessed_page: str
    reading: Reading
    unfiltered: list[list[Cell]]  # the columns before any rows were picked
    letters: list[str] = field(default_factory=list)  # of each column in the file
    parts: list[Parts] = field(default_factory=list)  # of each header, if it has several rows
    renamed: dict[str, str] = field(default_factory=dict)  # by letter, the name before `columns`

    def __post_init__(self) -> None:
        self.letters = self.letters or [letter_of(j) for j in range(len(self.headers))]
        self.parts = self.parts or [(header,) for header in self.headers]

    def place(self, index: int | None = None, column: int | None = None) -> Place:
        row = self.header_row if index is None else self.rows[index]
        name = "" if column is None else f"column {quoted(self.headers[column] or column + 1)}"
        return Place(str(self.reading.path), row, name, unit="row")

    def name_in_file(self, column: int) -> str:
        return self.renamed.get(self.letters[column]) or self.headers[column]

    def note(self, text: str) -> None:
        self.reading.note(text)

    def caution(self, index: int | None, column: int, text: str) -> None:
        self.reading.caution(self.place(index, column), text, self.headers[column])

    def find(self, *names: str) -> int | None:
        """The column with the first of these names that is there, whatever its case."""
        for name in names:
            found = [j for j, h in enumerate(self.headers) if plain_name(h) == plain_name(name)]
            exact = [j for j in found if self.headers[j] == name]  # lx and Lx may both be there
            if len(found) == 1 or len(exact) == 1:
                self._doubt_column((exact or found)[0], name, names)
                return (exact or found)[0]
            if found:
                raise self.place().error(
                    f"{len(found)} columns are named {quoted(name)}: {self.listed(found)}",
                    "rename all but one, or pick one by its letter, as in "
                    + self.options.column_setting(name, self.letters[found[0]]),
                )
        return None

    def _doubt_column(self, column: int, name: str, names: Sequence[str]) -> None:
        header = self.headers[column]
        rivals = [h for h in self.headers if h != header and plain_name(h) in names]
        if rivals and plain_name(name) != plain_name(names[0]):
            self.caution(
                None,
                column,
                f"this column is read as {names[0]}, and {quoted(rivals[0])} is not. Name the one"
                f" that is meant {quoted(names[0])}",
            )
        self.doubt_signs(column, name)

    def doubt_signs(self, column: int, name: str = "") -> None:
        for sign in set("%‰") & set(self.headers[column]) - set(name):
            if not any(sign in as_text(text) for text in self.columns[column]):
                self.caution(
                    None,
                    column,
                    f"the header has {sign}, but the numbers are read as they stand. Write them as"
                    f" the model needs them, and take {sign} out of the header",
                )

    def require(self, name: str, *synonyms: str) -> int:
        column = self.find(name, *synonyms)
        if column is None:
            for j, header in enumerate(self.headers) if not name.isascii() else ():
                self.require_legible(header, None, j)
            raise self.missing_column(name)
        return column

    def missing_column(self, name: str) -> InputError:
        names = [plain_name(header) for header in self.headers]
        # Only a slip of the pen is worth a guess: a name that is merely alike misleads.
        slips = difflib.get_close_matches(plain_name(name)[:100], names, n=1, cutoff=0.88)
        if slips:
            column = names.index(slips[0])
            setting = self.options.column_setting(name, self.letters[column])
            fix = f"did you mean {quoted(self.headers[column])}? Then give {setting}"
        else:
            fix = f"give its name or letter, as in {self.options.column_setting(name, 'LETTER')}"
            fix += f"; if this is not the header, give {self.options.setting('header_row', 'N')}"
        return self.place().error(f"there is no column {quoted(name)} among {self.listed()}", fix)

    def listed(self, columns: Sequence[int] | None = None) -> str:
        """Columns for a message, each with its letter."""
        columns = range(len(self.headers)) if columns is None else columns
        names = [
            f"{self.letters[j]} {quoted(self.headers[j]) if self.headers[j] else '(no name)'}"
            for j in columns[:MOST_LISTED]
        ]
        return ", ".join(names) + (", ..." if len(columns) > MOST_LISTED else "")

    def with_columns(self, kept: Sequence[int]) -> Sheet:
        return replace(
            self,
            headers=[self.headers[j] for j in kept],
            columns=[self.columns[j] for j in kept],
            unfiltered=[self.unfiltered[j] for j in kept],
            letters=[self.letters[j] for j in kept],
            parts=[self.parts[j] for j in kept],
        )

    def without_summary_ages(self, column: int, groups: Sequence[int]) -> Sheet:
        """Leaves out a row such as 18+ above the bands that it sums up, within each group."""
        bands = self.bands(column)
        keys = [tuple(self.columns[j][i] for j in groups) for i in range(len(bands))]
        members: dict[tuple[Cell, ...], list[Band]] = {}
        for key, band in zip(keys, bands, strict=True):
            members.setdefault(key, []).append(band)
        summaries = {key: summary_bands(found) for key, found in members.items()}
        kept = []
        for i, band in enumerate(bands):
            if band in summaries[keys[i]]:
                self.note(f"{quoted(self.columns[column][i])} left out, as finer rows cover it")
            else:
                kept.append(i)
        return self.subset(kept)

    def refuse_mixed_rows(self, keys: Sequence[int]) -> None:
        """Where a key stands twice, names the column of text that would pick one of its rows."""
        firsts: dict[tuple[Cell, ...], int] = {}
        for i, key in enumerate(zip(*(self.columns[j] for j in keys), strict=True)):
            first = firsts.setdefault(key, i)
            for j, column in enumerate(self.columns if first != i else ()):
                if column[first] != column[i] and self.headers[j] and not self.holds_values(j):
                    found = ", ".join(map(quoted, list(dict.fromkeys(column))[:MOST_LISTED]))
                    choice = f'{{"{self.headers[j]}": "{as_text(column[first])}"}}'
                    raise self.place(i, keys[0]).error(
                        f"the key {', '.join(map(as_text, key))} is a duplicate of row"
                        f" {self.rows[first]}, as the column {quoted(self.headers[j])} has {found}",
                        f"pick rows, as in `where: {choice}`, or in a look-up add it to `keys`",
                    )
            if first != i:
                return

    def subset(self, indices: Sequence[int]) -> Sheet:
        columns = [[column[i] for i in indices] for column in self.columns]
        return replace(self, columns=columns, rows=[self.rows[i] for i in indices])

    def where(self, name: str, wanted: str) -> Sheet:
        column = self.require(name)
        labels = self.labels(column)
        spellings = self.spellings(column)
        if plain_name(name) in cell.SEX_COLUMNS:
            wanted = self.options.sex_codes.get(wanted) or cell.read_sex(wanted) or wanted
        self.reading.spellings += [spellings, Spellings(spellings.place, frozenset([wanted]))]
        code = self.options.coding.widened([spellings]).code
        matching = {label for label in set(labels) if code(label) == code(wanted)}
        kept = [i for i, label in enumerate(labels) if label in matching]
        if not kept:
            raise self.place(column=column).error(
                f"no row has {quoted(wanted)}", "use one of " + ", ".join(sorted(set(labels))[:40])
            )
        self.note(f"only the {len(kept):,} rows where {self.headers[column]} is {wanted}")
        return self.subset(kept)

    def numbers(self, column: int) -> np.ndarray:
        decimal = self._decimal_mark(column)
        values = {text: cell.read_number(text, decimal) for text in set(self.columns[column])}
        self._refuse(column, {text for text, value in values.items() if value is None}, "a number")
        self._doubt_percentages(column, values)
        return np.array([values[text] for text in self.columns[column]], dtype=float)

    def bands(self, column: int) -> list[Band]:
        decimal = self._decimal_mark(column)
        bands = {}
        for text in set(self.columns[column]):
            number = cell.read_number(text, decimal)
            if band := read_age(text) if number is None else Band(number):
                bands[text] = band
        unread = set(self.columns[column]) - set(bands)
        self._refuse(column, unread, "a number, or a band such as 10-14 or 85+")
        return [bands[text] for text in self.columns[column]]

    def labels(self, column: int) -> list[str]:
        """Categories as text. In a column of sexes, every spelling becomes male or female."""
        texts = {text: as_text(text) for text in set(self.columns[column])}
        names = {None: cell.MISSING_OR_NAME, "category": cell.MISSING - {""}}.get(self.options.na)
        missing = {t for t in texts if cell.is_missing(t) or cell.is_fault(t)}
        self._refuse(
            column, {t for t in missing if texts[t].casefold() not in (names or ())}, "a category"
        )
        if self.guessed_page:
            firsts = {text: i for i, text in reversed(list(enumerate(self.columns[column])))}
            for index in sorted(firsts.values()):
                self.require_legible(texts[self.columns[column][index]], index, column)
        if plain_name(self.headers[column]) in cell.SEX_COLUMNS:
            texts = {text: self._sex(column, text) for text in texts}
        return [texts[text] for text in self.columns[column]]

    def spellings(self, column: int) -> Spellings:
        """The labels of a column, in the rows that were not picked too."""
        labels = {as_text(text) for text in set(self.unfiltered[column])} - {""}
        if plain_name(self.headers[column]) in cell.SEX_COLUMNS:
            labels = {cell.read_sex(label) or label for label in labels}
        found = Spellings(self.place(column=column), frozenset(labels), column=self.headers[column])
        mixed = [sorted(group) for group in found.by_word.values() if len(group) > 1]
        for group in sorted(mixed)[:5]:
            self.note(f"{self.headers[column]} has the spellings {', '.join(group)}")
        return found

    def require_legible(self, text: str, index: int | None, column: int) -> None:
        """Refuses a text whose letters depend on a code page that is only a guess."""
        page = self.guessed_page
        if page and not text.isascii() and not (page == WESTERN and looks_western(text)):
            raise self.place(index, column).error(
                f"the file does not say its encoding, and this reads {other_readings(text, page)}",
                f"name the right one, as in {self.options.setting('encoding', 'cp1250')}, or save"
                " the file as UTF-8",
            )

    def holds_values(self, column: int) -> bool:
        """Whether a column is meant as numbers, though some cells may be wrong."""
        sample = self.columns[column][:10_000]
        given = [text for text in sample if not (cell.is_missing(text) or cell.is_fault(text))]
        if not given:
            return not any(as_text(text).casefold() in cell.MISSING_OR_NAME for text in sample)
        return 2 * sum(map(cell.is_value, given)) >= len(given)

    def _doubt_percentages(self, column: int, values: dict[Cell, float | None]) -> None:
        bare = {t for t, value in values.items() if (value or 0) > 1 and "%" not in str(t)}
        if bare and any(isinstance(text, str) and "%" in text for text in values):
            index = next(i for i, text in enumerate(self.columns[column]) if text in bare)
            self.caution(
                index,
                column,
                f"{quoted(as_text(self.columns[column][index]))} is read as it stands, among cells"
                " that are percentages. Write all of them with %, or none",
            )

    def _sex(self, column: int, text: Cell) -> str:
        codes = {cell.category_code(code): sex for code, sex in self.options.sex_codes.items()}
        sex = codes.get(cell.category_code(as_text(text))) or cell.read_sex(text)
        if sex is None and cell.is_number(text):
            used = sorted({as_text(code) for code in self.columns[column]})
            raise self.place(self.columns[column].index(text), column).error(
                f"sex is coded as {' and '.join(used[:5])}, and the file does not say which is"
                " which",
                f"add `sex_codes` beside `file`, as in {{{used[0]}: male, {used[-1]}: female}}",
            )
        return sex or as_text(text)

    def _refuse(self, column: int, bad: set[Cell], wanted: str) -> None:
        problems = Problems()
        for index, text in enumerate(self.columns[column] if bad else []):
            if text in bad and len(problems.found) < MOST_SHOWN:
                problem = "the cell is empty" if text == "" else f"{quoted(text)} is not {wanted}"
                fix = f"write {wanted} there"
                if text == cell.UNCALCULATED:
                    problem = "the workbook holds a formula here, but not its value"
                    fix = "open it in Excel or LibreOffice, and save it again"
                elif wanted == "a category" and text != "" and not cell.is_fault(text):
                    fix += f", or if this is one, give {self.options.setting('na', 'category')}"
                elif index < len(self.rows) - 1 and wanted.startswith("a number, or"):
                    fix += ", or if the table ends above, give its cells with `range`"
                elif index == len(self.rows) - 1:
                    fix += (
                        f", or leave out last rows with {self.options.setting('footer_rows', 'N')}"
                    )
                problems.add(self.place(index, column).error(problem, fix))
        problems.raise_any()

    def _decimal_mark(self, column: int) -> str:
        """From the study file, else the column's own cells, else the rest of the file."""
        if self.options.decimal:
            return self.options.decimal
        proofs, unclear = _marks_shown(self.columns[column])
        if len(proofs) == 2:
            first, second = sorted(proofs.values(), key=self.columns[column].index)
            raise self.place(self.columns[column].index(second), column).error(
                f"{quoted(second)} and {quoted(first)} use different decimal marks",
                "use one mark in the whole column",
            )
        if not proofs and unclear is not None:
            proofs = _marks_shown(text for other in self.columns for text in other)[0]
            # A point is the usual decimal mark, except where semicolons suggest otherwise.
            if len(proofs) != 1 and ("," in unclear or self.separator == ";"):
                raise self.place(self.columns[column].index(unclear), column).error(
                    f"{quoted(unclear)} is ambiguous: the mark may set off decimals or thousands",
                    "name the decimal mark, with "
                    + " or ".join(self.options.setting("decimal", f'"{mark}"') for mark in ",.")
                    + " beside `file`" * (not self.options.as_flags),
                )
            if len(proofs) != 1 and self.separator != ",":
                self.caution(
                    self.columns[column].index(unclear),
                    column,
                    f"the point in {quoted(unclear)} is read as a decimal mark, though it may set"
                    f" off thousands. Name the decimal mark, as in"
                    f" {self.options.setting('decimal', _POINT)}",
                )
        if set(proofs) == {","}:
            self.note("decimal commas")
            return ","
        return "."


def _marks_shown(cells: Iterable[Cell]) -> tuple[dict[str, str], str | None]:
    """A cell that proves each decimal mark, and one that the two marks read differently."""
    proofs: dict[str, str] = {}
    unclear = None
    for text in dict.fromkeys(cells):
        if isinstance(text, str) and ("." in text or "," in text):
            point, comma = cell.read_number(text, "."), cell.read_number(text, ",")
            if (point is None) != (comma is None):
                proofs.setdefault("." if comma is None else ",", text)
            elif point != comma and (unclear is None or ("," in text and "," not in unclear)):
                unclear = text
    return proofs, unclear
