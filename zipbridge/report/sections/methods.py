"""A methods paragraph for a paper, made from what this run did, with the works that it cites."""

from collections.abc import Mapping
from dataclasses import replace

import pandas as pd

from zipbridge.analysis.draws import MultipleImputation
from zipbridge.imputation.assumption import AT_RANDOM, Assumption, Delta
from zipbridge.model.fitted import Fit
from zipbridge.model.pooled import PooledFit
from zipbridge.panel.overview import extent
from zipbridge.panel.panel import Panel
from zipbridge.r.validate import Validation
from zipbridge.report.page import Page
from zipbridge.report.sections.model import first_of
from zipbridge.report.sections.trust import filled_covariates
from zipbridge.report.wording import joined, level_name, model_name, share

REFERENCES = {
    "Barnard and Rubin 1999": "Barnard J, Rubin DB (1999). Small-sample degrees of freedom with multiple imputation. "
    "Biometrika 86, 948–955.",
    "Holm 1979": "Holm S (1979). A simple sequentially rejective multiple test procedure. Scandinavian Journal of "
    "Statistics 6, 65–70.",
    "Keene et al. 2014": "Keene ON, Roger JH, Hartley BF, Kenward MG (2014). Missing data sensitivity analysis for "
    "recurrent event data using controlled imputation. Pharmaceutical Statistics 13, 258–264.",
    "Lambert 1992": "Lambert D (1992). Zero-inflated Poisson regression, with an application to defects in "
    "manufacturing. Technometrics 34, 1–14.",
    "Li et al. 1991": "Li KH, Raghunathan TE, Rubin DB (1991). Large-sample significance levels from multiply imputed "
    "data using moment-based statistics and an F reference distribution. Journal of the American Statistical "
    "Association 86, 1065–1073.",
    "Liang and Zeger 1986": "Liang KY, Zeger SL (1986). Longitudinal data analysis using generalized linear models. "
    "Biometrika 73, 13–22.",
    "MacKinnon et al. 2023": "MacKinnon JG, Nielsen MØ, Webb MD (2023). Fast and reliable jackknife and bootstrap "
    "methods for cluster-robust inference. Journal of Applied Econometrics 38, 671–694.",
    "Mullahy 1986": "Mullahy J (1986). Specification and testing of some modified count data models. Journal of "
    "Econometrics 33, 341–365.",
    "Rubin 1987": "Rubin DB (1987). Multiple Imputation for Nonresponse in Surveys. Wiley, New York.",
    "Zeileis et al. 2008": "Zeileis A, Kleiber C, Jackman S (2008). Regression models for count data in R. Journal of "
    "Statistical Software 27(8), 1–25.",
}


def methods(
    page: Page,
    panel: Panel,
    fit: Fit | PooledFit,
    draws: MultipleImputation | None = None,
    comparisons: Mapping[str, pd.DataFrame] | None = None,
    totals: pd.DataFrame | None = None,
    trend: PooledFit | None = None,
    tipping: pd.DataFrame | None = None,
    validation: Validation | None = None,
) -> None:
    first, imputed = first_of(fit), isinstance(fit, PooledFit)
    named = f" ({panel.response})" * (panel.response.casefold() not in ("count", "counts"))
    sentences = [f"We analysed the counts{named} of {extent(panel)}."]
    sentences += _imputation(panel, draws) if draws is not None and imputed else []
    if panel.lacks_rows:
        sentences.append(f"The model left out {panel.absent}.")
    elif not panel.gaps.any():
        sentences.append("No count was missing.")
    if totals is not None:
        sentences += _totals(page, trend, imputed)
    sentences += _model(first)
    if imputed:
        sentences.append(
            "Estimates were pooled by Rubin's rules (Rubin 1987) with small-sample degrees of freedom (Barnard and "
            "Rubin 1999), and joint tests by the D1 statistic (Li et al. 1991)."
        )
    if comparisons:
        sentences += _comparisons(page, comparisons)
    if tipping is not None:
        sentences.append("In a tipping-point analysis, the missing counts outside the reference level were scaled.")
    sentences.append(f"The analysis used zipbridge {page.manifest['versions']['zipbridge']}.")
    if validation is not None and validation.passed:
        pscl = f" with pscl {validation.versions['pscl']} (Zeileis et al. 2008)"
        sentences.append(
            f"The fit to {'a sample of ' * page.sampled}the observed counts was checked in R "
            f"{validation.versions['R']}{pscl * (first.specification.law.zeros.name != 'none')}."
        )
    page.text(*sentences)
    paragraph = " ".join(sentences)
    page.items((work for key, work in REFERENCES.items() if f"({key})" in paragraph), "references")


