"""How a command or a job starts and ends."""

from __future__ import annotations

import atexit
import gc
import io
import logging
import os
import signal
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from qalyflow.errors import InputError

BAD_INPUT = 2


def collect_seldom() -> None:
    """Imports make many objects and no garbage, and a last collection outlasts some jobs."""
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)


@contextmanager
def exit_on_error() -> Iterator[None]:
    """Bad input exits 2 and a failing disk 1, each with a message and no traceback."""
    # Our own threads use the cores; those of the linear algebra library would only spin.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    for name in ("SIGTERM", "SIGBREAK"):  # the second is Windows' own
        if number := getattr(signal, name, None):
            signal.signal(number, lambda caught, _: sys.exit(128 + caught))  # so as to clean up
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # for a terminal that lacks a letter
    collect_seldom()
    try:
        yield
    except (InputError, OSError, MemoryError) as error:
        sys.exit(_explain(error))


@contextmanager
def stop_on_error() -> Iterator[None]:
    """The same within Snakemake, which would add a traceback to any exception."""
    try:
        yield
    except (InputError, OSError) as error:
        os._exit(_explain(error))


def _explain(error: Exception) -> int:
    """Says what went wrong, and returns the exit status."""
    if isinstance(error, MemoryError):
        _say(
            "The study needs more memory than there is.\n"
            "  Fix: use a longer cycle, or fewer states, strategies or threads."
        )
    elif isinstance(error, OSError):
        _say(
            f"{error.filename or 'A file'} cannot be written or read: {error.strerror or error}.\n"
            "  Fix: close it in Word or Excel; check the path, its permissions and the free disk "
            "space; then run again. Finished work is kept."
        )
        return BAD_INPUT if isinstance(error, FileExistsError | NotADirectoryError) else 1
    else:
        _say(str(error))
    return BAD_INPUT


@contextmanager
def logged_to(path: Path, what: str) -> Iterator[None]:
    logging.raiseExceptions = False  # a full disk is reported once, by the job itself
    logging.basicConfig(
        filename=path, filemode="w", encoding="utf-8", format="%(asctime)s %(message)s"
    )
    log, started = logging.getLogger("qalyflow"), time.monotonic()
    log.setLevel(logging.INFO)
    log.info("started %s", what)
    yield
    log.info("finished in %.1f s", time.monotonic() - started)


def _say(message: str) -> None:
    print(message, file=sys.stderr, flush=True)
    if logging.getLogger().handlers:
        logging.getLogger("qalyflow").error(message)
