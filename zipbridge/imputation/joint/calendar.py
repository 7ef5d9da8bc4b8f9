"""The ways in which two times can be alike: near each other, at one point of a rhythm, or as a repeat.

A covariance over time is a weighted sum of fixed shapes, whose weights are learnt:

    noise     1 at lag 0
    fading    (1 + d/r)·exp(−d/r) at a distance d, for ranges r from under one step to the whole series
    rhythm    exp(−2·sin²(π·lag/period) / w²), and 1 at whole periods, both fading slowly
    fans      u·u' and (1 − u)·(1 − u)', with u from 0 at the first time to 1 at the last: subjects that part or meet
    repeats   1 between a time and a recount of it, which in the other shapes stands at that time

The second is the Matérn 3/2 function and the third MacKay's periodic one (Rasmussen and Williams 2006, ch. 4).
"""

import math
from typing import NamedTuple

import numpy as np

_RANGE_RATIO, _MOST_RANGES = 3.5, 4  # a mixture of two ranges this far apart can pass for any between them
_SHORT_STEP, _SHORTEST_STEP = 0.1, 0.15  # the quantile of the steps that sets the shortest range, and its least value
_FIRST_RANGE, _LAST_RANGE = 0.6, 0.4  # as shares of that step and of the series: each fades by half over its length
_FAR = 40.0  # ranges; beyond this the shape would be a denormal number, which is slow
_RHYTHM_WIDTH, _LASTING_PERIODS = 0.7, 12  # w, for a peak a third of the period wide; and how slowly a rhythm fades
_FAN_SHARE = 0.05  # of the noise, as a first guess: most panels have none
_LEAST_FOR_RHYTHM = 12  # times
_EVIDENCE_FOR_RHYTHM = 3.0  # standard errors
_LEAST_PAIRS = 5  # of counts that are not both 0, to say how alike two times are
_REPEAT_RATIO = 0.4  # a repeat differs by less than this share of what adjacent times do, in variance
_CLOSEST = 1e-3  # of 1 − a correlation; closer values would hold each other still


class Calendar(NamedTuple):
    times: np.ndarray  # in typical steps; one row if shared, else one for each subject
    sizes: np.ndarray  # each subject's number of times
    ranges: np.ndarray
    ends: np.ndarray  # the first time and the last, at least a step apart
    period: int = 0  # in places, or 0
    originals: np.ndarray | None = None  # where there are repeats: the time that each recounts, or else itself
    unrepeated: float = 1.0  # about the share of the noise that a repeat does not share

    @classmethod
    def of(cls, times: np.ndarray, planned: np.ndarray) -> "Calendar":
        steps = np.diff(times)[planned[: len(times), 1:] if len(times) > 1 else slice(None)]
        steps = steps[steps > 0] if (steps > 0).any() else np.ones(1)
        typical = np.median(steps)
        times, short = times / typical, max(float(np.quantile(steps, _SHORT_STEP) / typical), _SHORTEST_STEP)
        span = float(np.quantile(np.ptp(times, axis=1), 1 - _SHORT_STEP))
        count = min(math.ceil(math.log(span / short, _RANGE_RATIO)) + 1, _MOST_RANGES) if span > 1 else int(span > 0)
        ranges = np.geomspace(_FIRST_RANGE * short, _LAST_RANGE * max(span, _RANGE_RATIO), count)
        return cls(times, planned.sum(axis=1), ranges, np.array([times.min(), max(times.max(), times.min() + 1)]))

    @property
    def shared(self) -> bool:
        return len(self.times) == 1

    def with_patterns(self, scores: np.ndarray, y: np.ndarray) -> "Calendar":
        """With any rhythm and repeats that the observed counts' normal scores show."""
        if not self.shared:
            return self
        originals, unrepeated = find_repeats(scores, y)
        return self._replace(period=find_period(scores, ~np.isnan(y)), originals=originals, unrepeated=unrepeated)

    def shapes(self, times: np.ndarray) -> np.ndarray:
        """In the order above, between the times of each row: (shapes, rows, times, times)."""
        places = np.arange(times.shape[1]) if self.originals is None else self.originals
        times = times[:, places]
        distance, along = np.abs(times[:, :, None] - times[:, None, :]), (times - self.ends[0]) / np.ptp(self.ends)
        shapes = [np.broadcast_to(np.eye(len(places)), distance.shape)]
        shapes += [(1 + distance / reach) * np.exp(-np.minimum(distance / reach, _FAR)) for reach in self.ranges]
        if self.period:
            shapes += list(_rhythms(np.abs(places[:, None] - places), self.period)[:, None])
        shapes += [fan[:, :, None] * fan[:, None, :] for fan in (along, 1 - along)]
        return np.array(shapes if self.originals is None else [*shapes, distance == 0])

    def first_weights(self) -> np.ndarray:
        """Guesses for the shapes of a variance of 1: half of it noise, and most of the rest fading or rhythm."""
        others = len(self.ranges) + (2 if self.period else 0)
        weights = [self.unrepeated, *[1 / max(others, 1)] * others, _FAN_SHARE, _FAN_SHARE]
        return np.array(weights if self.originals is None else [*weights, 1.0]) / 2

    def courses(self) -> list[np.ndarray]:
        """The covariances of a course over shared times: its noise, its smooth part, and any rhythm."""
        noise, fading, rhythms, _ = np.split(self.shapes(self.times)[:, 0], np.cumsum([1, len(self.ranges), 2]))
        smooth = np.tensordot(self.ranges**0.5, fading, 1) / np.sqrt(self.ranges).mean()  # above all the slowest
        return [noise[0], smooth, rhythms.sum(axis=0)] if self.period else [noise[0], smooth]


