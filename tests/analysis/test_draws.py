import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy import stats

import zipbridge as zb

PANEL = {"subject": "subject", "time": "time"}


@pytest.fixture(scope="module")
def data():
    table = zb.simulate_panel(n=12, times=4, loss=0.25, seed=6)
    return table.assign(y=table["y"].where(table["time"] > 1, table["y_complete"]))


@pytest.fixture(scope="module")
def draws(data):
    return zb.multiple_impute("y ~ treatment + time", data, **PANEL, m=6)


def scalar(r, estimates, variances, df):
    code = "with(mice::pool.scalar(x$q, x$u, n = x$df + 1, k = 1), c(qbar, sqrt(t), df))"
    return list(r(code, {"q": np.array(estimates), "u": np.array(variances), "df": float(df)}))


def test_the_joint_test_is_mices_d1(r, draws):
    expected = r(
        """
        imp <- mice::as.mids(x)
        fits <- lapply(c(y ~ treatment + time, y ~ time), function(formula) {
          mice::as.mira(lapply(mice::complete(imp, "all"), function(data) glm(formula, poisson, data)))
        })
        c(mice::D1(fits[[1]], fits[[2]])$result)
        """,
        draws.stacked()[[".imp", ".id", "treatment", "time", "y"]],
    )
    found = draws.fit("y ~ treatment + time | 0", cluster=None).tests().iloc[0]
    assert found[["statistic", "df", "df_denominator", "p_value"]].tolist() == pytest.approx(
        list(expected[:4]), rel=1e-3
    )


def test_ratios_are_pooled_on_the_log_scale_and_means_on_their_own(r, draws):
    pooled = draws.fit("y ~ treatment + time | treatment", hurdle=True)
    assert pooled.errors == "jackknife"
    assert "jackknife errors clustered by subject" in pooled.summary()
    each = pd.DataFrame([fit.compare("treatment").iloc[1] for fit in pooled.fits])
    estimate, error, _ = scalar(r, np.log(each["estimate"]), (each["std_error"] / each["estimate"]) ** 2, 35)
    found = pooled.compare("treatment").iloc[1]
    assert [np.log(found["estimate"]), found["std_error"] / found["estimate"]] == pytest.approx([estimate, error])
    assert found["conf_low"] * found["conf_high"] == pytest.approx(found["estimate"] ** 2)
    each = pd.DataFrame([fit.means("treatment").iloc[1] for fit in pooled.fits])
    expected = scalar(r, each["estimate"], each["std_error"] ** 2, 35)[:2]
    assert pooled.means("treatment").loc[1, ["estimate", "std_error"]].tolist() == pytest.approx(expected)


def test_totals_sum_the_cells(data, draws):
    sums = np.array([table.groupby(["treatment", "time"])["y"].sum() for table in draws.datasets], float)
    table = draws.totals(["treatment", "time"])
    seen = data.groupby(["treatment", "time"])["y"].sum().to_numpy(float)
    assert list(table) == ["treatment", "time", "estimate", "std_error", "conf_low", "conf_high", "share_imputed", "df"]
    np.testing.assert_allclose(table["estimate"], sums.mean(axis=0))
    np.testing.assert_allclose(table["std_error"], np.sqrt(7 / 6 * sums.var(axis=0, ddof=1)))
    np.testing.assert_allclose(table["share_imputed"], 1 - seen / sums.mean(axis=0))
    assert (table["conf_low"] >= seen).all()
    assert (
        (table["conf_low"] == table["conf_high"])
        == data["y"].notna().groupby([data["treatment"], data["time"]]).all().to_numpy()
    ).all()
    index, means = draws.totals(["treatment", "time"], base=2), sums.mean(axis=0).reshape(3, 4)
    np.testing.assert_allclose(index["estimate"], (means / means[:, 1:2]).ravel())
    assert (index.query("time == 2")[["estimate", "conf_low", "conf_high"]] == 1).all(axis=None)
    with pytest.raises(zb.DataError, match=r"no level 1984.*1, 2, 3, 4"):
        draws.totals("time", base=1984)


def test_totals_include_the_pairs_that_have_no_row(data, draws):
    with pytest.warns(zb.DataWarning, match="no row"):
        short = zb.multiple_impute("y ~ treatment + time", data.dropna(), **PANEL, m=6)
    pd.testing.assert_frame_equal(short.totals("time"), draws.totals("time"))


