"""Tables whose highest maximum no gentle start reaches. pscl finds each after thousands of iterations."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import zipbridge as zb
from zipbridge.r.record import make_record
from zipbridge.studies.runner import generator

SLIGHT = pytest.mark.xfail(strict=True, reason="pscl gains under 0.0002 by a cliff that cuts off only a missing cell")
WEEKS = [(14, 8), (17, 7), (27, 7), (63, 7), (150, 9), pytest.param(127, 7, marks=SLIGHT)]


@pytest.mark.parametrize(("mask", "week"), WEEKS)
def test_pscl_finds_no_higher_likelihood(r, corn, mask, week):
    lost = generator(2003, mask).permutation(len(corn)) < round((0.2, 0.3, 0.4, 0.5)[mask % 4] * len(corn))
    data = corn.assign(larvae=corn["larvae"].mask(lost)).query("week <= @week")
    result = zb.impute("larvae ~ treatment", data, subject="plot", time="week")
    table = r(f"zb_check_time(x, {week})", make_record(zb.fit("larvae ~ 1", result.data), result))
    maxima = table[table["quantity"].str.match(r"step \d: log-likelihood$")]
    assert len(maxima) == 2
    assert (maxima["r"] <= maxima["zipbridge"] + 1e-4).all()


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
