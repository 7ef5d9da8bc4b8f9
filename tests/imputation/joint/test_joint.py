import itertools

import numpy as np
import pandas as pd
import pytest

import zipbridge as zb
from zipbridge.imputation.joint import convergence
from zipbridge.imputation.joint.chain import Chain
from zipbridge.imputation.joint.shrinkage import OF_ONE_FILL
from zipbridge.imputation.joint.start import warm_chain
from zipbridge.imputation.joint.states import Draws
from zipbridge.imputation.prepared import prepare

PANEL = {"subject": "subject", "time": "time"}


@pytest.fixture(scope="module")
def known():
    return zb.simulate_panel(n=150, pi=0.3, alpha=0.8, loss=0.3, seed=2)


@pytest.fixture(scope="module")
def draws(known):
    return zb.multiple_impute("y ~ treatment + time", known, **PANEL, m=8)


def test_predictions_are_calibrated_and_beat_the_other_methods(known):
    cells = {name: zb.impute("y ~ treatment", known, **PANEL, method=name).cells for name in ("joint", "em", "mode")}
    joint = cells["joint"]
    truth = known["y_complete"][joint.index]
    errors = {name: (table["value"] - truth).abs().mean() for name, table in cells.items()}
    assert errors["joint"] < min(errors["em"], errors["mode"])
    assert truth.between(joint["low"], joint["high"]).mean() > 0.93
    assert joint["p_zero"].mean() == pytest.approx((truth == 0).mean(), abs=0.04)
    assert joint["mean"].mean() == pytest.approx(truth.mean(), rel=0.06)


def test_draws_keep_the_observed_and_the_dependence(known, draws):
    def adjacent(table, column):
        return table.pivot(index="subject", columns="time", values=column).astype(float).corr().iloc[1, 2]

    seen = known["y"].notna()
    assert all(table["y"][seen].equals(known["y"][seen]) and table["y"].notna().all() for table in draws.datasets)
    found = np.mean([adjacent(table, "y") for table in draws.datasets])
    assert found == pytest.approx(adjacent(known, "y_complete"), abs=0.04)


@pytest.mark.parametrize("m", [5, 20])
def test_the_chain_runs_until_it_has_settled(gaps, m):
    for seed in (1, 2):
        draws = zb.multiple_impute("larvae ~ treatment + week", gaps, subject="plot", time="week", m=m, seed=seed)
        assert draws.diagnostics["settled"].all()
        assert not any("chain" in note for note in draws.notes)
        halves = [
            half.to_numpy()
            for half in (draws.trace.iloc[: len(draws.trace) // 2], draws.trace.iloc[len(draws.trace) // 2 :])
        ]
        assert (np.abs(halves[0].mean(axis=0) - halves[1].mean(axis=0)) < draws.trace.std()).all()


@pytest.mark.filterwarnings("ignore::zipbridge.DataWarning")
def test_a_chain_that_is_slowed_on_purpose_is_reported_at_the_end_of_its_budget(monkeypatch, gaps):
    def seldom(chain, sweeps=1, interval=2):
        if interval == 2 or next(calls) % 55 == 0:  # the warm-up runs as usual
            advance(chain, sweeps, interval)

    advance, calls = Chain.advance, itertools.count()
    monkeypatch.setattr(Chain, "advance", seldom)
    monkeypatch.setattr("zipbridge.imputation.joint.sample._MOST_SWEEPS", 150)
    draws = zb.multiple_impute("larvae ~ treatment", gaps, subject="plot", time="week", m=5)
    assert len(draws.trace) == 120
    assert any("After 120 sweeps" in note and "has not settled" in note for note in draws.notes)


def test_a_chosen_spacing_is_kept_and_a_short_chain_is_not_called_settled(gaps):
    draws = zb.multiple_impute("larvae ~ treatment", gaps, subject="plot", time="week", m=5, spacing=2)
    assert len(draws.trace) == 10
    assert not draws.diagnostics["settled"].any()
    assert any("too short to judge" in note for note in draws.notes)


def test_a_seed_fixes_the_draws(panel):
    one, again, other = (
        zb.multiple_impute("y ~ treatment", panel, **PANEL, m=2, seed=seed).stacked() for seed in (1, 1, 2)
    )
    assert one.equals(again)
    assert not one.equals(other)


def test_pooling_is_mices(r, draws):
    pooled = draws.fit("y ~ treatment + time | 1")
    for row in pooled.tidy().itertuples():
        given = {
            "q": np.array([fit.coef[row.term] for fit in pooled.fits]),
            "u": np.array([fit.se[row.term] ** 2 for fit in pooled.fits]),
        }
        expected = r("with(mice::pool.scalar(x$q, x$u, n = 450, k = 1), c(qbar, sqrt(t), df, fmi))", given)
        assert [row.estimate, row.std_error, row.df, row.fmi] == pytest.approx(list(expected))


def test_a_term_that_is_not_identified_is_flagged_not_averaged(gaps):
    pooled = zb.multiple_impute("larvae ~ treatment + week", gaps, subject="plot", time="week").fit()
    loose = pd.concat([~fit.identified for fit in pooled.fits], axis=1).any(axis=1)
    assert loose.any()
    assert pooled.coef.isna().equals(loose)
    assert "not pooled" in pooled.summary()


def test_delta_scales_the_missing_counts(known, draws):
    shifted = zb.multiple_impute("y ~ treatment + time", known, **PANEL, m=8, delta=np.log(2))
    means = [one.stacked().query("`.imp` > 0")["y"][np.tile(known["y"].isna(), 8)].mean() for one in (draws, shifted)]
    assert means[1] / means[0] == pytest.approx(2, rel=0.05)
    table = draws.sensitivity(deltas=[0, np.log(2)])
    assert table["estimate"].tolist() == pytest.approx([*draws.fit().coef, *shifted.fit().coef])


@pytest.mark.parametrize("counts", [[0, None, 0, 0], [None, None, None, 3], [900, None, 100_000, 0]])
def test_tiny_panels(counts):
    data = pd.DataFrame({"subject": [1, 1, 2, 2], "time": [1, 2, 1, 2], "y": counts})
    for method in ("joint", "em", "mode"):
        assert zb.impute("y ~ 1", data, **PANEL, method=method).data["y"].between(0, 1e6).all()


@pytest.mark.parametrize(("pi", "alpha", "waits"), [(0.8, 0.95, True), (0.2, 0.95, False)])
def test_the_warm_up_is_longer_only_for_mostly_zeros_that_are_closely_tied(monkeypatch, pi, alpha, waits):
    data, sweeps, advance = zb.simulate_panel(n=40, pi=pi, alpha=alpha, loss=0.3), [], Chain.advance
    monkeypatch.setattr(Chain, "advance", lambda chain, count=1: sweeps.append(count) or advance(chain, count))
    warm_chain(prepare("y ~ treatment", data, **PANEL).grid, np.arange(120), OF_ONE_FILL, np.random.default_rng(1))
    assert (sum(sweeps) > 120) == waits


@pytest.mark.parametrize(("sweeps", "said"), [(20, "too short to judge"), (200, "has not settled")])
def test_a_chain_whose_halves_differ_is_never_called_settled(sweeps, said):
    trace = np.random.default_rng(0).normal(size=(sweeps, 3)) + 3.0 * (np.arange(sweeps) >= sweeps / 2)[:, None]
    draws = Draws([None] * 2, 2, trace, ("a", "b", "c"), spacing=sweeps // 2)
    assert not convergence.diagnostics(draws)["settled"].any()
    assert said in convergence.doubts(draws)[0]
