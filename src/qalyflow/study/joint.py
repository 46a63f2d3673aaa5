"""Parameters that are drawn together: correlated normals, and shares that sum to 1."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import dataclass

import numpy as np
from scipy import special

from qalyflow.errors import Place, quoted, suggest
from qalyflow.formulas import distributions
from qalyflow.formulas.distributions import Distribution
from qalyflow.formulas.parser import constant
from qalyflow.study import schema

LEAST_EIGENVALUE = -0.05
SHARE_TOLERANCE = 1e-3


@dataclass(frozen=True)
class Joint:
    kind: str
    names: tuple[str, ...]
    means: np.ndarray
    place: Place
    factor: np.ndarray  # normal: factor @ factor.T is the covariance
    size: float  # Dirichlet
    note: str = ""

    def marginal(self, name: str) -> Distribution:
        i = self.names.index(name)
        mean, total = self.means[i], self.means.sum()
        if self.kind == "normal" or not 0 < mean < total:
            sd = np.linalg.norm(self.factor[i]) if self.kind == "normal" else 0.0
            return distributions.build("normal", {"mean": mean, "sd": sd}, self.place)
        counts = {"alpha": self.size * mean, "beta": self.size * (total - mean)}
        share = distributions.build("beta", counts, self.place)
        return Distribution(lambda u: total * share.quantile(u), mean)

    def sample(self, uniforms: np.ndarray) -> np.ndarray:
        """Values from uniforms, both with a row for each member and a column for each draw."""
        if self.kind == "normal":
            # Term by term: a matrix product's rounding would depend on the number of draws.
            terms = zip(self.factor.T, special.ndtri(uniforms), strict=True)
            return self.means[:, None] + sum(np.outer(column, z) for column, z in terms)
        counts = self.size * self.means[:, None]
        gammas = np.where(counts > 0, special.gammaincinv(np.maximum(counts, 1e-300), uniforms), 0)
        with np.errstate(invalid="ignore"):
            return gammas / sum(gammas) * self.means.sum()


def check_members(spec: schema.Joint, place: Place, free: Collection[str]) -> None:
    """`free` are the parameters with a value and no distribution so far."""
    for name in spec.parameters:
        if name not in free or spec.parameters.count(name) > 1:
            raise place.error(
                f"{quoted(name)} cannot be drawn here",
                "list each parameter once, and only those with a `value` and no other "
                f"distribution; {suggest(name, set(free) - {name})}",
            )
    needed, other = ("covariance", "size") if spec.kind == "normal" else ("size", "covariance")
    if not spec.parameters or getattr(spec, needed) is None or getattr(spec, other) is not None:
        raise place.error(
            f"a joint {spec.kind} takes `parameters` and `{needed}`", "give just those two"
        )


def rescaled_shares(
    shares: Mapping[str, float], fixed: Collection[str], place: Place
) -> dict[str, float]:
    """Dirichlet shares that sum to 1: those not `fixed` make room in proportion."""
    taken = sum(share for name, share in shares.items() if name in fixed)
    free = {name: share for name, share in shares.items() if name not in fixed}
    total = sum(free.values())
    rigid = len(free) == len(shares) or total == 0
    if (
        min(shares.values()) < 0
        or taken > 1 + 1e-9
        or (rigid and abs(taken + total - 1) > SHARE_TOLERANCE + 1e-12)
    ):
        listed = ", ".join(f"{name} = {share:g}" for name, share in shares.items())
        raise place.error(
            f"the shares {listed} sum to {taken + total:g}",
            "list every share, the one that stays included, from 0 to 1 and summing to 1",
        )
    if abs(taken + total - 1) < 1e-12 or total == 0:
        return {}
    return {name: share * max(1 - taken, 0) / total for name, share in free.items()}


def build_joint(
    spec: schema.Joint, place: Place, base: Mapping[str, float], fixed: Collection[str]
) -> Joint:
    kept = [i for i, name in enumerate(spec.parameters) if name not in fixed]
    names = tuple(spec.parameters[i] for i in kept)
    means = np.array([base[name] for name in names])
    if spec.kind == "dirichlet":
        size = constant(spec.size or "", place, base)
        if size <= 0:
            raise place.error(f"the size is {size:g}", "give the number of people observed")
        return Joint(spec.kind, names, means, place, np.zeros((0, 0)), size)
    factor, note = _factorise(_read_covariance(spec, place, base), place)
    note = note and f"The covariance of {', '.join(spec.parameters)} {note}"
    if len(kept) < len(factor):
        factor, _ = _factorise(factor[kept] @ factor[kept].T, place)
    return Joint(spec.kind, names, means, place, factor, 0.0, note)


def _read_covariance(spec: schema.Joint, place: Place, base: Mapping[str, float]) -> np.ndarray:
    rows = [[constant(cell, place, base) for cell in row] for row in spec.covariance or []]
    count = len(spec.parameters)
    if [len(row) for row in rows] == list(range(1, count + 1)):
        rows = [[rows[max(i, j)][min(i, j)] for j in range(count)] for i in range(count)]
    if [len(row) for row in rows] != [count] * count:
        raise place.error(
            f"the covariance does not fit {count} parameters",
            f"give {count} whole rows, or the lower triangle",
        )
    covariance = np.array(rows)
    if not np.allclose(covariance, covariance.T, rtol=1e-6, atol=0):
        raise place.error("the covariance is not symmetric", "give only its lower triangle")
    if (np.diag(covariance) <= 0).any():
        raise place.error("a variance is not above 0", "correct the diagonal")
    return covariance


def _factorise(covariance: np.ndarray, place: Place) -> tuple[np.ndarray, str]:
    """A square root of the covariance. Negative eigenvalues become 0; the variances are kept."""
    sd = np.sqrt(np.diag(covariance))
    eigenvalues, vectors = np.linalg.eigh(covariance / np.outer(sd, sd))
    least = eigenvalues.min(initial=0)
    if not least > LEAST_EIGENVALUE:
        raise place.error(
            "no distribution has this covariance (least eigenvalue of the correlations"
            f" {least:.3g})",
            "check it against its source, and give more digits",
        )
    root = vectors * np.sqrt(np.maximum(eigenvalues, 0)) @ vectors.T
    factor = root * (sd / np.linalg.norm(root, axis=1))[:, None]
    if least > -1e-12:
        return factor, ""
    return (
        factor,
        (
            "is slightly indefinite, as rounding can make it (least eigenvalue of the correlations"
            f" {least:.2g}). It was repaired by setting that eigenvalue to zero, keeping the"
            " variances."
        ),
    )
