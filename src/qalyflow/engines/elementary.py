"""exp and log in plain arithmetic. A call to the C library's would stop a loop from vectorising."""

from __future__ import annotations

import math

import numpy as np

_LOG_TWO = math.log(2)
_LOG_TWO_HEAD = float(np.float32(_LOG_TWO))  # short, so that its multiples are exact
_LOG_TWO_TAIL = -1.904654299957768e-09
_ROOT_HALF_BITS = int(np.sqrt(0.5).view(np.int64))
_ROUNDER = 1.5 * 2.0**52  # adding this leaves a number's nearest integer in its lowest bits
SERIES_REACH = 0.35


def mean_exp(x: float) -> float:
    """(e^x - 1) / x, to full precision where |x| is within SERIES_REACH."""
    x2 = x * x
    x4 = x2 * x2
    low = 1 + x * (1 / 2) + x2 * (1 / 6 + x * (1 / 24))
    middle = 1 / 120 + x * (1 / 720) + x2 * (1 / 5040 + x * (1 / 40320))
    high = 1 / 362880 + x * (1 / 3628800) + x2 * (1 / 39916800 + x * (1 / 479001600))
    return low + x4 * (middle + x4 * high)


def exp(x: float) -> float:
    """e to the power x, to 15 digits; 0 below -708 and infinite above 709."""
    shifted = x * (1 / _LOG_TWO) + _ROUNDER
    twos = shifted - _ROUNDER
    left = x - twos * _LOG_TWO_HEAD - twos * _LOG_TWO_TAIL
    scale = np.int64((np.float64(shifted).view(np.int64) + 1023 & 2047) << 52).view(np.float64)
    result = (1 + left * mean_exp(left)) * scale
    return 0.0 if x < -708 else math.inf if x > 709 else result


def minus_log(u: float) -> float:
    """-log(u) to 14 digits, for a positive finite u."""
    bits = np.float64(u).view(np.int64)
    exponent = (bits - _ROOT_HALF_BITS) >> 52
    mantissa = np.int64(bits - (exponent << 52)).view(np.float64)  # from 0.71 to 1.41
    s = (mantissa - 1) / (mantissa + 1)  # log(mantissa) is 2 atanh(s)
    z = s * s
    z2 = z * z
    low = 1 + z * (1 / 3) + z2 * (1 / 5 + z * (1 / 7))
    high = 1 / 9 + z * (1 / 11) + z2 * (1 / 13 + z * (1 / 15) + z2 * (1 / 17))
    return -2 * s * (low + z2 * z2 * high) - exponent * _LOG_TWO
