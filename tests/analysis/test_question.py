"""The choice of a question and of a model, and the warnings that come before an answer."""

import numpy as np
import pytest
from scipy import stats

import zipbridge as zb
from zipbridge.analysis.analyse import planned
from zipbridge.analysis.course import course
from zipbridge.analysis.misfit import Counts, misfits
from zipbridge.analysis.request import Request

LAYOUT = {"subject": "subject", "time": "time"}


def as_panel(data):
    return zb.make_panel(data, "y", **LAYOUT)


@pytest.fixture
def whole():
    data = zb.simulate_panel(n=30, times=4, pi=0.35, alpha=0.4, loss=0, seed=5)
    return data.drop(columns="y_complete")


@pytest.mark.parametrize(
    ("formula", "compare", "totals"),
    [
        ("y ~ factor(block) + rain + treatment", ["treatment"], ()),
        ("y ~ size + drug", ["drug"], ()),
        ("y ~ size + rain", ["size"], ()),
        ("y ~ treatment * drug", ["treatment", "drug"], ()),
        ("y ~ treatment:size", ["size"], ()),
        ("y ~ poly(time, 2)", ["time"], ()),
        ("y ~ I(time > 1)", ["I(time > 1)"], ()),
        ("y ~ factor(subject) + factor(time)", [], ("time",)),
        ("y ~ factor(block) + time", [], ("time",)),
    ],
)
def test_the_default_question(panel, formula, compare, totals):
    number = panel["subject"].factorize()[0]
    data = panel.assign(block=number % 4, drug=number % 2, size=np.sqrt(number))
    question = planned(Request(formula), as_panel(data)).fits.question
    assert (question.compared, question.totals) == (compare, totals)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"compare": "rain"}, "not a term"),
        ({"compare": "treatment", "by": "treatment"}, "both compared"),
        ({"compare": "treatment", "pairs": True, "reference": "A"}, "only one of"),
        ({"compare": "time", "baseline": 1}, "leave the baseline out"),
        ({"baseline": 4}, "nothing comes after"),
        ({"baseline": 0}, "no level '0'"),
        ({"totals": "y"}, "what to sum by"),
        ({"per": 7}, "needs an exposure"),
        ({"family": "normal"}, "'negbin'"),
        ({"m": 1}, "at least 2"),
    ],
)
def test_a_question_that_cannot_be_answered_is_refused(panel, options, message):
    with pytest.raises(zb.DataError, match=message):
        zb.analyse("y ~ treatment + time", panel, **LAYOUT, **options)


def test_plain_means_have_the_usual_errors(panel):
    table = course(as_panel(panel), [panel], "treatment")
    groups = panel.groupby(["treatment", "time"], observed=True)["y"]
    assert table["estimate"].tolist() == pytest.approx(groups.mean().tolist())
    assert table["std_error"].tolist() == pytest.approx(groups.sem().tolist())


@pytest.mark.parametrize("time", ["time", "factor(time)"])
def test_in_a_log_linear_model_changing_alike_is_the_interaction(whole, time):
    study = zb.analyse(f"y ~ treatment * {time} | 0", whole, **LAYOUT, family="poisson", errors="sandwich")
    fit = study.fit
    terms = [term for term in fit.coef.index if ":" in term]
    wald = fit.coef[terms] @ np.linalg.solve(fit.vcov.loc[terms, terms], fit.coef[terms])
    assert study.estimated["interaction"].test.p_value == pytest.approx(stats.chi2.sf(wald, len(terms)))


def test_misfit_is_found_where_it_is_and_only_there():
    def found(data, formula):
        return " ".join(misfits(Counts(as_panel(data), zb.fit(formula, data)), zb.fit(formula, data, family="negbin")))

    for seed in range(10):
        data = zb.simulate_panel(n=30, times=4, pi=0.4, alpha=0.5, loss=0.1, seed=seed)
        assert found(data, "y ~ treatment + time | 1") == ""
    assert "Try a zero part" in found(data, "y ~ treatment + time | 0")
    dip = data.assign(y=data["y"] // np.where(data["time"] == data["time"].min() + 1, 4, 1))
    assert "try factor(time)" in found(dip, "y ~ treatment + time | 1")


@pytest.mark.parametrize(
    ("counts", "family", "zero_part"),
    [
        (lambda rng, size: rng.poisson(3, size), "poisson", "0"),
        (lambda rng, size: rng.negative_binomial(1, 0.1, size), "negbin", "0"),
        (lambda rng, size: rng.poisson(8, size) * (rng.random(size) < 0.6), "poisson", "treatment"),
    ],
)
def test_a_model_that_suits_is_chosen_and_named(whole, counts, family, zero_part):
    study = zb.analyse("y ~ treatment", whole.assign(y=counts(np.random.default_rng(1), len(whole))), **LAYOUT)
    assert (study.fit.family, study.fit.formula, study.warnings) == (family, f"y ~ treatment | {zero_part}", [])
    assert "It does not assume a distribution" in " ".join(repr(study).split())


def test_a_chosen_family_is_said_to_matter_where_the_answer_rests_on_it(whole):
    study = zb.analyse("y ~ treatment", whole, **LAYOUT, errors="auto")
    assert "was chosen to suit the counts" in " ".join(repr(study).split())


@pytest.mark.parametrize("errors", [None, "auto"])
def test_a_zero_part_that_bends_the_means_is_named_first(whole, errors):
    lopsided = whole.assign(y=whole["y"].where((whole["treatment"] != "B") | (whole.index % 4 == 0), 0) * 4)
    plain = lopsided.groupby("treatment", observed=True)["y"].mean()
    study = zb.analyse("y ~ treatment | 1", lopsided, **LAYOUT, errors=errors)
    (warning,) = (line for line in study.warnings if "bends the means" in line)
    assert f"the counts themselves give {plain['B'] / plain['A']:.3f}" in warning
    assert ("does not rest on it" in warning) == (errors is None)
    assert (study.answer["estimate"][0] == pytest.approx(plain["B"] / plain["A"])) == (errors is None)
    assert not any("bends" in line for line in zb.analyse("y ~ treatment | 1", whole, **LAYOUT, errors=errors).warnings)


def test_a_subject_that_was_not_named_is_pointed_out(whole):
    (warning,) = zb.analyse("y ~ treatment", whole).warnings
    assert "give --subject subject" in warning
    assert zb.analyse("y ~ treatment", whole.drop(columns="subject")).warnings == []


def test_a_measurement_named_like_a_result_is_refused(panel):
    data = panel.dropna().rename(columns={"rain": "estimate"})
    with pytest.raises(zb.DataError, match="a column 'estimate' of their own"):
        zb.analyse("y ~ poly(estimate, 2) | 0", data, compare="estimate")


@pytest.mark.parametrize(
    ("formula", "lost", "said"),
    [
        ("y ~ treatment * factor(time)", "treatment == 'C' and time == 2", "treatment C with time 2, and none was"),
        ("y ~ treatment + factor(time)", "treatment == 'C'", "The term treatment needs a count for treatment C"),
        ("y ~ treatment + factor(time)", "treatment == 'C' and time == 2", None),
    ],
)
def test_a_mean_that_is_not_identified_comes_with_its_cause(whole, formula, lost, said):
    data = whole.assign(y=whole["y"].mask(whole.eval(lost)))
    study = zb.analyse(formula, data, **LAYOUT, compare="treatment", m=2, spacing=4)
    warned = [line for line in study.warnings if line.startswith("Some means are not identified")]
    assert list(study.means["estimate"].isna()) == [False, False, said is not None]
    assert [said in line for line in warned] == ([True] if said else [])
