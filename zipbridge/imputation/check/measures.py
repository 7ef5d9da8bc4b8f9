"""The self-check's measures of a forecast: its error, its intervals and its bias.

Each is poor only if the fault is both large enough to matter and too large for chance. The thresholds for chance
add up to about 2%, so that a sound model is seldom blamed.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import bdtr, chdtrc

_CHANCE = 0.003
_WORSE = 1.1  # times a baseline's error
_LEAST_COVERED = 0.82  # by the 90% intervals
_MOST_COVERED = 0.7  # by the 50% intervals
_BIAS = 0.08  # in the mean rank of a count among its draws; about a quarter of a standard deviation
# Counts that are hidden together share the error of the parameters, which adds to the variance of their sum.
_SHARED_ERROR = 1.4


class Finding(NamedTuple):
    """A row of the check's table."""

    measure: str
    found: float
    expected: float
    passed: bool
    detail: str


class Grouping(NamedTuple):
    name: str
    codes: np.ndarray  # broadcasts to the grid
    labels: Sequence[str]


class Forecast(NamedTuple):
    """Hidden counts, and a sorted row of draws for each."""

    truth: np.ndarray
    draws: np.ndarray

    def rank_limits(self) -> tuple[np.ndarray, np.ndarray]:
        """The shares of the draws that are under each count, and that are at most it."""
        return (self.draws < self.truth[:, None]).mean(axis=1), (self.draws <= self.truth[:, None]).mean(axis=1)


def error(forecast: Forecast, baselines: dict[str, np.ndarray]) -> Finding:
    """The mean absolute error of the median, beside the best baseline's."""
    truth, median = forecast.truth, forecast.draws[:, forecast.draws.shape[1] // 2]
    errors = {name: np.abs(values - truth).mean() for name, values in baselines.items()}
    best, own = min(errors, key=errors.__getitem__), np.abs(median - truth).mean()
    # Chance is judged on square roots, or a few large counts would decide it.
    losses = np.abs(np.sqrt(median) - np.sqrt(truth)) - np.abs(np.sqrt(baselines[best]) - np.sqrt(truth))
    worse = own > _WORSE * errors[best] and losses.sum() > 2.9 * np.sqrt(len(losses) * losses.var() + 0.1)
    detail = f"The model's predictions are off by {_figure(own)} on average; {best} is off by {_figure(errors[best])}."
    return Finding("error", float(own), float(errors[best]), not worse, detail)


def coverage(forecast: Forecast) -> Finding:
    """The share of counts inside their 90% intervals. A count on an interval's edge is inside in part (Czado,
    Gneiting and Held 2009), since whole numbers would otherwise make every interval look wide enough.
    """
    below, through = forecast.rank_limits()
    through, size = np.maximum(through, below + 1e-9), len(below)

    def inside(level: float) -> float:
        overlap = np.minimum(through, 0.5 + level / 2) - np.maximum(below, 0.5 - level / 2)
        return float((np.maximum(overlap, 0) / (through - below)).mean())

    outer, inner = inside(0.9), inside(0.5)
    narrow = outer < _LEAST_COVERED and bdtr(round(outer * size), size, 0.89) < _CHANCE
    wide = inner > _MOST_COVERED and bdtr(round((1 - inner) * size), size, 0.47) < _CHANCE
    detail = f"The 90% intervals hold {outer:.0%} of the counts and the 50% intervals {inner:.0%}"
    detail += ": they are too narrow." if narrow else ": they are too wide." if wide else "."
    return Finding("coverage", outer, 0.9, not (narrow or wide), detail)


def bias(forecast: Forecast, groupings: Sequence[Grouping], measure: str) -> Finding:
    """Whether the counts of some group rank too high or too low among their draws. Codes here are by hidden count."""
    below, through = forecast.rank_limits()
    ranks, draws = (below + through - 1) / 2, forecast.draws
    # Ties lessen a rank's variance. Those at 0 and at the median are the ones that count.
    median = draws[:, [draws.shape[1] // 2]]
    variances = (1 - (draws == 0).mean(axis=1) ** 3 - ((draws == median) & (median > 0)).mean(axis=1) ** 3) / 12
    found = []
    for name, codes, labels in groupings:
        sizes = np.bincount(codes, minlength=len(labels))
        sums, spread = (np.bincount(codes, values, len(labels)) for values in (ranks, variances))
        squares = sums**2 / (_SHARED_ERROR * spread + 0.06)
        chance = chdtrc(np.count_nonzero(sizes), squares.sum()) * len(groupings)
        worst = int(squares.argmax())
        chance = min(chance, chdtrc(1, squares[worst]) * np.count_nonzero(sizes) * len(groupings))
        excess = np.sqrt(max(((sums**2 - spread) / np.maximum(sizes, 1)).sum() / len(codes), 0.0))
        large = excess > _BIAS or (abs(sums[worst]) > 2 * _BIAS * sizes[worst] and sizes[worst] >= 10)
        found.append((not (large and chance < _CHANCE), chance, f"{name} {labels[worst]}".strip(), codes == worst))
    passed, _, where, chosen = min(found, key=lambda one: one[:2])
    predicted, truth = draws[chosen].mean(), forecast.truth[chosen].mean()
    detail = f"Furthest off is {where}, with a mean of {_figure(truth)} where {_figure(predicted)} was predicted"
    return Finding(
        measure, float(predicted), float(truth), passed, detail + ("; that is minor or chance." if passed else ".")
    )


def _figure(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"
