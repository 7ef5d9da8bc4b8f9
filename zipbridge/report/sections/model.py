"""The sections on the model: its coefficients, its fit, and the subjects that sway it."""

from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from zipbridge.analysis.influence import Refitting, influence
from zipbridge.analysis.misfit import Counts, dispersion, misfits
from zipbridge.analysis.study import Analysis
from zipbridge.analysis.wording import (
    DASH,
    NOT_IDENTIFIED,
    TOO_WIDE,
    WIDEST,
    amount,
    family_name,
    joined,
    model_name,
    noun_of,
    p_cell,
)
from zipbridge.display import interval, number, significant
from zipbridge.errors import DataError, plural
from zipbridge.model.fitted import Fit
from zipbridge.model.pooled import PooledFit
from zipbridge.panel.panel import Panel
from zipbridge.report import plots
from zipbridge.report.folding import folded, unshown
from zipbridge.report.page import Page

_MEANINGS = {
    "inflated": "A count is a structural zero with probability π, and otherwise comes from a count distribution with "
    "mean λ. Terms that begin with count_ act on log λ, and those that begin with zero_ on logit π.",
    "hurdle": "Terms that begin with zero_ act on the log-odds of a count above 0. Such a count comes from a count "
    "distribution with its zero cut off, and terms that begin with count_ act on the log of that distribution's mean.",
    "none": "It has no zero part. Its terms, which begin with count_, act on the log of the mean.",
}
_OF_PROPORTIONS = "Terms that begin with count_ act on the log-odds of the proportion; any others, on the zero part."
_BETA_PART = "Terms that begin with count_ act on the log-odds of the mean of the proportions above 0"
_OF_BETA = {
    "inflated": f"{_BETA_PART}, and those that begin with zero_ on the log-odds of a 0.",
    "hurdle": f"{_BETA_PART}, and those that begin with zero_ on the log-odds of a proportion above 0.",
    "none": "It has no zero part. Its terms, which begin with count_, act on the log-odds of the mean proportion.",
}
OF_THE_OVERALL_MEAN = (
    "The first page's means come from this model of the overall mean, zeros included, which needs neither the family "
    "nor the zero part to be right."
)


def first_of(fit: Fit | PooledFit) -> Fit:
    return fit.fits[0] if isinstance(fit, PooledFit) else fit


def fit_table(page: Page, fit: Fit | PooledFit, caption: str, file: str) -> None:
    table, away = fit.tidy(), folded(first_of(fit), page.asked)
    page.save(file, table)
    # The intercept is then the first site's, and has no more of an error than the other sites have.
    bare = table["term"].isin(unshown(first_of(fit), page.asked)) & table["std_error"].isna()
    table = table[~(table["term"].isin(list(away)) | bare)]
    shown = pd.DataFrame(
        map(_row, table.itertuples()), table.index, ["Term", "Estimate", "Std. error", "95% interval", "p"]
    )
    lacks_error = (table["identified"] & table["std_error"].isna()).any()
    if isinstance(fit, PooledFit):
        shown = shown.assign(df=table["df"].where(table["df"] < 1e6), FMI=table["fmi"])
    if away:
        counts = [f"{plural(count, 'coefficient')} of {term}" for term, count in Counter(away.values()).items()]
        caption += f" Left out here: {joined(counts)}."
    page.table(shown, caption, file=file, digits={"df": 1, "FMI": 2})
    page.items((note for note in fit.notes if lacks_error or not note.startswith("No error for")), "notes")


def _row(row: Any) -> list[str]:
    if not row.identified or row.conf_high - row.conf_low > WIDEST:
        return [row.term, DASH, DASH, TOO_WIDE if row.identified else NOT_IDENTIFIED, DASH]
    digits = int(np.clip(1 - np.floor(np.log10(row.std_error)), 4, 10)) if row.std_error > 0 else 4
    ends = interval(row.conf_low, row.conf_high, digits) or DASH
    return [row.term, number(row.estimate, digits), number(row.std_error, digits, DASH), ends, p_cell(row.p_value)]


