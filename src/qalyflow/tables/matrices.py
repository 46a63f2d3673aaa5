"""Transition matrices over another length of time, and as rates."""

from __future__ import annotations

import warnings
from fractions import Fraction

import numpy as np

EXACT = 1e-10


def stochastic_power(matrices: np.ndarray, power: Fraction) -> tuple[np.ndarray, float]:
    """Valid matrices for `power` periods, and the largest error on multiplying them back."""
    if power.denominator == 1:
        return np.linalg.matrix_power(matrices, power.numerator), 0.0
    from scipy.linalg import fractional_matrix_power

    allowed = _reachable(matrices)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        principal = np.array([fractional_matrix_power(m, float(power)).real for m in matrices])
    mixture = np.eye(len(matrices[0])) + min(float(power), 1.0) * (
        matrices - np.eye(len(matrices[0]))
    )
    roots = _onto_simplex(np.where(np.isfinite(principal), principal, mixture), allowed)
    target = np.linalg.matrix_power(matrices, power.numerator)
    error = np.abs(np.linalg.matrix_power(roots, power.denominator) - target).max(axis=(1, 2))
    inexact = error > EXACT
    if inexact.any():
        roots[inexact] = _descend(
            roots[inexact], target[inexact], power.denominator, allowed[inexact]
        )
    return roots, float(np.abs(np.linalg.matrix_power(roots, power.denominator) - target).max())


def _reachable(matrices: np.ndarray) -> np.ndarray:
    """A root may use only moves that some chain of the original allows: the dead stay dead."""
    size = matrices.shape[-1]
    reach = (matrices > 0) | np.eye(size, dtype=bool)
    for _ in range(size.bit_length()):
        reach = (reach * 1.0) @ reach > 0
    return reach


def _onto_simplex(rows: np.ndarray, allowed: np.ndarray) -> np.ndarray:
    """The nearest rows of probabilities that sum to 1 (Kreinin and Sidelnikova 2001)."""
    rows = np.where(allowed, rows, -1e6)
    descending = -np.sort(-rows, axis=-1)
    shifts = (np.cumsum(descending, axis=-1) - 1) / np.arange(1, rows.shape[-1] + 1)
    return np.maximum(rows - shifts.max(axis=-1, keepdims=True), 0)


def _descend(roots: np.ndarray, target: np.ndarray, degree: int, allowed: np.ndarray) -> np.ndarray:
    """Least squares of root**degree against the target, by accelerated projected gradient."""
    size = roots.shape[-1]

    def misfit(candidate: np.ndarray) -> np.ndarray:
        return ((np.linalg.matrix_power(candidate, degree) - target) ** 2).sum(axis=(1, 2))

    def gradient(candidate: np.ndarray) -> np.ndarray:
        # The corner of this block matrix's power is the sum over all factors' derivatives.
        block = np.zeros((len(candidate), 2 * size, 2 * size))
        block[:, :size, :size] = block[:, size:, size:] = candidate.transpose(0, 2, 1)
        block[:, :size, size:] = np.linalg.matrix_power(candidate, degree) - target
        return np.linalg.matrix_power(block, degree)[:, :size, size:]

    best, least, ahead = roots, misfit(roots), roots
    step = np.full(len(roots), 1.0 / degree**2)
    streak = np.zeros(len(roots))
    for _ in range(200):
        trial = _onto_simplex(ahead - step[:, None, None] * gradient(ahead), allowed)
        trial_misfit = misfit(trial)
        better = trial_misfit < least
        step = np.where(better | (streak > 0), step, step / 2)
        streak = np.where(better, streak + 1, 0)
        moved = np.where(better[:, None, None], trial, best)
        ahead = moved + (streak / (streak + 3))[:, None, None] * (moved - best)
        best, least = moved, np.minimum(least, trial_misfit)
    return best


def rates_from_probabilities(matrix: np.ndarray, period: float = 1.0) -> tuple[np.ndarray, str]:
    """Yearly rates from probabilities over `period` years, and a note if they are not exact.

    The rates are the matrix logarithm. A negative one is set to zero and the diagonal is
    adjusted to match (Israel, Rosenthal and Wei 2001).
    """
    from scipy.linalg import expm, logm

    matrix = np.asarray(matrix, dtype=float)
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1]:
        raise ValueError("the transition matrix is not square")
    for row, cells in enumerate(matrix):
        if not ((cells >= -EXACT).all() and abs(cells.sum() - 1) < 1e-9):
            listed = ", ".join(f"{cell:.6g}" for cell in cells)
            raise ValueError(
                f"row {row} of the matrix, {listed}, is not probabilities summing to 1"
            )
    eigenvalues = np.linalg.eigvals(matrix)
    if ((np.abs(eigenvalues.imag) < EXACT) & (eigenvalues.real < EXACT)).any():
        raise ValueError("the matrix has no real logarithm, so no rates can give it")
    rates = logm(matrix).real / period
    np.fill_diagonal(rates, 0)
    negative = [
        f"{rates[i, j]:.3g} from state {i} to state {j}" for i, j in np.argwhere(rates < -EXACT)
    ]
    rates = np.where(_reachable(matrix), np.maximum(rates, 0), 0)
    np.fill_diagonal(rates, -rates.sum(axis=1))
    if not negative:
        return rates, ""
    error = np.abs(expm(rates * period) - matrix).max()
    return rates, (
        "No rates give the transition matrix exactly. Negative rates were set to zero "
        f"({'; '.join(negative)}; counting states from 0), which changes no probability by "
        f"more than {error:.2g}."
    )
