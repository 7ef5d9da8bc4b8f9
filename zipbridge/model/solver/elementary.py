"""exp and log without a call or a branch, so that the processor does several rows at once.

They take most of a fit's time. numba calls the C library for one value at a time, which is several times slower.
"""

import math
from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic

from zipbridge.compiled import scalar

_LN2 = math.log(2.0)
_TWO_52 = 2.0**52  # added to a small whole number, it leaves that number in the lowest bits
_EXP_SERIES = tuple((1 / math.factorial(power), 1 / math.factorial(power + 1)) for power in range(12, -1, -2))
_EXPM1_SERIES = tuple(1 / math.factorial(power) for power in range(10, 0, -1))
_LOG_SERIES = tuple(2 / power for power in range(19, 0, -2))
_ONE, _ROOT_HALF, _TWO_52_BITS = (int(np.float64(value).view(np.int64)) for value in (1.0, 0.5**0.5, _TWO_52))


@intrinsic
def _same_bits(context: Any, value: Any) -> Any:
    """A float as an integer, or an integer as a float."""
    other = types.int64 if isinstance(value, types.Float) else types.float64
    return other(value), lambda target, builder, _, given: builder.bitcast(given[0], target.get_value_type(other))


@scalar
def exp(x: float) -> float:
    """For x up to 709. Below -700 it is 0."""
    twos = np.rint(x * (1 / _LN2))
    rest, series = x - twos * _LN2, 0.0
    for even, odd in _EXP_SERIES:  # in pairs, which halves the chain of steps that wait for each other
        series = series * (rest * rest) + (even + odd * rest)
    power = _same_bits((_same_bits(twos + _TWO_52 * 1.5) + 1023) << 52)
    return 0.0 if x < -700.0 else series * power


@scalar
def _log(x: float, less_one: float) -> float:
    """x is 2^twos times a mantissa near 1, whose log is a short series."""
    biased = (_same_bits(x) + (_ONE - _ROOT_HALF)) >> 52
    mantissa = _same_bits(_same_bits(x) - ((biased - 1023) << 52))
    excess = less_one if biased == 1023 else mantissa - 1.0
    ratio, series = excess / (2.0 + excess), 0.0
    for coefficient in _LOG_SERIES:
        series = series * (ratio * ratio) + coefficient
    # rint changes nothing, but keeps the compiler from regrouping the subtraction.
    twos = np.rint(_same_bits(biased | _TWO_52_BITS) - (_TWO_52 + 1023.0))
    return twos * _LN2 + ratio * series if x < math.inf else x


@scalar
def log(x: float) -> float:
    """For x from 1e-307."""
    return _log(x, x - 1.0)


@scalar
def log1p(x: float) -> float:
    return _log(1.0 + x, x)


@scalar
def expm1(x: float) -> float:
    """exp(x) − 1, to full precision near 0."""
    series = 0.0
    for coefficient in _EXPM1_SERIES:
        series = (series + coefficient) * x
    return series if abs(x) < 0.1 else exp(x) - 1.0


@scalar
def logistic_pair(zeta: float) -> tuple[float, float]:
    """logistic(ζ) and 1 − logistic(ζ), each to full precision."""
    small = exp(-min(abs(zeta), 600.0))
    large = 1.0 / (1.0 + small)
    return large if zeta > 0 else small * large, small * large if zeta > 0 else large
