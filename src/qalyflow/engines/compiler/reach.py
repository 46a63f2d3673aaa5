"""All that numba would compile or freeze for a function: its callees, and the values they name."""

from __future__ import annotations

import enum
import types
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np

from qalyflow.sources import hash_bytes, hash_value

Function = types.FunctionType


def unwrapped(value: Any) -> Any:
    """The plain function within an author's own @njit."""
    return value.py_func if type(value).__module__.startswith("numba.core.registry") else value


def named_by(function: Function) -> list[Any]:
    names = _names_in(function.__code__)
    found = [function.__globals__.get(name) for name in names]
    found += [cell.cell_contents for cell in function.__closure__ or ()]
    found += [*(function.__defaults__ or ()), *(function.__kwdefaults__ or {}).values()]
    for holder in found:  # which grows, to follow a chain such as qalyflow.events.cancel
        if isinstance(holder, types.ModuleType):
            found += [v for v in map(vars(holder).get, names) if not any(v is f for f in found)]
    return found


def reached(roots: Iterable[Any], follows: Callable[[Function], bool]) -> list[Function]:
    """These functions and those that they name in turn, as far as `follows` allows."""
    functions: dict[Function, None] = {}
    waiting = list(roots)
    while waiting:
        value = waiting.pop()
        function = unwrapped(value)
        is_new = isinstance(function, Function) and function not in functions
        if is_new and (function is not value or follows(function)):
            functions[function] = None
            waiting += named_by(function)
    return list(functions)


def hash_functions(functions: Iterable[Function]) -> str:
    """Of the code and values in memory, wherever they came from: a helper, a file, a library."""
    return hash_value(
        [
            [list(_code_parts(f.__code__)), _frozen(tuple(vars(f).items()))]
            + [_frozen(value) for value in named_by(f)]
            for f in functions
        ]
    )


def _names_in(code: types.CodeType) -> list[str]:
    nested = [constant for constant in code.co_consts if isinstance(constant, types.CodeType)]
    return [*code.co_names, *(name for inner in nested for name in _names_in(inner))]


def _code_parts(code: types.CodeType) -> Iterator[object]:
    yield code.co_code.hex(), code.co_names, code.co_varnames, code.co_argcount
    for constant in code.co_consts:
        yield (
            list(_code_parts(constant))
            if isinstance(constant, types.CodeType)
            else _frozen(constant)
        )


def _frozen(value: Any) -> object:
    if isinstance(value, np.ndarray):
        return str(value.dtype), value.shape, hash_bytes(value.tobytes())
    if isinstance(value, tuple):
        return [getattr(value, "_fields", ()), *map(_frozen, value)]
    if isinstance(value, frozenset):
        return sorted(map(repr, value))
    if isinstance(value, enum.EnumType):
        return repr(dict(value.__members__))
    if isinstance(value, int | float | complex | str | bytes | np.generic | np.dtype | enum.Enum):
        return repr(value)
    if isinstance(value, types.ModuleType):
        return None  # what is read of it is listed by itself
    return getattr(unwrapped(value), "__name__", None) if callable(value) else None
