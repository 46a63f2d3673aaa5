"""Transition matrices over another length of time, and as rates."""

from __future__ import annotations

import warnings
from fractions import Fraction

import numpy as np
from numpy.linalg import matrix_power

EXACT = 1e-10
SETTLED = 1e-5
MOST_STEPS = 500
WELL_CONDITIONED = 1000  # eigenvectors then lose three digits at most


def stochastic_power(matrices: np.ndarray, power: Fraction) -> tuple[np.ndarray, float]:
    """Valid matrices for `power` periods, and the largest error on multiplying them back."""
    if power.denominator == 1:
        return matrix_power(matrices, power.numerator), 0.0
    from scipy.linalg import fractional_matrix_power

    identity = np.eye(matrices.shape[-1])
    mixture = identity + min(float(power), 1.0) * (matrices - identity)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        principal = np.array([fractional_matrix_power(m, float(power)).real for m in matrices])
    principal = np.where(np.isfinite(principal), principal, mixture)
    roots = _rows_to_one(np.maximum(principal, 0) * _reachable(matrices) + 1e-300 * identity)
    target = matrix_power(matrices, power.numerator)

    def errors() -> np.ndarray:
        return np.abs(matrix_power(roots, power.denominator) - target).max(axis=(1, 2))

    if (inexact := errors() > EXACT).any():
        start = 0.9 * roots[inexact] + 0.1 * mixture[inexact]
        roots[inexact] = _nearest_root(start, target[inexact], power.denominator)
    return roots, float(errors().max())


def _rows_to_one(matrices: np.ndarray) -> np.ndarray:
    return matrices / matrices.sum(axis=-1, keepdims=True)


def _reachable(matrices: np.ndarray) -> np.ndarray:
    """A root may use only moves that some chain of the original allows: the dead stay dead."""
    size = matrices.shape[-1]
    reach = (matrices > 0) | np.eye(size, dtype=bool)
    for _ in range(size.bit_length()):
        reach = (reach * 1.0) @ reach > 0
    return reach


def _nearest_root(roots: np.ndarray, target: np.ndarray, degree: int) -> np.ndarray:
    """The root whose power is nearest in Kullback-Leibler divergence, by the EM algorithm.

    Least squares would round small probabilities, such as a child's risk of death, to zero.
    """
    size = roots.shape[-1]
    block = np.zeros((len(roots), 2 * size, 2 * size))
    for _ in range(MOST_STEPS):
        # The corner of this matrix's power sums the derivatives by each factor of root**degree.
        block[:, :size, :size] = block[:, size:, size:] = roots.transpose(0, 2, 1)
        block[:, :size, size:] = target / np.maximum(matrix_power(roots, degree), 1e-100)
        earlier = roots
        roots = _rows_to_one(roots * matrix_power(block, degree)[:, :size, size:])
        roots[roots < 1e-15] = 0
        if np.abs(roots - earlier).max() * degree < SETTLED:
            break
    return _rows_to_one(roots)


def _logarithm(matrix: np.ndarray, eigenvalues: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """SciPy's takes milliseconds, in every draw. Only nearly parallel eigenvectors need it."""
    if np.linalg.cond(vectors) < WELL_CONDITIONED:
        return ((vectors * np.log(eigenvalues)) @ np.linalg.inv(vectors)).real
    from scipy.linalg import logm

    return logm(matrix).real


def rates_from_probabilities(matrix: np.ndarray, period: float = 1.0) -> tuple[np.ndarray, str]:
    """Yearly rates from probabilities over `period` years, and a note if they are not exact.

    The rates are the matrix logarithm. A negative one is set to zero and the diagonal is
    adjusted to match (Israel, Rosenthal and Wei 2001).
    """
    matrix = np.asarray(matrix, dtype=float)
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1]:
        raise ValueError("the transition matrix is not square")
    for row, cells in enumerate(matrix):
        if not ((cells >= -EXACT).all() and abs(cells.sum() - 1) < 1e-9):
            listed = ", ".join(f"{cell:.6g}" for cell in cells)
            raise ValueError(
                f"row {row} of the matrix, {listed}, is not probabilities summing to 1"
            )
    eigenvalues, vectors = np.linalg.eig(matrix)
    if ((np.abs(eigenvalues.imag) < EXACT) & (eigenvalues.real < EXACT)).any():
        raise ValueError("the matrix has no real logarithm, so no rates can give it")
    rates = _logarithm(matrix, eigenvalues, vectors) / period
    np.fill_diagonal(rates, 0)
    negative = [
        f"{rates[i, j]:.3g} from state {i} to state {j}" for i, j in np.argwhere(rates < -EXACT)
    ]
    rates = np.where(_reachable(matrix), np.maximum(rates, 0), 0)
    np.fill_diagonal(rates, -rates.sum(axis=1))
    if not negative:
        return rates, ""
    from scipy.linalg import expm

    error = np.abs(expm(rates * period) - matrix).max()
    return rates, (
        "No rates give the transition matrix exactly. Negative rates were set to zero "
        f"({'; '.join(negative)}; counting states from 0), which changes no probability by "
        f"more than {error:.2g}."
    )
