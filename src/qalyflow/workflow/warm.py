"""Spares each job its imports, which take longer than most jobs' work.

During a local run on Linux, one process loads the libraries and then forks a worker for each job.
The job's own process only waits for that worker, which ends if it does. Anywhere else, or if the
warm process is gone, the job does its own work, with the same result.
"""

from __future__ import annotations

import gc
import json
import os
import signal
import socket
import sys
from collections.abc import Callable, Iterator
from contextlib import suppress

ADDRESS = "QALYFLOW_WARM"  # holds the socket's path, in a folder that only its owner can open
BEGUN = b"+"

_COLD = [sys.executable, "-m", "qalyflow.workflow.job"]
# This file alone starts five times as quickly as any module of the package.
JOB = [sys.executable, "-I", "-S", __file__] if sys.platform == "linux" else _COLD


class Warm:
    """As the workflow holds it."""

    def __init__(self) -> None:
        import atexit
        import subprocess
        import tempfile

        os.environ.pop(ADDRESS, None)  # an outer run's
        self._address = ""
        if sys.platform != "linux":  # elsewhere a fork is not safe, or not there
            return
        self._folder = tempfile.TemporaryDirectory(prefix="qalyflow")
        with suppress(OSError), socket.socket(socket.AF_UNIX) as listener:
            listener.bind(address := f"{self._folder.name}/jobs")
            listener.listen(socket.SOMAXCONN)
            process = subprocess.Popen(
                [*_COLD, "--serve", str(listener.fileno())],
                stdin=subprocess.PIPE,
                pass_fds=[listener.fileno()],
            )
            self._address = address
            atexit.register(process.wait)
            atexit.register(process.kill)  # which runs first

    def offer(self) -> None:
        """To the jobs that start from now on."""
        if self._address:
            os.environ[ADDRESS] = self._address


def hand_over() -> int | None:
    """The exit status of this job as a worker has done it, or None if none took it."""
    if sys.platform != "linux" or ADDRESS not in os.environ:
        return None
    with socket.socket(socket.AF_UNIX) as line:
        try:
            line.connect(os.environ[ADDRESS])
            socket.send_fds(line, [BEGUN], [1, 2])
            request = [sys.argv, dict(os.environ), os.path.realpath(os.curdir)]
            line.sendall(json.dumps(request).encode() + b"\n")
            if line.recv(1) != BEGUN:
                return None
        except OSError:
            return None
        with suppress(OSError, KeyboardInterrupt):
            if status := line.recv(1):
                return status[0]
            print("The job was killed, perhaps for lack of memory.", file=sys.stderr)
    return 1


def serve(descriptor: int, preload: Iterator[bool], job: Callable[[], None]) -> None:
    """Until the workflow ends, which closes standard input. It loads while no job waits."""
    if sys.platform != "linux":
        return
    import select
    from pathlib import Path

    signal.signal(signal.SIGINT, signal.SIG_DFL)
    gc.disable()
    is_loading = next(preload)
    with socket.socket(fileno=descriptor) as listener:
        while True:
            ready = select.select([sys.stdin, listener], [], [], 0 if is_loading else None)[0]
            if sys.stdin in ready:  # the workflow has ended with no time to clean up
                with suppress(OSError):
                    (address := Path(listener.getsockname())).unlink()
                    address.parent.rmdir()
                return
            if not ready:
                is_loading = next(preload, False)
                continue
            gc.freeze()  # so that no worker's collection copies these pages
            with listener.accept()[0] as line:
                if not os.fork():
                    listener.close()
                    gc.enable()
                    _work(line, job)
            with suppress(ChildProcessError):  # workers give their status to their jobs
                while os.waitpid(-1, os.WNOHANG)[0]:
                    pass


def _work(line: socket.socket, job: Callable[[], None]) -> None:
    import threading
    import traceback

    status = 1
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # it ends with its job, and then can clean up
    try:
        if sys.platform == "linux":
            for own, theirs in enumerate(socket.recv_fds(line, 1, 2)[1], start=1):
                os.dup2(theirs, own)
                os.close(theirs)
        os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
        sys.argv, environment, folder = json.loads(line.makefile("rb").readline())
        os.environ.clear()
        os.environ.update(environment)
        os.chdir(folder)
        line.sendall(BEGUN)
        threading.Thread(target=_end_with, args=[line], daemon=True).start()
        job()
        status = 0
    except SystemExit as end:
        status = end.code if isinstance(end.code, int) else int(end.code is not None)
        if not isinstance(end.code, int | None):
            print(end.code, file=sys.stderr)
    except BaseException:
        traceback.print_exc()
    finally:
        with suppress(OSError):
            sys.stdout.flush()
            sys.stderr.flush()
        with suppress(OSError):
            line.sendall(bytes([status % 256]))
        os._exit(status)


def _end_with(line: socket.socket) -> None:
    with suppress(OSError):
        line.recv(1)
    os.kill(os.getpid(), signal.SIGTERM)


if __name__ == "__main__":
    if (status := hand_over()) is None:
        os.execv(_COLD[0], [*_COLD, *sys.argv[1:]])
    sys.exit(status)
