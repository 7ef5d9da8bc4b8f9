import numpy as np
import pandas as pd
import pytest

import zipbridge as zb

KEYS = {"subject": "id", "time": "visit", "until": "last"}
pytestmark = pytest.mark.filterwarnings("ignore::zipbridge.DataWarning")


@pytest.fixture
def small():
    """1 dies after visit 1 and has a blank row after that; 2 misses visit 2, its last; 3 stays to the end."""
    columns = {"id": [1, 1, 2, 3, 3, 3], "visit": [1, 2, 1, 1, 2, 3], "y": [4, None, 2, 1, None, 3]}
    return pd.DataFrame(columns).assign(last=[1, None, 2.5, None, None, None])


@pytest.fixture
def deaths():
    data = zb.simulate_panel(n=20, times=5, loss=0.15, seed=3).rename(columns={"subject": "id", "time": "visit"})
    data["last"] = np.minimum(data["id"] % 8, 5)
    dead = data["visit"] > data["last"]
    return data.assign(y=data["y"].mask(dead), rain=np.sin(data.index.to_series()).mask(dead))


@pytest.mark.parametrize(
    "spell",
    [
        lambda times: times,
        lambda times: pd.Timestamp("2024-01-01") + pd.to_timedelta(times, "D"),
        lambda times: times.map(lambda time: f"week{time:.0f}", na_action="ignore"),
    ],
)
def test_later_times_are_neither_gaps_nor_added(small, spell):
    table = small.assign(visit=spell(small["visit"]), last=spell(small["last"]))
    panel = zb.make_panel(table, "y", **KEYS, complete_grid=True)
    assert panel.planned.T.tolist() == [[True, False, False], [True, True, False], [True, True, True]]
    assert panel.data["id"].tolist() == [*small["id"], 2]
    assert "2 of 6 counts missing" in panel.describe()
    assert (zb.make_panel(panel.data, "y", **panel.layout).planned == panel.planned).all()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"y": [4, 0, 2, 1, 1, 3]}, "'y', row 1: the count 0 lies after"),
        ({"last": [1, 2, 3, 3, 3, 3]}, "'last', row 1.*one value for each subject"),
        ({"last": ["1", "1", "alive", "3", "3", "3"]}, "row 2: 'alive' is not a time"),
        ({"last": pd.Timestamp("2024-01-01")}, "must hold numbers"),
    ],
)
def test_a_table_that_contradicts_until_is_refused_by_row(small, change, message):
    with pytest.raises(zb.DataError, match=message):
        zb.make_panel(small.assign(**change), "y", **KEYS)


@pytest.mark.parametrize(
    "options",
    [{"method": "em"}, {"method": "mode"}, *({"method": "joint", "visits": kind} for kind in ("own", "subsamples"))],
)
def test_no_method_fills_a_row_after_until(deaths, options):
    result, dead = zb.impute("y ~ treatment + rain | 1", deaths, **KEYS, **options), deaths["visit"] > deaths["last"]
    assert result.data["y"].isna().equals(dead)
    assert result.data["rain"].equals(deaths["rain"])
    assert result.cells.index.equals(deaths.index[deaths["y"].isna() & ~dead])


def test_a_dot_does_not_stand_for_the_last_time(deaths):
    table = deaths[["id", "visit", "y", "treatment", "last"]]
    for data, keys in ((table, KEYS), (zb.make_panel(table, "y", **KEYS), {})):
        assert "last" not in zb.impute("y ~ .", data, **keys, method="mode").completion.prepared.coding.formula.columns


def test_totals_count_the_living_whether_or_not_the_dead_have_rows(deaths):
    deaths.loc[5, "rain"] = np.nan
    alive = deaths["visit"] <= deaths["last"]
    for table in (deaths, deaths[alive]):
        draws = zb.multiple_impute("y ~ treatment + rain | 1", table, **KEYS, m=3)
        assert draws.filled_covariates == {"rain": 1}
        assert all(one[["y", "rain"]].notna().sum().tolist() == [alive.sum()] * 2 for one in draws.datasets)
        sums = pd.concat(draws.datasets).groupby("visit")["y"].sum() / 3
        assert draws.totals("visit")["estimate"].to_numpy() == pytest.approx(sums.to_numpy(float))
