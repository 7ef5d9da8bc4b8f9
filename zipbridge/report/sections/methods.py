"""A methods paragraph for a paper, made from what this run did, with the works that it cites."""

from dataclasses import replace

from zipbridge.analysis.answers.totals import Totals
from zipbridge.analysis.draws import MultipleImputation
from zipbridge.analysis.introduction import censoring, described_data
from zipbridge.analysis.study import Analysis
from zipbridge.analysis.trust import Imputed, filled_covariates
from zipbridge.analysis.wording import joined, level_name, model_name, noun_of, share
from zipbridge.imputation.assumption import AT_RANDOM, Assumption, Delta
from zipbridge.model.description import describe_analysis
from zipbridge.model.pooled import PooledFit
from zipbridge.r.validate import Validation
from zipbridge.report.page import Page

REFERENCES = {
    "Barnard and Rubin 1999": "Barnard J, Rubin DB (1999). Small-sample degrees of freedom with multiple imputation. "
    "Biometrika 86, 948–955.",
    "Bell and McCaffrey 2002": "Bell RM, McCaffrey DF (2002). Bias reduction in standard errors for linear regression "
    "with multi-stage samples. Survey Methodology 28, 169–181.",
    "Ferrari and Cribari-Neto 2004": "Ferrari SLP, Cribari-Neto F (2004). Beta regression for modelling rates and "
    "proportions. Journal of Applied Statistics 31, 799–815.",
    "Hall and Zhang 2004": "Hall DB, Zhang Z (2004). Marginal models for zero inflated clustered data. Statistical "
    "Modelling 4, 161–180.",
    "Holm 1979": "Holm S (1979). A simple sequentially rejective multiple test procedure. Scandinavian Journal of "
    "Statistics 6, 65–70.",
    "Keene et al. 2014": "Keene ON, Roger JH, Hartley BF, Kenward MG (2014). Missing data sensitivity analysis for "
    "recurrent event data using controlled imputation. Pharmaceutical Statistics 13, 258–264.",
    "Kenward and Roger 1997": "Kenward MG, Roger JH (1997). Small sample inference for fixed effects from restricted "
    "maximum likelihood. Biometrics 53, 983–997.",
    "Lambert 1992": "Lambert D (1992). Zero-inflated Poisson regression, with an application to defects in "
    "manufacturing. Technometrics 34, 1–14.",
    "Li et al. 1991": "Li KH, Raghunathan TE, Rubin DB (1991). Large-sample significance levels from multiply imputed "
    "data using moment-based statistics and an F reference distribution. Journal of the American Statistical "
    "Association 86, 1065–1073.",
    "Liang and Zeger 1986": "Liang KY, Zeger SL (1986). Longitudinal data analysis using generalized linear models. "
    "Biometrika 73, 13–22.",
    "Liang and Zeger 2000": "Liang KY, Zeger SL (2000). Longitudinal data analysis of continuous and discrete "
    "responses for pre-post designs. Sankhyā B 62, 134–148.",
    "Mullahy 1986": "Mullahy J (1986). Specification and testing of some modified count data models. Journal of "
    "Econometrics 33, 341–365.",
    "Ospina and Ferrari 2012": "Ospina R, Ferrari SLP (2012). A general class of zero-or-one inflated beta regression "
    "models. Computational Statistics and Data Analysis 56, 1609–1623.",
    "Rubin 1987": "Rubin DB (1987). Multiple Imputation for Nonresponse in Surveys. Wiley, New York.",
    "Satterthwaite 1946": "Satterthwaite FE (1946). An approximate distribution of estimates of variance components. "
    "Biometrics Bulletin 2, 110–114.",
    "Smyth 2004": "Smyth GK (2004). Linear models and empirical Bayes methods for assessing differential expression in "
    "microarray experiments. Statistical Applications in Genetics and Molecular Biology 3, article 3.",
    "Thall and Vail 1990": "Thall PF, Vail SC (1990). Some covariance models for longitudinal count data with "
    "overdispersion. Biometrics 46, 657–671.",
    "Tipton and Pustejovsky 2015": "Tipton E, Pustejovsky JE (2015). Small-sample adjustments for tests of moderators "
    "and model fit using robust variance estimation in meta-regression. Journal of Educational and Behavioral "
    "Statistics 40, 604–634.",
}


def methods(page: Page, study: Analysis, validation: Validation | None = None) -> None:
    panel, fits, imputed = study.panel, study.fits, Imputed.of(study.fits)
    noun = fits.noun
    named = "" if panel.response.casefold() in (noun, f"{noun}s") else f" ({panel.response})"
    sentences = [f"We analysed the {noun}s{named} of {described_data(fits)}."]
    if study.draws is not None:
        sentences += _imputation(imputed, study.draws)
    if not panel.missing.any():
        sentences.append(f"No {noun} was missing.")
    if study.totals is not None:
        sentences += _totals(study.totals, imputed.missing > 0)
    if fits.question.comparisons or study.totals is None:
        sentences += [*_model(study), *_comparisons(study)]
    if study.tipping is not None and "tipping" not in page.failures and study.tipping_point is not None:
        sentences.append(f"In a tipping-point analysis, {study.tipping.moved} were scaled.")
    sentences.append(f"The analysis used zipbridge {page.manifest['versions']['zipbridge']}.")
    if validation is not None and validation.passed:
        sentences.append(f"Its results were checked in R {validation.versions['R']}.")
    page.text(*sentences)
    paragraph = " ".join(sentences).replace("(", "").replace("'s ", " ")
    page.items((work for key, work in REFERENCES.items() if key in paragraph), "references")


