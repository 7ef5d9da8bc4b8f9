import pytest

from zipbridge.errors import DataError
from zipbridge.formula.parse import parse

COLUMNS = ["y", "x", "t", "farm", "plot", "leaf"]


@pytest.mark.parametrize(
    "right",
    [
        "x + (1 | farm/plot/leaf)",
        "(1 + t | plot) + x",
        "(1 | farm:plot) + x + (0 + t | leaf) - 1",
        "(t | farm/plot)",
        "x + (1 | farm) + log(t) + (1 | leaf)",
    ],
)
def test_terms_are_split_as_by_lme4(r, right):
    formula = parse(f"y ~ {right} | 1", COLUMNS)
    bars = r(f"gsub('[()]', '', sapply(lme4::findbars(y ~ {right}), deparse))")
    assert [term.text()[1:-1] for term in formula.random] == list(bars)
    fixed = r(f"deparse(lme4::nobars(y ~ {right}))")[0]
    assert formula.fixed == parse(f"{fixed} | 1", COLUMNS)
    assert parse(formula.text(), COLUMNS) == formula


def test_groups_are_needed_but_are_no_covariates():
    formula = parse("y ~ . - t - leaf + (1 + t || factor(plot)) | (1 | farm)", COLUMNS)
    assert formula.covariates == ["x", "t"]
    assert formula.columns == ["x", "t", "plot", "farm"]
    assert [term.correlated for term in formula.random] == [False, True]


def test_a_bar_inside_a_function_is_r_s_or():
    assert not parse("y ~ I(t > 1 | x > 1)", COLUMNS).random


def test_one_part_lends_the_zeros_only_its_fixed_terms():
    assert parse("y ~ x + (1|farm/plot)", COLUMNS).text() == "y ~ x + (1 | farm/plot) | x"


@pytest.mark.parametrize(
    ("right", "cause"),
    [
        ("x * (1 | plot)", "own parentheses"),
        ("x - (1 | plot)", "own parentheses"),
        ("(x + (1 | plot))", "own parentheses"),
        ("x || plot", "own parentheses"),
        ("(1 | plot | farm)", "own parentheses"),
        ("(| plot)", "what varies"),
        ("(0 | plot)", "an intercept or a slope"),
        ("(1 |)", "must be columns"),
        ("(1 | farm + plot)", "must be columns"),
        ("(1 | log(t))", "must be columns"),
        ("(1 | plot) + (t | plot)", "twice"),
        ("x | 0 + (1 | plot)", "needs an intercept"),
        ("x) + ((1 | plot)", "do not match"),
    ],
)
def test_a_malformed_random_term_is_explained(right, cause):
    with pytest.raises(DataError, match=cause):
        parse(f"y ~ {right}", COLUMNS)
