"""How a command or a job starts and ends."""

from __future__ import annotations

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


@contextmanager
def exit_on_error() -> Iterator[None]:
    """Bad input exits 2 and a failing disk 1, each with a message and no traceback."""
    # Our own threads use the cores; those of the linear algebra library would only spin.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(128 + signal.SIGTERM))  # so as to clean up
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # for a terminal that lacks a letter
    gc.set_threshold(100_000)  # imports make many objects and no garbage
    try:
        yield
    except InputError as error:
        _say(str(error))
        sys.exit(BAD_INPUT)
    except OSError as error:
        _say(
            f"{error.filename or 'A file'} cannot be written or read: {error.strerror or error}.\n"
            "  Fix: check the path, its permissions and the free disk space, then run again. "
            "Finished work is kept."
        )
        sys.exit(BAD_INPUT if isinstance(error, FileExistsError | NotADirectoryError) else 1)
    finally:
        gc.freeze()  # spares a last collection, which takes longer than some jobs


@contextmanager
def logged_to(path: Path, what: str) -> Iterator[None]:
    logging.raiseExceptions = False  # a full disk is reported once, by the job itself
    logging.basicConfig(filename=path, filemode="w", format="%(asctime)s %(message)s")
    log, started = logging.getLogger("qalyflow"), time.monotonic()
    log.setLevel(logging.INFO)
    log.info("started %s", what)
    yield
    log.info("finished in %.1f s", time.monotonic() - started)


def _say(message: str) -> None:
    print(message, file=sys.stderr)
    if logging.getLogger().handlers:
        logging.getLogger("qalyflow").error(message)
