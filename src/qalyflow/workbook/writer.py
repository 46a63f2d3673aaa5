"""Writes formula trees as a spreadsheet's formulas, and works out the value of each beside it.

As in a spreadsheet, a value that is not finite is an error, and NaN stands for that.
"""

from __future__ import annotations

import itertools
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import special

from qalyflow.formulas import expressions as ex
from qalyflow.formulas.expressions import Expr
from qalyflow.formulas.operators import OPERATORS
from qalyflow.workbook.algebra import CERTAIN
from qalyflow.workbook.book import Book
from qalyflow.workbook.frames import NEXT_ROW, ROW, WORKINGS, Frame, Position, Quantity

SUM, PRODUCT, POWER, ATOM = range(1, 5)  # how tightly each binds
LONGEST, DEEPEST, WORTH_SHARING = 700, 24, 36  # beyond these a part gets a cell of its own
_INFIX = {"add": ("+", SUM), "subtract": ("-", SUM), "multiply": ("*", PRODUCT)}
_INFIX |= {"divide": ("/", PRODUCT), "power": ("^", POWER)}
_CALLS = {
    "exp": "EXP({})",
    "log": "LN({})",
    "sqrt": "SQRT({})",
    "abs": "ABS({})",
    "min": "MIN({},{})",
    "max": "MAX({},{})",
    "floor": "INT({}+1E-09)",
    "normal_cdf": "NORMSDIST({})",
    "gamma_cdf": "GAMMADIST({},{},1,TRUE)",
    "log_gamma": "GAMMALN({})",
    "or_zero": "IFERROR({},0)",
    "unset": "NA()",
}
_MAY_FAIL = {"divide", "power", "log", "sqrt", "table", "checked", "unset"}
_VALUES: dict[str, Callable[..., Any]] = OPERATORS | {
    "gamma_cdf": lambda x, shape: special.gammainc(shape, x),
    "log_gamma": special.gammaln,
    "nearly_equal": OPERATORS["equal"],
    "nearly_at_most": OPERATORS["at_most"],
    "or_zero": np.nan_to_num,
    "fails": lambda test: 1.0 * (np.nan_to_num(test) == 0),
}


@dataclass(frozen=True)
class Formula:
    text: str
    values: np.ndarray  # by lane and step of its frame; one may serve for all
    frame: Frame
    rank: int = ATOM
    depth: int = 0
    holds: str = ""  # of a test: as a condition, and
    fails: str = ""  # its opposite

    def within(self, rank: int) -> str:
        return self.text if self.rank >= rank else f"({self.text})"

    @property
    def condition(self) -> str:
        return self.holds or f"{self.text}<>0"

    def values_in(self, frame: Frame) -> np.ndarray:
        return self.values if len(self.values) == 1 else self.values[frame.lanes_in(self.frame)]


Reader = Callable[[Sequence[Formula], Frame], Formula]


def literal(value: float) -> str:
    return repr(float(value)).removesuffix(".0").upper()


