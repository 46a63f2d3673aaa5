"""How much it matters that people with `rates` move at most once in a cycle."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from qalyflow.engines.seam import Layout, Tallies
from qalyflow.study.model.definition import StateDefinition

FEW = 1e-6  # of the cohort


def missed_moves(
    definition: StateDefinition, layout: Layout, tallies: Tallies
) -> Iterator[tuple[str, float]]:
    """Each state, with the share of its entrants whose rates would move them on in that cycle."""
    origins, targets = np.array(layout.edges, dtype=int).reshape(-1, 2).T
    by_rate = np.array([state.has_rates for state in definition.states])
    moves, occupancy = tallies["moves"], tallies["occupancy"]
    for index in np.flatnonzero(by_rate):
        entering = moves[:-1, (targets == index) & by_rate[origins]].sum(axis=1)
        leaving = moves[1:, origins == index].sum(axis=1) / np.maximum(
            occupancy[1:-1, index], 1e-300
        )
        leaving = np.clip(leaving, 1e-9, 1 - 1e-9)
        # Entries are spread evenly over the cycle, and the hazard is constant within it.
        missed = 1 + leaving / np.log1p(-leaving)
        if entering.sum() > FEW:
            yield definition.states[index].name, float(np.average(missed, weights=entering))
