"""The results of a notebook that has no `study`, as release 496e4e4 wrote them, put together as an analysis."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from zipbridge.analysis.analyse import planned
from zipbridge.analysis.answers.answer import Answer
from zipbridge.analysis.answers.levels import Levels
from zipbridge.analysis.answers.several import Several
from zipbridge.analysis.family import Choice
from zipbridge.analysis.request import Request
from zipbridge.analysis.study import Analysis
from zipbridge.columns import label_of


def assembled(options: Mapping[str, Any], results: Mapping[str, Any]) -> Analysis:
    """Whatever the notebook handed over takes the place of what the analysis would have computed."""
    observed, comparisons = results["observed"], results.get("comparisons") or {}
    spec, draws = observed.specification, results.get("draws")
    first = next(iter(comparisons.values()), None)
    request = Request(
        observed.formula,
        family=observed.family,
        hurdle=spec.law.zeros.name == "hurdle",
        weights=spec.weights,
        random=spec.random or (),
        errors="auto" if observed.errors == "model" else observed.errors,
        compare=list(comparisons) or options.get("compare", ()),
        reference=_reference(comparisons, results.get("means") or {}) or options.get("reference"),
        scale=None if first is None else "ratio" if " / " in first["contrast"].iloc[0] else "difference",
        totals=_totals_by(results.get("totals")) or options.get("totals", ()),
    )
    study = planned(request, results["panel"], add_dropouts=False)
    fit = results.get("fit", observed)
    given = {"observed": observed, "answering": fit, "choice": Choice(observed.formula, observed.family)}
    if draws is None or draws.panel.missing.any() or draws.filled_covariates:
        given["draws"] = draws
    fits = study.fits
    reasons = options.get("question", {}).get("reasons", fits.question.reasons)
    study = Analysis(replace(fits, question=replace(fits.question, reasons=tuple(reasons))))
    vars(study.fits).update(given)
    for answer in study.answers:
        _hand_over(answer, results)
    vars(study).update(tipping_point=results.get("tipping"), sensitivity=results.get("sensitivity"))
    if results.get("tipping") is None:
        vars(study)["tipping"] = None
    return study


def _hand_over(answer: Answer, results: Mapping[str, Any]) -> None:
    for part in answer.parts if isinstance(answer, Several) else [answer]:
        if isinstance(part, Levels) and part.column in results.get("comparisons", ()) and "means" in results:
            vars(part).update(compared=results["comparisons"][part.column], means=results["means"][part.column])
    names = {"totals": "sums", "trend": "trend_fit", "trends": "trends_fit"}
    vars(answer).update({own: results[name] for name, own in names.items() if name in results})


def _reference(comparisons: Mapping[str, Any], means: Mapping[str, Any]) -> str | None:
    for name in list(comparisons)[:1]:
        if name in means:
            left = means[name][name][~means[name][name].isin(comparisons[name][name])]
            return label_of(left.iloc[0]) if len(left) == 1 and left.index[0] != means[name].index[0] else None
    return None


def _totals_by(totals: Any) -> list[str]:
    return [] if totals is None else list(totals.columns[: totals.columns.get_loc("estimate")])
