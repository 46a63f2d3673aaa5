"""Where a project keeps things. Snakemake wants forward slashes, on Windows too."""

from __future__ import annotations

from collections.abc import Iterable

from qalyflow.catalogue import STAGES, WORKBOOK

DATA, RESULTS = "data_deriv", "results"
INDEX = f"{RESULTS}/index.html"
INDEX_RECORD = f"{DATA}/.index.json"
PARSED = ".snakemake/parsed"
KEPT_FIGURES = ".snakemake/figures"
PLANNED = f"{DATA}/.studies"  # the names of the studies in the last run


def data(study: str) -> str:
    return f"{DATA}/{study}"


def results(study: str) -> str:
    return f"{RESULTS}/{study}"


def work(study: str) -> str:
    """Jobs write here, and move their outputs into place once they are known to be right."""
    return f"{data(study)}/.work"


def stage_data(study: str, stage: str) -> str:
    return f"{data(study)}/{STAGES[stage].folder}"


def shards(study: str) -> str:
    return f"{stage_data(study, 'probabilistic')}/shards"


def tables(study: str, stage: str) -> list[str]:
    return [f"{stage_data(study, stage)}/{name}.parquet" for name in STAGES[stage].tables]


def reports(study: str, stage: str, formats: Iterable[str]) -> list[str]:
    wanted = {"html", *formats}
    names = [f"{STAGES[stage].folder}.{kind}" for kind in ("html", "docx") if kind in wanted]
    names += [WORKBOOK] if stage == "publication" and "xlsx" in wanted else []
    return [f"{results(study)}/{name}" for name in names]
