"""Living with R: missing parts, the user's workspace and profile, and threads."""

import os
import re
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import nullcontext
from types import SimpleNamespace

import pandas as pd
import pytest

import zipbridge as zb
from zipbridge.r import installation

VALIDATE = """
import zipbridge as zb
check = zb.validate(zb.fit("larvae ~ week | 1", zb.datasets.corn()))
assert set(check.table["verdict"]) == {"agrees"}, check.table
"""
VALIDATE_AND_DOCTOR = """
import sys
from zipbridge.cli.main import main
for words in (["validate", "corn"], ["doctor"]):
    try:
        main(words)
    except SystemExit as stop:
        print("status", stop.code)
    print("doctor follows", file=sys.stderr)
"""
MASKS = 'serialize <- eval <- sys.source <- dnbinom <- head <- cat <- requireNamespace <- function(...) stop("masked")'


def without_r(folder):
    return {"PATH": str(folder), "R_HOME": ""}


def without_pscl(folder):
    (folder / "profile.R").write_text("assign('.lib.loc', .Library, environment(.libPaths))\n")
    return {"R_PROFILE_USER": str(folder / "profile.R")}


def with_a_home_that_only_starts_rscript(folder):
    """As /usr does."""
    (folder / "bin").mkdir()
    (folder / "bin" / "Rscript").symlink_to(shutil.which("Rscript"))
    return {"R_HOME": str(folder)}


def with_mismatched_rpy2(folder):
    (folder / "rpy2").mkdir()
    (folder / "rpy2" / "__init__.py").write_text("raise ImportError('api.so: undefined symbol: R_getVar')")
    return {"PYTHONPATH": str(folder)}


@pytest.mark.parametrize(
    ("setting", "remedy"),
    [
        (without_r, "r-base-core"),
        (without_pscl, "install.packages"),
        (with_mismatched_rpy2, "R_getVar"),
        (with_a_home_that_only_starts_rscript, "R_HOME"),
    ],
)
def test_a_missing_component_gives_status_3_and_one_message(r, tmp_path, setting, remedy):
    environment = os.environ | setting(tmp_path)
    run = subprocess.run([sys.executable, "-c", VALIDATE_AND_DOCTOR], env=environment, capture_output=True, text=True)
    assert re.findall(r"^status (\d+)$", run.stdout, re.MULTILINE) == ["3", "3"]
    (message,) = run.stderr.partition("doctor follows\n")[0].splitlines()
    assert remedy in message
    assert remedy in run.stdout
    assert ("pip install" in run.stdout) == (setting is with_mismatched_rpy2)


def test_doctor_is_content_here(r, cli):
    assert cli("doctor").status == 0


def run_python(code, folder):
    run = subprocess.run([sys.executable, "-c", code], cwd=folder, capture_output=True, text=True)
    assert run.returncode == 0, run.stderr


def test_r_starts_clean_but_with_the_users_libraries(r, tmp_path):
    (tmp_path / "my library").mkdir()
    (tmp_path / ".Rprofile").write_text(f'.libPaths(c("my library", .libPaths()))\n{MASKS}\n')
    r(
        f"saved <- new.env(); evalq({MASKS}, saved); save(list = ls(saved), file = x, envir = saved)",
        str(tmp_path / ".RData"),
    )
    after = """
from zipbridge.r import session
assert len(session.run("ls(globalenv())")) == 0
assert session.run(".libPaths()")[0].endswith("my library")
"""
    run_python(VALIDATE + after, tmp_path)


def test_an_r_that_the_user_started_is_left_alone(r, tmp_path):
    before = f"""
from rpy2.robjects import r
r('{MASKS}; record <- 5; set.seed(1); options(warn = 2, contrasts = c("contr.sum", "contr.poly"))')
state = 'list(as.list(globalenv(), all.names = TRUE), search(), .libPaths(), options("warn", "contrasts"))'
saved = r(state)
"""
    after = """
draws = zb.multiple_impute("larvae ~ 1", zb.datasets.corn_missing(), subject="plot", time="week", m=2)
draws.fit_r("lm(larvae ~ week, data[sample(nrow(data)), ])")
assert r["identical"](saved, r(state))[0]
assert r["class"](zb.to_r(draws.fit("larvae ~ 1").fits[0]))[-1] == "zeroinfl"
"""
    run_python(before + VALIDATE + after, tmp_path)


def test_several_threads_validate_at_once(r, trial):
    fits = [zb.fit("y ~ x | 1", trial.iloc[start:]) for start in range(0, 80, 10)]
    with ThreadPoolExecutor(4) as pool:
        checks = list(pool.map(zb.validate, fits))
    for fit, check in zip(fits, checks, strict=True):
        assert check.passed
        pd.testing.assert_frame_equal(check.table, zb.validate(fit).table)


def test_on_windows_r_is_found_through_the_registry(r, tmp_path, monkeypatch):
    home, version = r("c(R.home(), as.character(getRversion()))")
    entries = {("user", r"Software\R-core\R"): str(tmp_path / "deleted"), ("machine", r"Software\R-core\R"): str(home)}

    def open_key(*key):
        if key not in entries:
            raise FileNotFoundError
        return nullcontext({"InstallPath": (entries[key], 1)})

    registry = SimpleNamespace(
        HKEY_CURRENT_USER="user", HKEY_LOCAL_MACHINE="machine", OpenKey=open_key, QueryValueEx=dict.get
    )
    which = shutil.which
    monkeypatch.setitem(sys.modules, "winreg", registry)
    monkeypatch.setattr(installation, "sys", SimpleNamespace(platform="win32"))
    monkeypatch.setattr(shutil, "which", lambda name, path=None: path and which(name, path=path))
    monkeypatch.delenv("R_HOME", raising=False)
    found = installation.installation.__wrapped__()
    assert (found.r.version, found.registered_home) == (version, home)
