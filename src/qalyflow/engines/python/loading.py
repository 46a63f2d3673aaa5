"""Imports a model's Python file. This runs its code, as any import does."""

from __future__ import annotations

import ast
import traceback
from collections.abc import Callable, Collection
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from qalyflow import sources
from qalyflow.engines.compiler import reach
from qalyflow.engines.python.category_tests import CategoryUse, category_uses
from qalyflow.engines.python.declaration import EventModel, PythonModel
from qalyflow.engines.python.handles import handle_cautions
from qalyflow.engines.python.imports import OwnCode
from qalyflow.engines.python.slips import refuse_slips
from qalyflow.engines.python.syntax import nodes_of
from qalyflow.engines.python.whole_fields import guard_whole_fields
from qalyflow.errors import Place
from qalyflow.tables.categories import ANY_CASE, Coding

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
    code: OwnCode
    declaration: PythonModel
    steps: dict[str, Callable[..., Any]]

    @property
    def path(self) -> Path:
        return self.code.path

    @property
    def files(self) -> list[Path]:
        """The author's own modules."""
        return list(self.code.texts)

    @cached_property
    def names(self) -> set[str] | None:
        """All that its code might read of `p` or `person`; None if it makes up names as it runs."""
        nodes = [node for _, node in nodes_of(self.code.texts)]
        if any(getattr(node, "id", "") in ("getattr", "vars") for node in nodes):
            return None
        return {node.attr for node in nodes if isinstance(node, ast.Attribute)} | {
            node.value
            for node in nodes
            if isinstance(node, ast.Constant) and isinstance(node.value, str)
        } - {*self.declaration._ranges}

    @cached_property
    def category_uses(self) -> list[CategoryUse]:
        return category_uses(self.code.texts)

    @cached_property
    def cautions(self) -> list[str]:
        return list(handle_cautions(self.code.texts))

    @property
    def loop_steps(self) -> dict[str, Callable[..., Any]]:
        return {name: step for name, step in self.steps.items() if name not in PLAIN_STEPS}

    def place_of(self, error: BaseException) -> Place:
        return _place_of(error, self.path, self.files)


_sources: dict[tuple[Path, Path, str], Source] = {}


def _place_of(error: BaseException, path: Path, files: Collection[Path]) -> Place:
    """The author's line that was running when the error arose."""
    if isinstance(error, SyntaxError):
        return Place(error.filename or str(path), error.lineno)
    frames = [f for f in traceback.extract_tb(error.__traceback__) if Path(f.filename) in files]
    return Place(frames[-1].filename, frames[-1].lineno) if frames else Place(str(path))


def load_source(path: Path, coding: Coding = ANY_CASE) -> Source:
    """Loaded again whenever anything that it has loaded has changed."""
    key = path, Path.cwd(), repr(coding)  # the same text has other constants under another coding
    if key not in _sources or not sources.are_unchanged(_sources[key].code.loaded):
        with coding.in_force():
            _sources[key] = _load(path)
    sources.note_all(_sources[key].code.loaded)
    return _sources[key]


def _load(path: Path) -> Source:
    own = OwnCode(path)
    try:
        module = own.run()
    except Exception as error:
        fix = "correct that line"
        if isinstance(error, ImportError) and error.name:
            helper = own.root / f"{error.name}.py"
            if helper.is_file() and helper.absolute() not in map(Path.absolute, own.texts):
                fix = f"rename {helper.name}, since another module has that name"
        raise _place_of(error, path, own.texts).error(
            f"the model cannot be imported ({type(error).__name__}: {error})", fix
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
    source = Source(own, declaration, steps)
    compiled = source.loop_steps
    refuse_slips(own.texts, compiled)
    guard_whole_fields(
        reach.reached(compiled.values(), lambda f: Path(f.__code__.co_filename) in own.texts),
        own.texts,
        [name for name, kind in declaration._fields.items() if kind is not float],
    )
    return source
