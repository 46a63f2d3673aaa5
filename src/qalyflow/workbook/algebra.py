"""Builds formulas from the few operators that every spreadsheet has."""

from __future__ import annotations

import ast
import math
from collections.abc import Iterable, Mapping, Sequence
from functools import cache, reduce

from qalyflow.errors import Place
from qalyflow.formulas import expressions as ex
from qalyflow.formulas.expressions import Expr
from qalyflow.formulas.parser import Scope, syntax_tree, translate

ZERO, ONE, MISSING = ex.number(0), ex.number(1), ex.unset("")
CERTAIN = 1e290  # stands for an infinite rate
_HERE = Place(__name__)
_TAIL = "-log(max({}, 1e-300))"
# Each with its arguments. The families take t and then their parameters.
SPELT_OUT = {
    "prob": ("r d", "1 - exp(-r * d)"),
    "rate": ("p", f"{CERTAIN} if p == 1 else -log(1 - p)"),
    "logit": ("p", "log(p / (1 - p))"),
    "expit": ("x", "1 / (1 + exp(-x))"),
    "ceil": ("x", "-floor(-x)"),
    "remainder": ("a b", "0 if abs(a - a // b * b) < 1e-9 * abs(b) else a - a // b * b"),
    "bounded": ("hazard excuse", "hazard"),
    "either": ("excuse other", "excuse"),
    "exponential": ("t r", "r * t"),
    "weibull": ("t a b", "(t / b) ** a"),
    "weibull_ph": ("t a r", "r * t ** a"),
    "gompertz": ("t a r", "r * (exp(min(a * t, 600)) - 1) / a if a else r * t"),
    "loglogistic": ("t a b", "log(1 + (t / b) ** a)"),
    "lognormal": ("t m s", _TAIL.format("normal_cdf((m - log(t)) / s)") + " if t else 0"),
}
_SMALL_STEP, _SPARE_HALVINGS, _TERMS = 1 / 8, 6, 9
_FRACTION_TERMS = 12
Matrix = list[list[Expr]]


@cache
def _parsed(text: str, names: tuple[str, ...]) -> Expr:
    def own(name: str, call: ast.Call) -> Expr:
        return ex.apply(name, *(translate(argument, _HERE, scope) for argument in call.args))

    scope = Scope(names, calls=dict.fromkeys(("gamma_cdf", "log_gamma", "checked", "fails"), own))
    return translate(syntax_tree(text, _HERE), _HERE, scope)


def written(text: str, **parts: Expr | float) -> Expr:
    """A formula of the study's own language, with these in place of its names."""
    given = {n: part if isinstance(part, Expr) else ex.number(part) for n, part in parts.items()}
    rebuilt: dict[Expr, Expr] = {}
    for node in ex.walk([root := _parsed(text, tuple(given))]):
        args = [rebuilt[arg] for arg in node.args]
        rebuilt[node] = given[node.value] if node.op == "name" else tidy(node, args)
    return rebuilt[root]


def tidy(node: Expr, args: Sequence[Expr]) -> Expr:
    """With new arguments, and without a step that changes nothing."""
    op = node.op
    if op == "multiply" and (ZERO in args or ONE in args):
        return ZERO if ZERO in args else args[1 if args[0] is ONE else 0]
    if op == "add" and ZERO in args:
        return args[1 if args[0] is ZERO else 0]
    if (op, args[-1:]) in (("subtract", [ZERO]), ("divide", [ONE]), ("min", [ex.number(CERTAIN)])):
        return args[0]
    if op == "branch" and args[0].op == "number":
        return args[2 if args[0] is ZERO else 1]
    if op in ("at_most", "equal", "negate") and all(arg.op == "number" for arg in args):
        return ex.number(ex.evaluate(ex.with_arguments(node, args), {}, {}))
    if op == "checked" and args[1] is ONE:
        return args[0]
    return ex.with_arguments(node, args)


def forgiving(test: Expr) -> Expr:
    """A comparison that forgives as much rounding as the engines do. A spreadsheet's does less."""
    if test.op in ("at_most", "equal") and ZERO not in test.args:
        return ex.apply(f"nearly_{test.op}", *test.args)
    return test


def times(*factors: Expr) -> Expr:
    return reduce(lambda a, b: tidy(ex.apply("multiply", a, b), [a, b]), factors, ONE)


def total(terms: Iterable[Expr]) -> Expr:
    return reduce(lambda a, b: tidy(ex.apply("add", a, b), [a, b]), terms, ZERO)


def rescaled(shares: Sequence[Expr], tolerance: float) -> list[Expr]:
    """To a sum of 1, from which they may be only so far."""
    if list(shares) == [ONE]:
        return [ONE]
    text = "share / checked(whole, abs(whole - 1) <= tolerance and least >= -1e-12)"
    least = reduce(lambda a, b: ex.apply("min", a, b), shares)
    given: dict[str, Expr | float] = {"whole": total(shares), "least": least}
    return [written(text, share=share, tolerance=tolerance + 1e-12, **given) for share in shares]


