"""R's check of the results: a line for the first page, a summary, and the long table."""

import numpy as np
import pandas as pd

from zipbridge.analysis.study import Analysis
from zipbridge.errors import listing, plural
from zipbridge.model.fitted import Fit
from zipbridge.panel.panel import Panel
from zipbridge.r.validate import VERDICTS, Validation
from zipbridge.report.folding import folded
from zipbridge.report.page import Page

_SHORT = dict(
    zip(VERDICTS, ("agrees", "agrees on fitted values", "zipbridge higher", "not checkable", "disagrees"), strict=True)
)
_MEANINGS = {
    VERDICTS[1]: "Agrees on fitted values: the coefficients run to infinity, so where a solver stops means nothing, "
    "but the fitted means and P(0) agree.",
    VERDICTS[2]: "zipbridge higher: R stopped at a lower likelihood, and confirms zipbridge's by evaluating it.",
}
_MOST_ROWS = 30


def disagreements(*checks: Validation | None) -> int:
    return sum(int(check.counts["disagrees"]) for check in checks if check is not None)


def finding(check: Validation | None) -> str:
    if check is None:
        return "These results are not validated against R. The section on validation says why."
    return f"R {check.versions['R']} with pscl {check.versions['pscl']} went through {_tally(check)}"


def verdict(answer: Validation | None) -> str:
    """For the first page."""
    return "The answer is not validated against R. The appendix says why." if answer is None else answer.conclusion


def _tally(check: Validation) -> str:
    agree, fitted, higher, unchecked, disagree = check.counts
    counted = {
        f"disagreement in {disagree:,}": disagree,
        f"agreement in {agree:,}": agree,
        f"agreement on fitted values only in {fitted:,}": fitted,
        f"a higher likelihood for zipbridge in {higher:,}": higher,
        f"no check possible in {unchecked:,}": unchecked,
    }
    said = f"{plural(len(check.table), 'check')}: {', '.join(part for part, count in counted.items() if count)}."
    return said if disagree else f"{said} None disagrees."


def _what_r_did(model: Validation | None, em: Validation | None) -> list[str]:
    said = []
    if model is not None and model.conclusion:
        said.append(
            "R was asked to fit the model again with its own design matrices, and to work out the first page's means, "
            "comparisons, degrees of freedom, tests and totals. zipbridge told it which rows each mean averages over "
            "and which means are compared. Whatever else R had to take from zipbridge is listed below as not "
            "checkable. R did not judge the choice of model, nor the warnings."
        )
    elif model is not None:
        said.append("From its own design matrices and starting values, R recomputed the model of the observed counts.")
    if em is not None:
        said.append(
            "R recomputed every stage of the paper's algorithm, and the model of its completed panel. A stage is the "
            "history, the candidate weights, both fits and the imputations of one time."
        )
    if model is None or not model.conclusion:
        said.append("R has no counterpart of the joint model, so its draws are not checked here.")
    return said


def summary(
    page: Page,
    panel: Panel,
    validation: Validation | None = None,
    em_validation: Validation | None = None,
    sample: pd.DataFrame | None = None,
) -> None:
    check = _together(validation, em_validation)
    reasons = dict.fromkeys(
        page.failures[name].reason for name in ("validation", "em_validation") if name in page.failures
    )
    if check is None:
        page.text("This report is not validated.", *reasons)
        page.text("The command 'zipbridge doctor' shows whether anything is missing. Then make the report again.")
        return
    table = check.table
    page.save("validation", table)
    page.text(*_what_r_did(validation, em_validation), finding(check), *reasons)
    if page.options.get("paper") == {"run": True, "check": False}:
        page.text("The paper's algorithm takes long to check here; the command 'zipbridge validate' does that.")
    if sample is not None and len(sample) < len(panel.data):
        page.text(
            f"To keep the report quick, R was given {len(sample):,} of the {len(panel.data):,} rows, those of a random",
            "sample of the subjects. The command 'zipbridge validate' checks all of them.",
        )
    counts = pd.crosstab(table["stage"], table["verdict"]).reindex(
        table["stage"].unique(), columns=VERDICTS, fill_value=0
    )
    shown = counts.rename(columns=_SHORT).reset_index(names="Stage")
    page.table(shown, "Verdicts at each stage.", file="validation", most=_MOST_ROWS)
    unchecked = table[table["verdict"] == "not checkable"].groupby("note")[["stage", "quantity"]]
    warned = table["stage"][table["warnings"] != ""].nunique()
    lines = [meaning for verdict, meaning in _MEANINGS.items() if check.counts[verdict]]
    lines += [f"Not checkable ({_named(rows)}): {note}." for note, rows in unchecked]
    if warned:
        lines.append(f"R gave warnings at {plural(warned, 'stage')}; the full table keeps them.")
    page.items(lines, "notes")


def _named(rows: pd.DataFrame) -> str:
    return f"{listing(rows['stage'].unique())}: {listing(rows['quantity'].unique(), 3)}"


def checks(
    page: Page,
    study: Analysis | None = None,
    observed: Fit | None = None,
    validation: Validation | None = None,
    em_validation: Validation | None = None,
) -> None:
    """Every check of the paper's algorithm where that is the report's subject, and else those of the model."""
    check = _together(validation, em_validation)
    if check is None:
        page.text("R made no check.")
        return
    rows, caption, most = check.table, "Every check.", len(check.table)
    if validation is not None:
        observed = observed if study is None else study.fits.likelihood
        away = [] if observed is None else list(folded(observed, page.asked))
        shown_term = ~rows["quantity"].str.removeprefix("error of ").isin(away)
        rows = rows[(rows["verdict"] == "disagrees") | ((rows.index < len(validation.table)) & shown_term)]
        of_a_fit = rows["stage"].str.startswith("model")
        rows = rows.iloc[np.lexsort([of_a_fit, rows["verdict"] != "disagrees"])]
        what = "the answer and its model" if validation.conclusion else "the model of the observed counts"
        caption, most = f"Any disagreements, then the checks of {what}.", _MOST_ROWS
        caption += " Those of blocks, sites and other long terms are left out." if away else ""
    shown = {"Stage": rows["stage"], "Quantity": rows["quantity"]}
    for name, column, shape in (
        ("zipbridge", "zipbridge", "{:.6g}"),
        ("R", "r", "{:.6g}"),
        ("Diff.", "difference", "{:.0e}"),
        ("Tol.", "tolerance", "{:.0e}"),
    ):
        shown[name] = rows[column].map(shape.format).replace({"nan": "", "0e+00": "0", "inf": "∞", "-inf": "−∞"})
    caption += " For a quantity with many values, the pair shown is the furthest apart."
    table = pd.DataFrame(shown | {"Verdict": rows["verdict"].map(_SHORT)})
    page.table(table, caption, file="validation", most=most, style="grid dense")


def _together(model: Validation | None, em: Validation | None) -> Validation | None:
    if model is None or em is None:
        return model or em
    own = model.table if model.conclusion else model.table.assign(stage="observed counts")
    return Validation(pd.concat([own, em.table], ignore_index=True), em.versions)
