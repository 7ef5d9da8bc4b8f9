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


def test_a_high_power_is_answered():
    assert len(parse("y ~ (arm + week + days)^14", DATA.columns).count.terms) == 7
    assert len(parse("y ~ (arm + week + days)^1e9", DATA.columns).count.terms) == 7


MANY = [f"x{number}" for number in range(40)]


@pytest.mark.parametrize(
    "right",
    [
        ".^14",
        "*".join(MANY),
        ":".join(["(.)"] * 30),
        "(" * 5000 + "x1" + ")" * 5000,
        "-" * 5000 + "x1",
        "x1 + " * 10_000 + "x1",
        "I(" + "x1+" * 5000 + "1)",
        "I(" + "-" * 9000 + "x1)",
        "poly(x1, 1e9, raw = TRUE)",
        "poly(x1, x2)",
        "I(9^9^9^9 * x1)",
        "I(1e999 * x1)",
        "I(1 > 0)",
        "x1^x2",
        "x1^2.5",
        "x1 + 2",
        "x1 x2",
        "x1 +",
        "relevel(factor(x1), 0)",
        "I(log(x1 - 2) > 0)",
        "factor(log(x1 - 2))",
    ],
    ids=lambda text: text[:25],
)
def test_what_cannot_be_built_is_refused(right):
    with pytest.raises(DataError):
        built(f"y ~ {right}", pd.DataFrame(dict.fromkeys(["y", *MANY], (1, 2, 3))))


@pytest.mark.parametrize("dtype", [object, "category"])
def test_two_spellings_of_an_accent_are_one_level(dtype):
    data = DATA.assign(**{"año": pd.Series(["Ma\u00edz", "Mai\u0301z", "Trigo", "Trigo"], dtype=dtype)})
    design, coding = built("y ~ an\u0303o | I(año == 'Mai\u0301z')", data)
    assert coding.names[:2] == ["count_(Intercept)", "count_añoTrigo"]
    assert design.count[1].tolist() == (1 - design.zero[1]).tolist() == [0, 0, 1, 1]