def curves(covariance: np.ndarray, most: int) -> np.ndarray:
    """Curves whose sum, with standard normal coefficients, has about this covariance, scaled to variance 1."""
    variances, axes = np.linalg.eigh(covariance / covariance.diagonal().mean())
    return (axes * np.copysign(np.sqrt(np.abs(variances)), axes[0]))[:, -most:].T


def _rhythms(lags: np.ndarray, period: int | np.ndarray) -> np.ndarray:
    slow, phase = np.exp(-lags / (_LASTING_PERIODS * period)), np.sin(np.pi * lags / period)
    return np.array([np.exp(-2 * (phase / _RHYTHM_WIDTH) ** 2) * slow, (lags % period == 0) * slow])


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
    reaches = np.append(np.geomspace(1, size, _MOST_RANGES), np.inf)[:, None]
    fading = np.linalg.qr((np.exp(-lags / reaches) * weights).T)[0]
    periods = np.arange(2, size // 2 + 1)
    shapes = _rhythms(lags, periods[:, None]) * weights
    shapes -= shapes @ fading @ fading.T
    correlation = products[1:] / weights * pairs[0] / max(products[0], 1e-12)
    evidence = (shapes @ correlation / np.linalg.norm(shapes, axis=2)).max(axis=0)  # about N(0, 1) without a rhythm
    return int(periods[evidence.argmax()]) if evidence.max() > _EVIDENCE_FOR_RHYTHM else 0


def find_repeats(scores: np.ndarray, y: np.ndarray) -> tuple[np.ndarray | None, float]:
    """The `originals` of times that are much closer to an earlier one than adjacent times are, and `unrepeated`."""
    known, zero, size = 1.0 * ~np.isnan(y), 1.0 * (y == 0), y.shape[1]
    scores, both = scores * known, known.T @ known
    sums = scores.T @ known
    squares = (scores**2).T @ known - sums**2 / np.maximum(both, 1)
    products = scores.T @ scores - sums * sums.T / np.maximum(both, 1)
    apart = np.maximum(1 - 2 * products / np.maximum(squares + squares.T, 1e-9), _CLOSEST)
    telling = both - zero.T @ zero
    adjacent = np.sort(apart.diagonal(1)[telling.diagonal(1) >= _LEAST_PAIRS])
    if not len(adjacent):
        return None, 1.0
    ratio = apart / adjacent[len(adjacent) // 2]
    # Half the log-likelihood ratio of two variances, against the price of choosing among all the pairs.
    evidence = np.maximum(telling - _LEAST_PAIRS, 0) / 4 * (ratio - 1 - np.log(ratio))
    evidence = np.tril(np.where(ratio < _REPEAT_RATIO, evidence, 0.0), -1)
    repeats, originals = np.flatnonzero(evidence.max(axis=1) > 2 * math.log(size)), np.arange(size)
    for time in repeats:
        originals[time] = originals[evidence[time].argmax()]
    return (originals, float(ratio[repeats, originals[repeats]].mean())) if len(repeats) else (None, 1.0)
