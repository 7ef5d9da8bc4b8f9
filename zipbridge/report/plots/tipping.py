"""The figure of a tipping-point analysis."""

import pandas as pd
from matplotlib.figure import Figure

from zipbridge.report.plots.answers import as_ratios, holds_ratios, leading_columns
from zipbridge.report.plots.style import BLUE, GREY, ORANGE, PALE, legend, panels, styled, wrapped

_MOST_CONTRASTS = 12


@styled
def tipping_point(table: pd.DataFrame) -> Figure:
    """Each comparison and its interval along delta, with a mark where its conclusion changes.

    Args:
        table: From ``draws.tipping_point``. Its first twelve contrasts are drawn.
    """
    leading_columns(table, "tipping_point", "tipping_point")
    contrasts, is_ratio = list(table.groupby("contrast", sort=False))[:_MOST_CONTRASTS], holds_ratios(table)
    figure, axes = panels(len(contrasts), 2.0, 3, sharex=True, sharey=True)
    for axis, (contrast, rows) in zip(axes, contrasts, strict=True):
        axis.fill_between(rows["delta"], rows["conf_low"], rows["conf_high"], color=PALE, label="95% interval")
        axis.plot(rows["delta"], rows["estimate"], color=BLUE, marker="o", markersize=2.5, label="Estimate")
        axis.axhline(float(is_ratio), color=GREY, linewidth=0.8)
        if rows["tipping_point"].notna().any():
            axis.axvline(rows["tipping_point"].iloc[0], color=ORANGE, linestyle="--", label="Tipping point")
        axis.set_title(wrapped(contrast))
    if is_ratio:
        as_ratios(axes[0], "y")
    figure.supxlabel("Delta: the shift in what is missing, on the log scale")
    figure.supylabel("Ratio of means" if is_ratio else "Difference of means")
    legend(figure)
    return figure
