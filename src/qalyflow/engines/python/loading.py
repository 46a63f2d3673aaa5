"""Imports a model's Python file. This runs its code, as any import does."""

from __future__ import annotations

import sys
import traceback
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

from qalyflow.engines.kernels import execute
from qalyflow.engines.python.declaration import EventModel, PythonModel
from qalyflow.engines.python.slips import refuse_slips
from qalyflow.errors import Place
from qalyflow.sources import PACKAGE, hash_files, hash_value, import_root, own_files

STEP_ARGUMENTS = {
    "init": "life, person, p",
    "birthday": "life, person, p",
    "step": "life, person, p",
    "handle": "life, person, p, event",
    "final": "life, person, p",
    "prepare": "p",
    "cohort": "p",
}

PLAIN_STEPS = {"prepare", "cohort"}  # never compiled


@dataclass(frozen=True, eq=False)
class Source:
    path: Path
    files: tuple[Path, ...]  # the author's own
    declaration: PythonModel
    steps: dict[str, Callable[..., Any]]
    constants: str  # a hash of the modules' values, which numba freezes into the code

    def place_of(self, error: BaseException) -> Place:
        return _place_of(error, self.path, self.files)


def _place_of(error: BaseException, path: Path, files: tuple[Path, ...]) -> Place:
    """The author's line that was running when the error arose."""
    if isinstance(error, SyntaxError):
        return Place(error.filename or str(path), error.lineno)
    frames = [f for f in traceback.extract_tb(error.__traceback__) if Path(f.filename) in files]
    return Place(frames[-1].filename, frames[-1].lineno) if frames else Place(str(path))


def load_source(path: Path) -> Source:
    files = tuple(own_files(path))
    return _load(path, files, hash_files(files))


@cache
def _load(path: Path, files: tuple[Path, ...], content_hash: str) -> Source:
    try:
        module, helpers = _import(path, files, f"qalyflow_model_{content_hash}")
    except Exception as error:
        raise _place_of(error, path, files).error(
            f"the model cannot be imported ({type(error).__name__}: {error})", "correct that line"
        ) from None
    declaration = getattr(module, "model", None)
    if not isinstance(declaration, PythonModel):
        raise Place(str(path)).error(
            "the file declares no model", "add `model = EventModel()` or `model = CycleModel()`"
        )
    steps = {name: getattr(module, name) for name in STEP_ARGUMENTS if hasattr(module, name)}
    steps = {name: getattr(step, "py_func", step) for name, step in steps.items()}
    required = ("init", "handle") if isinstance(declaration, EventModel) else ("step",)
    for name in {*required, *steps}:
        code = getattr(steps.get(name), "__code__", None)
        if code is None or code.co_argcount != STEP_ARGUMENTS[name].count(",") + 1:
            raise Place(str(path), code and code.co_firstlineno).error(
                f"the step `{name}` is missing or takes other arguments",
                f"write `def {name}({STEP_ARGUMENTS[name]}):`",
            )
    refuse_slips(files, steps.keys() - PLAIN_STEPS)
    frozen = [
        (name, value.tobytes().hex() if isinstance(value, np.ndarray) else value)
        for one in (module, *helpers)
        for name, value in vars(one).items()
        if isinstance(value, int | float | tuple | np.ndarray | np.number)
    ]
    return Source(path, files, declaration, steps, hash_value(frozen))


def _import(path: Path, files: tuple[Path, ...], name: str) -> tuple[ModuleType, list[ModuleType]]:
    """Always from the present text: neither an earlier import nor old bytecode may stand in."""
    root = import_root(path)
    names = [
        ".".join(f.relative_to(root).with_suffix("").parts) for f in files if root in f.parents
    ]
    own = [name.removesuffix(".__init__") for name in names] if PACKAGE not in path.parents else []
    for stale in own:
        sys.modules.pop(stale, None)
    sys.path.insert(0, str(root))
    sys.path_importer_cache.pop(str(root), None)
    wrote_bytecode, sys.dont_write_bytecode = sys.dont_write_bytecode, True
    try:
        package = ".".join(path.parent.relative_to(root).parts)
        module = execute(path.read_bytes(), path, name, package)
    finally:
        sys.path.remove(str(root))
        sys.dont_write_bytecode = wrote_bytecode
    return module, [sys.modules[helper] for helper in own if helper in sys.modules]
