"""What a study counts: the effect that it weighs against cost, and whose costs those are."""

from __future__ import annotations

from dataclasses import dataclass

from qalyflow.study import schema
from qalyflow.study.document import Document

QALYS, LIFE_YEARS = "qalys", "life_years"


@dataclass(frozen=True)
class Effect:
    of: tuple[str, ...]  # the outcomes that it sums; none for costs alone
    label: str
    averted: bool = False

    @property
    def sign(self) -> float:
        """The engines hold the effect times this, so that more is always better."""
        return -1.0 if self.averted else 1.0

    @property
    def is_qalys(self) -> bool:
        return self.of == (QALYS,) and not self.averted


IN_QALYS = Effect((QALYS,), "QALYs")
OUTCOME_LABELS = {QALYS: "QALYs", LIFE_YEARS: "Life years"}


def read_effect(document: Document, spec: schema.StudyFile) -> Effect:
    given = spec.effect
    if len({*given.of}) < len(given.of):
        raise document.place("effect", "of").error("an outcome stands twice", "list each once")
    label = given.label or " + ".join(OUTCOME_LABELS.get(name, name) for name in given.of)
    return Effect(tuple(given.of), label, given.averted)
