"""The self-check passes a sound model, and names the fault of one that is spoilt on purpose."""

import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import zipbridge as zb
from zipbridge.formula.design import Design
from zipbridge.imputation.check.measures import COUNTS, Breakdown
from zipbridge.imputation.check.plausible import plausibility
from zipbridge.imputation.check.trial import _even_sample, run_trial
from zipbridge.imputation.grid import Grid
from zipbridge.imputation.joint.margins import Margins

TIMES, SITES = np.indices((8, 60))
MEANS = np.geomspace(4, 150, 60) * np.exp(0.05 * TIMES)
PANEL = {"subject": "subject", "time": "time"}


def faults(model, seed=0):
    """The poor measures and the flags, where the counts are Poisson and `model` draws from their means."""
    rng = np.random.default_rng(seed)
    y = np.where(rng.random(MEANS.shape) < 0.3, np.nan, rng.poisson(MEANS))
    ones = np.ones((1, *y.shape))
    grid = Grid(y, Design(ones, ones, 0 * ones[0], 0 * ones[0]))

    def draws(cells):
        means = np.repeat(MEANS[cells][:, None], 100, axis=1)
        return 1.0 * model(rng, means, TIMES[cells][:, None], SITES[cells][:, None])

    groupings = Breakdown("year", TIMES, list("01234567")), [Breakdown("habitat", SITES % 2, ["heath", "dune"])]
    trial = run_trial(grid, draws(grid.gaps).T, lambda cells: np.sort(draws(cells)), np.arange(60), *groupings, rng)
    return {finding.measure: finding.detail for finding in trial.findings if not finding.passed}, trial.flags


def test_the_true_model_is_seldom_blamed():
    assert sum(bool(faults(lambda rng, means, *_: rng.poisson(means), seed)[0]) for seed in range(100)) <= 5


@pytest.mark.parametrize(
    ("measure", "words", "model"),
    [
        ("error", "is off by", lambda rng, means, *_: rng.poisson(np.sqrt(30 * means))),
        ("coverage", "too narrow", lambda rng, means, *_: np.rint(means)),
        ("coverage", "too wide", lambda rng, means, *_: rng.poisson(means * rng.gamma(3, 1 / 3, means.shape))),
        ("zeros", "have 0%", lambda rng, means, *_: rng.poisson(means) * (rng.random(means.shape) > 0.15)),
        ("bias by time", "year 7", lambda rng, means, times, _: rng.poisson(means * np.where(times == 7, 0.6, 1))),
        ("bias by group", "habitat dune", lambda rng, means, _, sites: rng.poisson(means * (1 + 0.3 * (sites % 2)))),
    ],
)
def test_each_fault_is_named(measure, words, model):
    assert words in faults(model)[0][measure]


def test_zeros_at_sites_that_are_always_large_are_flagged():
    poor, flags = faults(lambda rng, means, *_: rng.poisson(means) * (rng.random(means.shape) > 1 / 6))
    assert "implausible values" in poor
    assert (flags.furthest == 0).all()
    assert (flags.lowest > 10).all()


def test_a_few_sites_that_were_seldom_counted_do_not_condemn_a_sound_model():
    """Their draws come from the same law as the counts, and stray often only because four counts span so little."""
    rng, blamed = np.random.default_rng(1), 0
    for _ in range(40):
        means = rng.gamma(1, 200, (240, 60)) * (rng.random((240, 60)) < np.where(np.arange(60) < 8, 0.2, 0.9))
        y = np.where(rng.random(means.shape) < 0.1, np.nan, np.rint(means))
        y[4:, :8] = np.nan
        ones = np.ones((1, *y.shape))
        grid = Grid(y, Design(ones, ones, 0 * ones[0], 0 * ones[0]))
        blamed += not plausibility(grid, ones[0], np.rint(means)[grid.gaps][None], COUNTS)[0].passed
    assert blamed == 0


def test_the_notes_name_the_subjects_with_most_flagged_values(panel):
    check = zb.multiple_impute("y ~ treatment", panel, **PANEL, m=2).check
    flagged = pd.DataFrame({"subject": ["a", "b", "b", "c"], "share": [0.05, 0.5, 0.5, 0.6]})
    assert "4 cells had a value far outside" in replace(check, flagged=flagged).notes[-1]
    assert "mostly in subject b, c;" in replace(check, flagged=flagged).notes[-1]


@pytest.mark.parametrize("verb", [zb.multiple_impute, lambda *given, **more: zb.impute(*given, **more, method="joint")])
def test_the_verdict_is_in_the_result_and_a_poor_one_warns(verb, panel, monkeypatch):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        sound = verb("y ~ treatment", panel, **PANEL)
    assert sound.check.passed
    assert sound.check.table["passed"].all()
    assert "Self-check passed" in sound.summary()

    counts = Margins.counts
    monkeypatch.setattr(Margins, "counts", lambda *given: counts(*given) + 4)
    with pytest.warns(zb.DataWarning, match="Self-check failed"):
        spoilt = verb("y ~ treatment", panel, **PANEL)
    assert not spoilt.check.passed
    assert set(spoilt.check.advice) <= set(spoilt.notes)
    assert "POOR" in spoilt.check.summary()


def test_a_delta_is_not_taken_for_a_fault(panel):
    plain, moved = (zb.multiple_impute("y ~ treatment", panel, **PANEL, m=2, delta=delta).check for delta in (0, 3))
    pd.testing.assert_frame_equal(plain.table, moved.table)


def test_a_tiny_panel_says_that_it_cannot_be_judged():
    data = pd.DataFrame({"subject": [1, 1, 2, 2], "time": [1, 2, 1, 2], "y": [1, None, 3, 0]})
    check = zb.impute("y ~ 1", data, **PANEL, method="joint").check
    assert check.hidden == 0
    assert "too few" in check.verdict


@pytest.mark.parametrize(("factor", "passed"), [(1, True), (0.4, False)])
def test_draws_of_proportions_are_judged_on_their_own_scale(factor, passed):
    rng = np.random.default_rng(1)
    means = np.broadcast_to(rng.uniform(0.1, 0.6, 60), (6, 60))

    def drawn(centres, size):
        return rng.beta(20 * centres, 20 * (1 - centres), size) * (rng.random(size) > 0.2)

    def forecaster(cells):
        return factor * np.sort(drawn(means[cells][:, None], (cells.sum(), 200)), axis=1)

    y, ones = np.where(rng.random(means.shape) < 0.1, np.nan, drawn(means, means.shape)), np.ones((1, *means.shape))
    grid = Grid(y, Design(ones, ones, 0 * ones[0], 0 * ones[0]), censored_above=0.975)
    times = Breakdown("time", np.arange(6)[:, None], list("abcdef"))
    findings = run_trial(grid, forecaster(grid.gaps).T, forecaster, np.arange(60), times, [], rng).findings
    assert all(finding.passed for finding in findings) == passed
    assert not [finding for finding in findings if "count" in finding.detail]


def test_the_hidden_counts_have_the_panels_share_of_zeros():
    is_zero = np.arange(300) % 10 == 0
    samples = [_even_sample(is_zero, 100, np.random.default_rng(seed)) for seed in range(20)]
    assert all(len(set(one)) == 100 and is_zero[one].sum() == 10 for one in samples)
    assert len(set(np.concatenate(samples))) > 290
