from functools import partial

import numba
import numpy as np
import pytest
from scipy import stats
from scipy.special import expit, gammaln, logit

from zipbridge.imputation.paper.candidates import code_with_candidates
from zipbridge.model.estimators.gauss_hermite import GroupedRows, evaluate_groups
from zipbridge.model.families import FAMILIES
from zipbridge.model.law import ZERO_PARTS, law_of
from zipbridge.model.solver import elementary
from zipbridge.model.solver.likelihood import UNKNOWN, Rows, evaluate


def problem(family, size=300):
    rng = np.random.default_rng(1)
    y = rng.poisson(3, size) * (rng.random(size) > 0.4) * 1.0
    arrays = rng.normal(size=(3, size)), rng.normal(size=(2, size)), *rng.normal(0.5, 0.2, (2, size))
    return Rows(y, rng.uniform(0.5, 2, size), *arrays, 4), rng.normal(0, 0.3, 5 + (family == "negbin"))


def likelihood(family, zeros="inflated"):
    return partial(evaluate, law_of(family, zeros).code)


def at(function, rows, params):
    score, lower = np.empty(len(params)), np.zeros((len(params), len(params)))
    value = function(rows, params, score, lower)
    return value, score, np.tril(lower) + np.tril(lower, -1).T


def assert_derivatives(function, rows, params, tolerance):
    _, score, information = at(function, rows, params)
    for j, step in enumerate(1e-5 * np.eye(len(params))):
        up, down = at(function, rows, params + step), at(function, rows, params - step)
        assert score[j] == pytest.approx((up[0] - down[0]) / 2e-5, rel=tolerance, abs=tolerance)
        assert information[j] == pytest.approx((down[1] - up[1]) / 2e-5, rel=tolerance, abs=tolerance)


@pytest.mark.parametrize("zeros", ZERO_PARTS)
@pytest.mark.parametrize("family", FAMILIES)
def test_the_law_is_scipys(family, zeros):
    rows, params = problem(family)
    lam, pi = np.exp(params[:3] @ rows.X + rows.count_offset), expit(params[3:5] @ rows.Z + rows.zero_offset)
    theta = np.exp(params[-1]) if family == "negbin" else 1.0
    counts = stats.poisson(lam) if family == "poisson" else stats.nbinom(theta, theta / (theta + lam))

    def chance(y):
        hurdle = np.where(y == 0, 1 - pi, pi * counts.pmf(y) / counts.sf(0))
        return {"inflated": pi * (y == 0) + (1 - pi) * counts.pmf(y), "hurdle": hurdle, "none": counts.pmf(y)}[zeros]

    expected = rows.weights @ (np.log(chance(rows.y)) + gammaln(rows.y + 1))
    assert at(likelihood(family, zeros), rows, params)[0] == pytest.approx(expected, rel=1e-12)
    law, y = law_of(family, zeros), np.arange(400)
    found, table = law.at(np.log(lam), logit(pi), law.theta(params[-1:])), chance(y[:, None])
    np.testing.assert_allclose(found.probabilities(y), table.T, atol=1e-12)
    np.testing.assert_allclose(found.cumulative(3), table[:4].sum(axis=0))
    np.testing.assert_allclose([found.mean, found.variance + found.mean**2], [y @ table, y**2 @ table])


@pytest.mark.parametrize("zeros", ZERO_PARTS)
@pytest.mark.parametrize("family", FAMILIES)
def test_score_and_information_match_numerical_derivatives(family, zeros):
    assert_derivatives(likelihood(family, zeros), *problem(family), 1e-6)


@pytest.mark.parametrize("zeros", ZERO_PARTS)
@pytest.mark.parametrize("part", ["both", "count", "zero"])
def test_the_means_slopes_match_numerical_derivatives(zeros, part):
    def at_point(eta, zeta, s):
        return law_of("negbin", zeros).at(np.array([eta]), np.array([zeta]), np.exp(s))

    point = np.array([0.3, -0.4, 0.7])
    slopes = [
        (at_point(*point + step).expected(part) - at_point(*point - step).expected(part)) / 2e-6
        for step in 1e-6 * np.eye(3)
    ]
    np.testing.assert_allclose(at_point(*point).slopes(part), slopes, atol=1e-8)


@pytest.mark.parametrize("family", FAMILIES)
def test_candidates_derivatives(family):
    rows, params = problem(family)
    rows.y[:60] = UNKNOWN
    assert_derivatives(partial(evaluate, code_with_candidates(law_of(family))), rows, params, 1e-6)


@pytest.mark.parametrize("family", ["poisson", "negbin"])
def test_random_intercept_derivatives(family):
    rows, params = problem(family, 60)
    function = partial(evaluate_groups, law_of(family))
    assert_derivatives(function, GroupedRows(rows, np.full(12, 5)), np.append(params, 0.6), 1e-4)


@pytest.mark.parametrize("zeros", ZERO_PARTS)
def test_extreme_predictors_stay_finite(zeros):
    rows, params = problem("poisson")
    assert all(np.isfinite(part).all() for part in at(likelihood("poisson", zeros), rows, 2000 * params))


def test_elementary_functions_match_numpy():
    all_three = numba.njit(lambda x, y: (elementary.exp(x), elementary.log(y), elementary.log1p(y)))
    x = np.concatenate([np.linspace(-690, 690, 501), np.linspace(-1, 1, 501), [1e-12]])
    y = np.exp(x)
    found = np.array([all_three(*pair) for pair in zip(x, y, strict=True)])
    np.testing.assert_allclose(found.T, [y, np.log(y), np.log1p(y)], rtol=1e-13)
    assert all_three(-1e65, 1.0)[0] == 0
    assert np.isnan(all_three(np.nan, np.nan)).all()
