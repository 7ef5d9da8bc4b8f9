import json
import os
import shutil
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import zipbridge as zb

NAMES = {"y": 'n° de "larvas"', "treatment": "l'année x", "subject": "parcela `#`"}


def reproduce(program, folder):
    uncompiled = os.environ | {"R_ENABLE_JIT": "0"}  # which saves a third of so short a run
    return subprocess.run(
        [program("Rscript"), "reproduce.R"], cwd=folder, env=uncompiled, capture_output=True, text=True
    )


@pytest.fixture(scope="module")
def exported(tmp_path_factory):
    data = zb.simulate_panel(n=25, times=3, loss=0.2, seed=4).drop(columns="y_complete")
    data["treatment"] = data["treatment"].cat.rename_categories(["zéro", 'say "hi"', "'); stop('x"])
    data, folder = data.rename(columns=NAMES), tmp_path_factory.mktemp("export")
    formula, panel = (f"`{NAMES['y']}` ~ `{NAMES['treatment']}` | 1", {"subject": NAMES["subject"], "time": "time"})
    draws = zb.multiple_impute(formula, data, **panel, m=4)
    zb.export(zb.impute(formula, data, **panel), folder / "first", draws=draws)
    return data, draws, (folder / "first").rename(folder / "moved here")


def test_a_moved_export_with_odd_names_reproduces(program, exported):
    run = reproduce(program, exported[2])
    assert run.returncode == 0, run.stdout + run.stderr


@pytest.mark.parametrize("file", ["completed.csv", "completed.rds", "fit.rds"])
def test_an_altered_value_fails(program, r, exported, tmp_path, file):
    path = shutil.copytree(exported[2], tmp_path / "copy") / file
    if file == "fit.rds":
        r("fit <- readRDS(x); fit$vcov <- 2 * fit$vcov; saveRDS(fit, x)", str(path))
    elif path.suffix == ".rds":
        r("table <- readRDS(x); table[1, 4] <- table[1, 4] + 1L; saveRDS(table, x)", str(path))
    else:
        path.write_text(path.read_text("utf-8").rstrip() + "1\n", "utf-8")
    run = reproduce(program, path.parent)
    assert run.returncode == 1
    assert file in run.stderr


@pytest.mark.parametrize("damage", ["absent file", "renamed column", "R stops"])
def test_a_damaged_export_fails(program, exported, tmp_path, damage):
    folder = shutil.copytree(exported[2], tmp_path / "copy")
    if damage == "absent file":
        (folder / "imputations.rds").unlink()
    elif damage == "renamed column":
        (folder / "pooled.csv").write_text(
            (folder / "pooled.csv").read_text("utf-8").replace("std_error", "se"), "utf-8"
        )
    else:
        with (folder / "check.R").open("a") as script:
            script.write('zb_check_errors <- function(...) stop("broken")\n')
    run = reproduce(program, folder)
    assert run.returncode == 1
    assert {"absent file": "imputations.rds", "renamed column": "pooled.csv"}.get(damage, "broken") in run.stderr


def test_r_sees_levels_integers_and_na(r, exported):
    data, _, folder = exported
    seen = r(
        "d <- readRDS(x); list(names(d), levels(d[[2]]), class(d[[4]]), sum(is.na(d[[4]])))",
        str(folder / "incomplete.rds"),
    )
    expected = [list(data), list(data.iloc[:, 1].cat.categories), ["integer"], [data.iloc[:, 3].isna().sum()]]
    assert [list(part) for part in seen] == expected


def assert_the_readme_gives_the_pooled_table(r, folder):
    code = [line for line in (folder / "README.md").read_text("utf-8").splitlines() if line.startswith("    ")]
    followed = """before <- list(setwd(x$folder), options("contrasts"))
        on.exit({setwd(before[[1]]); options(before[[2]])})
        here <- new.env(parent = globalenv())
        here$source <- function(file) sys.source(file, here)
        eval(parse(text = x$code), here)[c("estimate", "std.error", "df")]"""
    theirs = r(followed, {"folder": str(folder), "code": "\n".join(code)})
    ours = pd.read_csv(folder / "pooled.csv")[["estimate", "std_error", "df"]]
    np.testing.assert_allclose(theirs, ours, rtol=5e-3, atol=1e-4)


def test_the_readmes_r_code_pools_to_zipbridges_table(r, exported):
    _, draws, folder = exported
    assert draws.fit().errors == "jackknife"
    np.testing.assert_allclose(pd.read_csv(folder / "pooled.csv")["std_error"], draws.fit().se)
    assert_the_readme_gives_the_pooled_table(r, folder)