def _imputation(imputed: Imputed, draws: MultipleImputation) -> list[str]:
    completions, sentences, noun = draws.completions, [], noun_of(draws.panel)
    margins = "beta" if draws.panel.proportions else "negative binomial"
    if imputed.missing:
        covariates = completions.prepared.coding.formula.columns
        sentences += [
            f"The {imputed.missing:,} missing {noun}s ({share(imputed.missing / imputed.among)}) were imputed "
            f"{draws.m} times from a joint model of each subject's {noun}s (a Gaussian copula with zero-inflated "
            f"{margins} margins){f', given {joined(covariates, 20)}' if covariates else ''}.",
            *_assumed(completions.assumption, draws.delta, noun),
        ]
    if draws.filled_covariates:
        sentences.append(f"Missing values of {filled_covariates(draws)} were drawn anew for each of {draws.m} tables.")
    return sentences


def _assumed(assumption: Assumption, delta: Delta, noun: str) -> list[str]:
    shifted = replace(assumption, name=AT_RANDOM).notes(delta)
    if assumption.arms is None or assumption.name == AT_RANDOM:
        return shifted or ["They were assumed to be missing at random."]
    arm = level_name(assumption.arms.name, assumption.arms.levels.iloc[assumption.reference])
    return [
        f"{noun.capitalize()}s after a subject's last observed one were imputed by {assumption.name} (Keene et al. "
        f"2014), with {arm} as the reference; earlier gaps were assumed to be missing at random.",
        *shifted,
    ]


def _totals(totals: Totals, imputed: bool) -> list[str]:
    sums = "the observed and imputed counts, with intervals from the variation between imputations"
    sentences = [f"Totals by {joined(totals.by)} are sums of {sums if imputed else 'the counts'}."]
    if totals.rates is not None:
        sentences.append("Each was divided by its own exposure to give a rate.")
    if totals.trend_fit is not None:
        errors = totals.trend_fit.errors
        sentences.append(f"Their trend is from a Poisson regression on time, with {errors} errors by subject.")
    return sentences


def _model(study: Analysis) -> list[str]:
    fits, own = study.fits, study.fits.likelihood
    formula, zeros = own.specification.coding.formula, own.specification.law.zeros.name
    count, zero = (part.text().replace("`", "") for part in (formula.count, formula.zero))
    terms = "an intercept alone" if count == "1" else f"the terms {count}"
    if zeros != "none" and zero == count:
        terms += " in both parts"
    elif zeros != "none":
        part = "beta" if study.panel.proportions else "count"
        terms += f" in the {part} part and {'a constant' if zero == '1' else zero} in the zero part"
    source = {"inflated": " (Lambert 1992)", "hurdle": " (Mullahy 1986)", "none": ""}[zeros]
    if study.panel.proportions:
        source = " (Ferrari and Cribari-Neto 2004)" if zeros == "none" else " (Ospina and Ferrari 2012)"
    sentences = [f"The model was a {model_name(own)}{source}, with {terms}."]
    sentences += filter(None, [censoring(fits)])
    if fits.choice.was_chosen:
        chosen = "zero part" if study.panel.proportions else "family"
        sentences.append(f"Its {chosen} was chosen by the Bayesian information criterion.")
    if fits.baseline is not None:
        sentences.append(
            f"{fits.noun.capitalize()}s up to {fits.baseline.label} were modelled with one mean for all the treatments "
            "(Liang and Zeger 2000), which were compared at the later times."
        )
    if study.panel.lacks_rows:
        sentences.append(f"The model left out {study.panel.absent}.")
    sentences.append(describe_analysis(fits.solutions[0]).technical)
    if isinstance(study.fit, PooledFit):
        sentences.append(
            "Estimates were pooled by Rubin's rules (Rubin 1987) with small-sample degrees of freedom (Barnard and "
            "Rubin 1999), and joint tests by the D1 statistic (Li et al. 1991)."
        )
    return sentences


def _comparisons(study: Analysis) -> list[str]:
    question = study.fits.question
    if not question.comparisons:
        return []
    first = question.comparisons[0]
    how = f"as {'odds ratio' if first.scale == 'odds' else first.scale}s with 95% confidence intervals"
    if any("adjusted" in note for note in study.answer.attrs.get("notes", ())):
        method = "Holm 1979" if first.adjust == "holm" else first.adjust
        how += f", and adjusted the p-values for their number ({method})"
    sentences = ["Means were standardised by giving every row each value in turn and averaging the predictions."]
    if question.per is not None:
        sentences.append("Rates are those expected counts over the exposure.")
    sentences.append(f"We compared them across {joined(question.compared)} {how}.")
    if any(name.startswith("interaction") for name in study.estimated):
        sentences.append("Whether an effect varied was judged by a Wald test on those means.")
    return sentences
