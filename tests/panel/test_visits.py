import io
import tracemalloc

import numpy as np
import pandas as pd
import pytest

import zipbridge as zb

pytestmark = pytest.mark.filterwarnings("ignore::zipbridge.DataWarning")
KEYS = {"subject": "id", "time": "day"}


@pytest.fixture(scope="module")
def clinic():
    """Each patient has 3 to 8 visits on days of its own, and a rate that wanders in real time."""
    rng, tables = np.random.default_rng(4), []
    for patient in range(250):
        gaps = rng.exponential(30, rng.integers(3, 9)) + 0.1
        level = [rng.normal()]
        for kept in np.exp(-gaps[1:] / 60):
            level.append(kept * level[-1] + np.sqrt(1 - kept**2) * rng.normal())
        counts = rng.poisson(np.exp(1.5 + np.array(level)))
        tables.append(pd.DataFrame({"id": patient, "day": gaps.cumsum(), "gap": gaps, "truth": counts}))
    data = pd.concat(tables, ignore_index=True).sample(frac=1, random_state=1)
    return data.assign(y=data["truth"].mask(rng.random(len(data)) < 0.2))


def test_only_planned_visits_are_gaps_and_they_beat_the_subjects_median(clinic):
    with pytest.warns(zb.DataWarning, match="own visit times"):
        result = zb.impute("y ~ 1", clinic, **KEYS, method="joint")
    gaps = clinic["y"].isna()
    assert result.data.index.equals(clinic.index)
    assert result.cells["time"].equals(clinic["day"][gaps].rename("time"))
    assert (
        f"3 to 8 visits each, at their own times (day); {gaps.sum()} of {len(clinic):,} counts"
        in result.panel.describe()
    )
    median = clinic.groupby("id")["y"].transform("median").fillna(clinic["y"].median())
    errors = [(fill - clinic["truth"])[gaps].abs().mean() for fill in (result.data["y"], median)]
    assert errors[0] < errors[1]


def test_totals_ask_which_counts_were_planned(clinic):
    data = clinic[clinic["id"] < 40]
    with pytest.raises(zb.DataError, match="visits='shared'"):
        zb.multiple_impute("y ~ 1", data, **KEYS, m=2).totals()
    draws = zb.multiple_impute("y ~ 1", data, **KEYS, m=2, visits="own", complete_grid=True)
    assert draws.totals()["estimate"].item() == np.mean([table["y"].sum() for table in draws.datasets])
    assert draws.fit("y ~ 1 | 0").fits[0].nobs == len(data)


def test_the_papers_algorithm_runs_by_visit_number_and_says_so(clinic):
    with pytest.raises(zb.DataError, match="--visits number"):
        zb.impute("y ~ 1", clinic, **KEYS)
    numbered = clinic.assign(visit=clinic.groupby("id")["day"].rank())
    expected = zb.impute("y ~ 1", numbered, subject="id", time="visit", visits="shared").data["y"]
    assert zb.impute("y ~ 1", clinic, **KEYS, visits="number").data["y"].equals(expected)


def test_a_small_table_that_the_papers_algorithm_took_is_still_taken(clinic):
    data = clinic[clinic["id"] < 12]
    assert zb.impute("y ~ 1", data, **KEYS).data.equals(zb.impute("y ~ 1", data, **KEYS, visits="shared").data)


def test_a_shared_calendar_with_many_absent_rows_stays_shared():
    data = zb.simulate_panel(n=20, times=8, loss=0.6, mechanism="dropout").dropna()
    assert zb.make_panel(data, "y", subject="subject", time="time").visits == "shared"


@pytest.mark.parametrize("subjects", [10_000, 2])
def test_timestamps_do_not_exhaust_memory(subjects):
    rows = np.arange(30_000)
    data = pd.DataFrame({"id": rows % subjects, "day": pd.to_datetime(rows, unit="s"), "y": 1})
    tracemalloc.start()
    with pytest.raises(zb.DataError, match="timestamps"):
        zb.impute("y ~ 1", data, **KEYS)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 30e6


def test_the_time_since_the_last_visit(clinic):
    np.testing.assert_allclose(zb.time_since_last(clinic, **KEYS), clinic["gap"])
    dated = clinic.assign(day=pd.Timestamp("2024-01-01") + pd.to_timedelta(clinic["day"], "D"), entry="2024-01-01")
    for start in ("2024-01-01", "entry"):
        np.testing.assert_allclose(zb.time_since_last(dated, **KEYS, start=start), clinic["gap"], rtol=1e-6)
    for table, start in ((dated, None), (clinic, 50)):
        with pytest.raises(zb.DataError, match="--start"):
            zb.time_since_last(table, **KEYS, start=start)


def test_the_command_line_offers_it_as_an_exposure(cli, clinic, tmp_path):
    clinic[["id", "day", "y"]].to_csv(tmp_path / "a.csv", index=False)
    options = [
        tmp_path / "a.csv",
        "-f",
        "y ~ offset(log(days)) | 0",
        "--subject",
        "id",
        "--time",
        "day",
        "--since-last",
        "days",
    ]
    assert cli("fit", *options, "-o", tmp_path / "b.csv").status == 0
    seen = clinic.dropna()
    assert pd.read_csv(tmp_path / "b.csv")["estimate"].item() == pytest.approx(
        np.log(seen["y"].sum() / seen["gap"].sum())
    )
    assert list(pd.read_csv(io.StringIO(cli("impute", *options, "--method", "mode").out))) == ["id", "day", "y"]


@pytest.mark.parametrize("method", ["em", "joint", "mode"])
def test_a_gap_with_no_exposure_is_filled_with_0(panel, method):
    data = panel.assign(
        days=(panel.index % 5 > 0) * 7.0, y=panel["y"].where(panel.index % 5 > 0).mask(panel.index % 10 == 0, 0)
    )
    filled = zb.impute("y ~ offset(log(days)) | 1", data, subject="subject", time="time", method=method).data
    assert not filled.query("days == 0")["y"].any()
    assert filled["y"][data["y"].isna()].any()
    with pytest.raises(zb.DataError, match="no exposure"):
        zb.impute("y ~ offset(log(days)) | 1", data.assign(y=1), subject="subject", time="time", method=method)
