"""The section on the multiple imputations, and the analysis that pools them."""

from collections.abc import Mapping

import pandas as pd

from zipbridge.analysis.draws import MultipleImputation
from zipbridge.analysis.study import Analysis
from zipbridge.analysis.wording import DASH, noun_of
from zipbridge.display import significant
from zipbridge.errors import plural
from zipbridge.imputation.check.verdict import SelfCheck
from zipbridge.imputation.impute import Imputation
from zipbridge.imputation.joint import convergence
from zipbridge.model.fitted import Fit
from zipbridge.model.pooled import PooledFit
from zipbridge.report import plots
from zipbridge.report.folding import unshown
from zipbridge.report.page import Page
from zipbridge.report.plots.models import chosen_coefficients
from zipbridge.report.sections.model import OF_THE_OVERALL_MEAN, first_of, fit_table


def pooled_analysis(
    page: Page,
    fit: Fit | PooledFit | None = None,
    draws: MultipleImputation | None = None,
    rivals: Mapping[str, Fit] | None = None,
    study: Analysis | None = None,
    em: Imputation | None = None,
) -> None:
    if study is not None:
        fit, draws, rivals = study.fit, study.draws, rivals or study.other_analyses(em)
    if draws is None:
        page.text("Nothing is missing, so there is nothing to pool: the model above is the analysis.")
        return
    if isinstance(fit, PooledFit):
        _pooled_fit(page, fit, rivals or {})
    else:
        page.text("Only the totals needed imputations, for the counts that have no row. The model above has none.")
    if not draws.panel.missing.any():
        return
    noun = noun_of(draws.panel)
    page.heading("Checks of the imputations")
    _self_check(page, draws.check, noun)
    caption = (
        f"The observed {noun}s, and a thin line for each imputation. They need not coincide, since the missing "
        "cells may belong to other groups or to other kinds of subject."
    )
    page.figure(plots.observed_vs_imputed(draws), caption)
    _chain(page, draws)
    said = (*draws.panel.notes, *draws.check.notes, *(() if fit is None else fit.notes))
    page.items((note for note in draws.notes if note not in said), "notes")


def _pooled_fit(page: Page, fit: PooledFit, rivals: Mapping[str, Fit]) -> None:
    first, overall = fit.fits[0], fit.overall
    page.text(
        f"The joint model drew {len(fit.fits)} completed tables. Each was fitted with {first.formula}, with",
        f"{first.uncertainty.describe(first.specification.cluster)}, and the fits were pooled by Rubin's rules.",
    )
    fit_table(page, fit, "The pooled fit. FMI is the fraction of information that the gaps cost.", "pooled")
    if overall is not fit:
        page.text(OF_THE_OVERALL_MEAN)
        fit_table(page, overall, "The pooled fit of the overall mean.", "pooled_overall")
    away = unshown(overall.fits[0], page.asked)
    if (overall.se.notna() & ~overall.se.index.isin(away)).any():
        caption = (
            "The pooled estimates beside other analyses, with the same kind of errors. "
            "Terms that are not identified, and an intercept far off the scale, are left out."
        )
        fits = {"Multiple imputation": overall} | {label: one.overall for label, one in rivals.items()}
        page.figure(chosen_coefficients(fits, away), caption)


def _self_check(page: Page, check: SelfCheck, noun: str) -> None:
    page.text(check.verdict, f"It cannot tell whether the missing {noun}s differ in ways that the data do not show.")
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
    verdict = convergence.doubts(draws.completions.draws) or ["The chain behind the imputations has settled."]
    caption = (
        f"{verdict[0]} Split R-hat is at most {checks['rhat'].max():.2f}, and the autocorrelation between imputations "
        f"at most {checks['autocorrelation'].max():.2f}."
    )
    page.figure(plots.trace(draws), caption)


def if_not_at_random(page: Page, study: Analysis) -> None:
    failure = page.failures.get("tipping") or page.failures.get("sensitivity")
    tipping, sensitivity = (None, None) if failure else (study.tipping_point, study.sensitivity)
    if sensitivity is None and tipping is None and failure is None:
        return
    noun, on_odds = study.fits.noun, study.panel.proportions or study.fits.request.out_of is not None
    page.heading(f"Other assumptions about the missing {noun}s")
    page.text(
        f"The data cannot show whether the missing {noun}s are as the imputations assume.",
        f"Here their {'odds are' if on_odds else 'rate is'} multiplied by exp(δ), and the analysis is repeated.",
    )
    if failure is not None:
        page.left_out(failure)
    if tipping is not None:
        page.save("tipping_point", tipping)
        if tipping["conf_low"].notna().any():
            page.figure(plots.tipping_point(tipping), f"The comparisons under each δ. {tipping.attrs['notes'][-1]}")
        page.items(tipping.attrs["notes"][:-1], "notes")
    if sensitivity is not None:
        _coefficients_by_delta(page, sensitivity, unshown(first_of(study.fit.overall), page.asked))


def _coefficients_by_delta(page: Page, sensitivity: pd.DataFrame, away: set[str]) -> None:
    page.save("sensitivity", sensitivity)
    known = sensitivity.groupby("term")["identified"].transform("any")
    table = sensitivity[known & ~sensitivity["term"].isin(away)]
    if table.empty:
        return
    clear = (table["conf_low"] > 0) | (table["conf_high"] < 0)
    cells = table["estimate"].map(significant).where(table["identified"], DASH) + clear.map(
        {True: "*", False: "\u2007"}
    )
    wide = table.assign(cell=cells).pivot(index="term", columns="delta", values="cell").loc[table["term"].unique()]
    if len(wide):
        shown = wide.rename(columns="δ = {:g}".format).reset_index(names="Term")
        page.table(
            shown,
            "Pooled estimates with δ applied to every gap. A star marks a 95% interval that excludes 0.",
            file="sensitivity",
        )
