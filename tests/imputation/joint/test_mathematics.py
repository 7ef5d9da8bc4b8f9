"""The joint model's parts against SciPy, closed forms and numerical derivatives."""

import numpy as np
import pytest
from scipy import stats
from scipy.special import logit

from zipbridge.imputation.joint.calendar import Calendar
from zipbridge.imputation.joint.dependence import Dependence
from zipbridge.imputation.joint.latent import Gaps, Latent
from zipbridge.imputation.joint.margins import Margins
from zipbridge.model.law import law_of

CHANCES = [1e-12, 0.001, 0.3, 0.7, 0.999, 1 - 1e-12]


def margins_of(family, size, eta, theta, trials=np.inf, omega=0.0, step=1.0, pi=0.2):
    by_cell = (np.full(size, float(value)) for value in (eta, logit(pi), trials, 1e7))
    return Margins(law_of(family), *by_cell, float(theta), omega, step)


def assert_inverse(margins, y):
    low, high = margins.limits(y)
    middles = (np.maximum(low, high - 1) + np.minimum(high, np.maximum(low, high - 1) + 1)) / 2
    np.testing.assert_array_equal(margins.counts(middles), y)
    np.testing.assert_array_equal(margins.at([0]).counts(middles[None])[0], y)  # as one cell's rising row


@pytest.mark.parametrize(("lam", "theta", "pi"), [(0.3, 0.5, 0.0), (5, 1e4, 0.3), (900, 0.2, 0.1), (3e4, 40, 0.0)])
def test_counts_and_scores_are_scipys_and_each_others_inverse(lam, theta, pi):
    law = stats.nbinom(theta, theta / (theta + lam))
    y = np.unique(law.ppf(CHANCES))
    margins = margins_of("negbin", len(y), np.log(lam), theta, pi=pi)
    below, above = pi + (1 - pi) * law.cdf(y), (1 - pi) * law.sf(y)
    expected = np.where(below < 0.5, stats.norm.ppf(below), stats.norm.isf(above))
    np.testing.assert_allclose(margins.limits(y)[1], expected, atol=1e-6)
    assert_inverse(margins, y)


@pytest.mark.parametrize(("n", "a", "b"), [(1, 2.0, 1.0), (28, 0.4, 0.6), (4000, 900.0, 700.0)])
def test_so_are_those_under_a_ceiling_with_a_pile(n, a, b):
    law = stats.betabinom(n, a, b)
    y = np.unique(law.ppf(CHANCES[1:-1]))
    margins = margins_of("betabinomial", len(y), np.log(a / b), a + b, n, omega=0.1)
    assert stats.norm.cdf(margins.limits(y)[1]) == pytest.approx(0.9 * (0.2 + 0.8 * law.cdf(y)) + 0.1 * (y == n))
    assert_inverse(margins, y)


@pytest.mark.parametrize("parts", [20, 1_000_000])
def test_a_proportion_stands_for_those_that_round_to_it(parts):
    y = np.array([0, 1, 0.3 * parts, parts - 1, parts])
    margins = margins_of("beta", len(y), np.log(0.7 / 0.9), 1.6, parts, step=1 / parts)
    expected = 0.2 + 0.8 * stats.beta.cdf((y + 0.5) / parts, 0.7, 0.9) * (y > 0)
    assert stats.norm.cdf(margins.limits(y)[1]) == pytest.approx(expected)
    assert_inverse(margins, y)


@pytest.mark.parametrize("shared", [True, False])
def test_the_dependence_is_learnt_and_gaps_follow_the_conditional_normal(shared):
    rng, size = np.random.default_rng(0), 1500
    truth = 0.5 + 0.5 * 0.6 ** np.abs(np.subtract.outer(np.arange(5), np.arange(5)))
    values, planned = rng.multivariate_normal(np.zeros(5), truth, size), np.ones((size, 5), bool)
    times = np.tile(np.arange(5.0), (1 if shared else size, 1))
    dependence = Dependence(Calendar.of(times, planned), 0.1, 2.0, heavy_tails=False)
    for _ in range(15):
        dependence.draw(values, rng)
    precision = np.array([dependence.solve(np.tile(row, (size, 1)))[0] for row in np.eye(5)])
    np.testing.assert_allclose(np.linalg.inv(precision), truth, atol=0.1)

    latent, lost = Latent(values, 0.0, dependence, planned), np.array([False, True, False, True, True])
    latent.draw_gaps(Gaps.of(planned & lost), 0, rng)
    covariance = np.linalg.inv(precision[lost][:, lost])
    centres = -values[:, ~lost] @ precision[~lost][:, lost] @ covariance
    np.testing.assert_allclose(latent.moments[0], centres.ravel(), atol=1e-9)
    np.testing.assert_allclose(latent.moments[1, :3] ** 2, covariance.diagonal())
    np.testing.assert_allclose(np.cov((latent.values[:, lost] - centres).T), covariance, atol=0.05)
