"""Runs a model's own code while noting every module that it imports and file that it opens."""

from __future__ import annotations

import ast
import os
import re
import sys
import sysconfig
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from functools import cache
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from importlib.util import source_from_cache
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any

from qalyflow import sources
from qalyflow.engines.compiler.cache import cache_folder, execute
from qalyflow.sources import PACKAGE, Loaded

_SYSTEM = ("/dev/", "/proc/", "/sys/", "/etc/", "/usr/share/")
_READ_BY_COMPILED_CODE = (".parquet", ".feather", ".arrow", ".h5", ".hdf5", ".nc", ".rds", ".rdata")
_WRITES_SUCH_FILES = re.compile(rb"\.(to_(parquet|feather|hdf|netcdf)|write_\w+|create_dataset)\(")
_PACKAGES = f"{os.sep}site-packages{os.sep}"
_LISTERS = ("glob", "pathlib", "os")
_running = threading.local()
_one_model = threading.RLock()  # sys.modules can hold the helpers of only one at a time
_imported: set[str] = set()  # the names under which models' helpers stand in sys.modules


@dataclass(eq=False)
class OwnCode:
    """A model's file and all that its author's code has loaded so far."""

    path: Path
    loaded: Loaded = field(default_factory=dict)
    texts: dict[Path, bytes] = field(default_factory=dict)  # of its modules
    helpers: dict[str, ModuleType] = field(default_factory=dict)
    imported_files: str = ""  # a hash of what it had loaded by the end of its import

    def __post_init__(self) -> None:
        self.root = self.path.parent
        while (self.root / "__init__.py").is_file() and self.root != self.root.parent:
            self.root = self.root.parent
        self.package = ".".join(self.path.parent.relative_to(self.root).parts)

    def owns(self, file: Path) -> bool:
        """Not Python's, qalyflow's or a library's. The model's own package may be installed."""
        if PACKAGE in file.parents:
            return False
        top = self.root / self.package.partition(".")[0]
        return not _is_library(file) or (bool(self.package) and top in file.parents)

    def read(self, file: Path) -> bytes:
        content = self.texts[file] = file.read_bytes()
        self.note(file, sources.hash_bytes(content))
        self._note_named_files(file, content)
        return content

    def _note_named_files(self, module: Path, content: bytes) -> None:
        """Python is not told when a library's compiled code opens a file, so its name must do."""
        if _WRITES_SUCH_FILES.search(content):
            return  # it may be an output, which would change with each run
        for node in ast.walk(ast.parse(content, module)):
            name = node.value if isinstance(node, ast.Constant) else None
            if isinstance(name, str) and name.lower().endswith(_READ_BY_COMPILED_CODE):
                for file in filter(os.path.isfile, (Path(name), module.parent / name)):
                    self.note(file, sources.hash_file(file))

    def note(self, file: Path, digest: str) -> None:
        self.loaded[file] = digest
        sources.note_all({file: digest})

    @contextmanager
    def watched(self) -> Iterator[None]:
        _install_hooks()
        with _one_model:
            # A step may import a helper as it runs, and another model may have one of that name.
            for name in _imported:
                sys.modules.pop(name, None)
            _imported.clear()
            _imported.update(self.helpers)
            callers = {n: sys.modules[n] for n in self.helpers if n in sys.modules}
            sys.modules.update(self.helpers)
            outer, _running.code = getattr(_running, "code", None), self
            try:
                yield
            finally:
                _running.code = outer
                self.helpers = {n: sys.modules[n] for n in _imported if n in sys.modules}
                sys.modules.update(callers)
                _imported.difference_update(callers)

    def run(self) -> ModuleType:
        """Always from the present text: neither an earlier import nor old bytecode may stand in."""
        with _one_model:
            module = self._run()
        self.imported_files = sources.hash_contents(self.loaded)
        return module

    def _run(self) -> ModuleType:
        set_aside = {name: sys.modules.pop(name) for name in self._replaceable_modules()}
        earlier = set(_imported)
        _imported.clear()
        sys.path_importer_cache.pop(str(self.root), None)
        PathFinder.invalidate_caches()
        try:
            with self.watched():
                content = self.read(self.path)
                name = f"qalyflow_model_{sources.hash_value([self.path, content])}"
                return execute(content, self.path, name, self.package)
        finally:
            for name in set_aside.keys() - earlier:  # what the calling program had imported
                sys.modules[name] = set_aside[name]
                _imported.discard(name)

    def _replaceable_modules(self) -> list[str]:
        """All that might be the author's. A package with compiled parts cannot load twice."""
        top = self.package.partition(".")[0]
        files = {
            name: file
            for name, module in list(sys.modules.items())
            if isinstance(module, ModuleType) and not name.startswith(("__", "qalyflow"))
            if isinstance(file := vars(module).get("__file__"), str)
            if _PACKAGES not in file or (top and top in file)  # a quick test first, of thousands
            if self.owns(Path(file))
        }
        compiled = {name.partition(".")[0] for name, file in files.items() if file[-3:] != ".py"}
        own = {name for name in files if name.partition(".")[0] not in compiled}
        return [name for name in own | _imported if name in sys.modules]


