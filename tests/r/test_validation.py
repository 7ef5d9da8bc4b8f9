from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import zipbridge as zb
from zipbridge.model.uncertainty import errors
from zipbridge.r.record import make_record

SAMPLES = Path(__file__).parent / "samples"


@pytest.fixture
def result(panel):
    return zb.impute("y ~ treatment", panel.query("time <= 3"), subject="subject", time="time")


def test_corn_is_compared_at_both_steps(r, cli, tmp_path):
    run = cli("validate", "corn", "-o", tmp_path / "checks.csv")
    assert run.status == 0
    verdicts = zb.read_table(tmp_path / "checks.csv").set_index(["stage", "quantity"])["verdict"]
    for week in range(4, 10):
        for step in (1, 2):
            assert verdicts[f"week {week}", f"step {step}: log-likelihood"] in (
                "agrees",
                "zipbridge's likelihood is higher",
            )
    assert verdicts["week 1", "steps 1 and 2"] == "not checkable"
    assert "Warning" not in run.err + run.out


def test_an_untouched_result_agrees_throughout(r, result):
    assert set(zb.validate(result).table["verdict"]) == {"agrees"}


def corrupt_coefficient(result):
    result.stages[2].step2.coef.iloc[1] += 0.01


def corrupt_weight(result):
    result.stages[2].weights.iloc[0, 1] += 0.001


def corrupt_component(result):
    result.stages[2].scores.iloc[5, 0] += 0.001


def corrupt_imputation(result):
    result.data.loc[result.cells.query("time == 3").index[0], "y"] += 1


@pytest.mark.parametrize(
    ("corrupt", "quantity"),
    [
        (corrupt_coefficient, "step 2: coefficients"),
        (corrupt_weight, "candidate weights"),
        (corrupt_component, "history covariate"),
        (corrupt_imputation, "imputations"),
    ],
)
def test_a_corruption_is_caught(r, result, corrupt, quantity):
    corrupt(result)
    check = zb.validate(result)
    assert not check.passed
    assert quantity in check.table.query("verdict == 'disagrees' and stage == 'time 3'")["quantity"].tolist()


def error_rows(check):
    return check.table[check.table["quantity"].str.startswith("error of")]


def test_weights_in_the_negative_binomial_raise_no_alarm(r, cli, tmp_path):
    """pscl's gradient in θ overlooks weights, so the truth is its fit to the table with each row repeated."""
    file, saved = SAMPLES / "weighted_negbin.csv", tmp_path / "checks.csv"
    assert cli("validate", file, "-f", "y ~ x | 1", "--family", "negbin", "--weights", "w", "-o", saved).status == 0
    table = pd.read_csv(saved).set_index("quantity")
    assert set(table["verdict"]) == {"agrees"}
    repeated = "m <- pscl::zeroinfl(y ~ x | 1, x[rep(seq_len(nrow(x)), x$w), ], dist = 'negbin'); sqrt(vcov(m)[1, 1])"
    assert table.loc["error of count_(Intercept)", "r"] == pytest.approx(r(repeated, pd.read_csv(file))[0], rel=1e-4)


def test_an_infinite_theta_raises_no_alarm(r, cli, gaps):
    assert cli("validate", "corn", "--family", "negbin").status == 0
    check = zb.validate(zb.fit("larvae ~ factor(treatment) + week", gaps, family="negbin"))
    assert check.passed
    assert list(error_rows(check)["verdict"]) == ["agrees"] * 4


MODELS = {
    "inflated": ("y ~ arm + x | x", {}),
    "hurdle": ("y ~ arm + x | x", {"hurdle": True}),
    "plain": ("y ~ arm + x + offset(log(days)) | 0", {}),
}
JACKKNIFE = {"cluster": "id", "errors": "jackknife"}


@pytest.mark.parametrize(
    ("zeros", "options"),
    [
        *(
            (zeros, {"family": family, "weights": "w"})
            for zeros in MODELS
            for family in ("poisson", "negbin", "geometric")
        ),
        *((zeros, {"family": "negbin", "cluster": "id"}) for zeros in MODELS),
        *((zeros, {"family": "negbin", **JACKKNIFE}) for zeros in MODELS),
        ("plain", {"random": "id"}),
        ("inflated", {"random": "id", "cluster": "id"}),
    ],
    ids=str,
)
def test_each_kind_of_fit_agrees_and_a_planted_error_does_not(r, trial, zeros, options):
    formula, own = MODELS[zeros]
    fit = zb.fit(formula, trial, **own, **options)
    check = zb.validate(fit)
    assert set(check.table["verdict"]) == {"agrees"}
    assert len(error_rows(check)) == len(fit.coef)
    for field, quantity in (("count", "count_x"), ("se", "error of count_x")):
        record = make_record(fit)
        record["fit"][field] = record["fit"][field] * np.where(np.arange(len(record["fit"][field])) == 3, 1.01, 1)
        assert quantity in r("zb_check_model(x)", record).query("verdict == 'disagrees'")["quantity"].tolist()


def test_rs_jackknife_is_that_of_pscl_refitted(r, trial):
    data = trial.dropna().query("id < 15")
    refitted = """without <- function(k) coef(pscl::zeroinfl(y ~ x | 1, x[x$id != k, ], reltol = 1e-14))
        unname(apply(sapply(0:14, without), 1, sd) * 14 / sqrt(15))"""
    ours = error_rows(zb.validate(zb.fit("y ~ x | 1", data, **JACKKNIFE)))["r"]
    np.testing.assert_allclose(ours, r(refitted, data), rtol=1e-4)


