"""The printed corn table appears to be sorted. What that does to the success rates."""

from collections.abc import Sequence

import pandas as pd

from zipbridge.analysis.wording import with_error
from zipbridge.imputation.methods import LABELS
from zipbridge.panel.panel import Panel
from zipbridge.report.page import Page
from zipbridge.report.sections.fills import overall
from zipbridge.studies.corn import published
from zipbridge.studies.repeated_loss import RepeatedLoss


def in_order(corn: pd.DataFrame) -> tuple[int, int]:
    """Of the treatment-weeks whose counts are not all equal: how many never fall with the plot number, and all."""
    counts = corn.sort_values("plot").groupby(["treatment", "week"], observed=True)["larvae"]
    varied = counts.nunique() > 1
    return int((counts.is_monotonic_increasing & varied).sum()), int(varied.sum())


def _rates(shuffled: Sequence[RepeatedLoss]) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The mean over the shuffles, and its error from the variation between them."""
    each = pd.concat([overall(study, "success") for study in shuffled]).groupby(level=0)
    return each.mean(), each.sem()


def success_table(page: Page, complete: Panel, loss: RepeatedLoss, shuffled: Sequence[RepeatedLoss] | None) -> None:
    sources = {"As printed": (overall(loss, "success"), overall(loss, "success_mcse"))}
    caption = "Exact matches among the hidden cells, in percent, with Monte Carlo errors in brackets."
    if shuffled:
        rising, varied = in_order(complete.data)
        page.text(
            f"The printed table appears to be sorted: in {rising} of the {varied} treatment-weeks whose counts are not",
            "all equal, the counts never fall as the plot number rises. We do not know whether its rows are the",
            "original plots. Sorting leaves each treatment's weekly mean as it is, but it makes a plot's weeks predict",
            f"each other. So the study was repeated on {len(shuffled)} tables whose counts were shuffled within each",
            f"treatment and week, with {shuffled[0].accuracy['replicates'].max()} masks each. Shuffling also",
            "removes any true likeness between a plot's weeks, so the original plots' rates may lie between the two.",
        )
        sources["Shuffled"] = _rates(shuffled)
        tables = pd.concat([study.accuracy for study in shuffled], keys=range(1, len(shuffled) + 1))
        page.save("loss_shuffled", tables.rename_axis(["shuffle", None]).reset_index(level=0))
    printed, parts = published("success").set_index("loss")["success"], []
    for source, (rates, errors) in sources.items():
        shown = {"Hidden": rates.index.map("{:.0%}".format), "Table": source}
        shown["Published"] = 100 * printed[rates.index].to_numpy() if source == "As printed" else None
        for name in loss.accuracy["method"].unique():
            shown[LABELS[name]] = with_error(100 * rates[name], 100 * errors[name], 1)
        parts.append(pd.DataFrame(shown))
    page.table(pd.concat(parts).sort_index(kind="stable"), caption, file="loss_accuracy", digits=2)
