from dataclasses import replace

import numpy as np
import pytest
from scipy.special import expit

import zipbridge as zb
from zipbridge.inference.estimates import Estimates
from zipbridge.model.answers.grid import ReferenceGrid
from zipbridge.model.estimators.likelihood import Likelihood


@pytest.mark.parametrize("random", [None, "plot"])
def test_each_part_has_its_mean_and_its_gradient(corn, random):
    fit = zb.fit("larvae ~ week | 1", corn, random=random)
    grid = ReferenceGrid.of(fit, (), {"week": 7})
    both, count, zero = (next(fit.evidence.means(grid, False, part)) for part in ("both", "count", "zero"))
    intercept, slope, logit = fit.coef
    assert count.values == pytest.approx(np.exp(intercept + 7 * slope + (fit.random_sd or 0) ** 2 / 2))
    assert zero.values == pytest.approx(expit(logit))
    assert both.values == pytest.approx(count.values * (1 - zero.values))
    assert zero.variances == pytest.approx((expit(logit) * expit(-logit) * fit.se.iloc[2]) ** 2)
    assert both.gradients.T @ fit.uncertainty.inverse @ both.gradients == pytest.approx(both.covariance)


def test_an_unknown_quantity_spoils_only_the_combinations_that_use_it():
    known = np.array([True, True, False])
    found = Estimates.marked(np.array([1.0, 3, 9]), np.diag([1.0, 2, 4]), known, gradients=np.eye(3))
    weights = np.array([[-1.0, 1, 0], [-1, 0, 1]])
    combined = found.combined(weights)
    np.testing.assert_array_equal(combined.values, [2, np.nan])
    np.testing.assert_array_equal(combined.variances, [3, np.nan])
    np.testing.assert_array_equal(combined.gradients, weights.T)


def test_an_estimator_with_no_check_in_r_is_not_checkable(r, corn):
    class Novel(Likelihood):
        name = "novel"

    fit = zb.fit("larvae ~ week | 1", corn)
    checked = zb.validate(replace(fit, specification=replace(fit.specification, estimator=Novel())))
    assert list(checked.table["verdict"]) == ["not checkable"]
    assert not checked.passed
