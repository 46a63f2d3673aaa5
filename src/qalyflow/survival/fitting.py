"""Maximum-likelihood fits of a family, to one arm or to all with the arm as a covariate."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial
from weakref import WeakKeyDictionary

import numpy as np

from qalyflow.survival.families import FAMILIES, Value, least_spline_slope
from qalyflow.survival.likelihoods import LIKELIHOODS, Arm, log_likelihood, natural_parameters
from qalyflow.survival.maximising import Summit, maximise
from qalyflow.survival.patients import Patients

OK = "ok"
_MANY_EVENTS = 100  # with fewer, the generalised gamma may well have two summits
_HIGHER = 1e-5  # a difference in log likelihood that is more than rounding


@dataclass(frozen=True, eq=False)
class Fit:
    """Where no maximum was found, `status` says why and the numbers are NaN."""

    family: str
    arm: str | None  # None if joint
    arms: tuple[str, ...]  # those that it describes
    names: tuple[str, ...]
    working: np.ndarray
    covariance: np.ndarray  # on the working scale
    knots: tuple[float, ...]  # in log time
    loglik: float
    patients: int
    status: str

    @property
    def aic(self) -> float:
        return 2 * len(self.names) - 2 * self.loglik

    @property
    def bic(self) -> float:
        return float(np.log(max(self.patients, 1))) * len(self.names) - 2 * self.loglik

    @property
    def estimates(self) -> np.ndarray:
        """On the natural scale. An arm's coefficient stays on the working one."""
        return np.exp(self.working, out=self.working.copy(), where=self._is_logged)

    @property
    def errors(self) -> np.ndarray:
        return np.sqrt(np.diag(self.covariance)) * np.where(self._is_logged, self.estimates, 1)

    @property
    def _is_logged(self) -> np.ndarray:
        return np.isin(self.names, FAMILIES[self.family].logged)

    def cumulative_hazard(self, times: Value, arm: str | None = None) -> np.ndarray:
        """At times in the table's unit. A fit to one arm need not be told which."""
        if arm is None and len(self.arms) > 1:
            raise ValueError(f"A joint fit needs one of its arms: {', '.join(self.arms)}.")
        position = 0 if arm is None else self.arms.index(arm)
        values = natural_parameters(self.family, self.working, position)
        times = np.asarray(times, float)
        with np.errstate(all="ignore"):
            hazard = FAMILIES[self.family].cumulative_hazard(times, *values, *self.knots)
        return np.where(times == 0, 0.0, hazard)


_FITS: WeakKeyDictionary[Patients, dict[tuple[str, str | None], Fit]] = WeakKeyDictionary()


def fit_family(patients: Patients, family: str, arm: str | None) -> Fit:
    """To that arm, or jointly if None. A failure is told in the fit's status, and never raised."""
    known = _FITS.setdefault(patients, {})
    if (family, arm) not in known:
        with np.errstate(all="ignore"):
            known[family, arm] = _fit(patients, family, arm)
    return known[family, arm]


