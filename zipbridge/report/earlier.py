"""The results of a notebook that has no `study`, as release 496e4e4 wrote them, put together as an analysis.

Whatever the notebook handed over takes the place of what the analysis would have computed.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import pandas as pd

from zipbridge.analysis.analyse import planned
from zipbridge.analysis.answers.answer import Answer
from zipbridge.analysis.answers.levels import Levels
from zipbridge.analysis.answers.several import Several
from zipbridge.analysis.answers.totals import Totals
from zipbridge.analysis.draws import MultipleImputation
from zipbridge.analysis.family import Choice
from zipbridge.analysis.fits import Fits
from zipbridge.analysis.request import Request
from zipbridge.analysis.study import Analysis
from zipbridge.analysis.tipping import Tipping
from zipbridge.columns import label_of
from zipbridge.model.fitted import Fit
from zipbridge.model.pooled import PooledFit

Results = Mapping[str, Any]


@dataclass(frozen=True, eq=False, kw_only=True)
class _GivenFits(Fits):
    results: Results

    @cached_property
    def observed(self) -> Fit:
        return self.results["observed"]

    @cached_property
    def answering(self) -> Fit | PooledFit:
        return self.results.get("fit", self.observed)

    @cached_property
    def choice(self) -> Choice:
        return Choice(self.observed.formula, self.observed.family)

    @cached_property
    def draws(self) -> MultipleImputation | None:
        """That release drew from a complete table too, only for its totals."""
        draws = self.results.get("draws")
        return draws if draws is None or draws.panel.missing.any() or draws.filled_covariates else super().draws


@dataclass(frozen=True, eq=False)
class _GivenLevels(Levels):
    results: Results

    @cached_property
    def compared(self) -> pd.DataFrame:
        return self.results["comparisons"][self.column]

    @cached_property
    def means(self) -> pd.DataFrame:
        return self.results["means"][self.column]


@dataclass(frozen=True, eq=False)
class _GivenTotals(Totals):
    results: Results

    @cached_property
    def sums(self) -> pd.DataFrame:
        return self.results["totals"] if "totals" in self.results else super().sums

    @cached_property
    def trend_fit(self) -> Fit | PooledFit | None:
        return self.results["trend"] if "trend" in self.results else super().trend_fit

    @cached_property
    def trends_fit(self) -> Fit | PooledFit | None:
        return self.results["trends"] if "trends" in self.results else super().trends_fit


@dataclass(frozen=True, repr=False, eq=False)
class _GivenAnalysis(Analysis):
    results: Results

    @cached_property
    def answers(self) -> list[Answer]:
        return [_given(answer, self.results) for answer in super().answers]

    @cached_property
    def tipping(self) -> Tipping | None:
        return None if self.tipping_point is None else super().tipping

    @cached_property
    def tipping_point(self) -> pd.DataFrame | None:
        return self.results.get("tipping")

    @cached_property
    def sensitivity(self) -> pd.DataFrame | None:
        return self.results.get("sensitivity")


def assembled(options: Mapping[str, Any], results: Results) -> Analysis:
    fits = planned(_request(options, results), results["panel"], add_dropouts=False).fits
    reasons = options.get("question", {}).get("reasons", fits.question.reasons)
    question = replace(fits.question, reasons=tuple(reasons))
    given = _GivenFits(fits.panel, fits.formula, fits.request, question, fits.baseline, results=results)
    return _GivenAnalysis(given, results)


def _request(options: Mapping[str, Any], results: Results) -> Request:
    observed, comparisons = results["observed"], results.get("comparisons") or {}
    spec, first = observed.specification, next(iter(comparisons.values()), None)
    return Request(
        observed.formula,
        family=observed.family,
        hurdle=spec.law.zeros.name == "hurdle",
        weights=spec.weights,
        random=spec.random or (),
        errors="auto" if observed.errors == "model" else observed.errors,
        compare=list(comparisons) or options.get("compare", ()),
        reference=_reference(comparisons, results.get("means") or {}) or options.get("reference"),
        scale=None if first is None else first.attrs.get("scale"),
        totals=_totals_by(results.get("totals")) or options.get("totals", ()),
    )


def _given(answer: Any, results: Results) -> Any:
    if isinstance(answer, Several):
        return replace(answer, parts=[_given(part, results) for part in answer.parts])
    if isinstance(answer, Levels) and answer.column in results.get("comparisons", ()) and "means" in results:
        return _GivenLevels(answer.fits, answer.comparison, results)
    return _GivenTotals(answer.fits, results) if isinstance(answer, Totals) else answer


def _reference(comparisons: Results, means: Results) -> str | None:
    for name in list(comparisons)[:1]:
        if name in means:
            left = means[name][name][~means[name][name].isin(comparisons[name][name])]
            return label_of(left.iloc[0]) if len(left) == 1 and left.index[0] != means[name].index[0] else None
    return None


def _totals_by(totals: Any) -> list[str]:
    return [] if totals is None else list(totals.columns[: totals.columns.get_loc("estimate")])
