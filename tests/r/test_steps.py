"""R's check of mixed and GEE steps, and of the paper's algorithm for proportions."""

import subprocess

import numpy as np
import pytest

import zipbridge as zb
from zipbridge.r import session
from zipbridge.r.record import completed_fit, make_record

KINDS = {
    "mixed": ("1", {"steps": "mixed"}),
    "gee": ("1", {"steps": "gee"}),
    "plain gee": ("0", {"steps": "gee"}),
    "beta": ("1", {"family": "beta", "out_of": 100}),
}


def imputed(kind):
    zero, options = KINDS[kind]
    data = zb.simulate_panel(n=10, times=2, pi=0.3, alpha=0.5, loss=0.2, seed=2).drop(columns="y_complete")
    if kind == "beta":
        data["y"] = np.minimum(data["y"] * 15.5, 100)
    return zb.impute(f"y ~ treatment | {zero}", data, subject="subject", time="time", **options)


def checked(result, code="zb_check_time(held, 2)"):
    with session.holding(make_record(completed_fit(result, None), result)) as run:
        return run(code, 0)


def faults(result):
    return checked(result).query("verdict == 'disagrees'")["quantity"].tolist()


@pytest.mark.parametrize(
    ("kind", "peer"), [("mixed", "glmmTMB"), ("gee", "own start"), ("plain gee", "geepack"), ("beta", "glmmTMB")]
)
def test_r_agrees_and_catches_an_error_of_a_hundredth(r, kind, peer):
    result = imputed(kind)
    table = checked(result)
    assert set(table["verdict"]) == {"agrees"}
    assert table["note"].str.contains(peer).any()
    stage = result.stages[1]
    stage.weights.iloc[0, -2] *= 1.01
    stage.step2.coef.iloc[-1] *= 1.01
    assert {"step 1: candidate weights", "step 2: linear predictors at zipbridge's estimate"} <= set(faults(result))


@pytest.mark.parametrize("kind", ["mixed", "gee"])
def test_a_fit_that_stopped_short_is_caught_although_its_tables_agree_with_each_other(r, kind):
    result = imputed(kind)
    stage = result.stages[1]
    rows = len(stage.step2.predictors) // 2
    stage.step2.coef.iloc[0] += 0.01
    stage.step2.predictors[:rows] += 0.01
    found = faults(result)
    assert "step 2: coefficients" in found
    assert "step 2: linear predictors at zipbridge's estimate" not in found


def test_r_agrees_where_the_correlation_is_held(r, gaps):
    result = zb.impute("larvae ~ treatment", gaps, subject="plot", time="week", steps="gee")
    assert any("held" in note for note in result.stages[8].notes)
    assert "disagrees" not in set(checked(result, "zb_check_time(held, 9)")["verdict"])


def test_an_export_has_the_stages_and_reproduces(r, program, tmp_path):
    zb.export(imputed("gee"), tmp_path)
    assert "correlation_count" in zb.read_table(tmp_path / "stages" / "coefficients.csv")["term"].tolist()
    run = subprocess.run([program("Rscript"), tmp_path / "reproduce.R"], capture_output=True, text=True)
    assert run.returncode == 0
    assert "working correlations" in run.stdout
