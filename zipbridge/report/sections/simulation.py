"""The sections of the simulation report."""

from functools import partial

import pandas as pd

import zipbridge as zb
from zipbridge.analysis.wording import span, with_error
from zipbridge.errors import listing, plural
from zipbridge.imputation.methods import LABELS, STEP_LABELS
from zipbridge.report.page import Page
from zipbridge.studies.averages import average, measured
from zipbridge.studies.claims import BETA0, GAMMA0, claims
from zipbridge.studies.panels import TERMS
from zipbridge.studies.simulation import AXES, Study

SYMBOLS = dict(zip(TERMS, ("β₀", "β₁", "β₂", "β₃", "γ₀"), strict=True))

_OTHER_STEPS = (
    "{} replace the paper's own throughout this study. They are what the figures, the tables and the verdicts call "
    "the paper's algorithm."
)


def findings(page: Page, imputation: pd.DataFrame, coefficients: pd.DataFrame) -> None:
    study = Study(page.options, imputation, coefficients)
    verdicts = claims(study)
    page.include(imputation=imputation, coefficients=coefficients)
    settings, order = study.settings, study.settings["analyses"]
    scenarios = len(study.coefficients.drop_duplicates(list(AXES)))
    errors = average(study.imputation, ["analysis"], "mae")["value"].reindex(order).dropna()
    zero_part = measured(study, "bias", GAMMA0)
    coverage = average(zero_part, ["analysis"], "coverage")["value"].reindex(order).dropna()
    bias = average(zero_part, ["analysis", "pi"], "bias")["value"]
    biases = [f"{LABELS[name].lower()} {span(bias[name], '+.2f')}" for name in coverage.index]
    lines = [
        (
            f"{plural(scenarios, 'scenario')} of {plural(settings['replicates'], 'replicate')} "
            f"each: {scenarios * settings['replicates']:,} data sets."
        ),
    ]
    if "steps" in settings:
        lines.append(_OTHER_STEPS.format(STEP_LABELS[settings["steps"]]))
    if len(errors):
        lines.append(f"Mean absolute error of the imputations: {_by_analysis(errors, '.2f')}.")
    if len(coverage):
        lines.append(f"Bias of γ₀, the log-odds of a structural zero, across the values of π: {'; '.join(biases)}.")
        lines.append(f"Coverage of its 95% interval: {_by_analysis(coverage, '.0%')}.")
    tally = "; ".join(f"{verdict}, {count}" for verdict, count in verdicts["verdict"].value_counts().items())
    lines.append(f"Verdicts on {len(verdicts)} claims of the paper: {tally}.")
    page.items(page.manifest.get("notes", ()), "warnings")
    page.items(lines, "findings")


def _by_analysis(values: pd.Series, shape: str) -> str:
    return "; ".join(f"{LABELS[name].lower()} {value:{shape}}" for name, value in values.items())


def design(page: Page) -> None:
    settings = page.options
    page.text(
        "Three treatments A, B and C are followed over time. A count is a structural zero with probability π, and",
        "otherwise Poisson",
        "with log λ = β₀ + β₁·B + β₂·C + β₃·time, where β = ({:g}, {:g}, {:g}, {:g}), and γ₀ = logit π.".format(
            *settings["beta"]
        ),
        "A Gaussian copula with latent correlation α ties a subject's counts together. The paper gives neither its β₃",
        "nor its generator, so both are zipbridge's choice. Every analysis fits y ~ treatment + time | 1, with errors",
        "clustered by subject.",
    )
    names = ("Subjects in each treatment, n", "Times", "π", "Correlation", "α", "Share lost", "Loss mechanism")
    rows = [(name, listing(settings[axis], 20)) for name, axis in zip(names, AXES, strict=True)]
    rows.append(("Analyses", listing(LABELS[name].lower() for name in settings["analyses"])))
    if "steps" in settings:
        rows.append(("Steps of the paper's algorithm", settings["steps"]))
    page.table(
        pd.DataFrame(rows, columns=["Axis", "Values"]),
        "The grid. Every combination is a scenario. Figures and tables average over the axes that they do not show.",
    )


