"""The regression behind EVPPI, against SciPy and a plain decomposition."""

import numpy as np
import pytest
from scipy.interpolate import BSpline

from qalyflow.economics.smoothing import orthonormal, spline

SHAPES = {
    "normal": lambda rng: rng.normal(size=500),
    "skewed": lambda rng: rng.lognormal(0, 4, 500),
    "three values": lambda rng: rng.integers(3, size=500).astype(float),
}


@pytest.mark.parametrize("knots", [0, 2, 10])
@pytest.mark.parametrize("shape", SHAPES)
def test_splines_and_their_projection(shape, knots):
    rng = np.random.default_rng(1)
    x, y = SHAPES[shape](rng), rng.normal(size=500)
    breaks = np.unique(np.quantile(x, np.linspace(0, 1, knots + 2)))
    design = BSpline.design_matrix(x, np.pad(breaks, 3, mode="edge"), 3).toarray()
    assert pytest.approx(design, abs=1e-14) == spline(x, knots).T
    design -= design.mean(axis=0)
    rows, mixing = orthonormal(design.T)
    expected = design @ np.linalg.lstsq(design, y, rcond=1e-10)[0]
    assert rows.T @ (mixing @ (mixing.T @ (rows @ y))) == pytest.approx(expected, abs=1e-7)