def test_a_jackknife_without_refits_is_checked(r, trial, monkeypatch):
    monkeypatch.setitem(errors._MOST_WORK, "jackknife", 0)  # noqa: SLF001
    data = trial.assign(pair=trial.index // 2)  # some of these are heavy, and some not
    fit = zb.fit("y ~ x | 1", data, cluster="pair", errors="jackknife")
    assert fit.uncertainty.method == "linearised"
    assert set(zb.validate(fit).table["verdict"]) == {"agrees"}


@pytest.mark.parametrize("kind", ["sandwich", "jackknife"])
def test_r_confirms_which_terms_have_no_error(r, trial, kind):
    fit = zb.fit("y ~ x + I(id == 5) | 1", trial, cluster="id", errors=kind)
    check = zb.validate(fit)
    assert set(check.table["verdict"]) == {"agrees"}
    assert error_rows(check)["note"].str.contains("one cluster alone").tolist() == [False, False, True, False]
    for errors_claimed in (fit.se.fillna(0.1), fit.se.mask(fit.se.index == "count_x")):
        record = make_record(fit)
        record["fit"]["se"] = errors_claimed.to_numpy()
        assert (r("zb_check_model(x)", record)["verdict"] == "disagrees").sum() == 1


def test_cells_with_no_exposure_weigh_nothing_and_are_filled_with_zero(r, trial):
    data = trial.query("t < 3").assign(days=lambda table: table["days"].mask(table.index % 7 == 0, 0))
    data["y"] = data["y"].mask((data["days"] == 0) & data["y"].notna(), 0)
    formula, unexposed = "y ~ x + offset(log(days)) | 1", (data["days"] == 0) & data["y"].isna()
    result = zb.impute(formula, data, subject="id", time="t")
    check = zb.validate(result)
    assert check.passed
    assert check.counts["not checkable"] == 0
    theirs = r(f"zb_impute({formula}, x, 'id', 't')$data$y", data)
    assert list(theirs[unexposed]) == [0] * unexposed.sum() != []
    assert zb.validate(zb.fit("y ~ offset(log(days)) | 1", pd.read_csv(SAMPLES / "zero_exposure.csv"))).passed


def test_the_command_checks_a_hurdle_with_its_jackknife_on_visit_numbers(r, cli, trial, tmp_path):
    data = trial.query("t < 3 and (t < 2 or id > 5)").assign(day=lambda table: 10 * table["t"] + table["days"])
    data.assign(block=data["id"] // 3).drop(columns="id").to_csv(tmp_path / "trial.csv", index=False)
    panel = ("--subject", "block,arm", "--time", "day", "--visits", "number")
    run = cli("validate", tmp_path / "trial.csv", "-f", "y ~ x | 1", *panel, "--hurdle", "--errors", "jackknife")
    assert run.status == 0, run.out + run.err
    assert "not checkable: 0" in run.out
    assert "error of zero_(Intercept)" in run.out


@pytest.mark.parametrize("family", ["poisson", "negbin", "geometric"])
def test_counts_with_no_zero_are_checked_by_a_plain_regression(r, panel, family):
    fit = zb.fit("y ~ treatment + rain | rain", panel.assign(y=panel["y"] + 1), family=family)
    table = zb.validate(fit).table.set_index("quantity")
    assert set(table["verdict"].drop("pscl's fit")) == {"agrees"}
    assert table["r"]["count_rain"] == pytest.approx(fit.coef["count_rain"], abs=1e-4)
    record = make_record(fit)
    record["fit"]["count"] = 1.01 * record["fit"]["count"]
    assert r("zb_check_model(x)", record).set_index("quantity")["verdict"]["count_(Intercept)"] == "disagrees"


def test_r_follows_a_refit_whose_zero_part_runs_far_off(r):
    """A simulated table. Without one of its clusters the cliff in the zero part moves between two close rows."""
    data = pd.read_csv(SAMPLES / "moving_cliff.csv")
    fit = zb.fit("y ~ factor(arm) + x | x", data, family="negbin", cluster="id", errors="jackknife")
    assert zb.validate(fit).passed


def test_step_1_is_confirmed_where_theta_is_too_large_for_dnbinom(r):
    """It is least exact near 1e10, where the last time of this panel ends."""
    data = zb.simulate_panel(n=50, pi=0.4, alpha=0.3, correlation="ar1", loss=0.3, seed=949413120)
    result = zb.impute("y ~ treatment", data, subject="subject", time="time", family="negbin")
    assert result.stages[-1].step1.theta > 1e8
    table = r("zb_check_time(x, 5)", make_record(zb.fit("y ~ 1", result.data), result)).set_index("quantity")
    row = table.loc["step 1: log-likelihood at zipbridge's estimate"]
    assert row["zipbridge"] == pytest.approx(row["r"], abs=1e-8)


def test_a_restart_that_goes_downhill_is_no_disagreement(r):
    """A simulated table on which glm.nb, started at the maximum, runs away from it."""
    fit = zb.fit("y ~ factor(arm) + x | 0", pd.read_csv(SAMPLES / "downhill_restart.csv"), family="negbin")
    assert zb.validate(fit).passed


def test_errors_on_a_flat_ridge_are_taken_at_the_same_estimate(r):
    """A simulated table whose zero intercept has an error of 47."""
    fit = zb.fit("y ~ factor(arm) + x | x", pd.read_csv(SAMPLES / "flat_ridge.csv"), family="negbin", cluster="id")
    assert zb.validate(fit).passed
    record = make_record(fit)
    record["fit"]["se"] = 1.01 * record["fit"]["se"]
    assert (r("zb_check_model(x)", record)["verdict"] == "disagrees").sum() == 6
