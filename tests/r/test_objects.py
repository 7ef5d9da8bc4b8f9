"""The objects of zb.to_r, held to what R's own functions make of them and would have built."""

import numpy as np
import pandas as pd
import pytest

import zipbridge as zb

KINDS = {
    "zeroinfl": ("| x", {}),
    "zeroinfl negbin": ("| arm", {"family": "negbin"}),
    "zeroinfl geometric": ("| 1", {"family": "geometric", "weights": "w"}),
    "hurdle": ("| x", {"hurdle": True, "weights": "w"}),
    "hurdle negbin": ("| arm", {"hurdle": True, "family": "negbin"}),
    "glm": ("| 0", {"weights": "w"}),
    "negbin": ("| 0", {"family": "negbin"}),
    "negbin geometric": ("| 0", {"family": "geometric"}),
}


def fit_of(kind, data, count="arm + x + offset(log(days))", **more):
    zero, options = KINDS[kind]
    return zb.fit(f"y ~ {count} {zero}", data, **options, **more)


def close(ours, theirs, rtol=1e-7):
    np.testing.assert_allclose(
        np.asarray(theirs, float).ravel(), np.asarray(ours, float).ravel(), rtol=rtol, atol=1e-10
    )


@pytest.mark.parametrize(
    ("kind", "errors"),
    [
        *((kind, errors) for kind in KINDS for errors in (None, "jackknife")),
        ("zeroinfl", "sandwich"),
        ("glm", "sandwich"),
    ],
)
def test_a_twin_answers_as_the_fit_does(r, trial, kind, errors):
    fit = fit_of(kind, trial, **({"cluster": "id", "errors": errors} if errors else {}))
    twin, new = zb.to_r(fit), trial.head(12).assign(x=1.5)
    assert r("inherits(held, x)", kind.split()[0], twin)[0]
    close(fit.coef, r("unname(coef(held))", held=twin))
    close(fit.vcov, r("unname(vcov(held))", held=twin))
    close(fit.predict(), r("unname(predict(held, type = 'response'))", held=twin))
    close(fit.predict(new), r("unname(predict(held, x, type = 'response'))", new, twin))
    close(fit.residuals(), r("unname(residuals(held, 'pearson'))", held=twin))
    close([fit.loglik, fit.aic, fit.bic], r("c(logLik(held), AIC(held), BIC(held))", held=twin))
    printed = """s <- summary(held); capture.output(print(s), print(held))
        table <- if (is.list(coef(s))) do.call(rbind, coef(s)) else coef(s)
        unname(table[rownames(table) != "Log(theta)", c(2, 4)])"""
    close(fit.tidy()[["std_error", "p_value"]], r(printed, held=twin), 1e-6)
    close(fit.se, r("unname(lmtest::coeftest(held)[, 2])", held=twin))
    if errors:  # sandwich must not take the clustered covariance for its bread
        close(fit_of(kind, trial, cluster="id").vcov, r("unname(sandwich::vcovCL(held))", held=twin), 1e-6)


@pytest.mark.parametrize("kind", KINDS)
def test_emmeans_sandwich_and_lmtest_work_on_a_twin(r, trial, kind):
    fit, small = fit_of(kind, trial, "arm + x"), fit_of(kind, trial, "x")
    twin, means = zb.to_r(fit), fit.means("arm", at={"x": 0.5})
    code = "summary(emmeans::emmeans(held, ~ arm, at = list(x = 0.5), type = 'response'))"
    theirs = r(f"s <- {code}; list(as.character(s$arm), s[[2]], s$SE)", held=twin)
    assert list(theirs[0]) == list(means["arm"])
    close(means["estimate"], theirs[1])
    if kind != "hurdle negbin":  # emmeans leaves out the uncertainty of θ, on which a hurdle's mean depends
        close(means["std_error"], theirs[2], 1e-5)
    clustered = fit_of(kind, trial, "arm + x", cluster="id").vcov
    close(clustered, r("unname(sandwich::vcovCL(held, cluster = x))", trial["id"].to_numpy(), twin), 1e-6)
    refitted = "call <- held$call; call$formula <- formula(x); lmtest::lrtest(eval(call), held)$Chisq[2]"
    statistic = r(f"suppressWarnings({{{refitted}}})", small.formula.removesuffix(" | 0"), twin)
    close(fit.lr_test(small).statistic, statistic, 1e-4)


@pytest.mark.parametrize("family", ["poisson", "negbin"])
def test_a_glm_has_the_parts_that_r_would_have_given_it(r, trial, family):
    data = trial.assign(twice=2 * trial["x"])
    fit = zb.fit("y ~ x + twice + arm + offset(log(days)) | 0", data, family=family, weights="w")
    compared = """own <- update(held, control = glm.control(1e-9, 100))
        parts <- c("coefficients", "residuals", "fitted.values", "rank", "linear.predictors", "deviance", "aic",
                   "null.deviance", "weights", "prior.weights", "df.residual", "df.null", "xlevels", "na.action",
                   "theta")
        view <- function(m) list(m[parts], hatvalues(m), rstandard(m), vcov(m), drop1(m)$Deviance, m$qr$pivot,
                                 unname(m$effects[1:4]), suppressWarnings(anova(m))$Deviance, dim(simulate(m)))
        as.character(all.equal(view(own), view(held), tolerance = 1e-4))"""
    assert list(r(compared, held=zb.to_r(fit))) == ["TRUE"]


