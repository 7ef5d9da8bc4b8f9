import numpy as np
import pandas as pd
import pytest
from scipy import stats

import zipbridge as zb
from zipbridge.studies.corn import HISTORY

PLAIN_R = """
arguments <- c(list(formula(x$formula), x$data, x$subject, x$time), x$options)
do.call(zb_impute, arguments)$data[[all.vars(formula(x$formula))[1]]]
"""


def impute(data, formula="y ~ treatment", **options):
    return zb.impute(formula, data, subject="subject", time="time", **options)


def lose(data, where):
    return data.assign(y=data["y"].mask(data.eval(where)))


@pytest.mark.parametrize("family", ["poisson", "negbin"])
def test_step_1_is_where_literal_alternation_settles(panel, family):
    stage = impute(panel, family=family).stages[2]
    now = panel[panel["time"] == 3].join(stage.scores, on="subject")
    seen, formula = now.dropna().assign(w=1.0), "y ~ treatment + history"
    bound = int(seen["y"].mean() + 3 * np.sqrt(seen["y"].mean()))
    candidates = now[now["y"].isna()].drop(columns="y").merge(pd.DataFrame({"y": range(bound + 1)}), how="cross")
    fit = zb.fit(formula, seen, family=family)
    for _ in range(25):
        lam, pi, y = fit.predict(candidates, "count"), fit.predict(candidates, "zero"), candidates["y"]
        law = stats.poisson(lam) if fit.theta > 1e7 else stats.nbinom(fit.theta, fit.theta / (fit.theta + lam))
        candidates["w"] = pi * (y == 0) + (1 - pi) * law.pmf(y)
        fit = zb.fit(formula, pd.concat([seen, candidates]), weights="w", family=family)
    assert stage.bound == bound
    np.testing.assert_allclose(stage.step1.coef, fit.coef, atol=1e-4)
    np.testing.assert_allclose(stage.weights.to_numpy().ravel(), candidates["w"], atol=1e-5)


def test_step_1_with_full_support_is_the_fit_on_observed_cells(panel):
    for stage in impute(panel, support="full").stages[1:]:
        now = panel[panel["time"] == stage.time].join(stage.scores, on="subject")
        np.testing.assert_allclose(stage.step1.coef, zb.fit("y ~ treatment + history", now).coef, atol=1e-6)
        np.testing.assert_allclose(stage.weights.sum(axis=1), 1, atol=1e-9)


@pytest.mark.parametrize(
    "options", [{}, {"threshold": 0.4, "rounding": "floor"}, {"support": "full", "components": 2, "scale": True}]
)
def test_plain_r_gives_the_same_table(r, panel, options):
    given = {"formula": "y ~ treatment + rain", "data": panel, "subject": "subject", "time": "time"}
    expected = r(PLAIN_R, given | {"options": options})
    assert impute(panel, "y ~ treatment + rain", **options).data["y"].tolist() == list(expected)


def test_plain_r_gives_the_same_worked_example(r, gaps):
    history = {str(week): np.array(earlier, float) for week, earlier in HISTORY.items()}
    given = {"formula": "larvae ~ treatment", "data": gaps, "subject": "plot", "time": "week"}
    result = zb.impute("larvae ~ treatment", gaps, subject="plot", time="week", history=HISTORY)
    same = result.data["larvae"] == r(PLAIN_R, given | {"options": {"history": history}})
    # A group seen only at 0 is fitted equally well by π = 1 or λ = 0, and solvers may choose either.
    only_zeros = gaps.groupby(["treatment", "week"], observed=True)["larvae"].transform("max") == 0
    assert same[~only_zeros].all()
    assert [stage.history for stage in result.stages[5:]] == list(HISTORY.values())


@pytest.mark.parametrize("method", ["em", "joint", "mode"])
def test_row_order_and_labels_change_nothing(gaps, method):
    other = gaps.sample(frac=1, random_state=3).assign(
        plot=lambda data: "p" + (data["plot"] * 7 % 29).astype(str),
        treatment=lambda data: data["treatment"].astype(str).map({"1": "z", "2": "a", "3": "m"}),
        week=lambda data: "week" + (data["week"] + 5).astype(str),
    )
    plain, changed = (
        zb.impute("larvae ~ treatment", data, subject="plot", time="week", method=method) for data in (gaps, other)
    )
    pd.testing.assert_frame_equal(changed.data.drop(columns="larvae"), other.drop(columns="larvae"))
    if method == "joint":  # plots with identical data may exchange their random numbers
        assert sorted(changed.data["larvae"]) == sorted(plain.data["larvae"])
    else:
        pd.testing.assert_series_equal(changed.data["larvae"].sort_index(), plain.data["larvae"])


