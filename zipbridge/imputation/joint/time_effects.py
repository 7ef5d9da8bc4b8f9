"""The margins' effect τ of each shared time, on the scale of log λ.

    τ ~ N(0, Σₖ wₖ·Kₖ + the formula's terms of time alone)      Kₖ: the calendar's shapes

Times are compared within subjects, by quasi-likelihood with a multiplier for each subject. So τ does not follow
which subjects happened to be counted, and no single large one decides it. Each time's own estimate is then shrunk
as that prior says, with the weights wₖ that make the estimates likeliest.
"""

import numpy as np
from scipy.special import exprel

from zipbridge.imputation.joint.calendar import Calendar, find_period

_SMALL_VARIANCE = 1e-3  # the weights are held weakly towards this
_TERM_VARIANCE = 4.0


class TimeEffects:
    """The estimate.

    Attributes:
        values: τ.
        covariance: Σₖ wₖ·Kₖ.
    """

    def __init__(self, calendar: Calendar) -> None:
        times = calendar.times.shape[1]
        self._calendar, self._weights = calendar, np.empty(0)
        self.values, self.covariance = np.zeros(times), np.eye(times) * _SMALL_VARIANCE

    def refit(self, y: np.ndarray, lam: np.ndarray, weights: np.ndarray, seen: np.ndarray, terms: np.ndarray) -> None:
        """`lam` includes the present τ. `seen` is the share of each time's weighted counts that were observed."""
        change, information = _within_subjects(y, lam, weights)
        noise = np.minimum(1 / np.maximum(information * (seen > 0), 1e-9), 1e4)
        alone = (self.values + change) * (seen > 0)
        alone -= alone @ (1 / noise) / (1 / noise).sum()
        if not len(self._weights):
            period = find_period(alone[None], seen[None] > 0)
            self._shapes = self._calendar._replace(period=period).shapes(self._calendar.times)[:, 0]
            self._weights = np.full(len(self._shapes), (np.var(alone[seen > 0]) + 0.01) / len(self._shapes))
        shapes, fixed = self._shapes.reshape(len(self._shapes), -1), _TERM_VARIANCE * (1 + terms.T @ terms)
        for _ in range(4):  # multiplicative updates of variance components (Zhou, Hu, Zhou and Lange 2019)
            self.covariance = (self._weights @ shapes).reshape(fixed.shape)
            precision = np.linalg.inv(self.covariance + fixed + np.diag(noise))
            pulled = precision @ alone
            shown = self._weights * (shapes @ np.outer(pulled, pulled).ravel()) + 0.2 * _SMALL_VARIANCE / self._weights
            self._weights = self._weights * (shown / (self._weights * (shapes @ precision.ravel()) + 0.2)) ** 0.7
        # The likeliest weight of noise is often 0, which would leave no doubt about any one time's effect.
        least = 0.5 * min(np.median(noise / np.maximum(seen, 0.1)), 0.1) + 0.01 * self._weights.sum()
        self.covariance += max(least - self._weights[0], 0.0) * np.eye(len(alone))
        pulled = np.linalg.solve(self.covariance + fixed + np.diag(noise), alone)
        smooth = (self.covariance + fixed) @ pulled
        self.values = smooth - smooth.mean()


def _within_subjects(y: np.ndarray, lam: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The log of each time's multiplier of `lam`, and its information, where the variance is φ·(μ + μ²/θ)."""
    by_time, excess = np.ones(y.shape[1]), 0.1  # 1/θ
    mean, trust = lam, weights
    for _ in range(4):
        by_subject = (np.einsum("it,it->i", trust, y) + 0.1) / ((trust * lam) @ by_time + 0.1)
        mean = lam * by_subject[:, None] * by_time
        trust = weights / (1 + excess * mean)
        step = (np.einsum("it,it->t", trust, y) + 0.25) / (np.einsum("it,it->t", trust, mean) + 0.25)
        by_time, mean = by_time * step, mean * step
        relative = weights / (mean + 2) ** 2
        excess = min(max((relative * ((y - mean) ** 2 - mean)).sum() / ((relative * mean**2).sum() + 1e-9), 0.003), 10)
    spare = max(1 - (np.count_nonzero(weights.any(axis=1)) + y.shape[1]) / weights.sum(), 0.1)
    scatter = (((y - mean) ** 2 * trust / (1 + excess * mean)).sum() + 2) / ((trust * mean).sum() * spare + 2)
    # With the logarithmic mean as the information, repeated steps end at the posterior mode, even for all zeros.
    found, expected = (trust * y).sum(axis=0) + 0.25, (trust * mean).sum(axis=0) / by_time + 0.25
    change = np.log(found / expected)
    return change, expected * exprel(change) / scatter
