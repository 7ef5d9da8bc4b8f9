"""The joint model's parts against SciPy, closed forms and numerical derivatives."""

import numpy as np
import pytest
from scipy import stats

from zipbridge.imputation.joint.calendar import Calendar
from zipbridge.imputation.joint.dependence import OwnTimes, SharedTimes
from zipbridge.imputation.joint.latent import Gaps, Latent
from zipbridge.imputation.joint.likelihood import likelihood
from zipbridge.imputation.joint.loops.counts import score_limits, scores_to_counts
from zipbridge.imputation.joint.warp import Warp


@pytest.mark.parametrize(("lam", "theta", "pi"), [(0.3, 0.5, 0.0), (5, 1e4, 0.3), (900, 0.2, 0.1), (3e4, 40, 0.0)])
def test_counts_and_scores_are_scipys_and_each_others_inverse(lam, theta, pi):
    law = stats.nbinom(theta, theta / (theta + lam))
    y = np.unique(law.isf([0.999, 0.7, 0.3, 1e-3, 1e-12]))
    lams, pis, limits = np.full(len(y), float(lam)), np.full(len(y), pi), np.empty((2, len(y)))
    score_limits(y, lams, float(theta), pis, limits)
    np.testing.assert_allclose(limits[1], stats.norm.isf((1 - pi) * law.sf(y)), atol=1e-6)
    scores = np.maximum(limits[0], limits[1] - 1)[:, None] / 2 + limits[1][:, None] / 2
    scores_to_counts(scores, lams, float(theta), pis, np.full(len(y), 1e7))
    np.testing.assert_array_equal(scores[:, 0], y)


def test_the_margins_score_is_the_derivative_of_scipys_likelihood():
    y, ones = np.array([0, 0, 1, 4, 9, 0, 30.0]), np.ones(7)

    def value(params):
        lam, odds, theta = np.exp(params)
        return np.log((odds * (y == 0) + stats.nbinom.pmf(y, theta, theta / (theta + lam))) / (1 + odds)).sum()

    at = np.log([5, 0.25, 2])
    numerical = [(value(at + step) - value(at - step)) / 2e-6 for step in 1e-6 * np.eye(3)]
    np.testing.assert_allclose(likelihood(y, ones, 5 * ones, 0.2 * ones, 2.0, [ones[None]] * 3).score, numerical, 1e-6)


@pytest.mark.parametrize("kind", [SharedTimes, OwnTimes])
def test_the_dependence_is_learnt_and_gaps_follow_the_conditional_normal(kind):
    rng, size = np.random.default_rng(0), 1500
    truth = 0.5 + 0.5 * 0.6 ** np.abs(np.subtract.outer(np.arange(5), np.arange(5)))
    values, planned = rng.multivariate_normal(np.zeros(5), truth, size), np.ones((size, 5), bool)
    times = np.tile(np.arange(5.0), (size if kind is OwnTimes else 1, 1))
    dependence = kind(Calendar.of(times, planned), 0.1, 2.0, spreads=False)
    for _ in range(15):
        dependence.draw(values, np.zeros(size), rng)
    precision = np.array([dependence.solve(np.tile(row, (size, 1)))[0] for row in np.eye(5)])
    np.testing.assert_allclose(np.linalg.inv(precision), truth, atol=0.1)

    latent, lost = Latent(values, 0.0, dependence, planned), np.array([False, True, False, True, True])
    latent.draw_gaps(Gaps.of(planned & lost), 0, rng)
    covariance = np.linalg.inv(precision[lost][:, lost])
    centres = -values[:, ~lost] @ precision[~lost][:, lost] @ covariance
    np.testing.assert_allclose(latent.moments[0], centres.ravel(), atol=1e-9)
    np.testing.assert_allclose(latent.moments[1, :3] ** 2, covariance.diagonal())
    np.testing.assert_allclose(np.cov((latent.values[:, lost] - centres).T), covariance, atol=0.05)


def test_the_warp_makes_skewed_levels_normal():
    levels = np.exp(0.3 * np.random.default_rng(0).standard_normal((1000, 4)))
    every = np.ones(levels.shape, bool)
    warp = Warp().refitted(levels, np.zeros(levels.shape), every, every, lambda values: values)
    assert stats.skew(levels, None) > 0.8
    assert abs(stats.skew(warp.level_of(levels), None)) < 0.15
    np.testing.assert_allclose(warp.score_of(warp.level_of(levels)), levels)
