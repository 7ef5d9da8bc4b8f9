import numpy as np
import pandas as pd
import pytest

import zipbridge as zb

MODELS = {
    "inflated": ("pscl::zeroinfl(y ~ treatment * visit | treatment, x, reltol = 1e-16)", "treatment", {}),
    "hurdle": ("pscl::hurdle(y ~ treatment * visit | treatment, x, reltol = 1e-16)", "treatment", {"hurdle": True}),
    "plain": ("MASS::glm.nb(y ~ treatment * visit, x)", "0", {"family": "negbin"}),
}


@pytest.fixture(scope="module")
def trial():
    data = zb.simulate_panel(n=30, times=3, seed=8)
    return data.assign(visit=pd.Categorical("v" + data["time"].astype(str)))


@pytest.mark.parametrize("model", MODELS)
def test_means_and_contrasts_are_emmeans(r, trial, model):
    call, zeros, options = MODELS[model]
    expected = r(
        f"""
        grid <- emmeans::regrid(emmeans::ref_grid({call}, data = x), "response")
        means <- function(by) suppressMessages(emmeans::emmeans(grid, by, weights = "proportional"))
        logs <- emmeans::regrid(means(~treatment), "log")
        table <- function(rows, ...) data.frame(lapply(summary(rows, df = Inf, ...), c))
        list(means = table(means(~treatment)), cells = table(means(~ visit * treatment)),
             ratios = table(emmeans::contrast(logs, "trt.vs.ctrl", ref = 2), type = "response", adjust = "holm"),
             pairs = table(emmeans::contrast(means(~ treatment | visit), "revpairwise"), adjust = "tukey"),
             joint = emmeans::test(emmeans::contrast(logs, "trt.vs.ctrl"), joint = TRUE, df = Inf)$F.ratio)
        """,
        trial,
    )
    fit = zb.fit(f"y ~ treatment * visit | {zeros}", trial, **options)
    ratios = fit.compare("treatment", reference="B")
    pairs = fit.compare("treatment", by="visit", scale="difference", pairs=True, adjust="tukey")
    found = {
        "means": fit.means("treatment"),
        "cells": fit.means(["treatment", "visit"]),
        "ratios": ratios,
        "pairs": pairs,
    }
    for name, table in found.items():
        theirs = expected[name]
        np.testing.assert_allclose(table["estimate"], theirs.iloc[:, list(theirs).index("SE") - 1], rtol=1e-4)
        np.testing.assert_allclose(table["std_error"], theirs["SE"], rtol=2e-3)
        if "p_value" in table:
            np.testing.assert_allclose(table["p_value"], theirs["p.value"], rtol=0.05, atol=1e-7)
    assert ratios.attrs["joint_test"]["statistic"] / 2 == pytest.approx(expected["joint"][0], rel=5e-3)
    assert ratios["contrast"].tolist() == ["A / B", "C / B"]
    assert pairs["contrast"].tolist() == ["B - A", "C - A", "C - B"] * 3
    assert list(found["cells"]) == [
        "treatment",
        "visit",
        "estimate",
        "std_error",
        "conf_low",
        "conf_high",
        "identified",
        "df",
    ]


def test_joint_tests_are_wald_tests_with_vcovcl(r, trial):
    table = zb.fit("y ~ treatment + time | treatment", trial, cluster="subject").tests()
    expected = r(
        """
        fit <- function(formula) pscl::zeroinfl(formula, x, reltol = 1e-16)
        full <- fit(y ~ treatment + time | treatment)
        covariance <- sandwich::vcovCL(full, cluster = x$subject)
        smaller <- c(y ~ time | treatment, y ~ treatment + time | 1, y ~ time | 1, y ~ treatment | treatment)
        sapply(smaller, function(less) {
          unlist(lmtest::waldtest(fit(less), full, vcov = covariance)[2, 2:4], use.names = FALSE)
        })
        """,
        trial,
    )
    assert table[["term", "part"]].agg(" ".join, axis=1).tolist() == [
        *(f"treatment {part}" for part in ("count", "zero", "both")),
        "time count",
    ]
    np.testing.assert_allclose(table[["df", "statistic", "p_value"]].T, expected, rtol=5e-3, atol=1e-9)


