"""Compiles plain Python source with numba, and keeps the machine code on disk.

numba's own cache misses a change in a function that another file calls. So each kernel's source
is copied to a folder named for the hash of everything that it depends on, and compiled there.
"""

from __future__ import annotations

import os
import sys
import threading
import types
from collections.abc import Callable, Mapping, Sequence
from functools import cache
from pathlib import Path
from typing import Any

from qalyflow.sources import PACKAGE, hash_files, hash_value, with_imports
from qalyflow.storage import write_text

_compiling = threading.RLock()
_registered: set[Callable[..., Any]] = set()


def cache_folder() -> Path:
    from platformdirs import user_cache_path

    return Path(os.environ.get("QALYFLOW_CACHE") or user_cache_path("qalyflow")).absolute()


def execute(source: str | bytes, path: Path, name: str, package: str = "") -> types.ModuleType:
    module = sys.modules[name] = types.ModuleType(name)
    module.__file__, module.__package__ = str(path), package
    exec(compile(source, path, "exec", dont_inherit=True), vars(module))
    return module


class Kernel:
    """The function `entry` of `source`, compiled at its first call for those types."""

    def __init__(
        self,
        source: str,
        entry: str,
        files: Sequence[Path],
        injected: Mapping[str, Any] | None = None,
        variant: object = None,
        allocates: bool = False,
    ) -> None:
        self.source = source
        self.entry = entry
        self.files = files  # with what they import, the only code that gets compiled
        self.injected = injected or {}
        self.variant = variant
        self.allocates = allocates
        self._dispatcher: Any = None
        self._value: Any = None

    @property
    def is_loaded(self) -> bool:
        return self._dispatcher is not None

    def __call__(self, *arguments: Any) -> Any:
        if self._dispatcher is None:
            import numba

            self._compile(tuple(numba.typeof(argument) for argument in arguments))
        return self._dispatcher(*arguments)

    def as_value(self, signature: Any) -> Any:
        """The compiled function in a form that another kernel can take as an argument."""
        if self._value is None:
            from qalyflow.engines.native import FunctionValue

            self._compile(signature)
            self._value = FunctionValue(self._dispatcher, signature)
        return self._value

    def _compile(self, signature: Any) -> None:
        with _compiling:
            if self._dispatcher is None:
                self._dispatcher = self._load(signature)

    def _load(self, signature: Any) -> Any:
        import numba
        from filelock import FileLock

        from qalyflow.engines import native

        files = with_imports(*self.files, Path(__file__))
        key = hash_value(
            [self.source, self.entry, hash_files(files), self.variant, numba.__version__]
        )
        path = cache_folder() / key / "kernel.py"
        path.parent.mkdir(parents=True, exist_ok=True)
        with FileLock(path.with_name("lock")):
            if not path.is_file() or path.read_bytes() != self.source.encode():
                write_text(path, self.source)
            module = execute(self.source, path, f"qalyflow_kernel_{key}")
            vars(module).update(self.injected)
            function = getattr(module, self.entry)
            _registered.update(native.OVERLOADED)
            self._register_callees(function, {path, *files})
            # Without allocation no array needs a reference count, which loops would pay for.
            options = {"nogil": True, "error_model": "numpy", "_nrt": self.allocates}
            dispatcher = numba.njit(cache=True, **options)(function)
            try:
                dispatcher.compile(signature)
            except Exception:
                damaged = list(path.parent.glob("__pycache__/*.nb[ic]"))
                if not damaged:
                    raise
                for file in damaged:
                    file.unlink()
                dispatcher = numba.njit(cache=True, **options)(function)
                dispatcher.compile(signature)
        dispatcher.disable_compile()
        return dispatcher

    def _register_callees(self, function: Any, files: set[Path]) -> None:
        """Lets numba call the plain functions that `function` names, and those that they do."""
        from numba.core.dispatcher import Dispatcher
        from numba.extending import register_jitable

        names = _names_in(function.__code__)
        found = [function.__globals__.get(name) for name in names]
        found += [cell.cell_contents for cell in function.__closure__ or ()]
        for holder in found:  # which grows, to follow a chain such as qalyflow.events.cancel
            if isinstance(holder, types.ModuleType):
                found += [v for v in map(vars(holder).get, names) if not any(v is f for f in found)]
        for callee in found:
            if (
                isinstance(callee, Dispatcher) and callee.py_func is not function
            ):  # the author's own @njit
                self._register_callees(callee.py_func, files)
            if isinstance(callee, types.FunctionType) and callee not in _registered:
                file = Path(callee.__code__.co_filename)
                if file in files:
                    _registered.add(callee)
                    users = PACKAGE not in file.parents and cache_folder() not in file.parents
                    inlined = vars(callee).get("inlined", True)
                    options = {"forceinline": inlined, "error_model": "numpy", "boundscheck": users}
                    register_jitable(**options)(callee)
                    self._register_callees(callee, files)


def _names_in(code: types.CodeType) -> list[str]:
    nested = [constant for constant in code.co_consts if isinstance(constant, types.CodeType)]
    return [*code.co_names, *(name for inner in nested for name in _names_in(inner))]


@cache
def kernel_of(function: Callable[..., Any]) -> Kernel:
    """A function of this package as a kernel."""
    path = Path(function.__code__.co_filename)
    return Kernel(path.read_text("utf-8"), function.__name__, [path])