def the_model(page: Page, study: Analysis, families: Mapping[str, Fit] | None = None) -> None:
    fits, panel = study.fits, study.panel
    observed, own = fits.observed, fits.likelihood
    spec = observed.specification
    meaning = _OF_PROPORTIONS if fits.request.is_bounded else _MEANINGS[spec.law.zeros.name]
    if panel.proportions:
        meaning = _OF_BETA[spec.law.zeros.name]
    page.text(f"The model is a {model_name(own)}.", meaning)
    caption = _fitted_to(observed, f"observed {fits.noun}s")
    counted = panel.data[panel.response].notna()
    if lacking := int(counted.sum() - fits.seen[panel.response].notna().sum()):
        caption += f" Another {lacking:,} lack a covariate, and only the pooled analysis uses them."
    fit_table(page, observed, caption, "observed_fit")
    if observed.overall is not observed:
        page.text(OF_THE_OVERALL_MEAN)
        fit_table(page, observed.overall, _fitted_to(observed.overall, "counts"), "observed_overall")
    if (components := own.variance_components) is not None and len(components):
        page.save("variance_components", components)
        page.table(components.rename(columns=str.capitalize), "The random effects.", file="variance_components")
    page.heading("How well it fits")
    families = families or fits.families
    doubts, ratio = misfits(Counts(panel, own), families.get(fits.candidates[-1])), dispersion(own)
    page.items(doubts, "notes")
    if not doubts:
        checked = [f"The spread of the {fits.noun}s", "their zeros"]
        checked += ["their course over time"] if panel.time_columns else []
        verdict = f"{joined(checked)} show no plain misfit."
    elif not fits.question.comparisons:
        verdict = "The totals do not rest on this fit, but on the imputation model, which has its own check."
    else:
        verdict = "The first page repeats whatever of this bears on the answer."
    size = amount(ratio) if ratio < 1000 else "over 1,000"
    page.text(verdict, f"Pearson's dispersion is {size}; 1 is what the model expects.")
    caption = (
        f"A hanging rootogram. A bar that ends below 0 is a {fits.noun} that the model expects too seldom; above, too "
        "often."
    )
    page.figure(plots.rootogram(own), caption)
    rows = [(name, fit.loglik, fit.df, fit.aic, fit.bic) for name, fit in families.items()]
    table = pd.DataFrame(rows, columns=["family", "loglik", "df", "aic", "bic"])
    page.save("families", table)
    shown = table.assign(family=table["family"].map(family_name))
    shown[["loglik", "aic", "bic"]] = table[["loglik", "aic", "bic"]].map("{:,.1f}".format)
    shown.columns = ["Family", "Log-likelihood", "Parameters", "AIC", "BIC"]
    caption = "The same formula in each family, by maximum likelihood. Lower is better."
    page.table(shown, caption if len(shown) > 1 else "The fit by maximum likelihood.", file="families")


def _fitted_to(fit: Fit, what: str) -> str:
    errors = fit.uncertainty.describe(fit.specification.cluster)
    return f"{fit.formula}, fitted to {fit.nobs:,} {what}, with {errors}."


def extreme_subjects(
    page: Page, panel: Panel, fit: Fit | PooledFit | None = None, study: Analysis | None = None
) -> None:
    if study is not None:
        fit, refitting = study.fit.overall, Refitting.of_analysis(study.fits)
    elif fit is not None:
        refitting = Refitting.by_likelihood(fit)
    else:
        raise DataError("The section 'influence' needs a result: add it with report.add(study=...).")
    moves, noun = influence(panel, fit, refitting), noun_of(panel)
    page.save("influence", moves)
    moves = moves[~moves["term"].isin(unshown(first_of(fit), page.asked))].dropna(subset="shift")
    if moves.empty:
        page.text("The model has no coefficient on which the weight of a single subject could be shown.")
        return
    page.text(
        f"The three subjects with the largest mean {noun}s and the three with the largest residuals were left out of",
        "the analysis in turn, with the imputations unchanged."
        if isinstance(fit, PooledFit)
        else "the analysis in turn.",
        "A shift near one standard error or more deserves a look at that subject's records.",
    )
    worst = moves.sort_values("shift", key=np.abs, ascending=False).drop_duplicates("subject")
    shown = worst.assign(estimate=worst["estimate"].map(significant), without=worst["without"].map(significant))
    mean = "Own mean" if panel.proportions else "Mean count"  # in the file's units, which may be percent
    shown.columns = ["Subject", "Chosen for", mean, "Term most moved", "With", "Without", "Shift, in errors"]
    page.table(shown, "The largest shift that each subject causes.", file="influence", digits=2, labels=1)
