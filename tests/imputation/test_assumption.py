import numpy as np
import pandas as pd
import pytest

import zipbridge as zb

FORMULA = "y ~ arm * factor(time) | 1"
KEYS = {"subject": "subject", "time": "time", "arm": "arm"}


@pytest.fixture(scope="module")
def trial():
    """The drug cuts the mean to a third. Two in five leave after the second of four visits."""
    data = zb.simulate_panel(n=400, times=4, pi=0.2, beta=(2, np.log(1 / 3), 0, 0), seed=3).query("treatment != 'C'")
    left = (data["subject"] % 5 < 2) & (data["time"] > 2)
    return data.assign(arm=data["treatment"].map({"A": "placebo", "B": "drug"}).astype(str), y=data["y"].mask(left))


def dropouts_means(draws, data):
    return np.mean([table["y"][data["y"].isna()].groupby(data["arm"]).mean() for table in draws.datasets], axis=0)


@pytest.fixture(scope="module")
def at_random(trial):
    return dropouts_means(zb.multiple_impute(FORMULA, trial, **KEYS, m=4), trial)


def test_jump_to_reference_gives_the_dropouts_the_reference_arms_mean(trial, at_random):
    draws = zb.multiple_impute(FORMULA, trial, **KEYS, m=4, assume="jump-to-reference", reference="placebo")
    drug, placebo = dropouts_means(draws, trial)
    assert drug == pytest.approx(0.8 * np.exp(2), rel=0.08)
    assert placebo == at_random[1]
    assert "conservative" in draws.fit(errors="sandwich").summary()


def test_copy_reference_lies_between_since_earlier_low_counts_carry_over(trial, at_random):
    draws = zb.multiple_impute(FORMULA, trial, **KEYS, m=4, assume="copy-reference", reference="placebo")
    assert 1.5 * at_random[0] < dropouts_means(draws, trial)[0] < 0.97 * at_random[1]


def test_each_arm_has_its_own_delta(trial, at_random):
    draws = zb.multiple_impute(FORMULA, trial, **KEYS, m=4, delta={"drug": np.log(2)})
    assert dropouts_means(draws, trial) / at_random == pytest.approx([2, 1], rel=0.03)
    assert "multiplied by 2 in drug" in draws.summary()


def test_at_the_tipping_point_the_interval_reaches_no_effect(trial):
    data, options = trial[trial["subject"] % 8 == 0], {"formula": "y ~ arm | 0", "errors": "sandwich"}
    draws = zb.multiple_impute(FORMULA, data, **KEYS, reference="placebo", m=4)
    table = draws.tipping_point("arm", **options)
    assert table["estimate"].is_monotonic_increasing
    (point,) = table["tipping_point"].unique()
    tipped = zb.multiple_impute(FORMULA, data, **KEYS, m=4, delta={"drug": point}).fit(**options)
    assert tipped.compare("arm", reference="placebo")["conf_high"].item() == pytest.approx(1, abs=0.04)
    assert (
        f"drug / placebo is significant at the 5% level until delta reaches about {point:.2f}"
        in table.attrs["notes"][0]
    )
    assert [line.get_xdata()[0] for line in zb.plots.tipping_point(table).axes[0].lines][-1] == point
    assert draws.tipping_point("arm", deltas=[-0.1, 0.1], **options)["tipping_point"].isna().all()


def test_the_command_line_passes_them_on(cli, trial, tmp_path):
    data = trial[trial["subject"] % 16 == 0]
    data.to_csv(tmp_path / "a.csv", index=False)
    options = [tmp_path / "a.csv", "-f", FORMULA, "--subject", "subject", "--time", "time", "--m", 2, "--arm", "arm"]
    options += ["--assume", "copy-reference", "--reference", "placebo", "--delta", "drug=0.5"]
    assert cli("impute", *options, "-o", tmp_path / "b.csv").status == 0
    draws = zb.multiple_impute(
        FORMULA, data, **KEYS, m=2, assume="copy-reference", reference="placebo", delta={"drug": 0.5}
    )
    np.testing.assert_array_equal(pd.read_csv(tmp_path / "b.csv")["y"], draws.stacked()["y"].astype(float))
    run = cli("fit", *options, "--errors", "sandwich", "--compare", "arm", "--tipping-point")
    assert "Copy-reference" in run.out
    assert "Delta moves the missing counts of arm drug" in run.out


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"assume": "jump-to-reference", "reference": "control"}, "no level 'control'.*drug, placebo"),
        ({"assume": "jump-to-reference"}, "reference=.*drug, placebo"),
        ({"delta": {"active": 1}}, "no level 'active'.*drug, placebo"),
        ({"delta": {"drug": 1}, "arm": None}, "arm="),
        ({"assume": "copy-reference", "reference": "A", "arm": "treatment"}, "'treatment' in the formula"),
        ({"assume": "copy-reference", "reference": 1, "arm": "time"}, "stay in one arm"),
        ({"assume": "worst"}, "'jump-to-reference'"),
        ({"arm": "group"}, "no column 'group'"),
    ],
)
def test_a_bad_assumption_is_named(trial, options, message):
    with pytest.raises(zb.DataError, match=message):
        zb.multiple_impute(FORMULA, trial, **KEYS | options)
