"""A run on the terminal: one line for each job, and then each study's finding."""

from __future__ import annotations

import logging
import re
import sys
import textwrap
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

from qalyflow.reports.summary import lead_page, study_finding
from qalyflow.reports.text import printable
from qalyflow.workflow import paths
from qalyflow.workflow.warm import JOB

_UNSAID = {
    "workflow_started",
    "resources_info",
    "job_started",
    "job_finished",
    "progress",
    "shellcmd",
}
_AFTER_A_FAILURE = ("Complete log", "Removing output files")
_CHATTER = (
    "Building DAG",
    "Using shell",
    "Select jobs",
    "Assuming unrestricted",
    "host: ",
    *_AFTER_A_FAILURE,
)
_ENDINGS = ("Elapsed time", "Nothing to be done")
_FAILED_COMMAND = re.compile(r"CalledProcessError.*exit status [12]\.", re.DOTALL)
WIDTH = 100

Studies = Callable[[], Iterable[str]]  # asked at the end, for those with no stale report


class Progress(logging.Filter):
    """For Snakemake's terminal. Its log file keeps everything, and a dry run is left as it is."""

    def __init__(self, studies: Studies, stream: Any, shows_failed_logs: bool) -> None:
        super().__init__()
        self._shows_failed_logs = shows_failed_logs
        self._studies, self._stream = studies, stream
        self._started = self._total = 0
        self._has_failed = False

    def filter(self, record: logging.LogRecord) -> bool:
        event, text = str(getattr(record, "event", "")), str(record.msg)
        self._has_failed |= record.levelno >= logging.ERROR or text.startswith("Terminating")
        if event == "run_info":
            self._total = getattr(record, "stats", {}).get("total", 0)
        elif event == "job_info":
            self._say(self._job(vars(record)))
        elif event == "job_error":
            logs = ", ".join(vars(record).get("log") or [])
            failed = f"The job {vars(record).get('rule_name')} failed."
            self._say(f"{failed} Its log: {logs}" if logs else failed)
            return self._shows_failed_logs
        elif JOB[-1] in text and _FAILED_COMMAND.search(text):
            pass  # one of our jobs, which has said why
        elif text.startswith(_ENDINGS):
            self._say("\n".join([text.partition(".")[0], *self._findings()]))
        else:
            is_wanted = self._has_failed and text.startswith(_AFTER_A_FAILURE)
            return event not in _UNSAID and (is_wanted or not text.startswith(_CHATTER))
        return False

    def _job(self, job: dict[str, Any]) -> str:
        self._started += 1
        wildcards = job.get("wildcards") or {}
        what = " ".join(str(wildcards[key]) for key in ("study", "draws") if key in wildcards)
        count = f"({self._started} of {max(self._total, self._started)})"
        what = job.get("rule_msg") or what
        return f"rule {job.get('rule_name')}: {what or 'all studies'} {count}"

    def _findings(self) -> list[str]:
        lines = []
        for study in () if self._has_failed else self._studies():
            folder = Path(paths.results(study))
            if page := lead_page(folder):
                finding = textwrap.wrap(printable(study_finding(folder)), WIDTH - 2)
                lines += ["", f"{study}: {page.as_posix()}", *(f"  {line}" for line in finding)]
        if lines and Path(paths.INDEX).is_file():
            lines += ["", f"All reports: {paths.INDEX}"]
        return lines

    def _say(self, text: str) -> None:
        encoding = getattr(self._stream, "encoding", None) or "utf-8"
        print(text.encode(encoding, "replace").decode(encoding), file=self._stream, flush=True)


def shorten_output(workflow: Any, studies: Studies) -> None:
    """Unless the user has asked Snakemake for more, for less, or for no run."""
    settings = workflow.output_settings
    if settings.dryrun or settings.verbose or settings.quiet or settings.printshellcmds:
        return
    for handler in logging.getLogger("snakemake.logging").handlers:
        if handler.name == "DefaultStreamHandler":
            stream = getattr(handler, "stream", sys.stderr)
            handler.addFilter(Progress(studies, stream, settings.show_failed_logs))
