"""Kinds of panel that a simpler model gets wrong, each as a small table whose truth is known."""

import numpy as np
import pandas as pd
import pytest

import zipbridge as zb
from zipbridge.imputation.grid import Grid
from zipbridge.imputation.joint.sample import sample
from zipbridge.studies.panels import Scenario

PANEL = {"subject": "id", "time": "t"}


def table(truth, hidden, **by_subject):
    """From arrays with a row for each subject."""
    subjects, times = np.indices(truth.shape).reshape(2, -1)
    columns = {"id": [f"s{i:03}" for i in subjects], "t": times, "truth": truth.ravel()}
    columns["y"] = np.where(hidden, np.nan, truth).ravel()
    return pd.DataFrame(columns | {name: values[subjects] for name, values in by_subject.items()})


def drawn(formula, data, **options):
    """A row for each imputation."""
    return np.array([one["y"] for one in zb.multiple_impute(formula, data, **PANEL, **options).datasets])


def filled(formula, data):
    cells = zb.impute(formula, data, **PANEL, method="joint").cells
    return cells.assign(truth=data["truth"])


@pytest.fixture(scope="module")
def scheme():
    """Sites that differ a hundredfold, a rising trend, and the largest sites missed in the last years."""
    rng = np.random.default_rng(0)
    sizes = np.geomspace(1, 150, 50)
    hidden = rng.random((50, 8)) < 0.4
    hidden[-8::2, 5:], hidden[:, 0] = True, False
    return table(rng.poisson(sizes[:, None] * np.exp(0.05 * np.arange(8))), hidden)


def test_totals_follow_the_trend_when_sites_differ_a_hundredfold(scheme):
    totals = drawn("y ~ id + t", scheme).reshape(20, 50, 8).sum(axis=1)
    truth = scheme.groupby("t")["truth"].sum()
    assert (np.abs(totals.mean(axis=0) - truth) <= 3 * totals.std(axis=0)).all()
    np.testing.assert_allclose(totals.mean(axis=0), truth, rtol=0.08)


def test_naming_the_subject_changes_nothing(scheme):
    np.testing.assert_array_equal(drawn("y ~ id + t", scheme, m=3), drawn("y ~ t", scheme, m=3))


def test_a_site_that_is_always_large_gets_no_zero(scheme):
    large = scheme.groupby("id")["y"].transform("min") > 30
    assert drawn("y ~ id + t", scheme)[:, large].min() > 10


def test_a_factor_of_many_levels_is_used():
    rng = np.random.default_rng(1)
    village = np.repeat(np.arange(40), 4)
    hidden = np.zeros((160, 3), bool)
    hidden[::4] = True  # one subject of each village is never seen
    truth = rng.poisson(np.exp(rng.normal(2.5, 1, 40))[village, None], (160, 3))
    data = table(truth, hidden, village=village)
    errors = [
        (cells["value"] - cells["truth"]).abs().mean()
        for cells in (filled(f, data) for f in ("y ~ factor(village)", "y ~ 1"))
    ]
    assert errors[0] < 0.4 * errors[1]


def blocked(arms, blocks, times):
    """Blocks that do not differ, the last arm a fifth lower, and every other plot of that arm lost."""
    arm, block = np.indices((arms, blocks)).reshape(2, -1)
    lower = (arm == arms - 1)[:, None].repeat(times, axis=1)
    truth = np.random.default_rng(3).poisson(np.where(lower, 16, 20))
    return table(truth, lower & (block % 2 == 0)[:, None], arm=arm, block=block)


@pytest.mark.parametrize(("arms", "blocks", "shrunk"), [(2, 12, False), (8, 2, False), (2, 90, True)])
def test_imputations_do_not_shrink_a_treatment_along_with_its_blocks(arms, blocks, shrunk):
    data = blocked(arms, blocks, 2)
    draws = zb.multiple_impute("y ~ factor(block) + factor(arm) | 0", data, **PANEL, m=100)
    gaps = data["y"].isna()
    imputed = np.mean([one["y"][gaps] for one in draws.datasets])
    # Poisson's estimate: the lost plot's block, times the arm's share in the blocks where it was counted.
    others = data[data["arm"] < arms - 1].groupby("block")["y"].mean()
    ratio = data["y"][data["arm"] == arms - 1].mean() / others[1::2].mean()
    assert imputed == pytest.approx(ratio * others[::2].mean(), rel=0.05)
    assert any(note.startswith("factor(block) has so many levels") for note in draws.notes) == shrunk


def test_an_analysis_says_so_if_what_it_compares_was_shrunk():
    data, formula = blocked(70, 3, 2), "y ~ factor(block) + factor(arm) | 0"
    for compared, said in (("arm", True), ("block", False)):
        study = zb.analyse(formula, data, **PANEL, compare=compared, m=2, spacing=4, errors="sandwich")
        assert any(line.startswith("factor(arm) was shrunk") for line in study.warnings) == said


