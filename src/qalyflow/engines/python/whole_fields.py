"""Makes compiled steps refuse a fraction in an `int` or `bool` field, which numba would cut off."""

from __future__ import annotations

import ast
import copy
import types
from collections.abc import Collection, Iterable, Iterator, Mapping
from pathlib import Path

from qalyflow.engines.compiler.primitives import whole
from qalyflow.engines.compiler.reach import Function

_GUARD = "_qalyflow_whole"


def guard_whole_fields(
    functions: Iterable[Function], texts: Mapping[Path, bytes], fields: Collection[str]
) -> None:
    """Gives each function the code that it would have with `whole()` around those assignments."""
    guarded = {}
    for path, text in texts.items() if fields else ():
        tree = ast.fix_missing_locations(_Guard(fields).visit(ast.parse(text)))
        for code in _within(compile(tree, path, "exec", dont_inherit=True)):
            guarded[_identity(code)] = code
    for function in functions:
        code = guarded.get(_identity(function.__code__), function.__code__)
        if any(_GUARD in inner.co_names for inner in _within(code)):
            function.__code__, function.__globals__[_GUARD] = code, whole


def _identity(code: types.CodeType) -> tuple[str, str, int]:
    return code.co_filename, code.co_qualname, code.co_firstlineno


def _within(code: types.CodeType) -> Iterator[types.CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _within(constant)


class _Guard(ast.NodeTransformer):
    def __init__(self, fields: Collection[str]) -> None:
        self.fields = fields
        self.held: list[ast.Attribute] = []

    def visit_Attribute(self, node: ast.Attribute) -> ast.expr:
        if not (isinstance(node.ctx, ast.Store) and node.attr in self.fields):
            return node
        self.held.append(node)
        return ast.copy_location(ast.Name(_holder(node), ast.Store()), node)

    def visit_Assign(self, node: ast.stmt) -> list[ast.stmt]:
        """Each such target becomes a variable, which is checked and stored afterwards."""
        self.held = []
        self.generic_visit(node)
        stores = [
            ast.Assign(
                [field],
                ast.Call(ast.Name(_GUARD, ast.Load()), [ast.Name(_holder(field), ast.Load())], []),
            )
            for field in self.held
        ]
        return [node, *(ast.copy_location(store, node) for store in stores)]

    def visit_AnnAssign(self, node: ast.AnnAssign) -> list[ast.stmt]:
        return self.visit_Assign(node) if node.value else [node]

    def visit_AugAssign(self, node: ast.AugAssign) -> list[ast.stmt]:
        if not (isinstance(node.target, ast.Attribute) and node.target.attr in self.fields):
            return [node]
        before = copy.copy(node.target)
        before.ctx = ast.Load()
        plain = ast.Assign([node.target], ast.BinOp(before, node.op, node.value))
        return self.visit_Assign(ast.copy_location(plain, node))

    def visit_For(self, node: ast.For) -> ast.For:
        target = node.target
        self.generic_visit(node)
        node.target = target
        return node


def _holder(field: ast.Attribute) -> str:
    return f"_{field.attr}_{field.lineno}_{field.col_offset}"
