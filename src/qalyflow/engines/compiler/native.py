"""The compiled forms of primitives.py: the only code that speaks to LLVM.

Its vector types are portable: each processor gets the widest instructions that it has.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, overload, type_callable

from qalyflow.engines.compiler import primitives
from qalyflow.engines.compiler.primitives import (
    BOUND_LANES,
    CACHE_LINE,
    LIST_LANES,
    SUM_LANES,
    Fault,
)
from qalyflow.formulas import operators

OVERLOADED: list[Callable[..., Any]] = [
    operators.select,
    operators.erfc,
    primitives.finite,
    primitives.whole,
    primitives.fail,
    primitives.require,
]
LARGEST_COPY = 2**17  # bytes; a thread's stack is small
_INLINE = {"strict": False, "jit_options": {"forceinline": True}}


@overload(operators.select, **_INLINE)
def _select(*_: Any) -> Any:
    return lambda condition, chosen, otherwise: chosen if condition else otherwise


@overload(operators.erfc, **_INLINE)
def _erfc(*_: Any) -> Any:
    return lambda a: math.erfc(a)


@overload(primitives.finite, **_INLINE)
def _finite(*_: Any) -> Any:
    return lambda amount: amount


@overload(primitives.whole, **_INLINE)
def _whole(value: Any) -> Any:
    def checked(value: Any) -> Any:
        if value % 1 != 0:
            raise Fault
        return value

    return checked if isinstance(value, types.Float) else lambda value: value


@overload(primitives.fail, **_INLINE)
def _fail(*_: Any) -> Any:
    def fail(problem: str, *details: Any) -> None:
        raise Fault

    return fail


@overload(primitives.require, **_INLINE)
def _require(life: Any, *_: Any) -> Any:
    def mark(life: Any, holds: bool, problem: str, *details: Any) -> None:
        life.faulty |= not holds

    def stop(life: Any, holds: bool, problem: str, *details: Any) -> None:
        if not holds:
            raise Fault

    return mark if life.typeof("totals").shape[1] > 1 else stop


class FunctionValue(types.WrapperAddressProtocol):
    """A compiled function with its type worked out once: numba would do so at every call."""

    def __init__(self, dispatcher: Any, signature: Any) -> None:
        compiled = dispatcher.overloads[signature.args]
        self._address = compiled.library.get_pointer_to_function(
            compiled.fndesc.llvm_cfunc_wrapper_name
        )
        self._numba_type_ = types.FunctionType(signature)

    def __wrapper_address__(self) -> int:
        return int(self._address)

    def signature(self) -> Any:
        return self._numba_type_.signature


class _Code:
    """The arguments of one call, as the instructions for it are being written."""

    def __init__(self, context: Any, builder: Any, signature: Any, values: Any) -> None:
        self.context, self.builder, self.kinds, self.values = (
            context,
            builder,
            signature.args,
            values,
        )

    def number(self, argument: int, kind: Any = types.int64) -> Any:
        return self.context.cast(self.builder, self.values[argument], self.kinds[argument], kind)

    def repeated(self, argument: int, lanes: int) -> Any:
        value = self.number(argument, types.int32)
        vector = ir.Constant(ir.VectorType(value.type, lanes), None)
        for lane in range(lanes):
            vector = self.builder.insert_element(vector, value, value.type(lane))
        return vector

    def pointer(self, array: int, index: int, lanes: int) -> Any:
        kind = self.kinds[array]
        data = self.context.make_array(kind)(self.context, self.builder, self.values[array]).data
        vector = ir.VectorType(self.context.get_data_type(kind.dtype), lanes)
        return self.builder.bitcast(
            self.builder.gep(data, [self.number(index)]), vector.as_pointer()
        )

    def load(self, array: int, index: int, lanes: int) -> Any:
        return self.builder.load(self.pointer(array, index, lanes), align=4)


def _implements(function: Callable[..., Any], typer: Callable[..., Any]) -> Any:
    def register(write: Callable[[_Code], Any]) -> None:
        OVERLOADED.append(function)
        type_callable(function)(lambda _: typer)
        lower_builtin(function, types.VarArg(types.Any))(lambda *call: write(_Code(*call)))

    return register


@_implements(primitives.private_copy, lambda record: record)
def _private_copy(code: _Code) -> Any:
    size, source = code.kinds[0].size, code.values[0]
    if size > LARGEST_COPY:
        return source
    room = cgutils.alloca_once(code.builder, ir.ArrayType(ir.IntType(64), -(-size // 8)))
    room.align = CACHE_LINE
    copy = code.builder.bitcast(room, source.type)
    cgutils.raw_memcpy(code.builder, copy, source, ir.IntType(64)(size), 1)
    return copy


@_implements(primitives.copy_back, lambda copy, record: types.none)
def _copy_back(code: _Code) -> Any:
    size, (copy, record) = code.kinds[0].size, code.values
    cgutils.raw_memmove(code.builder, record, copy, ir.IntType(64)(size), 1)
    return code.context.get_dummy_value()


@_implements(primitives.fma, lambda a, b, c: types.float64)
def _fma(code: _Code) -> Any:
    return code.builder.fma(*(code.number(argument, types.float64) for argument in range(3)))


@_implements(primitives.lane, lambda block, index: block)
def _lane(code: _Code) -> Any:
    words = code.builder.bitcast(code.values[0], ir.IntType(64).as_pointer())
    shifted = code.builder.gep(words, [code.number(1)], inbounds=True)
    return code.builder.bitcast(shifted, code.values[0].type)


@_implements(primitives.list_below, lambda left, i, right, j, listed: types.int64)
def _list_below(code: _Code) -> Any:
    builder, left, right = code.builder, code.load(0, 1, LIST_LANES), code.load(2, 3, LIST_LANES)
    bits = builder.bitcast(builder.icmp_signed("<", left, right), ir.IntType(LIST_LANES))
    mask, row = builder.zext(bits, ir.IntType(64)), ir.VectorType(ir.IntType(8), LIST_LANES)
    set_bits_first = [
        row(sorted(range(LIST_LANES), key=lambda n: not pattern >> n & 1))
        for pattern in range(2**LIST_LANES)
    ]
    table = ir.Constant.literal_array(set_bits_first)
    start = code.context.insert_unique_const(builder.module, ".set_bits_first", table)
    lanes = builder.zext(builder.load(builder.gep(start, [mask.type(0), mask])), left.type)
    found = builder.add(lanes, code.repeated(1, LIST_LANES))
    builder.store(found, code.pointer(2, 4, LIST_LANES), align=4)
    return builder.ctpop(mask)


@_implements(primitives.lowest_bit, lambda mask: types.int64)
def _lowest_bit(code: _Code) -> Any:
    return code.builder.cttz(code.number(0), ir.IntType(1)(1))


@_implements(primitives.count_at_most, lambda bounds, start, value: types.int64)
def _count_at_most(code: _Code) -> Any:
    builder, bounds = code.builder, code.load(0, 1, BOUND_LANES)
    repeated = code.repeated(2, BOUND_LANES)
    mask = builder.bitcast(builder.icmp_signed("<=", bounds, repeated), ir.IntType(BOUND_LANES))
    return builder.ctpop(builder.zext(mask, ir.IntType(64)))


@_implements(primitives.copy_lanes, lambda totals, at, table, start: types.none)
def _copy_lanes(code: _Code) -> Any:
    code.builder.store(code.load(2, 3, SUM_LANES), code.pointer(0, 1, SUM_LANES), align=8)
    return code.context.get_dummy_value()


@_implements(primitives.add_difference, lambda totals, at, table, plus, minus: types.none)
def _add_difference(code: _Code) -> Any:
    change = code.builder.fsub(code.load(2, 3, SUM_LANES), code.load(2, 4, SUM_LANES))
    total = code.builder.fadd(code.load(0, 1, SUM_LANES), change)
    code.builder.store(total, code.pointer(0, 1, SUM_LANES), align=8)
    return code.context.get_dummy_value()
