import numpy as np
import pytest
from scipy.special import expit

import zipbridge as zb

# Rubin's rules by mice, on R's own fits to each table of the mids.
POOLED_IN_R = """
fits <- lapply(mice::complete(held, "all"), function(data) eval(str2lang(x$call), list(data = data[order(data$id), ])))
estimates <- sapply(fits, function(fit) eval(str2lang(x$estimates)))
variances <- sapply(fits, function(fit) eval(str2lang(x$variances)))
df <- rep_len(eval(str2lang(x$df), list(fit = fits[[1]])), nrow(estimates))
t(sapply(seq_len(nrow(estimates)), function(k) {
  pooled <- mice::pool.scalar(estimates[k, ], variances[k, ], n = df[k], k = 0)
  c(pooled$qbar, sqrt(pooled$t), pooled$df)
}))"""


@pytest.fixture(scope="module")
def draws(trial):
    """Its rows are scattered, and its subjects are text."""
    data = trial.assign(id="plot " + trial["id"].astype(str)).sample(frac=1, random_state=1)
    return zb.multiple_impute("y ~ arm + x", data, subject="id", time="t", m=3)


@pytest.mark.parametrize(
    ("call", "estimates", "variances", "df"),
    [
        (
            "glmmTMB::glmmTMB(y ~ x + (1 | id), data, poisson, ziformula = ~1)",
            "unlist(glmmTMB::fixef(fit))",
            "diag(vcov(fit, full = TRUE))[1:3]",
            "df.residual(fit)",
        ),
        ("lme4::glmer(y ~ x + (1 | id), data, poisson)", "lme4::fixef(fit)", "Matrix::diag(vcov(fit))", "177"),
        ("geepack::geeglm(y ~ arm + x, poisson, data, id = id)", "coef(fit)", "diag(vcov(fit))", "35"),
        ("pscl::hurdle(y ~ x, data)", "coef(fit)", "diag(vcov(fit))", "176"),
        ("emmeans::emmeans(lm(y ~ arm, data), 'arm')", "summary(fit)$emmean", "summary(fit)$SE^2", "177"),
        ("nlme::lme(y ~ arm + x, data, ~ 1 | id)", "nlme::fixef(fit)", "diag(vcov(fit))", "c(143, 33, 33, 143)"),
        ("lmtest::coeftest(lm(y ~ x, data), sandwich::vcovCL, 35, cluster = data$id)", "fit[, 1]", "fit[, 2]^2", "35"),
        ("list(c(a = mean(data$y), b = mean(data$y > 0)), diag(2))", "fit[[1]]", "c(1, 1)", "Inf"),
    ],
    ids=lambda value: value[:7],
)
def test_a_call_is_pooled_as_in_r(r, draws, call, estimates, variances, df):
    given = {"call": call, "estimates": estimates, "variances": variances, "df": df}
    theirs = r(f"unname(local({{{POOLED_IN_R}}}))", given, zb.to_r(draws))
    pooled = draws.fit_r(call)
    np.testing.assert_allclose(pooled.tidy()[["estimate", "std_error", "df"]], theirs, rtol=2e-3)
    assert call in str(pooled.summary())
    assert not pooled.notes


@pytest.mark.parametrize(
    "grid",
    [
        "emmeans::emmeans(glm(y ~ arm, poisson, data), 'arm'{})",
        "pairs(emmeans::emmeans(glm(y ~ arm, poisson, data), 'arm'{}))",
        "emmeans::emmeans(glm(y > 0 ~ arm, binomial, data), 'arm'{})",
    ],
)
def test_a_grid_comes_on_the_response_scale_if_that_was_asked(r, draws, grid):
    code = """fits <- lapply(mice::complete(held, "all"), function(data) eval(str2lang(x)))
        pooled <- fits[[1]]; estimates <- sapply(fits, predict, type = "link")
        pooled@bhat <- rowMeans(estimates); pooled@linfct <- diag(3); pooled@nbasis <- matrix(NA)
        pooled@V <- Reduce(`+`, lapply(fits, vcov)) / 3 + 4 / 3 * cov(t(estimates))
        s <- summary(pooled); cbind(s[[2]], s$SE, pooled@bhat / sqrt(diag(pooled@V)))"""
    call = grid.format(", type = 'response'")
    shown, on_link = draws.fit_r(call), draws.fit_r(grid.format("")).tidy()
    table = shown.tidy()
    np.testing.assert_allclose(table[["estimate", "std_error", "statistic"]], r(code, call, zb.to_r(draws)), 1e-6)
    inverse = expit if "binomial" in grid else np.exp
    np.testing.assert_allclose(table[["conf_low", "conf_high"]], inverse(on_link[["conf_low", "conf_high"]]))
    assert "shown on the response scale" in str(shown.summary())


