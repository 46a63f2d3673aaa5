"""exp and log in plain arithmetic. A call to the C library's would stop a loop from vectorising."""

from __future__ import annotations

import math

import numpy as np

from qalyflow.engines.compiler.primitives import fma

_LOG_TWO = math.log(2)
_LOG_TWO_TAIL = 2.3190468138462996e-17  # what the float above lacks
_ROOT_HALF_BITS = int(np.sqrt(0.5).view(np.int64))
_ROUNDER = 1.5 * 2.0**52  # adding this leaves a number's nearest integer in its lowest bits


def _first_terms(x: float) -> float:
    """Twelve terms of (e^x - 1) / x, which are enough where |x| is within 0.35."""
    x2 = x * x
    x4 = x2 * x2
    low = fma(x2, fma(x, 1 / 24, 1 / 6), fma(x, 1 / 2, 1.0))
    middle = fma(x2, fma(x, 1 / 40320, 1 / 5040), fma(x, 1 / 720, 1 / 120))
    high = fma(x2, fma(x, 1 / 479001600, 1 / 39916800), fma(x, 1 / 3628800, 1 / 362880))
    return fma(x4, fma(x4, high, middle), low)


def mean_exp(x: float) -> float:
    """(e^x - 1) / x, to 14 digits where |x| is within 1."""
    x2 = x * x
    x4 = x2 * x2
    rest = fma(
        x2, fma(x, 1 / 20922789888000, 1 / 1307674368000), fma(x, 1 / 87178291200, 1 / 6227020800)
    )
    return fma(x4 * x4 * x4, rest, _first_terms(x))


def exp(x: float) -> float:
    """e to the power x, to 15 digits; 0 below -708 and infinite above 709."""
    shifted = fma(x, 1 / _LOG_TWO, _ROUNDER)
    twos = shifted - _ROUNDER
    left = fma(twos, -_LOG_TWO_TAIL, fma(twos, -_LOG_TWO, x))
    scale = np.int64((np.float64(shifted).view(np.int64) + 1023 & 2047) << 52).view(np.float64)
    result = fma(left, _first_terms(left), 1.0) * scale
    return 0.0 if x < -708 else math.inf if x > 709 else result


def minus_log(u: float) -> float:
    """-log(u) to 14 digits, for a positive finite u."""
    bits = np.float64(u).view(np.int64)
    exponent = (bits - _ROOT_HALF_BITS) >> 52
    mantissa = np.int64(bits - (exponent << 52)).view(np.float64)  # from 0.71 to 1.41
    s = (mantissa - 1) / (mantissa + 1)  # log(mantissa) is 2 atanh(s)
    z = s * s
    z2 = z * z
    low = fma(z2, fma(z, 1 / 7, 1 / 5), fma(z, 1 / 3, 1.0))
    high = fma(z2, fma(z2, 1 / 17, fma(z, 1 / 15, 1 / 13)), fma(z, 1 / 11, 1 / 9))
    return fma(-2 * s, fma(z2 * z2, high, low), -_LOG_TWO * exponent)
