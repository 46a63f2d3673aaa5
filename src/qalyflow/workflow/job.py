"""The program that each Snakemake rule runs. It is no part of the public interface."""

from __future__ import annotations

import shutil
from pathlib import Path

import click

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
    with logged_to(log, " ".join([task, *targets])):
        _do(task, targets, path, formats, threads)


def _do(task: str, targets: tuple[str, ...], path: Path, formats: str, threads: int) -> None:
    if task == "index":
        from qalyflow.reports.index import write_index

        write_index(Path(targets[0]).parent)
        return

    from qalyflow.catalogue import STAGES
    from qalyflow.errors import Place
    from qalyflow.study.fingerprint import SHARDS, stage_hash
    from qalyflow.study.study import load_study
    from qalyflow.workflow import plan, shards

    study = load_study(path)
    data = plan.DATA / study.name
    if task == "report":
        from qalyflow.reports.build import write_stage_report

        write_stage_report(study, targets[0], data, plan.RESULTS / study.name, formats.split(","))
        return

    from qalyflow.stages.context import opened, run_stage

    stage = {"shard": SHARDS, "merge": "probabilistic"}.get(task) or targets[0]
    files = shards.shard_files(study, plan.shard_folder(study.name)) if task == "merge" else targets
    folders = [Path(file).parent for file in files]
    planned = (
        folders[0].parent.name
        if task == "shard"
        else plan.stamp_path(study.name, stage).read_text()
    )
    if stage_hash(study, stage) != planned:
        raise Place(str(path)).error("the study or its files changed during the run", "run again")
    if task == "run":
        run_stage(study, stage, data / STAGES[stage].folder, threads)
    elif task == "shard":
        from qalyflow.stages.draws import simulate_draws

        with opened(study, stage, folders[0], threads) as run:
            run.write(outcomes=simulate_draws(run, shards.draws_of(folders[0].name), "persons"))
    else:
        from qalyflow.stages.probabilistic import merge_shards

        with opened(study, stage, data / STAGES[stage].folder, threads) as run:
            merge_shards(run, folders)
        for outdated in set(plan.shard_folder(study.name).iterdir()) - {folders[0].parent}:
            shutil.rmtree(outdated, ignore_errors=True)


if __name__ == "__main__":
    with exit_on_error():
        job()
