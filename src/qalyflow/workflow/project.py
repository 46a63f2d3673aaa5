"""`qalyflow init`: a new project, which takes its rules from the package."""

from __future__ import annotations

import shutil
from pathlib import Path

from qalyflow.errors import Place
from qalyflow.storage import whole_file, write_text
from qalyflow.workflow import TEMPLATE

_PARTS = ("config", "data_orig", "profiles", "workflow/profiles")
_SNAKEFILE = "from qalyflow.workflow import include_rules\ninclude_rules(workflow)\n"
_CONFIG = """\
# The studies to run: names in config/studies/, or paths to study files.
# The other examples there can be added to this list.
studies: [haemophilia]

# html is always written; xlsx is the publication stage's workbook.
formats: [html, docx, xlsx]
"""
_IGNORED = "/.snakemake/\n/data_deriv/\n/logs/\n/out/\n/results/\n"
_README = """\
# A qalyflow project

```sh
snakemake --cores all    # runs the studies in config/config.yaml; then open results/index.html
```

For a study of your own:

```sh
qalyflow new mine --kind markov    # or tree, survival, events
qalyflow check mine
qalyflow run mine --stage cohort --out out/mine    # for events, --stage deterministic
snakemake --cores all --config studies=mine
```

After an edit, `snakemake` reruns only what it affects.

| Where | What |
|---|---|
| `config/config.yaml` | Which studies run, and the formats of their reports |
| `config/studies/` | A file for each study. Those that came with the project are examples |
| `data_orig/` | Input data, which no run changes |
| `results/` | Reports, workbooks and figures |
| `data_deriv/`, `logs/` | Each stage's tables, as Parquet, and each job's log |

`qalyflow --help` lists the commands. The manual is `docs/` in qalyflow's repository.
"""


def create_project(folder: Path) -> None:
    files = [
        file.relative_to(TEMPLATE)
        for part in _PARTS
        for file in (TEMPLATE / part).rglob("*")
        if file.is_file() and "__pycache__" not in file.parts
    ]
    if taken := [file for file in (Path("Snakefile"), *files) if (folder / file).exists()]:
        raise Place(str(folder / taken[0])).error(
            "this file exists, and nothing was written", "name a new or an empty folder"
        )
    for file in files:
        with whole_file(folder / file) as partial:
            shutil.copyfile(TEMPLATE / file, partial)
    write_text(folder / "Snakefile", _SNAKEFILE)
    write_text(folder / "config" / "config.yaml", _CONFIG)
    for name, text in {".gitignore": _IGNORED, "README.md": _README}.items():
        if not (folder / name).exists():
            write_text(folder / name, text)
