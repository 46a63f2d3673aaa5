"""What a report may read: the study, and the tables that its stages have stored."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path

import pandas as pd

from qalyflow.catalogue import STAGES
from qalyflow.reports.document import Paragraph
from qalyflow.reports.look import Look, sentence_case
from qalyflow.storage import StoredTables
from qalyflow.study.study import Study

Tables = Mapping[str, pd.DataFrame]


class Results:
    def __init__(self, study: Study, folder: Path) -> None:
        self.study = study
        self.look = Look(study.strategies, study.spec.currency, study.willingness_to_pay)
        self._stages = {name: StoredTables(folder / stage.folder) for name, stage in STAGES.items()}

    def __getitem__(self, stage: str) -> Tables:
        return self._stages[stage]

    def people(self, asked: int | None) -> str:
        """Who an analysis runs on, which explains a base case that differs from the main one."""
        count = self.study.population.count(asked)
        differs = count != self.study.population.size
        return (
            f"the same {count:,} people"
            + " (so its base case differs a little from the main one)" * differs
        )

    def label(self, path: str) -> str:
        """Of a parameter, or of any other path that a sweep varies."""
        if path in self.study.parameters.base:
            return self.study.parameters.label(path)
        named = {"time.cycle": "Cycle length", "time.horizon": "Horizon"}
        return named.get(path, sentence_case(path.replace(".", " ").replace("_", " ")))


def caution_blocks(study: Study) -> list[Paragraph]:
    return [Paragraph(f"Caution: {text}") for text in study.cautions]


def notes(tables: Tables, topic: str) -> list[str]:
    table = tables["notes"]
    return list(table["text"][table["topic"] == topic])


def labels(tables: Tables, *kinds: str) -> dict[str, str]:
    """The model's states, costs, counts, measures or events: name to label, as its author typed."""
    layout = tables["layout"]
    rows = layout[layout["kind"].isin(kinds)]
    return dict(zip(rows["name"], rows["label"], strict=True))


def people_noun(tables: Tables) -> str:
    return next(iter(labels(tables, "model").values()))
