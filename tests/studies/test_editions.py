"""A stored study never mixes two editions of the joint model."""

import json
import shutil
from pathlib import Path

import pandas as pd
import pytest

import zipbridge as zb


@pytest.fixture
def folder(tmp_path):
    return shutil.copytree(Path(__file__).parents[1] / "promises" / "04f40c6" / "study", tmp_path / "study")


def run(source, folder=None):
    return zb.simulate(**json.loads((source / "study.json").read_text())["settings"], folder=folder, jobs=1)


def test_a_finished_study_says_which_model_made_it(folder):
    assert "earlier edition" in run(folder, folder).notes[0]


def test_an_unfinished_study_keeps_its_files_and_ends_with_one_model(folder):
    kept, lost = sorted((folder / "scenarios").iterdir())
    lost.unlink()
    stored = json.loads(kept.read_text())
    stored["fills"][2][1:3] = [4, 400]  # no fresh run would give the mode this mean error of 100
    kept.write_text(json.dumps(stored))
    with pytest.warns(zb.DataWarning, match="run again"):
        resumed = run(folder, folder)
    assert json.loads(kept.read_text()) == stored
    assert 100 in resumed.imputation["mae"].tolist()
    pd.testing.assert_frame_equal(resumed.coefficients, run(folder).coefficients)
    again = run(folder, folder)
    pd.testing.assert_frame_equal(again.imputation, resumed.imputation)
    assert again.notes == ()


def test_a_later_edition_is_refused(folder):
    path = next((folder / "scenarios").iterdir())
    path.write_text(json.dumps(json.loads(path.read_text()) | {"joint_model": 99}))
    with pytest.raises(zb.DataError, match="later zipbridge"):
        run(folder, folder)
