"""The corn report's first page: what the experiment found, whether the paper reproduces, and what R confirmed."""

from collections.abc import Mapping, Sequence

import pandas as pd

from zipbridge.analysis.course import course
from zipbridge.imputation.impute import Imputation
from zipbridge.model.fitted import Fit
from zipbridge.panel.panel import Panel
from zipbridge.r.validate import Validation
from zipbridge.report.page import Page
from zipbridge.report.sections import corn_example, corn_treatments
from zipbridge.report.sections.fills import overall
from zipbridge.report.sections.validation import finding
from zipbridge.studies.corn import UNTREATED, published
from zipbridge.studies.repeated_loss import RepeatedLoss

_SAME_COEFFICIENT = 0.001  # the paper prints three or four decimals


def findings(
    page: Page,
    complete: Panel,
    full: Fit,
    em: Imputation,
    joint: Imputation,
    treatments: Mapping[str, pd.DataFrame] | None = None,
    loss: RepeatedLoss | None = None,
    shuffled: Sequence[RepeatedLoss] | None = None,
    em_validation: Validation | None = None,
    answer_validation: Validation | None = None,
) -> None:
    lines = [
        corn_treatments.finding(treatments) if treatments else "",
        _model(full),
        _algorithm(loss) if loss else "",
        _sorting(loss, shuffled) if loss and shuffled else "",
        _checked(answer_validation, em_validation),
    ]
    if answer_validation is not None:
        page.save("answer_validation", answer_validation.table)
    page.items(lines, "findings")
    page.table(_side_by_side(full, corn_example.compare(em, joint), loss), "The paper's main results.", labels=3)
    corn_treatments.weekly_means(page, course(complete, [complete.data], "treatment", None))


def _printed_coefficients() -> pd.Series:
    return published("fit").set_index("term")["estimate"]


def _printed_success() -> pd.Series:
    return published("success").set_index("loss")["success"]


def _model(full: Fit) -> str:
    gap = (full.coef - _printed_coefficients())[full.identified].abs().max()
    if gap > _SAME_COEFFICIENT:
        return f"The paper's model does not reproduce: a coefficient differs from the published one by {gap:.3f}."
    return "The paper's model reproduces: every coefficient that the data determine matches the published one."


def _algorithm(loss: RepeatedLoss) -> str:
    shortfall = (_printed_success() - overall(loss, "success")["em"]).mean()
    error = overall(loss, "mae").mean()
    how_many = f"{100 * abs(shortfall):.0f} percentage points {'fewer' if shortfall > 0 else 'more'}"
    nearer = "nearer to" if error["joint"] < error["em"] else "no nearer to"
    return (
        f"The paper's algorithm recovers about {how_many} of the hidden counts than was published. "
        f"zipbridge's joint model comes {nearer} the true counts."
    )


def _sorting(loss: RepeatedLoss, shuffled: Sequence[RepeatedLoss]) -> str:
    as_printed = overall(loss, "success").mean()
    unsorted = pd.concat([overall(study, "success") for study in shuffled]).mean()
    worse = [name for name in ("em", "joint") if unsorted[name] < as_printed[name]]
    who = ["neither method recovers", "one of the two methods recovers", "both methods recover"][len(worse)]
    return f"The printed data appear to have been sorted. When they are shuffled, {who} fewer counts."


def _checked(answer: Validation | None, algorithm: Validation | None) -> str:
    if answer is not None and not answer.passed:
        return answer.conclusion
    if algorithm is None or not algorithm.passed:
        return finding(algorithm)
    ratios = "" if answer is None else "the treatments' ratios and "
    return f"R recomputed {ratios}each stage of the worked example. None of its checks disagrees."


def _side_by_side(full: Fit, cells: pd.DataFrame, loss: RepeatedLoss | None) -> pd.DataFrame:
    coefficients = (_printed_coefficients()[UNTREATED], full.coef[UNTREATED])
    exact = ((cells[name] == cells["truth"]).sum() for name in ("published_imputed", "value"))
    rows = [
        ["Log rate of untreated against modified maize", *map("{:.3f}".format, coefficients)],
        [f"Counts recovered in the worked example, of {len(cells)}", *map(str, exact)],
    ]
    if loss is not None:
        own, printed = overall(loss, "success")["em"], _printed_success()
        rows += [
            [f"Counts recovered with {share:.0%} hidden", f"{printed[share]:.1%}", f"{own[share]:.1%}"]
            for share in own.index[[0, -1]]
        ]
    return pd.DataFrame(rows, columns=["Result", "Published", "Recomputed"])
