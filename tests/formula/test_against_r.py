"""Formulas drawn from the whole grammar, against R's model.matrix under treatment contrasts."""

import random
import string
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import zipbridge as zb
from zipbridge.columns import as_factor
from zipbridge.formula.design import build
from zipbridge.formula.parse import parse

CLEAN = Path(__file__).parents[1] / "files" / "samples" / "clean.csv"
VARIABLES = [
    *("x", "z", "g", "f", "o", "flag", "always", "day", "`my dose`") * 3,
    *("log(x)", "log(x, 2)", "log(x, base=10)", "sqrt(x)", "exp(-x)", "abs(z)", "sin(z)", "cos(2*x)", "log1p(x)"),
    *("log2(x)", "log10(x)", "I(x^2)", "I(x**2.0)", "I(-z^2/.50)", "I(x*100000+1e-3)", "I((x+z)*2)", "I(day-19000)"),
    *("I(z>0)", "I(!flag)", "I(z<=0&x>1|flag)", "I(g=='Roble')", 'I(f!="b")', "I(flag*x)", "I(!z>0)", "I(x>99)"),
    *("factor(g)", "factor(`my dose`)", "as.factor(`my dose`)", "factor(day)", "factor(flag)", "factor(o)"),
    *("factor(z>0)", "relevel(f,ref='b')", "relevel(factor(g),2)", "relevel(factor(f), 3)", "scale(x)"),
    *("scale(z,scale=FALSE)", "scale(x,FALSE)", "scale(x,center=2,scale=3)", "poly(x,2)", "poly(z,degree=3)"),
    *("poly(x,1)", "poly(z,2,raw=TRUE)", "offset(log(x))", "offset(z)"),
    *("ns(x,3)", "bs(z,df=4)", "ns(day,1)"),
]
MODEL_MATRIX = """
icuSetCollate(locale = "root")
old <- options(contrasts = c("contr.treatment", "contr.treatment")); on.exit(options(old))
lapply(x$formulas, function(text) {
  frame <- model.frame(zb_formula(text), x$data, drop.unused.levels = TRUE)
  m <- suppressWarnings(model.matrix(terms(frame), frame))
  list(names = c("", colnames(m)), values = c(0, m), offset = model.offset(frame),
       terms = c("", c("(Intercept)", attr(terms(frame), "term.labels"))[attr(m, "assign") + 1]))
})"""


@pytest.fixture(scope="module")
def data():
    rng, n = np.random.default_rng(1), 24

    def mixed(levels):
        return rng.permutation(np.resize(levels, n))

    return pd.DataFrame(
        {
            "y": rng.poisson(2, n),
            "x": rng.uniform(0.5, 3, n),
            "z": rng.normal(size=n),
            "g": mixed(["Fresno", "Ébano", "Roble"]),
            "f": pd.Categorical(mixed(["c", "a", "b"]), ["c", "unused", "a", "b"]),
            "o": pd.Categorical(mixed(["low", "mid", "high"]), ["low", "mid", "high"], ordered=True),
            "flag": mixed([True, False]),
            "always": True,
            "day": pd.to_datetime(mixed(["2024-03-01", "2023-12-25"])),
            "my dose": mixed([10, 2.5]),
        }
    )


def draw(rng, variables, depth):
    kind = rng.random()
    if depth == 0 or kind < 0.12:
        return rng.choice(["0", "1", "-1", "."]) if rng.random() < 0.12 else rng.choice(variables)
    if kind < 0.22:
        return f"({draw(rng, variables, depth - 1)})^{rng.choice([2, 2, 3, 14])}"
    if kind < 0.25:
        return f"{rng.choice('+-')}({draw(rng, variables, depth - 1)})"
    sign = rng.choice(["+", "+", "+", "-", ":", "*", "/", "%in%"])
    text = f"{draw(rng, variables, depth - 1)} {sign} {draw(rng, variables, depth - 1)}"
    return f"({text})" if rng.random() < 0.4 else text


def test_columns_names_and_order_are_those_of_r(r, data):
    rng, ours, refused = random.Random(13), {}, []
    while len(ours) < 250:
        text = "y ~ " + draw(rng, rng.sample(VARIABLES, 4), rng.choice([1, 2, 3, 3]))
        try:
            ours[text] = build(parse(text + " | 1", data.columns), data)
        except zb.DataError as error:
            refused.append(str(error))
    assert all("needs an intercept" in message or "500 columns" in message for message in refused)
    answers = r(MODEL_MATRIX, {"data": data, "formulas": list(ours)})
    for (text, (design, coding)), theirs in zip(ours.items(), answers, strict=True):
        assert [name.removeprefix("count_") for name in coding.names[:-1]] == list(theirs["names"][1:]), text
        assert coding.terms[:-1] == list(theirs["terms"][1:]), text
        np.testing.assert_allclose(design.count.ravel(), theirs["values"][1:], 1e-9, 1e-9, err_msg=text)
        offset = 0 if theirs["offset"] is None else theirs["offset"]
        np.testing.assert_allclose(design.count_offset, offset, err_msg=text)
        # Reports and the check in R work from the printed formula and its covariates alone.
        again = parse(coding.formula.text(), ["y", *coding.formula.covariates])
        assert again.count.terms == coding.formula.count.terms, text
        np.testing.assert_allclose(coding.apply(data.head(2)).count, design.count[:, :2], 1e-9, 1e-9, err_msg=text)


def test_nesting_adds_no_main_effects():
    fit = zb.fit("larvae ~ week %in% factor(treatment) | 1", zb.read_table(CLEAN))
    assert fit.loglik == pytest.approx(-173.074, abs=1e-3)  # pscl's


@pytest.mark.parametrize(
    "alphabet",
    [string.printable[:95], "aAbB _-.1", "aAáÁàäåeEéÉnNñÑoOøØöłLlzZžßsæ -1<", "аАбЕеёЁжяαΑάβω甲乙丙あアか가나z"],
)
def test_levels_are_ordered_as_in_r(r, alphabet):
    rng = random.Random(2)
    labels = list(dict.fromkeys("".join(rng.choices(alphabet, k=rng.randint(1, 4))) for _ in range(400)))
    theirs = r('icuSetCollate(locale = "root"); levels(factor(unlist(x)))', labels)
    assert list(as_factor(pd.Series(labels)).categories) == list(theirs)


@pytest.mark.parametrize("terms", ["tree", "factor(tree)", "relevel(factor(tree), 2)", ". - plot - treatment"])
def test_the_check_in_r_takes_the_same_levels_in_any_locale(r, terms):
    data = zb.read_table(CLEAN)
    data["tree"] = data["treatment"].map({1: "Fresno", 2: "Ébano", 3: "Roble"})
    fit = zb.fit(f"larvae ~ {terms} | 1", data)
    assert any(name.endswith("Ébano") for name in fit.coef.index) == terms.startswith("relevel")
    r('icuSetCollate(locale = "ASCII")')
    try:
        assert zb.validate(fit).passed
    finally:
        r('icuSetCollate(locale = "root")')


@pytest.mark.parametrize("terms", ["week + block", "0 + block + factor(week)", "week * block"])
def test_the_check_in_r_takes_a_factor_with_one_level(r, terms):
    fit = zb.fit(f"larvae ~ {terms} | 0", zb.read_table(CLEAN).query("week > 5").assign(block="I"))
    assert set(zb.validate(fit).table["verdict"]) == {"agrees"}