class Writer:
    """Of one strategy, or of the inputs. A formula belongs to the deepest frame that it reads."""

    def __init__(self, book: Book, top: Frame) -> None:
        self.book, self.top = book, top
        self.readers: dict[str, Reader] = {}  # by the name of a table that a formula calls
        self.known: dict[Expr, Formula] = {}
        self._numbers = itertools.count()
        self._uses: Counter[Expr] = Counter()
        self._counted: set[Expr] = set()

    def bind(self, formula: Formula, name: str = "") -> Expr:
        expr = ex.name(name or f"#{next(self._numbers)}")
        self.known[expr] = formula
        return expr

    def reader(self, read: Reader, *arguments: Expr) -> Expr:
        self.readers[name := f"#{len(self.readers)}"] = read
        return ex.table_call(name, *arguments)

    def place(self, quantity: Quantity, name: str = "") -> Expr:
        quantity.frame.add(quantity)
        text = self.book.mark(quantity.address)
        return self.bind(Formula(text, quantity.values, quantity.frame), name)

    def quantity(
        self, frame: Frame, section: str, title: str, expr: Expr, style: str = ""
    ) -> Quantity:
        formula = self.formula(expr)
        return Quantity(frame, section, title, [formula.text], formula.values_in(frame), style)

    def put(
        self,
        frame: Frame,
        section: str,
        title: str,
        expr: Expr,
        style: str = "",
        name: str = "",
        at: Callable[[int], Position] | None = None,
        is_input: bool = False,
    ) -> Expr:
        """Gives a formula cells, and returns the name by which others read them."""
        quantity = replace(self.quantity(frame, section, title, expr, style), at=at)
        placed = self.place(
            replace(quantity, texts=[], style="input") if is_input else quantity, name
        )
        if expr.args and not is_input and self.known[expr].frame is frame:
            self.known[expr] = self.known[placed]
        return placed

    def put_named(self, section: str, title: str, expr: Expr, name: str, shown: str) -> None:
        """One cell, which formulas read by a name like `shown`. A bare number is an input."""
        placed = self.known[self.put(self.top, section, title, expr, is_input=expr.op == "number")]
        self.bind(replace(placed, text=self.book.define(shown, placed.text)), name)

    def summed(self, frame: Frame, section: str, title: str, expr: Expr, style: str = "") -> Expr:
        """Like `put`, but returns the sum over all lanes and steps."""
        self.place(quantity := self.quantity(frame, section, title, expr, style))
        return self.total(quantity)

    def total(self, quantity: Quantity) -> Expr:
        frame = quantity.frame
        value = np.broadcast_to(quantity.values, (frame.lanes, frame.steps)).sum(keepdims=True)
        text = f"SUM({self.book.mark(quantity.everywhere)})"
        if frame.lanes * frame.steps == 1:
            text = self.book.mark(quantity.address)
        return self.bind(Formula(text, value, self.top))

    def in_next_row(self, name: Expr) -> Expr:
        """For a formula of a column that reads the row before its own."""
        own, book = self.known[name], self.book
        text = book.mark(lambda site: book.resolve(own.text, site).replace(ROW, NEXT_ROW))
        return self.bind(replace(own, text=text, values=np.roll(own.values, -1, axis=1)))

    def has_gaps(self, expr: Expr) -> bool:
        return bool(np.isnan(self.formula(expr).values).any())

    def or_zero(self, expr: Expr) -> Expr:
        """For what has no value where nobody is. The caller checks that nobody is."""
        return ex.apply("or_zero", expr) if self.has_gaps(expr) else expr

    def expect(self, roots: Iterable[Expr]) -> None:
        """Notes which parts these share, so that each such part is worked out in one place."""
        for node in ex.walk(roots, self._counted.__contains__):
            if node not in self._counted:
                self._counted.add(node)
                self._uses.update(node.args)

    def formula(self, root: Expr) -> Formula:
        self.expect([root])
        for node in ex.walk([root], self.known.__contains__):
            if node not in self.known:
                self.known[node] = self._written(node, [self._part(arg) for arg in node.args])
        return self.known[root]

    def _part(self, node: Expr) -> Formula:
        own = self.known[node]
        is_shared = (
            self._uses[node] > 1
            and len(own.text) > WORTH_SHARING
            and own.depth > 1
            and not own.holds
        )
        if (
            len(own.text) > LONGEST
            or own.depth > DEEPEST
            or (is_shared and not self.has_gaps(node))
        ):
            title = f"Step {1 + sum(q.section == WORKINGS for q in own.frame.quantities)}"
            self.known[node] = self.known[self.put(own.frame, WORKINGS, title, node)]
        return self.known[node]

    def _written(self, node: Expr, args: list[Formula]) -> Formula:
        if node.op == "number":
            rank = SUM if node.value.startswith("-") else ATOM
            value = np.clip(float(node.value), -CERTAIN, CERTAIN)  # a spreadsheet has no infinity
            return Formula(literal(value), np.array([[value]]), self.top, rank)
        frame = max((arg.frame for arg in args), key=lambda f: f.depth, default=self.top)
        depth = 1 + max((arg.depth for arg in args), default=0)
        if node.op == "table":
            return replace(self.readers[node.value](args, frame), depth=depth)
        if _is_guarded_product(node) and not np.isnan(args[1].values).any():
            return args[1]
        with np.errstate(all="ignore"):
            values = np.atleast_2d(_VALUES[node.op](*(arg.values_in(frame) for arg in args)))
        values = np.where(np.isfinite(values), values, np.nan)
        made = Formula("", values, frame, depth=depth)
        if node.op in _INFIX or node.op == "negative":
            return self._arithmetic(node.op, args, made)
        if node.op in _CALLS:
            return replace(made, text=_CALLS[node.op].format(*(arg.text for arg in args)))
        return self._logic(node, args, made)

    @staticmethod
    def _arithmetic(op: str, args: list[Formula], made: Formula) -> Formula:
        if op == "negative":
            return replace(
                made,
                text=f"-{args[0].within(ATOM if args[0].rank == POWER else PRODUCT)}",
                rank=PRODUCT,
            )
        (sign, rank), (left, right) = _INFIX[op], args
        text = left.within(ATOM if op == "power" else rank) + sign + right.within(rank + 1)
        if op == "power" and (left.values == 0).any() and not right.text[0].isdigit():
            return replace(made, text=f"IF({right.text}=0,1,{text})")  # Excel has no 0^0
        depth = max(left.depth, right.depth + 1, 1) if rank == SUM else made.depth
        return replace(made, text=text, rank=rank, depth=depth)

    def _logic(self, node: Expr, args: list[Formula], made: Formula) -> Formula:
        op, first, last = node.op, args[0], args[-1]
        gap, slack = f"{first.text}-{last.within(PRODUCT)}", f"1E-12*ABS({first.text})"
        if op == "branch" and first.holds and _joins_tests(node, args):
            word, other = ("AND", args[1]) if last is first else ("OR", last)
            holds = f"{word}({first.holds},{other.holds})"
            return replace(made, text=f"IF({holds},1,0)", holds=holds, fails=f"NOT({holds})")
        if op == "branch":
            return replace(made, text=f"IF({first.condition},{args[1].text},{last.text})")
        if op == "checked":
            return replace(made, text=f"IF({last.condition},{first.text},NA())")
        if op == "fails":
            return replace(made, text=f"IFERROR(IF({first.condition},0,1),1)")
        if op == "negate":
            holds, fails = first.fails or f"{first.text}=0", first.condition
        elif op == "at_most":
            holds, fails = f"{first.text}<={last.text}", f"{first.text}>{last.text}"
        elif op == "nearly_at_most":
            holds, fails = f"{gap}<={slack}", f"{gap}>{slack}"
        elif op not in ("equal", "nearly_equal"):
            raise NotImplementedError(f"no spreadsheet formula is known for {op}")
        elif any(np.isin(arg.values, list(self.book.categories)).any() for arg in args):
            holds = f"EXACT({first.text},{last.text})"
            fails = f"NOT({holds})"
        elif op == "nearly_equal":
            holds, fails = f"ABS({gap})<={slack}", f"ABS({gap})>{slack}"
        else:
            holds, fails = f"{first.text}={last.text}", f"{first.text}<>{last.text}"
        return replace(made, text=f"IF({holds},1,0)", holds=holds, fails=fails)


def _is_guarded_product(node: Expr) -> bool:
    """`c * x if c else 0`, which needs its guard only where x has no value."""
    return (
        node.op == "branch"
        and node.args[2] is ex.number(0)
        and node.args[1].op == "multiply"
        and node.args[1].args[0] is node.args[0]
    )


def _joins_tests(node: Expr, args: list[Formula]) -> bool:
    """`and` or `or`. A spreadsheet works out both sides, so the first may guard nothing."""
    is_join = args[0] is args[1] or args[0] is args[2]
    if not is_join or not all(arg.holds and not np.isnan(arg.values).any() for arg in args):
        return False
    second = node.args[1 if args[0] is args[2] else 2]
    return _MAY_FAIL.isdisjoint(part.op for part in ex.walk([second]))