@pytest.mark.parametrize(
    ("zero", "options"),
    [
        ("x", ("--hurdle", "--family", "negbin")),
        ("1", ("--errors", "sandwich", "--family", "negbin")),
        ("0", ()),
        ("0", ("--family", "negbin", "--errors", "sandwich")),
        ("0", ("--family", "geometric", "--delta", "low=0.3", "--arm", "arm")),
    ],
)
def test_other_models_export_with_a_compound_subject_and_no_exposure(r, cli, trial, tmp_path, zero, options):
    data = trial.query("id < 18").assign(block=lambda table: table["id"] // 3).drop(columns="id")
    data.loc[data.index[data["y"] == 0][:2], "days"] = 0
    data.to_csv(tmp_path / "trial.csv", index=False)
    formula, folder = f"y ~ x + offset(log(days)) | {zero}", tmp_path / "export"
    panel = ("--subject", "block,arm", "--time", "t", "--method", "mode")
    run = cli("export", tmp_path / "trial.csv", "-f", formula, *panel, "--m", 3, "-o", folder, *options)
    assert run.status == 0, run.err
    assert_the_readme_gives_the_pooled_table(r, folder)
    checks = r("zb_check(readRDS(x))", str(folder / "record.rds"))
    assert set(checks.query("quantity != 'the imputed counts'")["verdict"]) == {"agrees"}
    ours = pd.read_csv(folder / "coefficients.csv")["std_error"]
    np.testing.assert_allclose(r("unname(sqrt(diag(vcov(readRDS(x)))))", str(folder / "fit.rds")), ours)


def test_the_objects_are_written_without_r_and_open_in_a_plain_one(program, tmp_path):
    write = """
import sys, zipbridge as zb
gaps = zb.datasets.corn_missing()
draws = zb.multiple_impute("larvae ~ week | 1", gaps, subject="plot", time="week", m=2)
zb.export(draws, ".", hurdle=True)
assert "rpy2" not in sys.modules
"""
    subprocess.run([sys.executable, "-c", write], cwd=tmp_path, env=os.environ | {"PATH": "", "R_HOME": ""}, check=True)
    read = """
fit <- readRDS("fit.rds"); imp <- readRDS("mids.rds"); ours <- read.csv("coefficients.csv")
first <- with(imp, pscl::hurdle(larvae ~ week | 1, reltol = 1e-12))$analyses[[1]]
means <- unname(predict(first, data.frame(week = 6:7)))
stopifnot(identical(class(fit), "hurdle"), all.equal(unname(coef(fit)), ours$estimate),
          all.equal(coef(summary(fit)), coef(summary(first)), tolerance = 1e-2),
          all.equal(summary(emmeans::emmeans(fit, ~ week, at = list(week = 6:7)))$emmean, means, 1e-3))
source("pool_zeroinfl.R")
stopifnot(nrow(summary(mice::pool(with(imp, clustered(pscl::zeroinfl(larvae ~ week | 1), plot))))) == 3)
"""
    run = subprocess.run([program("Rscript"), "-"], input=read, cwd=tmp_path, capture_output=True, text=True)
    assert run.returncode == 0, run.stderr


def test_filled_covariates_are_named(r, cli, trial, tmp_path):
    trial.assign(x=trial["x"].mask(trial.index < 3)).to_csv(tmp_path / "trial.csv", index=False)
    given = (tmp_path / "trial.csv", "-f", "y ~ x | 1", "--subject", "id", "--time", "t", "--method", "mode")
    said = cli("export", *given, "--m", 2, "-o", tmp_path / "out").err
    for text in (said, (tmp_path / "out" / "README.md").read_text("utf-8"), cli("validate", *given).out):
        assert "filled with a typical value: x (3 rows)" in text
    assert "drawn anew for each table: x (3 rows)" in said
    assert json.loads((tmp_path / "out" / "manifest.json").read_text())["filled_covariates"] == {"x": 3}


def test_a_fit_with_no_twin_is_exported_without_one(trial, tmp_path):
    zb.export(zb.impute("y ~ x + I(2 * x) | 1", trial, subject="id", time="t", method="mode"), tmp_path)
    assert not (tmp_path / "fit.rds").exists()
    assert "aliased columns" in (tmp_path / "README.md").read_text("utf-8")


def test_corn_exports_from_the_command_line(program, r, cli, tmp_path):
    assert cli("export", "corn", "--m", 3, "-o", tmp_path).status == 0
    assert reproduce(program, tmp_path).returncode == 0
    assert r("suppressWarnings(mice::as.mids(readRDS(x)))$m", str(tmp_path / "imputations.rds"))[0] == 3


def test_other_peoples_files_are_not_overwritten(cli, tmp_path):
    (tmp_path / "README.md").write_text("mine")
    assert cli("export", "corn", "--m", 0, "-o", tmp_path).status == 2
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]
