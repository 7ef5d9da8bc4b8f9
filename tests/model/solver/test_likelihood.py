import numba
import numpy as np
import pytest
from scipy import stats
from scipy.special import expit, gammaln

from zipbridge.model.solver import elementary
from zipbridge.model.solver.likelihood import FAMILIES, NEGBIN, UNKNOWN, Rows, evaluate
from zipbridge.model.solver.random_intercept import evaluate_groups, group


def problem(family, size=300):
    rng = np.random.default_rng(1)
    y = rng.poisson(3, size) * (rng.random(size) > 0.4) * 1.0
    arrays = rng.normal(size=(3, size)), rng.normal(size=(2, size)), *rng.normal(0.5, 0.2, (2, size))
    rows = Rows(y, rng.uniform(0.5, 2, size), *arrays, FAMILIES[family], 4)
    return rows, rng.normal(0, 0.3, 5 + (rows.family == NEGBIN))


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


@pytest.mark.parametrize("family", FAMILIES)
def test_log_likelihood_is_scipys(family):
    rows, params = problem(family)
    lam, pi = np.exp(params[:3] @ rows.X + rows.count_offset), expit(params[3:5] @ rows.Z + rows.zero_offset)
    theta = np.exp(params[-1]) if family == "negbin" else 1.0
    counts = stats.poisson(lam) if family == "poisson" else stats.nbinom(theta, theta / (theta + lam))
    expected = rows.weights @ (np.log(pi * (rows.y == 0) + (1 - pi) * counts.pmf(rows.y)) + gammaln(rows.y + 1))
    assert at(evaluate, rows, params)[0] == pytest.approx(expected, rel=1e-12)


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("unknown", [0, 60])
def test_score_and_information_match_numerical_derivatives(family, unknown):
    rows, params = problem(family)
    rows.y[:unknown] = UNKNOWN
    assert_derivatives(evaluate, rows, params, 1e-6)


@pytest.mark.parametrize("family", ["poisson", "negbin"])
def test_random_intercept_derivatives(family):
    rows, params = problem(family, 60)
    assert_derivatives(evaluate_groups, group(rows, np.full(12, 5), len(params) + 1), np.append(params, 0.6), 1e-4)


def test_extreme_predictors_stay_finite():
    rows, params = problem("poisson")
    assert all(np.isfinite(part).all() for part in at(evaluate, rows, 2000 * params))


def test_elementary_functions_match_numpy():
    all_three = numba.njit(lambda x, y: (elementary.exp(x), elementary.log(y), elementary.log1p(y)))
    x = np.concatenate([np.linspace(-690, 690, 501), np.linspace(-1, 1, 501), [1e-12]])
    y = np.exp(x)
    found = np.array([all_three(*pair) for pair in zip(x, y, strict=True)])
    np.testing.assert_allclose(found.T, [y, np.log(y), np.log1p(y)], rtol=1e-13)
    assert all_three(-1e65, 1.0)[0] == 0
    assert np.isnan(all_three(np.nan, np.nan)).all()
