"""The margins of counts out of n: beta-binomial distributions f, inflated at 0 and at n.

    P(y) = π·[y = 0] + (1 − π)·(ω·[y = n] + (1 − ω)·f(y))      f has the shapes a = θp and b = θ(1 − p)

The regression of `margin_fit` gives logit p in place of log λ. One ω serves all cells, and like π it may vanish. A
shift of the level is much like one of logit p, so the times' effects are left to the level's own path.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import betaln, digamma, expit, gammaln

from zipbridge.imputation.joint.calendar import Calendar
from zipbridge.imputation.joint.ceilings import Ceilings
from zipbridge.imputation.joint.cells import Cells
from zipbridge.imputation.joint.likelihood import Likelihood
from zipbridge.imputation.joint.loops.bounded import bounded_counts, bounded_limits
from zipbridge.imputation.joint.margin_fit import MarginFit
from zipbridge.imputation.joint.terms import Terms
from zipbridge.imputation.joint.warp import Warp

_OMEGAS = np.append(0.0, expit(np.linspace(-6, 3, 46)))  # those that are tried
_EVIDENCE_FOR_A_PILE = 1.0  # in log-likelihood, as Akaike's criterion asks of one more parameter
_FIRST_ROUNDS = 4  # between ω and the rest, each of which moves the other


class BoundedMargins(NamedTuple):
    """Each cell's distribution, with the methods of `Margins`."""

    odds: np.ndarray
    pi: np.ndarray
    trials: np.ndarray
    theta: float
    omega: float
    ceilings: Ceilings
    warp: Warp

    def at(self, cells: tuple[np.ndarray, ...]) -> "BoundedMargins":
        return self._replace(odds=self.odds[cells], pi=self.pi[cells], trials=self.trials[cells])

    def limits(self, y: np.ndarray) -> np.ndarray:
        limits, shapes = np.empty((2, y.size)), _shapes(self.odds.ravel(), self.theta)
        bounded_limits(y.ravel(), self.trials.ravel(), *shapes, self.pi.ravel(), self.omega, limits)
        return self.warp.level_of(limits).reshape(2, *y.shape)

    def counts(self, levels: np.ndarray, cells: tuple[np.ndarray, ...], delta: float | np.ndarray = 0.0) -> np.ndarray:
        """Here `delta` is added to the log odds."""
        scores, odds, trials = self.warp.score_of(levels), self.odds[cells] * np.exp(delta), self.trials[cells]
        counts = np.array(scores if scores.ndim == 2 else scores[:, None], order="C")
        bounded_counts(counts, trials, *_shapes(odds, self.theta), self.pi[cells], self.omega)
        # Under a ceiling far above the counts, the limits on unbounded ones still hold.
        largest = self.ceilings.at(cells[0], trials * odds / (1 + odds), delta)
        return np.minimum(counts, largest[:, None]).reshape(scores.shape)


class BoundedFit(MarginFit):
    """What `MarginFit` calls λ is here the odds."""

    _fits_times = False

    def __init__(self, cells: Cells, count: Terms, zero: Terms, calendar: Calendar) -> None:
        self._omega = 0.0
        super().__init__(cells, count, zero, calendar)
        if calendar.shared:
            self.times.covariance = self.times.covariance.diagonal().mean() * calendar.drift()
        self.refit([np.nan_to_num(cells.y)], cells.observed, rounds=_FIRST_ROUNDS)

    def margins(self, cells: Cells | None = None) -> BoundedMargins:  # type: ignore[override]
        own, trials = self._cells, self._trials.reshape(self._cells.y.shape)
        fitted = self._rates(self._params, own, self._columns)
        odds, pi, theta = fitted if cells is None else self._rates(self._params, cells, self._columns_of(cells))
        means = trials * (fitted[0] / (1 + fitted[0])).reshape(trials.shape)
        ceilings = Ceilings.of(own._replace(count_offset=np.log(trials)), means)
        odds, pi = odds.reshape(trials.shape), pi.reshape(trials.shape)
        return BoundedMargins(odds, pi, trials, theta, self._omega, ceilings, self.warp)

    @property
    def _trials(self) -> np.ndarray:
        assert self._cells.trials is not None
        return self._cells.trials.ravel()

    def _typical(self) -> float:
        y, observed = self._cells.y.ravel(), self._cells.observed.ravel()
        return float(np.log((y[observed].sum() + 0.5) / ((self._trials - y)[observed].sum() + 0.5)))

    def _share_of_zeros_found(self) -> float:
        return 1.0

    def _climb(self, y: np.ndarray, weights: np.ndarray) -> Likelihood:
        odds, _, theta = self._rates(self._params, self._cells, self._columns)
        full, others = (weights > 0) & (y == self._trials), weights[(y > 0) & (y < self._trials)].sum()
        chances = np.exp(_log_beta_binomial(y[full], y[full], *_shapes(odds[full], theta))) + 1e-300
        # Zeros are left out of this, since most of them may be π's.
        fits = [weights[full] @ np.log(omega + (1 - omega) * chances) + others * np.log1p(-omega) for omega in _OMEGAS]
        best = int(np.argmax(fits))
        self._omega = float(_OMEGAS[best]) if fits[best] > fits[0] + _EVIDENCE_FOR_A_PILE and others else 0.0
        return super()._climb(y, weights)

    def _likelihood(self, y: np.ndarray, weights: np.ndarray, params: np.ndarray) -> Likelihood:
        odds, pi, theta = self._rates(params, self._cells, self._columns)
        return bounded_likelihood(y, self._trials, weights, odds, pi, theta, self._omega, self._columns)


def bounded_likelihood(
    y: np.ndarray,
    n: np.ndarray,
    weights: np.ndarray,
    odds: np.ndarray,
    pi: np.ndarray,
    theta: float,
    omega: float,
    columns: list[np.ndarray],
) -> Likelihood:
    """In the coefficients of logit p, logit π and log θ. The information is the sum of squared scores."""
    a, b = _shapes(odds, theta)
    with np.errstate(divide="ignore"):
        structural, piled = np.log(pi * (y == 0)), np.log((1 - pi) * omega * (y == n))
    from_f = np.log1p(-pi) + np.log1p(-omega) + _log_beta_binomial(y, n, a, b)
    logs = np.logaddexp(from_f, np.logaddexp(structural, piled))
    by_a, by_b = digamma(y + a) - digamma(a), digamma(n - y + b) - digamma(b)
    counted, by_both = np.exp(from_f - logs), digamma(theta) - digamma(n + theta)
    by_cell = (
        counted * a * b / theta * (by_a - by_b),
        np.exp(structural - logs) - pi,
        counted * (a * by_a + b * by_b + theta * by_both),
    )
    scores = np.concatenate([block * one for block, one in zip(columns, by_cell, strict=True)])
    return Likelihood(float(weights @ logs), scores @ weights, scores * weights @ scores.T)


def _shapes(odds: np.ndarray, theta: float) -> tuple[np.ndarray, np.ndarray]:
    return theta * odds / (1 + odds), theta / (1 + odds)


def _log_beta_binomial(y: np.ndarray, n: np.ndarray, a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return gammaln(n + 1) - gammaln(y + 1) - gammaln(n - y + 1) + betaln(y + a, n - y + b) - betaln(a, b)
