"""errors="design": the estimate, its errors and their degrees of freedom."""

import pickle
from itertools import product

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import zipbridge as zb
from zipbridge.inference.degrees_of_freedom import matched_denominator
from zipbridge.model.estimators.estimator import Whitened
from zipbridge.model.uncertainty import moderated
from zipbridge.model.uncertainty.moderated import Moderated

NUMBERS = ["estimate", "std_error", "df", "p_value"]


def by_design(formula, data, **options):
    return zb.fit(formula, data, errors="design", **options)


def regression(columns, y, clusters):
    """A linear model with unit variances, whose last rows are the clusters' means."""
    residuals = y - columns @ np.linalg.lstsq(columns, y)[0]
    size, identity = clusters.max() + 1, np.eye(columns.shape[1])
    return Moderated(
        Whitened(
            columns, residuals, clusters, np.arange(size), identity, columns.T @ columns, np.ones(size), 0 * y, True
        )
    )


def covariance(errors):
    return errors.steps.T @ errors.steps + errors.pooled


def test_the_estimate_solves_its_equations_under_the_written_out_covariance(herds):
    fit = by_design("y ~ x + time + offset(log(days)) | 0", herds, cluster="herd", subject="animal")
    (alpha, of_animals, of_herds), mean = fit.solved.state.values, fit.predict().to_numpy()
    same = {name: np.equal.outer(*[herds[name].to_numpy()] * 2) for name in ("animal", "herd")}
    working = np.diag(mean + alpha * mean**2) + np.outer(mean, mean) * (
        of_animals * same["animal"] + of_herds * same["herd"]
    )
    slopes = np.c_[np.ones(len(herds)), herds[["x", "time"]]] * mean[:, None]
    assert min(alpha, of_animals, of_herds) > 0
    assert slopes.T @ np.linalg.solve(working, herds["y"] - mean) == pytest.approx(0, abs=1e-6)


def test_fully_pooled_it_is_the_analysis_of_variance(monkeypatch):
    monkeypatch.setattr(moderated, "PRIOR_DF", 1e12)
    arms, y = np.arange(14) % 4, np.random.default_rng(1).normal(size=14)
    columns, contrasts = np.c_[np.ones(14), np.eye(4)[arms, 1:]], np.eye(4)[:, 1:]
    errors, coef = regression(columns, y, np.arange(14)), np.linalg.lstsq(columns, y)[0][1:]
    statistic = coef @ np.linalg.solve(covariance(errors)[1:, 1:], coef) / 3
    assert statistic == pytest.approx(stats.f_oneway(*(y[arms == arm] for arm in range(4))).statistic)
    assert errors.joint(contrasts) == pytest.approx((10, 1))
    assert errors.each(contrasts) == pytest.approx(10)


