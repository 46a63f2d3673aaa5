"""A trial's patients, as its table gives them or as they were rebuilt from a figure."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np


@dataclass(frozen=True, eq=False)
class Patients:
    time: np.ndarray  # above 0, in the table's unit
    event: np.ndarray  # bool
    arm: np.ndarray  # positions in `arms`
    arms: tuple[str, ...]  # in the order of the file; ("all",) if it names none
    unit: str  # year, month, week or day
    # Of a digitised figure, by arm: rows of time and survival, and of time and number at risk.
    points: Mapping[str, np.ndarray] = field(default_factory=dict)
    at_risk: Mapping[str, np.ndarray] = field(default_factory=dict)
    cautions: tuple[str, ...] = ()

    def of_arm(self, arm: str) -> tuple[np.ndarray, np.ndarray]:
        """Its times and events."""
        own = self.arm == self.arms.index(arm)
        return self.time[own], self.event[own]
