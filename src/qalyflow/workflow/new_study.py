"""`qalyflow new`: a short study to start from, with its files and the editor's schema."""

from __future__ import annotations

import os
import re
from pathlib import Path

from qalyflow import limits
from qalyflow.errors import Place, quoted
from qalyflow.sources import PACKAGE
from qalyflow.storage import write_text

# KIND.yaml becomes NAME.yaml, and KIND_model.py becomes NAME_model.py.
STARTERS = PACKAGE / "starters"
FIRST_STAGES = {
    "markov": "cohort",
    "tree": "cohort",
    "survival": "cohort",
    "events": "deterministic",
}
SCHEMA = "study.schema.json"
STUDIES = Path("config", "studies")


def create_study(name: str, kind: str) -> list[str]:
    """Writes into the project around the working folder, or else into that. Returns what to say."""
    from qalyflow.study.schema import json_schema

    _check_name(name)
    project = _project()
    folder = Path() if project is None else Path(os.path.relpath(project / STUDIES))
    study, schema = folder / f"{name}.yaml", folder / SCHEMA
    starter = (STARTERS / f"{kind}.yaml").read_text("utf-8").replace("NAME", name)
    files = {study: f"# yaml-language-server: $schema=./{SCHEMA}\n{starter}"}
    for file in STARTERS.glob(f"{kind}_*"):
        files[folder / (name + file.name.removeprefix(kind))] = file.read_text("utf-8")
    _refuse_taken(folder, [*files, study.with_suffix(".yml")])
    if not os.path.lexists(schema):
        files[schema] = json_schema()
    for path, text in files.items():
        write_text(path, text)
    said = [f"Wrote {path}" for path in files]
    if not schema.is_file() or schema.read_bytes() != json_schema().encode():
        said.append(f"Note: {schema} is not this release's. `qalyflow schema` prints that.")
    return [*said, *_next_steps(study, kind, project)]


def _check_name(name: str) -> None:
    """Stricter than the workflow, so that the name needs no quotes in YAML or in a shell."""
    from qalyflow.workflow.plan import DEVICES

    is_plain = re.fullmatch(r"\w[\w-]*", name) and name[0].isalpha()
    if not is_plain or len(name) > limits.NEW_STUDY_NAME:
        raise Place("NAME").error(
            f"{quoted(name)} cannot name a study",
            f"use up to {limits.NEW_STUDY_NAME} letters, digits, _ and -, with a letter first,"
            " and no folder or extension",
        )
    if DEVICES.fullmatch(name):
        raise Place("NAME").error(f"Windows reserves the name {quoted(name)}", "choose another")


def _project() -> Path | None:
    for folder in (Path.cwd(), *Path.cwd().parents):
        if (folder / "Snakefile").is_file() and (folder / STUDIES).is_dir():
            return folder
    return None


def _refuse_taken(folder: Path, paths: list[Path]) -> None:
    wanted = {path.name.casefold() for path in paths}  # as most disks see it
    for entry in folder.iterdir():
        if entry.name.casefold() in wanted:
            raise Place(str(entry)).error(
                "this file exists, and nothing was written", "give the study another name"
            )


def _next_steps(study: Path, kind: str, project: Path | None) -> list[str]:
    name, stage = study.stem, FIRST_STAGES[kind]
    steps = ["", "For a first result:", f"  qalyflow run {study} --stage {stage} --out out/{name}"]
    if project is None:
        return [*steps, "For reports, make a project with `qalyflow init DIR`, and work in that."]
    where = "" if project == Path.cwd() else f", in {project}"
    return [
        *steps,
        f"For every analysis and report{where}:",
        f"  snakemake --cores all --config studies={name}",
        f"To run it by default, add {name} to `studies` in config/config.yaml.",
    ]
