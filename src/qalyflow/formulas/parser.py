"""Formula text to expression trees, against a whitelist. The text itself is never run."""

from __future__ import annotations

import ast
import keyword
import math
import unicodedata
import warnings
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from functools import lru_cache, reduce

from qalyflow import limits
from qalyflow.errors import InputError, Place, quoted, suggest
from qalyflow.formulas import expressions as ex
from qalyflow.formulas.expressions import Expr
from qalyflow.formulas.percentages import mark_percentages, percentage_in, refuse_relative_change
from qalyflow.tables.categories import ANY_CASE, Coding
from qalyflow.tables.cells import read_number, read_sex
from qalyflow.tables.lookup import Lookup

FUNCTIONS = (
    *("exp", "log", "sqrt", "abs", "min", "max", "floor", "ceil"),
    *("prob", "rate", "normal_cdf", "logit", "expit"),
)
MODEL_NAMES = ("dt", "cycle", "time", "state_time")
VISITS = "visits:"  # with a state's name, the name of its count of entries
_CURVES_ARE_FOR = "define it under `curves`, and read it in a formula under `model`"
_BOOLEANS = {"true": 1.0, "false": 0.0, "TRUE": 1.0, "FALSE": 0.0}
_ARITHMETIC = {
    ast.Add: "add",
    ast.Sub: "subtract",
    ast.Mult: "multiply",
    ast.Div: "divide",
    ast.Mod: "remainder",
    ast.Pow: "power",
}


@dataclass(frozen=True)
class Scope:
    """What a formula may read."""

    names: Collection[str] = ()
    tables: Mapping[str, Lookup | None] = field(default_factory=dict)  # None: failed to load
    states: Collection[str] = ()
    coding: Coding = ANY_CASE
    curves: Collection[str] = ()
    calls: Mapping[str, Callable[[str, ast.Call], Expr]] = field(default_factory=dict)  # its own


def check_name(name: str, place: Place) -> None:
    if not name.isidentifier() or unicodedata.normalize("NFKC", name) != name or name[0] == "_":
        raise place.error(
            f"{quoted(name)} cannot be a name in formulas",
            "use letters, digits and _ only, starting with a letter",
        )
    if keyword.iskeyword(name) or name in (*MODEL_NAMES, *_BOOLEANS, "rest"):
        raise place.error(f"'{name}' has a meaning of its own", f"rename it, say to '{name}_1'")


@lru_cache(maxsize=4096)  # each patch of a study parses it again
def syntax_tree(text: str, place: Place) -> ast.expr:
    if len(text) > limits.FORMULA_CHARACTERS:
        raise place.error(
            f"the formula passes the limit of {limits.FORMULA_CHARACTERS:,} characters",
            "split it into named parts",
        )
    text = text.replace("\n", " ").replace("−", "-").strip()
    plain = None if "," in text or " " in text.rstrip(" %") else read_number(text, ".")
    if plain is not None:  # such as 3% or 007, which Python would refuse
        return ast.Constant(plain)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            tree = ast.parse(mark_percentages(text, place), mode="eval").body
    except (SyntaxError, ValueError, RecursionError, MemoryError) as error:
        reason = getattr(error, "msg", "too deep a nesting")
        fix = "write a number, or a formula such as `2 * cost if treated else 0`"
        if text.count("(") > text.count(")"):
            fix = "close the bracket; inside { }, a value that holds a comma needs quotes"
        raise place.error(f"{quoted(text)} is no formula ({reason})", fix) from None
    level: list[ast.AST] = [tree]
    for _ in range(limits.FORMULA_NESTING):
        level = [child for node in level for child in ast.iter_child_nodes(node)]
        if not level:
            return tree
    raise place.error(
        f"the formula passes the limit of {limits.FORMULA_NESTING} levels of nesting",
        "split it into named parts",
    )


def parse(text: str, place: Place, scope: Scope) -> Expr:
    return translate(syntax_tree(text, place), place, scope)


def translate(tree: ast.expr, place: Place, scope: Scope) -> Expr:
    return _Translator(place, scope).visit(tree)


def constant(text: str, place: Place, values: Mapping[str, float] | None = None) -> float:
    """The finite value of a formula of numbers and of `values`."""
    values = values or {}
    expr = parse(text, place, Scope(values))
    check_categories(expr, place, {}, {})
    result = float(ex.evaluate(expr, values, {}))
    if not math.isfinite(result):
        raise place.error(*ex.explain_missing(expr, values, {}, {}))
    return result


