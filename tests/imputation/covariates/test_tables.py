"""What the completed tables hold, whatever the statistics."""

import numpy as np
import pandas as pd
import pytest

from zipbridge.errors import DataError
from zipbridge.formula.design import build
from zipbridge.formula.parse import parse
from zipbridge.imputation.covariates import draw_covariates, fill_covariates

SUBJECTS, TIMES = 30, 4


def study():
    rng = np.random.default_rng(1)
    subject, time = np.repeat(np.arange(SUBJECTS), TIMES), np.tile(np.arange(TIMES), SUBJECTS)
    return pd.DataFrame(
        {
            "subject": subject,
            "time": time,
            "site": [f"s{code}" for code in subject],
            "y": np.where(rng.random(len(time)) < 0.1, np.nan, rng.poisson(2, len(time))),
            "age": pd.array(rng.integers(20, 70, SUBJECTS)[subject], dtype="Int64"),
            "soil": pd.Categorical(rng.choice(["sand", "clay", "loam"], SUBJECTS)[subject], ["sand", "loam", "clay"]),
            "wet": pd.array(rng.random(len(time)) < 0.4, dtype="boolean"),
            "sky": rng.choice(["sun", "rain", "fog"], len(time)),
            "day": pd.Timestamp("2020-05-01", tz="UTC") + pd.to_timedelta(rng.integers(0, 90, len(time)), "D"),
            "heat": np.array([11.0, 14.5, 19.0, 16.0])[time],
            "x": rng.lognormal(size=len(time)),
        }
    )


def hide(data, name, rows):
    data[name] = data[name].mask(np.asarray(rows))


def arguments(formula, data):
    return parse(formula, data.columns), data, data["y"].to_numpy(), data["subject"].to_numpy(), data["time"].to_numpy()


def draw(formula, data, m=2, seed=0):
    return draw_covariates(*arguments(formula, data), m, np.random.default_rng(seed))


def fill(formula, data):
    return fill_covariates(*arguments(formula, data), np.random.default_rng(0))


def test_every_kind_of_column_is_completed_and_keeps_its_type():
    data, rng = study().set_axis([7] * (SUBJECTS * TIMES)), np.random.default_rng(2)
    names = ["age", "soil", "wet", "sky", "day", "heat"]
    for name in names:
        hide(data, name, (rng.random(len(data)) < 0.2) | (data["time"] == 2 if name == "heat" else data["subject"] < 4))
    formula, before = "y ~ age * soil + wet + sky + day + heat + log(x) | wet", data.copy()
    for table in [*draw(formula, data), fill(formula, data)]:
        assert set(table) == set(names)
        assert not table.isna().any().any()
        pd.testing.assert_frame_equal(table[names].mask(data[names].isna().to_numpy()), data[names])
        assert (table[["age", "soil"]].groupby(data["subject"].to_numpy()).nunique() == 1).all().all()
        assert (table["heat"].groupby(data["time"].to_numpy()).nunique() == 1).all()
    pd.testing.assert_frame_equal(data, before)


def test_a_value_known_elsewhere_in_its_subject_or_time_is_carried_over():
    truth, data = study(), study()
    hide(data, "age", data["time"] > 0)
    hide(data, "heat", data["subject"] != 5)
    for table in [*draw("y ~ age + heat", data), fill("y ~ age + heat", data)]:
        pd.testing.assert_frame_equal(table, truth[["age", "heat"]])


def test_complete_covariates_give_tables_without_columns():
    assert [table.shape for table in draw("y ~ age", study())] == [(SUBJECTS * TIMES, 0)] * 2


@pytest.mark.parametrize("formula", ["y ~ site + factor(time) + x | 0", "y ~ site + x", "y ~ 0 + poly(x, 2) | age"])
def test_draws_depend_on_the_seed_but_not_on_row_order_or_labels(formula):
    data = study()
    hide(data, "x", data.index % 5 == 0)
    shuffled = data.sample(frac=1, random_state=1)
    shuffled["subject"] = (shuffled["subject"] * 7) % SUBJECTS + 100
    shuffled["site"] = "t" + shuffled["subject"].astype(str)
    first, second = draw(formula, data)
    pd.testing.assert_frame_equal(draw(formula, shuffled)[1].sort_index(), second)
    assert not first.equals(second)


def test_no_term_becomes_undefined_and_no_count_loses_its_exposure():
    data, rng = study(), np.random.default_rng(3)
    data["days"] = np.where(data["y"] > 0, rng.integers(1, 4, len(data)), 0.0)
    data["top"] = data["x"] + rng.random(len(data))
    for name in ("days", "x", "top"):
        hide(data, name, rng.random(len(data)) < 0.25)
    data.loc[data["top"].isna() & (data["x"] >= data["top"].max()), "x"] = 1.0
    formula = "y ~ log(top - x) + offset(log(days)) | 1"
    for table in [*draw(formula, data, 5), fill(formula, data)]:
        design, _ = build(parse(formula, data.columns), table)
        assert np.isfinite(design.count).all()
        assert (table["days"][data["y"] > 0] > 0).all()


@pytest.mark.parametrize("counts", [0, 1_000_000])
def test_counts_that_never_vary_and_a_single_observed_value(counts):
    data = study().assign(y=float(counts))
    hide(data, "x", data.index % 3 == 0)
    hide(data, "age", data["subject"] > 0)
    (table,) = draw("y ~ x + age", data, 1)
    assert table["x"].isin(data["x"].dropna()).all()
    assert (table["age"] == data["age"][0]).all()


def test_what_cannot_be_filled_is_named():
    with pytest.raises(DataError, match="'x' has no observed value"):
        draw("y ~ x", study().assign(x=np.nan))
    data = study().assign(floor=0.0)
    data.loc[9, ["x", "floor"]] = np.nan, 1000.0
    with pytest.raises(DataError, match="Row 9: no observed value of 'x'"):
        draw("y ~ log(x - floor)", data)
