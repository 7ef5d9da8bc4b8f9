"""The self-check's measures of a forecast: its error, its intervals, its zeros and its bias.

Each is poor only if the fault is both large enough to matter and too large for chance. The thresholds for chance
add up to about 3%, so that a sound model is seldom blamed.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import bdtr, chdtrc

_CHANCE = 0.005
_WORSE = 1.15  # times a baseline's error
_FOLD = 1.5  # between the predicted and the real odds of a zero
_LEAST_COVERED = 0.82  # by the 90% intervals
_MOST_COVERED = 0.7  # by the 50% intervals
_BIAS = 0.08  # in the mean rank of a count among its draws; about a quarter of a standard deviation


class Finding(NamedTuple):
    """A row of the check's table."""

    measure: str
    found: float
    expected: float
    passed: bool
    detail: str


class Breakdown(NamedTuple):
    name: str
    codes: np.ndarray  # broadcasts to the grid
    labels: Sequence[str]


class Scale(NamedTuple):
    """What differs between counts and proportions."""

    noun: str
    unit: float  # smaller differences matter little: a count of 1, or a percentage point
    rival: str  # the name of the model with an effect for each subject and each time

    def logs(self, values: np.ndarray) -> np.ndarray:
        return np.log1p(values / self.unit)


COUNTS = Scale("count", 1.0, "a Poisson model of subject and time")
PROPORTIONS = Scale("proportion", 0.01, "a product of subject and time effects")


class Forecast(NamedTuple):
    """Hidden counts, and a sorted row of draws for each.

    Counts that are hidden together share the error of the effects that were learnt from the rest. With h hidden and
    n left, that multiplies the variance of any sum of their errors by about 1 + h/n, which is `shared_error`.
    """

    truth: np.ndarray
    draws: np.ndarray
    shared_error: float
    scale: Scale = COUNTS

    def rank_limits(self) -> tuple[np.ndarray, np.ndarray]:
        """The shares of the draws that are under each count, and that are at most it."""
        return (self.draws < self.truth[:, None]).mean(axis=1), (self.draws <= self.truth[:, None]).mean(axis=1)


def error(forecast: Forecast, baselines: dict[str, np.ndarray], mean_baseline: np.ndarray) -> Finding:
    """The mean absolute error of the median, beside the best baseline's; and that of the mean, which totals rest on."""
    scale = forecast.scale
    truth, median = forecast.truth, forecast.draws[:, forecast.draws.shape[1] // 2]
    best = min(baselines, key=lambda name: np.abs(baselines[name] - truth).sum())
    findings = []
    for what, values, name, rival in (
        ("predictions", median, best, baselines[best]),
        (f"expected {scale.noun}s", forecast.draws.mean(axis=1), scale.rival, mean_baseline),
    ):
        own, other = (float(np.abs(one - truth).mean()) for one in (values, rival))
        # Chance is judged on logarithms, or a few large counts would decide it.
        losses = np.abs(scale.logs(values) - scale.logs(truth)) - np.abs(scale.logs(rival) - scale.logs(truth))
        worse = own > _WORSE * other and losses.sum() > 2.9 * np.sqrt(len(losses) * losses.var() + 0.1)
        if values is not median:  # a rival that shrinks less is nearer most counts, but misses the rest by more
            worse = worse and ((values - truth) ** 2).sum() > 2 * ((rival - truth) ** 2).sum()
        detail = f"The model's {what} are off by {_figure(own)} on average; {name} is off by {_figure(other)}."
        findings.append(Finding("error", own, other, not worse, detail))
    return min(findings, key=lambda finding: finding.passed)


def zeros(forecast: Forecast) -> Finding:
    """The share of zeros that was predicted, beside the real one."""
    chances, size = (forecast.draws == 0).mean(axis=1), len(forecast.truth)
    predicted, found = float(chances.sum()), int((forecast.truth == 0).sum())
    odds = (predicted + 0.5) / (size - predicted + 0.5) * (size - found + 0.5) / (found + 0.5)
    square = max(abs(predicted - found) - 0.5, 0) ** 2 / (forecast.shared_error * chances @ (1 - chances) + 0.5)
    poor = max(odds, 1 / odds) > _FOLD and chdtrc(1, square) < _CHANCE
    detail = f"The model predicts {predicted / size:.0%} zeros, and the {forecast.scale.noun}s have {found / size:.0%}."
    return Finding("zeros", predicted / size, found / size, not poor, detail)


def coverage(forecast: Forecast) -> Finding:
    """The share of counts inside their 90% intervals. A count on an interval's edge is inside in part (Czado,
    Gneiting and Held 2009), since whole numbers would otherwise make every interval look wide enough.
    """
    below, through = forecast.rank_limits()
    through, size = np.maximum(through, below + 1e-9), round(len(below) / forecast.shared_error)

    def inside(level: float) -> float:
        overlap = np.minimum(through, 0.5 + level / 2) - np.maximum(below, 0.5 - level / 2)
        return float((np.maximum(overlap, 0) / (through - below)).mean())

    outer, inner = inside(0.9), inside(0.5)
    narrow = outer < _LEAST_COVERED and bdtr(round(outer * size), size, 0.89) < _CHANCE
    wide = inner > _MOST_COVERED and bdtr(round((1 - inner) * size), size, 0.47) < _CHANCE
    detail = f"The 90% intervals hold {outer:.0%} of the {forecast.scale.noun}s and the 50% intervals {inner:.0%}"
    detail += ": they are too narrow." if narrow else ": they are too wide." if wide else "."
    return Finding("coverage", outer, 0.9, not (narrow or wide), detail)


def bias(forecast: Forecast, groupings: Sequence[Breakdown], measure: str) -> Finding:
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
        squares = sums**2 / (forecast.shared_error * spread + 0.06)
        chance = chdtrc(np.count_nonzero(sizes), squares.sum()) * len(groupings)
        worst = int(np.where(sizes > 0, squares, -1.0).argmax())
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
