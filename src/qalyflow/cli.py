"""The `qalyflow` command."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from qalyflow import api, limits
from qalyflow.catalogue import STAGES
from qalyflow.errors import Place, quoted
from qalyflow.version import VERSION
from qalyflow.workflow.process import exit_on_error, logged_to

if TYPE_CHECKING:
    import pandas as pd

    from qalyflow.study.patches import Change
    from qalyflow.study.study import Study
    from qalyflow.study.valuation import Effect

PATH = click.Path(path_type=Path)
MOST_PRINTED = 200
MOST_RANKED = 20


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


def _print(table: pd.DataFrame, most: int | None = MOST_PRINTED) -> None:
    click.echo(
        table.to_string(index=False, float_format="{:.10g}".format, na_rep="", max_rows=most)
    )


def _print_decision(summary: pd.DataFrame, incremental: pd.DataFrame, effect: Effect) -> None:
    from qalyflow.reports.terminal import look_at, printed

    look = look_at(summary, effect)
    shown = [f"{name}{end}" for name in ("cost", *look.effects) for end in ("", "_se")]
    shown += look.outcomes(summary.get("life_years", ()))[1 + look.has_effect :]
    table = printed(summary.filter(["strategy", *shown]), effect)
    if len(table) > 1 and not look.has_effect:
        table = table.join(incremental["incremental_cost"])
        table["rank"] = table["incremental_cost"].rank(method="min").astype(int)
    elif len(table) > 1:
        pairwise = incremental["pairwise_icer"].map("{:,.0f} ".format) + look.per_effect
        table = table.join(incremental[["incremental_net_benefit", "status", "icer"]])
        named = incremental["quadrant"]
        table["against_comparator"] = named.where(
            incremental["pairwise_icer"].isna(), named + ": " + pairwise
        )
    _print(table)


def _print_caveats(
    tables: Mapping[str, pd.DataFrame],
    headline: str,
    effect: Effect,
    has_distributions: bool = True,
) -> None:
    from qalyflow.reports.terminal import caveats

    for text in caveats(tables, headline, has_distributions, effect):
        click.echo(text)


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
    click.echo(f"Wrote a project to {folder}. In it, run: snakemake --cores all")


@commands.command()
@click.argument("study", type=PATH)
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
@click.argument("study", type=PATH)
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
    from qalyflow.economics.effect_columns import WorkingTables
    from qalyflow.reports.budget_claims import printed_impact
    from qalyflow.reports.terminal import look_at, printed, research_tables
    from qalyflow.running.context import run_stage

    checked = check_study(study, _changes(settings), stage)
    _warn_of_fonts(checked)
    if checked.timing.note:
        click.echo(f"Note: {checked.timing.note}", err=True)
    out.mkdir(parents=True, exist_ok=True)
    with logged_to(out / f"{stage}.log", f"{study} {stage}"):
        run_stage(checked, stage, out, threads, interpreted)
    effect = checked.effect
    tables, headline = WorkingTables(out, effect), STAGES[stage].tables[0]
    table = tables[headline]
    if stage == "research":
        for shown in filter(len, research_tables(tables)):
            _print(shown)
    elif table.empty:
        notes = (
            tables["notes"]["text"]
            if headline == "summary"
            else [f"The table {headline} is empty."]
        )
        click.echo("\n".join(notes))
    elif headline == "summary":
        _print_decision(table, tables["incremental"], effect)
    elif headline == "tornado":
        _print(table[table["measure"] == look_at(table, effect).decisive])
        if len(tables["thresholds"]):
            _print(tables["thresholds"])
    elif headline == "impact":
        _print(printed_impact(tables))
    elif headline == "runs":
        look = look_at(table, effect)
        shown = ["scenario", "setting", "setting_2", "strategy", "cost", *look.effects]
        shown += [f"incremental_{look.decisive}", *["quadrant"] * look.has_effect]
        _print(printed(table[shown], effect))
    else:
        _print(table)
    if len(table) or headline in ("tornado", "sample_information"):
        _print_caveats(tables, headline, effect, bool(checked.parameters.distributions))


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
    from qalyflow.economics.effect_columns import effect_in, working

    rows = {name: values[-1] for name, values in _pairs(where, "--where").items()}
    tables = api.analyse(file, wtp, columns=_pairs(columns, "--column"), where=rows, **options)
    effect = effect_in(tables["summary"].attrs["effect"])
    tables = {name: working(name, table, effect) for name, table in tables.items()}
    summary, incremental = tables["summary"], tables["incremental"]
    if len(summary) > limits.STRATEGIES:
        shown = incremental["net_benefit"].nlargest(MOST_RANKED).index.union([0])
        click.echo(f"The comparator and the best {MOST_RANKED} of {len(summary):,} strategies:")
        summary, incremental = summary.loc[shown], incremental.loc[shown]
    _print_decision(summary, incremental, effect)
    _print_caveats(tables, "summary", effect)


@commands.command()
@click.argument("study", type=PATH)
@click.option(
    "--person", "people", type=int, multiple=True, required=True, help="From 0; may be repeated."
)
@_with_settings
def events(study: Path, people: tuple[int, ...], settings: tuple[str, ...]) -> None:
    """Run chosen people of an event model interpreted, and print their events."""
    from qalyflow.running.event_log import log_people
    from qalyflow.study.study import load_study

    _print(log_people(load_study(study, _changes(settings)), people, interpreted=True), most=None)


@commands.command()
@click.argument("study", type=PATH)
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
