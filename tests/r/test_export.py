import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest

import zipbridge as zb

NAMES = {"y": 'n° de "larvas"', "treatment": "l'année x", "subject": "parcela `#`"}


def reproduce(program, folder):
    return subprocess.run([program("Rscript"), "reproduce.R"], cwd=folder, capture_output=True, text=True)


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


@pytest.mark.parametrize("file", ["completed.csv", "completed.rds"])
def test_an_altered_value_fails(program, r, exported, tmp_path, file):
    path = shutil.copytree(exported[2], tmp_path / "copy") / file
    if path.suffix == ".rds":
        r("table <- readRDS(x); table[1, 4] <- table[1, 4] + 1L; saveRDS(table, x)", str(path))
    else:
        path.write_text(path.read_text("utf-8").rstrip() + "1\n", "utf-8")
    run = reproduce(program, path.parent)
    assert run.returncode == 1
    assert file in run.stderr


def test_r_sees_levels_integers_and_na(r, exported):
    data, _, folder = exported
    seen = r(
        "d <- readRDS(x); list(names(d), levels(d[[2]]), class(d[[4]]), sum(is.na(d[[4]])))",
        str(folder / "incomplete.rds"),
    )
    expected = [list(data), list(data.iloc[:, 1].cat.categories), ["integer"], [data.iloc[:, 3].isna().sum()]]
    assert [list(part) for part in seen] == expected


def test_the_readmes_r_code_pools_to_zipbridges_table(program, exported):
    _, draws, folder = exported
    code = [line for line in (folder / "README.md").read_text("utf-8").splitlines() if line.startswith("    ")]
    (folder / "try.R").write_text("\n".join([*code, "write.csv(summary(mice::pool(fits)), 'r.csv')"]), "utf-8")
    subprocess.run([program("Rscript"), "try.R"], cwd=folder, check=True)
    columns = pd.read_csv(folder / "r.csv")[["estimate", "std.error", "df"]]
    np.testing.assert_allclose(columns, draws.fit().tidy()[["estimate", "std_error", "df"]], rtol=5e-3, atol=1e-4)


def test_corn_exports_from_the_command_line(program, r, cli, tmp_path):
    assert cli("export", "corn", "--m", 3, "-o", tmp_path).status == 0
    assert reproduce(program, tmp_path).returncode == 0
    assert r("suppressWarnings(mice::as.mids(readRDS(x)))$m", str(tmp_path / "imputations.rds"))[0] == 3


def test_other_peoples_files_are_not_overwritten(cli, tmp_path):
    (tmp_path / "README.md").write_text("mine")
    assert cli("export", "corn", "--m", 0, "-o", tmp_path).status == 2
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]
