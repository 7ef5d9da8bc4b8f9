"""The figure on a report's first page, which must leave room for the rest."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator

from zipbridge.analysis.answers.answer import Chart
from zipbridge.analysis.wording import capitalised, value_of
from zipbridge.columns import is_factor, label_of
from zipbridge.report.plots.answers import means
from zipbridge.report.plots.style import jitter, label_times, legend, panels, series, styled, wrapped

_ESTIMATES = ["estimate", "conf_low", "conf_high"]
_DODGE = 0.6  # the share of a level's room that its groups are spread over
_MOST_BANDS = 5  # more would cover each other


def drawn(chart: Chart) -> Figure:
    ylabel, ((xlabel, table), *_) = capitalised(chart.measure), chart.panels.items()
    if chart.kind == "course":
        return over_time(table.rename(columns={"x": "time"}), xlabel, ylabel, chart.group)
    return _curves(chart, ylabel) if chart.kind == "curve" else _levels(chart, table, xlabel, ylabel)


@styled
def over_time(table: pd.DataFrame, xlabel: str, ylabel: str, group: str | None) -> Figure:
    """A line for each ``group`` along ``time``."""
    times = table["time"].infer_objects()
    if is_factor(times):
        times = pd.Series(pd.Categorical(list(times), _in_order(table), ordered=True), table.index)
    keys = pd.DataFrame({" ": times} if group is None else {group: table["group"], " ": times})
    figure = means(pd.concat([keys, table[_ESTIMATES]], axis=1).assign(identified=True))
    figure.set_figheight(2.35 if len(figure.axes) == 1 else 3.2)
    figure.supxlabel(wrapped(xlabel, 60))
    for axis in figure.axes:
        axis.set_title(axis.get_title(), fontsize=7.5, pad=1)
    return _finished(figure, table, ylabel)


def _in_order(table: pd.DataFrame) -> list[object]:
    """The times of the fullest group come first, since another may lack some."""
    fullest = table[table["group"] == table["group"].value_counts().idxmax()]
    return list(dict.fromkeys([*fullest["time"], *table["time"]]))


@styled
def _curves(chart: Chart, ylabel: str) -> Figure:
    figure, axes = panels(len(chart.panels), 1.4 if chart.group is None else 1.8, sharey=True)
    for axis, (name, table) in zip(axes, chart.panels.items(), strict=True):
        groups = table.groupby("group", sort=False)
        for number, (group, rows) in enumerate(groups):
            look = series(number) | {"marker": ""}
            if len(groups) <= _MOST_BANDS:
                shade = 0.2 if len(groups) <= 2 else 0.1
                axis.fill_between(
                    rows["x"], rows["conf_low"], rows["conf_high"], color=look["color"], alpha=shade, lw=0
                )
            axis.plot(rows["x"], rows["estimate"], **look, label=_group_label(chart, group))
        axis.set_xlabel(wrapped(name))
        if pd.api.types.is_numeric_dtype(table["x"]) and not (table["x"] % 1).any():
            axis.xaxis.set_major_locator(MaxNLocator(8, integer=True))
    legend(figure)
    return _finished(figure, pd.concat([rows[_ESTIMATES] for rows in chart.panels.values()]), ylabel)


@styled
def _levels(chart: Chart, table: pd.DataFrame, xlabel: str, ylabel: str) -> Figure:
    figure, (axis,) = panels(1, 1.75)
    levels, groups = table["x"].drop_duplicates(), table.groupby("group", sort=False)
    places = {label_of(level): place for place, level in enumerate(levels)}
    step = _DODGE / len(groups)
    for number, (group, rows) in enumerate(groups):
        look, shift = series(number) | {"linestyle": ""}, step * (number - (len(groups) - 1) / 2)
        if chart.points is not None:
            own = chart.points[chart.points["group"] == group]
            at = own["x"].map(places) + shift + 0.35 * step * jitter(len(own))
            axis.plot(at, own["value"], ".", color=look["color"], alpha=0.4, markersize=5, markeredgewidth=0)
        at = np.array([places[label_of(level)] for level in rows["x"]]) + shift
        axis.vlines(at, rows["conf_low"], rows["conf_high"], color=look["color"], linewidth=1.2)
        axis.plot(at, rows["estimate"], **look, markersize=5, label=_group_label(chart, group))
    label_times(axis, [value_of(level) if isinstance(level, float) else level for level in levels], 90, every=True)
    axis.set(xlabel=wrapped(xlabel, 60), xlim=(-0.5, len(levels) - 0.5))
    legend(figure)
    _finished(figure, table, ylabel)
    if chart.points is not None:
        axis.set_ylim(top=max(axis.get_ylim()[1], 1.05 * chart.points["value"].max()))
    return figure


def _group_label(chart: Chart, group: object) -> str:
    return "" if chart.group is None else wrapped(f"{chart.group} {group}")


def _finished(figure: Figure, table: pd.DataFrame, ylabel: str) -> Figure:
    """A very wide interval runs off the top, so that it does not flatten the rest."""
    largest, axis = float(np.nan_to_num(table["estimate"].max())) or 1.0, figure.axes[0]
    is_small = len(figure.axes) >= 4
    axis.set_ylim(0, 1.05 * min(np.fmax(table["conf_high"].max(), largest), (1.4 if is_small else 2) * largest))
    axis.yaxis.set_major_locator(MaxNLocator(3 if is_small else 5, steps=[1, 2, 5, 10]))
    axis.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:,.10g}"))
    figure.supylabel(wrapped(ylabel, 28))
    return figure