@pytest.mark.parametrize(
    "terms",
    [
        "arm * x - 1",
        "arm/x + I(-x^2 / 2 + 1e5 * (t > 9)) + factor(t)",
        "C(t):x + relevel(arm, ref = 'low') + I(!(x > 0) & t != 2)",
        "poly(x, 2) + scale(log(days, base = 2)) + I(scale(t)^2) + poly(days, 2, raw = TRUE)",
        "(`a 'b' \\` c` + flag + x)^2",
        "day + factor(day) : x",
        "moment + span",
        "ns(log(days), 2) + splines::bs(x, knots = c(-0.5, 1), degree = 2) + ns(day, df = 1)",
        "1",
    ],
)
@pytest.mark.parametrize("kind", ["zeroinfl", "glm"])
def test_r_reads_a_twins_formula_as_zipbridge_did(r, trial, kind, terms):
    start = pd.Timestamp("2024-05-01")
    data = trial.assign(flag=trial["days"] > 2, day=start + pd.to_timedelta(trial["t"], "D"))
    data = data.assign(moment=start + pd.to_timedelta(30 * trial["t"], "h"), span=pd.to_timedelta(trial["days"], "D"))
    data["a 'b' ` c"] = pd.Categorical(trial["arm"].replace("low", 'é"); stop("'), ordered=True)
    fit = fit_of(kind, data, terms)
    twin, new = zb.to_r(fit), data.iloc[3:40:2]
    close(fit.predict(new), r("unname(predict(held, x, type = 'response'))", new, twin), 1e-6)
    compared = """ours <- terms(held); own <- terms(formula(ours))
        parts <- c("variables", "factors", "term.labels", "order", "intercept", "response")
        estimate <- if (is.list(held$coefficients)) held$coefficients$count else coef(held)
        c(as.character(all.equal(attributes(own)[parts], attributes(ours)[parts])),
          identical(colnames(model.matrix(held)), names(estimate)))"""
    assert list(r(compared, held=twin)) == ["TRUE", "TRUE"]


def test_a_separated_fit_keeps_its_predictions_and_has_no_invented_errors(r, corn):
    fit = zb.fit("larvae ~ treatment + week", corn)
    twin = zb.to_r(fit)
    np.testing.assert_allclose(r("unname(predict(held, x))", corn, twin), fit.predict(corn), atol=1e-6)
    assert list(r("unname(is.na(diag(vcov(held))))", held=twin)) == list(~fit.identified)


def test_without_our_methods_a_clustered_twin_keeps_its_errors_and_is_never_clustered_twice(r, trial):
    fit = fit_of("zeroinfl", trial, cluster="id")
    bare = "m <- structure(held, class = 'zeroinfl'); "
    close(fit.se, r(bare + "unname(do.call(rbind, coef(summary(m)))[, 2])", held=zb.to_r(fit)))
    assert r(bare + "inherits(try(sandwich::vcovCL(m), TRUE), 'try-error')", held=zb.to_r(fit))[0]


def test_a_negbin_whose_theta_is_infinite_prints(r, trial):
    fit = zb.fit("y ~ x | 0", trial.assign(y=2 + trial["t"] % 2), family="negbin")
    assert fit.theta > 1e6
    close(fit.se, r("capture.output(summary(held)); unname(sqrt(diag(vcov(held))))", held=zb.to_r(fit)), 1e-5)


def test_what_has_no_twin_is_refused(trial):
    for fit, reason in [
        (zb.fit("y ~ x | 0", trial, random="id"), "random intercept"),
        (zb.fit("y ~ x + I(2 * x) | 1", trial), r"aliased columns: count_I\(2"),
        (zb.fit("y ~ x + arm | 0", trial.query("arm == 'low'")), "one level: arm"),
        (trial, "not DataFrame"),
    ]:
        with pytest.raises(zb.DataError, match=reason):
            zb.to_r(fit)


def test_a_mids_gives_back_each_table_with_its_imputed_covariates(r, trial):
    data = trial.assign(x=trial["x"].mask(trial.index % 17 == 0), arm=trial["arm"].mask(trial["id"] == 4))
    data = data.assign(**{"a note": np.where(trial["t"] == 0, None, "seen"), "day": pd.Timestamp("2024-05-01")})
    draws = zb.multiple_impute("y ~ arm + x", data, subject="id", time="t", m=3)
    mids = zb.to_r(draws)
    for number, table in enumerate([data, *draws.datasets]):
        theirs = r("mice::complete(held, x)", number, mids)
        assert list(theirs) == list(table)
        close(table[["y", "x"]], theirs[["y", "x"]].astype(float))
        for name in ("arm", "a note", "day"):
            assert theirs[name].dropna().tolist() == table[name].dropna().tolist()
    pooled = r("capture.output(held); summary(mice::pool(with(held, glm(y ~ arm + x, poisson))))$std.error", held=mids)
    close(draws.fit("y ~ arm + x | 0", cluster=None).se, pooled, 1e-4)
