"""A column with value labels is a factor, and its numbers wherever a formula computes with it."""

import pickle

import numpy as np
import pandas as pd
import pyreadstat
import pytest

import zipbridge as zb
from zipbridge.files.write import write_table

FORMULA = "y ~ I(dose / 10) + week | 0"
DOSES = {0: "Placebo", 10: "Low", 20: "Mid", 80: "High"}
PLAIN = """d <- readRDS(x); d[] <- lapply(d, function(column) as.vector(unclass(column))); d$y[d$y == 99] <- NA; d"""


@pytest.fixture(scope="module")
def labelled(samples):
    return zb.read_table(samples / "labelled_dose.rds")


@pytest.fixture(scope="module")
def plain(r, samples):
    return r(PLAIN, str(samples / "labelled_dose.rds")).astype("Float64").astype(float)


@pytest.fixture(scope="module")
def slope(r, plain):
    return r("unname(coef(glm(y ~ I(dose / 10) + factor(week), poisson, x)))[2]", plain)[0]


@pytest.mark.parametrize("kind", ["rds", "sav", "dta"])
def test_the_slope_is_that_of_the_numbers(cli, samples, plain, slope, tmp_path, kind):
    path = samples / "labelled_dose.rds" if kind == "rds" else tmp_path / f"dose.{kind}"
    if kind != "rds":
        labels = {"dose": DOSES, "week": {0: "Baseline", 1: "Week 1", 2: "Week 2", 12: "Week 12"}}
        getattr(pyreadstat, f"write_{kind}")(plain, str(path), variable_value_labels=labels)
    table = zb.read_table(path)
    assert list(table["dose"].cat.categories) == list(DOSES.values())
    assert zb.fit(FORMULA, table).coef.iloc[1] == pytest.approx(slope)
    assert cli("fit", path, "-f", FORMULA, "-o", tmp_path / "fit.csv").status == 0
    assert pd.read_csv(tmp_path / "fit.csv")["estimate"][1] == pytest.approx(slope)


def test_the_numbers_survive_selecting_joining_pickling_and_an_rds_file(labelled, slope, tmp_path):
    write_table(labelled, tmp_path / "again.rds")
    joined = pd.concat([labelled[80:], labelled[:80]]).merge(pd.DataFrame({"id": labelled["id"].unique(), "z": 1}))
    for table in (joined, pickle.loads(pickle.dumps(labelled)), zb.read_table(tmp_path / "again.rds")):
        assert zb.fit(FORMULA, table).coef.iloc[1] == pytest.approx(slope)


@pytest.mark.parametrize("terms", ["I(dose == 10) + log(week + 1)", "as.numeric(dose) + I(dose^2)", "ns(week, 2)"])
def test_any_computation_gives_the_fit_to_the_numbers(labelled, plain, terms):
    np.testing.assert_allclose(*(zb.fit(f"y ~ {terms} | 0", table).coef for table in (labelled, plain)))


def test_new_data_may_give_labels_or_numbers(labelled):
    fit = zb.fit("y ~ I(dose / 10) | 0", labelled)
    expected = np.exp(fit.coef.iloc[0] + fit.coef.iloc[1] * np.array([8, 1]))
    for doses in (["High", "Low"], [80, 10]):
        np.testing.assert_allclose(fit.predict(pd.DataFrame({"dose": doses})), expected)
    assert fit.compare("dose")["estimate"].iloc[-1] == pytest.approx(np.exp(8 * fit.coef.iloc[1]))


def test_one_formula_cannot_read_it_both_ways(labelled):
    with pytest.raises(zb.DataError, match=r"both as groups and as a number.*as.numeric\(dose\)"):
        zb.fit("y ~ dose + I(dose^2) | 0", labelled)


def test_a_missing_dose_is_drawn_among_its_levels(labelled):
    gaps = labelled.assign(dose=labelled["dose"].mask(labelled["id"] == 2))
    order = list(labelled["week"].cat.categories)
    draws = zb.multiple_impute("y ~ I(dose / 10) + sqrt(week)", gaps, subject="id", time="week", time_order=order, m=2)
    assert all(table["dose"].isin(DOSES.values()).all() for table in draws.datasets)
    assert draws.fit(FORMULA).coef.iloc[1] < 0


def test_r_is_given_the_numbers(r, labelled):
    fit = zb.fit(FORMULA, labelled)
    assert set(zb.validate(fit).table["verdict"]) == {"agrees"}
    np.testing.assert_allclose(r("unname(coef(update(held)))", held=zb.to_r(fit)), fit.coef, 1e-6)
