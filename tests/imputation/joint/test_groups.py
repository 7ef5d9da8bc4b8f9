import numpy as np
import pandas as pd
import pytest

import zipbridge as zb
from zipbridge.imputation.grid import GroupEffect
from zipbridge.imputation.joint.groups import Groups, GroupState

KEYS = {"subject": "plot", "time": "week"}
pytestmark = pytest.mark.filterwarnings("ignore::zipbridge.DataWarning")


@pytest.fixture(scope="module")
def farms():
    """Farms and observers differ widely, and the plots of a farm hardly. Every farm has lost its first plot."""
    rng = np.random.default_rng(4)
    data = pd.DataFrame({"plot": np.repeat(np.arange(48), 4), "week": np.tile(np.arange(4), 48)})
    data = data.assign(farm=data["plot"] // 4, arm=data["plot"] // 4 % 2, observer=rng.integers(6, size=len(data)))
    data["by_farm"] = np.linspace(-1.3, 1.3, 12)[data["farm"]]
    data["by_observer"] = np.linspace(-0.7, 0.7, 6)[data["observer"]]
    counts = rng.poisson(np.exp(2 + data["by_farm"] + data["by_observer"]))
    return data.assign(y=np.where(data["plot"] % 4 == 0, np.nan, counts))


def follows(draws, data, *effects):
    """The slopes of the log of the gaps' mean draw on the true effects."""
    gaps = data["y"].isna()
    means = np.mean([table["y"][gaps] for table in draws.datasets], axis=0)
    return np.linalg.lstsq(data.assign(one=1.0).loc[gaps, [*effects, "one"]], np.log(means + 0.1))[0][:-1]


def test_coefficients_and_effects_are_drawn_from_the_mixed_models_posterior(monkeypatch):
    rng = np.random.default_rng(0)
    farm, observer, x = (
        np.repeat([[0], [0], [1], [2], [2]], 3, axis=1),
        rng.integers(4, size=(5, 3)),
        rng.random((5, 3)),
    )
    groups = Groups([GroupEffect(farm, np.stack([np.ones((5, 3)), x])), GroupEffect(observer, np.ones((1, 5, 3)))])
    z = np.array([groups.times(unit).ravel() for unit in np.eye(10)]).T
    wanted = [(farm == level) * curve for level in range(3) for curve in (1, x)] + [observer == k for k in range(4)]
    assert sorted(z.T.tolist()) == sorted(np.reshape(wanted, (10, -1)).tolist())

    within, fixed, values = np.linalg.inv(np.eye(3) + 0.5), np.c_[np.ones(15), x.ravel()], rng.normal(size=15)
    state, weight, both = GroupState(groups), np.kron(np.eye(5), within), np.c_[fixed, z]
    state.variances = np.array([0.7, 0.2])
    monkeypatch.setattr(state, "_draw_variances", lambda *_: None)
    covariance = np.linalg.inv(both.T @ weight @ both + np.diag([0, 0, *1 / state.variances[groups.kinds]]))
    given = fixed.T @ weight @ values, fixed.T @ weight @ fixed, z.T @ weight @ np.c_[fixed, values]
    draws = [np.append(state.draw(*given, groups.layers @ within, rng), state.effects) for _ in range(1500)]
    white = (draws - covariance @ both.T @ weight @ values) @ np.linalg.cholesky(np.linalg.inv(covariance))
    assert white.mean(axis=0) == pytest.approx(0, abs=0.1)
    assert np.cov(white.T) == pytest.approx(np.eye(12), abs=0.13)


def test_a_lost_plot_is_drawn_like_its_farm_and_its_observers(farms):
    told = zb.multiple_impute("y ~ arm + (1 | farm) + (1 | observer) | 0", farms, **KEYS, m=10)
    assert follows(told, farms, "by_farm", "by_observer") == pytest.approx([1, 1], abs=0.25)
    untold = zb.multiple_impute("y ~ arm | 0", farms, **KEYS, m=10)
    assert follows(untold, farms, "by_farm")[0] < 0.3


def test_a_cluster_is_a_random_term_and_the_subjects_own_changes_nothing(farms):
    def drawn(terms, table=farms, **options):
        draws = zb.multiple_impute(f"y ~ arm{terms} | 1", table, **KEYS, m=2, **options)
        return draws.datasets[1]["y"].sort_index().tolist()

    renamed = farms.assign(farm=(-farms["farm"]).astype(str), plot=100 - farms["plot"]).sample(frac=1, random_state=1)
    assert drawn(" + (1 | farm/plot)") == drawn("", cluster="farm") == drawn(" + (1 | farm)", renamed)
    assert drawn(" + (1 | plot) + (1 | week)") == drawn("") != drawn("", cluster="farm")


def test_a_random_slope_is_followed():
    rng = np.random.default_rng(2)
    data = pd.DataFrame({"site": np.repeat(np.arange(10), 20), "x": rng.uniform(-1, 1, 200)})
    data["tilt"] = np.linspace(-1.2, 1.2, 10)[data["site"]] * data["x"]
    data["y"] = np.where(data.index % 4 == 0, np.nan, rng.poisson(np.exp(2.5 + data["tilt"])))
    draws = zb.multiple_impute("y ~ x + (1 + x | site) | 0", data, m=10)
    assert follows(draws, data, "tilt")[0] == pytest.approx(1, abs=0.25)


def test_other_methods_use_the_fixed_terms_and_say_so(farms):
    result = zb.impute("y ~ arm + (1 + week | farm) | 1", farms, **KEYS)
    pd.testing.assert_frame_equal(result.data, zb.impute("y ~ arm | 1", farms, **KEYS).data)
    assert any("left out (1 + week | farm)" in note for note in result.notes)


def test_gaps_in_a_grouping_and_in_its_covariate(farms):
    data = farms.assign(
        observer=farms["observer"].mask(farms["y"].isna()),
        farm=farms["farm"].mask(farms["week"] > 0),
        soil=(farms["farm"] * 7 % 12).mask((farms["farm"] == 3) | (farms["plot"] == 1)),
    )
    formula = "y ~ soil + (1 | farm) + (1 | observer) | 0"
    for table in zb.multiple_impute(formula, data, **KEYS, m=3).datasets:
        assert table["observer"].isin(range(6)).all()
        assert (table["farm"] == farms["farm"]).all()
        assert (table.groupby("farm")["soil"].nunique(dropna=False) == 1).all()
    with pytest.raises(zb.DataError, match=r"'observer', row 4.*group of an observed count"):
        zb.multiple_impute(formula, data.assign(observer=data["observer"].mask(data.index == 4)), **KEYS)


@pytest.fixture(scope="module")
def broods():
    """One brood of 1,500 chicks, and 30 of 2 to 6."""
    rng = np.random.default_rng(3)
    brood = np.repeat(np.arange(31), [1500, *rng.integers(2, 7, 30)])
    data = pd.DataFrame({"brood": brood, "effect": np.append(0, rng.normal(size=30))[brood]})
    counts = rng.poisson(np.exp(2 + data["effect"]))
    return data.assign(y=np.where(data["brood"].duplicated(), counts, np.nan))


def test_subsamples_are_drawn_like_their_subject_in_any_order(broods):
    draws = zb.multiple_impute("y ~ 1 | 0", broods, subject="brood", m=5)
    assert draws.panel.y.size == len(broods)
    assert follows(draws, broods, "effect")[0] == pytest.approx(1, abs=0.25)
    shuffled = zb.multiple_impute("y ~ 1 | 0", broods.sample(frac=1, random_state=1), subject="brood", m=5)
    pd.testing.assert_frame_equal(shuffled.datasets[-1].sort_index(), draws.datasets[-1])


def test_several_rows_at_a_time_follow_their_subject_and_their_time(farms):
    data = farms.assign(y=farms["y"] * 3.0 ** (farms["week"] % 2), by_week=np.log(3) * (farms["week"] % 2))
    draws = zb.multiple_impute("y ~ 1 | 0", data, subject="farm", time="week", visits="subsamples", m=10)
    assert follows(draws, data, "by_farm", "by_week") == pytest.approx([1, 1], abs=0.3)


def test_without_a_calendar_the_papers_algorithm_refuses_and_the_mode_is_the_subjects():
    data = pd.DataFrame({"pot": list("aaaabbbc"), "y": [3, 1, 3, None, 7, 5, None, None], "t": 1})
    for keys in ({}, {"subject": "pot"}, {"subject": "pot", "time": "t", "visits": "subsamples"}):
        with pytest.raises(zb.DataError, match=r"paper's algorithm.*method='joint'"):
            zb.impute("y ~ 1", data, **keys)
    assert zb.impute("y ~ 1", data, subject="pot", method="mode").cells["value"].tolist() == [3, 5, 3]
    notes = zb.impute("y ~ 1", data, subject="pot", method="joint").cells["note"]
    assert notes.tolist() == ["", "", "subject never observed"]
