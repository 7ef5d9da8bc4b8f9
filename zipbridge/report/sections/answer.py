"""The first page: what was asked, any reason for doubt, what was found, and how far it can be trusted."""

from collections.abc import Mapping

import pandas as pd

from zipbridge.analysis.draws import MultipleImputation
from zipbridge.model.fitted import Fit
from zipbridge.model.pooled import PooledFit
from zipbridge.panel.overview import extent
from zipbridge.panel.panel import Panel
from zipbridge.r.validate import Validation
from zipbridge.report.misfit import misfits
from zipbridge.report.page import Page
from zipbridge.report.question import Question
from zipbridge.report.sections import trust
from zipbridge.report.sections.comparisons import Comparison
from zipbridge.report.sections.totals import Totals
from zipbridge.report.sections.validation import verdict
from zipbridge.report.wording import joined, model_name

_ONLY_THE_FIT = "The answer below does not rest on that fit."
_TOO_FEW = (
    "counts from fewer than three. The errors come from how subjects differ, so such a level's interval and p-value "
    "cannot be trusted. No conclusion is drawn from them, and no joint test is given."
)
Tables = Mapping[str, pd.DataFrame]


def first_page(
    page: Page,
    panel: Panel,
    observed: Fit,
    fit: Fit | PooledFit,
    families: Mapping[str, Fit] | None = None,
    draws: MultipleImputation | None = None,
    means: Tables | None = None,
    comparisons: Tables | None = None,
    over_time: Tables | None = None,
    totals: pd.DataFrame | None = None,
    trend: PooledFit | None = None,
    trends: PooledFit | None = None,
    sensitivity: pd.DataFrame | None = None,
    tipping: pd.DataFrame | None = None,
    validation: Validation | None = None,
    em_validation: Validation | None = None,
) -> None:
    question: Question = page.options["question"]
    answers: list[Comparison | Totals] = []
    if comparisons is not None and means is not None and (question["compare"] or not question["totals"]):
        answers.append(Comparison(question, panel, observed, fit, draws, means, comparisons, over_time or {}))
    if totals is not None:
        answers.append(Totals(question, panel, totals, trend, trends))
    model = f"The model is a {model_name(observed)}{_allowing_for(question, observed)}." * bool(question["compare"])
    page.text(
        *(answer.asked() for answer in answers),
        f"The data are {extent(panel)}.",
        model,
        _idle_zero_part(observed),
        *question["reasons"],
    )
    with page.guard("misfit"):
        doubts = " ".join(misfits(panel, observed, families or {}, question["compare"]))
        warnings = [("The model does not suit these data", doubts)] * bool(doubts)
        if doubts and not question["compare"]:
            warnings = [("The formula's own model does not suit these data", f"{doubts} {_ONLY_THE_FIT}")]
        for name, levels in question["sparse"].items():
            few = f"{len(levels):,} levels of {name} have" if len(levels) > 1 else f"{name} {levels[0]} has"
            warnings.append(("Too few subjects", f"{few} {_TOO_FEW}"))
        page.items([*warnings, *trust.alarms(draws, validation, em_validation)], "warnings")
    for name in ("comparisons", "totals"):
        if name in page.failures:
            page.left_out(page.failures[name])
    for answer in answers:
        with page.guard("answer"):
            page.items(answer.found(), "findings")
            answer.draw(page)
            answer.tabulate(page)
    lines = [("Imputed", trust.imputed(panel, draws))]
    if draws is not None and panel.gaps.any():
        lines.append(("Self-check", trust.self_check(draws)))
        if tipping is not None:
            lines.append(("Tipping point", trust.tipping_point(question, tipping)))
        elif question["compare"] or trend is not None:
            shifted = observed if question["compare"] or trend is None else trend.fits[0]
            lines.append(("Tipping point", trust.other_assumptions(page, shifted, sensitivity)))
    page.items([*lines, ("R's verdict", verdict(page, validation))], "trust")


def _idle_zero_part(observed: Fit) -> str:
    spec = observed.specification
    idle = spec.law.zeros.name == "inflated" and spec.y.all()
    return "No observed count is 0, so the zero part does nothing: '| 0' gives the same model." * bool(idle)


def _allowing_for(question: Question, observed: Fit) -> str:
    terms = observed.specification.coding.formula.in_terms
    if len(question["compare"]) > 1:
        return f" on {joined(terms)}"
    others = [name for name in terms if name not in question["compare"]]
    return f" that allows for {joined(others)}" * bool(others)
