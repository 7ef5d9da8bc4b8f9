"""ns and bs against R's own, on the fitted values and on new ones beyond the boundaries."""

import numpy as np
import pandas as pd
import pytest

import zipbridge as zb
from zipbridge.formula.design import build
from zipbridge.formula.parse import parse

TERMS = [
    *(f"ns(x, {df})" for df in range(1, 9)),
    *(f"ns(x, df = {df}, intercept = TRUE)" for df in range(2, 7)),
    *(f"bs(x, {df})" for df in range(3, 7)),
    *("ns(x)", "bs(x)", "ns(week, 2)", "ns(week, 3)", "ns(week, 4)", "bs(week, 4)", "splines::ns(log(x + 9), 2)"),
    *("ns(x, knots = 1)", "ns(x, knots = c(2, -1/2))", "ns(x, knots = c(1, 1))", "ns(x, 9, c(0, 1), TRUE)"),
    *("ns(x, 4, Boundary.knots = c(2, -1))", "ns(x, knots = 0, Boundary.knots = c(-20, 20))"),
    *("bs(x, degree = 1, knots = c(0, 1))", "bs(x, 5, degree = 2, intercept = TRUE)", "splines::bs(x, degree = 5)"),
    *("bs(x, df = 5, Boundary.knots = c(-1, 2))", "bs(x, 2, 2, knots = c(0, 1))"),
]
IN_R = """
frame <- suppressWarnings(model.frame(zb_formula(x$formula), x$data))
fitted <- model.matrix(terms(frame), frame)
list(colnames(fitted), unname(fitted), unname(suppressWarnings(model.matrix(delete.response(terms(frame)), x$new))))"""


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(2)
    table = pd.DataFrame({"x": rng.normal(0.5, 1.5, 120), "week": np.tile(np.arange(1.0, 7), 20)})
    return table.assign(plot=table.index // 6, y=rng.poisson(np.exp(1 + np.sin(table["x"]))) * (rng.random(120) > 0.2))


@pytest.mark.parametrize("term", TERMS)
def test_the_columns_and_their_continuation_are_those_of_r(r, data, term):
    new = pd.DataFrame({"x": np.linspace(-8, 9, 18), "week": np.arange(-4.0, 14)})
    design, coding = build(parse(f"y ~ {term} | 0", data.columns), data)
    names, fitted, predicted = r(IN_R, {"formula": f"y ~ {term}", "data": data, "new": new})
    assert [name.removeprefix("count_") for name in coding.names] == list(names)
    np.testing.assert_allclose(design.count.T, fitted, 1e-9, 1e-10)
    np.testing.assert_allclose(coding.apply(new).count.T, predicted, 1e-9, 1e-10)


def test_r_confirms_a_fit_whose_knots_come_from_rows_with_no_count_too(r, data):
    gaps = data.assign(y=data["y"].mask(data["x"] > 2.5))
    check = zb.validate(zb.fit("y ~ ns(x, 3) + splines::bs(week, df = 4) | ns(x, 1)", gaps))
    assert set(check.table["verdict"]) == {"agrees"}


@pytest.mark.parametrize(
    ("term", "cause"),
    [
        ("bs(x, 2)", "from 3 to"),
        ("ns(x, 2.5)", "whole number"),
        ("bs(x, degree = 0)", "degree"),
        ("ns(x, degree = 2)", "takes only these: df, knots"),
        ("ns(x, knots = 99)", "strictly between"),
        ("ns(x * (x > 2), 3)", "tied there"),
        ("ns(0 * x, 2)", "column that varies"),
        ("ns(x, 2, Boundary.knots = c(50, 60))", "No value lies"),
        ("ns(x, knots = week)", "cannot be evaluated"),
        ("ns(log(week - 1), 2)", "row 0.*infinite or undefined"),
    ],
)
def test_a_spline_that_cannot_be_made_is_refused_with_its_cause(data, term, cause):
    with pytest.raises(zb.DataError, match=cause):
        zb.fit(f"y ~ {term} | 0", data)
