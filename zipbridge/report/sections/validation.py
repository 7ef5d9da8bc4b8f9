"""R's check of the results: a line for the first page, a summary, and the long table."""

import pandas as pd

from zipbridge.analysis.study import Analysis
from zipbridge.analysis.wording import joined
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


def verdict(page: Page, model: Validation | None) -> str:
    """For the first page, which rests on the model alone."""
    if model is None:
        return "The model is not validated against R. The appendix says why."
    outcome = "agrees with" if model.passed else "disagrees with" if model.counts["disagrees"] else "could not check"
    what = "a sample of the observed counts" if page.sampled else "the observed counts"
    return f"R {outcome} the fit to {what}" + (
        f", in all {len(model.table):,} checks."
        if model.counts["agrees"] == len(model.table)
        else f". It made {_tally(model)}"
    )


def _tally(check: Validation) -> str:
    agree, fitted, higher, unchecked, disagree = check.counts
    parts = [
        f"disagreement in {disagree:,}" * (disagree > 0),
        f"agreement in {agree:,}" * (agree > 0),
        f"agreement on fitted values only in {fitted:,}" * (fitted > 0),
        f"a higher likelihood for zipbridge in {higher:,}" * (higher > 0),
        f"no check possible in {unchecked:,}" * (unchecked > 0),
    ]
    return f"{plural(len(check.table), 'check')}: {', '.join(filter(None, parts))}." + " None disagrees." * (
        not disagree
    )


def summary(
    page: Page,
    panel: Panel,
    validation: Validation | None = None,
    em_validation: Validation | None = None,
    sample: pd.DataFrame | None = None,
    observed: Fit | None = None,
    checked: Fit | None = None,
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
    done = ["the model of the observed counts"] * (validation is not None)
    done += ["every stage of the paper's algorithm", "the model of its completed panel"] * (em_validation is not None)
    page.text(
        f"From its own design matrices and starting values, R recomputed {joined(done)}.",
        "A stage is the history, the candidate weights, both fits and the imputations of one time."
        * (em_validation is not None),
        finding(check),
        "R has no counterpart of the joint model, so its draws are not checked here.",
        *reasons,
        "The paper's algorithm takes long to check on these data; the command 'zipbridge validate' does that."
        * (not page.options.get("paper", {}).get("check", True)),
    )
    if sample is not None and len(sample) < len(panel.data):
        page.text(
            f"To keep the report quick, R was given {len(sample):,} of the {len(panel.data):,} rows, those of a random",
            "sample of the subjects. The command 'zipbridge validate' checks all of them.",
        )
    if observed is not None and checked is not None and checked.errors != observed.errors:
        page.text(
            f"The errors that R checked are the {checked.errors}'s, and so differ from the {observed.errors}'s in the",
            f"report. The command 'zipbridge validate' with --errors {observed.errors} checks those.",
        )
    counts = pd.crosstab(table["stage"], table["verdict"]).reindex(
        table["stage"].unique(), columns=VERDICTS, fill_value=0
    )
    shown = counts.rename(columns=_SHORT).reset_index(names="Stage")
    page.table(shown, "Verdicts at each stage.", file="validation", most=_MOST_ROWS)
    unchecked = table[table["verdict"] == "not checkable"].groupby("note")["stage"].unique()
    warned = table["stage"][table["warnings"] != ""].nunique()
    lines = [meaning for verdict, meaning in _MEANINGS.items() if check.counts[verdict]]
    lines += [f"Not checkable ({listing(stages)}): {note}." for note, stages in unchecked.items()]
    lines += [f"R gave warnings at {plural(warned, 'stage')}; the full table keeps them."] * (warned > 0)
    page.items(lines, "notes")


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
        rows = rows.sort_values("verdict", key=lambda verdicts: verdicts != "disagrees", kind="stable")
        caption, most = "Any disagreements, then the checks of the model of the observed counts.", _MOST_ROWS
        caption += " Those of blocks, sites and other long terms are left out." * bool(away)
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
    return Validation(
        pd.concat([model.table.assign(stage="observed counts"), em.table], ignore_index=True), em.versions
    )
