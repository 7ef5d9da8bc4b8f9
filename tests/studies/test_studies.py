import subprocess
import sys
import time

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import zipbridge as zb
from zipbridge.studies.claims import claims

GRID = {
    "n": 10,
    "times": 4,
    "pi": [0.2, 0.6],
    "correlation": "ar1",
    "alpha": [0, 0.8],
    "loss": [0.1, 0.3, 0.5],
    "replicates": 25,
}


@pytest.fixture(scope="module")
def study():
    return zb.simulate(**GRID, jobs=1)


def assert_same(one, other):
    for name in ("imputation", "coefficients"):
        pd.testing.assert_frame_equal(getattr(one, name), getattr(other, name), check_exact=True)


@pytest.mark.parametrize(("correlation", "far"), [("ar1", 0.6**3), ("exchangeable", 0.6)])
def test_panels_have_their_margins_and_correlation(correlation, far):
    data = zb.simulate_panel(n=20_000, times=4, pi=0.3, alpha=0.6, correlation=correlation).query("treatment == 'C'")
    y = data.pivot(index="subject", columns="time", values="y").to_numpy(int)
    laws = [stats.poisson(np.exp(1.5 + 0.1 * time)) for time in range(1, 5)]
    counts = np.arange(10)
    np.testing.assert_allclose(
        np.bincount(y[:, 1])[:10] / len(y), 0.3 * (counts == 0) + 0.7 * laws[1].pmf(counts), atol=0.01
    )
    cuts = stats.norm.ppf([0.3 + 0.7 * law.pmf(0) for law in laws])
    for other, rho in ((1, 0.6), (3, far)):
        both_zero = stats.multivariate_normal(cov=[[1, rho], [rho, 1]]).cdf(cuts[[0, other]])
        assert (y[:, [0, other]] == 0).all(axis=1).mean() == pytest.approx(both_zero, abs=0.008)


def test_dropout_is_for_good_and_follows_high_counts():
    data = zb.simulate_panel(n=2000, loss=0.3, mechanism="dropout")
    y = data.pivot(index="subject", columns="time", values="y").to_numpy(float, na_value=np.nan)
    gone = np.isnan(y)
    assert gone.mean() == pytest.approx(0.3, abs=0.015)
    assert (gone[:, 1:] >= gone[:, :-1]).all()
    assert y[gone[:, 1], 0].mean() > y[~gone[:, 1], 0].mean() + 0.5


def test_the_complete_data_analysis_is_unbiased_and_covers():
    table = zb.simulate(
        **GRID | {"n": 60, "pi": 0.3, "alpha": 0.5, "loss": 0.3, "replicates": 400}, analyses=["complete"]
    ).coefficients
    assert (table["bias"].abs() < 4 * table["bias_mcse"]).all()
    assert table["coverage"].between(0.91, 0.985).all()
    np.testing.assert_allclose(table["bias_mcse"], table["rmse"] / 20, rtol=0.03)


def test_every_replicate_is_accounted_for():
    hard = GRID | {"n": 2, "pi": 0.8, "alpha": 0.5, "loss": 0.7, "replicates": 4}
    table = zb.simulate(**hard, analyses=["observed", "em", "joint", "mi"], m=2).coefficients
    assert table["not_identified"].sum() > 0
    assert (table[["used", "failed", "not_identified"]].sum(axis=1) == 4).all()


def test_two_workers_change_nothing(study):
    assert_same(zb.simulate(**GRID, jobs=2), study)


def test_dask_changes_nothing(study):
    from distributed import LocalCluster

    with LocalCluster(
        n_workers=2, threads_per_worker=1, processes=True, host="127.0.0.1", dashboard_address=None
    ) as cluster:
        assert_same(zb.simulate(**GRID, scheduler=cluster.scheduler_address), study)


def test_a_killed_run_resumes_to_the_same_result(study, tmp_path):
    run = subprocess.Popen(
        [sys.executable, "-c", f"import zipbridge; zipbridge.simulate(**{GRID}, folder='.', jobs=1)"], cwd=tmp_path
    )
    while run.poll() is None and not (saved := list(tmp_path.glob("scenarios/[0-9a-f]*.json"))):
        time.sleep(0.005)
    run.kill()
    run.wait()
    assert len(list(tmp_path.glob("scenarios/*.json"))) < 12
    written = saved[0].stat().st_mtime_ns
    assert_same(zb.simulate(**GRID, folder=tmp_path, jobs=1), study)
    assert saved[0].stat().st_mtime_ns == written
    with pytest.raises(zb.DataError, match="other settings: seed"):
        zb.simulate(**GRID, folder=tmp_path, seed=2)


@pytest.mark.parametrize(("shift", "verdict"), [(-50, "holds"), (50, "does not hold")])
def test_a_claims_verdict_follows_the_tables(study, shift, verdict):
    errors = study.imputation.assign(mae=lambda table: table["mae"] + shift * (table["analysis"] == "em"))
    verdicts = claims(type(study)(study.settings, errors, study.coefficients))["verdict"]
    assert (verdicts[0], verdicts[4]) == (verdict, "not tested")


def test_repeated_loss_refits_a_mixed_analysis(corn):
    """With one cell of 216 hidden, the refits are close to the fit to the whole table."""
    model, shuffled = "larvae ~ treatment + (1 | plot) | 1", corn.sample(frac=1, random_state=1)
    options = {"subject": "plot", "time": "week", "losses": [0.005], "replicates": 3, "jobs": 1}
    refits = zb.repeated_loss("larvae ~ treatment", shuffled, analysis=model, **options).coefficients
    whole, means = zb.fit(model, corn), refits.query("method == 'em'").set_index("term")["mean"]
    assert means.index[-1] == "sd_count_plot_(Intercept)"
    assert list(means) == pytest.approx([*whole.coef, whole.random_sd], abs=0.05)


def test_repeated_loss_leaves_out_the_rows_after_a_subject_has_gone(corn):
    gone = (corn["plot"] <= 3) & (corn["week"] > 6)
    data = corn.assign(
        last=np.where(corn["plot"] <= 3, 6, 9), x=corn["week"].mask(gone), larvae=corn["larvae"].mask(gone)
    )
    panel = zb.make_panel(data, "larvae", subject="plot", time="week", until="last")
    refits = zb.repeated_loss("larvae ~ x | 1", panel, losses=[0.005], replicates=2, methods="mode").coefficients
    assert refits["mean"].notna().all()


def test_repeated_loss_on_corn(corn):
    def run(jobs):
        return zb.repeated_loss("larvae ~ treatment", corn, subject="plot", time="week", replicates=50, jobs=jobs)

    result = run(1)
    table = result.accuracy.query("truth == 'all'").set_index(["method", "loss"])
    zeros = table.loc["zero"]
    assert ((zeros["success"] - (corn["larvae"] == 0).mean()).abs() < 4 * zeros["success_mcse"]).all()
    assert ((zeros["mae"] - corn["larvae"].mean()).abs() < 4 * zeros["mae_mcse"]).all()
    assert (table.loc["em", "mae"] < 0.6 * table.loc["mode", "mae"]).all()
    assert (table["replicates"] == 50).all()
    pd.testing.assert_frame_equal(run(2).coefficients, result.coefficients, check_exact=True)
