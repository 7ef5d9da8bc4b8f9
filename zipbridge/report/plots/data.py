"""Figures of a panel as it was observed."""

import numpy as np
import pandas as pd
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator, PercentFormatter

from zipbridge.analysis.draws import MultipleImputation
from zipbridge.analysis.wording import noun_of
from zipbridge.columns import as_factor, as_numbers, find_column
from zipbridge.errors import DataError
from zipbridge.imputation.impute import Imputation
from zipbridge.levels import distinct_values
from zipbridge.panel.overview import by_time, time_axis, time_codes
from zipbridge.panel.panel import Panel
from zipbridge.report.plots.style import (
    BLACK,
    BLUE,
    GREY,
    PALE,
    expect,
    jitter,
    label_times,
    legend,
    mark_lone_points,
    panels,
    series,
    styled,
    thin_out,
    wrapped,
)

_MOST_GROUPS = 12
MOST_LINES = 60
_MOST_BANDS = 400
_MOST_POINTS = 2_000


def panel_of(result: Panel | Imputation | MultipleImputation) -> Panel:
    expect(result, Panel | Imputation | MultipleImputation, "make_panel, impute or multiple_impute")
    return result if isinstance(result, Panel) else result.panel


@styled
def counts(result: Panel | Imputation | MultipleImputation, by: str | None = None) -> Figure:
    """The observed counts over time: subjects' lines and their mean.

    Args:
        result: A panel, an imputation or draws.
        by: A column that groups the subjects, for a panel at each of its levels.

    Example:
        >>> panel = zb.make_panel(zb.datasets.corn_missing(), "larvae", subject="plot", time="week")
        >>> figure = zb.plots.counts(panel, "treatment")
    """
    panel = panel_of(result)
    if panel.places is not None:
        return _counts_of_rows(panel, None if by is None else find_column(by, panel.data.columns))
    groups = {"": np.ones(len(panel.subjects), bool)}
    if by is not None:
        by = find_column(by, panel.data.columns)
        factor = as_factor(panel.data[by].iloc[panel.rows.min(axis=0)]).remove_unused_categories()
        groups = {wrapped(f"{by} {level}"): factor.codes == code for code, level in enumerate(factor.categories)}
        if len(groups) > _MOST_GROUPS:
            raise DataError(f"Column {by!r} has {len(groups):,} levels; the plot has room for {_MOST_GROUPS}.")
    figure, axes = panels(len(groups), 2.1, 2 if len(groups) == 4 else 3, sharey=True)
    for axis, (title, members) in zip(axes, groups.items(), strict=True):
        y = panel.y[:, members]
        by_largest = np.argsort(-np.fmax(y, 0).max(axis=0), kind="stable")
        shown = y[:, by_largest[:: -(-y.shape[1] // MOST_LINES)]]
        lines = axis.plot(shown, color=GREY, alpha=0.5, linewidth=0.6, marker=".", markersize=3)
        lines[0].set_label("One subject")
        mark_lone_points(lines)
        axis.plot(np.ma.masked_invalid(y).mean(axis=1), **series(0), linewidth=2, label="Mean")
        axis.set_title(title)
        thin_out(axis, len(y))
        axis.yaxis.set_major_locator(MaxNLocator(6, integer=not panel.proportions))
        label_times(axis, list(panel.times), 90 // min(len(groups), 3))
    figure.supxlabel(wrapped(time_axis(panel)))
    figure.supylabel(wrapped(panel.response))
    legend(figure)
    return figure


def _counts_of_rows(panel: Panel, by: str | None) -> Figure:
    """Subsamples make no lines: a point for each row, by time if there is one, and else by group."""
    y, along = as_numbers(panel.data[panel.response]), time_axis(panel)
    places, labels = time_codes(panel), list(panel.times)
    if panel.visits == "none" and by is not None:
        (places, levels), along = distinct_values(panel.data[by]), by
        labels = list(levels)
    shown = np.arange(len(y))[:: -(-len(y) // _MOST_POINTS)]
    figure, (axis,) = panels(1, 2.1)
    spread = 0.3 * jitter(len(shown))
    axis.plot(places[shown] + spread, y[shown], ".", color=GREY, alpha=0.4, markersize=3, label="One row")
    look = series(0) | ({"linestyle": ""} if panel.visits == "none" else {})
    axis.plot(pd.Series(y).groupby(places).mean().drop(-1, errors="ignore"), **look, label="Mean")
    axis.yaxis.set_major_locator(MaxNLocator(6, integer=not panel.proportions))
    label_times(axis, labels, 90, every=panel.visits == "none")
    axis.set(xlabel=wrapped(along), ylabel=wrapped(panel.response), xlim=(-0.6, len(labels) - 0.4))
    legend(figure)
    return figure


def _missing_by_subject(panel: Panel) -> Figure:
    shares = pd.Series(panel.missing.ravel()).groupby(panel.cell_places.subjects.ravel()).mean().sort_values()
    figure, (axis,) = panels(1, 1.8)
    axis.stairs(shares.to_numpy(), color=BLACK, fill=True)
    axis.set(xlabel=f"Subjects, sorted by the share of their {noun_of(panel)}s that is missing", ylabel="Missing")
    axis.xaxis.set_major_locator(MaxNLocator(8, integer=True))
    axis.yaxis.set_major_formatter(PercentFormatter(1, 0))
    return figure


@styled
def missingness(result: Panel | Imputation | MultipleImputation) -> Figure:
    """Which cells are missing, the subjects sorted by their pattern, and the share missing at each time.

    Args:
        result: A panel, an imputation or draws.

    Example:
        >>> panel = zb.make_panel(zb.datasets.corn_missing(), "larvae", subject="plot", time="week")
        >>> figure = zb.plots.missingness(panel)
    """
    panel = panel_of(result)
    if panel.places is not None:
        return _missing_by_subject(panel)
    gaps = panel.missing
    ordered = gaps.T[np.lexsort(gaps[::-1])]
    bands = [band.mean(axis=0) for band in np.array_split(ordered, min(len(ordered), _MOST_BANDS))]
    shares = gaps.sum(axis=1) / panel.planned.sum(axis=1)
    figure, (pattern, share) = panels(2, 2.7)
    extent = (-0.5, len(gaps) - 0.5, len(ordered) + 0.5, 0.5)
    shades = LinearSegmentedColormap.from_list("gaps", [PALE, BLACK])
    pattern.imshow(bands, shades, aspect="auto", interpolation="nearest", vmin=0, vmax=1, extent=extent)
    pattern.grid(False)
    pattern.set(xlabel=wrapped(time_axis(panel)), ylabel="Subjects, sorted by pattern")
    pattern.yaxis.set_major_locator(MaxNLocator(6, integer=True))
    share.bar(range(len(gaps)), shares, color=BLACK, width=0.6)
    share.set(xlabel=wrapped(time_axis(panel)), ylabel="Missing", ylim=(0, max(shares.max() * 1.1, 0.05)))
    share.yaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
    share.yaxis.set_major_formatter(PercentFormatter(1, 0))
    for axis in (pattern, share):
        label_times(axis, list(panel.times), 42)
    keys = [Patch(color=PALE, label="Observed"), Patch(color=BLACK, label="Missing")]
    figure.legend(handles=keys, loc="outside upper center", ncols=2)
    return figure


@styled
def zeros_and_dispersion(result: Panel | Imputation | MultipleImputation) -> Figure:
    """At each time, the share of zeros and the variance over the mean, beside what a Poisson count would give.

    For proportions, the share of zeros and the standard deviation.

    Args:
        result: A panel, an imputation or draws.

    Example:
        >>> panel = zb.make_panel(zb.datasets.corn_missing(), "larvae", subject="plot", time="week")
        >>> figure = zb.plots.zeros_and_dispersion(panel)
    """
    panel = panel_of(result)
    table = by_time(panel)
    figure, (zeros, dispersion) = panels(2, 2.3)
    zeros.plot(table["zeros"], **series(0), label="Observed")
    zeros.set(ylabel="Zeros", ylim=(-0.03, 1.03))
    zeros.yaxis.set_major_formatter(PercentFormatter(1, 0))
    if panel.proportions:
        dispersion.plot(table["sd"], color=BLUE, marker="o")
    else:
        zeros.plot(table["poisson_zeros"], **series(1), label="Poisson with the same mean")
        dispersion.plot(table["dispersion"], color=BLUE, marker="o")
        dispersion.plot(np.ones(len(table)), **series(1))
    dispersion.set(ylabel="Standard deviation" if panel.proportions else "Variance / mean", ylim=(0, None))
    for axis in (zeros, dispersion):
        axis.set_xlabel(wrapped(time_axis(panel)))
        thin_out(axis, len(table))
        label_times(axis, list(panel.times), 42)
    legend(figure)
    return figure
