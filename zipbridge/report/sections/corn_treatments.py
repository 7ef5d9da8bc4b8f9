"""What the corn experiment was for: its three treatments compared."""

from collections.abc import Mapping

import pandas as pd

from zipbridge.analysis.wording import ALPHA, estimated, p_cell
from zipbridge.inference.joint_tests import JointTest
from zipbridge.model.fitted import Fit
from zipbridge.model.pooled import PooledFit
from zipbridge.report.page import Page
from zipbridge.report.plots.first_page import over_time

NAMES = {"1": "modified", "2": "sprayed", "3": "untreated"}


def finding(treatments: Mapping[str, pd.DataFrame]) -> str:
    """`treatments` has every pair's ratio, on the complete data and then after the loss."""
    complete = {row.contrast: row for row in next(iter(treatments.values())).itertuples()}
    doubt = "" if complete["2 / 1"].p_value < ALPHA else ", which may be chance"
    return (
        f"Untreated maize had {estimated(complete['3 / 1'], '95% interval ')} times as many larvae as the modified "
        f"maize. Sprayed maize had {estimated(complete['2 / 1'])} times as many{doubt}."
    )


def weekly_means(page: Page, course: pd.DataFrame) -> None:
    table = course.assign(group=course["group"].map(lambda code: f"{code}: {NAMES[code]}"))
    page.figure(over_time(table, "week", "Larvae per plot", "treatment"), "Mean larvae per plot, with 95% intervals.")


def compared(page: Page, treatments: Mapping[str, pd.DataFrame], rivals: Mapping[str, Fit], fit: PooledFit) -> None:
    means = dict(zip(treatments, (one.means("treatment") for one in (rivals["Complete data"], fit)), strict=True))
    for name, tables in (("means", means), ("comparisons", treatments)):
        plain = {label: pd.DataFrame(table.to_dict("list")) for label, table in tables.items()}
        page.save(name, pd.concat(plain, names=["data", None]).reset_index(level=0))
    page.text(
        "The paper does not compare the treatments' means. Here a mean is the fitted (1 − π)λ averaged over the nine",
        "weeks, which is identified although the zero part's coefficients are not. With only eight plots in a",
        f"treatment, the errors are the {fit.errors}'s, by plot. The columns 'After the loss' use the worked example's",
        f"incomplete table, pooled over {len(fit.fits)} imputations.",
    )
    shown: dict[object, list[str]] = {"Treatment": [f"{code}: {name}" for code, name in NAMES.items()]}
    shown |= {label: list(map(estimated, table.itertuples())) for label, table in means.items()}
    page.table(pd.DataFrame(shown), "Mean larvae per plot and week, with 95% intervals.", file="means", labels=1)
    pairs = next(iter(treatments.values()))["contrast"]
    shown = {("", "Compared"): [" / ".join(NAMES[code] for code in pair.split(" / ")) for pair in pairs]}
    tests = []
    for label, table in treatments.items():
        shown[label, "Ratio (95% interval)"] = list(map(estimated, table.itertuples()))
        shown[label, "p"] = list(table["p_value"].map(p_cell))
        if test := table.attrs.get("joint_test"):
            tests.append(f" {label}, test that the three are equal: {JointTest(**test)}.")
    caption = "Ratios of those means. The p-values allow for the three pairs (Holm)." + "".join(tests)
    page.table(pd.DataFrame(shown), caption, file="comparisons")
