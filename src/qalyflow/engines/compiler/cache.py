"""Compiles plain Python source with numba, and keeps the machine code on disk.

numba's own cache misses a change in a function that another file calls, or in a value that it has
frozen. So each kernel's source is copied to a folder named for the hash of all the code and
values that it reaches, and compiled there.
"""

from __future__ import annotations

import os
import sys
import threading
import types
from collections.abc import Callable, Collection, Mapping
from functools import cache
from pathlib import Path
from typing import Any

from qalyflow.engines.compiler import reach
from qalyflow.errors import Place
from qalyflow.sources import PACKAGE, hash_value, package_hashes
from qalyflow.storage import write_text

_COMPILER = (
    "engines/compiler/cache.py",
    "engines/compiler/native.py",
    "engines/compiler/primitives.py",
)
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
        own_files: Collection[Path] = (),
        injected: Mapping[str, Any] | None = None,
        variant: object = None,
        allocates: bool = False,
    ) -> None:
        self.source = source
        self.entry = entry
        self.own_files = own_files  # an author's: with qalyflow's, the only code that is compiled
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
            from qalyflow.engines.compiler.native import FunctionValue

            self._compile(signature)
            self._value = FunctionValue(self._dispatcher, signature)
        return self._value

    def _compile(self, signature: Any) -> None:
        with _compiling:
            if self._dispatcher is None:
                self._dispatcher = self._load(signature)

    def _load(self, signature: Any) -> Any:
        import llvmlite
        import numba
        from filelock import FileLock

        if numba.config.DISABLE_JIT:
            raise Place("NUMBA_DISABLE_JIT").error(
                "this setting of the environment forbids compiling, which every simulation needs",
                "unset it; to step through a Python model, use `qalyflow run --interpreted`",
            )
        code = reach.hash_functions(self._functions(cache_folder() / "kernel.py", "key"))
        compiler = [package_hashes()[name] for name in _COMPILER]
        versions = numba.__version__, llvmlite.__version__
        key = hash_value([self.source, code, self.variant, compiler, versions])
        path = cache_folder() / key / "kernel.py"
        path.parent.mkdir(parents=True, exist_ok=True)
        with FileLock(path.with_name("lock")):
            if not path.is_file() or path.read_text("utf-8", "replace") != self.source:
                write_text(path, self.source)
            functions = self._functions(path, key)
            _register(functions[1:], self.own_files)
            # Without allocation no array needs a reference count, which loops would pay for.
            options = {"nogil": True, "error_model": "numpy", "_nrt": self.allocates}
            dispatcher = numba.njit(cache=True, **options)(functions[0])
            try:
                dispatcher.compile(signature)
            except Exception:
                damaged = list(Path(dispatcher.stats.cache_path).glob("*.nb[ic]"))
                if not damaged:
                    raise
                for file in damaged:
                    file.unlink()
                dispatcher = numba.njit(cache=True, **options)(functions[0])
                dispatcher.compile(signature)
        dispatcher.disable_compile()
        return dispatcher

    def _functions(self, path: Path, key: str) -> list[reach.Function]:
        """The entry, and then all that it calls."""
        module = execute(self.source, path, f"qalyflow_kernel_{key}")
        vars(module).update(self.injected)

        def is_compiled(function: reach.Function) -> bool:
            file = Path(function.__code__.co_filename)
            return file == path or PACKAGE in file.parents or file in self.own_files

        return reach.reached([getattr(module, self.entry)], is_compiled)


def _register(functions: list[reach.Function], own_files: Collection[Path]) -> None:
    """Lets numba call these plain functions."""
    from numba.core.caching import NullCache
    from numba.extending import register_jitable

    from qalyflow.engines.compiler import native

    _registered.update(native.OVERLOADED)
    for function in functions:
        for value in reach.named_by(function):
            if reach.unwrapped(value) is not value:
                value._cache = NullCache()  # an author's cache=True would bring back old values
        if function not in _registered:
            _registered.add(function)
            file = Path(function.__code__.co_filename)
            register_jitable(
                forceinline=vars(function).get("inlined", True),
                error_model="numpy",
                boundscheck=file in own_files and PACKAGE not in file.parents,
            )(function)


@cache
def kernel_of(function: Callable[..., Any]) -> Kernel:
    """A function of this package as a kernel."""
    return Kernel(Path(function.__code__.co_filename).read_text("utf-8"), function.__name__)
