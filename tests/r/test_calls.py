"""Fits that pscl and glm cannot hold: R's own fit of the same model, an export's call, or what to run instead."""

import numpy as np
import pandas as pd
import pytest

import zipbridge as zb

FOLLOW = """before <- list(setwd(x), options("contrasts")); on.exit({setwd(before[[1]]); options(before[[2]])})
here <- new.env(parent = globalenv())
here$source <- function(file) sys.source(file, here)
found <- eval(parse(text = grep("^    ", readLines("README.md"), value = TRUE)), here)
table <- if (is.data.frame(found)) found[c("estimate", "std.error")] else coef(found)
unname(as.matrix(if (is.data.frame(table) || is.matrix(table)) table else do.call(rbind, table))[, 1:2])"""
FITS = {
    "glmmTMB": ("y ~ ns(x, 2) + offset(log(days)) + (1 | id) | 1", {}),
    "binomial": ("y ~ x + (1 | id) | 0", {"family": "binomial", "out_of": "n"}),
    "geeglm": ("y ~ arm + x | 0", {"cluster": "id", "correlation": "ar1", "time": "t"}),
}


@pytest.fixture(scope="module")
def shuffled(trial):
    return trial.query("id < 18").assign(n=60).sample(frac=1, random_state=1)


@pytest.mark.parametrize("kind", FITS)
def test_r_fits_the_same_model_for_to_r_and_from_an_exports_readme(r, shuffled, tmp_path, kind):
    formula, options = FITS[kind]
    fit = zb.fit(formula, shuffled, **options)
    code = 'unname(if (inherits(held, "glmmTMB")) unlist(glmmTMB::fixef(held)) else coef(held))'
    np.testing.assert_allclose(r(code, held=zb.to_r(fit)), fit.coef, atol=2e-3)
    np.testing.assert_allclose(r(FOLLOW, str(zb.export(fit, tmp_path))), np.c_[fit.coef, fit.se], atol=2e-3)
    assert set(r("zb_check(readRDS(x))$verdict", str(tmp_path / "record.rds"))) == {"agrees"}


@pytest.mark.parametrize(
    ("formula", "options"),
    [("y ~ x + (1 | id) | 0", {}), ("y ~ x | 0", {"correlation": "exchangeable", "errors": "sandwich"})],
)
def test_an_export_of_draws_pools_mixed_fits_and_gee(r, shuffled, tmp_path, formula, options):
    zb.export(zb.multiple_impute(formula, shuffled, subject="id", time="t", m=2), tmp_path, **options)
    ours = pd.read_csv(tmp_path / "pooled.csv")[["estimate", "std_error"]]
    np.testing.assert_allclose(r(FOLLOW, str(tmp_path))[:2], ours, atol=2e-3)
    checks = r("zb_check(readRDS(x))", str(tmp_path / "record.rds"))
    assert set(checks.query("stage != 'first page'")["verdict"]) == {"agrees"}


def test_the_designs_gee_names_the_nearest_analysis_and_its_export_runs_that(r, shuffled, tmp_path):
    fit = zb.fit("y ~ arm | 0", shuffled, cluster="id", errors="design")
    with pytest.raises(zb.DataError, match=r"In R, run: clustered\(glm\(y ~ arm.*reproduce.R"):
        zb.to_r(fit)
    nearest = zb.fit("y ~ arm | 0", shuffled, cluster="id", errors="jackknife")
    np.testing.assert_allclose(r(FOLLOW, str(zb.export(fit, tmp_path))), np.c_[nearest.coef, nearest.se], 1e-4)
    assert "will differ somewhat" in (tmp_path / "README.md").read_text("utf-8")


def test_an_export_has_the_numbers_behind_labels_that_the_formula_computes_with(r, request, tmp_path):
    labelled = zb.read_table(request.config.rootpath / "tests" / "files" / "samples" / "labelled_dose.rds")
    zb.export(zb.multiple_impute("y ~ I(dose / 10) | 0", labelled, subject="id", time="week", m=2), tmp_path)
    ours = pd.read_csv(tmp_path / "pooled.csv")[["estimate", "std_error"]]
    np.testing.assert_allclose(r(FOLLOW, str(tmp_path)), ours, 1e-3)


def test_rows_that_stand_alone_are_pooled_without_clusters(r, shuffled, tmp_path):
    zb.export(zb.multiple_impute("y ~ arm | 1", shuffled, m=2), tmp_path)
    ours = pd.read_csv(tmp_path / "pooled.csv")[["estimate", "std_error"]]
    np.testing.assert_allclose(r(FOLLOW, str(tmp_path)), ours, 5e-3)
