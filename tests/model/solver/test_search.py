"""Tables whose highest maximum no gentle start reaches. pscl finds each after thousands of iterations."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import zipbridge as zb
from zipbridge.r.record import make_record
from zipbridge.studies.runner import generator

WEEKS = [(14, 8), (17, 7), (27, 7), (63, 7), (150, 9)]


def corn_record(corn, mask, week):
    lost = generator(2003, mask).permutation(len(corn)) < round((0.2, 0.3, 0.4, 0.5)[mask % 4] * len(corn))
    data = corn.assign(larvae=corn["larvae"].mask(lost)).query("week <= @week")
    result = zb.impute("larvae ~ treatment", data, subject="plot", time="week")
    return make_record(zb.fit("larvae ~ 1", result.data), result)


@pytest.mark.parametrize(("mask", "week"), WEEKS)
def test_pscl_finds_no_higher_likelihood(r, corn, mask, week):
    table = r(f"zb_check_time(x, {week})", corn_record(corn, mask, week))
    maxima = table[table["quantity"].str.match(r"step \d: log-likelihood$")]
    assert len(maxima) == 2
    assert (maxima["r"] <= maxima["zipbridge"] + 1e-4).all()


def test_only_a_gain_at_a_missing_cell_is_excused(r, corn):
    record = corn_record(corn, 127, 7)
    row = r("zb_check_time(x, 7)", record).set_index("quantity").loc["step 1: log-likelihood"]
    assert row["r"] > row["zipbridge"] + 1e-4
    assert row["verdict"] == "not checkable"
    assert "structural zeros to a missing cell" in row["note"]
    in_the_count_part = """
    model <- list(X = cbind(rep(1, 4)), Z = cbind(rep(1, 4)), y = c(0, 2, 4, 3), weights = 1, zeros = "inflated",
                  count_offset = 0, zero_offset = 0, unobserved = c(FALSE, FALSE, FALSE, TRUE))
    fits <- lapply(log(2.875) + c(0, 0.01), function(count) list(count = count, zero = -1, theta = Inf))
    fits <- lapply(fits, function(fit) c(fit, loglik = zb_loglik(fit, model)))
    c(fits[[1]]$loglik - fits[[2]]$loglik, zb_gains_only_at_gaps(fits[[1]], fits[[2]], model, 1e-4))"""
    gain, excused = r(in_the_count_part)
    assert 1e-4 < gain < 1e-3
    assert not excused


def _late_outbreak():
    """Corn with imputed cells. A smooth rise is one maximum, and a jump at each arm's first larva a higher one."""
    plots = "0 1 0 1 1 1 1002 11 11000 11010 0 10000 111010 12210 12121 24223 18724 5420 5410 5524 5514 8724 5514 5724"
    rows = [[int(count) for count in plot.zfill(9)] for plot in plots.split()]
    return zb.datasets.corn().assign(y=np.ravel(rows)), "y ~ treatment + week"


def _hardly_inflated():
    """A simulated time whose faint zero part has two maxima."""
    return pd.read_csv(Path(__file__).with_name("hardly_inflated.csv")), "y ~ treatment + history"


@pytest.mark.parametrize("case", [_late_outbreak, _hardly_inflated])
def test_pscl_does_not_better_a_fit(r, case):
    data, formula = case()
    row = zb.validate(zb.fit(formula, data)).table.set_index("quantity").loc["log-likelihood"]
    assert row["zipbridge"] == pytest.approx(row["r"], abs=1e-4)


def test_a_cliff_that_cuts_off_only_a_missing_cell_does_not_make_it_a_zero():
    """In week 7 every counted plot of treatment 3 has 3 larvae or more, and plot 21 has the lowest history."""
    result = zb.impute("larvae ~ treatment", zb.datasets.corn_missing(), subject="plot", time="week")
    assert result.stages[6].imputed[21] >= 3
