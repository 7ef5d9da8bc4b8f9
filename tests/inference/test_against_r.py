import numpy as np
import pytest
from scipy import stats

from zipbridge.inference.estimates import Estimates
from zipbridge.inference.joint_tests import joint_test
from zipbridge.inference.multiplicity import adjusted_p_values
from zipbridge.inference.pooling import rubin


@pytest.mark.parametrize("method", ["holm", "bonferroni", "fdr", "none"])
def test_adjustments_are_p_adjusts(r, method):
    statistics = np.array([2.5, -0.3, np.nan, 2.4, -3.1, 1.9])
    expected = r("p.adjust(x$p, x$method)", {"p": 2 * stats.t(9).sf(np.abs(statistics)), "method": method})
    np.testing.assert_allclose(adjusted_p_values(statistics, np.full(6, 9), method), np.ma.filled(expected, np.nan))


@pytest.mark.parametrize(("m", "k", "df"), [(20, 3, 23), (5, 2, 200), (3, 1, np.inf), (10, 4, np.inf)])
def test_d1_is_mitmls(r, m, k, df):
    rng = np.random.default_rng(m)
    values, roots = rng.normal(1, 0.8, (m, k)), rng.normal(size=(m, k, 6))
    covariances = roots @ roots.transpose(0, 2, 1) / 3
    expected = r(
        """
        names <- paste0("b", seq_len(ncol(x$q)))
        q <- matrix(t(x$q), ncol(x$q), dimnames = list(names))
        u <- array(x$u, c(nrow(q), dim(q)), list(names, names))
        c(mitml::testConstraints(qhat = q, uhat = u, constraints = names, df.com = if (is.finite(x$df)) x$df)$test)
        """,
        {"q": values, "u": covariances.ravel(), "df": float(df)},
    )
    assert list(joint_test(list(map(Estimates, values, covariances)), df)) == pytest.approx(
        list(expected[:4]), rel=1e-5
    )


def test_degrees_of_freedom_stay_usable_when_nearly_all_the_information_is_missing():
    values = np.random.default_rng(1).normal(size=(20, 2))
    assert (rubin(values, np.full((20, 2), 1e-9), 54).df >= 1).all()
    assert 0 < joint_test([Estimates(one, 0.1 * np.eye(2)) for one in values], 11).p_value < 1