def test_a_term_that_the_imputation_lacked_is_named(r, draws):
    with pytest.warns(zb.DataWarning, match="did not use arm:x"):
        draws.fit_r("glm(y ~ arm * x, poisson, data)")


def only_on(draws, number, code):
    table = draws.datasets[number - 1]
    return f"if (abs(sum(data$y * data$x) - {float(table['y'] @ table['x'])}) < 1e-6) {code}; lm(y ~ x, data)"


def test_an_error_names_its_table(r, draws):
    with pytest.raises(zb.DataError, match=r"table 2 of 3: it broke\. Before that it warned: careful"):
        draws.fit_r(only_on(draws, 2, "{warning('careful'); stop('it broke')}"))


def test_a_warning_names_its_table_and_the_fit_is_kept(r, draws):
    with pytest.warns(zb.DataWarning, match="table 3 of 3: glm.fit: algorithm did not converge"):
        pooled = draws.fit_r(only_on(draws, 3, "glm(y ~ x, poisson, data, maxit = 1)"))
    assert "table 3 of 3" in str(pooled.summary())
    np.testing.assert_array_equal(pooled.coef, draws.fit_r("lm(y ~ x, data)").coef)


def test_an_aliased_term_is_marked_and_the_others_are_pooled(r, draws):
    pooled = draws.fit_r("lm(y ~ x + I(2 * x) + arm, data)", df=35)
    assert pooled.se.isna().tolist() == [False, False, True, False, False]
    assert "I(2 * x)" in pooled.notes[0]
    assert pooled.complete_df == 35


@pytest.mark.parametrize(
    ("call", "message"),
    [
        ("lm(y ~ x, data", "cannot read the call"),
        ("lm(y ~ x, d)", "does not use `data`"),
        ("lm(y ~ nothing, data)", "table 1 of 3: object 'nothing' not found"),
        ("summary(data)", "gave a table"),
        ("lm(x ~ factor(y * t), data)", "different terms"),
        ("geepack::geeglm(y ~ x, poisson, data, id = arm)", "sort data"),
        (None, "R code in a string"),
    ],
)
def test_a_bad_call_is_explained(r, draws, call, message):
    with pytest.raises(zb.DataError, match=message):
        draws.fit_r(call)


def test_a_missing_package_is_unavailable(r, draws):
    with pytest.raises(zb.UnavailableError, match=r"install.packages\('noSuchPackage'"):
        draws.fit_r("noSuchPackage::fit(data)")


def test_names_and_labels_are_never_code(r, trial):
    hostile = '\'); stop("ran") #`'
    data = trial.assign(arm=trial["arm"].replace("low", hostile), **{hostile: 1})
    pooled = zb.multiple_impute("y ~ arm", data, subject="id", time="t", m=2).fit_r("lm(y ~ 0 + arm, data)")
    assert f"arm{hostile}" in pooled.coef


@pytest.fixture(scope="module")
def empty_cell():
    data = zb.simulate_panel(n=12, times=2, pi=0.3, seed=3).query("treatment != 'C'")
    data = data.assign(arm=data["treatment"].astype(str), y=data["y"].mask(data.eval("treatment == 'B' and time == 2")))
    return zb.multiple_impute("y ~ arm * factor(time)", data, subject="subject", time="time", m=2)


@pytest.mark.filterwarnings("ignore:R warned")
@pytest.mark.parametrize(
    ("call", "marked"),
    [
        ("glm(y ~ arm * factor(time), poisson, data[rev(seq_len(nrow(data))), ])", ["armB:factor(time)2"]),
        ("pscl::hurdle(y ~ arm * factor(time) | 1, data)", ["count_armB:factor(time)2"]),
        ("lme4::glmer(y ~ arm * factor(time) + (1 | subject), data, poisson)", ["armB:factor(time)2"]),
        ("glmmTMB::glmmTMB(y ~ arm * factor(time), data, poisson)", ["armB:factor(time)2"]),
        ("glm(y ~ arm + factor(time), poisson, data)", []),
    ],
    ids=lambda value: value[:7] if isinstance(value, str) else len(value),
)
def test_a_term_that_only_imputed_counts_identify_is_marked(r, empty_cell, call, marked):
    pooled = empty_cell.fit_r(call)
    assert pooled.tidy().query("not identified")["term"].tolist() == marked
    assert ("by the observed counts" in " ".join(pooled.notes)) == bool(marked)
