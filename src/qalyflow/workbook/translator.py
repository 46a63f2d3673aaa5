"""Turns one strategy's formulas into those that a spreadsheet can work out."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from functools import partial

import numpy as np

from qalyflow.formulas import expressions as ex
from qalyflow.formulas import integrals
from qalyflow.formulas.expressions import Expr
from qalyflow.study.parameters import Values
from qalyflow.workbook import algebra
from qalyflow.workbook.algebra import Matrix, forgiving, tidy, times, total, written
from qalyflow.workbook.book import Sheet
from qalyflow.workbook.frames import Frame, Quantity
from qalyflow.workbook.inputs import Inputs
from qalyflow.workbook.writer import Formula, Writer

_FAMILIES: dict[str, Callable[..., Expr]] = {
    "gamma": algebra.gamma,
    "gengamma": algebra.gengamma,
    "spline": algebra.spline,
    "least_spline_slope": algebra.least_spline_slope,
}
_FROM, _TO = "from:", "to:"


class Translator:
    """Called with a formula. Every name that it reads must be bound in the writer by then."""

    def __init__(self, inputs: Inputs, writer: Writer, values: Values, prefix: str) -> None:
        self.inputs, self.writer, self.values, self.prefix = inputs, writer, values, prefix
        self.tables = inputs.study.tables(values)
        self._done: dict[Expr, Expr] = {}
        self._matrices: dict[Expr, tuple[Matrix, Matrix]] = {}
        self._sums: dict[Expr, Quantity] = {}
        self._sheets = 0

    def __call__(self, root: Expr) -> Expr:
        for node in ex.walk([root], self._is_leaf):
            if node not in self._done:
                self._done[node] = self._translated(node)
        return self._done[root]

    def _is_leaf(self, node: Expr) -> bool:
        return node in self._done or node.op == "integral" or ex.is_choice(node)

    def _translated(self, node: Expr) -> Expr:
        if ex.is_choice(node):
            return self(node.args[1 if ex.evaluate(node.args[0], self.values, {}) else 2])
        if node.op == "integral":
            return self._integral(node)
        if node.op == "text":
            return self.inputs.category(node.value, node.code)
        args = [self._done[arg] for arg in node.args]
        if node.op == "table":
            return self.inputs.tables.call(self, node.value, args)
        if node.op in algebra.SPELT_OUT:
            names, text = algebra.SPELT_OUT[node.op]
            return written(text, **dict(zip(names.split(), args, strict=True)))
        if node.op in _FAMILIES:
            return _FAMILIES[node.op](*args)
        if node.op == "cell":
            which, row, column = (int(float(arg.value)) for arg in args[1:])
            return self._matrices_of(args[0])[which][row][column]
        return forgiving(tidy(node, args))

    def _matrices_of(self, node: Expr) -> tuple[Matrix, Matrix]:
        if node not in self._matrices:
            size, dt, *moves = node.args
            flows = {
                (int(float(i.value)), int(float(j.value))): times(rate, dt)
                for i, j, rate in zip(moves[::3], moves[1::3], moves[2::3], strict=True)
            }
            # As the engines do, for a life table's certain death.
            flows = {
                cell: written("min(x, 1e12)", x=flow) if self._largest(flow) > 1e12 else flow
                for cell, flow in flows.items()
            }
            count, fastest = int(float(size.value)), self._largest(total(flows.values()))
            self._matrices[node] = matrices = algebra.cycle_matrices(count, flows, fastest)
            self.writer.expect(cell for row in matrices[0] for cell in row)
        return self._matrices[node]

    def _largest(self, expr: Expr) -> float:
        return float(np.nan_to_num(self.writer.formula(expr).values).max())

    def _integral(self, node: Expr) -> Expr:
        """On the grid of `formulas.integrals`, with what is left of a step added."""
        assert node.body
        given = dict(zip(filter(None, node.value.split(",")), node.args[1:], strict=False))
        body, step = ex.substitute(_between_two_times(node.body), given), node.code
        until = self(node.args[0])
        whole = written("floor(until / step)", until=until, step=step)
        is_on_grid = until is ex.name("time")
        reach = self._largest(whole) * (2 if until.names - {"time", "dt"} else 1)
        rows = int(reach + integrals.FIRST_STEPS * (integrals.CUTS - 1)) + 2
        if body not in self._sums or self._sums[body].frame.steps < rows:
            self._sums[body] = self._running_sum(body, step, rows + math.ceil(1 / step))
        sums = self._sums[body]
        text = "whole + min(whole, first) * (cuts - 1) + 1"
        row = written(text, whole=whole, first=integrals.FIRST_STEPS, cuts=integrals.CUTS)
        assert sums.frame.parent
        lane = self.writer.bind(Formula("", np.zeros((1, 1)), sums.frame.parent))
        found = self.writer.reader(partial(self._row_of, sums), row, lane)
        if is_on_grid:
            return found
        start = times(whole, ex.number(step))
        more = self(ex.substitute(body, {_FROM: self._kept(start), _TO: self._kept(until)}))
        text = "checked(found, until >= -1e-9) + (more if until - start > slack else 0)"
        return written(text, found=found, until=until, more=more, start=start, slack=1e-9 * step)

    def _kept(self, translated: Expr) -> Expr:
        self._done[translated] = translated
        return translated

    def _running_sum(self, body: Expr, step: float, rows: int) -> Quantity:
        writer = self.writer
        read = (
            writer.known[ex.name(name)].frame
            for name in body.names
            if ex.name(name) in writer.known
        )
        parent = max(read, key=lambda frame: frame.depth, default=writer.top)
        self._sheets += 1
        about = "A curve's hazard, summed over short steps of time."
        sheet = Sheet(f"{self.prefix} hazard {self._sheets}", about)
        frame = Frame(writer.book, sheet, parent, steps=rows)
        number = counter(writer, frame, "Step")
        text = "max((n + k) / cuts, n + k - first * (cuts - 1)) * step"
        grid = {"cuts": integrals.CUTS, "first": integrals.FIRST_STEPS, "step": step}
        ends = {
            name: writer.put(frame, "Time", title, written(text, n=number, k=k, **grid), "amount")
            for k, (name, title) in enumerate({_FROM: "From (years)", _TO: "To (years)"}.items())
        }
        rise = writer.put(frame, "Hazard", "Within the step", self(ex.substitute(body, ends)))
        rises = np.broadcast_to(writer.known[rise].values, (frame.lanes, rows))
        values = np.zeros(rises.shape)
        for row in range(1, rows):
            before = values[:, row - 1]
            values[:, row] = np.where(
                before > integrals.NOBODY_LEFT, before, before + rises[:, row - 1]
            )
        sums = Quantity(frame, "Hazard", "Cumulative, before the step", [], values, "", "0")
        text = "before if before > most else before + rise"
        after = written(text, before=writer.place(sums), rise=rise, most=integrals.NOBODY_LEFT)
        sums.texts = [writer.formula(after).text]
        return sums

    def _row_of(self, sums: Quantity, args: Sequence[Formula], frame: Frame) -> Formula:
        assert sums.frame.parent
        rows = args[0].values_in(frame)
        lanes = frame.lanes_in(sums.frame.parent)[:, None]
        index = np.nan_to_num(rows).clip(1, sums.frame.steps).astype(int)
        values = np.where(rows == index, sums.values[lanes, index - 1], np.nan)
        return Formula(
            f"INDEX({self.writer.book.mark(sums.own_lane)},{args[0].text})", values, frame
        )


def counter(writer: Writer, frame: Frame, title: str, name: str = "") -> Expr:
    """The first column of a frame, which counts its steps from 0, after any that names its lane."""
    if frame.lanes > 1:
        lanes = np.arange(1.0, frame.lanes + 1)[:, None]
        writer.place(Quantity(frame, "Time", "Stratum", [], lanes, ""))
    own = Quantity(frame, "Time", title, [], np.arange(frame.steps, dtype=float)[None], "", "0")
    number = writer.place(own, name)
    own.texts = [writer.formula(total([number, algebra.ONE])).text]
    return number


def _between_two_times(body: Expr) -> Expr:
    """The body of an integral, for one step in place of a whole grid."""
    rebuilt: dict[Expr, Expr] = {}
    for node in ex.walk([body]):
        args = [rebuilt[arg] for arg in node.args]
        rebuilt[node] = ex.with_arguments(node, args)
        if node.op in ("increases", "middles"):
            ends: Mapping[str, Expr] = {
                end: ex.substitute(args[0], {integrals.EDGES: ex.name(name)})
                for end, name in (("a", _FROM), ("b", _TO))
            }
            rebuilt[node] = written("b - a" if node.op == "increases" else "(a + b) / 2", **ends)
    return rebuilt[body]