def _is_library(file: Path) -> bool:
    return (
        "site-packages" in file.parts
        or "dist-packages" in file.parts
        or str(file).startswith(_python_folders())
    )


@cache
def _python_folders() -> tuple[str, ...]:
    folders = {sysconfig.get_path(name) for name in ("stdlib", "platstdlib")}
    folders.add(str(Path(sys.base_prefix, "DLLs")))
    return tuple(folder + os.sep for folder in folders)


class _FromText(SourceFileLoader):
    def __init__(self, name: str, path: str, code: OwnCode) -> None:
        super().__init__(name, path)
        self._code = code

    def get_code(self, fullname: str) -> CodeType:
        content = self._code.read(Path(self.path))
        return compile(content, self.path, "exec", dont_inherit=True)


class _Finder:
    """Looks beside the model, on Python's path and then in the working folder."""

    def find_spec(
        self, name: str, path: Sequence[str] | None = None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        code: OwnCode | None = getattr(_running, "code", None)
        if code is None:
            return None
        folders = list(path or [str(code.root), *sys.path, str(Path.cwd())])
        spec = PathFinder.find_spec(name, folders)
        for finder in sys.meta_path[sys.meta_path.index(PathFinder) + 1 :]:  # editable installs
            spec = spec or finder.find_spec(name, path, target)
        origin = (
            Path(spec.origin).absolute() if spec and spec.has_location and spec.origin else None
        )
        if origin is not None and not code.owns(origin):
            return spec
        if origin is not None or _is_asked_by(code):
            self._note_rivals(code, name, path)
        if spec is not None and (origin is None or origin.suffix == ".py"):
            _imported.add(name)
            if origin is not None:
                spec.loader = _FromText(name, str(origin), code)
        elif origin is not None:
            code.note(origin, sources.hash_file(origin))
        return spec

    @staticmethod
    def _note_rivals(code: OwnCode, name: str, path: Sequence[str] | None) -> None:
        last = name.rpartition(".")[2]
        for folder in map(Path, path or [str(code.root), "."]):
            for rival in (folder / f"{last}.py", folder / last / "__init__.py"):
                if not rival.exists():
                    code.note(rival, sources.ABSENT)


def _is_asked_by(code: OwnCode) -> bool:
    """Whether the import under way is the author's, and not one that a library tries."""
    frame: Any = sys._getframe(2)
    while frame is not None and "importlib" in frame.f_code.co_filename:
        frame = frame.f_back
    return frame is not None and Path(frame.f_code.co_filename) in code.texts


def _note_listing(folder: object) -> None:
    """Of a folder that the author's own code searches: a new file there may be read next time."""
    code: OwnCode | None = getattr(_running, "code", None)
    if code is None or not isinstance(folder, str | bytes | os.PathLike | None):
        return
    frame: Any = sys._getframe(2)
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] in _LISTERS:
        frame = frame.f_back
    listing = Path(os.fsdecode(folder or "."), sources.LISTING)
    if not frame or Path(frame.f_code.co_filename) not in code.texts or listing in code.loaded:
        return
    within = listing.resolve()
    if within.is_relative_to(Path.cwd()) and sources.is_made_by_runs(
        within.relative_to(Path.cwd()).parts[0]
    ):
        return
    code.note(listing, sources.hash_file(listing))


def _on_event(event: str, arguments: tuple[Any, ...]) -> None:
    if event in ("os.listdir", "os.scandir"):
        _note_listing(arguments[0])
    if event not in ("open", "sqlite3.connect"):
        return
    code: OwnCode | None = getattr(_running, "code", None)
    writes = event == "open" and arguments[2] & (os.O_WRONLY | os.O_RDWR)
    if code is None or writes or not isinstance(arguments[0], str | bytes | os.PathLike):
        return
    _running.code = None  # hashing opens the file too
    try:
        name = os.fsdecode(arguments[0])
        with suppress(ValueError):
            name = source_from_cache(name) if name.endswith(".pyc") else name
        file = Path(name)
        whole = file.absolute()
        if (
            file not in code.loaded  # `prepare` may open it in every draw
            and code.owns(whole)
            and not name.startswith(_SYSTEM)
            and cache_folder() not in whole.parents
            and not whole.is_dir()
        ):
            code.note(file, sources.hash_file(file))
    finally:
        _running.code = code


@cache
def _install_hooks() -> None:
    """Both do nothing outside `watched`."""
    sys.meta_path.insert(sys.meta_path.index(PathFinder), _Finder())
    sys.addaudithook(_on_event)
