import pandas as pd
import pytest

import zipbridge as zb
from zipbridge.levels import find_level
from zipbridge.panel import overview
from zipbridge.panel.duplicates import has_subsamples

KEYS = {"subject": "plot", "time": "week"}


@pytest.fixture
def plants():
    """Plot b has three plants in week 1 and two in week 2; plot a has two and one."""
    columns = {"plot": list("bbbbbaaa"), "week": [1, 1, 1, 2, 2, 1, 1, 2], "y": [0, 2, None, 4, 5, 1, 3, 6]}
    return pd.DataFrame(columns).assign(plant=range(8))


@pytest.mark.parametrize(
    ("keys", "described", "extent"),
    [
        ({}, "8 rows, each taken to be independent", "8 rows, each taken to be independent"),
        ({"subject": "plot"}, "2 subjects (plot) with 3 to 5 rows each, in no order", "(plot) with 8 rows in all"),
        (KEYS | {"visits": "subsamples"}, "(week: 1, 2), with 1 to 3 rows a time", "8 rows at 2 times (week 1 to 2)"),
    ],
)
def test_a_panel_without_a_calendar_describes_itself_and_is_made_again(plants, keys, described, extent):
    panel = zb.make_panel(plants, "y", **keys)
    assert described in panel.describe()
    assert "1 of 8 counts missing" in panel.describe()
    assert extent in overview.extent(panel)
    assert panel.visits == keys.get("visits", "none")
    assert (len(panel.subject_columns), len(panel.time_columns)) == ("subject" in keys, "time" in keys)
    assert overview.time_columns(panel) == list(panel.time_columns)
    again = zb.make_panel(panel.data, "y", **{**panel.layout, "visits": panel.visits})
    assert again.describe() == panel.describe()


def test_subsamples_are_summed_up_by_their_real_subjects_and_times(plants):
    panel = zb.make_panel(plants, "y", **KEYS, visits="subsamples")
    table = overview.by_time(panel)
    assert table[["time", "observed", "missing", "mean", "zeros"]].to_numpy().tolist() == [
        [1, 4, 1, 1.5, 0.25],
        [2, 3, 0, 5, 0],
    ]
    assert overview.gap_patterns(panel).to_dict() == {"a": "complete", "b": "some rows missing"}
    assert overview.subject_codes(panel).tolist() == [1] * 5 + [0] * 3
    assert overview.periods(panel)[0].tolist() == (plants["week"] - 1).tolist()
    assert overview.by_time(zb.make_panel(plants, "y"))["mean"].tolist() == [3]


def test_subsamples_by_design_are_told_from_slips(plants, corn):
    assert has_subsamples(plants, "plot", "week")
    slips = (
        pd.concat([corn, corn.head(1)]),
        pd.concat([corn, corn]),
        corn.assign(week=corn["week"].replace(9, 8)).query("week > 5"),
    )
    for table in slips:
        assert not has_subsamples(table, "plot", "week")
        with pytest.raises(zb.DataError, match=r"are duplicates.*correct the table"):
            zb.make_panel(table, "larvae", **KEYS)


def test_a_refusal_keeps_every_row_and_every_subject_whole(plants):
    with pytest.raises(zb.DataError, match="visits='subsamples'") as refusal:
        zb.make_panel(plants, "y", **KEYS)
    assert not any(advice in str(refusal.value) for advice in ("keep one", "plant", "remove"))
    wide = pd.DataFrame({"pot": [1, 1, 2], "y1": 0, "y2": 1})
    with pytest.raises(zb.DataError, match=r"together by \(1 \| pot\)"):
        zb.make_panel(wide, "y", subject="pot", wide="y*")


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"time": "week"}, "Name the subject"),
        ({"subject": "plot", "visits": "own"}, "needs the column of times"),
        ({"subject": "plot", "until": "week"}, "needs the column of times"),
    ],
)
def test_options_that_contradict_each_other_are_refused(plants, keys, message):
    with pytest.raises(zb.DataError, match=message):
        zb.make_panel(plants, "y", **keys)


def test_a_wide_tables_columns_may_be_subsamples():
    wide = pd.DataFrame({"pot": [1, 2], "plant1": [3, None], "plant2": [None, 8]})
    panel = zb.make_panel(wide, "y", subject="pot", wide="plant*", visits="none")
    assert panel.time_columns == ()
    assert panel.widen(zb.impute("y ~ 1", panel, method="mode").data).to_numpy().tolist() == [[1, 3, 3], [2, 8, 8]]


def test_a_moment_is_found_without_its_zone_or_by_its_day():
    moments = pd.to_datetime(["2005-07-11 22:00", "2005-07-12 08:00", "2005-07-12 22:00"], utc=True)
    assert [find_level(text, moments, "t") for text in ("2005-07-12 22:00:00", "2005-07-11")] == [2, 0]
    for text in ("2005-07-12", "2005-07-11 09:00:00"):
        with pytest.raises(zb.DataError, match="no level"):
            find_level(text, moments, "t")
