"""The R package: R CMD check, which runs its examples and its own tests against this checkout's command."""

import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

import zipbridge as zb


def test_the_package_passes_r_cmd_check(r, program, cli, tmp_path):
    package = Path(cli("doctor", "--r-package").out.strip())
    assert f"Version: {zb.__version__}\n" in (package / "DESCRIPTION").read_text()
    command = tmp_path / "zipbridge"
    command.write_text(f'#!/bin/sh\nexec {shlex.quote(sys.executable)} -m zipbridge "$@"\n')
    command.chmod(0o755)
    # With no repository to ask, the check makes no request of the network.
    (tmp_path / "profile.R").write_text("options(repos = character())\n")
    environment = os.environ | {"PATH": f"{tmp_path}{os.pathsep}{os.environ['PATH']}", "CI": "true"}
    environment["R_PROFILE_USER"] = str(tmp_path / "profile.R")
    for words in (["build", package], ["check", "--no-manual", f"zipbridge_{zb.__version__}.tar.gz"]):
        run = subprocess.run(
            [program("R"), "CMD", *words], cwd=tmp_path, env=environment, capture_output=True, text=True
        )
        assert run.returncode == 0, run.stdout + run.stderr
    assert "Status: OK" in run.stdout, run.stdout
    tested = (tmp_path / "zipbridge.Rcheck" / "tests" / "testthat.Rout").read_text("utf-8")
    assert re.search(r"FAIL 0 \| WARN 0 \| SKIP 0 \| PASS [1-9]", tested), tested
