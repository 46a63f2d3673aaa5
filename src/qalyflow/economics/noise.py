"""Whether probabilistic draws differ by more than the chance within each of them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from qalyflow.economics.frontier import ROUNDING
from qalyflow.economics.uncertainty import Draws, standard_error

FALSE_ALARMS = 0.001  # how often pure chance may pass for uncertainty


def are_identical(draws: Draws) -> bool:
    outcomes = (draws.outcomes[name] for name in ("cost", "qalys"))
    return all(np.ptp(v, axis=0).max() <= ROUNDING * np.abs(v).max() for v in outcomes)


@dataclass(frozen=True)
class Noise:
    share: float  # the largest, of any quantity's variance between draws
    varies: bool
    shows_no_uncertainty: bool  # no quantity varies by clearly more than chance

    @property
    def could_be_all(self) -> bool:
        return self.varies and self.shows_no_uncertainty


def noise_in(values: np.ndarray, variances: np.ndarray, size: float | np.ndarray) -> Noise | None:
    """Both are draws by quantities; `variances` are of chance alone, and NaN where not measured.

    `size` is that of the numbers from which the values came. None if chance was never measured.
    """
    from scipy.special import chdtri

    measured = variances[~np.isnan(variances).any(axis=1)]
    if len(measured) < 2:
        return None
    total = values.var(axis=0, ddof=1)
    varies = total > (ROUNDING * size) ** 2
    if not varies.any():
        return Noise(0.0, False, True)
    total, measured = total[varies], np.maximum(measured[:, varies], 0)
    noise, freedom = measured.mean(axis=0), len(values) - 1
    reach = chdtri(freedom, FALSE_ALARMS / len(total)) / freedom
    most = reach * (noise + 2 * standard_error(measured))
    return Noise(min(float((noise / total).max()), 1.0), True, bool((total <= most).all()))
