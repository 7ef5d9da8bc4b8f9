"""The ways in which two times can be alike: near each other, at one point of a rhythm, or as a repeat.

A correlation over time is a weighted sum of fixed shapes, whose weights are learnt:

    noise     1 at lag 0
    fading    (1 + d/r)·exp(−d/r) at a distance d, for ranges r from under one step to the whole series
    rhythm    exp(−2·sin²(π·lag/period) / 0.7²), and 1 at whole periods, both fading slowly

The second is the Matérn 3/2 function and the third MacKay's periodic one (Rasmussen and Williams 2006, ch. 4).
"""

import math
from typing import NamedTuple

import numpy as np

_MOST_RANGES = 4
_LEAST_FOR_RHYTHM = 12  # times
_MOST_REPEATS = 30


class Repeat(NamedTuple):
    """A time whose counts are far closer to those of an earlier one than neighbours usually are."""

    time: int
    earlier: int
    closeness: float  # how many times smaller their differences are


class Calendar(NamedTuple):
    times: np.ndarray  # in typical steps; one row if shared, else one for each subject
    sizes: np.ndarray  # each subject's number of times
    ranges: np.ndarray
    period: int = 0  # in places, or 0
    repeats: tuple[Repeat, ...] = ()

    @classmethod
    def of(cls, times: np.ndarray, planned: np.ndarray) -> "Calendar":
        steps = np.diff(times)[planned[: len(times), 1:] if len(times) > 1 else slice(None)]
        steps = steps[steps > 0] if (steps > 0).any() else np.ones(1)
        typical = np.median(steps)
        times, shortest = times / typical, max(float(np.quantile(steps, 0.1) / typical), 0.15)
        span = float(np.quantile(np.ptp(times, axis=1), 0.9))
        count = min(math.ceil(math.log(span / shortest, 3.5)) + 1, _MOST_RANGES) if span > 1 else int(span > 0)
        return cls(times, planned.sum(axis=1), np.geomspace(0.6 * shortest, max(span / 2.5, 1.5), count))

    @property
    def shared(self) -> bool:
        return len(self.times) == 1

    def shapes(self, times: np.ndarray) -> np.ndarray:
        """Noise, each fading and any rhythm, between the times of each row: (shapes, rows, times, times)."""
        distance = np.abs(times[:, :, None] - times[:, None, :])
        shapes = [np.broadcast_to(np.eye(times.shape[1]), distance.shape)]
        shapes += [(1 + distance / reach) * np.exp(-np.minimum(distance / reach, 40)) for reach in self.ranges]
        if self.period:
            places = np.arange(times.shape[1])
            shapes += list(_rhythms(np.abs(places[:, None] - places), self.period)[:, None])
        return np.array(shapes)

    def drift(self) -> np.ndarray:
        """The covariance of a group's own course over shared times: any of the shapes, but above all the slowest."""
        shapes = self.shapes(self.times)[:, 0]
        return shapes.sum(axis=0) + 2 * shapes[len(self.ranges)]

    def centred_curves(self, most: int) -> np.ndarray:
        """The `curves` of a drift that sums to 0."""
        times = self.times.shape[1]
        centring = np.eye(times) - 1 / times
        return curves(centring @ self.drift() @ centring, min(most, times - 1)) if times > 1 else np.empty((0, 1))


def curves(covariance: np.ndarray, most: int) -> np.ndarray:
    """Curves whose sum, with standard normal coefficients, has about this covariance, scaled to variance 1."""
    covariance = covariance / covariance.diagonal().mean()
    if most >= len(covariance):
        return np.linalg.cholesky(covariance + 1e-6 * np.eye(len(covariance))).T
    variances, axes = np.linalg.eigh(covariance)
    return (axes * np.copysign(np.sqrt(np.abs(variances)), axes[0]))[:, -most:].T


def _rhythms(lags: np.ndarray, period: int | np.ndarray) -> np.ndarray:
    slow = np.exp(-lags / (12 * period))
    return np.array([np.exp(-2 * (np.sin(np.pi * lags / period) / 0.7) ** 2) * slow, (lags % period == 0) * slow])


def find_period(values: np.ndarray, known: np.ndarray) -> int:
    """The period that best explains the rows' autocovariance beyond its fading, or 0 if none stands out."""
    size = values.shape[1]
    if size < _LEAST_FOR_RHYTHM:
        return 0
    means = (values * known).sum(axis=1, keepdims=True) / np.maximum(known.sum(axis=1, keepdims=True), 1)
    products, pairs = (
        np.fft.irfft((np.abs(np.fft.rfft(rows, 2 * size)) ** 2).sum(axis=0))[:size]
        for rows in ((values - means) * known, known)
    )
    lags, weights = np.arange(1, size), np.sqrt(np.maximum(pairs[1:], 1e-6))
    fading = np.linalg.qr((np.exp(-lags / np.array([[1], [3], [size / 4], [size], [np.inf]])) * weights).T)[0]
    periods = np.arange(2, size // 2 + 1)
    shapes = _rhythms(lags, periods[:, None]) * weights
    shapes -= shapes @ fading @ fading.T
    correlation = products[1:] / weights * pairs[0] / max(products[0], 1e-12)
    evidence = (shapes @ correlation / np.linalg.norm(shapes, axis=2)).max(axis=0)  # about N(0, 1) without a rhythm
    return int(periods[evidence.argmax()]) if evidence.max() > 3 else 0


def find_repeats(scores: np.ndarray, y: np.ndarray) -> tuple[Repeat, ...]:
    """Pairs of times that the observed counts show to be much closer than adjacent times are."""
    size = y.shape[1]
    if size < 3:
        return ()
    known, zero = 1.0 * ~np.isnan(y), 1.0 * (y == 0)
    scores, both = scores * known, known.T @ known
    sums = scores.T @ known
    squares = (scores**2).T @ known - sums**2 / np.maximum(both, 1)
    products = scores.T @ scores - sums * sums.T / np.maximum(both, 1)
    apart = np.maximum(1 - 2 * products / np.maximum(squares + squares.T, 1e-9), 1e-4)
    telling = both - zero.T @ zero
    adjacent = apart.diagonal(1)[telling.diagonal(1) >= 5]
    if not len(adjacent):
        return ()
    ratio = np.minimum(apart / np.sort(adjacent)[len(adjacent) // 2], 1.0)
    evidence = np.tril((ratio < 0.4) * np.maximum(telling - 3, 0) / 4 * (ratio - 1 - np.log(ratio)), -1)
    best = evidence.max(axis=1)
    found: dict[int, Repeat] = {}
    for time in np.sort(np.argsort(-best)[:_MOST_REPEATS]):
        if best[time] > 2 * math.log(size):
            earlier = int(evidence[time].argmax())
            first = found[earlier].earlier if earlier in found else earlier
            found[time] = Repeat(int(time), first, min(ratio[time, earlier] ** -0.5, 10.0))
    return tuple(found.values())