def _fit(patients: Patients, family: str, arm: str | None) -> Fit:
    record, labels = FAMILIES[family], patients.arms if arm is None else (arm,)
    names = (*record.parameters, *(f"arm:{label}" for label in labels[1:]))
    blank = np.full((len(names), len(names)), np.nan)
    fit = Fit(family, arm, labels, names, blank[0], blank, (np.nan,) * record.knots, np.nan, 0, OK)
    if arm is not None and arm not in patients.arms:
        return replace(fit, status=f"there is no arm {arm}")
    samples = [patients.of_arm(label) for label in labels]
    fit = replace(fit, patients=sum(len(time) for time, _ in samples))
    for label, (_, event) in zip(labels, samples, strict=True):
        if not event.any():
            return replace(fit, status=f"no maximum: the arm {label} has no events")

    log_events = np.log(np.concatenate([time[event] for time, event in samples]))
    knots = np.quantile(log_events, np.linspace(0, 1, record.knots))
    fit = replace(fit, knots=tuple(knots.tolist()))
    if (np.diff(knots) < 1e-9).any():
        return replace(fit, status="failed: two knots coincide, as too few event times differ")

    centre = float(log_events.mean())  # time is fitted in units of a typical event's
    arms = [Arm.of(np.log(time) - centre, event) for time, event in samples]
    summit = _climb(family, arms, tuple(knots - centre))
    if family == "gengamma":
        summit = _best_gengamma(arms, summit)
        if _gengamma_limit(arms) > summit.height - _HIGHER:
            return replace(fit, status="no maximum: the likelihood is highest at an infinite Q")
    if summit.covariance is None:
        return replace(fit, status="no maximum was found: the data do not settle its parameters")

    working, jacobian = _stretched(family, summit.point, centre)
    found = replace(
        fit,
        working=working,
        covariance=jacobian @ summit.covariance @ jacobian.T,
        loglik=summit.height - float(log_events.sum()),
    )
    if not (np.isfinite(found.errors) & (found.errors > 0)).all():
        return replace(fit, status="failed: its parameters are too extreme to compute with")
    if record.knots and least_spline_slope(*working[: record.knots], *knots) < 0:
        return replace(found, status="its hazard is negative at some times, so survival would rise")
    return found


def _climb(
    family: str, arms: list[Arm], knots: tuple[float, ...] = (), start: np.ndarray | None = None
) -> Summit:
    if start is None:
        record = FAMILIES[family]
        starts = np.array([LIKELIHOODS[family].start(arm.log_rate) for arm in arms], float)
        shifted = starts[:, record.parameters.index(record.arm_acts_on)]
        start = np.concatenate([starts[0], shifted[1:] - shifted[0]])
    return maximise(partial(log_likelihood, family, arms, knots), start, _events(arms) ** -0.5)


def _events(arms: list[Arm]) -> int:
    return sum(int(arm.events.sum()) for arm in arms)


def _stretched(family: str, point: np.ndarray, centre: float) -> tuple[np.ndarray, np.ndarray]:
    """The parameters in the table's unit, and their Jacobian, by a complex step."""
    count, tiny = len(FAMILIES[family].parameters), 1e-30
    moved = point[:, None] + 1j * tiny * np.eye(len(point))
    moved[:count] = np.array(LIKELIHOODS[family].stretch(centre, *moved[:count]))
    return moved[:, 0].real.copy(), moved.imag / tiny


def _best_gengamma(arms: list[Arm], first: Summit) -> Summit:
    """Its likelihood alone can have several summits, so a doubtful climb is repeated."""
    if first.covariance is not None and _events(arms) >= _MANY_EVENTS:
        return first
    lognormal = _climb("lognormal", arms).point
    others = [_climb("gengamma", arms, start=np.insert(lognormal, 2, q)) for q in (0, -2, 2)]
    return max(first, *others, key=lambda s: s.height + _HIGHER * (s.covariance is not None))


def _gengamma_limit(arms: list[Arm]) -> float:
    """The best log likelihood at an infinite Q, where log time is exponential from an edge."""
    count = _events(arms)
    beyond_first = sum(
        (arm.event_at - arm.event_at[0]) @ arm.events
        + np.maximum(arm.censored_at - arm.event_at[0], 0) @ arm.censored
        for arm in arms
    )
    from_first_event = count * (np.log(count / np.float64(beyond_first)) - 1)

    def back_from_an_end(points: np.ndarray) -> np.ndarray:
        rate, total = np.exp(points[:, :1]), count * points[:, 0]
        for position, arm in enumerate(arms, 1):
            # Squared, so that an end at the last time is a smooth summit too.
            end = arm.censored_at.max(initial=arm.event_at[-1]) + points[:, position, None] ** 2
            total = total + (rate * (arm.event_at - end)) @ arm.events
            total = total + np.log(-np.expm1(rate * (arm.censored_at - end))) @ arm.censored
        return total

    start = np.array([0.0] + [0.5] * len(arms))
    return max(float(from_first_event), maximise(back_from_an_end, start, count**-0.5).height)
