"""The `qalyflow` command."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from qalyflow import api
from qalyflow.catalogue import STAGES
from qalyflow.errors import Place, quoted, suggest
from qalyflow.storage import StoredTables
from qalyflow.version import VERSION
from qalyflow.workflow.new_study import FIRST_STAGES, STUDIES, create_study
from qalyflow.workflow.process import exit_on_error, logged_to

if TYPE_CHECKING:
    from qalyflow.study.patches import Change
    from qalyflow.study.study import Study

PATH = click.Path(path_type=Path)


def _study_file(_: click.Context, __: click.Parameter, path: Path) -> Path:
    """A study of the project may go by its name, as it does for Snakemake."""
    known = {file.stem: file for folder in (Path(), STUDIES) for file in folder.glob("*.yaml")}
    if path.exists() and not path.is_dir():
        return path
    if str(path) in known:
        return known[str(path)]
    if path.suffix or len(path.parts) != 1:  # a path, whose error comes with reading it
        return path
    hint = suggest(path.name, sorted(known))
    raise Place(path.name).error(
        f"no study of this name is here or in {STUDIES}",
        hint if "?" in hint else "give its file's path, or run this in the project's top folder",
    )


STUDY = click.argument("study", type=PATH, callback=_study_file)


def _with_settings(command: Callable[..., None]) -> Callable[..., None]:
    text = "Change the study, as in time.cycle='1 month' or p_die=0.01. May be repeated."
    return click.option("--set", "settings", multiple=True, metavar="PATH=VALUE", help=text)(
        command
    )


def _changes(settings: tuple[str, ...]) -> list[Change]:
    from qalyflow.study.patches import read_setting

    return [read_setting(setting, "--set") for setting in settings]


def _pairs(settings: tuple[str, ...], flag: str) -> dict[str, list[str]]:
    pairs: dict[str, list[str]] = {}
    for setting in settings:
        name, _, value = setting.partition("=")
        if not value:
            raise Place(flag).error(f"{quoted(setting)} has no value", f"write {flag} NAME=VALUE")
        pairs.setdefault(name.strip(), []).append(value)
    return pairs


def _warn_of_fonts(study: Study) -> None:
    from qalyflow.reports.fonts import font_cautions, texts_in_study

    for text in font_cautions(texts_in_study(study)):
        click.echo(f"Caution: {study.document.path}: {text}", err=True)


@click.group()
@click.version_option(VERSION, prog_name="qalyflow")
def commands() -> None:
    """Health-economic models, from one study file to publication reports."""


@commands.command()
@click.argument("folder", type=PATH, metavar="DIR")
def init(folder: Path) -> None:
    """Write a new project, in which `snakemake --cores all` runs."""
    from qalyflow.workflow.project import create_project

    create_project(folder)
    click.echo(f"Wrote a project to {folder.absolute()}\nIn it, run: snakemake --cores all")
    click.echo("For a study of your own, run there: qalyflow new NAME --kind markov")


@commands.command()
@click.argument("name")
@click.option("--kind", type=click.Choice(list(FIRST_STAGES)), default="markov", show_default=True)
def new(name: str, kind: str) -> None:
    """Write a short, commented study to start from."""
    click.echo("\n".join(create_study(name, kind)))


@commands.command()
@STUDY
@_with_settings
def check(study: Path, settings: tuple[str, ...]) -> None:
    """List every problem of a study and its files."""
    from qalyflow.checks.preflight import check_study

    checked = check_study(study, _changes(settings))
    _warn_of_fonts(checked)
    count = len(checked.cautions)
    verdict = f"no errors, and {count} caution{'s' * (count > 1)}" if count else "no problems found"
    click.echo("\n".join([f"{study}: {verdict}.", *(f"Note: {n}" for n in checked.notes)]))


@commands.command()
@STUDY
@click.option("--stage", required=True, type=click.Choice(list(STAGES)))
@click.option("--out", required=True, type=PATH, metavar="DIR", help="Where the tables go.")
@_with_settings
@click.option("--threads", type=click.IntRange(1, 1024), metavar="N", help="Default: all cores.")
@click.option("--interpreted", is_flag=True, help="Run a Python model without compiling it.")
def run(
    study: Path,
    stage: str,
    out: Path,
    settings: tuple[str, ...],
    threads: int | None,
    interpreted: bool,
) -> None:
    """Run a stage, after any that it needs, without Snakemake, and print its headline table."""
    from qalyflow.checks.preflight import check_study
    from qalyflow.reports.terminal import stage_text
    from qalyflow.running.context import run_stage

    checked = check_study(study, _changes(settings), stage)
    _warn_of_fonts(checked)
    if checked.timing.note:
        click.echo(f"Note: {checked.timing.note}", err=True)
    out.mkdir(parents=True, exist_ok=True)
    with logged_to(out / f"{stage}.log", f"{study} {stage}"):
        run_stage(checked, stage, out, threads, interpreted)
    click.echo(stage_text(checked, stage, out))
    click.echo(f"\nAll tables are in {out}", err=True)
    if others := [name for name in StoredTables(out) if name not in STAGES[stage].tables]:
        click.echo(
            f"Note: {out} also holds tables of an earlier run: {', '.join(others)}", err=True
        )


@commands.command()
@click.argument("file", type=PATH)
@click.option("--wtp", required=True, type=float, help="Willingness to pay for one QALY.")
@click.option("--out", required=True, type=PATH, metavar="DIR", help="Where tables and reports go.")
@click.option("--effects", type=PATH, metavar="FILE", help="The first file then holds costs.")
@click.option("--parameters", type=PATH, metavar="FILE", help="A row for each draw, for EVPPI.")
@click.option(
    "--column",
    "columns",
    multiple=True,
    metavar="PART=NAME",
    help="The header or letter of strategy, draw, cost, qalys, life_years, a parameter, or a column"
    " to ignore. A * stands for the strategy. May be repeated.",
)
@click.option("--where", multiple=True, metavar="COLUMN=VALUE", help="Read only these rows.")
@click.option("--cost-unit", type=float, help="Multiplies the costs: 1000 for thousands.")
@click.option("--effect-unit", type=float, help="Multiplies QALYs and life years.")
@click.option("--comparator", help="Default: the first strategy.")
@click.option("--currency", default="", help="For the report, such as EUR.")
@click.option("--sheet", help="The sheet of a workbook.")
@click.option("--decimal", type=click.Choice([".", ","]), help="Where the file leaves it open.")
@click.option("--encoding", help="Where it is not detected.")
@click.option("--header-row", type=click.IntRange(0), metavar="N", help="0 if there is none.")
@click.option("--footer-rows", type=click.IntRange(0), metavar="N", help="Last rows to leave out.")
@click.option("--hidden-rows", type=click.Choice(["read", "skip"]), help="In a workbook.")
@click.option(
    "--na", type=click.Choice(["category", "missing"]), help="What a strategy NA or - is."
)
@click.option("--case-sensitive/--ignore-case", default=None, help="In the names of strategies.")
def analyse(
    file: Path, wtp: float, columns: tuple[str, ...], where: tuple[str, ...], **options: Any
) -> None:
    """Analyse the costs and QALYs of strategies, or draws of them, made elsewhere."""
    from qalyflow.reports.terminal import external_text

    rows = {name: values[-1] for name, values in _pairs(where, "--where").items()}
    tables = api.analyse(file, wtp, columns=_pairs(columns, "--column"), where=rows, **options)
    click.echo(external_text(tables, options["currency"], wtp))


@commands.command()
@STUDY
@click.option(
    "--person", "people", type=int, multiple=True, required=True, help="From 0; may be repeated."
)
@_with_settings
def events(study: Path, people: tuple[int, ...], settings: tuple[str, ...]) -> None:
    """Run chosen people of an event model interpreted, and print their events."""
    from qalyflow.running.event_log import log_people
    from qalyflow.study.study import load_study

    log = log_people(load_study(study, _changes(settings)), people, interpreted=True)
    click.echo(log.to_string(index=False, float_format="{:.10g}".format, na_rep=""))


@commands.command()
@STUDY
@click.option("--out", required=True, type=PATH, metavar="FILE", help="Such as model.xlsx.")
@_with_settings
def export(study: Path, out: Path, settings: tuple[str, ...]) -> None:
    """Write the model as a workbook of live formulas."""
    api.export_changed(study, out, _changes(settings))
    click.echo(f"Wrote {out}")


@commands.command()
def schema() -> None:
    """Print the JSON schema of study files, for editors."""
    from qalyflow.study.schema import json_schema

    click.echo(json_schema(), nl=False)


def main() -> None:
    with exit_on_error():
        commands()
