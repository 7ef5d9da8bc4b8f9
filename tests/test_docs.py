import ast
import os
import re
import runpy
import shlex
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import zipbridge as zb

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
REFERENCE = (ROOT / "docs" / "reference.md").read_text("utf-8")
# Running a user's R call on some tables needs no analysis, so those modules of r/ come before it.
R_RUNNER = "r.installation r.scripts r.session r.objects r.tables r.fit_r"
LAYERS = f"files panel formula inference model imputation {R_RUNNER} analysis studies r report cli".split()


def examples(page):
    """Fenced blocks are run, or are the last block's output; indented ones, which install or benchmark, are not."""
    return re.findall(r"^```(\w+)\n(.*?)^```", page.read_text("utf-8"), re.DOTALL | re.MULTILINE)


@pytest.fixture
def trial(tmp_path, monkeypatch):
    """A working folder with the files that the pages suppose."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    monkeypatch.setenv("LOKY_MAX_CPU_COUNT", "1")  # starting workers takes longer than any example
    long = zb.simulate_panel(n=15, times=3, loss=0.15).drop(columns="y_complete")
    long.columns = ["plot", "treatment", "week", "larvae"]
    long.to_csv("trial.csv", index=False)
    wide = long.pivot(index=["plot", "treatment"], columns="week", values="larvae")
    wide.add_prefix("week").reset_index().to_excel("trial.xlsx", index=False)


@pytest.mark.parametrize("page", [page for page in PAGES if examples(page)], ids=lambda page: page.name)
def test_the_examples_run(page, trial, r, program, cli, capsys, request):
    names, printed = {}, ""
    for language, code in examples(page):
        if language == "python":
            exec(code, names)
            printed = capsys.readouterr().out
        elif language == "text":
            assert " ".join(code.split()) in " ".join(printed.split())
        elif language == "r":
            request.getfixturevalue("r_package")
            run = subprocess.run([program("Rscript"), "-"], input=code, capture_output=True, text=True)
            assert run.returncode == 0, run.stderr
        else:
            for command, *words in map(shlex.split, code.splitlines()):
                run = cli(*words)
                assert (command, run.status) == ("zipbridge", 0), run.err
                printed = run.out


@pytest.fixture(scope="module")
def any_study(tmp_path_factory):
    """One table that can be read as each design of the README."""
    plot, week = np.indices((24, 4)).reshape(2, -1)
    columns = dict.fromkeys(["plot", "patient", "cow", "site"], plot) | dict.fromkeys(["week", "visit", "year"], week)
    columns |= dict.fromkeys(["arm", "spray", "zone"], np.where(plot < 12, "control", "treated"))
    columns |= {"block": plot % 6, "herd": plot // 3, "farm": plot // 4, "dose": 10 * (plot % 4), "days": 1 + plot % 3}
    columns |= {"net": np.where(plot % 2, "netted", "none"), "period": np.where(week < 2, "before", "after")}
    columns |= {"drug": np.where((plot + week) % 2, "active", "placebo")}
    path = tmp_path_factory.mktemp("study") / "study.csv"
    pd.DataFrame(columns | {"y": np.random.default_rng(1).binomial(20, 0.15, len(plot))}).to_csv(path, index=False)
    return path


def test_each_kind_of_study_gets_an_answer_from_its_command(any_study, cli):
    commands = re.findall(r"\| `(-f .*)` \|", PAGES[0].read_text("utf-8"))
    assert commands
    for command in commands:
        run = cli("analyse", any_study, *shlex.split(command.replace(r"\|", "|")))
        assert run.status == 0, run.err
        assert "\n- " in run.out


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_commands_have_no_single_quotes(page):
    """cmd.exe passes them on, and takes a bar between them for a pipe."""
    assert re.findall(r"(?:pip install|\s-f|--[a-z-]+)[ =]'.*", page.read_text("utf-8")) == []


def test_the_readme_leads_to_every_page():
    readme = PAGES[0].read_text("utf-8")
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in readme] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    prose = re.sub(r"^```.*?^```|`[^`\n]*`", "", page.read_text("utf-8"), flags=re.DOTALL | re.MULTILINE)
    for file, anchor in re.findall(r"\]\(([^)#:]*)(?:#([^)]*))?\)", prose):
        target = page.parent / file if file else page
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", text).lower().replace(" ", "-") for text in headings]


def test_the_reference_is_generated_and_describes_everything():
    generator = runpy.run_path(ROOT / "docs" / "make_reference.py")
    assert generator["reference"]() == REFERENCE, "Run: python docs/make_reference.py"
    assert generator["undescribed"] == []


def layer_of(module):
    holders = [layer for layer in LAYERS if f"{module}.".startswith(f"zipbridge.{layer}.")]
    return max(holders, key=len, default=None)


def imported_by(path):
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{name.name}" for name in node.names)
        elif isinstance(node, ast.Constant) and str(node.value).startswith("zipbridge."):
            yield node.value  # as import_module takes it


def test_a_folder_imports_only_from_those_above_it():
    for path in (ROOT / "zipbridge").rglob("*.py"):
        if own := layer_of(".".join(path.relative_to(ROOT).with_suffix("").parts)):
            for used in filter(None, map(layer_of, imported_by(path))):
                assert LAYERS.index(used) <= LAYERS.index(own), f"{path} imports from {used}"