def test_a_mean_averages_every_rows_prediction(panel):
    data = panel.assign(days=1.0 + panel.index % 5, w=1 + panel.index % 2)
    fit = zb.fit("y ~ treatment + rain + offset(log(days)) | rain", data, weights="w", hurdle=True, family="negbin")
    for at in ({}, {"days": 1, "rain": 0.5}):
        expected = [np.average(fit.predict(data.assign(treatment=arm, **at)), weights=data["w"]) for arm in "ABC"]
        assert fit.means("treatment", at=at)["estimate"].tolist() == pytest.approx(expected)
    chosen = fit.means("rain", at={"rain": [-1, 2]})
    assert chosen["estimate"][1] == pytest.approx(np.average(fit.predict(data.assign(rain=2)), weights=data["w"]))


def test_a_mean_averages_over_a_random_intercept(trial):
    fit = zb.fit("y ~ treatment | 0", trial, random="subject")
    expected = np.exp(fit.coef.iloc[0] + fit.random_sd**2 / 2)
    assert fit.means("treatment")["estimate"][0] == pytest.approx(expected)
    ratio = fit.compare("treatment").iloc[0]
    assert [np.log(ratio["estimate"]), ratio["std_error"] / ratio["estimate"]] == pytest.approx(
        [fit.coef.iloc[1], fit.se.iloc[1]]
    )


def test_means_are_identified_under_corns_separation(corn):
    fit = zb.fit("larvae ~ treatment + week", corn, cluster="plot", errors="auto")
    means = fit.means("treatment")
    assert means["estimate"].tolist() == pytest.approx(corn.groupby("treatment")["larvae"].mean().tolist(), rel=1e-4)
    assert means[["std_error", "conf_high"]].notna().all(axis=None)
    first_week = fit.means(["treatment", "week"], at={"week": 1})
    assert first_week["identified"].all()
    assert not first_week["estimate"].any()
    assert not fit.compare("treatment", at={"week": 1})["identified"].any()


def test_an_arm_of_zeros_has_a_difference_but_no_ratio(trial):
    data = trial.assign(y=trial["y"].where(trial["treatment"] != "C", 0))
    fit = zb.fit("y ~ treatment", data)
    difference, first = fit.compare("treatment", scale="difference").iloc[1], fit.means("treatment").iloc[0]
    assert [-difference["estimate"], difference["std_error"]] == pytest.approx([first["estimate"], first["std_error"]])
    assert fit.compare("treatment")["identified"].tolist() == [True, False]


@pytest.mark.parametrize("cell", [("A", "v1"), ("C", "v3")])
def test_an_empty_cell_is_never_given_a_number(trial, cell):
    empty = (trial["treatment"] == cell[0]) & (trial["visit"] == cell[1])
    fit = zb.fit("y ~ treatment * visit | 0", trial.assign(y=trial["y"].mask(empty)))
    expected = trial["y"].astype(float).mask(empty).groupby([trial["treatment"], trial["visit"]]).mean()
    np.testing.assert_allclose(fit.means(["treatment", "visit"])["estimate"], expected)
    assert fit.means("treatment")["identified"].tolist() == [arm != cell[0] for arm in "ABC"]
    assert fit.predict(trial).isna().equals(empty.rename("response"))


def test_a_level_with_no_count_is_listed_and_marked(trial):
    fit = zb.fit("y ~ treatment | 1", trial.assign(y=trial["y"].mask(trial["treatment"] == "B")))
    assert fit.means("treatment")["identified"].tolist() == [True, False, True]


def test_the_reference_is_the_models(trial):
    assert zb.fit("y ~ relevel(treatment, 'C')", trial).compare("treatment")["contrast"].tolist() == ["A / C", "B / C"]
    assert zb.fit("y ~ factor(time)", trial).compare("time", reference="2")["time"].tolist() == [1, 3]


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda fit: fit.means("tretment"), "Did you mean 'treatment'"),
        (lambda fit: fit.means("visit"), "only for its own covariates.*'visit'"),
        (lambda fit: fit.means("treatment", at={"dose": 1}), "'dose'"),
        (lambda fit: fit.means("treatment", at={"time": "late"}), "'late'"),
        (lambda fit: fit.means("treatment", at={"time": []}), "'time' 0 values"),
        (lambda fit: fit.compare("treatment", reference="D"), "no level 'D'.*A, B, C"),
        (lambda fit: fit.compare("treatment", by="treatment"), "named twice"),
        (lambda fit: fit.compare("treatment", at={"treatment": "A"}), "only the level A"),
        (lambda fit: fit.compare("treatment", scale="logit"), "'odds'"),
        (lambda fit: fit.compare("treatment", adjust="tukey"), "pairs=True"),
    ],
)
def test_a_question_that_cannot_be_answered_is_named(trial, ask, message):
    with pytest.raises(zb.DataError, match=message):
        ask(zb.fit("y ~ treatment + time | 1", trial))
