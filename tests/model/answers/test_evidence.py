import numpy as np
import pytest

import zipbridge as zb


def test_contrasts_and_their_joint_test_follow_from_the_covariance():
    fit = zb.fit("larvae ~ factor(treatment) + week | 0", zb.datasets.corn(), cluster="plot")
    evidence, coef, vcov = fit.evidence, fit.coef.to_numpy(), fit.vcov.to_numpy()
    weights = np.array([[0, 1, 0, 0], [0, 1, -1, 0], [0, 0, 2, 0.0]])
    found = evidence.contrasts(evidence.coefficients, weights)
    assert found.estimate == pytest.approx(weights @ coef)
    assert found.std_error**2 == pytest.approx(np.diag(weights @ vcov @ weights.T))
    test = evidence.test(evidence.coefficients, weights)
    assert test.df == 2
    assert test.statistic == pytest.approx(coef[1:3] @ np.linalg.solve(vcov[1:3, 1:3], coef[1:3]))
