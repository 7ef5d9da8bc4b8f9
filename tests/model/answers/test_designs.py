"""Ratios of ratios, contrasts, nested factors, rates and each part, against emmeans and closed forms."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import zipbridge as zb

SAMPLES = Path(__file__).parents[2] / "analysis" / "samples"
ENDS = ["estimate", "conf_low", "conf_high"]


@pytest.fixture
def nested():
    return pd.read_csv(SAMPLES / "nested.csv")


def emmeans(r, data, formula, grid, then="m"):
    """Estimates and limits on the response's scale, from a Poisson glm."""
    code = f"""m <- suppressMessages(emmeans::emmeans(glm({formula}, poisson, x), {grid}))
    s <- confint({then}, adjust = "none"); exp(unname(as.matrix(s[ncol(s) - c(4, 1, 0)])))"""
    return np.asarray(r(code, data.dropna().reset_index(drop=True)))


def test_ratios_of_ratios_are_emmeans_interaction_contrasts(r, panel):
    formula = "y ~ treatment * factor(time) + rain"
    table = zb.fit(f"{formula} | 0", panel).compare("treatment:time")
    then = "emmeans::contrast(m, interaction = 'trt.vs.ctrl1')"
    expected = emmeans(r, panel, formula, "~ time * treatment", then)
    np.testing.assert_allclose(table[ENDS], expected, rtol=1e-4)
    assert table["contrast"].iloc[0] == "(B / A) at 2 / 1"
    other = zb.fit(f"{formula} | 0", panel).compare("treatment:factor(time)", reference="B")
    assert other["estimate"][:3].tolist() == pytest.approx((1 / table["estimate"][:3]).tolist())


def test_own_contrasts_are_emmeans(r, panel):
    weights = {"others": {"A": -1, "B": 0.5, "C": 0.5}, "apart": {"B": 1, "C": -1}}
    fit = zb.fit("y ~ treatment + time | 0", panel)
    table = fit.compare("treatment", contrasts=weights)
    then = "emmeans::contrast(m, list(a = c(-1, 0.5, 0.5), b = c(0, 1, -1)))"
    np.testing.assert_allclose(table[ENDS], emmeans(r, panel, "y ~ treatment + time", "~ treatment", then), rtol=1e-4)
    assert table.attrs["joint_test"] == pytest.approx(fit.compare("treatment").attrs["joint_test"])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"contrasts": {"x": {"A": 1, "B": -0.5}}}, "add up to 0.5"),
        ({"contrasts": {"x": {"A": 1, "Z": -1}}}, "no level 'Z'"),
        ({"contrasts": {"A": 1, "B": -1}}, "a name and weights"),
        ({"contrasts": {"x": {"A": 1, "B": -1}}, "pairs": True}, "only one of"),
        ({"part": "zero"}, "needs a zero part"),
        ({"per": 7}, "needs an exposure"),
        ({"scale": "odds"}, "need a chance"),
    ],
)
def test_a_comparison_that_means_nothing_is_refused(panel, options, message):
    with pytest.raises(zb.DataError, match=message):
        zb.fit("y ~ treatment | 0", panel).compare("treatment", **options)


def test_nested_means_are_emmeans(r, nested):
    formula = "y ~ status + site + period"
    fit = zb.fit(f"{formula} | 0", nested)
    np.testing.assert_allclose(
        fit.means("status", at={"period": "after"})[ENDS],
        emmeans(r, nested, formula, "~ status, at = list(period = 'after')"),
        rtol=1e-4,
    )
    expected = emmeans(r, nested, formula, "~ status", "pairs(m, reverse = TRUE)")
    np.testing.assert_allclose(fit.compare("status")[ENDS], expected, rtol=1e-4)
    sites = zb.fit("y ~ status + site | 0", nested).means("site")
    assert sites["estimate"].tolist() == pytest.approx(nested.groupby("site")["y"].mean().tolist())


def test_no_test_depends_on_a_nested_sites_name(nested):
    renamed = nested.replace({"site": {"s3": "z3", "s1": "y1"}})
    first, second = (zb.fit("y ~ status + site | 0", data, cluster="plot").tests() for data in (nested, renamed))
    assert first["p_value"].tolist() == pytest.approx(second["p_value"].tolist())
    assert first["p_value"][0] < 0.001


