"""`qalyflow init`: a new project, copied from the package."""

from __future__ import annotations

import shutil
from pathlib import Path

from qalyflow.errors import Place
from qalyflow.sources import PACKAGE
from qalyflow.storage import whole_file, write_text

_PARTS = ("Snakefile", "config", "data_orig", "profiles", "workflow")
_CONFIG = """\
# The studies to run: names in config/studies/, or paths to study files.
# The other examples there can be added to this list.
studies: [haemophilia]

# html is always written; xlsx is the publication stage's workbook.
formats: [html, docx, xlsx]
"""


def create_project(folder: Path) -> None:
    # A wheel carries the template; in a checkout the project's own files are it.
    template = PACKAGE / "template" if (PACKAGE / "template").is_dir() else PACKAGE.parents[1]
    files = [
        file.relative_to(template)
        for part in _PARTS
        for file in (template / part, *(template / part).rglob("*"))
        if file.is_file() and "__pycache__" not in file.parts
    ]
    if taken := [file for file in files if (folder / file).exists()]:
        raise Place(str(folder / taken[0])).error(
            "this file exists, and nothing was written", "name a new or an empty folder"
        )
    for file in files:
        with whole_file(folder / file) as partial:
            shutil.copyfile(template / file, partial)
    write_text(folder / "config" / "config.yaml", _CONFIG)
    if not (folder / ".gitignore").exists():
        write_text(folder / ".gitignore", "/.snakemake/\n/data_deriv/\n/logs/\n/results/\n")
