"""Python, the command and a report give one answer."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import zipbridge as zb
from zipbridge.r.validate import Validation

SAMPLES = Path(__file__).parents[1] / "analysis" / "samples"


@pytest.fixture
def herds():
    data = zb.simulate_panel(n=12, times=3, pi=0.2, loss=0.1, seed=4).drop(columns="y_complete")
    number = data["subject"].factorize()[0]
    return data.assign(herd=number // 3, sex=np.where(number % 3 == 0, "f", "m"))


def assert_same(table, answer):
    assert list(table) == list(answer)
    numbers = answer.select_dtypes(float)
    np.testing.assert_allclose(table[numbers.columns], numbers, rtol=1e-6)


def test_every_door_gives_the_same_numbers(report, without_r, cli, herds, tmp_path):
    formula = "y ~ treatment * sex + time"
    words = ["--cluster", "herd", "--compare", "treatment", "--by", "sex", "--pairs", "--at", "time=3", "--difference"]
    options = {"cluster": "herd", "compare": "treatment", "by": "sex", "pairs": True, "at": {"time": 3}}
    study = zb.analyze(formula, herds, subject="subject", time="time", m=3, scale="difference", **options)
    made = report(herds, formula, *words)
    assert_same(made.table("answer"), study.answer)
    assert all(line in made.first and line in made.err for line in study.findings)
    layout = ["--subject", "subject", "--time", "time", "--m", 3]
    run = cli("analyze", tmp_path / "trial.csv", "-f", formula, *layout, *words, "-o", tmp_path / "answer.csv")
    assert_same(pd.read_csv(tmp_path / "answer.csv"), study.answer)
    assert run.out.strip() == repr(study)


def test_a_report_from_python_on_rows_without_a_calendar(report, without_r, cli, herds, tmp_path):
    weights = {"treated": {"A": -1, "B": 0.5, "C": 0.5}}
    study = zb.analyse(
        "y ~ treatment + (1 | herd)", herds.drop(columns="time"), subject="subject", m=2, contrasts=weights
    )
    folder = zb.write_report(study, tmp_path / "python", formats="html", replicates=2, jobs=1)
    assert_same(pd.read_csv(folder / "tables" / "answer.csv"), study.answer)
    assert json.loads((folder / "manifest.json").read_text("utf-8"))["options"]["contrasts"] == weights
    assert "is left out." not in (folder / "report.html").read_text("utf-8")
    herds.to_csv(tmp_path / "a.csv", index=False)
    asked = ["--subject", "subject", "--m", 2, "--contrast", "treated: A=-1, B=1/2, C=0.5", "-o", tmp_path / "b.csv"]
    assert cli("analyse", tmp_path / "a.csv", "-f", "y ~ treatment + (1 | herd)", *asked).status == 0
    assert_same(pd.read_csv(tmp_path / "b.csv"), study.answer)


def test_naming_the_subject_always_clusters_the_errors(cli, tmp_path):
    words = ["fit", SAMPLES / "baseline.csv", "-f", "y ~ arm | 0", "--subject", "id", "--time", "visit"]
    expected = zb.fit("y ~ arm | 0", pd.read_csv(SAMPLES / "baseline.csv"), cluster="id", errors="auto").se.iloc[1]
    assert expected == pytest.approx(0.093, abs=5e-4)
    for more in ([], ["--compare", "arm"]):
        cli(*words, *more, "-o", tmp_path / "fit.csv")
        assert pd.read_csv(tmp_path / "fit.csv")["std_error"][1] == pytest.approx(expected)


def test_a_report_says_what_its_totals_imputed(report, without_r):
    data = pd.read_csv(SAMPLES / "effort.csv").rename(columns={"site": "subject", "year": "time", "count": "y"})
    made = report(data, "y ~ time + offset(log(days)) | 0", "--totals", "time", "--m", 4)
    assert "Imputed: 46 of the 150 counts (31%), 4 times over" in made.first
    assert "The 46 missing counts (31%) were imputed 4 times" in made.text
    assert "Nothing" not in made.text


def test_a_disagreement_about_the_papers_algorithm_stays_in_the_appendix(report, r, herds, monkeypatch):
    validate = zb.validate

    def spoilt(result, *more, **options):
        check = validate(result, *more, **options)
        return Validation(check.table.assign(verdict="disagrees"), check.versions) if more else check

    monkeypatch.setattr(zb, "validate", spoilt)
    made = report(herds, "y ~ treatment | 1", "--m", 2)
    assert "R agrees" in made.first
    assert "disagrees" not in made.first.replace("None disagrees", "")
    assert "disagreement in" in made.text


def test_other_steps_are_named_as_such(report, without_r, herds):
    made = report(herds, "y ~ treatment | 1", "--m", 2, "--steps", "gee")
    assert "GEE steps" in made.text
    assert "Paper's algorithm" not in made.text
