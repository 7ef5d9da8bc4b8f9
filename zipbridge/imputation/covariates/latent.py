"""A covariate given the other covariates, through latent normal scores.

    score = w'α + a[subject] + e        a, e normal; a only where the covariate varies within subjects and times

Ordered values (numbers, dates, two levels, ordered factors) have one score, which thresholds cut into the observed
values. The thresholds are free, so skewness, bounds, ties and heaps at zero are kept, much as in Hoff's (2007) rank
likelihood. Unordered levels have a score each, and the largest wins: the multinomial probit of Albert and Chib (1993).
"""

import numpy as np
from scipy.linalg import cho_solve, solve_triangular
from scipy.special import ndtri

from zipbridge.imputation.covariates.gaps import Covariate
from zipbridge.imputation.covariates.moves import normal_between

_MOST_LEVELS = 50
_MOST_KNOTS = 24
_SLOPE_SD, _INTERCEPT_SD = 1.5, 5.0


def normal_scores(codes: np.ndarray, size: int) -> np.ndarray:
    """The normal score of each of `size` values, by its middle rank among `codes`."""
    counts = np.bincount(codes, minlength=size)
    return ndtri((np.cumsum(counts) - counts / 2 + 0.5) / (len(codes) + 1))


def as_predictors(covariate: Covariate, codes: np.ndarray) -> np.ndarray:
    """The columns by which a covariate predicts others: its normal score, or its commonest levels."""
    if not covariate.is_factor:
        return normal_scores(codes, len(covariate.values))[codes, None]
    counts = np.bincount(covariate.codes[covariate.codes >= 0])
    return 1.0 * (codes[:, None] == np.argsort(-counts, kind="stable")[:_MOST_LEVELS])


def time_curve(times: np.ndarray, knots: int = _MOST_KNOTS) -> np.ndarray:
    """Columns for a broken line through time. With few times, that is a level for each."""
    knots = min(knots, times.max() + 1)
    places = times * (knots - 1) / max(times.max(), 1)
    return np.maximum(1 - np.abs(places[:, None] - np.arange(knots)), 0)


class LatentModel:
    """The present scores and parameters for one covariate, with a row for each of its units.

    Attributes:
        codes: Each unit's present value.
        scores: Each unit's latent scores.
        mean: Their expectation, with the subject's effect.
        effects: Each subject's effect, or a single 0 where there are none.
    """

    def __init__(self, covariate: Covariate, codes: np.ndarray, subjects: np.ndarray | None) -> None:
        """`subjects` is sorted, and None unless the units are rows."""
        self.codes, self._size, self._is_ordered = codes, len(covariate.values), covariate.is_ordered
        self._subjects = subjects
        if self._is_ordered:
            self.scores = normal_scores(codes, self._size)[codes, None]
        else:
            self.scores = 2.0 * (codes[:, None] == np.arange(self._size)) - 1
        self.mean, self.effects = np.zeros_like(self.scores), np.zeros((1, self.scores.shape[1]))
        self._noise, self._spread, self._thresholds = 1.0, 1.0, np.zeros(0)

    def update(self, predictors: np.ndarray, rng: np.random.Generator) -> None:
        """Draw the parameters given the scores, and the scores given the values."""
        if self._is_ordered:  # the thresholds leave the scores' origin and scale free
            scale = self.scores.std() or 1.0
            self.scores = (self.scores - self.scores.mean()) / scale
            self._noise, self._spread = self._noise / scale, self._spread / scale
        self._regress(np.column_stack([np.ones(len(predictors)), predictors - predictors.mean(axis=0)]), rng)
        if self._is_ordered:
            self._draw_ordered(rng)
        else:
            self._draw_unordered(rng)

    def values_of(self, scores: np.ndarray) -> np.ndarray:
        return np.searchsorted(self._thresholds, scores[..., 0]) if self._is_ordered else scores.argmax(axis=-1)

    def fresh_scores(self, units: np.ndarray, number: int, rng: np.random.Generator) -> np.ndarray:
        """Draws for some units that ignore their present values."""
        return self.mean[units] + self._noise * rng.standard_normal((number, *self.mean[units].shape))

    def fresh_effects(self, subjects: np.ndarray, number: int, rng: np.random.Generator) -> np.ndarray:
        return self._spread * rng.standard_normal((number, *self.effects[subjects].shape))

    def _regress(self, columns: np.ndarray, rng: np.random.Generator) -> None:
        """α with the subjects' effects integrated out, then the effects, then the two variances."""
        gram, products = columns.T @ columns, columns.T @ self.scores
        if self._subjects is not None:
            sizes = np.bincount(self._subjects)
            firsts, shrink = np.cumsum(sizes) - sizes, 1 / (sizes + (self._noise / self._spread) ** 2)[:, None]
            column_sums, score_sums = np.add.reduceat(columns, firsts), np.add.reduceat(self.scores, firsts)
            gram -= column_sums.T @ (shrink * column_sums)
            products -= column_sums.T @ (shrink * score_sums)
        prior = np.append(_INTERCEPT_SD, np.full(len(gram) - 1, _SLOPE_SD)) ** -2
        root = np.linalg.cholesky(gram + np.diag(prior * self._noise**2))
        error = solve_triangular(root.T, rng.standard_normal(products.shape), check_finite=False)
        slopes = cho_solve((root, True), products, check_finite=False) + self._noise * error
        self.mean = columns @ slopes
        if self._subjects is not None:
            self.effects = shrink * (score_sums - column_sums @ slopes)
            self.effects += self._noise * np.sqrt(shrink) * rng.standard_normal(self.effects.shape)
            self.mean += self.effects[self._subjects]
            self._spread = _draw_spread(self.effects, rng)
        if self._is_ordered:
            self._noise = _draw_spread(self.scores - self.mean, rng)

    def _draw_ordered(self, rng: np.random.Generator) -> None:
        # Cutting a fresh sample of scores at the values' ranks is, without predictors, the Bayesian bootstrap.
        sample = np.sort(self.fresh_scores(np.arange(len(self.codes)), 1, rng), axis=None)
        below = np.cumsum(np.bincount(self.codes, minlength=self._size))[:-1]
        self._thresholds = (sample[below - 1] + sample[below]) / 2
        edges = np.concatenate([[-np.inf], self._thresholds, [np.inf]])[:, None]
        low, high = ((edges[self.codes + side] - self.mean) / self._noise for side in (0, 1))
        self.scores = self.mean + self._noise * normal_between(low, high, rng)

    def _draw_unordered(self, rng: np.random.Generator) -> None:
        own = np.arange(len(self.codes)), self.codes
        self.scores[own] = -np.inf
        best = self.mean[own] + normal_between(self.scores.max(axis=1) - self.mean[own], np.array(np.inf), rng)
        self.scores = self.mean + normal_between(np.array(-np.inf), best[:, None] - self.mean, rng)
        self.scores[own] = best


def _draw_spread(deviations: np.ndarray, rng: np.random.Generator) -> float:
    return float(np.sqrt(((deviations**2).sum() + 0.1) / rng.chisquare(deviations.size + 1)))
