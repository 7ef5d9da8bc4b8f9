import os
import subprocess
import sys

import pytest

import zipbridge as zb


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


def without_r(folder):
    return {"PATH": str(folder), "R_HOME": ""}


def without_pscl(folder):
    (folder / "profile.R").write_text("assign('.lib.loc', .Library, environment(.libPaths))\n")
    return {"R_PROFILE_USER": str(folder / "profile.R")}


def with_mismatched_rpy2(folder):
    (folder / "rpy2").mkdir()
    (folder / "rpy2" / "__init__.py").write_text("raise ImportError('api.so: undefined symbol: R_getVar')")
    return {"PYTHONPATH": str(folder)}


@pytest.mark.parametrize(
    ("setting", "remedy"),
    [(without_r, "r-base-core"), (without_pscl, "install.packages"), (with_mismatched_rpy2, "R_getVar")],
)
def test_a_missing_component_gives_status_3_and_one_message(r, tmp_path, setting, remedy):
    environment = os.environ | setting(tmp_path)
    validate, doctor = (
        subprocess.run([sys.executable, "-m", "zipbridge", *words], env=environment, capture_output=True, text=True)
        for words in (["validate", "corn"], ["doctor"])
    )
    assert (validate.returncode, doctor.returncode) == (3, 3)
    assert len(validate.stderr.splitlines()) == 1
    assert remedy in validate.stderr
    assert remedy in doctor.stdout


def test_doctor_is_content_here(r, cli):
    assert cli("doctor").status == 0
