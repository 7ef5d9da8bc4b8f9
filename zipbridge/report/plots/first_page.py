"""The figure on a report's first page, which must leave room for the rest. Tables have the columns of ``fit.means``."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator

from zipbridge.columns import is_factor
from zipbridge.report.plots.answers import means
from zipbridge.report.plots.style import BLUE, panels, short, styled

_ESTIMATES = ["estimate", "conf_low", "conf_high"]


@styled
def over_time(table: pd.DataFrame, xlabel: str, ylabel: str, group: str | None) -> Figure:
    """A line for each ``group`` along ``time``."""
    times = table["time"].infer_objects()
    if is_factor(times):
        times = pd.Series(pd.Categorical(list(times), list(times.unique()), ordered=True), table.index)
    keys = pd.DataFrame({" ": times} if group is None else {group: table["group"], " ": times})
    figure = means(pd.concat([keys, table[_ESTIMATES]], axis=1).assign(identified=True))
    figure.set_figheight(2.35 if len(figure.axes) == 1 else 3.2)
    figure.supxlabel(short(xlabel, 60))
    for axis in figure.axes:
        axis.set_title(axis.get_title(), fontsize=7.5, pad=1)
    return _finished(figure, table, ylabel)


@styled
def along(curves: Mapping[str, pd.DataFrame], ylabel: str) -> Figure:
    """A panel for each covariate, whose values are its table's first column."""
    figure, axes = panels(len(curves), 1.4, sharey=True)
    for axis, (name, rows) in zip(axes, curves.items(), strict=True):
        axis.fill_between(rows.iloc[:, 0], rows["conf_low"], rows["conf_high"], color=BLUE, alpha=0.2, linewidth=0)
        axis.plot(rows.iloc[:, 0], rows["estimate"], color=BLUE)
        axis.set_xlabel(short(name))
    return _finished(figure, pd.concat([rows[_ESTIMATES] for rows in curves.values()]), ylabel)


def _finished(figure: Figure, table: pd.DataFrame, ylabel: str) -> Figure:
    """A very wide interval runs off the top, so that it does not flatten the rest."""
    largest, axis = float(np.nan_to_num(table["estimate"].max())) or 1.0, figure.axes[0]
    axis.set_ylim(
        0, 1.05 * min(np.fmax(table["conf_high"].max(), largest), (2 if len(figure.axes) < 4 else 1.4) * largest)
    )
    axis.yaxis.set_major_locator(MaxNLocator(5 if len(figure.axes) < 4 else 3, steps=[1, 2, 5, 10]))
    axis.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:,.10g}"))
    figure.supylabel(short(ylabel, 34))
    return figure
