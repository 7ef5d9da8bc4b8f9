"""The history covariate: what the earlier, completed times say about each subject.

With no earlier time there is none. With one it is that count. With more it is the leading principal components of
the earlier counts, centred, and signed so that the loadings sum to a positive number.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dsyev, dsyevr

_FEW = 20  # up to this size, finding every component is quicker than finding the leading ones


class History(NamedTuple):
    times: list[int]
    scores: np.ndarray  # a row for each covariate
    loadings: np.ndarray  # a row for each covariate, a column for each time
    shares: np.ndarray  # of the variance, for each covariate


def is_usable(counts: np.ndarray) -> bool:
    """Whether a completed time varies and has at least two non-zero counts."""
    return bool(np.count_nonzero(counts) >= 2 and np.count_nonzero(counts != counts[0]))


def without_covariate(times: Sequence[int], subjects: int) -> History:
    """For the kinds of step that fit the earlier times themselves."""
    return History(list(times), np.empty((0, subjects)), np.empty((0, len(times))), np.empty(0))


class Past:
    """The usable times of a grid that is being completed in order.

    It keeps the products of the times with each other, or those of the subjects once there are fewer subjects than
    times. Both give the same components, so a time costs no more however long the series.
    """

    def __init__(self, completed: np.ndarray, components: int, scale: bool) -> None:
        self._completed, self._components, self._scale = completed, components, scale
        self._times: list[int] = []
        self._centred = np.empty(completed.shape)
        self._products = np.zeros((min(completed.shape),) * 2)

    def add(self, time: int) -> None:
        if is_usable(self._completed[time]):
            self._include(time)

    def summary(self) -> History:
        times = list(self._times)
        if len(times) <= 1:
            return History(times, self._completed[times], np.ones((len(times), len(times))), np.ones(len(times)))
        earlier, size = self._centred[: len(times)], min(len(times), len(self._products))
        products = self._products[:size, :size]
        variances, vectors = _leading(products, min(self._components, size))
        shares = variances / products.trace()
        shares = shares[shares > 1e-12]
        loadings = vectors[: len(shares)].copy()
        if size < len(times):
            loadings = loadings.dot(earlier.T) / np.sqrt(variances[: len(shares), None])
        for loading in loadings:
            total = math.fsum(loading.tolist())
            if (total if abs(total) > 1e-9 else loading[np.abs(loading) > 1e-9][0]) < 0:
                loading *= -1
        return History(times, loadings.dot(earlier), loadings, shares)

    def choose(self, times: Sequence[int]) -> None:
        for time in times:
            if np.ptp(self._completed[time]) > 0:
                self._include(time)

    def _include(self, time: int) -> None:
        place, counts = len(self._times), self._completed[time]
        self._times.append(time)
        centred = np.subtract(counts, counts.sum() / len(counts), out=self._centred[place])
        if self._scale:
            centred /= math.sqrt(centred.dot(centred) / (len(centred) - 1))
        earlier = self._centred[: place + 1]
        if place < len(centred):
            self._products[: place + 1, place] = earlier.dot(centred)
        elif place == len(centred):
            self._products = earlier.T.dot(earlier)
        else:
            self._products += np.outer(centred, centred)


def summarise(completed: np.ndarray, times: Sequence[int], components: int, scale: bool) -> History:
    """The history from these times, less those that do not vary."""
    past = Past(completed, components, scale)
    past.choose(times)
    return past.summary()


def _leading(products: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """The largest eigenvalues, from the upper triangle, and a row for each eigenvector."""
    size = len(products)
    if size <= _FEW:  # straight from LAPACK, since numpy's eigh spends longer on its checks
        variances, vectors, _ = dsyev(products)
    else:
        variances, vectors, *_ = dsyevr(products, range="I", il=size - count + 1, iu=size)
        variances, vectors = variances[:count], vectors[:, :count]
    return variances[::-1][:count], vectors.T[::-1][:count]
