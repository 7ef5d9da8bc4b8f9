"""The section on the multiple imputations, and the analysis that pools them."""

from collections.abc import Mapping

import pandas as pd

from zipbridge.analysis.draws import MultipleImputation
from zipbridge.display import significant
from zipbridge.errors import listing, plural
from zipbridge.imputation.check.verdict import SelfCheck
from zipbridge.imputation.joint.convergence import MAX_RHAT
from zipbridge.model.fitted import Fit
from zipbridge.model.pooled import PooledFit
from zipbridge.report import plots
from zipbridge.report.folding import unshown
from zipbridge.report.page import Page
from zipbridge.report.plots.models import chosen_coefficients
from zipbridge.report.sections.model import asked_about, fit_table
from zipbridge.report.wording import DASH, model_name


def pooled_analysis(
    page: Page, fit: Fit | PooledFit, draws: MultipleImputation | None = None, rivals: Mapping[str, Fit] | None = None
) -> None:
    if draws is None or not isinstance(fit, PooledFit):
        page.text("Nothing is missing, so there is nothing to pool: the model above is the analysis.")
        return
    first = fit.fits[0]
    page.text(
        f"The joint model drew {draws.m} completed tables. Each was fitted with the {model_name(first)}",
        f"{first.formula}, with {first.uncertainty.describe(first.specification.cluster)}, and the fits were pooled",
        "by Rubin's rules.",
    )
    fit_table(page, fit, "The pooled fit. FMI is the fraction of information that the gaps cost.", "pooled")
    away = unshown(first, asked_about(page))
    if (fit.se.notna() & ~fit.se.index.isin(away)).any():
        caption = (
            "The pooled estimates beside other analyses. All errors are clustered by subject. "
            "Terms that are not identified, and an intercept far off the scale, are left out."
        )
        page.figure(chosen_coefficients({"Multiple imputation": fit, **(rivals or {})}, away), caption)
    if not draws.panel.gaps.any():
        return
    page.heading("Checks of the imputations")
    _self_check(page, draws.check)
    caption = (
        "The observed counts, and a thin line for each imputation. They need not coincide, since the missing "
        "cells may belong to other groups or to other kinds of subject."
    )
    page.figure(plots.observed_vs_imputed(draws), caption)
    _chain(page, draws)
    page.items(
        (note for note in draws.notes if note not in (*draws.panel.notes, *draws.check.notes, *fit.notes)), "notes"
    )


def _self_check(page: Page, check: SelfCheck) -> None:
    page.text(check.verdict, "It cannot tell whether the missing counts differ in ways that the data do not show.")
    page.items(check.advice, "warnings")
    if len(check.table):
        page.save("self_check", check.table)
        verdicts = check.table["passed"].map({True: "sound", False: "poor"})
        shown = {"Measure": check.table["measure"], "Verdict": verdicts, "Found": check.table["detail"]}
        page.table(pd.DataFrame(shown), "The self-check.", file="self_check", style="prose")
    if len(check.flagged):
        page.save("flagged", check.flagged)
        page.text(
            f"In {plural(len(check.flagged), 'gap')}, a draw lay far outside the subject's range: tables/flagged.csv."
        )


def _chain(page: Page, draws: MultipleImputation) -> None:
    checks = draws.diagnostics
    page.save("convergence", checks)
    unsettled = checks["quantity"][~checks["settled"]]
    state = f"has not settled in {listing(unsettled)}" if len(unsettled) else "has settled"
    if unsettled.empty and checks["rhat"].max() >= MAX_RHAT:  # R-hat does not count in a very short chain
        state = "is too short to judge, with so few imputations"
    caption = (
        f"The chain behind the imputations. It {state}: "
        f"split R-hat is at most {checks['rhat'].max():.2f}, and the autocorrelation between imputations at most "
        f"{checks['autocorrelation'].max():.2f}."
    )
    page.figure(plots.trace(draws), caption)


def if_not_at_random(
    page: Page,
    observed: Fit,
    trend: PooledFit | None = None,
    sensitivity: pd.DataFrame | None = None,
    tipping: pd.DataFrame | None = None,
) -> None:
    failures = [page.failures[name] for name in ("tipping", "sensitivity") if name in page.failures]
    if sensitivity is None and tipping is None and not failures:
        return
    page.heading("Other assumptions about the missing counts")
    page.text(
        "The data cannot show whether the missing counts are as the imputations assume. Here their rate is multiplied",
        "by exp(δ), and the analysis is repeated.",
    )
    for failure in failures:
        page.left_out(failure)
    if tipping is not None:
        page.save("tipping_point", tipping)
        if tipping["conf_low"].notna().any():
            when = " at the last time" * page.options["question"]["interacts"]
            page.figure(plots.tipping_point(tipping), f"The comparisons{when}, with δ applied outside the reference.")
        page.items(tipping.attrs["notes"], "notes")
    if sensitivity is not None:
        _coefficients_by_delta(page, observed, trend, sensitivity)


def _coefficients_by_delta(page: Page, observed: Fit, trend: PooledFit | None, sensitivity: pd.DataFrame) -> None:
    page.save("sensitivity", sensitivity)
    away = unshown(observed, asked_about(page))
    if trend is not None and not asked_about(page):
        away = set(trend.coef.index[:-1])  # all but the slope
    known = sensitivity.groupby("term")["identified"].transform("any")
    table = sensitivity[known & ~sensitivity["term"].isin(away)]
    if table.empty:
        return
    clear = (table["conf_low"] > 0) | (table["conf_high"] < 0)
    cells = table["estimate"].map(significant).where(table["identified"], DASH) + clear.map(
        {True: "*", False: "\u2007"}
    )
    wide = table.assign(cell=cells).pivot(index="term", columns="delta", values="cell").loc[table["term"].unique()]
    what = "Pooled estimates" if asked_about(page) or trend is None else "The trend, on the log scale,"
    if len(wide):
        shown = wide.rename(columns="δ = {:g}".format).reset_index(names="Term")
        page.table(
            shown,
            f"{what} with δ applied to every missing count. A star marks a 95% interval that excludes 0.",
            file="sensitivity",
        )
