"""What luck alone does to people who are the same for every seed, found by running them again.

The spread between such people is no error of their mean, since another seed would not change it.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from qalyflow.catalogue import OUTCOMES
from qalyflow.engines.sampling import BASE_DRAW
from qalyflow.engines.seam import Model, People, Simulated
from qalyflow.errors import InputError

ENOUGH_LIVES, MOST_PASSES = 1000, 30
# A probabilistic analysis needs only the mean over its draws, so it measures some of them.
FIRST_DRAWS, THEN_EVERY = 200, 10
# A draw's number has 24 bits, and real draws use the lower 20.
_SPARE_DRAWS, _DRAW_BITS = 2**23, 20
_ROUNDING = 1e-13


def passes_for(people: int, draw: int) -> int:
    """How many more times to run these people."""
    if draw == BASE_DRAW:
        return min(math.ceil(ENOUGH_LIVES / people), MOST_PASSES)
    if draw <= FIRST_DRAWS or draw % THEN_EVERY == 0:
        return 2 if people == 1 else 1
    return 0


def _other_draw(draw: int, number: int) -> int:
    """A draw whose random numbers nothing else uses."""
    if draw == BASE_DRAW:
        return _SPARE_DRAWS + number
    return _SPARE_DRAWS + (number << _DRAW_BITS) + draw


def luck_of(
    model: Model, prepared: Any, people: Sequence[People], first: Simulated, passes: int
) -> np.ndarray:
    """By strategy, person, pass and outcome: values with mean 0 and that person's own variance.

    They are Helmert's contrasts, each pass against the mean of those before, and so uncorrelated.
    """
    mean = first.outcomes[:, :, : len(OUTCOMES)].copy()
    luck = np.empty((*mean.shape[:2], passes, len(OUTCOMES)))
    for number in range(1, passes + 1):
        again = [replace(some, draw=_other_draw(some.draw, number)) for some in people]
        try:
            outcomes = model.simulate(prepared, again, False).outcomes
        except InputError as error:
            raise error.during("a repeat of the same people with other random numbers") from None
        change = outcomes[:, :, : len(OUTCOMES)] - mean
        change[np.abs(change) <= _ROUNDING * np.abs(mean)] = 0.0
        luck[:, :, number - 1] = change * math.sqrt(number / (number + 1))
        mean += change / (number + 1)
    return luck
