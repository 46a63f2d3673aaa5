"""What the Snakemake rules need: the plan, the jobs, and new projects."""

from typing import Any

from qalyflow.sources import PACKAGE

# A wheel carries the template; in a checkout the repository's own files are it.
TEMPLATE = PACKAGE / "template" if (PACKAGE / "template").is_dir() else PACKAGE.parents[1]


def include_rules(workflow: Any) -> None:
    """All of a project's Snakefile. A plain `include:` would lose the default target."""
    workflow.include((TEMPLATE / "Snakefile").as_posix(), overwrite_default_target=True)
