"""The Python API. Heavy libraries load on first use, so that `import qalyflow` stays quick."""

from __future__ import annotations

import logging
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from qalyflow import storage
from qalyflow.catalogue import STAGES
from qalyflow.errors import Place, quoted, suggest

if TYPE_CHECKING:
    import pandas as pd

    from qalyflow.study.patches import Change
    from qalyflow.study.study import Study

Location = str | PathLike[str]


def _checked(study: Location, patch: Mapping[str, Any] | None, stage: str | None) -> Study:
    from qalyflow.checks.preflight import check_study
    from qalyflow.study.patches import changes_from

    return check_study(Path(study), changes_from(patch or {}, "set"), stage)


@contextmanager
def _folder(out: Location | None) -> Iterator[Path]:
    if out is None:
        with tempfile.TemporaryDirectory() as temporary:
            yield Path(temporary)
    else:
        yield Path(out)


def _as_file(source: Location | pd.DataFrame, spare: Path) -> Path:
    if isinstance(source, str | PathLike):
        return Path(source)
    source.rename(columns=str).to_parquet(spare)
    return spare


def check(study: Location, *, set: Mapping[str, Any] | None = None) -> None:
    """Raises InputError, with every problem, unless the study and its files are sound."""
    _checked(study, set, None)


def run(
    study: Location,
    stage: str,
    *,
    out: Location | None = None,
    set: Mapping[str, Any] | None = None,
    threads: int | None = None,
    interpreted: bool = False,
) -> dict[str, pd.DataFrame]:
    """Runs a stage, after any that it needs, and returns its tables. `out` also stores them."""
    from qalyflow.running.context import run_stage

    if stage not in STAGES:
        raise Place("stage").error(f"there is no stage {quoted(stage)}", suggest(stage, STAGES))
    if threads is not None and threads < 1:
        raise Place("threads").error(f"it is {threads}", "give 1 or more")
    checked = _checked(study, set, stage)
    with _folder(out) as folder:
        run_stage(checked, stage, folder, threads, interpreted)
        return {name: read_table(folder / f"{name}.parquet") for name in STAGES[stage].tables}


def analyse(
    results: Location | pd.DataFrame,
    wtp: float,
    *,
    out: Location | None = None,
    effects: Location | pd.DataFrame | None = None,
    parameters: Location | pd.DataFrame | None = None,
    columns: Mapping[str, str | Sequence[str]] | None = None,
    where: Mapping[str, object] | None = None,
    cost_unit: float | None = None,
    effect_unit: float | None = None,
    comparator: str | None = None,
    currency: str = "",
    sheet: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    header_row: int | None = None,
    footer_rows: int | None = None,
    hidden_rows: str | None = None,
    na: str | None = None,
    case_sensitive: bool | None = None,
) -> dict[str, pd.DataFrame]:
    """The decision analysis of results made elsewhere. With `out` it also writes the report."""
    from qalyflow.running.external import analyse_files
    from qalyflow.tables.categories import Coding
    from qalyflow.tables.reading import ReadOptions
    from qalyflow.tables.results.request import Request

    if decimal not in (None, ".", ","):
        raise Place("decimal").error(f"it is {quoted(decimal)}", "give a point or a comma")
    if hidden_rows not in (None, "read", "skip"):
        raise Place("hidden_rows").error(f"it is {quoted(hidden_rows)}", "give read or skip")
    if na not in (None, "category", "missing"):
        raise Place("na").error(f"it is {quoted(na)}", "give category or missing")
    if footer_rows is not None and footer_rows < 0:
        raise Place("footer_rows").error(f"it is {footer_rows}", "give 0 or more")
    with _folder(out) as folder, _folder(None) as scratch:
        options = ReadOptions(
            sheet,
            encoding,
            decimal,
            header_row=header_row,
            footer_rows=footer_rows,
            hidden_rows=hidden_rows,
            na=na,
            coding=Coding.stated(case_sensitive),
            as_flags=True,
        )
        request = Request(
            _as_file(results, scratch / "results"),
            options,
            None if effects is None else _as_file(effects, scratch / "effects"),
            None if parameters is None else _as_file(parameters, scratch / "parameters"),
            {part: [n] if isinstance(n, str) else list(n) for part, n in (columns or {}).items()},
            {name: str(value) for name, value in (where or {}).items()},
            cost_unit,
            effect_unit,
        )
        names = analyse_files(request, wtp, folder, comparator)
        notes = read_table(folder / "notes.parquet")
        for text in notes["text"][notes["topic"] == "caution"]:
            logging.getLogger("qalyflow").warning("Caution: %s", text)
        if out is not None:
            from qalyflow.economics.effect_columns import effect_in
            from qalyflow.reports.build import write_external_report

            source = ", ".join(path.name for path in request.files)
            write_external_report(source, wtp, currency, folder, effect_in(notes.attrs["effect"]))
        return {name: read_table(folder / f"{name}.parquet") for name in names}


def event_log(
    study: Location,
    people: Sequence[int],
    *,
    set: Mapping[str, Any] | None = None,
    interpreted: bool = True,
) -> pd.DataFrame:
    """Every step of these people of an event model's base case, in each strategy."""
    from qalyflow.running.event_log import log_people
    from qalyflow.study.patches import changes_from
    from qalyflow.study.study import load_study

    return log_people(load_study(Path(study), changes_from(set or {}, "set")), people, interpreted)


def export(study: Location, out: Location, *, set: Mapping[str, Any] | None = None) -> None:
    """Writes the model as a workbook of live formulas, or raises InputError with the reason."""
    from qalyflow.study.patches import changes_from

    export_changed(Path(study), Path(out), changes_from(set or {}, "set"))


def export_changed(study: Path, out: Path, changes: Sequence[Change]) -> None:
    from qalyflow.checks.preflight import check_study
    from qalyflow.running.context import as_calibrated
    from qalyflow.workbook.export import export_workbook

    if out.suffix.lower() != ".xlsx" or out.is_dir():
        raise Place(str(out)).error("this is no name for a workbook", "end it with .xlsx")
    checked = check_study(study, changes, "cohort")
    if any(out.resolve() == path.resolve() for path in checked.loaded):
        raise Place(str(out)).error("the study reads this file", "give the workbook another name")
    export_workbook(as_calibrated(checked) if checked.states else checked, out)


def read_table(path: Location) -> pd.DataFrame:
    """A stored table of this or an earlier release. Its metadata is in `attrs`."""
    return storage.read_table(Path(path))
