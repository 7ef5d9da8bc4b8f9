"""What a release stored opens whole in every later one."""

import json
import shutil
import subprocess
from pathlib import Path

import nbformat
import pandas as pd
import program
import pytest

import zipbridge as zb
from zipbridge.report import page

FIRST, SECOND = "04f40c6", "496e4e4"


@pytest.fixture(params=[FIRST, SECOND])
def release(request):
    return request.param


@pytest.fixture
def stored(release, tmp_path):
    return lambda name: shutil.copytree(Path(__file__).parent / release / name, tmp_path / name)


def settings(folder):
    return json.loads((folder / "study.json").read_text("utf-8"))["settings"]


def scenarios(folder):
    return {path.name: path.read_bytes() for path in (folder / "scenarios").iterdir()}


def test_a_finished_study_opens_with_the_figures_that_it_stored(stored):
    folder = stored("study")
    before = scenarios(folder)
    study = zb.simulate(**settings(folder), folder=folder, jobs=1)
    for name in ("imputation", "coefficients"):
        then = pd.read_csv(folder / "tables" / f"{name}.csv")
        pd.testing.assert_frame_equal(getattr(study, name)[then.columns], then, check_dtype=False)
    assert scenarios(folder) == before


def test_a_half_finished_study_keeps_what_it_has_and_ends_as_a_whole_run_would(stored):
    folder = stored("half-study")
    ((name, content),) = scenarios(folder).items()
    study = zb.simulate(**settings(folder), folder=folder, jobs=1)
    assert scenarios(folder)[name] == content
    assert len(scenarios(folder)) == 2
    # The finished study has the same seed and more analyses.
    whole = pd.read_csv(stored("study") / "tables" / "coefficients.csv").query("analysis not in ('joint', 'mi')")
    pd.testing.assert_frame_equal(study.coefficients[whole.columns], whole.reset_index(drop=True), check_dtype=False)


def test_a_stored_scenario_is_read_and_not_run_again(stored):
    folder = stored("half-study")
    (path,) = (folder / "scenarios").iterdir()
    sums = json.loads(path.read_text())
    sums["fills"][-1][1:3] = [4, 400]  # no fresh run would give this mean error of 100
    path.write_text(json.dumps(sums))
    assert 100 in zb.simulate(**settings(folder), folder=folder, jobs=1).imputation["mae"].tolist()


def test_an_exports_tables_open(stored):
    folder = stored("export")
    for name in ("incomplete", "completed", "imputations"):
        from_r, from_text = (zb.read_table(folder / f"{name}.{kind}") for kind in ("rds", "csv"))
        assert program.plain(from_r.reset_index(drop=True)) == program.plain(from_text.reset_index(drop=True))
    assert program.plain(zb.read_table(folder / "incomplete.rds")["y"].array) == program.plain(
        program.trial()["y"].array
    )


@pytest.mark.parametrize("scripts", ["its own", "today's"])
def test_an_exports_record_reproduces(stored, r, request, scripts, tmp_path):
    folder = stored("export")
    if scripts == "today's":
        today = zb.export(zb.impute(program.MODEL, program.trial(), **program.PANEL), tmp_path / "today")
        for script in today.glob("*.R"):
            shutil.copy(script, folder)
    rscript = request.getfixturevalue("program")("Rscript")
    run = subprocess.run([rscript, "reproduce.R"], cwd=folder, capture_output=True, text=True)
    assert run.returncode == 0, run.stdout + run.stderr


def test_an_export_is_renewed_and_other_files_stay(stored, cli):
    folder = stored("export")
    (folder / "notes.txt").write_text("mine")
    assert cli("export", "corn", "--m", 0, "-o", folder).status == 0
    assert "larvae" in (folder / "completed.csv").read_text()
    assert not (folder / "pooled.csv").exists()
    assert (folder / "notes.txt").read_text() == "mine"


def manifest_of(folder):
    return json.loads((folder / "manifest.json").read_text("utf-8"))


