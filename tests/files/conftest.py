from pathlib import Path

import pytest

import zipbridge as zb
from zipbridge.files.contents import ReadOptions
from zipbridge.panel.source import Layout, load


@pytest.fixture(scope="session")
def samples():
    return Path(__file__).parent / "samples"


@pytest.fixture(scope="session")
def corn_file(samples):
    return zb.read_table(samples / "clean.csv")


@pytest.fixture
def opened():
    """A file as a command opens it."""

    def run(path, response, *covariates, subject=None, time=None, wide=None, **options):
        return load(path, Layout(response, covariates, subject, time, wide), ReadOptions(**options))

    return run


@pytest.fixture
def saved(r, tmp_path):
    """The file that R code writes to `path`."""

    def run(code, name="a.rds"):
        r(f"path <- x; {code}; NULL", str(tmp_path / name))
        return tmp_path / name

    return run


@pytest.fixture(scope="session")
def cells():
    """A column as a list, with None for missing."""
    return lambda column: column.astype(object).where(column.notna(), None).tolist()
