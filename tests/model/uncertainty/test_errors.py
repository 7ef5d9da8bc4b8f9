import numpy as np
import pandas as pd
import pytest
from scipy import stats

import zipbridge as zb
from zipbridge.model.uncertainty import errors

LEAVE_OUT = """
refit <- function(data) switch(x$model,
  inflated = pscl::zeroinfl(y ~ treatment + time | 1, data, reltol = 1e-16),
  hurdle = pscl::hurdle(y ~ treatment + time | 1, data, reltol = 1e-16),
  plain = MASS::glm.nb(y ~ treatment + time, data))
each <- sapply(unique(x$data$subject), function(left) {
  fit <- refit(x$data[x$data$subject != left, ])
  means <- sapply(c("A", "B"), function(arm) mean(predict(fit, transform(x$data, treatment = arm), type = "response")))
  c(coef(fit), means[2], log(means[2] / means[1]))
})
unname(cov(t(each)) * (ncol(each) - 1)^2 / ncol(each))
"""


@pytest.fixture(scope="module")
def trial():
    return zb.simulate_panel(n=6, times=5, seed=3)


@pytest.mark.parametrize(
    ("model", "zeros", "options"),
    [("inflated", 1, {}), ("hurdle", 1, {"hurdle": True}), ("plain", 0, {"family": "negbin"})],
)
def test_the_jackknife_is_rs_refits(r, trial, model, zeros, options):
    fit = zb.fit(f"y ~ treatment + time | {zeros}", trial, cluster="subject", errors="jackknife", **options)
    expected = r(LEAVE_OUT, {"data": trial, "model": model})
    np.testing.assert_allclose(fit.vcov, expected[:-2, :-2], rtol=1e-3, atol=1e-6)
    ratio = fit.compare("treatment").iloc[0]
    found = [fit.means("treatment")["std_error"][1], ratio["std_error"] / ratio["estimate"]]
    assert found == pytest.approx(np.sqrt(expected.diagonal()[-2:]), rel=1e-3)
    table, test = fit.tidy(), fit.tests().iloc[0]
    np.testing.assert_allclose(table["conf_high"] - table["estimate"], stats.t(17).ppf(0.975) * table["std_error"])
    wald = fit.coef.iloc[1:3] @ np.linalg.solve(expected[1:3, 1:3], fit.coef.iloc[1:3])
    assert test["p_value"] == pytest.approx(stats.f(2, 17).sf(wald / 2), rel=1e-2)
    assert "Jackknife errors clustered by subject (18 clusters)" in fit.summary()


def test_a_jackknife_with_a_random_intercept_refits_it(trial):
    data = trial.assign(y=trial["y"] * (1 + trial["subject"] % 4)).query("subject <= 10")
    options = {"formula": "y ~ treatment | 0", "random": "subject"}
    each = [zb.fit(data=data[data["subject"] != left], **options).coef for left in range(1, 11)]
    fit = zb.fit(data=data, **options, cluster="subject", errors="jackknife")
    np.testing.assert_allclose(fit.se, np.std(each, axis=0) * 3, rtol=1e-3)


def test_one_step_is_close_to_refitting(trial, monkeypatch):
    exact = zb.fit("y ~ treatment + time | 1", trial, cluster="subject", errors="auto")
    monkeypatch.setitem(errors._MOST_WORK, "auto", 0)  # noqa: SLF001
    stepped, sandwich = (zb.fit(exact.formula, trial, cluster="subject", errors=kind) for kind in ("auto", "sandwich"))
    assert "one Newton step" in stepped.summary()
    assert np.abs(stepped.se / exact.se - 1).max() < np.abs(sandwich.se / exact.se - 1).max() / 2


def test_auto_takes_the_sandwich_only_where_no_cluster_weighs_much():
    def chosen(data):
        return zb.fit("y ~ treatment | 1", data, cluster="subject", errors="auto").errors

    large = zb.simulate_panel(n=100, times=3)
    assert chosen(large) == "sandwich"
    assert chosen(large[(large["treatment"] != "C") | (large["subject"] % 20 == 0)]) == "jackknife"
    assert zb.fit("y ~ 1", large, errors="auto").errors == "model"
    with pytest.raises(zb.DataError, match="cluster="):
        zb.fit("y ~ 1", large, errors="jackknife")


