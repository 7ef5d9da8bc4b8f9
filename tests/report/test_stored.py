"""`zipbridge report DIR`. tests/promises builds each kind of stored report again."""

import json
import shutil
from pathlib import Path

import pytest

from zipbridge.errors import Component
from zipbridge.report import pdf, pipeline, stored
from zipbridge.report.failure import FAULT

RELEASED = Path(__file__).parents[1] / "promises" / "04f40c6"


@pytest.fixture
def folder(tmp_path):
    return shutil.copytree(RELEASED / "report", tmp_path / "report")


def files(folder):
    return {path.relative_to(folder): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def edit(folder, options=(), **entries):
    manifest = json.loads((folder / "manifest.json").read_text("utf-8"))
    manifest["options"].update(options)
    (folder / "manifest.json").write_text(json.dumps(manifest | entries))


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda folder: (folder / "manifest.json").write_text('{"format_ver'), "is damaged"),
        (lambda folder: (folder / "manifest.json").write_text("[]"), "is damaged"),
        (lambda folder: (folder / "manifest.json").unlink(), "no manifest.json"),
        (lambda folder: (folder / "data.rds").unlink(), "has lost its data.rds"),
        (lambda folder: edit(folder, format_version=99), "later zipbridge"),
        (lambda folder: edit(folder, report="../setup"), "report must be one of"),
        (lambda folder: edit(folder, input=None), "input is missing"),
        (lambda folder: edit(folder, {"m": "3"}), "options.m is not of the right kind"),
        (lambda folder: edit(folder, {"panel": {"subject": "subject"}}), "options.panel.complete_grid is missing"),
        (lambda folder: edit(folder, {"analysis": "y ~ rain"}), "no column 'rain'"),
        (lambda folder: edit(folder, {"analysis": "y ~ print(time)"}), "print"),
    ],
)
def test_a_damaged_folder_is_refused_and_left_as_it_is(folder, cli, damage, message):
    damage(folder)
    before = files(folder)
    run = cli("report", folder)
    assert (run.status, message in run.err) == (2, True), run.err
    assert files(folder) == before


@pytest.mark.parametrize(("name", "message"), [("export", "is an export"), ("half-study", "zipbridge simulate")])
def test_other_folders_are_told_apart(cli, tmp_path, name, message):
    run = cli("report", shutil.copytree(RELEASED / name, tmp_path / name))
    assert (run.status, message in run.err) == (2, True)


def test_options_that_would_change_the_analysis_are_refused(folder, cli):
    run = cli("report", folder, "--m", 50)
    assert (run.status, "options in its manifest" in run.err) == (2, True)


def test_a_stored_scheduler_and_unknown_options_are_never_used(folder):
    edit(folder, {"scheduler": "stored", "jobs": 64, "unknown": 1})
    options = stored.reopen(folder, {"jobs": None, "scheduler": None}).options
    assert (options["scheduler"], options["jobs"], "unknown" in options) == (None, None, False)


def test_a_pdf_that_cannot_be_printed_again_is_kept(folder, cli, monkeypatch):
    (folder / "report.pdf").write_text("printed")
    edit(folder, files=["report.pdf", "report.html"])
    monkeypatch.setattr(pdf, "engine", lambda: Component("WeasyPrint", None, "Install Pango."))
    assert cli("report", folder).status == 3
    assert (folder / "report.pdf").read_text() == "printed"


def test_a_report_with_a_failed_section_goes_beneath_a_whole_one(folder, cli, monkeypatch):
    fault = {"data": {"text/html": "<p>the rest</p>"}, "metadata": {FAULT: "data"}}
    monkeypatch.setattr(pipeline, "execute", lambda *_: [{"cell_type": "code", "outputs": [fault]}])
    before = files(folder)
    run = cli("report", folder, "--format", "html")
    assert (run.status, "is kept as it was" in run.err) == (1, True)
    assert files(folder).items() > before.items()
    assert "the rest" in (folder / "incomplete" / "report.html").read_text("utf-8")
    assert cli("report", folder / "incomplete", "--format", "html").status == 1
    assert not (folder / "incomplete" / "incomplete").exists()
