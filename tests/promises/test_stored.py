"""What a release stored opens whole in every later one."""

import json
import shutil
import subprocess
from pathlib import Path

import pandas as pd
import program
import pytest

import zipbridge as zb


@pytest.fixture
def stored(tmp_path):
    return lambda name: shutil.copytree(Path(__file__).parent / "04f40c6" / name, tmp_path / name)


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
