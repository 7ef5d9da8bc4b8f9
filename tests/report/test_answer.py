"""The first page of the report on a user's file."""

import re

import numpy as np
import openpyxl
import pandas as pd
import pytest

import zipbridge as zb
from zipbridge.report import plots

LAYOUT = {"subject": "subject", "time": "time"}
ASSUME = ["--assume", "jump-to-reference", "--arm", "treatment", "--reference", "Placebo"]


@pytest.fixture
def trial():
    return zb.simulate_panel(n=12, times=3, pi=0.2, loss=0.2, mechanism="dropout", seed=4).drop(columns="y_complete")


@pytest.mark.filterwarnings("ignore:Added rows")
def test_dropouts_with_no_rows_are_imputed_and_compared(report, without_r, trial):
    data = trial.dropna().assign(treatment=trial["treatment"].map({"A": "Drug", "B": "Placebo", "C": "Drug"}))
    made = report(data, "y ~ treatment * time | 1", "--hurdle", *ASSUME)
    assert f"Imputed: {trial['y'].isna().sum()} of the 108 counts" in made.first
    assert "All had no row in the file" in made.first
    assert "No question was given" in made.first
    assumed = {"assume": "jump-to-reference", "arm": "treatment", "reference": "Placebo"}
    draws = zb.multiple_impute("y ~ treatment * time | 1", data, **LAYOUT, m=3, complete_grid=True, **assumed)
    row = draws.fit(hurdle=True, errors="design").compare("treatment", reference="Placebo").iloc[0]
    assert made.table("comparisons")["estimate"].item() == pytest.approx(row["estimate"])
    shown = re.search(r"for Drug than for Placebo \(ratio (\S+), 95% interval (\S+) to ([\d.]+)", made.first).groups()
    assert list(map(float, shown)) == pytest.approx(list(row[["estimate", "conf_low", "conf_high"]]), rel=0.005)
    assert all(f"{label}:" in made.first for label in ("Jump-to-reference", "Self-check", "Tipping point"))
    assert "Keene ON" in made.text
    assert "Mullahy J (1986)" in made.text
    assert "Lambert" not in made.text
    sheets = openpyxl.load_workbook(made.folder / "tables.xlsx").sheetnames
    assert sorted(sheets) == sorted(path.stem for path in (made.folder / "tables").iterdir())


def test_a_monitoring_scheme_gets_totals_and_its_sites_are_folded(report, without_r):
    rng, site, year = np.random.default_rng(3), np.arange(15).repeat(4), np.tile(np.arange(2001, 2005), 15)
    y = rng.poisson(20 * rng.lognormal(0, 0.5, 15)[site] * 1.2 ** (year - 2001)).astype(float)
    y[(year == 2003) & (site < 5)] = np.nan
    data = pd.DataFrame({"subject": [f"s{number}" for number in site], "time": year, "y": y})
    made = report(data, "y ~ subject + time | 1")
    assert f"goes from {y[year == 2001].sum():,.0f} for time 2001 to {y[year == 2004].sum():,.0f} for" in made.first
    trend = re.search(r"The totals rise .* \(95% interval \+(\S+)% to \+(\S+)%\)", made.first).groups()
    assert float(trend[0]) < 20 < float(trend[1])
    assert "14 coefficients of subject" in made.text
    assert "count_subjects" not in made.text
    assert "such as '| 1'" not in made.text
    assert len(made.table("pooled")) == 17


def test_a_time_of_two_columns_gets_a_trend_for_each_month(report, without_r):
    rng, grid = np.random.default_rng(8), pd.MultiIndex.from_product([range(6), range(2001, 2005), [1, 7]])
    data = grid.to_frame(index=False, name=["subject", "year", "month"])
    data["y"] = rng.poisson(np.where(data["month"] == 1, 30 * 1.5 ** (data["year"] - 2001), 30))
    made = report(data, "y ~ factor(month) * year | 0", "--time", "month,year")
    assert "there is a clear rise for month 1." in made.first
    assert made.table("trends")["estimate"].tolist() == pytest.approx([1.5, 1], abs=0.1)
    assert made.table("totals")["estimate"].tolist() == data.groupby(["year", "month"])["y"].sum().tolist()


def test_misfit_comes_first_and_dates_lose_their_clock_time(r, report):
    rng, subject, visit = np.random.default_rng(2), np.arange(20).repeat(2), np.tile([0, 1], 20)
    time = pd.Timestamp("2005-07-11 22:00") + pd.to_timedelta(14 * visit, "D")
    y = rng.negative_binomial(1, 0.05, 40)
    y[[0, 1]] = 0
    data = pd.DataFrame({"subject": subject, "time": time, "arm": np.where(subject % 2, "a", "b"), "y": y})
    made = report(
        data, "y ~ arm | 1", "--compare", "arm", "--reference", "b", "--family", "poisson", "--errors", "auto"
    )
    assert made.first.index("does not suit these data") < made.first.index("for arm a than")
    assert "--family negbin" in made.first
    assert "R agrees" in made.first
    in_r = made.table("validation").set_index("quantity").query("stage == 'model'")["r"]
    assert in_r["error of count_armb"] == pytest.approx(made.table("observed_fit")["std_error"][1], rel=1e-3)
    assert "2005-07-25" in made.first
    assert "22:00" not in made.text


def test_own_visit_times_give_rates_and_a_gap_in_a_covariate_is_named(report, without_r):
    rng, subject = np.random.default_rng(6), np.arange(30).repeat(3)
    days, height = rng.uniform(5, 40, (30, 3)).round(1), rng.normal(size=30)[subject]
    y = rng.poisson(0.2 * days.ravel() * np.exp(0.5 * height))
    data = pd.DataFrame({"subject": subject, "time": days.cumsum(axis=1).ravel(), "height": height, "y": y})
    data.loc[data["subject"] < 2, "height"] = np.nan
    made = report(data, "y ~ height + offset(log(days)) | 0", "--since-last", "days")
    assert "how the mean y per day changes with height" in made.first
    assert "The mean y per day rises with height" in made.first
    assert "Gaps in covariates were filled: height (6 rows)" in made.first
    assert "The paper's algorithm needs times that the subjects share" in made.text


def test_a_fault_costs_only_its_own_part(report, without_r, trial, monkeypatch):
    def broken(*_, **__):
        raise TypeError("on purpose")

    monkeypatch.setattr(plots, "rootogram", broken)
    monkeypatch.setattr(zb, "repeated_loss", broken)
    made = report(trial, "y ~ treatment | 0", status=1)
    assert made.text.count("This part is left out. zipbridge met a fault (TypeError") == 2
    assert "Traceback" not in made.err
    assert "'loss', 'model' failed" in made.err
    assert "Joint test" in made.first
    assert "The pooled fit." in made.text


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--compare", "time"], "'time', which is not a term"),
        (["--compare", "treatmnt"], "Did you mean 'treatment'"),
        (["--reference", "D"], "Its levels are: A, B, C"),
        (["--totals", "year"], "no column 'year'"),
    ],
)
def test_a_question_that_cannot_be_answered_is_refused_before_any_work(report, trial, tmp_path, options, message):
    assert message in report(trial, "y ~ treatment | 1", *options, status=2).err
    assert not (tmp_path / "out").exists()
