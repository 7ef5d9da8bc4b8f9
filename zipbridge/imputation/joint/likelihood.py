"""The log-likelihood of the `margins`, with its derivatives in the coefficients of log λ, logit π and log θ."""

from collections.abc import Sequence
from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np
from scipy.special import digamma, gammaln

_BATCH = 8_000  # cells, so that the working arrays stay in the processor's cache


class Likelihood(NamedTuple):
    value: float
    score: np.ndarray
    information: np.ndarray  # the expected one, but for log θ alone, where it is the squared score


def likelihood(
    y: np.ndarray, weights: np.ndarray, lam: np.ndarray, pi: np.ndarray, theta: float, columns: Sequence[np.ndarray]
) -> Likelihood:
    """`columns` holds the covariates of each of the three parameters."""
    ends = [0, *accumulate(map(len, columns))]
    parts = [slice(*pair) for pair in pairwise(ends)]
    value, score, information = 0.0, np.zeros(ends[-1]), np.zeros((ends[-1], ends[-1]))
    for first in range(0, len(y), _BATCH):
        cells = slice(first, first + _BATCH)
        found, blocks = (
            _by_cell(y[cells], weights[cells], lam[cells], pi[cells], theta),
            [block[:, cells] for block in columns],
        )
        value += found.value
        score += np.concatenate([block @ one for block, one in zip(blocks, found.scores, strict=True)])
        for (a, b), by_cell in found.information.items():
            information[parts[b], parts[a]] += blocks[b] * by_cell @ blocks[a].T
    return Likelihood(value, score, np.tril(information) + np.tril(information, -1).T)


class _ByCell(NamedTuple):
    value: float
    scores: tuple[np.ndarray, ...]
    information: dict[tuple[int, int], np.ndarray]


def _by_cell(y: np.ndarray, weights: np.ndarray, lam: np.ndarray, pi: np.ndarray, theta: float) -> _ByCell:
    # Gamma functions are slow, so they are tabled where the counts are small.
    largest, above = y.max(), y > 0
    counts, place = (np.arange(largest + 1), y.astype(np.intp)) if largest < len(y) else (y, slice(None))
    share, log_rest = lam / (theta + lam), -np.log1p(lam / theta)
    at_zero = (1 - pi) * np.exp(np.maximum(theta * log_rest, -600))
    structural = pi / (pi + at_zero)  # the chance that a zero is
    positive = np.log1p(-pi) + (gammaln(counts + theta) - gammaln(theta))[place] + theta * log_rest + y * np.log(share)
    value = weights @ np.where(above, positive, np.log(pi + at_zero))

    counted = np.where(above, 1.0, 1 - structural)
    rate, rate_at_zero = (y - lam) * (1 - share), -theta * share
    size = theta * ((digamma(counts + theta) - digamma(theta))[place] + log_rest) - rate
    size_at_zero = theta * log_rest - rate_at_zero
    mixed = weights * pi * (1 - structural)
    information = {
        (0, 0): -weights * (1 - pi) * rate_at_zero - mixed * rate_at_zero**2,
        (0, 1): mixed * rate_at_zero,
        (1, 1): weights * pi * (structural - pi),
        (0, 2): -mixed * rate_at_zero * size_at_zero,
        (1, 2): mixed * size_at_zero,
        (2, 2): weights * (counted * size) ** 2,
    }
    scores = weights * counted * rate, weights * (1 - counted - pi), weights * counted * size
    return _ByCell(float(value), scores, information)
