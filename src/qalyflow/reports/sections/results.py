"""What a report may read: the study, and the tables that its stages have stored."""

from __future__ import annotations

from functools import cached_property
from pathlib import Path

from qalyflow.catalogue import EXACT_TABLES, STAGES
from qalyflow.economics.effect_columns import WorkingTables
from qalyflow.reports.claims import Tables, missing_uncertainty, notes, sentences
from qalyflow.reports.document import Paragraph
from qalyflow.reports.look import Look, counted, listed, sentence_case
from qalyflow.reports.text import distinct
from qalyflow.study.schema import Node
from qalyflow.study.study import Study

__all__ = ["Results", "Tables", "caution_blocks", "labels", "notes", "people_noun"]


def is_discounted(study: Study) -> bool:
    """All but a tree alone that gives no times."""

    def is_timed(node: Node) -> bool:
        return node.time is not None or any(map(is_timed, node.branches.values()))

    model = study.spec.model
    trees = (tree for tree in (model.tree, *model.trees.values()) if tree)
    return not model.is_tree_alone or any(map(is_timed, trees))


def look_of(study: Study) -> Look:
    spec = study.spec
    excluded = tuple(spec.perspective.excludes)
    return Look(
        study.strategies,
        spec.currency,
        study.willingness_to_pay,
        study.effect,
        excluded,
        "discounted " * is_discounted(study),
    )


def perspective_words(label: str, excludes: list[str]) -> str:
    left_out = listed(f"“{name}”" for name in excludes) if excludes else "no category"
    named = f"The perspective is “{label}”." * bool(label)
    return sentences(named, f"Total costs leave out {left_out}.")


def perspective_blocks(study: Study) -> list[Paragraph]:
    label, excludes = study.spec.perspective.label, study.spec.perspective.excludes
    return [Paragraph(perspective_words(label, excludes))] if label or excludes else []


class Results:
    def __init__(self, study: Study, folder: Path) -> None:
        self.study = study
        self.look = look_of(study)
        self._stages = {
            name: WorkingTables(folder / stage.folder, study.effect)
            for name, stage in STAGES.items()
        }

    def __getitem__(self, stage: str) -> WorkingTables:
        return self._stages[stage]

    def people(self, asked: int | None) -> str:
        """Who an analysis runs on, which explains a base case that differs from the main one."""
        count = self.study.population.count(asked)
        differs = count != self.study.population.size
        return (
            f"the same {counted(count, 'person', 'people')}"
            + " (so its base case may differ from the main one)" * differs
        )

    @cached_property
    def exact_base_case(self) -> Tables | None:
        """Under the names that stage 03 gives its own tables."""
        stored = self["publication"]
        if "exact_summary" not in stored or stored["exact_summary"].empty:
            return None
        tables = {
            name: stored[f"exact_{name}"] for name in EXACT_TABLES if f"exact_{name}" in stored
        }
        return tables | {"layout": self["deterministic"]["layout"]}

    @cached_property
    def missing_uncertainty(self) -> str:
        """Why no probabilistic claim can be made, or nothing."""
        return missing_uncertainty(
            self.look, self["probabilistic"], bool(self.study.parameters.distributions)
        )

    @cached_property
    def parameter_labels(self) -> dict[str, str]:
        parameters = self.study.parameters
        return distinct({name: parameters.label(name) for name in parameters.base})

    def label(self, path: str) -> str:
        """Of a parameter, or of any other path that a sweep varies."""
        if path in self.study.parameters.base:
            return self.parameter_labels[path]
        named = {"time.cycle": "Cycle length", "time.horizon": "Horizon"}
        return named.get(path, sentence_case(path.replace(".", " ").replace("_", " ")))


def caution_blocks(study: Study) -> list[Paragraph]:
    return [Paragraph(f"Caution: {text}") for text in study.cautions]


def labels(tables: Tables, *kinds: str) -> dict[str, str]:
    """The model's states, costs, counts, measures or events: name to label, as its author typed."""
    layout = tables["layout"]
    rows = layout[layout["kind"].isin(kinds)]
    return distinct(dict(zip(rows["name"], rows["label"], strict=True)))


def people_noun(tables: Tables) -> str:
    return next(iter(labels(tables, "model").values()))
