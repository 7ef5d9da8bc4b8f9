"""Proportions on their way into a method and back."""

import numpy as np
import pandas as pd
import pytest

import zipbridge as zb

KEYS = {"subject": "plot", "time": "week"}


@pytest.fixture
def cover():
    values = [[0, 12.5, np.nan, 100], [7.3, np.nan, 0.1, 40], [np.nan] * 4]
    return pd.DataFrame({"plot": np.repeat([1, 2, 3], 4), "week": [1, 2, 3, 4] * 3, "cover": np.ravel(values)})


def medians(data, **options):
    return zb.impute("cover ~ 1", data, method="mode", family="beta", **options)


def test_percentages_come_back_as_percentages(cover):
    result = medians(cover, out_of=100, **KEYS)
    assert result.cells["value"].tolist() == pytest.approx([12.5, 7.3, *[9.9] * 4])
    assert result.data["cover"][cover["cover"].notna()].equals(cover["cover"].dropna())
    assert result.summary().title.startswith("Subject's median")


def test_each_row_may_have_its_own_whole(cover):
    cover["area"] = np.where(cover["cover"].isna(), 50.5, 100)
    assert medians(cover, out_of="area", **KEYS).cells["value"].iloc[0] == pytest.approx(0.125 * 50.5)
    cover.loc[2, "area"] = np.nan
    with pytest.raises(zb.DataError, match="row 2: the whole"):
        medians(cover, out_of="area", **KEYS)


def test_a_wide_table_of_proportions(cover):
    wide = cover.pivot(index="plot", columns="week", values="cover").add_prefix("week").reset_index()
    panel = zb.make_panel(wide, "cover", subject="plot", wide="week*", proportions=True)
    assert panel.widen(medians(panel, out_of=100).data)["week2"].tolist() == pytest.approx([12.5, 7.3, 9.9])
    with pytest.raises(zb.DataError, match="family='beta'"):
        zb.impute("cover ~ 1", panel, method="mode")


def test_whole_percentages_are_not_rounded_again(cover):
    panel = zb.make_panel(cover.round().astype("Int64"), "cover", **KEYS)
    assert medians(panel, out_of=100).data["cover"].iloc[-1] == pytest.approx(9.5)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"family": "beta"}, r"row 1 .*12.5 is above 1.*out_of=100"),
        ({"family": "beta", "out_of": 50}, r"row 3: 100.0 is above 50"),
        ({}, r"row 1 .*family='beta'"),
    ],
)
def test_values_outside_the_range_are_refused_by_row(cover, options, message):
    with pytest.raises(zb.DataError, match=message):
        zb.impute("cover ~ 1", cover, method="mode", **options, **KEYS)


@pytest.mark.parametrize("how", [["--steps", "mixed"], ["--m", 2]])
def test_the_command_fills_percentages(cli, panel, tmp_path, how):
    panel.assign(y=panel["y"] * 2.5).to_csv(tmp_path / "cover.csv", index=False)
    words = ["-f", "y ~ treatment | 1", "--subject", "subject", "--time", "time", "--family", "beta", "--out-of", 100]
    assert cli("impute", tmp_path / "cover.csv", *words, *how, "-o", tmp_path / "out.csv").status == 0
    filled = pd.read_csv(tmp_path / "out.csv")["y"].tail(len(panel))[panel["y"].isna().to_numpy()]
    assert filled.between(0, 100).all()
    assert filled.max() > 1
    assert (filled % 1 > 0).any()
