"""A report's notebook runs in the caller's process, on the analysis at hand; and again by itself in Jupyter."""

import base64
import os
import re
import shutil
from pathlib import Path
from xml.etree import ElementTree

import matplotlib
import nbformat
import pytest
from nbclient import NotebookClient

import zipbridge as zb
from zipbridge.report import pipeline
from zipbridge.report.svg import as_svg

ROOT = Path(__file__).parents[2]


def test_the_stored_notebook_makes_in_jupyter_what_the_study_at_hand_gave(without_r, tmp_path, monkeypatch):
    data = zb.simulate_panel(n=6, times=3, loss=0.1, seed=2)
    study = zb.analyse("y ~ treatment | 0", data, subject="subject", time="time", m=2)
    monkeypatch.setattr(zb, "analyse", lambda *_, **__: pytest.fail("The analysis was made again."))
    with matplotlib.rc_context({"axes.facecolor": "#123456"}):
        folder = zb.write_report(study, tmp_path / "report", formats="html", replicates=2, jobs=1)
        assert matplotlib.rcParams["axes.facecolor"] == "#123456"
    figures = re.findall('base64,(.*?)"', (folder / "report.html").read_text("utf-8"))
    assert figures
    assert not [figure for figure in figures if b"#123456" in base64.b64decode(figure)]

    tables = {path.name: path.read_bytes() for path in (folder / "tables").iterdir()}
    shutil.rmtree(folder / "tables")
    notebook = nbformat.read(folder / "report.ipynb", 4)
    nbformat.validate(notebook)
    no_r_either = os.environ | {"R_HOME": str(tmp_path), "PYTHONPATH": str(ROOT), "IPYTHONDIR": str(tmp_path)}
    NotebookClient(notebook, timeout=300).execute(cwd=str(folder), env=no_r_either)
    assert {path.name: path.read_bytes() for path in (folder / "tables").iterdir()} == tables
    assert study.findings[0] in str([cell.get("outputs") for cell in notebook.cells])


def test_the_answer_is_said_before_the_notebook_runs(cli, panel, tmp_path, monkeypatch):
    def fail(*_):
        raise zb.UnavailableError("Stopped.")

    monkeypatch.setattr(pipeline, "execute", fail)
    data = panel.dropna()
    data.to_csv(tmp_path / "trial.csv", index=False)
    run = cli("report", tmp_path / "trial.csv", "-f", "y ~ treatment", "--subject", "subject", "-o", tmp_path / "out")
    assert zb.analyse("y ~ treatment", data, subject="subject").findings[0] in run.err.partition("Stopped.")[0]
    assert not (tmp_path / "out").exists()


def test_a_figure_keeps_its_labels_as_text_and_its_styles(panel):
    label = '<b>&"日本'
    data = panel.assign(treatment=panel["treatment"].cat.rename_categories({"B": label}))
    figure = zb.plots.counts(zb.make_panel(data, "y", subject="subject", time="time"), "treatment")
    drawn = ElementTree.fromstring(as_svg(figure))
    assert f"treatment {label}" in [text.text for text in drawn.iterfind(".//{*}text")]
    means = [path for path in drawn.iterfind(".//{*}path") if path.get("stroke-width") == "2"]
    assert [(path.get("stroke"), path.get("fill")) for path in means] == [("#0072b2", "none")] * 4  # with the key's
