import numpy as np
import pandas as pd
import pytest

from zipbridge.errors import DataError
from zipbridge.formula.design import build
from zipbridge.formula.parse import parse

DATA = pd.DataFrame({"y": [0, 1, 2, 3], "arm": ["a", "b", "c", "a"], "week": [1, 2, 3, 4], "days": [0, 1, 2, 3]})


def built(formula, data=DATA):
    return build(parse(formula, data.columns), data)


def test_each_column_knows_its_term():
    _, coding = built("y ~ arm * week | log(week) - 1")
    assert coding.terms == ["(Intercept)", "arm", "arm", "week", "arm:week", "arm:week", "log(week)"]
    assert len(coding.terms) == len(coding.names)


def test_an_empty_zero_part_has_no_columns():
    design, coding = built("y ~ week | 0")
    assert design.zero.shape == (0, 4)
    assert coding.names == ["count_(Intercept)", "count_week"]


@pytest.mark.parametrize("formula", ["y ~ offset(log(days)) | 1", "y ~ offset(log(days))"])
def test_no_exposure_passes_as_minus_infinity(formula):
    design, coding = built(formula)
    assert design.count_offset[0] == coding.apply(DATA).count_offset[0] == -np.inf


@pytest.mark.parametrize(
    "formula", ["y ~ 1 | offset(log(days))", "y ~ log(days)", "y ~ offset(-log(days))", "y ~ offset(log(days - 1))"]
)
def test_other_infinite_values_are_refused(formula):
    with pytest.raises(DataError, match="infinite or undefined"):
        built(formula)
