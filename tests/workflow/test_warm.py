"""Jobs that a warm process forks: their status, their output, and what a kill does to them."""

import os
import signal
import socket
import subprocess
import sys
import time
from pathlib import Path

import psutil
import pytest

from qalyflow.workflow import warm

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="jobs are forked on Linux only")
SERVER = """
import os, sys, time
from qalyflow.workflow import warm

def job():
    print(os.getpid(), os.getcwd(), os.environ["GIVEN"], flush=True)
    if sys.argv[1] == "wait":
        time.sleep(60)
    if sys.argv[1] == "refuse":
        time.sleep(0.3)
        sys.exit("The reason.")
    sys.exit(int(sys.argv[1]))

warm.serve(int(sys.argv[1]), iter([True] * 3), job)
"""


@pytest.fixture
def start_job(tmp_path_factory):
    address = str(tmp_path_factory.mktemp("w") / "s")
    with socket.socket(socket.AF_UNIX) as listener:
        listener.bind(address)
        listener.listen()
        words = [sys.executable, "-c", SERVER, str(listener.fileno())]
        server = subprocess.Popen(words, stdin=subprocess.PIPE, pass_fds=[listener.fileno()])

    def start(*words, folder):
        environment = os.environ | {warm.ADDRESS: address, "GIVEN": "given"}
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        return subprocess.Popen([*warm.JOB, *words], cwd=folder, env=environment, **pipes)

    start.server = server
    yield start
    server.stdin.close()
    assert server.wait(10) == 0
    assert not Path(address).parent.exists()


def test_a_worker_has_the_job_s_folder_environment_output_and_status(start_job, tmp_path):
    job = start_job("2", folder=tmp_path)
    worker, *rest = job.communicate()[0].split()
    assert (job.returncode, rest) == (2, [str(tmp_path), "given"]) and int(worker) != job.pid


def test_a_worker_leaves_an_interrupt_to_its_job_and_says_why_it_exits(start_job, tmp_path):
    job = start_job("refuse", folder=tmp_path)
    os.kill(int(job.stdout.readline().split()[0]), signal.SIGINT)
    assert (job.communicate()[1], job.returncode) == ("The reason.\n", 1)


def test_each_ends_if_the_other_is_killed(start_job, tmp_path):
    job = start_job("wait", folder=tmp_path)
    psutil.Process(int(job.stdout.readline().split()[0])).kill()
    assert "was killed" in job.communicate()[1] and job.returncode == 1
    job = start_job("wait", folder=tmp_path)
    assert job.stdout.readline()
    job.kill()
    started = time.monotonic()
    job.communicate()  # until the worker lets go of its output
    assert time.monotonic() - started < 30


def test_without_the_warm_process_a_job_does_its_own_work(start_job, tmp_path):
    start_job.server.stdin.close()
    start_job.server.wait()
    (tmp_path / "results").mkdir()
    job = start_job("--log", "index.log", "index", folder=tmp_path)
    assert job.wait() == 0 and (tmp_path / "results" / "index.html").is_file()


@pytest.mark.slow
def test_loading_ignores_a_user_s_settings_for_figures(tmp_path):
    (tmp_path / "matplotlibrc").write_text("text.usetex: True")
    code = "from qalyflow.workflow.preload import preload; list(preload())"
    environment = os.environ | {"PATH": ""}  # so that there is no LaTeX
    done = subprocess.run([sys.executable, "-c", code], cwd=tmp_path, env=environment, check=False)
    assert done.returncode == 0
