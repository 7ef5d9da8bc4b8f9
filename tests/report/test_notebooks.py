"""Whatever a notebook uses is promised for ever, since stored reports run it again."""

import ast
import re
import sys
from pathlib import Path

import jupytext
import numpy as np
import pandas as pd
import pytest

import zipbridge as zb
from zipbridge.report.notebook import read_cells
from zipbridge.report.sections import SECTIONS

ROOT = Path(__file__).parents[2]
GUIDE = (ROOT / "docs" / "reports.md").read_text("utf-8")
MANUAL = GUIDE + (ROOT / "docs" / "reference.md").read_text("utf-8")
DOCUMENTED = {word for code in re.findall(r"`([^`\n]+)`", MANUAL) for word in re.findall(r"\w+", code)}
OTHERS = (np, np.random, np.random.Generator, pd, pd.DataFrame, pd.api.typing.DataFrameGroupBy, pd.Series, dict, str)


def breaches(code):
    for node in ast.walk(ast.parse(code)):
        if isinstance(node, ast.Import | ast.ImportFrom):
            for name in [node.module] if isinstance(node, ast.ImportFrom) else [one.name for one in node.names]:
                whole = name == "zipbridge" and isinstance(node, ast.Import)
                if not whole and name.split(".")[0] not in {"numpy", "pandas", *sys.stdlib_module_names}:
                    yield name
        elif isinstance(node, ast.Attribute):
            owner = {"zb": zb, "zb.plots": zb.plots, "zb.datasets": zb.datasets}.get(ast.unparse(node.value))
            known = node.attr in DOCUMENTED or any(hasattr(other, node.attr) for other in OTHERS)
            if node.attr.startswith("_") or not known or (owner and node.attr not in owner.__all__):
                yield node.attr
        elif isinstance(node, ast.Call) and ast.unparse(node.func) == "report.show":
            if node.args[0].value not in SECTIONS:
                yield node.args[0].value
        elif isinstance(node, ast.Call) and ast.unparse(node.func) == "report.add":
            yield from (result.arg for result in node.keywords if f"`{result.arg}`" not in GUIDE)


@pytest.mark.parametrize("path", sorted((ROOT / "reports").glob("*.py")), ids=lambda path: path.name)
def test_a_notebook_uses_only_public_documented_names(path):
    assert not list(breaches(path.read_text("utf-8")))


@pytest.mark.parametrize("path", sorted((ROOT / "reports").glob("*.py")), ids=lambda path: path.name)
def test_the_cells_are_those_that_jupytext_reads(path):
    expected = [(cell.cell_type, cell.source) for cell in jupytext.read(path, fmt="py:percent").cells]
    assert [(cell["cell_type"], cell["source"]) for cell in read_cells(path.stem)] == expected


@pytest.mark.parametrize(
    "code",
    [
        "from zipbridge.report.page import Page",
        "import zipbridge.display",
        "import scipy",
        "zb.report",
        "zb.plots.data",
        "draws.completions",
        "report._page",
        "report.show('nothing')",
        "report.add(nothing=1)",
    ],
)
def test_an_internal_name_is_noticed(code):
    assert list(breaches(code))


def test_every_section_is_documented():
    assert [name for name in SECTIONS if f"`{name}`" not in GUIDE] == []
