"""A step may use an array of `p` as scratch space, but not to pass anything to the next person."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from qalyflow.engines.sampling import BASE_DRAW
from qalyflow.errors import Place

# How many of a chunk's people are run again alone: in the base case, and in each other draw.
REPLAYED, REPLAYED_A_DRAW = 256, 4


def refuse_leak(
    place: Place,
    before: np.ndarray,
    after: np.ndarray,
    outcomes: np.ndarray,
    draw: int,
    run_alone: Callable[[int, np.ndarray], object],
) -> None:
    """`before` and `after` are `p`. `run_alone` writes one person's outcomes, from a fresh `p`."""
    if len(outcomes) < 2 or before.view(np.uint8).tobytes() == after.view(np.uint8).tobytes():
        return
    count = min(REPLAYED if draw == BASE_DRAW else REPLAYED_A_DRAW, len(outcomes))
    for index in np.linspace(len(outcomes) - 1, 0, count).round().astype(int).tolist():
        alone = outcomes[index : index + 1].copy()
        run_alone(index, alone)
        if not np.allclose(alone[0], outcomes[index], rtol=1e-9, atol=0, equal_nan=True):
            names = before.dtype.names or ()
            name = next(n for n in names if before[n].tobytes() != after[n].tobytes())
            raise place.error(
                f"a step changes p.{name}, and so one person's results depend on another's",
                "keep a person's own values in the model's `fields`, and change only the"
                " `.copy()` of an array",
            )
