"""The calibrated parameters as functions of independent normal scores."""

from __future__ import annotations

import numpy as np
from scipy import special

from qalyflow.study.study import Study

EDGE = 1e-15
NUDGE = 1e-4


class Priors:
    def __init__(self, study: Study) -> None:
        assert study.calibration
        self.parameters, self.names = study.parameters, study.calibration.unknowns

    def sets(self, points: np.ndarray) -> dict[str, np.ndarray]:
        uniforms = np.clip(special.ndtr(points), EDGE, 1 - EDGE)
        return self.parameters.sample(
            lambda name: uniforms[:, self.names.index(name)], only=self.names
        )

    def log_density(self, points: np.ndarray) -> np.ndarray:
        """Of the parameters themselves, but for a constant: flat for a uniform prior."""
        scores = dict(zip(self.names, -(points.T**2) / 2, strict=True))
        total, alone = np.zeros(len(points)), [*self.names]
        for joint in (one for one in self.parameters.joints if {*one.names} & {*self.names}):
            sets, alone = self.sets(points), [name for name in alone if name not in joint.names]
            for name, mean in zip(joint.names, joint.means, strict=True):
                count = joint.size * mean - 1 if mean else 0
                total += (
                    scores[name] if joint.kind == "normal" else special.xlogy(count, sets[name])
                )
        for name in alone:
            nudge = NUDGE * (np.array(self.names) == name)
            above, below = (self._own(name, points + sign * nudge) for sign in (1, -1))
            with np.errstate(divide="ignore", invalid="ignore"):
                total += np.where(above > below, scores[name] - np.log(above - below), -np.inf)
        return np.where(np.isfinite(total), total, -np.inf)

    def _own(self, name: str, points: np.ndarray) -> np.ndarray:
        if self.parameters.is_nested(name):
            return self.sets(points)[name]
        uniforms = special.ndtr(points[:, self.names.index(name)])
        return self.parameters.distributions[name].quantile(np.clip(uniforms, EDGE, 1 - EDGE))
