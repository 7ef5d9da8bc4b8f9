"""The history covariate: what the earlier, completed times say about each subject."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dsyev

from zipbridge.compiled import leaf


class History(NamedTuple):
    times: list[int]
    scores: np.ndarray  # a row for each covariate
    loadings: np.ndarray  # a row for each covariate, a column for each time
    shares: np.ndarray  # of the variance, for each covariate


@leaf
def is_usable(counts: np.ndarray) -> bool:
    """Whether a time varies and has at least two non-zero counts."""
    non_zero, varies = 0, False
    for count in counts:
        non_zero += count > 0
        varies |= count != counts[0]
    return varies and non_zero >= 2


def summarise(completed: np.ndarray, times: Sequence[int], components: int, scale: bool) -> History:
    """No time: no covariate. One: that response. More: their leading principal components."""
    times = list(times)
    earlier = completed.take(times, axis=0)
    if len(times) <= 1:
        return History(times, earlier, np.ones((len(times), len(times))), np.ones(len(times)))
    _standardise(earlier, bool(scale))
    variances, vectors, _ = dsyev(earlier.dot(earlier.T))  # numpy's eigh spends longer on its checks
    shares = variances[::-1][:components] / math.fsum(variances)
    shares = shares[shares > 1e-12]
    loadings = vectors.T[::-1][: len(shares)].copy()
    for loading in loadings:
        total = math.fsum(loading)
        if (total if abs(total) > 1e-9 else loading[np.abs(loading) > 1e-9][0]) < 0:
            loading *= -1
    return History(times, loadings.dot(earlier), loadings, shares)


@leaf
def _standardise(rows: np.ndarray, scale: bool) -> None:
    for row in rows:
        mean = squares = 0.0
        for value in row:
            mean += value / len(row)
        for value in row:
            squares += (value - mean) ** 2
        for i in range(len(row)):
            row[i] = (row[i] - mean) / (math.sqrt(squares / (len(row) - 1)) if scale else 1.0)