@pytest.mark.parametrize("kind", ["sandwich", "jackknife"])
def test_a_clusters_own_term_has_no_error_and_the_others_stay_right(r, trial, kind):
    data = trial.assign(y=trial["y"] + 1)
    fit = zb.fit("y ~ factor(subject) + time | 0", data, cluster="subject", errors=kind)
    code = """
        model <- function(data) glm(y ~ factor(subject) + time, poisson, data, control = glm.control(1e-12))
        each <- sapply(1:18, function(left) coef(model(x[x$subject != left, ]))[["time"]])
        list(sandwich = sqrt(sandwich::vcovCL(model(x), x$subject)["time", "time"]),
             jackknife = sd(each) * 17 / sqrt(18))
    """
    expected = r(code, data)[kind][0]
    assert fit.se.dropna().to_dict() == {"count_time": pytest.approx(expected, rel=1e-4)}
    assert fit.identified.all()
    assert "each rests on a single subject" in fit.summary()
    assert fit.tests()["note"].tolist() == ["a coefficient rests on a single cluster", ""]
    assert fit.means("subject")["std_error"].isna().all()
    # The overall mean is that of the subjects' means, and is as uncertain as theirs.
    own = data.groupby("subject")["y"].mean().astype(float)
    assert fit.means().iloc[0, :2].tolist() == pytest.approx([own.mean(), own.sem()], rel=0.07)


def test_a_refit_that_runs_to_infinity_leaves_a_finite_interval():
    data = pd.DataFrame({"id": np.arange(8), "arm": np.repeat(["a", "b"], 4), "y": [3, 5, 4, 6, 0, 0, 0, 2]})
    fit = zb.fit("y ~ arm | 0", data, cluster="id", errors="jackknife")
    assert 0.7 < fit.se["count_armb"] < 1.5  # one subject's worth of evidence


def test_too_many_coefficients_for_the_clusters_give_no_test():
    data = zb.simulate_panel(n=4, times=5, pi=0.05, beta=(2, 0, 0, 0))
    table = zb.fit("y ~ treatment * factor(time) | 0", data, cluster="subject", errors="auto").tests()
    assert table["df_denominator"].tolist() == pytest.approx([11, 12 - 4, np.nan], nan_ok=True)
    assert "too few clusters" in table["note"].iloc[-1]


def test_clusters_that_all_agree_give_no_p_value(trial):
    fit = zb.fit("y ~ treatment | 0", trial.assign(y=3), cluster="subject", errors="auto")
    assert fit.tidy()["p_value"].isna().all()
    assert "do not vary" in fit.summary()


def test_a_refit_comes_back_from_an_infinite_theta():
    """The steady third subject hides the overdispersion of the others."""
    y = [1, 9, 2, 8, 5, 11, 3, 7] + [5] * 24 + [2, 6, 1, 9]
    data = pd.DataFrame({"id": np.repeat([1, 2, 3, 4], [4, 4, 24, 4]), "x": np.arange(36) % 3, "y": y})
    each = [zb.fit("y ~ x | 0", data[data["id"] != left], family="negbin") for left in range(1, 5)]
    fit = zb.fit("y ~ x | 0", data, family="negbin", cluster="id", errors="jackknife")
    assert each[2].theta < 100 < 1e6 < fit.theta
    np.testing.assert_allclose(fit.se, np.std([one.coef for one in each], axis=0) * np.sqrt(3), rtol=1e-4)


def test_levels_of_two_subjects_get_no_joint_test_and_a_warning():
    data = zb.simulate_panel(n=20, times=3, pi=0.05, beta=(2, 0, 0, 0)).assign(
        pair=lambda table: (table["subject"] + 1) // 2
    )
    fit = zb.fit("y ~ factor(pair) + time | 0", data, cluster="subject", errors="auto")
    assert fit.tests()["p_value"].isna().tolist() == [True, False]
    table = fit.compare("pair")
    assert "joint_test" not in table.attrs
    assert "under three clusters" in table.attrs["notes"][1]
