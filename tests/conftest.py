import gc
import os
import re
import shutil
import subprocess
from types import SimpleNamespace

import pytest
import typer
from hypothesis import settings

# Before NumPy loads: each worker has one core, on which more threads would only wait for each other.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("OMP_NUM_THREADS", "1")

import numpy as np

import zipbridge as zb
from zipbridge.cli.main import OBJECTS_BETWEEN_COLLECTIONS, app, main
from zipbridge.r import session
from zipbridge.report import page, pipeline
from zipbridge.resources import R_PACKAGE

settings.register_profile("seeded", derandomize=True, max_examples=40, deadline=None, database=None)
settings.load_profile("seeded")


gc.set_threshold(OBJECTS_BETWEEN_COLLECTIONS)

# Files that are long for their number of tests. They go first, so that neither worker is left alone with one.
LONG_FILES = ("r/test_package.py", "report/test_reports.py", "promises/test_stored.py", "tests/test_docs.py")


def pytest_collection_modifyitems(items):
    items.sort(key=lambda item: not item.path.as_posix().endswith(LONG_FILES))


def unavailable(reason):
    (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)


@pytest.fixture(scope="session")
def r():
    """Runs R code, which sees the second argument as x."""
    try:
        session.start()
    except zb.UnavailableError as error:
        unavailable(str(error))
    return session.run


@pytest.fixture
def without_r(monkeypatch):
    def validate(*_, **__):
        raise zb.UnavailableError("R is not installed.")

    monkeypatch.setattr(zb, "validate", validate)
    monkeypatch.setattr(pipeline, "r_and_pscl", list)


@pytest.fixture
def undrawn(monkeypatch):
    """A report's figures are built, but not drawn."""
    monkeypatch.setattr(page, "as_svg", lambda *_: b"")


@pytest.fixture(scope="session")
def program():
    return lambda name: shutil.which(name) or unavailable(f"{name} is not installed")


@pytest.fixture(scope="session")
def r_library(program, tmp_path_factory):
    library = tmp_path_factory.mktemp("library")
    subprocess.run(
        [program("R"), "CMD", "INSTALL", "--no-docs", "--no-test-load", "-l", library, R_PACKAGE], check=True
    )
    return library


@pytest.fixture
def r_package(r_library, monkeypatch):
    """The R package, where an Rscript started by the test finds it."""
    monkeypatch.setenv("R_LIBS", str(r_library), prepend=os.pathsep)


def foreign_flags(command, words, printed):
    """The options that a run's messages name, and that neither its command nor another that they name has."""
    commands = typer.main.get_command(app).commands
    named = [command, *re.findall(r"zipbridge (\w+)", printed)]
    known = {flag for name in named if name in commands for one in commands[name].params for flag in one.opts}
    return sorted(set(re.findall(r"(?<![\w-])--[a-z][a-z-]*", printed)) - known - {"--help", *map(str, words)})


@pytest.fixture
def cli(capsys):
    def run(*words):
        capsys.readouterr()
        status = 0
        try:
            main([str(word) for word in words])
        except SystemExit as stop:
            status = stop.code
        out, err = capsys.readouterr()
        assert foreign_flags(str(words[0]), words, out + err) == []
        return SimpleNamespace(status=status, out=out, err=err)

    return run


@pytest.fixture
def corn():
    return zb.datasets.corn()


@pytest.fixture
def gaps():
    return zb.datasets.corn_missing()


@pytest.fixture
def panel():
    """Large enough for every fit to be identified."""
    data = zb.simulate_panel(n=40, times=4, pi=0.35, alpha=0.4, loss=0.2, seed=5).drop(columns="y_complete")
    return data.assign(rain=np.random.default_rng(5).normal(size=len(data)))
