"""The sections on the model: its coefficients, its fit, and the subjects that sway it."""

from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from zipbridge.analysis.influence import influence
from zipbridge.display import interval, number, significant
from zipbridge.errors import plural
from zipbridge.model.fitted import Fit
from zipbridge.model.pooled import PooledFit
from zipbridge.panel.panel import Panel
from zipbridge.report import plots
from zipbridge.report.folding import folded, unshown
from zipbridge.report.misfit import dispersion, misfits
from zipbridge.report.page import Page
from zipbridge.report.wording import (
    DASH,
    FAMILY_NAMES,
    NOT_IDENTIFIED,
    TOO_WIDE,
    WIDEST,
    amount,
    joined,
    model_name,
    p_cell,
)

_MEANINGS = {
    "inflated": "A count is a structural zero with probability π, and otherwise comes from a count distribution with "
    "mean λ. Terms that begin with count_ act on log λ, and those that begin with zero_ on logit π.",
    "hurdle": "Terms that begin with zero_ act on the log-odds of a count above 0. Such a count comes from a count "
    "distribution with its zero cut off, and terms that begin with count_ act on the log of that distribution's mean.",
    "none": "It has no zero part. Its terms, which begin with count_, act on the log of the mean.",
}


def asked_about(page: Page) -> list[str]:
    return list(page.options.get("question", {}).get("compare", ()))


def first_of(fit: Fit | PooledFit) -> Fit:
    return fit.fits[0] if isinstance(fit, PooledFit) else fit


def fit_table(page: Page, fit: Fit | PooledFit, caption: str, file: str) -> None:
    table, away = fit.tidy(), folded(first_of(fit), asked_about(page))
    page.save(file, table)
    # The intercept is then the first site's, and has no more of an error than the other sites have.
    bare = table["term"].isin(unshown(first_of(fit), asked_about(page))) & table["std_error"].isna()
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


def the_model(page: Page, panel: Panel, observed: Fit, families: Mapping[str, Fit] | None = None) -> None:
    spec = observed.specification
    page.text(f"The model is a {model_name(observed)}.", _MEANINGS[spec.law.zeros.name])
    errors = observed.uncertainty.describe(spec.cluster)
    caption = f"{observed.formula}, fitted to {observed.nobs:,} observed counts, with {errors}."
    if lacking := int(panel.data[panel.response].notna().sum()) - observed.nobs - spec.unexposed:
        caption += f" Another {lacking:,} lack a covariate, and only the pooled analysis uses them."
    fit_table(page, observed, caption, "observed_fit")
    page.heading("How well it fits")
    doubts, ratio = misfits(panel, observed, families or {}, asked_about(page)), dispersion(observed)
    page.items(doubts, "warnings")
    page.text(
        "The spread of the counts, their zeros and their course over time show no plain misfit." * (not doubts),
        f"Pearson's dispersion is {amount(ratio) if ratio < 1000 else 'over 1,000'}; 1 is what the model expects.",
        "The totals do not rest on this fit, but on the imputation model, which has its own check."
        * bool(doubts and page.options["question"]["totals"]),
    )
    caption = (
        "A hanging rootogram. A bar that ends below 0 is a count that the model expects too seldom; above, too often."
    )
    page.figure(plots.rootogram(observed), caption)
    if families:
        rows = [(name, fit.loglik, fit.df, fit.aic, fit.bic) for name, fit in families.items()]
        table = pd.DataFrame(rows, columns=["family", "loglik", "df", "aic", "bic"])
        page.save("families", table)
        shown = table.assign(family=table["family"].map(FAMILY_NAMES))
        shown[["loglik", "aic", "bic"]] = table[["loglik", "aic", "bic"]].map("{:,.1f}".format)
        shown.columns = ["Family", "Log-likelihood", "Parameters", "AIC", "BIC"]
        caption = "The same formula in each family. Lower AIC is better; it ignores the dependence within subjects."
        page.table(shown, caption, file="families")


def extreme_subjects(page: Page, panel: Panel, fit: Fit | PooledFit) -> None:
    moves = influence(panel, fit)
    page.save("influence", moves)
    moves = moves[~moves["term"].isin(unshown(first_of(fit), asked_about(page)))].dropna(subset="shift")
    if moves.empty:
        page.text("The model has no coefficient on which the weight of a single subject could be shown.")
        return
    page.text(
        "The three subjects with the largest mean counts and the three with the largest residuals were left out of",
        "the analysis in turn" + ", with the imputations unchanged" * isinstance(fit, PooledFit) + ".",
        "A shift near one standard error or more deserves a look at that subject's records.",
    )
    worst = moves.sort_values("shift", key=np.abs, ascending=False).drop_duplicates("subject")
    shown = worst.assign(estimate=worst["estimate"].map(significant), without=worst["without"].map(significant))
    shown.columns = ["Subject", "Chosen for", "Mean count", "Term most moved", "With", "Without", "Shift, in errors"]
    page.table(shown, "The largest shift that each subject causes.", file="influence", digits=2, labels=1)
