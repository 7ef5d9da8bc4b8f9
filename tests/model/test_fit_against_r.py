import numpy as np
import pytest

import zipbridge as zb

DATA = {
    "bioChemists": "transform(pscl::bioChemists, w = 1 + seq_along(art) %% 3)",
    "epil": "MASS::epil",
    "Salamanders": "glmmTMB::Salamanders",
}
ZEROINFL = """
data <- x$data
copies <- if (is.null(x$weights)) rep(1, nrow(data)) else data[[x$weights]]
formula <- as.formula(x$formula, environment())
fit <- pscl::zeroinfl(formula, data, weights = copies, dist = x$family, reltol = 1e-16, maxit = 1e5)
list(names = names(coef(fit)), coef = unname(coef(fit)), se = unname(sqrt(diag(vcov(fit)))), loglik = fit$loglik,
     aic = AIC(fit), pearson = unname(residuals(fit)),
     clustered = if (!is.null(x$cluster)) unname(sandwich::vcovCL(fit, cluster = as.integer(data[[x$cluster]]))),
     predicted = lapply(x$types, function(type) unname(predict(fit, data[1:9, ], type = type))))
"""
TYPES = ["response", "count", "zero", "prob"]


def in_r(r, formula, data, family="poisson", weights=None, cluster=None):
    given = {"formula": formula, "data": data, "family": family, "weights": weights, "cluster": cluster}
    return r(ZEROINFL, given | {"types": TYPES})


@pytest.mark.parametrize(
    ("name", "formula", "options"),
    [
        ("bioChemists", "art ~ .", {}),
        ("bioChemists", "art ~ fem + kid5 + ment | ment", {"family": "negbin"}),
        ("bioChemists", "art ~ fem * mar + log(phd) | factor(kid5 > 0) + sqrt(ment)", {"weights": "w"}),
        ("epil", "y ~ trt * lbase + lage + offset(log(base)) | lbase", {}),
        ("Salamanders", "count ~ spp + mined | mined + offset(cover)", {}),
        ("Salamanders", "count ~ mined + poly(DOY, 2) | mined", {"family": "geometric"}),
        ("Salamanders", "count ~ 0 + mined + mined:cover | I(cover^2)", {}),
    ],
)
def test_agrees_with_pscl(r, name, formula, options):
    data = r(DATA[name]).reset_index(drop=True)
    data = data.drop(columns="w") if formula.endswith(".") else data
    fit, expected = zb.fit(formula, data, **options), in_r(r, formula, data, **options)
    assert list(fit.coef.index) == list(expected["names"])
    np.testing.assert_allclose(fit.coef, expected["coef"], atol=1e-5, rtol=0)
    np.testing.assert_allclose(fit.se, expected["se"], rtol=1e-3)
    assert fit.loglik == pytest.approx(expected["loglik"][0], abs=1e-6)
    assert fit.aic == pytest.approx(expected["aic"][0], abs=1e-5)
    np.testing.assert_allclose(fit.residuals(), expected["pearson"], atol=1e-4)
    for kind, predicted in zip(TYPES, expected["predicted"], strict=True):
        np.testing.assert_allclose(fit.predict(data.head(9), type=kind), predicted, atol=1e-4)
    assert zb.validate(fit).passed


@pytest.mark.parametrize("family", ["poisson", "negbin"])
def test_clustered_errors_are_sandwichs(r, family):
    data, formula = r(DATA["Salamanders"]).reset_index(drop=True), "count ~ mined + cover | mined"
    fit = zb.fit(formula, data, family=family, cluster="site")
    expected = in_r(r, formula, data, family, cluster="site")["clustered"]
    np.testing.assert_allclose(fit.vcov, expected, rtol=5e-3, atol=1e-5)
    check = zb.validate(fit)
    assert check.passed
    assert check.counts["not checkable"] == 0


def test_random_intercept_is_glmmtmbs_up_to_laplace(r):
    fit = zb.fit("count ~ mined + spp | mined", r(DATA["Salamanders"]), random="site")
    expected = r("""
        model <- count ~ mined + spp + (1 | site)
        fit <- suppressWarnings(glmmTMB::glmmTMB(model, glmmTMB::Salamanders, poisson, ~mined))
        table <- unname(do.call(rbind, coef(summary(fit))))
        list(coef = table[, 1], se = table[, 2], loglik = c(logLik(fit)), sd = sqrt(glmmTMB::VarCorr(fit)$cond$site[1]))
    """)
    np.testing.assert_allclose(fit.coef, expected["coef"], atol=0.01)
    np.testing.assert_allclose(fit.se, expected["se"], rtol=0.01)
    assert fit.loglik == pytest.approx(expected["loglik"][0], abs=0.05)
    assert fit.random_sd == pytest.approx(expected["sd"][0], abs=0.01)
    assert zb.validate(fit).passed
