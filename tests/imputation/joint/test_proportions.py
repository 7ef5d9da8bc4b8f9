import numpy as np
import pandas as pd
import pytest
from scipy import stats

import zipbridge as zb

KEYS = {"subject": "plot", "time": "week", "family": "beta"}
pytestmark = pytest.mark.filterwarnings("ignore::zipbridge.DataWarning")


def cover(step, pi=0.4):
    """Percentages, 0 with the chance π and otherwise beta with the mean 30 or 50; and the same with a quarter lost."""
    rng = np.random.default_rng(2)
    plot, week = np.indices((120, 4)).reshape(2, -1)
    ranks = stats.norm.cdf(0.8 * rng.normal(size=120)[plot] + 0.6 * rng.normal(size=len(plot)))
    mean = np.where(plot % 2, 0.5, 0.3)
    values = 100 * stats.beta.ppf(np.maximum(ranks - pi, 0) / (1 - pi), 2 * mean, 2 * (1 - mean))
    truth = np.where(ranks > pi, np.maximum(np.rint(values / step), 1) * step, 0.0)
    y = np.where(rng.random(len(plot)) < 0.25, np.nan, truth)
    return pd.DataFrame({"plot": plot, "week": week, "arm": plot % 2, "y": y}), truth


@pytest.mark.parametrize("step", [5, 1e-7])
def test_draws_are_like_the_lost_percentages(step):
    data, truth = cover(step)
    lost, draws = data["y"].isna().to_numpy(), zb.multiple_impute("y ~ arm | 1", data, **KEYS, out_of=100, m=6)
    drawn = np.array([one["y"] for one in draws.datasets], float)
    assert (drawn[:, ~lost] == truth[~lost]).all()
    assert drawn.min() == 0
    assert drawn.max() <= 100
    assert np.allclose(drawn / 5, np.rint(drawn / 5)) == (step == 5)
    assert np.mean(drawn[:, lost] == 0) == pytest.approx(np.mean(truth[lost] == 0), abs=0.08)
    pooled = draws.fit("y ~ factor(arm) | 1").means("arm")
    assert (np.abs(pooled["estimate"] - 0.6 * np.array([0.3, 0.5])) < 2.5 * pooled["std_error"]).all()


def test_one_fill_beats_the_subjects_median():
    data, truth = cover(0.1)
    fills = [zb.impute("y ~ arm", data, **KEYS, out_of=100, method=name).data["y"] for name in ("joint", "mode")]
    assert np.abs(fills[0] - truth).sum() < np.abs(fills[1] - truth).sum()


def test_where_no_plot_is_bare_none_is_drawn_so():
    data = cover(0.1, pi=0.0)[0]
    assert zb.multiple_impute("y ~ arm | 0", data, **KEYS, out_of=100, m=5).stacked()["y"].min() > 0


def test_plots_that_are_wholly_covered_are_drawn_as_often_as_they_are_seen():
    data = cover(0.1)[0]
    data["y"] = data["y"].mask(data["y"] > 60, 100.0)
    lost, tables = data["y"].isna(), zb.multiple_impute("y ~ arm", data, **KEYS, out_of=100, m=8).datasets
    share = np.mean([one["y"][lost] == 100 for one in tables])
    assert share == pytest.approx(np.mean(data["y"][~lost] == 100), abs=0.05)
