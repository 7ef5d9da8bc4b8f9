import io

import numpy as np
import pandas as pd
import pytest

import zipbridge as zb


@pytest.fixture
def long():
    data = zb.simulate_panel(n=10, times=3, loss=0.2).drop(columns="y_complete")
    return data.assign(rain=np.random.default_rng(1).normal(size=len(data)).round(2))


@pytest.fixture
def wide(long):
    table = long.pivot(index=["subject", "treatment"], columns="time")
    table.columns = [f"{name}.{time}" for name, time in table]
    return table.reset_index().drop(columns="subject")


@pytest.mark.parametrize("pattern", ["y.*", "y.*,rain.*"])
def test_a_wide_file_with_no_identifier_and_a_wide_covariate_is_its_long_form(cli, long, wide, tmp_path, pattern):
    wide.to_csv(tmp_path / "a.csv", index=False)
    run = cli("impute", tmp_path / "a.csv", "-f", "y ~ treatment + rain | 1", "--wide", pattern)
    found = pd.read_csv(io.StringIO(run.out))
    expected = zb.impute("y ~ treatment + rain | 1", long, subject="subject", time="time").data
    assert list(found) == list(wide)
    assert found.filter(like="y.").to_numpy().ravel().tolist() == expected["y"].tolist()
    assert "Took rain at each time from rain.1, rain.2, rain.3" in run.err


def test_python_takes_a_wide_table_and_gives_it_back(long, wide):
    panel = zb.make_panel(wide.set_axis([f"plot {number}" for number in wide.index]), "y", wide="y.*")
    draws = zb.multiple_impute("y ~ . | 1", panel, m=2)
    expected = zb.multiple_impute("y ~ treatment + time + rain | 1", long, subject="subject", time="time", m=2)
    back = panel.widen(draws.datasets[1])
    assert back.filter(like="y.").to_numpy().ravel().tolist() == expected.datasets[1]["y"].tolist()
    pd.testing.assert_frame_equal(back.reset_index(drop=True).mask(wide.isna()), wide)


def test_a_wide_covariate_that_lacks_a_time_is_named(cli, wide, tmp_path):
    wide.drop(columns="rain.2").to_csv(tmp_path / "a.csv", index=False)
    assert "no 'rain.2'" in cli("fit", tmp_path / "a.csv", "-f", "y ~ rain", "--wide", "y.*").err
    assert cli("fit", tmp_path / "a.csv", "-f", "y ~ rain.1", "--wide", "y.*").status == 0


@pytest.mark.parametrize(
    ("response", "options", "cause"),
    [
        ("arm", {"wide": "w*"}, "already has a column 'arm'"),
        ("y", {"wide": ["w1", "w2"], "subject": "w1"}, "'w1' names the subject"),
        ("y", {"wide": "x*"}, 'matches --wide "x\\*"'),
    ],
)
def test_each_fault_of_the_wide_columns_is_named(response, options, cause):
    table = pd.DataFrame({"arm": ["a", "b"], "w1": [1, 2], "w2": [0, 3]})
    with pytest.raises(zb.DataError, match=cause):
        zb.make_panel(table, response, **options)
