"""The mixed-effects fit that the paper's text describes, beside the fit without random effects that it prints."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from zipbridge.display import interval, number, p_value
from zipbridge.model.fitted import Fit
from zipbridge.r.validate import Validation
from zipbridge.report.page import Page
from zipbridge.studies.corn import UNTREATED
from zipbridge.studies.repeated_loss import RepeatedLoss

_PLOT_SD = "sd_count_plot_(Intercept)"


def complete_data(page: Page, full: Fit, mixed: Fit, mixed_validation: Validation | None = None) -> None:
    test, counted = mixed.lr_test(full), full.coef.index[full.coef.index.str.startswith("count_")]
    page.save("mixed_fit", mixed.tidy())
    page.save("mixed_variance", mixed.variance_components)
    page.heading("With a random effect of each plot")
    page.text(
        "The paper's text describes a mixed-effects model. Here each plot gets a normal random intercept in the count",
        f"part. Its standard deviation is {mixed.random_sd:.2f}, and the likelihood-ratio test against the printed",
        f"model gives χ² = {test.statistic:.1f} (p {p_value(test.p_value)}, which is conservative for a variance).",
        f"The error for untreated maize is {mixed.se[UNTREATED]:.2f}, where the printed model, which takes a plot's",
        f"nine counts as independent, has {full.se[UNTREATED]:.2f}. The printed table appears to be sorted, which",
        "would make the plots seem to differ more than they did.",
        _checked(mixed_validation),
    )
    shown = {("", "Term"): [*counted, "Standard deviation of the plots", "Log-likelihood", "AIC"]}
    for label, fit in (("No random effects", full), ("Mixed effects", mixed)):
        sd = "–" if fit.random_sd is None else number(fit.random_sd)
        shown[label, "Estimate"] = [*map(number, fit.coef[counted]), sd, number(fit.loglik, 2), number(fit.aic, 1)]
        shown[label, "Std. error"] = [*map(number, fit.se[counted]), "", "", ""]
    caption = f"The count part of {mixed.formula}, by the Laplace approximation."
    if not mixed.identified.drop(counted).any():
        caption += " Its zero part is separated too."
    page.table(pd.DataFrame(shown), caption, file="mixed_fit")


def _checked(validation: Validation | None) -> str:
    if validation is None or not validation.counts["agrees"]:
        return "R has not checked this fit."
    if validation.passed:
        return "R's glmmTMB agrees with this fit."
    return f"R's glmmTMB disagrees with this fit in {validation.counts['disagrees']} checks."


def over_losses(page: Page, mixed: Fit, mixed_loss: Mapping[str, RepeatedLoss]) -> None:
    """`mixed_loss` has the printed model's study and then the mixed model's, on the same masks."""
    tables = {label: study.coefficients for label, study in mixed_loss.items()}
    page.save("mixed_loss_coefficients", pd.concat(tables, names=["model", None]).reset_index(level=0))
    refits = {label: table.query("method == 'em'").set_index(["term", "loss"]) for label, table in tables.items()}
    *_, (name, own) = refits.items()
    terms = [*(term for term in mixed.coef.index if term.startswith("count_")), _PLOT_SD]
    rows = pd.MultiIndex.from_product([terms, own.index.unique("loss")])
    shown = {"Term": [_label(term) for term, _ in rows], "Hidden": [f"{loss:.0%}" for _, loss in rows]}
    for label, table in refits.items():
        shown[label] = [_cell(*row) for row in table.reindex(rows)[["mean", "low", "high"]].to_numpy()]
    spreads, masks = own.loc[_PLOT_SD], mixed_loss[name].replicates["replicate"].max()
    page.heading("The mixed-effects model over the losses")
    page.text(
        f"Both models were refitted after the paper's algorithm on the first {masks} masks of each share. The plots'",
        f"standard deviation is {mixed.random_sd:.2f} on the complete data. It averages {spreads['mean'].iloc[0]:.2f}",
        f"with {spreads.index[0]:.0%} hidden, and {spreads['mean'].iloc[-1]:.2f} with {spreads.index[-1]:.0%}.",
    )
    caption = (
        "The count part: mean (2.5 to 97.5 percentiles) over all refits. "
        f"{(masks - spreads['not_converged']).sum()} of the {masks * len(spreads)} mixed fits converged."
    )
    page.table(pd.DataFrame(shown), caption, file="mixed_loss_coefficients", style="grid")


def _label(term: str) -> str:
    return "sd of the plots" if term == _PLOT_SD else term.removeprefix("count_")


def _cell(mean: float, low: float, high: float) -> str:
    return "–" if np.isnan(mean) else f"{number(mean, 2)} ({interval(low, high, 2)})"
