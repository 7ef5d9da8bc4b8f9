"""The normal distribution, for use inside kernels."""

import math

from zipbridge.compiled import inner
from zipbridge.model.solver.from_scipy import from_scipy

_ndtri = from_scipy("ndtri", 1)
_ROOT_HALF = math.sqrt(0.5)
_LEAST_CHANCE, _MOST_CHANCE = 1e-300, 1.0 - 1e-16  # the nearest to 0 and 1 that keep a quantile finite


@inner
def normal_cdf(z: float) -> float:
    return 0.5 * math.erfc(-z * _ROOT_HALF)


@inner
def normal_quantile(probability: float) -> float:
    return _ndtri(min(max(probability, _LEAST_CHANCE), _MOST_CHANCE), 0)


@inner
def truncated_normal(low: float, high: float, uniform: float) -> tuple[float, float]:
    """A standard normal draw between two limits, and the probability between them."""
    side = 1.0
    if low > 0:  # work in the lower tail, where probabilities are precise
        side, low, high, uniform = -1.0, -high, -low, 1.0 - uniform
    below = 0.0 if low == -math.inf else normal_cdf(low)
    mass = (1.0 if high == math.inf else normal_cdf(high)) - below
    draw = normal_quantile(below + uniform * mass)
    return side * min(max(draw, low), high), mass