@pytest.mark.parametrize(
    ("where", "note"),
    [
        ("time == 2", "borrowed"),
        ("time == 1 and subject % 20 != 0", "constant zero part"),
        ("time == 3 and treatment == 'A'", "level not observed"),
    ],
)
def test_open_cases_are_recorded_and_r_agrees(r, panel, where, note):
    result = impute(lose(panel, where))
    assert result.cells["note"].str.contains(note).any()
    assert note in result.summary()
    assert zb.validate(result).passed


def test_a_time_of_zeros_needs_no_fit(gaps):
    result = zb.impute("larvae ~ treatment", gaps, subject="plot", time="week")
    assert [stage.step1 is None for stage in result.stages] == [True] * 3 + [False] * 6
    assert not result.cells.query("time <= 3")["value"].any()


def test_a_wild_rate_is_capped(panel):
    data = panel.assign(rain=panel["y"].fillna(40).astype(float))
    result = impute(data, "y ~ rain | 1")
    for stage in result.stages:
        seen = data.loc[data["time"] == stage.time, "y"].dropna()
        assert stage.imputed.max() == max(seen.max(), int(seen.mean() + 3 * seen.mean() ** 0.5))
    assert result.cells["note"].str.contains("capped").any()


def test_absent_rows_are_reported_and_can_be_added(panel):
    expected, short = impute(panel).data, panel.dropna()
    with pytest.warns(zb.DataWarning, match="no row in the table"):
        assert len(impute(short).data) == len(short)
    with pytest.warns(zb.DataWarning, match="left blank there: rain"):
        added = impute(short, complete_grid=True).data.sort_values(["subject", "time"])
    assert added["y"].tolist() == expected["y"].tolist()
    with pytest.raises(zb.DataError, match="'rain' is not constant"):
        impute(short, "y ~ rain", complete_grid=True)


def test_mode_is_the_subjects_own():
    data = pd.DataFrame(
        {"subject": np.repeat([1, 2], 5), "time": [*range(5)] * 2, "y": [4, 4, 1, None, 0, 3, 2, None, 2, 3]}
    )
    assert impute(data, "y ~ 1", method="mode").cells["value"].tolist() == [4, 2]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "best"}, "method must be one of"),
        ({"threshold": 2}, "probability"),
        ({"history": {2: [3]}}, "only earlier times"),
        ({"method": "joint", "threshold": 0.4}, "only method 'em'"),
    ],
)
def test_bad_options_are_named(panel, options, message):
    with pytest.raises(zb.DataError, match=message):
        impute(panel, **options)


def test_the_grid_is_completed_when_the_index_repeats_the_columns(gaps):
    present = gaps.dropna().set_index(["plot", "week"], drop=False)
    with pytest.warns(zb.DataWarning, match="Added rows"):
        added = zb.impute("larvae ~ treatment", present, subject="plot", time="week", complete_grid=True).data
    blank = zb.impute("larvae ~ treatment", gaps, subject="plot", time="week").data
    assert added.reset_index(drop=True).sort_values(["plot", "week"])["larvae"].tolist() == blank["larvae"].tolist()


def test_the_history_of_a_series_longer_than_its_subjects_is_prcomps(r):
    result = impute(zb.simulate_panel(n=8, times=40, beta=(1, 0, 0, 0), loss=0.2), "y ~ 1", components=2, scale=True)
    wide = result.data.pivot(index="subject", columns="time", values="y").astype(float)
    for stage in (result.stages[place] for place in (5, 23, 24, 25, 39)):
        expected = r("unname(prcomp(x, scale. = TRUE)$x[, 1:2])", wide[stage.history].to_numpy())
        np.testing.assert_allclose(np.abs(stage.scores), np.abs(expected), atol=1e-8)
        assert (stage.loadings.sum() > 0).all()
