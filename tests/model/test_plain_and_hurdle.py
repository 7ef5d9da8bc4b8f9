import numpy as np
import pandas as pd
import pytest

import zipbridge as zb

FIT = """
data <- x$data
formula <- as.formula(x$formula, environment())
tight <- glm.control(1e-13, 200)
fit <- switch(x$model,
  poisson = glm(formula, poisson, data, w, control = tight),
  geometric = glm(formula, MASS::negative.binomial(1), data, w, control = tight),
  negbin = MASS::glm.nb(formula, data, w, control = tight),
  hurdle = pscl::hurdle(formula, data, weights = w, dist = x$family, reltol = 1e-16))
covariance <- if (x$model == "geometric") vcov(fit, dispersion = 1) else vcov(fit)
list(names = names(coef(fit)), coef = unname(coef(fit)), vcov = unname(covariance), loglik = c(logLik(fit)),
     pearson = unname(residuals(fit, "pearson")),
     clustered = unname(sandwich::vcovCL(fit, cluster = as.integer(data$site))),
     predicted = lapply(x$types, function(type) unname(predict(fit, data[1:9, ], type = type))))
"""


@pytest.fixture
def salamanders(r):
    return r("transform(glmmTMB::Salamanders, w = 1 + sample %% 2)").reset_index(drop=True)


def assert_same(fit, clustered, expected, types, data):
    np.testing.assert_allclose(fit.coef, expected["coef"], atol=2e-5, rtol=0)
    np.testing.assert_allclose(fit.vcov, expected["vcov"], rtol=2e-3, atol=1e-6)
    np.testing.assert_allclose(clustered.vcov, expected["clustered"], rtol=5e-3, atol=1e-5)
    assert fit.loglik == pytest.approx(expected["loglik"][0], abs=1e-6)
    np.testing.assert_allclose(fit.residuals(), expected["pearson"], atol=1e-3)
    for kind, predicted in zip(types, expected["predicted"], strict=True):
        np.testing.assert_allclose(fit.predict(data.head(9), kind), predicted, atol=1e-4)


@pytest.mark.parametrize("family", ["poisson", "negbin", "geometric"])
def test_without_a_zero_part_it_is_glm(r, salamanders, family):
    formula = "count ~ mined + spp + cover + offset(log(sample))"
    expected = r(FIT, {"data": salamanders, "formula": formula, "model": family, "types": ["response"]})
    fit, clustered = (
        zb.fit(f"{formula} | 0", salamanders, family=family, weights="w", cluster=by) for by in (None, "site")
    )
    assert list(fit.coef.index) == [f"count_{name}" for name in expected["names"]]
    assert_same(fit, clustered, expected, ["response"], salamanders)
    assert "Zero part" not in fit.summary()


@pytest.mark.parametrize("family", ["poisson", "negbin", "geometric"])
def test_a_hurdle_is_pscls(r, salamanders, family):
    formula, types = "count ~ mined + cover + offset(log(sample)) | mined + DOY", ["response", "count", "zero", "prob"]
    expected = r(FIT, {"data": salamanders, "formula": formula, "model": "hurdle", "family": family, "types": types})
    options = {"family": family, "weights": "w", "hurdle": True}
    fit, clustered = (zb.fit(formula, salamanders, **options, cluster=by) for by in (None, "site"))
    assert list(fit.coef.index) == list(expected["names"])
    assert_same(fit, clustered, expected, types, salamanders)


def test_a_random_intercept_without_a_zero_part_is_glmers(r, salamanders):
    fit = zb.fit("count ~ mined + cover | 0", salamanders, random="site")
    expected = r("""
        fit <- lme4::glmer(count ~ mined + cover + (1 | site), glmmTMB::Salamanders, poisson, nAGQ = 25)
        unname(c(coef(summary(fit))[, 1:2], lme4::getME(fit, "theta")))
    """)
    np.testing.assert_allclose([*fit.coef, *fit.se, fit.random_sd], expected, rtol=2e-3, atol=2e-4)


@pytest.mark.parametrize(("zeros", "options"), [("0", {}), ("arm", {"hurdle": True})])
def test_separation(zeros, options):
    data = pd.DataFrame({"arm": np.repeat(["a", "none", "ones"], 6), "y": [0, 2, 3, 1, 0, 6] + [0] * 6 + [0, 1] * 3})
    fit = zb.fit(f"y ~ arm | {zeros}", data, **options)
    loose = ["count_armnone"] + ["count_armones", "zero_armnone"] * bool(options)
    assert fit.identified.index[~fit.identified].tolist() == loose
    assert fit.converged
    assert fit.means("arm")["estimate"].tolist() == pytest.approx([2, 0, 0.5])


def test_only_nested_models_have_a_likelihood_ratio(panel):
    plain, inflated, hurdle = zb.fit("y ~ 1 | 0", panel), zb.fit("y ~ 1", panel), zb.fit("y ~ rain", panel, hurdle=True)
    assert "boundary" in plain.lr_test(inflated).notes[0]
    with pytest.raises(zb.DataError, match="not nested"):
        inflated.lr_test(hurdle)
    with pytest.raises(zb.DataError, match="hurdle needs a zero part"):
        zb.fit("y ~ 1 | 0", panel, hurdle=True)


@pytest.mark.parametrize(("zeros", "hurdle"), [(" | 0", False), (" | 1", False), (" | 1", True), ("", False)])
def test_rows_with_no_exposure_add_nothing(panel, zeros, hurdle):
    data = panel.assign(days=(panel.index % 7) * 1.0, y=panel["y"].where(panel.index % 7 > 0, 0))
    formula = f"y ~ treatment + offset(log(days)){zeros}"
    fit, without = (zb.fit(formula, table, hurdle=hurdle) for table in (data, data[data["days"] > 0]))
    assert (fit.loglik, fit.nobs) == (without.loglik, without.nobs)
    assert fit.predict(data.head(1)).tolist() == [0]
    pd.testing.assert_frame_equal(fit.means("treatment"), without.means("treatment"))
    with pytest.raises(zb.DataError, match=r"row 0.*no exposure"):
        zb.fit(formula, data.assign(y=1))
