"""The choice of a question, and the statistics that only reports use."""

import numpy as np
import pytest
from scipy import stats

import zipbridge as zb
from zipbridge.analysis.course import course
from zipbridge.formula.parse import parse
from zipbridge.report.changes import change_alike
from zipbridge.report.misfit import misfits
from zipbridge.report.question import choose


def as_panel(data):
    return zb.make_panel(data, "y", subject="subject", time="time")


def chosen(data, formula):
    return choose(as_panel(data), parse(formula, data.columns), [], None, [])


@pytest.mark.parametrize(
    ("formula", "compare", "totals"),
    [
        ("y ~ factor(block) + rain + treatment", ["treatment"], []),
        ("y ~ size + drug", ["drug"], []),
        ("y ~ size + rain", ["size"], []),
        ("y ~ factor(subject) + factor(time)", [], ["time"]),
        ("y ~ factor(block) + time", [], ["time"]),
    ],
)
def test_the_default_question(panel, formula, compare, totals):
    number = panel["subject"].factorize()[0]
    question = chosen(panel.assign(block=number % 4, drug=number % 2, size=np.sqrt(number)), formula)
    assert (list(question["compare"]), question["totals"]) == (compare, totals)


def test_plain_means_have_the_usual_errors(panel):
    table = course(as_panel(panel), [panel], "treatment", None)
    groups = panel.groupby(["treatment", "time"], observed=True)["y"]
    assert table["estimate"].tolist() == pytest.approx(groups.mean().tolist())
    assert table["std_error"].tolist() == pytest.approx(groups.sem().tolist())


@pytest.mark.parametrize("time", ["time", "factor(time)"])
def test_in_a_log_linear_model_changing_alike_is_the_interaction(panel, time):
    formula = f"y ~ treatment * {time} | 0"
    fit = zb.fit(formula, panel, cluster="subject")
    terms = [term for term in fit.coef.index if ":" in term]
    wald = fit.coef[terms] @ np.linalg.solve(fit.vcov.loc[terms, terms], fit.coef[terms])
    assert change_alike(fit, chosen(panel, formula)).p_value == pytest.approx(stats.chi2.sf(wald, len(terms)))


def test_misfit_is_found_where_it_is_and_only_there():
    def found(data, formula):
        families = {"negbin": zb.fit(formula, data, family="negbin")}
        return " ".join(misfits(as_panel(data), zb.fit(formula, data), families))

    for seed in range(10):
        data = zb.simulate_panel(n=30, times=4, pi=0.4, alpha=0.5, loss=0.1, seed=seed)
        assert found(data, "y ~ treatment + time | 1") == ""
    lopsided = data.assign(y=data["y"].where((data["treatment"] != "B") | (data.index % 4 == 0), 0) * 4)
    fit = zb.fit("y ~ treatment | 1", lopsided)
    assert "For treatment B the model expects" in misfits(as_panel(lopsided), fit, {}, ["treatment"])[-1]
    assert "Try a zero part" in found(data, "y ~ treatment + time | 0")
    dip = data.assign(y=data["y"] // np.where(data["time"] == data["time"].min() + 1, 4, 1))
    assert "try factor(time)" in found(dip, "y ~ treatment + time | 1")
