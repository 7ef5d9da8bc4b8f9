import numpy as np
import pandas as pd
import pytest

import zipbridge as zb

KEYS = {"subject": "id", "time": "visit"}
JUMP = {"assume": "jump-to-reference", "arm": "arm", "reference": "placebo"}
pytestmark = pytest.mark.filterwarnings("ignore::zipbridge.DataWarning")


@pytest.fixture(scope="module")
def trial():
    """The drug cuts the mean from 6 to 2 after baseline. A third of the patients leave after visit 0 or 1."""
    rng = np.random.default_rng(8)
    who, visit = np.indices((90, 4)).reshape(2, -1)
    data = pd.DataFrame({"id": who, "visit": visit, "arm": np.where(who % 2, "drug", "placebo")})
    data = data.assign(treated=who % 2 * (visit > 0), x=rng.uniform(1, 9, 90).round(2)[who], site=who % 6)
    left = (who % 3 == 0) & (visit > who // 45)
    return data.assign(y=np.where(left, np.nan, rng.poisson(6 - 4 * data["treated"])))


def test_a_square_is_drawn_with_its_root_or_refused_by_name(trial):
    data = trial.assign(x=trial["x"].mask(trial["id"] < 20), x2=(trial["x"] ** 2).mask(trial["id"] < 25))
    formula = "y ~ x + x2 | 0"
    draws = zb.multiple_impute(formula, data, **KEYS, m=2)
    for table in (*draws.datasets, zb.impute(formula, data, **KEYS, method="mode").data):
        assert table["x2"].to_numpy() == pytest.approx(table["x"] ** 2)
    assert not draws.datasets[0]["x"].equals(draws.datasets[1]["x"])
    with pytest.raises(zb.DataError, match=r"'x2' follows from 'x'.*write I\(x\^2\) in place of x2"):
        zb.multiple_impute(formula, data.assign(x=data["x"].mask(data["id"] > 80)), **KEYS, m=2)


def test_a_drawn_site_lies_in_the_subjects_known_region(trial):
    data = trial.assign(site=trial["site"].mask(trial["id"] < 30), region=np.where(trial["site"] < 2, "north", "south"))
    for table in zb.multiple_impute("y ~ region + factor(site) | 0", data, **KEYS, m=2).datasets:
        assert ((table["site"] < 2) == (table["region"] == "north")).all()


@pytest.mark.parametrize("rows", ["blank", "added", "absent"])
def test_the_arm_after_baseline_jumps_with_the_arm(trial, rows):
    data, drug = trial if rows == "blank" else trial.dropna(), trial["y"][trial["arm"] == "drug"]
    formula, options = "y ~ arm + factor(visit) + treated | 0", {**KEYS, "m": 4, "complete_grid": rows == "added"}
    for assumption, expected in ((JUMP, 6), ({}, 2)):
        total = zb.multiple_impute(formula, data, **options, **assumption).totals("arm")["estimate"][0]
        assert (total - drug.sum()) / drug.isna().sum() == pytest.approx(expected, rel=0.2)


def test_one_fill_may_add_rows_whose_columns_follow_from_others(trial):
    filled = zb.impute("y ~ arm + treated | 1", trial.dropna(), **KEYS, complete_grid=True, method="mode").data
    assert filled.sort_values(["id", "visit"])["treated"].tolist() == trial["treated"].tolist()


def test_sites_within_the_arms_cannot_jump(trial):
    with pytest.raises(zb.DataError, match=r"write \(1 \| site\) in place of site"):
        zb.multiple_impute("y ~ arm + factor(site) | 0", trial, **KEYS, **JUMP)


@pytest.mark.parametrize("states", [["on"], ["on", "paused"]])
def test_a_final_state_is_never_left_and_is_reached_at_its_observed_rate(states):
    rng = np.random.default_rng(1)
    who, visit = np.indices((240, 5)).reshape(2, -1)
    off = visit >= rng.geometric(0.25, 240)[who]
    state = pd.Series(np.where(off, "off", rng.choice(states, len(who))))
    lost = ((who % 2 == 0) & (visit > 1)) | ((who % 6 == 1) & (visit % 4 > 0))
    data = pd.DataFrame({"id": who, "visit": visit, "state": state.mask(lost)})
    draws = zb.multiple_impute(
        "y ~ state | 0", data.assign(y=np.where(lost, np.nan, rng.poisson(3 + off))), **KEYS, m=6
    )
    drawn = np.array([table["state"] == "off" for table in draws.datasets]).reshape(6, 240, 5)
    assert (drawn[..., 1:] >= drawn[..., :-1]).all()
    at_risk = drawn[:, ::2][~drawn[:, ::2, 1]]
    assert at_risk[:, 2:].mean(axis=0) == pytest.approx(1 - 0.75 ** np.arange(1, 4), abs=0.1)
