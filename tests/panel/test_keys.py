import unicodedata

import numpy as np
import pandas as pd
import pytest

import zipbridge as zb

MONTHS = ["Nov", "Dec", "Jan", "Feb"]


@pytest.fixture
def trial():
    """A subject is also a treatment with a block, and a time also a year with a month."""
    data = zb.simulate_panel(n=8, times=4, loss=0.2).drop(columns="y_complete")
    month = data["time"].map(dict(enumerate(MONTHS, 1)))
    return data.assign(block=(data["subject"] - 1) % 8, year=2020 + (data["time"] > 2), month=month).sample(
        frac=1, random_state=1
    )


SINGLE = {"subject": "subject", "time": "time"}
COMPOUND = {"subject": ["treatment", "block"], "time": ["month", "year"]}


@pytest.mark.parametrize("method", ["em", "joint", "mode"])
def test_a_compound_key_fills_as_its_single_column_does(trial, method):
    single, compound = (zb.impute("y ~ treatment", trial, **keys, method=method) for keys in (SINGLE, COMPOUND))
    pd.testing.assert_frame_equal(compound.data, single.data)
    assert list(compound.panel.times) == ["2020:Nov", "2020:Dec", "2021:Jan", "2021:Feb"]
    assert compound.cells["subject"].tolist() == [
        f"{arm}:{block}" for arm, block in trial.loc[single.cells.index, ["treatment", "block"]].to_numpy()
    ]


@pytest.mark.filterwarnings("ignore::zipbridge.DataWarning")
def test_a_compound_key_pools_and_totals_as_its_single_column_does(trial):
    single, compound = (
        zb.multiple_impute("y ~ treatment | 1", trial.dropna(), **keys, m=2, complete_grid=True)
        for keys in (SINGLE, COMPOUND)
    )
    pd.testing.assert_frame_equal(compound.stacked(), single.stacked())
    pd.testing.assert_frame_equal(compound.fit().tidy(), single.fit().tidy())
    totals = compound.totals(["year", "month"])
    assert totals["month"].tolist() == MONTHS
    assert totals["estimate"].tolist() == single.totals("time")["estimate"].tolist()


def test_the_command_line_takes_several_columns_unless_one_has_that_name(cli, trial, tmp_path):
    def filled(table, *keys):
        table.to_csv(tmp_path / "a.csv", index=False)
        run = cli("impute", tmp_path / "a.csv", "-f", "y ~ treatment", *keys)
        assert run.status == 0, run.err
        return run.out.split("\n", 1)[1]

    expected = filled(trial, "--subject", "subject", "--time", "time")
    assert filled(trial, "--subject", "treatment, block", "--time", "year,month") == expected
    assert (
        filled(trial.rename(columns={"subject": "block,year"}), "--subject", "block,year", "--time", "time") == expected
    )
    clustered = [
        cli("fit", tmp_path / "a.csv", "-f", "y ~ 1", "--cluster", by).out for by in ("treatment,block", "block,year")
    ]
    assert all("(24 clusters)" in out for out in clustered)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"subject": "block", "time": "time"}, "told apart by 'treatment'.*--subject block,treatment"),
        ({"subject": "block", "time": "year"}, "'treatment' with 'time' or by 'treatment' with 'month'"),
    ],
)
def test_duplicates_name_the_columns_that_tell_them_apart(trial, keys, message):
    with pytest.raises(zb.DataError, match=message):
        zb.make_panel(trial.drop(columns="subject"), "y", **keys)
    with pytest.raises(zb.DataError, match="No other column"):
        zb.make_panel(pd.concat([trial, trial.head(1)]), "y", **SINGLE)


def test_labels_that_join_alike_stay_apart_and_accents_do_not_part():
    data = pd.DataFrame({"a": ["x:y", "x"], "b": ["z", "y:z"], "t": 1, "y": [1, 2]})
    assert len(zb.make_panel(data, "y", subject=["a", "b"], time="t").subjects) == 2
    data = pd.DataFrame({"id": [unicodedata.normalize(form, "é") for form in ("NFC", "NFD")], "t": [1, 2], "y": 1})
    assert len(zb.make_panel(data, "y", subject="id", time="t").subjects) == 1


@pytest.mark.parametrize("name", ["block", "month"])
def test_a_missing_part_of_a_key_is_refused(trial, name):
    with pytest.raises(zb.DataError, match=f"Column '{name}'.* is missing"):
        zb.make_panel(trial.assign(**{name: trial[name].mask(np.arange(len(trial)) == 3)}), "y", **COMPOUND)
