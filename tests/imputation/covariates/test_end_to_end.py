"""Filled covariates as users meet them: in results, in pooled fits and in the files that commands write."""

import numpy as np
import pandas as pd
import pytest

import zipbridge as zb

SUBJECTS, TIMES = 24, 3
FORMULA = "y ~ soil + wet + rain | 1"


@pytest.fixture
def typed():
    """A long table as text. No value of rain occurs twice, so a wide column's fill may come from another."""
    rng = np.random.default_rng(4)
    plot, week = np.indices((SUBJECTS, TIMES)).reshape(2, -1)
    table = pd.DataFrame(
        {
            "plot": [f"{number:03}" for number in plot],
            "week": (week + 1).astype(str),
            "soil": np.array(["clay", "sand", "silt"])[plot % 3],
            "wet": rng.choice(["TRUE", "FALSE"], len(plot)),
            "rain": [f"{value / 10:.3f}" for value in rng.permutation(len(plot))],
            "y": (rng.poisson(4, len(plot)) * (rng.random(len(plot)) < 0.8)).astype(str),
        }
    )
    table.loc[plot < 2, "soil"] = ""
    table.loc[[4, 9, 20, 31, 50, 63], ["wet", "rain"]] = ""
    table.loc[[9, 13, 40], "y"] = ""
    return table


def as_text(path):
    return pd.read_csv(path, dtype=str, keep_default_na=False)


def test_results_hold_and_name_the_filled_covariates(typed, tmp_path):
    typed.to_csv(tmp_path / "long.csv", index=False)
    data, filled = zb.read_table(tmp_path / "long.csv"), {"soil": 6, "wet": 6, "rain": 6}
    single = zb.impute(FORMULA, data, subject="plot", time="week", method="mode")
    draws = zb.multiple_impute(FORMULA, data, subject="plot", time="week", m=3)
    assert single.filled_covariates == draws.filled_covariates == filled
    for table in (single.data, *draws.datasets):
        assert table.notna().all(axis=None)
        pd.testing.assert_frame_equal(table[list(filled)].mask(data.isna()), data[list(filled)])

    pooled = draws.fit(errors="sandwich")
    each = [zb.fit(FORMULA, table).coef for table in draws.datasets]
    np.testing.assert_allclose(pooled.tidy()["estimate"], np.mean(each, axis=0), atol=1e-5)
    assert not draws.datasets[0]["rain"].equals(draws.datasets[1]["rain"])
    assert "soil (6 rows), wet (6 rows), rain (6 rows)" in " ".join(pooled.notes)


def test_stacked_tables_keep_the_spelling_of_the_file(typed, tmp_path, cli):
    typed.to_csv(tmp_path / "long.csv", index=False)
    layout = "--subject", "plot", "--time", "week"
    run = cli("impute", tmp_path / "long.csv", *layout, "-f", FORMULA, "--m", 2, "--mark", "-o", tmp_path / "out.csv")
    assert "Missing covariates were drawn" in run.err
    before, *after = (table.reset_index(drop=True) for _, table in as_text(tmp_path / "out.csv").groupby(".imp"))
    pd.testing.assert_frame_equal(before[typed.columns], typed)
    for table in after:
        for name in ("soil", "wet", "rain"):
            assert (table[f"{name}_imputed"] == "TRUE").equals(typed[name] == "")
            assert set(table[name]) == set(typed[name]) - {""}


def test_a_wide_file_is_filled_and_spelt_as_its_long_form(typed, tmp_path, cli):
    def widened(long):
        wide = long.pivot(index=["plot", "soil"], columns="week", values=["y", "wet", "rain"])
        return wide.set_axis([f"{name}.{week}" for name, week in wide], axis=1).reset_index()

    typed.to_csv(tmp_path / "long.csv", index=False)
    widened(typed).to_csv(tmp_path / "wide.csv", index=False)
    for shape, layout in {"long": ("--time", "week"), "wide": ("--wide", "y.*")}.items():
        options = "--subject", "plot", *layout, "-f", FORMULA, "--method", "mode"
        assert cli("impute", tmp_path / f"{shape}.csv", *options, "-o", tmp_path / f"{shape}-out.csv").status == 0
    pd.testing.assert_frame_equal(as_text(tmp_path / "wide-out.csv"), widened(as_text(tmp_path / "long-out.csv")))


def test_dropouts_with_no_rows_have_their_exposure_drawn(tmp_path, cli):
    rng = np.random.default_rng(5)
    who, visit = np.indices((120, 4)).reshape(2, -1)
    data = pd.DataFrame({"id": who, "visit": visit, "days": rng.choice([10, 40], len(who))})
    data = data.assign(y=rng.poisson(0.5 * data["days"]))[visit <= rng.integers(1, 4, 120)[who]]
    data.to_csv(tmp_path / "in.csv", index=False)
    options = "--subject", "id", "--time", "visit", "-f", "y ~ offset(log(days)) | 0", "--complete-grid", "--mark"
    assert cli("impute", tmp_path / "in.csv", *options, "--m", 3, "-o", tmp_path / "out.csv").status == 0
    added = pd.read_csv(tmp_path / "out.csv").query("`.imp` > 0 and y_imputed")
    assert len(added) == 3 * (480 - len(data))
    assert added["days_imputed"].all()
    np.testing.assert_allclose(added.groupby("days")["y"].mean(), [5, 20], rtol=0.15)
    assert "(zipbridge impute --m 20)" in cli("impute", tmp_path / "in.csv", *options).err
