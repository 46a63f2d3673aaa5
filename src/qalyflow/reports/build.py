"""Writes the reports of a stage, or of results made elsewhere."""

from __future__ import annotations

import sys
from collections.abc import Collection
from dataclasses import replace
from pathlib import Path

from qalyflow.catalogue import CALIBRATION, FORMATS, STAGES, WORKBOOK, call, needed_by, stages_of
from qalyflow.economics.effect_columns import WorkingTables
from qalyflow.reports.canvas import KINDS
from qalyflow.reports.document import Paragraph, Report, Table, figures_in
from qalyflow.reports.figure_files import save
from qalyflow.reports.fonts import font_cautions, texts_in_figure
from qalyflow.reports.html import write_html
from qalyflow.reports.look import Look
from qalyflow.reports.sections.headline import summary_of
from qalyflow.reports.sections.results import Results, caution_blocks, perspective_blocks
from qalyflow.storage import StoredTables
from qalyflow.study.study import Study
from qalyflow.study.valuation import IN_QALYS, Effect


def stage_report(results: Results, stage: str) -> Report:
    warned = caution_blocks(results.study)
    blocks = list(call(STAGES[stage].report, results))
    rounded = Paragraph(results.study.timing.note)
    if rounded.text and STAGES[stage].runs_model and rounded not in blocks:
        warned.append(rounded)
    if STAGES[stage].runs_model:
        warned += perspective_blocks(results.study)
    own_title = results.study.spec.report.title if stage == "publication" else ""
    return Report(own_title or results.study.title, STAGES[stage].title, [*warned, *blocks])


def write_stage_report(
    study: Study,
    stage: str,
    data: Path,
    out: Path,
    formats: Collection[str] = FORMATS,
    kept: Path | None = None,
) -> Study:
    """`data` and `out` are the study's folders of stored tables and of reports, and `kept` that
    of its last figures.

    Returns the study as it was reported, which is calibrated if the stage's results are.
    """
    if study.calibration and CALIBRATION in (stage, *needed_by(study, stage)):
        study = study.calibrated(StoredTables(data / STAGES[CALIBRATION].folder))
    results, stem = Results(study, data), STAGES[stage].folder
    report = stage_report(results, stage)
    written = _write(report, out / stem, formats, STAGES[stage].prefix, kept)
    summary_of(results, stage, written).write(out, stage)
    if stage == "publication" and "xlsx" in formats:
        others = [stage_report(results, other) for other in stages_of(study)]
        _write_tables([report, *others], out / WORKBOOK)
    return study


def write_external_report(
    source: str, willingness_to_pay: float, currency: str, folder: Path, effect: Effect = IN_QALYS
) -> None:
    from qalyflow.reports.sections import external

    tables = WorkingTables(folder, effect)
    look = Look(
        {key: key for key in tables["summary"]["strategy"]}, currency, willingness_to_pay, effect
    )
    report = Report("Cost-effectiveness analysis", source, list(external.blocks(look, tables)))
    _write(report, folder / "report", FORMATS, own_figures="0")
    _write_tables([report], folder / WORKBOOK)


def _write(
    report: Report, stem: Path, formats: Collection[str], own_figures: str, kept: Path | None = None
) -> Report:
    """Figures whose names start with `own_figures` are drawn; another stage's are reused."""
    folder = stem.parent / "figures"
    figures = {figure.name: figure for figure in figures_in(report.blocks)}
    for name, figure in figures.items():
        drawn = all((folder / f"{name}.{kind}").is_file() for kind in KINDS)
        if name.startswith(own_figures) or not drawn:
            save(figure, folder, kept)
    for file in [*folder.glob("0[0-9]_*.*"), *folder.glob("0[0-9][a-z]_*.*")]:
        if file.name.startswith(own_figures) and file.stem not in figures:  # out of date
            file.unlink()
    shown = (text for name in figures for text in texts_in_figure(folder / f"{name}.svg"))
    for caution in font_cautions(shown):
        print(f"Caution: {stem}: {caution}", file=sys.stderr)
        report = replace(report, blocks=[Paragraph(f"Caution: {caution}"), *report.blocks])
    if "docx" in formats:
        from qalyflow.reports.word import write_word

        write_word(report, stem.with_suffix(".docx"), folder)
    write_html(report, stem.with_suffix(".html"), folder)
    return report


def _write_tables(reports: list[Report], path: Path) -> None:
    from qalyflow.reports.excel import write_workbook

    write_workbook((b for report in reports for b in report.blocks if isinstance(b, Table)), path)
