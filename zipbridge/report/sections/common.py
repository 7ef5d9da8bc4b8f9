"""Sections that the corn report and the report on a user's data share."""

import shlex
from collections.abc import Iterable, Mapping
from typing import Any

import pandas as pd

import zipbridge as zb
from zipbridge.display import interval, number, p_value, significant
from zipbridge.errors import listing
from zipbridge.imputation.methods import LABELS
from zipbridge.imputation.multiple import MultipleImputation
from zipbridge.model.fitted import Fit
from zipbridge.model.pooled import PooledFit
from zipbridge.report.page import Page
from zipbridge.studies.repeated_loss import RepeatedLoss

NOT_IDENTIFIED = "not identified"


def span(values: Iterable[float], shape: str) -> str:
    """From the least to the greatest, as "3 to 5"."""
    ordered = sorted(values)
    return " to ".join(dict.fromkeys(format(value, shape) for value in (ordered[0], ordered[-1])))


def with_error(values: pd.Series, errors: pd.Series, digits: int) -> list[str]:
    pairs = zip(values, errors, strict=True)
    return [
        "–" if pd.isna(value) else f"{number(value, digits)} ({number(error, digits, '–')})" for value, error in pairs
    ]


def overall(study: RepeatedLoss, measure: str) -> pd.DataFrame:
    """A row for each loss and a column for each method."""
    return study.accuracy.query("truth == 'all'").pivot(index="loss", columns="method", values=measure)


def fit_table(page: Page, fit: Fit | PooledFit, caption: str, file: str) -> None:
    table = fit.tidy()
    shown = pd.DataFrame(
        {
            "Term": table["term"],
            "Estimate": table["estimate"].map(significant),
            "Std. error": table["std_error"].map(significant),
            "95% interval": [
                interval(*ends) or NOT_IDENTIFIED for ends in zip(table["conf_low"], table["conf_high"], strict=True)
            ],
            "p": table["p_value"].map(p_value),
        }
    )
    if isinstance(fit, PooledFit):
        shown = shown.assign(df=table["df"], FMI=table["fmi"])
    page.save(file, table)
    page.table(shown, caption, file=file, digits={"df": 1, "FMI": 2})
    page.items(fit.notes, "notes")


def recovery_table(page: Page, study: RepeatedLoss) -> None:
    page.save("loss_accuracy", study.accuracy)
    page.save("loss_replicates", study.replicates)
    parts = {truth: rows.reset_index() for truth, rows in study.accuracy.groupby("truth")}
    shown = {
        ("", "Hidden"): parts["all"]["loss"].map("{:.0%}".format),
        ("", "Method"): parts["all"]["method"].map(LABELS),
    }
    for group, measure, scale, digits in (
        ("Exact matches, %", "success", 100, 1),
        ("Mean absolute error", "mae", 1, 2),
    ):
        for truth, name in (("all", "All"), ("zero", "Zeros"), ("non-zero", "Non-zero")):
            rows = parts[truth]
            shown[group, name] = with_error(scale * rows[measure], scale * rows[f"{measure}_mcse"], digits)
    caption = (
        "Recovery of all the hidden cells, and of those whose true "
        "count is zero or not. Monte Carlo errors are in brackets."
    )
    page.table(pd.DataFrame(shown), caption, file="loss_accuracy", style="grid")


def pooled_analysis(page: Page, draws: MultipleImputation, pooled: PooledFit, rivals: Mapping[str, Fit]) -> None:
    page.text(
        f"The joint model drew {draws.m} completed tables. Each was fitted with {pooled.fits[0].formula}",
        f"({pooled.fits[0].family}), with errors clustered by subject, and the fits were pooled by Rubin's rules.",
    )
    fit_table(page, pooled, "The pooled fit. FMI is the fraction of information that the gaps cost.", "pooled")
    caption = (
        "The pooled estimates beside other analyses. All errors are clustered by subject. "
        "Terms that are not identified, and an intercept far off the scale, are left out."
    )
    page.figure(zb.plots.coefficients({"Multiple imputation": pooled, **rivals}), caption)
    caption = (
        "The observed counts, and a thin line for each imputation. They need not coincide, since the missing "
        "cells may belong to other groups or to other kinds of subject."
    )
    page.figure(zb.plots.observed_vs_imputed(draws), caption)
    checks = draws.diagnostics
    page.save("convergence", checks)
    verdict = (
        "It has settled"
        if checks["settled"].all()
        else f"It has not settled in {listing(checks['quantity'][~checks['settled']])}"
    )
    caption = (
        f"The chain behind the imputations. {verdict}: split R-hat is at most {checks['rhat'].max():.2f}, and the "
        f"autocorrelation between imputations at most {checks['autocorrelation'].max():.2f}."
    )
    page.figure(zb.plots.trace(draws), caption)
    page.items((note for note in draws.notes if note not in draws.panel.notes), "notes")


def sensitivity(page: Page, sensitivity: pd.DataFrame) -> None:
    table = sensitivity
    page.save("sensitivity", table)
    page.text(
        "The imputations assume that whether a count is missing depends only on what was observed. The data cannot",
        "test that. Here the rate λ of every missing cell is multiplied by exp(δ), and the analysis is repeated.",
    )
    clear = (table["conf_low"] > 0) | (table["conf_high"] < 0)
    cells = table["estimate"].map(significant) + clear.map({True: "*", False: "\u2007"})
    wide = table.assign(cell=cells).pivot(index="term", columns="delta", values="cell").loc[table["term"].unique()]
    shown = wide.rename(columns="δ = {:g}".format).reset_index(names="Term")
    page.table(shown, "Pooled estimates under each δ. A star marks a 95% interval that excludes 0.", file="sensitivity")


def reproduce(page: Page) -> None:
    manifest = page.manifest
    page.code(shlex.join(_command(manifest["report"], page.options)))
    if manifest["report"] == "own_data":
        page.text("The columns that were analysed are in data.rds, beside this report, which R reads with readRDS().")
    page.text(
        "The same seed gives the same tables, however many workers run. Beside this report, tables/ holds the full",
        "tables as CSV, report.ipynb the code, which runs again in that folder, and manifest.json every option.",
        "Made with "
        + ", ".join(f"{name} {version}" for name, version in manifest["versions"].items() if version)
        + ".",
    )


def _command(notebook: str, options: dict[str, Any]) -> list[str]:
    if notebook == "own_data":
        return options["command"]
    if notebook == "corn":
        return ["zipbridge", "report", "corn", *(f"--{name}={options[name]}" for name in ("replicates", "m", "seed"))]
    lists = {name: value if isinstance(value, list) else [value] for name, value in options.items()}
    return ["zipbridge", "simulate", "-o", "study", *(f"--{name}={','.join(map(str, lists[name]))}" for name in lists)]