def _imputation(panel: Panel, draws: MultipleImputation) -> list[str]:
    missing, completions, sentences = int(panel.gaps.sum()), draws.completions, []
    if missing:
        covariates = completions.prepared.coding.formula.covariates
        sentences += [
            f"The {missing:,} missing counts ({share(missing / len(panel.data))}) were imputed {draws.m} times from a "
            "joint model of each subject's counts (a Gaussian copula with zero-inflated negative binomial margins)"
            + f", given {joined(covariates, 20)}" * bool(covariates)
            + ".",
            *_assumed(completions.assumption, draws.delta),
        ]
    if draws.filled_covariates:
        sentences.append(f"Missing values of {filled_covariates(draws)} were drawn anew for each of {draws.m} tables.")
    return sentences


def _assumed(assumption: Assumption, delta: Delta) -> list[str]:
    shifted = replace(assumption, name=AT_RANDOM).notes(delta)
    if assumption.arms is None or assumption.name == AT_RANDOM:
        return shifted or ["They were assumed to be missing at random."]
    arm = level_name(assumption.arms.name, assumption.arms.levels.iloc[assumption.reference])
    return [
        f"Counts after a subject's last observed one were imputed by {assumption.name} (Keene et al. 2014), with {arm} "
        "as the reference; earlier gaps were assumed to be missing at random.",
        *shifted,
    ]


def _totals(page: Page, trend: PooledFit | None, imputed: bool) -> list[str]:
    columns = joined(page.options["question"]["totals"])
    sums = "the observed and imputed counts, with intervals from the variation between imputations"
    sentences = [f"Totals by {columns} are sums of {sums if imputed else 'the counts'}."]
    if trend is not None:
        sentences.append(f"Their trend is from a Poisson regression on time, with {trend.errors} errors by subject.")
    return sentences


def _model(fit: Fit) -> list[str]:
    spec = fit.specification
    source = {"inflated": " (Lambert 1992)", "hurdle": " (Mullahy 1986)", "none": ""}[spec.law.zeros.name]
    formula = spec.coding.formula
    count, zero = (part.text().replace("`", "") for part in (formula.count, formula.zero))
    terms = "an intercept alone" if count == "1" else f"the terms {count}"
    if spec.law.zeros.name != "none":
        terms += (
            " in both parts"
            if zero == count
            else f" in the count part and {'a constant' if zero == '1' else zero} in the zero part"
        )
    errors = "Standard errors were clustered by subject, with the sandwich estimator (Liang and Zeger 1986)."
    if fit.errors == "jackknife":
        how = ", approximated by one Newton step" * (fit.uncertainty.method == "linearised")
        errors = (
            f"Standard errors came from a jackknife that leaves out one subject at a time{how} (MacKinnon et al. "
            "2023), with t and F distributions."
        )
    return [f"We fitted a {model_name(fit)}{source} by maximum likelihood, with {terms}.", errors]


def _comparisons(page: Page, comparisons: Mapping[str, pd.DataFrame]) -> list[str]:
    holm = ", and adjusted the p-values for the number of levels (Holm 1979)"
    return [
        "Means were standardised by giving every row each value in turn and averaging the predictions.",
        f"We compared them across {joined(comparisons)} as {page.options['question']['scale']}s with 95% confidence "
        f"intervals{holm * any(len(table) > 1 for table in comparisons.values())}.",
        "Whether they changed alike over time was judged by a Wald test on those means."
        * (page.options["question"]["interacts"] and not page.options["question"]["sparse"]),
    ]
