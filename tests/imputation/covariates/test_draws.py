"""The draws against what is known of the hidden values."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import expit

from zipbridge.formula.parse import parse
from zipbridge.imputation.covariates import draw_covariates, fill_covariates


def rows(subjects, times):
    return np.indices((subjects, times)).reshape(2, -1)


def arguments(formula, y, subject, time, hidden, x, **others):
    data = pd.DataFrame({"y": y, "x": pd.Series(x).mask(hidden), **others})
    return parse(formula, data.columns), data, y.astype(float), subject, time


def draws_of(given, m, rng):
    return np.array([table["x"] for table in draw_covariates(*given, m, rng)])


def test_a_level_is_drawn_with_its_probability_by_bayes_rule():
    rng, (subject, time) = np.random.default_rng(1), rows(900, 2)
    shares, rates, pi = np.array([0.5, 0.3, 0.2]), np.array([3.0, 1.0, 7.0]), 0.3
    level = rng.choice(3, 900, p=shares)
    y = rng.poisson(rates[level, None], (900, 2)) * (rng.random((900, 2)) > pi)
    hidden = rng.random(900) < np.where(y.sum(axis=1) > 5, 0.6, 0.1)
    exact = shares * (pi * (y[..., None] == 0) + (1 - pi) * stats.poisson.pmf(y[..., None], rates)).prod(axis=1)
    exact = (exact / exact.sum(axis=1, keepdims=True))[hidden]

    names = np.array(["a", "b", "c"])
    given = arguments("y ~ x | 1", y.ravel(), subject, time, hidden[subject], names[level[subject]])
    found = (draws_of(given, 10, rng)[:, ::2][:, hidden, None] == names).mean(axis=0)
    assert found.mean(axis=0) == pytest.approx(exact.mean(axis=0), abs=0.05)
    assert np.polyfit(exact.ravel(), found.ravel(), 1)[0] == pytest.approx(1, abs=0.1)


def test_a_subjects_counts_are_not_taken_for_independent_evidence():
    """Large counts give the subject's log rate, 0.6 x + b. With b as variable as 0.6 x, half of x's variance stays."""
    rng, (subject, time) = np.random.default_rng(2), rows(400, 4)
    x, effect = rng.standard_normal((2, 400))
    y, hidden = rng.poisson(np.exp(5 + 0.6 * (x + effect))[subject]), rng.random(400) < expit(x + effect - 1.2)
    draws = draws_of(arguments("y ~ x | 0", y, subject, time, hidden[subject], x[subject]), 10, rng)[:, ::4]
    errors = (draws - (x + effect) / 2)[:, hidden]
    assert errors.mean() == pytest.approx(0, abs=0.2)
    assert errors.var() == pytest.approx(0.5, rel=0.25)


def test_draws_follow_an_interaction_beside_a_term_for_each_subject():
    rng, (subject, time) = np.random.default_rng(3), rows(60, 8)
    x, sign, hidden = rng.standard_normal(480), subject % 2 * 2 - 1, rng.random(480) < 0.25
    y = rng.poisson(np.exp(4 + rng.uniform(-1, 3, 60)[subject] + x * sign))
    given = arguments("y ~ factor(site) + x:sign | 0", y, subject, time, hidden, x, site=subject, sign=sign)
    assert np.median(np.abs(fill_covariates(*given, rng)["x"] - x)[hidden]) < 0.15  # 0.67 without the counts


def test_a_missing_exposure_is_read_from_the_count():
    rng, (subject, time) = np.random.default_rng(4), rows(80, 4)
    x, hidden = rng.lognormal(size=320), rng.random(320) < 0.3
    given = arguments("y ~ offset(log(x)) | 0", rng.poisson(200 * x), subject, time, hidden, x)
    assert np.median(np.abs(np.log(draws_of(given, 3, rng) / x))[:, hidden]) < 0.15  # 0.95 without the counts


def test_draws_stay_with_their_group_when_the_counts_say_nothing():
    rng, (subject, time) = np.random.default_rng(5), rows(200, 2)
    group, hidden = subject % 2, (rng.random(200) < 0.3)[subject]
    x = 100 * group + rng.lognormal(size=200)[subject]
    given = arguments("y ~ group + x | 0", rng.poisson(2, 400), subject, time, hidden, x, group=group)
    assert ((draws_of(given, 5, rng) > 50) == group)[:, hidden].mean() > 0.97


def test_draws_carry_the_uncertainty_of_the_parameters():
    """After 20 values, the mean of 180 more varies by σ² (1/20 + 1/180): ten times what known parameters give."""
    rng, (subject, time) = np.random.default_rng(6), rows(200, 2)
    x, hidden = rng.standard_normal(200), subject >= 20
    y = np.where(hidden, np.nan, rng.poisson(2, 400))
    means = draws_of(arguments("y ~ x | 0", y, subject, time, hidden, x[subject]), 20, rng)[:, hidden].mean(axis=1)
    assert 0.3 < means.var(ddof=1) / (x[:20].var() * (1 / 20 + 1 / 180)) < 2.5