def test_nested_sites_that_are_the_clusters_give_the_error_of_their_plain_mean():
    rng, site = np.random.default_rng(1), np.arange(16).repeat(3)
    data = pd.DataFrame({"site": site, "zone": np.where(site < 8, "in", "out")})
    data["y"] = rng.poisson(20 * rng.lognormal(0, 0.5, 16)[site])
    table = zb.fit("y ~ zone + factor(site) | 0", data, cluster="site", errors="jackknife").means("zone")
    means = data.groupby(["zone", "site"])["y"].mean().groupby("zone")
    assert table["estimate"].tolist() == pytest.approx(means.mean().tolist())
    # The jackknife's factor counts all 16 sites, where the usual error counts a zone's 8.
    assert table["std_error"].tolist() == pytest.approx((means.sem() * np.sqrt(15 / 16 * 8 / 7)).tolist())


def test_a_list_in_at_averages_over_those_levels(panel):
    fit = zb.fit("y ~ treatment * factor(time) | 0", panel)
    cells = panel[panel["time"] > 2].groupby(["treatment", "time"], observed=True)["y"].mean()
    expected = cells.groupby("treatment", observed=True).mean()
    assert fit.means("treatment", at={"time": [3, 4]})["estimate"].tolist() == pytest.approx(expected.tolist())


def test_a_term_is_compared_as_it_is_written(panel):
    fit = zb.fit("y ~ I(time > 2) + treatment | 0", panel)
    table = fit.compare("I(time>2)")
    assert table["contrast"].tolist() == ["TRUE / FALSE"]
    assert table["estimate"][0] == pytest.approx(np.exp(fit.coef["count_I(time > 2)TRUE"]))
    both = zb.fit("y ~ I(time > 2) + time | 0", panel)
    seen = panel.dropna()
    expected = both.predict().groupby(seen["time"] > 2).mean()
    assert both.means("I(time > 2)")["estimate"].tolist() == pytest.approx(expected.tolist())


def test_a_hurdles_rate_is_its_expected_counts_over_the_exposure_in_any_unit():
    data, found = pd.read_csv(SAMPLES / "hurdle_rate.csv"), {}
    for unit in ("days", "weeks"):
        fit = zb.fit(f"y ~ arm + offset(log({unit})) | arm", data, family="negbin", hurdle=True, cluster="id")
        found[unit] = fit.means("arm", per=1), fit.compare("arm", per=1)
    expected = [fit.predict(data.assign(arm=arm)).sum() / data["weeks"].sum() for arm in "ab"]
    assert found["weeks"][0]["estimate"].tolist() == pytest.approx(expected)
    np.testing.assert_allclose(found["weeks"][0][ENDS], 7 * found["days"][0][ENDS], rtol=1e-4)
    np.testing.assert_allclose(found["weeks"][1][ENDS], found["days"][1][ENDS], rtol=1e-4)
    plain = data.groupby("arm")["y"].sum() / data.groupby("arm")["days"].sum()
    assert found["days"][0]["estimate"].tolist() == pytest.approx(plain.tolist(), rel=0.15)


def test_each_parts_comparison_is_its_coefficient(panel):
    fit = zb.fit("y ~ treatment | treatment", panel, cluster="subject")
    wald = np.exp(fit.tidy().set_index("term")[ENDS])
    for part, scale in (("count", "ratio"), ("zero", "odds")):
        table = fit.compare("treatment", part=part, scale=scale)
        np.testing.assert_allclose(table[ENDS], wald.loc[[f"{part}_treatmentB", f"{part}_treatmentC"]], rtol=1e-6)
    chances = fit.means("treatment", part="zero")
    np.testing.assert_allclose(chances[ENDS].iloc[0], wald.loc["zero_(Intercept)"] / (1 + wald.loc["zero_(Intercept)"]))


def test_one_cell_of_zeros_leaves_the_test_of_an_interaction():
    rng, cells = np.random.default_rng(4), pd.MultiIndex.from_product([["a", "b"], ["x", "y"], range(10)])
    data = cells.to_frame(index=False, name=["arm", "when", "plot"])
    empty = (data["arm"] == "b") & (data["when"] == "y")

    def p_values(mean_of_the_others):
        data["n"] = np.where(empty, 0, rng.poisson(mean_of_the_others, len(data)))
        fit = zb.fit("n ~ arm * when | 0", data)
        return fit.compare("arm:when").attrs["joint_test"]["p_value"], fit.tests()["p_value"].iloc[-1]

    assert max(p_values(5.0)) < 0.001
    rare, in_table = p_values(0.3)
    totals = data.groupby(["arm", "when"])["n"].sum().unstack()
    assert stats.fisher_exact(totals).pvalue > 0.05
    assert rare == in_table > 0.05