def test_long_seasonal_series_keep_empty_sites_empty_and_each_sites_own_season():
    rng = np.random.default_rng(2)
    season = 1.5 * np.cos(2 * np.pi * (np.arange(72) / 12 - rng.random((24, 1))))
    mean = np.r_[np.zeros(4), np.geomspace(2, 5000, 20)][:, None] * np.exp(season)
    truth = rng.poisson(mean * rng.gamma(10, 0.1, mean.shape)) * (rng.random(mean.shape) > 0.05)
    data = table(truth, rng.random(truth.shape) < 0.5)
    draws, gaps = drawn("y ~ 1", data, m=10).reshape(10, 24, 72), data["y"].isna().to_numpy().reshape(24, 72)
    assert draws[:, :4].max() < 30
    assert (draws[:, :4] == 0).mean() > 0.98
    misses = np.abs(np.log1p(np.median(draws, axis=0)) - np.log1p(mean))[4:][gaps[4:]]
    assert misses.mean() < 0.35  # a site's own average would miss by about 0.9


def test_a_weekly_rhythm_is_learnt_even_for_a_day_that_nobody_counted():
    rng = np.random.default_rng(3)
    weekend = np.arange(84) % 7 >= 5
    truth = rng.poisson(np.where(weekend, 1.5, 8.0) * rng.gamma(20, 0.05, (20, 1)))
    hidden = rng.random(truth.shape) < 0.3
    hidden[:, 40] = True
    cells = filled("y ~ 1", table(truth, hidden))
    assert cells["mean"][weekend[cells["time"]]].mean() == pytest.approx(1.5, abs=0.2)
    assert cells["mean"][cells["time"] == 40].mean() < 2.5


@pytest.mark.parametrize("pair", [(2, 3), (1, 4)])
def test_two_equal_times_among_mostly_zeros(pair):
    rng = np.random.default_rng(4)
    truth = rng.poisson(4, (600, 6)) * (rng.random((600, 6)) < 0.08)
    truth[:, pair[1]] = truth[:, pair[0]]
    hidden = rng.random(truth.shape) < 0.3
    cells = filled("y ~ 1", table(truth, hidden))
    told = np.zeros(truth.shape, bool)
    told[:, pair] = ~hidden[:, pair[::-1]]
    cells = cells[told.ravel()[cells.index]]
    assert (cells["value"] - cells["truth"]).abs().sum() < 0.1 * cells["truth"].sum()


def test_no_zeros_are_invented():
    rng = np.random.default_rng(5)
    data = table(rng.integers(41, 61, (10, 5)), rng.random((10, 5)) < 0.2)
    assert drawn("y ~ 1", data, m=100).min() > 20


def test_a_cell_that_nobody_observed_gets_sensible_and_uncertain_draws():
    rng = np.random.default_rng(6)
    arm, hidden = np.repeat(["A", "B"], 30), np.zeros((60, 3), bool)
    hidden[30:, 2] = True
    means = drawn("y ~ arm * factor(t)", table(rng.poisson(6, (60, 3)), hidden, arm=arm), m=40)[:, hidden.ravel()].mean(
        axis=1
    )
    assert 4 < np.median(means) < 9
    assert means.std() > 2.5 * np.sqrt(6 / 30)  # far more than a mean of 30 counts varies by


@pytest.mark.parametrize("small", [99, 59, 29])
def test_one_giant_among_small_subjects_keeps_its_size(small):
    rng = np.random.default_rng(7)
    truth = rng.poisson(np.r_[np.full(small, 4), 20_000][:, None], (small + 1, 6))
    hidden = rng.random(truth.shape) < 0.2
    hidden[-1] = [False, True, False, False, True, False]
    cells = filled("y ~ 1", table(truth, hidden))
    assert cells["value"][-2:].between(10_000, 40_000).all()
    assert cells["mean"][:-2].mean() == pytest.approx(4, rel=0.15)


def test_a_good_year_multiplies_large_and_small_sites_alike():
    rng = np.random.default_rng(8)
    mean = np.geomspace(2, 2000, 40)[:, None] * np.array([1, 4, 0.25, 1, 2, 0.5])
    truth = rng.poisson(mean)
    hidden = rng.random(truth.shape) < 0.25
    cells = filled("y ~ 1", table(truth, hidden))
    large = mean[hidden] > 100
    assert np.abs(np.log(cells["value"].to_numpy(float)[large] / mean[hidden][large])).mean() < 0.15


def test_dropout_after_high_counts_does_not_inflate_the_last_time():
    scenario, rng = Scenario(4000, 5, 0.6, "ar1", 0.5, 0.3, "dropout"), np.random.default_rng(3)
    truth = scenario.counts(rng)
    hidden = scenario.hide(truth, rng)
    values = sample(Grid(np.where(hidden, np.nan, truth), scenario.design), 3, rng, 16).draws.values
    draws, last = values[:, -hidden[-1].sum() :], truth[-1, hidden[-1]]
    assert draws[draws > 0].mean() == pytest.approx(last[last > 0].mean(), rel=0.035)  # 2.5 standard errors