def results(page: Page, imputation: pd.DataFrame, coefficients: pd.DataFrame) -> None:
    study = Study(page.options, imputation, coefficients)
    for heading, write in (
        ("Imputation error", _imputation_error),
        ("Bias of the count intercept, β₀", partial(_bias, term=BETA0)),
        ("Bias of the zero intercept, γ₀", partial(_bias, term=GAMMA0)),
        ("Efficiency by sample size", _efficiency),
        ("Coverage and failed fits", _coverage),
    ):
        page.heading(heading, 2)
        with page.guard(heading):
            write(page, study)


def _imputation_error(page: Page, study: Study) -> None:
    if study.imputation.empty:
        page.text("None of the chosen analyses fills a table once, so there is no imputation error to show.")
        return
    bars = "Bars show ± two Monte Carlo errors."
    page.figure(
        zb.plots.study(study, "mae", x="alpha", by=["correlation", "pi"]),
        f"Imputation error by correlation and π. {bars}",
    )
    page.figure(zb.plots.study(study, "mae", x="loss", by="pi"), f"Imputation error by share lost and π. {bars}")


def _bias(page: Page, study: Study, term: str) -> None:
    page.figure(
        zb.plots.study(study, "bias", term, x="alpha", by=["n", "pi"]),
        f"Bias of {SYMBOLS[term]} by sample size, π and correlation.",
    )
    page.figure(zb.plots.study(study, "bias", term, x="loss", by="pi"), f"Bias of {SYMBOLS[term]} by share lost and π.")


def _efficiency(page: Page, study: Study) -> None:
    for term in (BETA0, GAMMA0):
        page.figure(
            zb.plots.study(study, "rmse", term, x="n", by="pi"),
            f"Root mean squared error of {SYMBOLS[term]} by sample size.",
        )
    _by_term(page, study, "rmse", ["n", "analysis"], 1, 3, "Root mean squared error by sample size")


def _coverage(page: Page, study: Study) -> None:
    page.figure(
        zb.plots.study(study, "coverage", GAMMA0, x="loss", by="pi"),
        "Coverage of the 95% interval for γ₀. The level line marks 95%.",
    )
    _by_term(page, study, "coverage", ["analysis"], 100, 1, "Coverage of the 95% intervals, in percent")
    totals = study.coefficients.groupby(["n", "analysis"], sort=False)[["used", "not_identified", "failed"]].sum()
    shown = (100 * totals).div(totals.sum(axis=1), axis=0).rename(index=LABELS).reset_index()
    shown.columns = ["n", "Analysis", "Used", "Not identified", "Failed to converge"]
    caption = "What became of the estimates, in percent. Bias, error and coverage describe only those that were used."
    page.table(shown, caption, file="coefficients", digits=2)


def _by_term(page: Page, study: Study, measure: str, by: list[str], scale: int, digits: int, caption: str) -> None:
    means = scale * average(study.coefficients, [*by, "term"], measure)
    page.save(f"{measure}_summary", (means / scale).reset_index())
    rows = study.coefficients[by].drop_duplicates()
    shown = rows.assign(analysis=rows["analysis"].map(LABELS)).rename(columns={"analysis": "Analysis"})
    for term, symbol in SYMBOLS.items():
        found = rows.assign(term=term).join(means, on=[*by, "term"])
        shown[symbol] = with_error(found["value"], found["mcse"], digits)
    page.table(shown, f"{caption}, with Monte Carlo errors in brackets.", file=f"{measure}_summary", style="grid")


def the_claims(page: Page, imputation: pd.DataFrame, coefficients: pd.DataFrame) -> None:
    verdicts = claims(Study(page.options, imputation, coefficients))
    page.save("claims", verdicts)
    page.text(
        "A comparison supports or contradicts a claim when it does so by more than two Monte Carlo errors. A claim",
        "holds when at least half of its comparisons support it and none contradicts it. A verdict is about this",
        "design, which may differ from the paper's.",
    )
    shown = verdicts.set_axis(["Claim, in short", "Compared", "Made", "For", "Against", "Verdict"], axis=1)
    page.table(shown, "The paper's claims for its algorithm.", file="claims", style="prose")
