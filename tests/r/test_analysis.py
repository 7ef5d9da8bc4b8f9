"""R recomputes a whole first page, and notices a fault anywhere on the way to it."""

import subprocess

import numpy as np
import pytest

import zipbridge as zb
from zipbridge.analysis import totals
from zipbridge.model import pooled
from zipbridge.model.answers import estimand, evidence
from zipbridge.r import validate_analysis
from zipbridge.report.sections.validation import verdict

PANEL = {"subject": "id", "time": "t", "m": 3}
DRAWS = {"the imputed counts", "the tipping point"}


def unchecked(check):
    return set(check.table.query("verdict == 'not checkable'")["quantity"])


@pytest.fixture(scope="module")
def small(trial):
    return trial.query("id < 18 and t < 4").assign(site=lambda table: (table["id"] % 6).astype(str))


@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("y ~ arm + ns(x, 2) + I(scale(days)^2)", {"compare": "arm", "pairs": True, "adjust": "tukey"}),
        ("y ~ arm * factor(t)", {"compare": "arm", "baseline": 0, "scale": "difference"}),
        ("y ~ arm + site + offset(log(days))", {"compare": "arm", "per": 7}),
        ("y ~ factor(id) + factor(t) + offset(log(days))", {"totals": "t", "compare": "t"}),
        ("y ~ arm | arm", {"compare": "arm", "hurdle": True, "part": "zero", "scale": "odds", "errors": "sandwich"}),
        ("y ~ arm + x | 0", {"compare": "arm", "errors": "jackknife"}),
        ("y ~ arm + x | 0", {"compare": "arm", "correlation": "ar1"}),
        ("y ~ arm + (1 | id) | 0", {"compare": "arm", "m": 2}),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_r_agrees_with_the_first_page(r, small, formula, options):
    study = zb.analyse(formula, small, **PANEL | options)
    check = zb.validate(study)
    assert check.passed, check.table.query("verdict == 'disagrees'")
    assert unchecked(check) <= DRAWS
    assert set(study.tables) <= set(check.table["stage"])
    assert "It did not check the imputed counts" in check.conclusion


def test_drawn_covariates_give_each_table_its_own_means(r, small):
    study = zb.analyse("y ~ arm + x", small.assign(x=small["x"].mask(small.index % 7 == 0)), **PANEL, compare="arm")
    check = zb.validate(study)
    assert check.passed
    assert unchecked(check) <= DRAWS


def test_a_level_of_zeros_names_what_r_took_on_trust(r, small):
    data = small.assign(y=(small["y"].fillna(1) + 1) * ((small["arm"] != "low") | (small["t"] > 0)))
    study = zb.analyse("y ~ arm * factor(t) | 0", data, subject="id", time="t", compare="arm:t")
    check = zb.validate(study)
    assert check.passed
    assert "stand-ins" in check.conclusion


def altered(function, change):
    return lambda *given, **more: change(function(*given, **more))


FAULTS = {
    "pooling": (evidence, "rubin", lambda pooled: pooled._replace(std_error=1.02 * pooled.std_error)),
    "mean": (
        evidence,
        "means_of",
        lambda means: means._replace(values=means.values * [1, 1.02, 1][-len(means.values) :]),
    ),
    "interval": (estimand, "comparisons_table", lambda table: table.assign(conf_high=1.02 * table["conf_high"])),
    "df": (evidence, "rubin", lambda pooled: pooled._replace(df=pooled.df + 1)),
    "total": (totals, "totals_table", lambda table: table.assign(estimate=table["estimate"] + 0.1)),
}


# The script's exit status, in the R that is already running.
REPRODUCE = """before <- list(setwd(x), options("width")); on.exit({setwd(before[[1]]); options(before[[2]])})
here <- list2env(list(quit = function(status) stop(status), interactive = function() FALSE), parent = globalenv())
here$source <- function(file) sys.source(file, here)
tryCatch({sys.source("reproduce.R", here); "0"}, error = conditionMessage)"""


def plant(monkeypatch, fault):
    module, name, change = FAULTS[fault]
    monkeypatch.setattr(module, name, altered(getattr(module, name), change))


@pytest.mark.parametrize("fault", FAULTS)
def test_a_planted_fault_fails_validation_the_verdict_and_reproduce_r(r, small, tmp_path, monkeypatch, fault):
    plant(monkeypatch, fault)
    question = {"totals": "arm"} if fault == "total" else {"compare": "arm"}
    study = zb.analyse("y ~ arm | 0", small, **PANEL, **question)
    check = zb.validate(study)
    assert not check.passed
    assert verdict(check).startswith("R disagrees")
    assert r(REPRODUCE, str(zb.export(study, tmp_path))).tolist() == ["1"]


@pytest.mark.parametrize(("seconds", "left"), [(0.05, "2 of the 3"), (0.001, "3 of the 3")])
def test_tables_beyond_the_allowance_are_named_and_their_pooling_is_still_checked(r, small, monkeypatch, seconds, left):
    monkeypatch.setattr(validate_analysis, "_SECONDS", seconds)
    check = zb.validate(zb.analyse("y ~ arm | 0", small, **PANEL, compare="arm"))
    assert check.passed
    assert f"the fits to {left} completed tables" in check.conclusion
    plant(monkeypatch, "pooling")
    assert not zb.validate(zb.analyse("y ~ arm | 0", small, **PANEL, compare="arm")).passed


def test_a_fault_in_the_pooled_coefficients_fails_an_export_of_draws(r, small, tmp_path, monkeypatch):

    monkeypatch.setattr(pooled, "rubin", altered(pooled.rubin, FAULTS["pooling"][2]))
    zb.export(zb.multiple_impute("y ~ arm | 1", small, **PANEL), tmp_path, errors="sandwich")
    checks = r("zb_check(readRDS(x))", str(tmp_path / "record.rds"))
    assert set(checks.query("verdict == 'disagrees'")["stage"]) == {"pooled coefficients"}


def test_the_pooling_is_the_same_without_mice(r):
    code = """mine <- zb_pooler; environment(mine) <- list2env(list(requireNamespace = function(...) FALSE))
        sapply(list(mine(), zb_pooler()), function(one) unlist(one$pool(c(1, 2, 2.5), 1:3, 9)[c("qbar", "t", "df")]))"""
    np.testing.assert_allclose(*np.asarray(r(f"unname(local({{{code}}}))")).T)


def test_the_command_checks_and_exports_its_answer(program, r, cli, small, tmp_path):
    small.to_csv(tmp_path / "trial.csv", index=False)
    asked = ("-f", "y ~ arm + x", "--subject", "id", "--time", "t", "--m", 3, "--compare", "arm")
    run = cli("analyse", tmp_path / "trial.csv", *asked, "--validate", "--export", tmp_path / "for-r")
    assert run.status == 0, run.err
    assert "R's verdict: R agrees in all" in run.out
    assert (tmp_path / "for-r" / "first-page.txt").read_text("utf-8") in run.out
    done = subprocess.run([program("Rscript"), tmp_path / "for-r" / "reproduce.R"], capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    assert "Not checked:\n- first page, the imputed counts" in done.stdout
