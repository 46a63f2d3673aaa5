"""A curve as formulas of its cumulative hazard, and each way of changing one.

A change with no closed form is summed over short steps. Within a step the curves' own increases
are exact, and only what is put on top of them is read at the step's middle.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial, reduce

from qalyflow.formulas import expressions as ex
from qalyflow.formulas.expressions import Expr
from qalyflow.formulas.integrals import EDGES

OfTime = Callable[[Expr], Expr]
ZERO, ONE = ex.number(0), ex.number(1)
add, subtract, multiply, divide, least, most = (
    partial(ex.apply, op) for op in ("add", "subtract", "multiply", "divide", "min", "max")
)


@dataclass(frozen=True)
class Span:
    """One step, by its two ends; or all steps of a grid at once, by its edges."""

    ends: tuple[Expr, ...]

    def mapped(self, function: OfTime) -> Span:
        return Span(tuple(map(function, self.ends)))

    def increase(self, function: OfTime) -> Expr:
        ends = self.mapped(function).ends
        return subtract(ends[1], ends[0]) if len(ends) == 2 else ex.apply("increases", *ends)

    @property
    def width(self) -> Expr:
        return self.increase(lambda time: time)

    @property
    def middle(self) -> Expr:
        is_one = len(self.ends) == 2
        return divide(add(*self.ends), ex.number(2)) if is_one else ex.apply("middles", *self.ends)


@dataclass(frozen=True)
class Shape:
    total: OfTime  # the cumulative hazard at a time in years
    increase: Callable[[Span], Expr]  # of that, within a short step
    is_closed: bool  # whether a step may be of any length

    def survival(self, time: Expr) -> Expr:
        return ex.apply("exp", ex.apply("negative", self.total(time)))

    def mean_hazard(self, time: Expr, length: Expr, steps: int) -> Expr:
        steps = 1 if self.is_closed else steps
        shares = (multiply(length, ex.number(i / steps)) for i in range(1, steps + 1))
        edges = [time, *(add(time, share) for share in shares)]
        parts = (self.increase(Span(pair)) for pair in zip(edges, edges[1:], strict=False))
        return divide(most(reduce(add, parts), ZERO), length)  # rounding may leave it below 0


def closed(total: OfTime) -> Shape:
    return Shape(total, lambda span: span.increase(total), True)


def stepwise(increase: Callable[[Span], Expr], step: float) -> Shape:
    body = increase(Span((ex.name(EDGES),)))
    return Shape(lambda time: ex.integral(body, time, step), increase, False)


def followed(first: Shape, tail: Shape, at: Expr) -> Shape:
    before, after = partial(least, at), partial(most, at)
    return Shape(
        lambda t: add(first.total(before(t)), subtract(tail.total(after(t)), tail.total(at))),
        lambda span: add(first.increase(span.mapped(before)), tail.increase(span.mapped(after))),
        first.is_closed and tail.is_closed,
    )


def with_cure(shape: Shape, share: Expr) -> Shape:
    def total(time: Expr) -> Expr:
        survival = add(share, multiply(subtract(ONE, share), shape.survival(time)))
        return ex.apply("branch", share, subtract(ZERO, ex.apply("log", survival)), shape.total(time))

    return closed(total)


def with_hazard_ratio(shape: Shape, ratio: Expr) -> Shape:
    return Shape(
        lambda time: multiply(ratio, shape.total(time)),
        lambda span: multiply(ratio, shape.increase(span)),
        shape.is_closed,
    )


def with_changing_ratio(shape: Shape, ratio: OfTime, step: float) -> Shape:
    return stepwise(lambda span: multiply(ratio(span.middle), shape.increase(span)), step)


def with_time_ratio(shape: Shape, ratio: Expr) -> Shape:
    def earlier(time: Expr) -> Expr:
        return divide(time, ratio)

    return Shape(
        lambda time: shape.total(earlier(time)),
        lambda span: shape.increase(span.mapped(earlier)),
        shape.is_closed,
    )


def waned(shape: Shape, other: Shape, start: Expr, end: Expr, step: float) -> Shape:
    length = most(subtract(end, start), ex.number(1e-300))

    def years_waned(time: Expr) -> Expr:
        within = subtract(least(most(time, start), end), start)
        ramp = divide(multiply(within, within), add(length, length))
        return add(ramp, most(subtract(time, end), ZERO))

    def increase(span: Span) -> Expr:
        share = divide(span.increase(years_waned), most(span.width, ex.number(1e-300)))
        # Each curve is read only while it counts, since it may have no value outside.
        own = shape.increase(span.mapped(partial(least, end)))
        late = other.increase(span.mapped(partial(most, start)))
        own_share = _part(subtract(ONE, share), span, span.mapped(partial(least, end)))
        late_share = _part(share, span, span.mapped(partial(most, start)))
        return add(multiply(own_share, own), multiply(late_share, late))

    return stepwise(increase, step)


def _part(share: Expr, span: Span, counted: Span) -> Expr:
    """A mean share over the span, as one over the part of it in which it is above 0."""
    return ex.apply("branch", counted.width, divide(multiply(share, span.width), counted.width), ZERO)


def with_rate(shape: Shape, op: str, rate: OfTime, step: float) -> Shape:
    """`op` is add, or max for a floor."""
    return stepwise(
        lambda span: ex.apply(op, shape.increase(span), multiply(rate(span.middle), span.width)),
        step,
    )


def one_of(default: Shape, others: Sequence[tuple[Expr, Shape]]) -> Shape:
    """Each other shape holds where its test does."""

    def pick(part: Callable[[Shape], Expr]) -> Expr:
        chosen = part(default)
        for test, shape in others:
            chosen = ex.apply("branch", test, part(shape), chosen)
        return chosen

    return Shape(
        lambda time: pick(lambda shape: shape.total(time)),
        lambda span: pick(lambda shape: shape.increase(span)),
        default.is_closed and all(shape.is_closed for _, shape in others),
    )
