"""From a beta-binomial count to its normal score, and back. π is added at 0, and ω at the ceiling n.

Probabilities are summed upwards from 0, by f(k + 1) / f(k) = (n − k)(a + k) / ((k + 1)(b + n − k − 1)).
"""

import math

import numpy as np

from zipbridge.compiled import inner, leaf
from zipbridge.imputation.joint.loops.normal import normal_cdf, normal_quantile

_RESCALED_ABOVE = 1e100  # with many trials f(0) underflows, so the sum is kept as a multiple of a scale
_TOP_SCORE = 40.0  # stands for infinity, which to the chain would mean a missing count


@inner
def _summed(n: float, a: float, b: float, last: float, wanted: float) -> tuple[float, float, float]:
    """Sum f up to the count `last`, or until `wanted` is reached. Gives that count, and the sums before and with it."""
    log_scale = math.lgamma(b + n) - math.lgamma(b) + math.lgamma(a + b) - math.lgamma(a + b + n)
    scale, count, mass, before = math.exp(log_scale), 0.0, 1.0, 0.0
    while count < last and (before + mass) * scale < wanted:
        before += mass
        mass *= (n - count) * (a + count) / ((count + 1.0) * (b + n - count - 1.0))
        count += 1.0
        if mass > _RESCALED_ABOVE:
            log_scale += math.log(mass)
            scale, before, mass = math.exp(log_scale), before / mass, 1.0
    return count, before * scale, (before + mass) * scale


@leaf
def bounded_limits(
    y: np.ndarray, n: np.ndarray, a: np.ndarray, b: np.ndarray, pi: np.ndarray, omega: float, limits: np.ndarray
) -> None:
    """Set the two rows of `limits` to the normal scores between which each count arises."""
    for i in range(len(y)):
        limits[0, i], limits[1, i] = -math.inf, math.inf
        if y[i] >= 0:
            _, before, through = _summed(n[i], a[i], b[i], y[i], math.inf)
            weight = (1.0 - pi[i]) * (1.0 - omega)
            if y[i] > 0:
                limits[0, i] = normal_quantile(pi[i] + weight * before)
            limits[1, i] = normal_quantile(pi[i] + weight * through) if y[i] < n[i] else _TOP_SCORE


@leaf
def bounded_counts(
    scores: np.ndarray, n: np.ndarray, a: np.ndarray, b: np.ndarray, pi: np.ndarray, omega: float
) -> None:
    """Replace each score by the smallest count that reaches it. A row is one cell's."""
    for i in range(scores.shape[0]):
        for j in range(scores.shape[1]):
            wanted = (normal_cdf(scores[i, j]) - pi[i]) / ((1.0 - pi[i]) * (1.0 - omega))
            scores[i, j] = _summed(n[i], a[i], b[i], n[i], wanted)[0]
