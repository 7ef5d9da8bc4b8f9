"""`zb.analyse`: from a table, a formula and a question to the answer."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import pandas as pd

from zipbridge.analysis.baseline import Baseline
from zipbridge.analysis.fits import Fits
from zipbridge.analysis.question import choose
from zipbridge.analysis.request import Request
from zipbridge.analysis.study import Analysis
from zipbridge.columns import check_frame
from zipbridge.errors import DataError, listing
from zipbridge.formula.parse import names_in, parse
from zipbridge.imputation.assumption import Delta
from zipbridge.panel.build import make_panel, with_absent_rows
from zipbridge.panel.duplicates import has_subsamples
from zipbridge.panel.keys import Names
from zipbridge.panel.panel import Panel

_LAYOUT = ("subject", "time", "wide", "visits", "time_order", "complete_grid", "until")


def analyse(
    formula: str,
    data: pd.DataFrame | Panel,
    *,
    subject: Names | None = None,
    time: Names | None = None,
    wide: Names | None = None,
    visits: str | None = None,
    time_order: Sequence[Any] | None = None,
    complete_grid: bool = False,
    until: str | None = None,
    cluster: Names | None = None,
    baseline: Any = None,
    out_of: float | str | None = None,
    family: str | None = None,
    hurdle: bool = False,
    weights: str | None = None,
    random: Names | None = None,
    correlation: str | None = None,
    errors: str | None = None,
    m: int = 20,
    seed: int = 1,
    assume: str = "at-random",
    arm: str | None = None,
    delta: Delta = 0.0,
    spacing: int | None = None,
    compare: Names | None = None,
    reference: Any = None,
    by: Names | None = None,
    pairs: bool = False,
    contrasts: Mapping[str, Mapping[Any, float]] | None = None,
    adjust: str = "holm",
    at: Mapping[str, Any] | None = None,
    scale: str | None = None,
    part: str = "both",
    per: float | None = None,
    totals: Names | None = None,
) -> Analysis:
    """Impute what is missing, fit the formula, and answer the study's question. It needs no R.

    It is also spelt ``zb.analyze``.

    Args:
        formula: As for :func:`zipbridge.fit`.
        data: A table, or a panel from :func:`zipbridge.make_panel`.
        subject: As for :func:`zipbridge.make_panel`. Without it each row stands alone.
        time: As for :func:`zipbridge.make_panel`. Without it a subject's rows are subsamples.
        wide: As for :func:`zipbridge.make_panel`.
        visits: As for :func:`zipbridge.make_panel`. Regular repeats at a time are taken for subsamples.
        time_order: As for :func:`zipbridge.make_panel`.
        complete_grid: A subject–time pair with no row is imputed anyway, unless a covariate is unknown there. This
            draws such covariates too.
        until: As for :func:`zipbridge.make_panel`.
        cluster: The units that were randomised or sampled, if they hold several subjects.
        baseline: The time that came before treatment. The answer is then about the later times, adjusted for the
            counts up to that one.
        out_of: A number or a column that no count can exceed. With ``family="beta"``, the whole: 100 for percentages.
        family: As for :func:`zipbridge.fit`. By default it is chosen to suit the counts; and so is whether to have
            a zero part, if the formula has no ``|``. Proportions need ``"beta"``.
        hurdle: As for :func:`zipbridge.fit`.
        weights: As for :func:`zipbridge.fit`.
        random: As for :func:`zipbridge.fit`.
        correlation: As for :func:`zipbridge.fit`.
        errors: As for :func:`zipbridge.fit`; by default ``"design"``.
        m: The number of imputations.
        seed: Fixes them.
        assume: As for :func:`zipbridge.multiple_impute`.
        arm: As for :func:`zipbridge.multiple_impute`.
        delta: As for :func:`zipbridge.multiple_impute`.
        spacing: As for :func:`zipbridge.multiple_impute`.
        compare: A factor, a measurement, a term such as ``"I(dose > 0)"``, an interaction such as ``"zone:year"``,
            or a list of those. Without it or `totals` the question is chosen, and the result says so.
        reference: The level to compare with, and the reference arm of `assume`. By default a level named like a
            control, or else the first.
        by: Compare within the levels of these columns. By default, of any treatment that `compare` interacts with.
        pairs: As for ``fit.compare``.
        contrasts: As for ``fit.compare``.
        adjust: As for ``fit.compare``.
        at: As for ``fit.compare``.
        scale: As for ``fit.compare``. By default ratios, unless a level's counts are all 0.
        part: As for ``fit.compare``.
        per: The exposure that rates are given for; by default 1, if the formula has an offset.
        totals: Give the totals by these columns, and their trend over time.

    Example:
        >>> gaps = zb.datasets.corn_missing()
        >>> study = zb.analyse("larvae ~ treatment + week", gaps, subject="plot", time="week", compare="treatment", m=5)
        >>> print(study.findings)
    """
    given = locals()
    request = Request(**{name: given[name] for name in Request.__dataclass_fields__})
    layout = {name: given[name] for name in _LAYOUT}
    study = planned(request, _as_panel(request, data, layout))
    _ = study.findings, study.doubts  # a question that cannot be answered is refused here, not later
    return study


def planned(request: Request, panel: Panel, add_dropouts: bool = True) -> Analysis:
    """The analysis with its question chosen and checked, and nothing fitted yet."""
    request = request.checked(panel.data)
    panel = _of_its_kind(panel, request)
    reserved = (*panel.reserved, *request.cluster, *request.random, request.weights, panel.layout.get("until"))
    formula = parse(request.formula, panel.data.columns, reserved)
    if formula.response != panel.response:
        raise DataError(f"The formula must have the panel's response, {panel.response!r}, on its left.")
    panel = with_dropouts(panel, request.columns(formula)) if add_dropouts else panel
    question = choose(panel, formula, request)
    if question.totals and panel.visits == "own" and panel.layout["visits"] is None:
        panel = replace(panel, layout={**panel.layout, "visits": "own"})
        reason = "Each subject has its own times, so a total is of the visits that took place; see --visits."
        question = replace(question, reasons=(*question.reasons, reason))
    baseline = None if request.baseline is None else Baseline.of(panel, formula, question, request.baseline)
    if baseline is not None:
        question = baseline.about_later_times(question)
    return Analysis(Fits(panel, formula, request, question, baseline))


def _of_its_kind(panel: Panel, request: Request) -> Panel:
    """Whole percentages pass for counts, so the family says what the response is."""
    if request.of_proportions:
        return replace(panel, layout={**panel.layout, "proportions": True})
    if panel.proportions:
        raise DataError("The panel was made for proportions, so give family='beta' (--family beta).")
    return panel


def with_dropouts(panel: Panel, columns: Sequence[str]) -> Panel:
    """Dropouts often have no rows. Those are added unasked, unless these columns would have to be drawn there."""
    whole = with_absent_rows(panel)
    return whole if set(columns).isdisjoint(whole.left_blank) else panel


def study_panel(data: pd.DataFrame, response: str, **layout: Any) -> Panel:
    """`layout` has the arguments of `make_panel`. Rows that repeat at a time by design are subsamples."""
    check_frame(data)
    if layout.get("visits") is None and has_subsamples(data, layout.get("subject"), layout.get("time")):
        layout["visits"] = "subsamples"
    return make_panel(data, response, **layout)


def _as_panel(request: Request, data: pd.DataFrame | Panel, layout: dict[str, Any]) -> Panel:
    if not isinstance(data, Panel):
        return study_panel(data, names_in(request.formula)[0], proportions=request.of_proportions, **layout)
    if again := [name for name, value in layout.items() if value is not None and value is not False]:
        raise DataError(f"The panel has its own {listing(again)}. Give that to make_panel, and leave it out here.")
    return data
