"""The section on R's check of a result."""

import pandas as pd

from zipbridge.errors import listing, plural
from zipbridge.r.validate import VERDICTS, Validation
from zipbridge.report.page import Page

_SHORT = dict(
    zip(VERDICTS, ("agrees", "agrees on fitted values", "zipbridge higher", "not checkable", "disagrees"), strict=True)
)
_MEANINGS = {
    VERDICTS[1]: "Agrees on fitted values: the coefficients run to infinity, so where a solver stops means nothing, "
    "but the fitted means and P(0) agree.",
    VERDICTS[2]: "zipbridge higher: pscl stopped at a lower likelihood, and R confirms zipbridge's by evaluating it.",
}


def finding(check: Validation | None) -> str:
    if check is None:
        return "These results are not validated against R. The section on validation says why."
    agree, fitted, higher, unchecked, disagree = check.counts
    parts = [
        f"agreement in {agree}",
        f"agreement on fitted values only in {fitted}" * (fitted > 0),
        f"a higher likelihood for zipbridge in {higher}" * (higher > 0),
        f"no check possible in {unchecked}" * (unchecked > 0),
    ]
    return (
        f"R {check.versions['R']} with pscl {check.versions['pscl']} went through {len(check.table)} checks: "
        f"{', '.join(filter(None, parts))}. {disagree or 'None'} disagree{'s' * (disagree < 2)}."
    )


def in_full(page: Page, validation: Validation | None = None) -> None:
    section(page, validation, in_full=True)


def section(page: Page, check: Validation | None, in_full: bool) -> None:
    if check is None:
        failure = page.failures.get("validation")
        page.text("This report is not validated.", failure.reason if failure else "")
        page.text("The command 'zipbridge doctor' shows what is still missing. Then make the report again.")
        return
    table = check.table
    page.save("validation", table)
    page.text(
        "R recomputed the history, the candidate weights, both fits and the imputations at every time, and the model",
        "on the completed panel, from its own design matrices and starting values.",
        finding(check),
    )
    counts = pd.crosstab(table["stage"], table["verdict"]).reindex(
        table["stage"].unique(), columns=VERDICTS, fill_value=0
    )
    page.table(counts.rename(columns=_SHORT).reset_index(names="Stage"), "Verdicts at each stage.", file="validation")
    reasons = table[table["verdict"] == "not checkable"].groupby("note")["stage"].unique()
    warned = table[table["warnings"] != ""].groupby("warnings")["stage"].unique()
    page.items(
        [
            *(meaning for verdict, meaning in _MEANINGS.items() if check.counts[verdict]),
            *(f"Not checkable ({listing(stages)}): {note}." for note, stages in reasons.items()),
            f"R gave warnings at {plural(sum(map(len, warned)), 'stage')}; the CSV file keeps them."
            * (len(warned) > 0),
        ],
        "notes",
    )
    rows = table if in_full else table[(table["verdict"] == "disagrees") | (table["stage"] == table["stage"].iloc[-1])]
    rows = rows if in_full else rows.sort_values("verdict", key=lambda verdicts: verdicts != "disagrees", kind="stable")
    shown = {"Stage": rows["stage"], "Quantity": rows["quantity"]}
    for name, column, shape in (
        ("zipbridge", "zipbridge", "{:.6g}"),
        ("R", "r", "{:.6g}"),
        ("Diff.", "difference", "{:.0e}"),
        ("Tol.", "tolerance", "{:.0e}"),
    ):
        shown[name] = rows[column].map(shape.format).replace({"nan": "", "0e+00": "0"})
    caption = "Every check." if in_full else "Any disagreements, then the checks of the model on the completed panel."
    caption += " For a quantity with many values, the pair shown is the furthest apart."
    page.table(
        pd.DataFrame(shown | {"Verdict": rows["verdict"].map(_SHORT)}),
        caption,
        file="validation",
        most=len(rows) if in_full else 30,
        style="grid dense",
    )
