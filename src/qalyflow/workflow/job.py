"""The program that each Snakemake rule runs. It is no part of the public interface."""

from __future__ import annotations

import sys

from qalyflow.workflow import warm


def main() -> None:
    import argparse
    from pathlib import Path

    from qalyflow import sources
    from qalyflow.workflow.process import exit_on_error, logged_to

    parser = argparse.ArgumentParser()
    parser.add_argument("--study", type=Path)
    parser.add_argument("--formats", default="")
    parser.add_argument("--threads", type=int, default=1)
    parser.add_argument("--log", type=Path, required=True)
    parser.add_argument("task", choices=["run", "report", "shard", "merge", "index"])
    parser.add_argument("target", nargs="?", default="", help="A stage, or the job's output.")
    given = parser.parse_args()
    sources.package_hashes()  # now, so that an upgrade during the job does not pass for its code
    with exit_on_error(), logged_to(given.log, f"{given.task} {given.target}"):
        if given.task == "index":
            from qalyflow.workflow.index import update_index

            update_index()
            return
        from qalyflow.workflow.tasks import Tasks

        tasks = Tasks(given.study, given.threads)
        if given.task == "report":
            tasks.report(given.target, given.formats.split(","))
            from qalyflow.workflow.index import refresh

            refresh()
        elif given.task == "shard":
            tasks.shard(Path(given.target).parent)
        elif given.task == "merge":
            tasks.merge()
        else:
            tasks.run(given.target)


if __name__ == "__main__":
    if sys.argv[1:2] == ["--serve"]:
        from qalyflow.workflow.preload import preload

        warm.serve(int(sys.argv[2]), preload(), main)
    else:
        main()