def _gamma_hazard(x: Expr, shape: Expr) -> Expr:
    """Cumulative. In the tail 1 - cdf has no digits left, so Legendre's fraction takes over."""
    far = written("max(x, a + 1)", x=x, a=shape)
    gap = fraction = written("x - a", x=far, a=shape)
    for n in range(_FRACTION_TERMS, 0, -1):
        text = "gap + odd - n * (n - a) / rest"
        fraction = written(text, gap=gap, odd=2 * n - 1, n=n, a=shape, rest=fraction)
    tail = written("x - a * log(x) + log_gamma(a) + log(f)", x=far, a=shape, f=fraction)
    left = written("1 - gamma_cdf(x, a)", x=x, a=shape)
    return written("-log(left) if left > 1e-5 else tail", left=left, tail=tail)


def gamma(t: Expr, shape: Expr, rate: Expr) -> Expr:
    return _gamma_hazard(times(rate, t), shape)


def gengamma(t: Expr, mu: Expr, sigma: Expr, q: Expr) -> Expr:
    w = written("(log(max(t, 1e-300)) - mu) / sigma", t=t, mu=mu, sigma=sigma)
    shape = written("1 / (q * q) if abs(q) >= 1e-6 else 1", q=q)
    x = written("a * exp(min(q * w, 600))", a=shape, q=q, w=w)
    other = _TAIL.format("normal_cdf(-w) if q > -1e-6 else gamma_cdf(x, a)")
    text = f"(upper if q >= 1e-6 else {other}) if t else 0"
    return written(text, t=t, q=q, w=w, x=x, a=shape, upper=_gamma_hazard(x, shape))


def _spline_at(x: Expr, arguments: Sequence[Expr], is_slope: bool) -> Expr:
    count = len(arguments) // 2
    gammas, (first, *inner, last) = arguments[:count], arguments[count:]

    def cube(knot: Expr) -> Expr:
        return written("3 * max(x - k, 0) ** 2" if is_slope else "max(x - k, 0) ** 3", x=x, k=knot)

    terms = [ZERO, ONE] if is_slope else [ONE, x]
    for knot in inner:
        share = written("(last - knot) / (last - first)", last=last, knot=knot, first=first)
        cubes = {"a": cube(knot), "b": cube(first), "c": cube(last)}
        terms.append(written("a - s * b - (1 - s) * c", s=share, **cubes))
    return total(map(times, gammas, terms))


def spline(t: Expr, *arguments: Expr) -> Expr:
    x = written("log(max(t, 1e-300))", t=t)
    return written("exp(s) if t else 0", t=t, s=_spline_at(x, arguments, False))


def least_spline_slope(*arguments: Expr) -> Expr:
    knots = arguments[len(arguments) // 2 :]
    least = _spline_at(knots[-1], arguments, True)
    for low, high in zip(knots, knots[1:], strict=False):  # a parabola between each two
        points = low, written("(a + b) / 2", a=low, b=high), high
        a, m, b = (_spline_at(x, arguments, True) for x in points)
        bend = written("a - 2 * m + b", a=a, m=m, b=b)
        text = "low + (high - low) * (min(max(0.5 + (a - b) / (4 * c), 0), 1) if c > 0 else 0)"
        vertex = _spline_at(written(text, low=low, high=high, a=a, b=b, c=bend), arguments, True)
        least = written("min(least, a, vertex)", least=least, a=a, vertex=vertex)
    return least


def _product(left: Matrix, right: Matrix) -> Matrix:
    columns = list(zip(*right, strict=True))
    return [[total(map(times, row, column)) for column in columns] for row in left]


def _each(text: str, a: Matrix, b: Matrix, **numbers: float) -> Matrix:
    return [
        [
            ZERO if x is y is ZERO else written(text, a=x, b=y, **numbers)
            for x, y in zip(*rows, strict=True)
        ]
        for rows in zip(a, b, strict=True)
    ]


def cycle_matrices(
    size: int, flows: Mapping[tuple[int, int], Expr], fastest: float
) -> tuple[Matrix, Matrix]:
    """As `formulas.matrices` does it. `flows` are rates times the cycle, whose sums reach
    `fastest` now, and may grow a hundredfold before the cells show an error."""
    halvings = max(math.ceil(math.log2(max(fastest, 1) / _SMALL_STEP)), 0) + _SPARE_HALVINGS
    step, span = 2.0**-halvings, range(size)
    moving = [[flows.get((i, j), ZERO) for j in span] for i in span]
    identity = [[ONE if i == j else ZERO for j in span] for i in span]
    generator = [[times(flow, ex.number(step)) for flow in row] for row in moving]
    for i, row in enumerate(generator):
        if (leaving := total(row)) is not ZERO:
            row[i] = written("-checked(x, x <= 0.25)", x=leaving)
    series = identity
    for term in range(_TERMS + 1, 1, -1):
        series = _each("a + b * share", identity, _product(generator, series), share=1 / term)
    change, time_in = _product(generator, series), _each("a * step", series, series, step=step)
    for _ in range(halvings):
        time_in = _each("2 * a + b", time_in, _product(change, time_in))
        change = _each("2 * a + b", change, _product(change, change))
    chances = [[ZERO if i == j else change[i][j] for j in span] for i in span]
    return chances, _each("max(a - b, 0)", _product(time_in, moving), chances)