def test_within_clusters_it_is_hotellings_test():
    clusters, y = np.r_[np.arange(27) // 3, np.arange(9)], np.random.default_rng(2).normal(size=(9, 3))
    columns = np.block([[np.tile(np.eye(3), (9, 1)), np.zeros((27, 1))], [np.zeros((9, 3)), np.ones((9, 1))]])
    errors = regression(columns, np.r_[y.ravel(), np.arange(9.0)], clusters)
    assert covariance(errors)[:3, :3] == pytest.approx(np.cov(y.T) / 9)
    assert errors.joint(np.eye(4)[:, :3]) == pytest.approx((9 - 3, (9 - 3) / (9 - 1)))


@pytest.mark.parametrize(("width", "size"), [(3, 9), (7, 5)])
def test_the_covariance_is_unbiased_and_its_moments_are_those_of_its_quadratic_forms(width, size):
    rng = np.random.default_rng(3)
    clusters = np.r_[rng.integers(size, size=12), np.arange(size)]
    columns, unit = rng.normal(size=(len(clusters), width)), np.eye(len(clusters))
    contrasts = np.linalg.cholesky(columns.T @ columns)[:, :2]
    forms = np.empty((len(unit), len(unit), 2, 2))
    for i, j in product(range(len(unit)), repeat=2):
        forms[i, j] = contrasts.T @ covariance(regression(columns, unit[i] + unit[j], clusters)) @ contrasts
    squares = np.einsum("iist->ist", forms) / 4
    forms = (forms - squares - squares[:, None]) / 2
    assert squares.sum(axis=0) == pytest.approx(np.eye(2), abs=1e-9)
    expected = matched_denominator(2, 2 * (np.einsum("ijss->ij", forms) ** 2).sum(), 2 * (forms**2).sum())
    assert regression(columns, unit[0], clusters).joint(contrasts) == pytest.approx(expected)


def test_a_blocked_trial_has_about_the_degrees_of_freedom_of_its_analysis_of_variance(blocked):
    table = by_design("y ~ block + arm + factor(week) | 0", blocked, cluster="plot").compare("arm")
    assert table["df"].between(7.5, 9.2).all()
    assert 7.5 < table.attrs["joint_test"]["df_denominator"] < 9.2


def test_a_term_between_plots_is_tested_though_the_model_has_more_coefficients_than_plots(blocked):
    fit = by_design("y ~ block + arm * factor(week) | 0", blocked, cluster="plot")
    assert len(fit.coef) > 16
    assert fit.compare("arm").attrs["joint_test"]["p_value"] < 0.05
    assert fit.tests()["note"].iloc[-1] == "too few clusters for so many coefficients"


@pytest.mark.parametrize("options", [{}, {"family": "negbin"}, {"hurdle": True}])
def test_no_zero_part_or_family_bends_the_means(blocked, options):
    data = blocked.assign(y=blocked["y"].mask((blocked["arm"] == "D") & (blocked["week"] > 1), 0))
    fit = by_design("y ~ arm | 1", data, cluster="plot", **options)
    assert fit.means("arm")["estimate"].to_numpy() == pytest.approx(data.groupby("arm")["y"].mean().to_numpy())
    assert fit.tests()["part"].tolist() == ["mean", "count"]
    of_counts = zb.fit("y ~ arm | 1", data, cluster="plot", errors="auto", **options).compare("arm", part="count")
    pd.testing.assert_frame_equal(fit.compare("arm", part="count"), of_counts)
    assert fit.errors == "design"
    assert "Overall mean" in str(fit)


def test_a_term_of_the_zero_part_alone_enters_the_overall_mean(blocked):
    assert by_design("y ~ week | arm + week", blocked, cluster="plot").overall.formula == "y ~ week + arm | 0"


def test_no_answer_depends_on_the_order_of_rows_the_names_or_the_units(herds):
    def answer(data):
        fit = by_design("y ~ arm + x + offset(log(days))", data, cluster="herd", subject="animal", weights="w")
        table = fit.compare("arm", reference="A")
        return [*table.sort_values("contrast")[NUMBERS].to_numpy().ravel(), table.attrs["joint_test"]["p_value"]]

    other = herds.assign(days=herds["days"] / 365, x=1e4 * herds["x"], w=7 * herds["w"], animal=herds["animal"] % 4)
    other["arm"] = pd.Categorical(other["arm"], ["C", "A", "B"])
    assert answer(other[::-1]) == pytest.approx(answer(herds), rel=1e-5)


def test_an_arm_of_zeros_changes_nothing_for_the_others(blocked):
    formula, is_last = "y ~ block + arm + week | 0", blocked["arm"] == "D"
    with_zeros = by_design(formula, blocked.assign(y=blocked["y"].mask(is_last, 0)), cluster="plot").compare("arm")
    without = by_design(formula, blocked[~is_last], cluster="plot").compare("arm")
    assert with_zeros[NUMBERS][:2].to_numpy() == pytest.approx(without[NUMBERS].to_numpy(), rel=1e-5)


def test_the_weights_of_whole_subjects_give_the_weighted_mean(blocked):
    data = blocked.assign(w=1.0 + blocked["plot"])
    fit = by_design("y ~ 1 | 0", data, cluster="plot", weights="w")
    assert fit.means()["estimate"].item() == pytest.approx(np.average(data["y"], weights=data["w"]))


def test_independent_rows_that_vary_less_than_poisson_get_their_own_scatter():
    counts = np.random.default_rng(4).binomial(10, 0.8, 30)
    mean = by_design("y ~ 1 | 0", pd.DataFrame({"y": counts})).means()
    assert mean[["std_error", "df"]].iloc[0].tolist() == pytest.approx([stats.sem(counts), 29])


def test_a_subject_with_its_own_term_leaves_the_contrasts_within_it(blocked):
    fit = by_design("y ~ factor(plot) + factor(week) | 0", blocked, cluster="plot")
    assert fit.se.filter(like="plot").isna().all()
    assert fit.compare("week")["df"].between(8, 16).all()
    assert fit.means()["conf_high"].notna().all()


@pytest.mark.parametrize("counts", [0, 3])
def test_counts_that_never_vary_give_no_interval(blocked, counts):
    fit = by_design("y ~ arm | 0", blocked.assign(y=counts), cluster="plot")
    assert fit.compare("arm", scale="difference")["p_value"].isna().all()
    assert fit.tests()["p_value"].isna().all()
    assert "design" in str(fit)


@pytest.mark.parametrize(
    ("terms", "options", "caution"),
    [
        ("block + (1 | plot)", {}, "leave 9 of the 16"),
        ("(1 | block/plot)", {"cluster": "plot"}, "leave 9 of the 12"),
        ("(1 | block)", {"cluster": "plot"}, "Add (1 | plot)"),
        ("block", {"random": "plot"}, "leave 9 of the 16"),
    ],
)
def test_random_effects_keep_their_errors_on_the_degrees_of_freedom_of_the_design(blocked, terms, options, caution):
    formula = f"y ~ arm + week + {terms} | 0"
    fit, own = by_design(formula, blocked, **options), zb.fit(formula, blocked, random=options.get("random"))
    pd.testing.assert_series_equal(fit.se, own.se)
    assert fit.compare("arm")["df"].to_numpy() == pytest.approx((4 - 1) * (4 - 1))
    assert fit.tidy().set_index("term").loc["count_week", "df"] == pytest.approx(96 - 16 - 1)
    assert any(caution in note for note in fit.notes)


def test_a_random_slope_gives_its_term_the_subjects_degrees_of_freedom(blocked):
    fit = by_design("y ~ arm + week + (1 + week || plot) | 0", blocked)
    assert fit.tidy()["df"].iloc[-1] == pytest.approx(15)


def test_pooled_contrasts_take_the_degrees_of_freedom_of_the_observed_counts(blocked):
    lost = (blocked["plot"] == 5) | (np.arange(len(blocked)) % 7 == 0)
    data, formula = blocked.assign(y=blocked["y"].mask(lost)), "y ~ block + arm + week | 1"
    pooled = zb.multiple_impute(formula, data, subject="plot", time="week", m=5).fit(errors="design")
    each = np.array([[fit.overall.coef["count_armB"], fit.overall.se["count_armB"]] for fit in pooled.fits])
    between = 1.2 * each[:, 0].var(ddof=1)
    total = (each[:, 1] ** 2).mean() + between
    observed = by_design(formula, data, cluster="plot").compare("arm")["df"][0]
    row = pickle.loads(pickle.dumps(pooled)).compare("arm").iloc[0]
    assert observed < 8.2
    assert row["std_error"] / row["estimate"] == pytest.approx(np.sqrt(total))
    assert 1 / row["df"] == pytest.approx((1 - between / total) ** 2 / observed + (between / total) ** 2 / 4, rel=1e-5)
    assert "Overall mean" in str(pooled)
    assert "each plot" in pooled.analysis


def test_draws_with_random_terms_above_the_subject_are_pooled_by_the_design(blocked):
    data = blocked.assign(y=blocked["y"].mask(np.arange(len(blocked)) % 7 == 0))
    pooled = zb.multiple_impute("y ~ arm + (1 | block) | 0", data, subject="plot", time="week", m=2).fit()
    assert pooled.errors == "design"
    assert (pooled.compare("arm")["df"] < 9).all()
    assert any("Add (1 | plot)" in note for note in pooled.notes)


def test_plots_left_alone_in_their_blocks_by_an_arm_of_zeros_give_no_error(r, blocked):
    two = blocked[blocked["arm"] < "C"]
    fit = by_design("y ~ block + arm + week | 0", two.assign(y=two["y"] * (two["arm"] == "A")), cluster="plot")
    table = fit.compare("arm", scale="difference")
    assert table["std_error"].isna().all()
    assert any("single cluster" in note for note in table.attrs["notes"])
    assert fit.se["count_week"] > 0
    assert zb.validate(fit).passed
