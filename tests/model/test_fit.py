import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import zipbridge as zb


def test_corn_gives_the_published_count_part_and_no_zero_part(corn):
    fit = zb.fit("larvae ~ treatment + week | treatment + week", corn)
    assert fit.coef.iloc[:4].tolist() == pytest.approx([-0.525, 0.499, 2.326, -0.050], abs=0.002)
    assert fit.se.iloc[:4].tolist() == pytest.approx([0.563, 0.373, 0.328, 0.059], abs=0.002)
    assert fit.loglik >= -150.0235
    assert fit.converged
    assert fit.tidy()["identified"].tolist() == [True] * 4 + [False] * 4
    assert "Not identified: zero_(Intercept)" in fit.summary()


def test_intercepts_solve_the_closed_form(panel):
    y = panel["y"].dropna().to_numpy(float)
    lam = optimize.brentq(lambda lam: lam / (1 - np.exp(-lam)) - y[y > 0].mean(), 0.01, 50)
    fit = zb.fit("y ~ 1", panel)
    assert fit.predict(type="count").iloc[0] == pytest.approx(lam)
    assert fit.predict(type="zero").iloc[0] == pytest.approx(1 - y.mean() / lam)
    assert f"Dropped {panel['y'].isna().sum()} rows" in fit.summary()


@pytest.mark.parametrize(("scale", "shift"), [(1e9, 0), (1e-9, 0), (1, 2024)])
def test_a_covariates_scale_changes_nothing(panel, scale, shift):
    plain, scaled = (zb.fit("y ~ rain", data) for data in (panel, panel.assign(rain=panel["rain"] * scale + shift)))
    assert scaled.loglik == pytest.approx(plain.loglik, abs=1e-8)
    assert scaled.se["zero_rain"] * scale == pytest.approx(plain.se["zero_rain"], rel=1e-6)
    assert scaled.identified.all()


def test_an_aliased_column_is_named_and_harmless(panel):
    fit = zb.fit("y ~ rain + twice | 1", panel.assign(twice=2 * panel["rain"]))
    assert fit.se.dropna().tolist() == pytest.approx(zb.fit("y ~ rain | 1", panel).se.tolist())
    assert "Aliased, so left out and not identified: count_twice" in fit.summary()


def test_without_zeros_it_is_a_poisson_fit():
    y = np.array([3, 5, 2, 6, 4, 7, 3, 5])
    fit = zb.fit("y ~ 1", pd.DataFrame({"y": y}))
    assert fit.loglik == pytest.approx(stats.poisson(y.mean()).logpmf(y).sum())
    assert fit.se.iloc[0] == pytest.approx(y.sum() ** -0.5)
    assert "no zeros" in fit.summary()


def test_an_all_zero_group_leaves_the_others_right(panel):
    silent = panel.assign(y=panel["y"].where(panel["treatment"] != "C", 0))
    fit, rest = zb.fit("y ~ treatment", silent), zb.fit("y ~ treatment", silent[silent["treatment"] != "C"])
    assert fit.identified.index[~fit.identified].tolist() == ["count_treatmentC", "zero_treatmentC"]
    assert fit.se.dropna().tolist() == pytest.approx(rest.se.tolist(), rel=1e-5)
    assert fit.predict(silent)[silent["treatment"] == "C"].max() < 1e-8


def test_all_zeros_is_said_in_words():
    assert "Every response is 0" in zb.fit("y ~ x", pd.DataFrame({"y": 0, "x": range(9)})).summary()


def test_weights_are_copies_of_rows(panel):
    data = panel.assign(w=np.arange(len(panel)) % 3)
    weighted, copied = (
        zb.fit("y ~ rain", data, weights="w"),
        zb.fit("y ~ rain", data.loc[data.index.repeat(data["w"])]),
    )
    assert weighted.loglik == pytest.approx(copied.loglik)
    np.testing.assert_allclose(weighted.vcov, copied.vcov, rtol=1e-4)


def test_likelihood_ratio(panel):
    small, large = zb.fit("y ~ 1", panel), zb.fit("y ~ rain", panel)
    assert small.lr_test(large).p_value == pytest.approx(stats.chi2(2).sf(2 * (large.loglik - small.loglik)))
    with pytest.raises(zb.DataError, match="different rows"):
        large.lr_test(zb.fit("y ~ 1", panel.head(100)))


@pytest.mark.parametrize(
    ("formula", "change", "message"),
    [
        ("y ~ rian", {}, "Did you mean 'rain'"),
        ("y ~ rain", {"y": -1}, "row 0.*negative"),
        ("y ~ rain", {"y": 0.5}, "not a whole number"),
        ("y ~ rain", {"y": 10**9}, "above the limit"),
        ("y ~ rain", {"rain": np.nan}, "covariate is missing"),
        ("y ~ log(rain)", {}, "infinite or undefined"),
        ("y ~ open(rain)", {}, "open"),
        ("y rain", {}, "cannot be read"),
    ],
)
def test_faults_are_named(panel, formula, change, message):
    with pytest.raises(zb.DataError, match=message):
        zb.fit(formula, panel.assign(**change))


def test_a_label_stays_text_in_jupyter(panel):
    data = panel.assign(treatment=panel["treatment"].cat.rename_categories({"B": "<b>B"}))
    assert "&lt;b&gt;B" in zb.fit("y ~ treatment", data)._repr_html_()
