"""A step may use an array of `p` as scratch space, but not to pass anything to another person.

Where a step may have written into `p`, people are run again alone, each from a fresh `p`.
"""

from __future__ import annotations

import ast
from collections.abc import Collection, Iterable, Iterator, Mapping
from pathlib import Path

import numpy as np

from qalyflow.engines.python.syntax import assignments, functions_reached, last_name
from qalyflow.errors import InputError, Place

# A life alone costs some 10 µs more, so only a model's first lives all run again.
ALL_OF_THE_FIRST, THEN_ONE_IN = 100_000, 16
_NEW_ARRAYS = {"zeros", "ones", "empty", "full", "array", "arange", "copy"}


def possible_write(
    texts: Mapping[Path, bytes], steps: Iterable[str], arrays: Collection[str]
) -> Place | None:
    """A line that may write into `p`, whose `arrays` a later life could leave as they began."""
    for file, function in functions_reached(texts, steps):
        for node in _writes(function, arrays):
            return Place(str(file), node.lineno)
    return None


def _writes(function: ast.FunctionDef, arrays: Collection[str]) -> Iterator[ast.expr]:
    nodes = list(ast.walk(function))
    values = [pair for node in nodes for pair in assignments(node)]
    own = {name for name, _ in values} - {name for name, value in values if not _is_new(value)}
    own -= {node.arg for node in nodes if isinstance(node, ast.arg)}
    aliases = {name for name, value in values if getattr(value, "attr", "") in arrays}
    for node in nodes:
        match node:
            case (
                ast.Subscript(ctx=ast.Store(), value=array)
                | ast.Call(func=ast.Attribute(attr="fill" | "sort", value=array))
            ):
                while isinstance(array, ast.Subscript):
                    array = array.value
                if getattr(array, "id", "") not in {*own, "np", "numpy"}:
                    yield node
            case ast.Attribute(ctx=ast.Store(), value=ast.Name(id="p")):
                yield node
            case ast.AugAssign(target=ast.Name() as name) if name.id in aliases:
                yield name


def _is_new(value: ast.expr) -> bool:
    if isinstance(value, ast.Call):
        return last_name(value.func).removesuffix("_like") in _NEW_ARRAYS
    return isinstance(value, ast.List | ast.ListComp)


def changed_field(before: np.ndarray, after: np.ndarray) -> str | None:
    """Of two states of `p`."""
    if before.view(np.uint8).tobytes() == after.view(np.uint8).tobytes():
        return None
    return next(n for n in before.dtype.names or () if before[n].tobytes() != after[n].tobytes())


def to_run_alone(people: int, lives_so_far: int) -> range:
    """From the last, on whom the most can have been passed."""
    return range(people - 1, -1, -1 if lives_so_far < ALL_OF_THE_FIRST else -THEN_ONE_IN)


def differ(together: np.ndarray, alone: np.ndarray) -> bool:
    return not np.allclose(alone, together, rtol=1e-9, atol=0, equal_nan=True)


def leak_error(model: Path, changed: str | None, write: Place | None) -> InputError:
    place = write if write and not changed else Place(str(model))
    what = f"p.{changed}" if changed else "`p`"
    return place.error(
        f"a step changes {what}, and so one person's results depend on another's",
        "keep a person's own values in the model's `fields`, and change only the `.copy()` of an"
        " array",
    )
