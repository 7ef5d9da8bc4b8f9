"""Mixed and GEE steps, and the paper's algorithm for proportions. R's own check of them is in tests/r."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats
from scipy.special import expit

import zipbridge as zb
from zipbridge.imputation.paper.candidates import code_with_candidates
from zipbridge.imputation.paper.em import MOST_EARLIER_TIMES
from zipbridge.imputation.paper.intercept_integral import Subjects, evaluate
from zipbridge.model.law import law_of
from zipbridge.model.solver.likelihood import Rows

KINDS = pytest.mark.parametrize("steps", ["mixed", "gee"])


def impute(data, formula="y ~ treatment + rain | 1", **options):
    return zb.impute(formula, data, subject="subject", time="time", **options)


def up_to(result, data, time):
    """The rows that the step at this time fits, with the time itself as the reference level."""
    table = result.data.assign(y=result.data["y"].where((data["time"] < time) | data["y"].notna()))
    table = table[table["time"] <= time]
    return table.assign(level=pd.Categorical(table["time"], range(time, 0, -1)))


@pytest.fixture
def cover(panel):
    rng = np.random.default_rng(2)
    mean = expit(-1 + panel["rain"] / 2 + rng.normal(0, 0.7, 120)[pd.factorize(panel["subject"])[0]])
    values = 100 * rng.beta(8 * mean, 8 - 8 * mean) * (rng.random(len(panel)) < expit(0.5 + panel["rain"]))
    return panel.assign(y=values.where(panel["y"].notna()))


@pytest.mark.parametrize("family", ["poisson", "negbin"])
def test_the_mixed_objectives_derivatives_are_its_differences(family):
    rng, law = np.random.default_rng(1), law_of(family)
    y = np.array([-1, -1, 3, 0, 0, 5, 2, 0, 0, 9, 0, 1.0])
    X, Z = (np.vstack([np.ones(12), rng.normal(size=12)]) for _ in range(2))
    params = np.array([1.0, 0.3, -0.5, 0.4, *[0.7] * law.dispersions, 0.9])
    work = Subjects.of(Rows(y, np.ones(12), X, Z, np.zeros(12), np.zeros(12), 4), 4, len(params))

    def at(params):
        score, information = np.empty(len(params)), np.empty((len(params),) * 2)
        return evaluate(code_with_candidates(law), work, params, score, information), score, information

    ahead, behind = ([at(params + sign * step) for step in 1e-3 * np.eye(len(params))] for sign in (1, -1))
    first, second = (np.array([a[k] - b[k] for a, b in zip(ahead, behind, strict=True)]) / 2e-3 for k in (0, 1))
    assert at(params)[1] == pytest.approx(first, abs=1e-4)
    assert at(params)[2] == pytest.approx(-np.tril(second), abs=1e-3)


def test_with_full_support_a_mixed_step_is_the_fit_to_the_observed_cells(panel):
    result = impute(panel, steps="mixed", support="full")
    fit = zb.fit("y ~ treatment + rain + level | level", up_to(result, panel, 3), random="subject")
    stage = result.stages[2]
    assert stage.history == [1, 2]
    assert stage.step1.coef.to_numpy() == pytest.approx(fit.coef.to_numpy(), abs=1e-3)
    assert stage.step1.loglik == pytest.approx(fit.loglik, abs=1e-3)
    assert stage.weights.sum(axis=1).to_numpy() == pytest.approx(1, abs=1e-6)


def test_a_mixed_weight_is_the_probability_given_the_subjects_earlier_count(panel):
    result = impute(panel, "y ~ 1", steps="mixed")
    stage = result.stages[1]
    count, count_before, zero, zero_before = stage.step1.coef
    sd = stage.step1.dependence["sd_subject"]
    earlier = result.data[result.data["time"] == 1].set_index("subject")["y"]

    def chance(y, eta, zeta):
        return expit(zeta) * (y == 0) + expit(-zeta) * stats.poisson.pmf(y, np.exp(eta))

    for subject in earlier[stage.weights.index].drop_duplicates().index[:3]:
        u = np.linspace(-9, 9, 2001)
        given = stats.norm.pdf(u) * chance(earlier[subject], count + count_before + sd * u, zero + zero_before)
        given /= integrate.simpson(given, x=u)
        expected = [integrate.simpson(given * chance(k, count + sd * u, zero), x=u) for k in stage.weights]
        assert stage.weights.loc[subject].to_numpy() == pytest.approx(expected, rel=1e-6)
        mean = integrate.simpson(given * u, x=u)
        assert stage.step1.fitted.loc[subject, "lambda"] == pytest.approx(np.exp(count + sd * mean))


@pytest.mark.parametrize(("zero", "levels"), [("1", "level"), ("0", "0")])
def test_a_gee_step_is_the_gee_fit_to_the_completed_times(panel, zero, levels):
    result = impute(panel, f"y ~ treatment + rain | {zero}", steps="gee")
    table = up_to(result, result.data, 4)
    fit = zb.fit(f"y ~ treatment + rain + level | {levels}", table, cluster="subject", correlation="ar1", time="time")
    assert result.stages[3].step2.coef.to_numpy() == pytest.approx(fit.coef.to_numpy(), abs=1e-4)


def test_a_gee_prediction_adds_the_last_residual(panel):
    result = impute(panel, "y ~ 1 | 0", steps="gee")
    fit, earlier = result.stages[1].step2, result.data["y"][result.data["time"] == 1].to_numpy(float)
    now, before = np.exp(fit.coef.cumsum())
    expected = now + np.sqrt(now) * fit.dependence["correlation_count"] * (earlier - before) / np.sqrt(before)
    assert fit.fitted["lambda"].to_numpy() == pytest.approx(expected)
    assert not result.notes


def test_an_infinite_rate_leaves_gee_with_no_working_correlation():
    """Treatment B has counts only at the first time, and C only at the second."""
    counts = [[0, 0, 1, 2, 0, 2, 0, 0, 0], [1, 0, 0, 0, 0, np.nan, 0, 0, 12]]
    data = pd.DataFrame({"y": np.ravel(counts), "time": np.repeat([1, 2], 9), "subject": np.tile(np.arange(9), 2)})
    data["treatment"] = np.tile(list("AABBBBCCC"), 2)
    stage = impute(data, "y ~ treatment | 1", steps="gee").stages[1]
    assert stage.step2.fitted["lambda"].max() > 1e8
    assert stage.step2.dependence.tolist() == [0, 0]
    assert "no working correlation" in stage.notes[-1]


@KINDS
def test_every_kind_shares_the_fallbacks_the_bound_and_the_cap(corn, steps):
    lost = corn.assign(larvae=corn["larvae"].mask((corn["week"] == 7) | (corn.index % 4 == 0)))
    ours, paper = (
        zb.impute("larvae ~ treatment", lost, subject="plot", time="week", steps=kind) for kind in (steps, "history")
    )
    assert [(one.bound, one.cap) for one in ours.stages] == [(one.bound, one.cap) for one in paper.stages]
    assert all((stage.imputed <= stage.cap).all() for stage in ours.stages)
    for place in (0, 3, 6):  # all zeros; no earlier time; nothing observed
        assert ours.stages[place].imputed.equals(paper.stages[place].imputed)
        assert ours.stages[place].history == []
    assert "borrowed" in ours.stages[6].notes[0]
    assert pickle.loads(pickle.dumps(ours)).stages[8].weights.equals(ours.stages[8].weights)


@KINDS
def test_a_step_fits_the_chosen_times_and_only_the_latest_of_many(steps):
    data = zb.simulate_panel(n=4, times=15, pi=0.3, alpha=0.5, loss=0.1, seed=3)
    assert impute(data, "y ~ 1", steps=steps).stages[-1].history == list(range(15 - MOST_EARLIER_TIMES, 15))
    assert impute(data, "y ~ 1", steps=steps, history={15: [2, 9]}).stages[-1].history == [2, 9]


@KINDS
def test_the_studies_take_the_steps(corn, steps, tmp_path):
    keys = {"subject": "plot", "time": "week", "losses": 0.3, "replicates": 2}
    ours, paper = (zb.repeated_loss("larvae ~ treatment", corn, steps=kind, **keys) for kind in (steps, "history"))
    by_method = [one.replicates.set_index("method")["mae"] for one in (ours, paper)]
    assert by_method[0]["mode"].equals(by_method[1]["mode"])
    assert not by_method[0]["em"].equals(by_method[1]["em"])
    grid = {"n": 10, "pi": 0.4, "correlation": "ar1", "alpha": 0.5, "loss": 0.3, "replicates": 2, "jobs": 1}
    study, usual = zb.simulate(steps=steps, folder=tmp_path, **grid), zb.simulate(**grid)
    assert (study.imputation["mae"] == usual.imputation["mae"]).tolist() == [True, False]
    assert "steps" not in usual.settings
    with pytest.raises(zb.DataError, match=f"steps .there: {steps}"):
        zb.simulate(folder=tmp_path, **grid)


def test_masks_that_do_not_overlap_hide_each_cell_once(corn):
    keys = {"subject": "plot", "time": "week", "methods": "mode", "overlap": False}
    found = zb.repeated_loss("larvae ~ 1", corn, losses=0.25, replicates=4, **keys).accuracy.set_index("method")
    assert found.loc["zero", "mae"].iloc[0] == pytest.approx(corn["larvae"].mean())
    with pytest.raises(zb.DataError, match="do not overlap"):
        zb.repeated_loss("larvae ~ 1", corn, losses=0.3, **keys)


@pytest.mark.parametrize("steps", ["history", "mixed"])
def test_a_proportion_is_0_or_the_mean_of_the_observed_cells_fit(cover, steps):
    result = impute(cover, "y ~ rain | rain", family="beta", out_of=100, steps=steps, threshold=0.35)
    stage, cells = result.stages[2], result.cells[result.cells["time"] == 3].set_index("subject")
    expected = 100 * stage.step1.fitted["lambda"] * (stage.step2.fitted["pi"] < 0.35)
    assert cells["value"].to_numpy() == pytest.approx(expected[cells.index].to_numpy())
    assert 0 < (cells["value"] == 0).sum() < len(cells)
    assert stage.weights.sum(axis=1).to_numpy() == pytest.approx(1)
    assert stage.weights[0.0].to_numpy() == pytest.approx(stage.step1.fitted["pi"][stage.weights.index].to_numpy())
    first = zb.fit("y ~ rain | rain", cover[cover["time"] == 1], family="beta", out_of=100)
    assert result.stages[0].step1.coef.to_numpy() == pytest.approx(first.coef.to_numpy(), abs=1e-4)


def test_exact_ones_are_censored_as_the_fit_censors_them(cover):
    cover = cover.assign(y=cover["y"].mask(cover["y"] > 60, 100))
    result = impute(cover, "y ~ rain | 1", family="beta", out_of=100)
    first = zb.fit("y ~ rain | 1", cover[cover["time"] == 1], family="beta", out_of=100)
    assert result.stages[0].step1.loglik == pytest.approx(first.loglik)
    assert any("above 97.5" in note for note in result.notes)


def test_too_few_proportions_above_0_get_a_simpler_model(cover):
    y = cover["y"].mask((cover["time"] <= 2) & (cover["y"] > 0), 0.0)
    observed = [cover.index[(cover["time"] == time) & y.notna()] for time in (1, 2)]
    y[observed[0][:3]], y[observed[1][:5]] = [5, 10, 20], 5
    stages = impute(cover.assign(y=y), family="beta", out_of=100).stages
    assert "one mean" in stages[0].notes[0]
    assert any("borrowed" in note for note in stages[1].notes)
    assert all(stage.step2.converged for stage in stages)


def test_intercepts_that_would_fit_the_proportions_exactly_are_left_out(cover):
    odd = pd.factorize(cover["subject"])[0] % 2 == 1
    cover = cover[cover["time"] <= 2].assign(y=cover["y"].mask(odd == (cover["time"] == 1), 0.0))
    assert impute(cover, family="beta", out_of=100, steps="mixed").stages[1].history == []


def test_repeated_loss_of_percentages_is_in_percentages(cover):
    keys = {"subject": "subject", "time": "time", "losses": 0.5, "replicates": 2, "overlap": False}
    found = zb.repeated_loss("y ~ rain | 1", cover, family="beta", out_of=100, **keys)
    assert found.accuracy.set_index("method").loc["zero", "mae"].iloc[0] == pytest.approx(cover["y"].mean(), rel=1e-3)
    assert found.coefficients["mean"].notna().all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"steps": "lmer"}, "history"),
        ({"steps": "gee", "method": "mode"}, "only method 'em'"),
        ({"steps": "mixed", "components": 2}, "no principal components"),
        ({"steps": "gee", "family": "beta", "out_of": 100}, "for counts"),
        ({"rounding": "floor", "family": "beta", "out_of": 100}, "only counts"),
    ],
)
def test_options_that_do_not_go_together(panel, options, message):
    with pytest.raises(zb.DataError, match=message):
        impute(panel, **options)