class _Translator:
    def __init__(self, place: Place, scope: Scope) -> None:
        self.place = place
        self.scope = scope

    def visit(self, node: ast.expr) -> Expr:
        if (share := percentage_in(node)) is not None:
            return ex.number(share)
        match node:
            case ast.Constant(value=str(label)):
                return ex.text(label, self.scope.coding)
            case ast.Constant(value=int(value) | float(value)) if abs(value) < 1e308:
                return ex.number(value)
            case ast.Name(id=name):
                return self._name(name)
            case ast.UnaryOp(op=ast.UAdd()):
                return self.visit(node.operand)
            case ast.UnaryOp(op=ast.USub() | ast.Not()):
                op = "negative" if isinstance(node.op, ast.USub) else "negate"
                return ex.apply(op, self.visit(node.operand))
            case ast.BinOp(op=ast.FloorDiv()):
                quotient = ex.apply("divide", self.visit(node.left), self.visit(node.right))
                return ex.apply("floor", quotient)
            case ast.BinOp() if type(node.op) in _ARITHMETIC:
                refuse_relative_change(node, self.place)
                op = _ARITHMETIC[type(node.op)]
                return ex.apply(op, self.visit(node.left), self.visit(node.right))
            case ast.BinOp(op=ast.BitXor()):
                raise self.place.error("^ is no operator", "write ** for a power")
            case ast.BoolOp():
                combine = _both if isinstance(node.op, ast.And) else _either
                return reduce(combine, [_as_test(self.visit(value)) for value in node.values])
            case ast.IfExp():
                parts = [self.visit(part) for part in (node.test, node.body, node.orelse)]
                return ex.apply("branch", *parts)
            case ast.Compare():
                pairs = zip(
                    [node.left, *node.comparators], node.ops, node.comparators, strict=False
                )
                return reduce(_both, [self._compare(*pair) for pair in pairs])
            case ast.Call(func=ast.Name(id=name)) if name in self.scope.calls:
                return self.scope.calls[name](name, node)
            case ast.Call(func=ast.Name(id="hazard"), keywords=[]) if (
                "hazard" not in self.scope.tables
            ):
                return self._hazard(node.args)
            case ast.Call(func=ast.Name(id=name), keywords=[]):
                return self._call(name, [self.visit(arg) for arg in node.args])
            case ast.Tuple():
                raise self.place.error(
                    "a comma stands between two values",
                    "write numbers with a decimal point and no thousands separator, as in 1500.5",
                )
        raise self._refuse(node)

    def _refuse(self, node: ast.expr) -> InputError:
        try:
            shown = quoted(ast.unparse(node))
        except (ValueError, RecursionError):
            shown = "this"
        return self.place.error(
            f"{shown} is not allowed in a formula",
            f"use arithmetic, comparisons, `a if c else b`, tables and {', '.join(FUNCTIONS)}",
        )

    def _name(self, name: str) -> Expr:
        if name in _BOOLEANS:
            return ex.number(_BOOLEANS[name])
        if name in self.scope.names:
            return ex.name(name)
        fix = suggest(name, self.scope.names)
        if name in self.scope.tables:
            fix = f"call the table like a function, as in {name}(age)"
        elif name in self.scope.curves:
            fix = f"write {name}(time) for its survival, or hazard({name}, time)"
        elif read_sex(name) and len(name) > 1:
            fix = f'put a category in quotes, as in sex == "{name}", or write choice({name}=1)'
        raise self.place.error(f"unknown name {quoted(name)}", fix)

    def _compare(self, left: ast.expr, op: ast.cmpop, right: ast.expr) -> Expr:
        a = self.visit(left)
        if isinstance(op, ast.In | ast.NotIn) and isinstance(right, ast.Tuple | ast.List):
            tests = [ex.apply("equal", a, self.visit(item)) for item in right.elts]
            test = reduce(_either, tests, ex.number(0))
        elif isinstance(op, ast.Eq | ast.NotEq):
            test = ex.apply("equal", a, self.visit(right))
        elif isinstance(op, ast.LtE | ast.Gt):
            test = ex.apply("at_most", a, self.visit(right))
        elif isinstance(op, ast.GtE | ast.Lt):
            test = ex.apply("at_most", self.visit(right), a)
        else:
            raise self._refuse(ast.Compare(left, [op], [right]))
        opposite = isinstance(op, ast.NotIn | ast.NotEq | ast.Gt | ast.Lt)
        return ex.apply("negate", test) if opposite else test

    def _hazard(self, args: list[ast.expr]) -> Expr:
        name = args[0].id if len(args) == 2 and isinstance(args[0], ast.Name) else ""
        if name not in self.scope.curves:
            known = suggest(name, self.scope.curves) if self.scope.curves else _CURVES_ARE_FOR
            raise self.place.error("hazard takes a curve and a time, as in hazard(os, time)", known)
        return ex.curve_call("curve_hazard", name, self.visit(args[1]))

    def _call(self, name: str, args: list[Expr]) -> Expr:
        if name in self.scope.curves:
            if len(args) != 1:
                raise self.place.error(f"curve '{name}' takes one time", f"write {name}(time)")
            return ex.curve_call("curve", name, *args)
        if name in self.scope.tables:
            table = self.scope.tables[name]
            if table is not None and not table.accepts(len(args)):
                fix = f"call it as {name}({', '.join(table.key_names)})"
                if table.is_life_table and len(args) == 2:
                    fix += ", or say whose it is with `file: {male: ..., female: ...}`"
                raise self.place.error(f"table '{name}' is called with {len(args)} keys", fix)
            return ex.table_call(name, *args)
        if name == "visits" and self.scope.states:
            state = args[0].value if len(args) == 1 and args[0].op == "text" else None
            if state not in self.scope.states:
                fix = suggest(state or "", self.scope.states)
                raise self.place.error("visits needs the name of a state in quotes", fix)
            return ex.name(f"{VISITS}{state}")
        if name not in FUNCTIONS:
            fix = suggest(
                name, [*self.scope.calls, *FUNCTIONS, *self.scope.tables, *self.scope.curves]
            )
            raise self.place.error(f"unknown function or table {quoted(name)}", fix)
        if name in ("min", "max") and len(args) >= 2:
            return reduce(lambda a, b: ex.apply(name, a, b), args)
        if name in ("min", "max") or len(args) != 1:
            wanted = "two or more" if name in ("min", "max") else "one"
            raise self.place.error(f"{name} is given {len(args)} values", f"give it {wanted}")
        if name == "prob":
            args.append(self._name("dt"))
        return ex.apply(name, *args)


