import os
import sys

from filelock import FileLock, Timeout

from qalyflow.errors import InputError
from qalyflow.workflow.plan import JOB, STUDY_NAME, Plan
from qalyflow.workflow.process import BAD_INPUT


def refuse(message, status):
    """Snakemake would add a traceback to an exception, and exit with 1."""
    print(message, file=sys.stderr, flush=True)
    os._exit(status)


# The system frees this lock when its holder dies. Snakemake's own would outlive a kill.
run_lock = FileLock(".snakemake/qalyflow.lock")
try:
    if workflow.is_main_process:
        run_lock.acquire(timeout=1)
    plan = Plan(config, workflow.is_main_process)
    if workflow.is_main_process:
        plan.check()
except InputError as error:
    refuse(error, BAD_INPUT)
except Timeout:
    refuse("Another run is using this folder.\n  Fix: wait for it to end, or stop it.", 1)


wildcard_constraints:
    study=STUDY_NAME,


def command(wildcards, output):
    """Asking for `output` spares Snakemake recording the result, for which it would load pandas."""
    return plan.command(wildcards.study)


def run_job(task):
    return f"{{params.command:q}} --log {{log:q}} --threads {{threads}} {task}"
