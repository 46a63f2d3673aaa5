"""The sheets of named inputs: the study's parameters, and its other settings."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from xlsxwriter.utility import xl_rowcol_to_cell

from qalyflow.formulas import expressions as ex
from qalyflow.formulas.expressions import Expr
from qalyflow.formulas.parser import Scope, parse
from qalyflow.study.effects import words_in
from qalyflow.study.joint import SHARE_TOLERANCE
from qalyflow.study.study import Study
from qalyflow.tables.cells import read_number
from qalyflow.workbook.algebra import ONE, forgiving, times, total, written
from qalyflow.workbook.book import Book, Cell, Sheet
from qalyflow.workbook.frames import Frame
from qalyflow.workbook.tables import Tables
from qalyflow.workbook.writer import Formula, Writer

Translate = Callable[[Expr], Expr]


def is_typed(expr: Expr) -> bool:
    return not expr.names and all(node.op != "table" for node in ex.walk([expr]))


class Inputs:
    translate: Translate  # before any strategy sets a parameter

    def __init__(self, book: Book, study: Study) -> None:
        self.book, self.study = book, study
        about = "The study's parameters. Formulas read each by its name in the third column."
        widths = {0: 28, 2: 28, 3: 48, 4: 48}
        self._parameters = book.add_sheet(Sheet("Parameters", about, widths=widths))
        self._parameters.head(0, ["name", "value", "name in formulas", "label", "source"])
        about = "Discount rates, the threshold, and the numbers that the model states directly."
        self._settings = book.add_sheet(Sheet("Settings", about, widths={0: 60, 2: 44}))
        self._settings.head(0, ["setting", "value", "name in formulas"])
        self.tables = Tables(book, study)
        self.writer = Writer(book, Frame(book, Sheet("Workings", "Steps of derived parameters.")))
        self.writers = [self.writer]  # and then each strategy's
        self.shared: dict[str, Formula] = {}  # what every strategy may read, by name
        self.faults: list[Expr] = []  # each is above 0 once an edit has gone too far
        self.frozen = sorted(words_in(study.spec.time.horizon) & {*study.parameters.base})
        self._rows = 0
        self.setting("dt", "Length of a cycle in years (fixed)", study.timing.dt, "", "dt")

    def _named(self, sheet: Sheet, row: int, cell: Cell, wanted: str) -> Formula:
        address = f"{sheet.name}!{xl_rowcol_to_cell(row, 1, True, True)}"
        name = self.book.define(wanted, address)
        sheet.cells |= {(row, 1): cell, (row, 2): Cell(name)}
        return Formula(
            name, np.array([[0.0 if isinstance(cell.value, str) else cell.value]]), self.writer.top
        )

    def setting(
        self,
        key: str,
        title: str,
        value: float | str | Formula,
        style: str = "input",
        name: str = "",
    ) -> Expr:
        """A named cell, made when it is first asked for."""
        if key not in self.shared:
            self._rows += 1
            self._settings.cells[self._rows, 0] = Cell(title)
            cell = (
                Cell(value.values.item(), value.text)
                if isinstance(value, Formula)
                else Cell(value, style=style)
            )
            self._share(key, self._named(self._settings, self._rows, cell, name or title))
        return ex.name(key)

    def _share(self, key: str, formula: Formula) -> None:
        self.shared[key] = formula
        for writer in self.writers:
            writer.bind(replace(formula, frame=writer.top), key)

    def category(self, label: str, code: float) -> Expr:
        if read_number(label, ".") is not None:
            return ex.number(code)
        key = f"category:{code!r}"
        if key not in self.shared:
            label = self.book.categories.setdefault(code, label)
            self.setting(key, "A category (fixed)", label, "", f"category {label}")
            self._share(key, Formula(self.shared[key].text, np.array([[code]]), self.writer.top))
        return ex.name(key)

    def write_parameters(self) -> None:
        parameters, sheet, translate = self.study.parameters, self._parameters, self.translate
        definitions = parameters.definitions
        # All are named first, so that they keep the names that are theirs.
        for row, (name, spec) in enumerate(self.study.spec.parameters.items(), start=1):
            cell = Cell(parameters.base[name], style="input")
            self._share(name, self._named(sheet, row, cell, name))
            source = "Calibrated" if name in self.study.document.best_fit else spec.source
            texts = {0: name, 3: spec.label, 4: source}
            sheet.cells |= {(row, j): Cell(text) for j, text in texts.items() if text}
        for joint in self.study.spec.joint_distributions:
            if joint.kind == "dirichlet":
                self._rescale(joint.parameters)
        for row, name in enumerate(self.study.spec.parameters, start=1):
            if not is_typed(definitions[name].expr):
                text = self.writer.formula(translate(definitions[name].expr)).text
                sheet.cells[row, 1] = Cell(parameters.base[name], text)
        self.require_equal(ex.name("dt"), ex.number(self.study.timing.dt))
        for name in self.frozen:
            self.require_equal(ex.name(name), ex.number(parameters.base[name]))

    def require_equal(self, one: Expr, other: Expr) -> None:
        self.faults.append(ex.apply("fails", forgiving(ex.apply("equal", one, other))))

    def _rescale(self, names: list[str]) -> None:
        """As `--set` does: the shares that nobody has changed make room in proportion."""
        parameters = self.study.parameters
        typed = {name: self.writer.bind(self.shared[name]) for name in names}
        changed = {
            name: ONE
            if name in parameters.fixed
            else ex.apply("negate", forgiving(written("x == y", x=x, y=parameters.base[name])))
            for name, x in typed.items()
        }
        taken = total(times(changed[name], x) for name, x in typed.items())
        free = total(written("(1 - c) * x", c=changed[name], x=x) for name, x in typed.items())
        text = "fails(taken <= 1 + 1e-9 if free else abs(taken - 1) <= tolerance)"
        self.faults.append(written(text, taken=taken, free=free, tolerance=SHARE_TOLERANCE))
        for name, x in typed.items():
            text = "x if c or not free else x * max(1 - taken, 0) / free"
            used = self.writer.formula(written(text, x=x, c=changed[name], taken=taken, free=free))
            title = f"{name}, rescaled so that its shares sum to 1"
            self.setting(f"rescaled:{name}", title, used, name=f"{name} rescaled")
            self._share(name, self.shared[f"rescaled:{name}"])

    def typed_or_derived(self, key: str, title: str, expr: Expr) -> Expr:
        """A formula as it is, and a bare number as an input."""
        return (
            self.setting(key, title, float(ex.evaluate(expr, {}, {}))) if is_typed(expr) else expr
        )

    def willingness_to_pay(self) -> Expr:
        study = self.study
        place = study.document.place("willingness_to_pay")
        expr = parse(study.spec.willingness_to_pay, place, Scope(study.parameters.base))
        return self.typed_or_derived("setting:wtp", "willingness to pay", expr)

    def discount_rates(self) -> dict[str, list[tuple[float, Expr]]]:
        """For costs and effects, each step's first year and its rate."""
        study, rates = self.study, {}
        for kind, steps in (("cost", study.cost_discounting), ("effect", study.effect_discounting)):
            rates[kind] = [
                (
                    float(start),
                    self.typed_or_derived(
                        f"discount:{kind}:{start}",
                        f"discount {kind}" + f" from year {start:g}" * bool(start),
                        rate,
                    ),
                )
                for start, rate in zip(steps.starts, steps.rates, strict=True)
            ]
        return rates
