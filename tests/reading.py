"""Runs a study's stages and reads what its reports say."""

from support import ROOT

import qalyflow
from qalyflow.catalogue import STAGES, stages_of
from qalyflow.reports.build import stage_report
from qalyflow.reports.document import Table
from qalyflow.reports.sections.results import Results
from qalyflow.study.patches import changes_from
from qalyflow.study.study import load_study

FAULTS = ROOT / "tests" / "faults"


def results_of(path, folder, *stages, **patch):
    """Of these stages, or of all that apply."""
    study = load_study(path, changes_from(patch, "test"))
    for stage in stages or stages_of(study):
        qalyflow.run(path, stage, set=patch, out=folder / STAGES[stage].folder, threads=1)
    return Results(study, folder)


def said(results, stage):
    """Every paragraph, heading, caption and note."""
    blocks = stage_report(results, stage).blocks
    return " ".join(getattr(b, part, "") for b in blocks for part in ("text", "caption", "note"))


def table_of(results, stage, name):
    blocks = stage_report(results, stage).blocks
    table = next(block for block in blocks if isinstance(block, Table) and block.name == name)
    return {column.title: [str(cell) for cell in column.cells] for column in table.columns}