def test_a_report_is_built_again_in_place(stored, cli, without_r, undrawn):
    folder = stored("report")
    (folder / "notes.txt").write_text("mine")
    then, data = manifest_of(folder), zb.read_table(folder / "data.rds")
    tables = {name: pd.read_csv(folder / "tables" / f"{name}.csv") for name in ("completed_em", "by_time", "families")}
    (folder / "report.html").unlink()
    run = cli("report", folder, "--jobs", 1, "--format", "html")
    assert run.status == 0, run.err
    now = manifest_of(folder)
    assert now["input"] == then["input"]
    assert now["options"].pop("panel").items() >= then["options"].pop("panel").items()
    then["options"].pop("question", None)  # no option, but what that release worked out from them
    assert now["options"].items() >= then["options"].items()
    assert set(now["files"]) >= {name for name in then["files"] if name != "tables/validation.csv"}  # it needs R
    pd.testing.assert_frame_equal(zb.read_table(folder / "data.rds"), data)
    for name, table in tables.items():
        pd.testing.assert_frame_equal(pd.read_csv(folder / "tables" / f"{name}.csv")[table.columns], table)
    assert "trial.csv" in (folder / "report.html").read_text("utf-8")
    assert (folder / "notes.txt").read_text() == "mine"


@pytest.mark.parametrize("release", [SECOND])  # the first release's notebooks used private names
@pytest.mark.parametrize("name", ["report", "corn-report", "study"])
def test_a_stored_notebook_still_runs(stored, r, name, undrawn, monkeypatch):
    folder, shown, names = stored(name), [], {}
    monkeypatch.chdir(folder)
    monkeypatch.setattr(page, "display", lambda data, **_: shown.append(str(data)))
    if name != "study":  # its notebook reads those tables
        shutil.rmtree("tables", ignore_errors=True)
    for cell in nbformat.read("report.ipynb", 4).cells:
        if cell.cell_type == "code":
            exec(cell.source, names)
    assert not [html for html in shown if "left out. " in html or "met a fault" in html]
    assert all((folder / file).exists() for file in manifest_of(folder)["files"] if file.startswith("tables"))
    if name == "report":
        ratios = names["comparisons"]["treatment"]["estimate"]
        assert all(f"{ratio:.3g}" in "".join(shown) for ratio in ratios)


@pytest.mark.parametrize("release", [FIRST])  # the second release's manifest has the same options
def test_the_corn_report_is_built_again_from_its_manifest_alone(stored, cli, tmp_path, without_r, undrawn):
    folder = stored("corn-report")
    run = cli("report", folder, "-o", tmp_path / "again", "--jobs", 1, "--format", "html")
    assert run.status == 0, run.err
    assert [path.name for path in folder.iterdir()] == ["manifest.json"]
    then, now = manifest_of(folder), manifest_of(tmp_path / "again")
    assert now["options"] == then["options"]
    assert set(then["files"]) - set(now["files"]) == {"tables/validation.csv"}
    notebook = nbformat.read(tmp_path / "again" / "report.ipynb", 4)
    nbformat.validate(notebook)
    assert all(cell.execution_count for cell in notebook.cells if cell.cell_type == "code")
    assert "not validated" in (tmp_path / "again" / "report.html").read_text("utf-8")


def test_a_studys_report_is_built_again_with_the_figures_that_it_stored(stored, release, cli, undrawn):
    folder = stored("study")
    before = scenarios(folder)
    tables = {path: pd.read_csv(path) for path in (folder / "tables").iterdir()}
    run = cli("report", folder, "--format", "html")
    assert run.status == 0, run.err
    for path, table in tables.items():
        pd.testing.assert_frame_equal(pd.read_csv(path), table, rtol=1e-9)
    assert scenarios(folder) == before
    assert ("an earlier edition" in (folder / "report.html").read_text("utf-8")) == (release == FIRST)
    assert "zipbridge.report" not in (folder / "report.ipynb").read_text("utf-8")
