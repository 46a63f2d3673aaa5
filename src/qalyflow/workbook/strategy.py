"""One strategy's sheets: its own parameters, its people, and its totals."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass, replace

from qalyflow.formulas import expressions as ex
from qalyflow.formulas.expressions import Expr
from qalyflow.study.model.definition import Reward
from qalyflow.study.parameters import BEFORE
from qalyflow.study.valuation import OUTCOME_LABELS
from qalyflow.workbook.algebra import ONE, ZERO, times, written
from qalyflow.workbook.book import Sheet, letters_of
from qalyflow.workbook.frames import CHECKS, Frame
from qalyflow.workbook.inputs import Inputs, is_typed
from qalyflow.workbook.translator import Translator
from qalyflow.workbook.writer import Writer


@dataclass(frozen=True)
class Account:
    """A category of cost, or an outcome."""

    kind: str  # cost or effect, as it is discounted
    name: str

    @classmethod
    def of(cls, reward: Reward) -> Account:
        return (
            cls("effect", reward.outcome)
            if reward.category is None
            else cls("cost", reward.category)
        )

    @property
    def title(self) -> str:
        if self.kind == "cost":
            return f"Cost: {self.name}"
        return OUTCOME_LABELS.get(self.name, self.name)

    @property
    def style(self) -> str:
        return "money" if self.kind == "cost" else "amount"


class Strategy:
    def __init__(self, inputs: Inputs, key: str) -> None:
        self.inputs, self.study, self.key = inputs, inputs.study, key
        number = list(self.study.strategies).index(key)
        self.values = self.study.parameters.by_strategy()[number]
        self.prefix = f"{number + 1} {letters_of(key, 14)}".strip()
        self.top = self.frame("inputs", "What the strategy sets, and its totals.", None)
        self.writer = Writer(inputs.book, self.top)
        self.translate = Translator(inputs, self.writer, self.values, self.prefix)
        self.discount_rates = inputs.discount_rates()
        # By account, and whether discounted: the parts of its total.
        self.parts: dict[tuple[Account, bool], list[Expr]] = defaultdict(list)
        self.faults: list[Expr] = []
        for name, formula in inputs.shared.items():
            self.writer.bind(replace(formula, frame=self.top), name)
        inputs.writers.append(self.writer)
        self._write_parameters()
        for steps in self.discount_rates.values():
            text = "fails(rate > -1 and rate <= 1)"
            self.faults += [written(text, rate=self.translate(rate)) for _, rate in steps]

    def frame(
        self,
        name: str,
        about: str,
        parent: Frame | None,
        above: list[int] | None = None,
        steps: int = 1,
    ) -> Frame:
        return Frame(self.inputs.book, self.sheet(name, about), parent, above, steps)

    def sheet(self, name: str, about: str) -> Sheet:
        return Sheet(f"{self.prefix} {name}", f"{self.study.strategies[self.key]}. {about}")

    def _write_parameters(self) -> None:
        parameters, inputs = self.study.parameters, self.inputs
        definitions, changes = parameters.definitions_in(self.key), parameters.changes[self.key]
        swapped, own = self.study.inputs.swaps.by_strategy[self.key], set[str]()
        needs = {name: one.expr.names for name, one in definitions.items()}
        # In every formula but its own setting, a name means what the strategy has made of it.
        for name in (name for name in definitions if name.startswith(BEFORE)):
            self.writer.bind(self.writer.known[ex.name(name.removeprefix(BEFORE))], name)
        for name in ex.dependency_order(needs, {n: d.place for n, d in definitions.items()}):
            expr, plain = definitions[name].expr, name.removeprefix(BEFORE)
            tables = {node.value for node in ex.walk([expr]) if node.op == "table"}
            if name not in changes and own.isdisjoint(expr.names) and tables.isdisjoint(swapped):
                continue
            own.add(name)
            if name not in changes:  # so a number typed over its formula would not reach here
                inputs.require_equal(ex.name(plain), inputs.translate(expr))
            title = plain + ", before it is set" * (name != plain)
            self.put_named("Parameters", title, expr, name)

    def put_named(self, section: str, title: str, expr: Expr, name: str) -> None:
        expr = ex.number(ex.evaluate(expr, {}, {})) if is_typed(expr) else self.translate(expr)
        self.writer.put_named(section, title, expr, name, f"{name} {self.key}")

    def factor(self, kind: str, time: Expr) -> Expr:
        """Of discounting, at a time in years."""
        steps = self.discount_rates[kind]
        period = ex.name("dt") if self.study.spec.discount.compounding == "per_cycle" else 1.0
        factors = []
        for (start, rate), following in zip(steps, [*steps[1:], None], strict=True):
            years = written("min(t, end)", t=time, end=following[0]) if following else time
            years = written("max(t - start, 0)", t=years, start=start) if start else years
            text = "1 / (1 + rate * period) ** (years / period)"
            factors.append(written(text, rate=self.translate(rate), period=period, years=years))
        return ONE if time is ZERO else times(*factors)

    def check(self, frame: Frame, title: str, share: Expr) -> None:
        """`share` are those who meet a value that the model would refuse."""
        if share is not ZERO:
            self.faults.append(self.writer.summed(frame, CHECKS, title, share))