def test_a_gee_is_pooled(r, draws):
    def gee(table):
        return smf.gee("y ~ treatment", "subject", table.astype({"y": float}), family=sm.families.Poisson()).fit()

    each = list(map(gee, draws.datasets))
    expected = scalar(r, [one.params.iloc[1] for one in each], [one.bse.iloc[1] ** 2 for one in each], 35)
    for pooled in (draws.pool(gee), draws.pool(lambda table: (gee(table).params, gee(table).cov_params()), df=35)):
        found = pooled.tidy().set_index("term").loc["treatment[T.B]"]
        assert found[["estimate", "std_error", "df"]].tolist() == pytest.approx(expected)
        assert "treatment[T.B]" in pooled.summary()
    assert draws.pool(lambda table: (table["y"].mean(), 0.0)).coef.item() * 144 == pytest.approx(
        draws.totals()["estimate"].item()
    )


@pytest.mark.parametrize(
    ("analysis", "message"),
    [
        (lambda table: 3.0, "not float"),
        (lambda table: ([1, 2], np.eye(3)), r"shape \(3, 3\)"),
        (lambda table: (pd.Series({table["y"].sum(): 1.0}), [1.0]), "same ones"),
    ],
)
def test_an_analysis_that_cannot_be_pooled_is_named(draws, analysis, message):
    with pytest.raises(zb.DataError, match=message):
        draws.pool(analysis)


@pytest.mark.parametrize(("arm", "time"), [("C", 4), ("A", 1)])
def test_imputed_counts_identify_nothing_of_their_own(data, arm, time):
    lost = data.assign(y=data["y"].mask((data["treatment"] == arm) & (data["time"] == time)))
    draws = zb.multiple_impute("y ~ treatment * factor(time) | 1", lost, **PANEL, m=3)
    pooled = draws.fit(errors="sandwich")
    # Without the reference cell, every term is a contrast that needs it, except the zero part's.
    lacking = ["count_treatmentC:factor(time)4"] if arm == "C" else list(pooled.coef.index[:-1])
    assert pooled.coef.index[pooled.coef.isna()].tolist() == lacking
    assert "Not identified by the observed counts" in pooled.summary()
    for table in (pooled.means(["treatment", "time"]), draws.totals(["treatment", "time"])):
        assert table.loc[table["estimate"].isna(), ["treatment", "time"]].to_numpy().tolist() == [[arm, time]]
    assert pooled.compare("treatment", by="time").query("not identified")["time"].unique().tolist() == [time]
    assert np.isnan(pooled.tests()["p_value"].iloc[-1])
    own = draws.pool(lambda table: smf.ols("y ~ treatment * C(time)", table.astype({"y": float})).fit())
    assert own.coef.isna().sum() == len(lacking)


def test_a_term_for_each_subject_leaves_no_absurd_interval(data):
    draws = zb.multiple_impute("y ~ factor(subject) + time | 1", data.assign(y=data["y"] + 1), **PANEL, m=3)
    table = draws.fit("y ~ factor(subject) + time | 0").tidy().set_index("term")
    assert table["std_error"].dropna().index.tolist() == ["count_time"]
    assert table["estimate"].notna().all()
    assert table[["conf_low", "conf_high"]].abs().max(axis=None) < 1


def test_a_tiny_trials_answers_count_the_subjects_that_were_observed(data):
    tiny = data[data["subject"] % 3 == 0]
    draws = zb.multiple_impute("y ~ treatment | 0", tiny.assign(y=tiny["y"].mask(tiny["subject"] == 3)), **PANEL, m=5)
    pooled = draws.fit()
    share = 1.2 * np.var([fit.coef.iloc[1] for fit in pooled.fits], ddof=1) / pooled.se.iloc[1] ** 2
    ratio, quantile = pooled.compare("treatment").iloc[0], stats.t(1 / (1 / 10 + share**2 / 4)).ppf(0.975)
    assert np.log(ratio["conf_high"] / ratio["estimate"]) == pytest.approx(quantile * pooled.se.iloc[1], rel=1e-4)


def test_gaps_among_zeros_leave_room_for_one_count(data):
    draws = zb.multiple_impute("y ~ 1", data.assign(y=0 * data["y"]), **PANEL, m=2)
    table = draws.totals("time")
    assert table["conf_high"][0] == 0
    assert (table["conf_high"][1:] >= 1).all()
