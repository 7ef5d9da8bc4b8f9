"""Distribution functions for use inside kernels, from SciPy's C interface."""

import math
from typing import Any

import llvmlite.binding
from numba import types
from numba.extending import get_cython_function_address
from scipy.special import cython_special

from zipbridge.compiled import inner


def from_scipy(name: str, arguments: int) -> Any:
    """Linked by name and not by address, so that the kernels can be cached. Call it with a last argument of 0."""
    signature = f'"double ({"double, " * arguments}int'
    exported = cython_special.__pyx_capi__
    symbol = next(key for key in exported if key.endswith(name) and signature in repr(exported[key]))
    llvmlite.binding.add_symbol(f"zipbridge_{name}", get_cython_function_address(cython_special.__name__, symbol))
    return types.ExternalFunction(f"zipbridge_{name}", types.float64(*[types.float64] * arguments, types.intc))


_ndtri = from_scipy("ndtri", 1)


@inner
def normal_cdf(z: float) -> float:
    return 0.5 * math.erfc(-z * 0.7071067811865476)


@inner
def normal_quantile(probability: float) -> float:
    """Always finite."""
    return _ndtri(1e-300 if probability < 1e-300 else probability if probability < 1.0 else 1.0 - 1e-16, 0)


@inner
def truncated_normal(low: float, high: float, uniform: float) -> tuple[float, float]:
    """A standard normal draw between two limits, and the probability between them."""
    side = 1.0
    if low > 0:  # work in the lower tail, where probabilities are precise
        side, low, high, uniform = -1.0, -high, -low, 1.0 - uniform
    below = 0.0 if low == -math.inf else normal_cdf(low)
    mass = (1.0 if high == math.inf else normal_cdf(high)) - below
    draw = normal_quantile(below + uniform * mass)
    return side * (low if draw < low else high if draw > high else draw), mass
