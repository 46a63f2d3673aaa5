"""How far a model's values lie from its targets, as deviance residuals.

The log likelihood is that of a perfect fit less half their sum of squares, for all three kinds.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import special

from qalyflow.formulas.distributions import TAILS, Z_95

ROUNDING = 1e-12  # by which a share may pass 0 or 1


@dataclass(frozen=True)
class Observed:
    """A `value` and its standard error, or a count and its exposure, for each row."""

    likelihood: str
    amount: np.ndarray
    scale: np.ndarray

    @property
    def value(self) -> np.ndarray:
        return self.amount if self.likelihood == "normal" else self.amount / self.scale

    @property
    def error(self) -> np.ndarray:
        low, high = self.interval
        return (high - low) / (2 * Z_95)

    @property
    def interval(self) -> tuple[np.ndarray, np.ndarray]:
        """At 95%. For counts it is Jeffreys', which also serves a count of 0."""
        amount, scale = self.amount, self.scale
        if self.likelihood == "normal":
            return amount - Z_95 * scale, amount + Z_95 * scale
        if self.likelihood == "poisson":
            low, high = special.gammaincinv(amount + 0.5, TAILS[:, None]) / scale
        else:
            low, high = special.betaincinv(amount + 0.5, scale - amount + 0.5, TAILS[:, None])
        return np.minimum(low, self.value), np.maximum(high, self.value)

    @property
    def perfect(self) -> float:
        """The log likelihood if the model met every row, constants included."""
        amount, scale = self.amount, self.scale
        if self.likelihood == "normal":
            return float(-np.log(scale * np.sqrt(2 * np.pi)).sum())
        own = _poisson_at_its_mean(amount)
        if self.likelihood == "binomial":
            own += _poisson_at_its_mean(scale - amount) - _poisson_at_its_mean(scale)
        return float(own.sum())

    def residuals(self, model: np.ndarray) -> np.ndarray:
        """By set and row. Not finite where the model's value rules the observation out."""
        amount, scale = self.amount, self.scale
        if self.likelihood == "normal":
            return (model - amount) / scale
        top = 1.0 if self.likelihood == "binomial" else np.inf
        within = np.clip(model, 0, top)
        with np.errstate(invalid="ignore"):
            within = np.where(np.abs(model - within) <= ROUNDING, within, np.nan)
            half = special.kl_div(amount, scale * within)
            if self.likelihood == "binomial":
                half += special.kl_div(scale - amount, scale * (1 - within))
            return np.copysign(np.sqrt(2 * np.maximum(half, 0)), scale * within - amount)


def _poisson_at_its_mean(count: np.ndarray) -> np.ndarray:
    return special.xlogy(count, count) - count - special.gammaln(count + 1)
