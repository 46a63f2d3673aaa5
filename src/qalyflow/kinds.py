"""The kinds of model, each declared once. Functions are named, since they lie in higher layers."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True)
class Kind:
    keys: tuple[str, ...]  # of `model`; any of them makes a model one of this kind
    takes: tuple[str, ...]  # the other keys that it may have
    reader: str | None  # (study) -> StateDefinition, for a kind that becomes states
    engine: str  # (study, interpreted, unit_utility) -> Model
    seconds_per_cycle: float  # of one life, roughly and with room to spare
    least_seconds: float = 0.0


KINDS = (
    Kind(
        ("python",),
        (),
        None,
        "qalyflow.engines.python.build:build_runner",
        2e-8,
        3e-6,
    ),
    Kind(
        ("states", "tree", "trees"),
        ("initial", "let", "clocks", "transitions", "partition"),
        "qalyflow.study.model.states:read_states",
        "qalyflow.engines.markov.model:StateModel",
        5e-9,
    ),
)
