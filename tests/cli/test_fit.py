import numpy as np
import pandas as pd
import pytest

import zipbridge as zb

OPTIONS = ["-f", "y ~ treatment + time | 1", "--subject", "subject", "--time", "time"]


@pytest.fixture
def trial(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    data = zb.simulate_panel(n=8, times=3, loss=0.2).drop(columns="y_complete")
    data.to_csv("a.csv", index=False)
    return data


def assert_saved(name, expected):
    numbers = expected.select_dtypes(float)
    np.testing.assert_allclose(pd.read_csv(name)[numbers.columns], numbers)


def test_a_question_gets_errors_clustered_by_subject(cli, trial):
    asked = ["--compare", "treatment", "--reference", "B", "--at", "time=2", "--difference"]
    run = cli("fit", "a.csv", *OPTIONS, "--hurdle", *asked, "-o", "b.csv")
    fit = zb.fit(OPTIONS[1], trial, hurdle=True, cluster="subject", errors="jackknife")
    assert_saved("b.csv", fit.tidy())
    assert_saved("b-tests.csv", fit.tests())
    assert_saved("b-comparisons.csv", fit.compare("treatment", reference="B", scale="difference", at={"time": 2}))
    assert "C - B" in run.out
    assert "Jackknife errors" in run.out


def test_with_m_the_answers_are_pooled(cli, trial):
    asked = ["--compare", "treatment", "--by", "time", "--totals", "time", "--base", 1]
    run = cli("fit", "a.csv", *OPTIONS, "--m", 3, "--errors", "sandwich", *asked, "-o", "b.csv")
    draws = zb.multiple_impute(OPTIONS[1], trial, subject="subject", time="time", m=3)
    assert_saved("b-comparisons.csv", draws.fit(errors="sandwich").compare("treatment", by="time"))
    assert_saved("b-totals.csv", draws.totals("time", base=1))
    assert "Pooled over 3 imputations, with sandwich errors" in run.out


def test_with_m_dropouts_that_have_no_row_are_imputed(cli, trial):
    expected = cli("fit", "a.csv", *OPTIONS[2:], "-f", "y ~ treatment | 0", "--m", 2, "--totals", "time").out
    trial.dropna().to_csv("a.csv", index=False)
    assert cli("fit", "a.csv", *OPTIONS[2:], "-f", "y ~ treatment | 0", "--m", 2, "--totals", "time").out == expected
    trial.dropna().assign(rain=lambda data: data.index).to_csv("a.csv", index=False)
    assert "are not in these fits" in cli("fit", "a.csv", *OPTIONS[2:], "-f", "y ~ rain | 0", "--m", 2).out


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--by", "time"], "--by needs --compare"),
        (["--totals", "time"], "--m 20"),
        (["--compare", "treatment", "--reference", "Z"], "no level 'Z'"),
        (["--errors", "robust"], "'jackknife'"),
    ],
)
def test_bad_questions(cli, trial, words, message):
    run = cli("fit", "a.csv", *OPTIONS, *words)
    assert (run.status, run.out) == (2, "")
    assert message in run.err
