"""A catalogue of mixed models, each fitted by glmmTMB as its users would call it."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import zipbridge as zb

# Count part, zero part, family and other options.
CATALOGUE = [
    ("y ~ arm + t + (1 | unit)", "1", "poisson", {}),
    ("y ~ arm + t + (1 | farm/plot)", "x", "negbin", {}),
    ("y ~ arm + t + (1 | farm:plot)", "x", "geometric", {}),
    ("y ~ arm + (1 | unit) + (1 | observer)", "1", "negbin", {}),
    ("y ~ arm + t + (1 | farm/plot) + (1 | observer)", "1", "poisson", {}),
    ("y ~ arm + t + (1 + t | unit)", "x + (1 | unit)", "negbin", {}),
    ("y ~ arm + t + (1 + t || unit)", "x", "poisson", {}),
    ("y ~ arm + t + (0 + t | unit) + (1 | farm)", "1", "negbin", {}),
    ("y ~ arm + season + (season | unit)", "1", "poisson", {}),
    ("plain ~ arm + (0 + third | unit)", "0", "poisson", {}),
    ("y ~ arm + t", "x + (1 | unit)", "negbin", {}),
    ("y ~ arm + (1 | observer)", "x + (1 | farm/plot)", "negbin", {}),
    ("y ~ arm + x + offset(log(days)) + (1 | farm/plot)", "1 + offset(x)", "negbin", {}),
    ("y ~ arm + t + (1 | farm/plot)", "x + (1 | unit)", "negbin", {"weights": "w"}),
    ("y ~ arm + t + (1 | farm/plot)", "x + (1 | unit)", "poisson", {"hurdle": True}),
    ("y ~ arm + t + (1 + t | unit) + (1 | observer)", "x", "negbin", {"hurdle": True}),
    ("y ~ arm + (1 | unit)", "x + (1 + x || unit)", "geometric", {"hurdle": True}),
    ("plain ~ arm + t + (1 | farm/plot) + (1 | row)", "0", "poisson", {}),
    ("plain ~ arm + t + (1 + t | farm/plot)", "0", "negbin", {}),
    ("plain ~ arm + (1 | unit) + (1 | observer)", "0", "geometric", {}),
    ("plain ~ arm + t + x + (1 + t + x || unit)", "0", "poisson", {}),
    ("even ~ arm + (1 | farm)", "0", "poisson", {}),  # a variance of 0
    ("plain ~ arm + t + (1 + t | observer)", "0", "negbin", {}),  # a correlation of ±1
]
_FIT = """
    for (name in c("farm", "plot", "unit", "observer", "row")) x$data[[name]] <- factor(x$data[[name]])
    held <- if (x$geometric) list(betad = factor(NA))
    fit <- suppressWarnings(glmmTMB::glmmTMB(as.formula(x$count), x$data, eval(str2lang(x$family)),
                                             ziformula = as.formula(x$zero), weights = w, map = held))
    spreads <- unlist(glmmTMB::VarCorr(fit), recursive = FALSE)
    fixed <- names(fit$fit$par) %in% c("beta", "betazi")
    list(loglik = -fit$fit$objective, df = length(fit$fit$par), coef = unname(fit$fit$par[fixed]),
         se = unname(sqrt(diag(fit$sdr$cov.fixed)[fixed])), sd = unname(unlist(lapply(spreads, attr, "stddev"))),
         fitted = unname(fitted(fit)))
"""


@pytest.mark.parametrize(("count", "zero", "family", "options"), CATALOGUE)
def test_the_fit_is_glmmtmbs(r, farms, count, zero, family, options):
    fit, hurdle = zb.fit(f"{count} | {zero}", farms, family=family, **options), options.get("hurdle", False)
    name = "poisson" if family == "poisson" else "nbinom2"
    given = {
        "data": farms if "weights" in options else farms.assign(w=1),
        "count": count,
        "zero": f"~ {zero}",
        "family": f"glmmTMB::truncated_{name}" if hurdle else name.replace("nb", "glmmTMB::nb"),
        "geometric": family == "geometric",
    }
    expected = r(_FIT, given)
    assert fit.converged
    assert -1e-5 < fit.loglik - expected["loglik"][0] < 0.01
    assert fit.df == expected["df"][0]
    signs = np.where(fit.coef.index.str.startswith("zero_") & hurdle, -1, 1)  # glmmTMB's are the odds of a zero
    assert (np.abs(signs * fit.coef - expected["coef"]) < 0.02 * expected["se"]).all()
    np.testing.assert_allclose(fit.se, expected["se"], rtol=0.02)
    np.testing.assert_allclose(fit.variance_components["sd"], expected["sd"], atol=0.005)
    if not hurdle:  # for which glmmTMB 1.1.5 leaves the truncation out of its fitted values
        np.testing.assert_allclose(fit.predict(), expected["fitted"], rtol=0.005)


def test_a_group_of_zeros_is_read_in_the_likelier_way_and_the_other_is_told(r):
    """Its zeros may all be structural, or its rate very low. The usual starts find only the first."""
    rng, group = np.random.default_rng(2), np.arange(96) // 8
    y = rng.poisson(np.exp(rng.normal(2.5, 0.8, 12))[group]) * (rng.random(96) > 0.45) * (group > 0)
    data = pd.DataFrame({"y": y, "g": group, "arm": group % 2})
    fit = zb.fit("y ~ arm + (1 | g) | 1", data)
    expected = r("-glmmTMB::glmmTMB(y ~ arm + (1 | g), x, poisson, ziformula = ~ 1)$fit$objective", data)[0]
    assert fit.solved.state.maximum.others[0].value < fit.solved.state.maximum.optimum.value - 0.1
    assert fit.loglik == pytest.approx(expected, abs=1e-4)
    assert "second maximum" in fit.notes[0]


def test_ticks_on_grouse_chicks(r):
    """Elston and others (2001), as lme4 has the data."""
    fit = zb.fit("TICKS ~ YEAR + cHEIGHT + (1 | LOCATION) + (1 | BROOD) + (1 | INDEX) | 0", r("lme4::grouseticks"))
    assert fit.loglik == pytest.approx(-890.271, abs=1e-3)
    assert list(fit.compare("YEAR")["estimate"]) == pytest.approx([3.26, 0.376], rel=2e-3)


@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("y ~ arm + t + (1 + t | unit) + (1 | observer) | x + (1 | farm)", {"family": "negbin", "hurdle": True}),
        ("y ~ arm + (1 | farm/plot) | 1", {"family": "geometric", "weights": "w", "cluster": "farm"}),
        ("y ~ arm + (1 | unit) | 1", {"cluster": "farm", "errors": "jackknife"}),
    ],
)
def test_validation_agrees(r, farms, formula, options):
    table = zb.validate(zb.fit(formula, farms, **options)).table
    assert set(table["verdict"]) == {"agrees"}
    assert table["quantity"].str.contains("error of").any()


def test_validation_sees_a_wrong_fit(r, farms):
    fit = zb.fit("y ~ arm + (1 | farm/plot) | 1", farms)
    params = fit.estimate.params.copy()
    params[fit.estimate.blocks.variance] *= 1.2
    assert not zb.validate(replace(fit, estimate=replace(fit.estimate, params=params))).passed
