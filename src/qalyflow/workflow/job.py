"""The program that each Snakemake rule runs. It is no part of the public interface."""

from __future__ import annotations

from pathlib import Path

import click

from qalyflow import sources
from qalyflow.workflow.process import exit_on_error, logged_to


@click.command()
@click.option("--study", "path", type=Path)
@click.option("--formats", default="")
@click.option("--threads", default=1)
@click.option("--log", type=Path, required=True)
@click.argument("task")
@click.argument("targets", nargs=-1)
def job(
    path: Path, formats: str, threads: int, log: Path, task: str, targets: tuple[str, ...]
) -> None:
    """TASK is run or report, with a stage; shard or index, with its output; or merge."""
    sources.package_hashes()  # now, so that an upgrade during the job does not pass for its code
    with logged_to(log, " ".join([task, *targets])):
        if task == "index":
            from qalyflow.workflow.index import update_index

            update_index()
            return
        from qalyflow.workflow.tasks import Tasks

        tasks = Tasks(path, threads)
        if task == "report":
            tasks.report(targets[0], formats.split(","))
            from qalyflow.workflow.index import refresh

            refresh()
        elif task == "shard":
            tasks.shard(Path(targets[0]).parent)
        elif task == "merge":
            tasks.merge()
        else:
            tasks.run(targets[0])


if __name__ == "__main__":
    with exit_on_error():
        job()