def _as_test(value: Expr) -> Expr:
    """1 or 0."""
    is_test = value.op in ("equal", "at_most", "negate")
    return value if is_test else ex.apply("branch", value, ex.number(1), ex.number(0))


def _both(a: Expr, b: Expr) -> Expr:
    return ex.apply("branch", a, b, a)


def _either(a: Expr, b: Expr) -> Expr:
    return ex.apply("branch", a, a, b)


Levels = Mapping[float, str]


def check_categories(
    root: Expr,
    place: Place,
    levels: Mapping[str, Levels],
    tables: Mapping[str, Lookup | None],
    may_be_category: bool = False,
) -> Levels | None:
    """Refuses a sum with a category, or a test that can never hold. Returns the root's levels.

    `levels` has the categories of each name that holds some.
    """
    kinds: dict[Expr, Levels | None] = {}
    for node in ex.walk([root]):
        found = [kinds[arg] for arg in node.args]
        kinds[node] = levels.get(node.value) if node.op == "name" else None
        if node.op == "text" and read_number(node.value, ".") is None:
            kinds[node] = {node.code: node.value}
        elif node.op == "equal" and found[0] and found[1]:
            for arg, others in zip(node.args, (found[1], found[0]), strict=True):
                if arg.op == "text" and arg.code not in others:
                    raise place.error(
                        f"nobody can be {quoted(arg.value)}", suggest(arg.value, others.values())
                    )
            found = []
        elif node.op == "branch" and found[1] and found[2]:
            kinds[node] = {**found[1], **found[2]}
            found = found[:1]
        elif node.op == "table":
            table = tables.get(node.value)
            found = found[:1] if table and table.has_numeric_key else []
        misused = next((kind for kind in found if kind), None)
        if misused or (node is root and kinds[node] and not may_be_category):
            example = next(iter((misused or kinds[node] or {}).values()))
            raise place.error(
                f"a category such as {quoted(example)} is used as a number",
                f'compare categories with each other, as in 1 if x == "{example}" else 0',
            )
    return kinds[root]
