"""Figures of means, comparisons and totals. Each takes the table that the method of that name returns."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter

from zipbridge.columns import as_numbers, is_factor, label_of
from zipbridge.errors import DataError
from zipbridge.report.plots.style import GREY, label_times, legend, panels, series, styled, wrapped

_MOST_SERIES = 6
_MOST_PANELS = 24
_MOST_BARS = 30  # beyond this many points a band is clearer


@styled
def means(table: pd.DataFrame) -> Figure:
    """Means with their intervals: along the last of the table's columns, with a line for each level of the others.

    Args:
        table: From ``fit.means``.
    """
    return _along(table, leading_columns(table, "identified", "means"), "Mean count")


@styled
def totals(table: pd.DataFrame) -> Figure:
    """Totals or indices with their intervals, laid out as by `means`.

    Args:
        table: From ``draws.totals``.
    """
    keys = leading_columns(table, "share_imputed", "totals")
    kind = str(table.attrs.get("notes", [""])[0]).partition(" ")[0]
    return _along(table, keys, {"Indices": "Index", "Rates": "Rate"}.get(kind, "Total count"))


@styled
def comparisons(table: pd.DataFrame) -> Figure:
    """Ratios or differences with their intervals, beside the line of no effect.

    Args:
        table: From ``fit.compare``.
    """
    within = leading_columns(table, "contrast", "compare")[1:-1]
    is_ratio = holds_ratios(table)
    label = "Ratio of means" if is_ratio else "Difference of means"
    if within:
        figure = _along(table, ["contrast", *within], label, from_zero=False)
    else:
        figure, (axis,) = panels(1, 0.5 + 0.24 * len(table))
        heights = np.arange(len(table))
        axis.hlines(heights, table["conf_low"], table["conf_high"], color=series(0)["color"])
        axis.plot(table["estimate"], heights, **series(0) | {"linestyle": ""})
        axis.set_yticks(heights, [wrapped(text, 40) for text in table["contrast"]])
        axis.set(xlabel=label, ylim=(len(table) - 0.5, -0.5))
        axis.grid(False)
    for axis in figure.axes:
        (axis.axhline if within else axis.axvline)(float(is_ratio), color=GREY, linewidth=0.8)
        if is_ratio:
            as_ratios(axis, "y" if within else "x")
    return figure


def holds_ratios(table: pd.DataFrame) -> bool:
    if "scale" in table.attrs:
        return table.attrs["scale"] != "difference"
    return table["contrast"].iloc[0].removeprefix(label_of(table.iloc[0, 0])).startswith(" / ")


def leading_columns(table: pd.DataFrame, mark: str, maker: str) -> list[str]:
    if not isinstance(table, pd.DataFrame) or not {mark, "estimate", "conf_low", "conf_high"} <= set(table.columns):
        raise DataError(f"This plot takes the table that {maker}() returns, not {type(table).__name__}.")
    return list(table.columns[: list(table.columns).index("estimate")])


def _lines(table: pd.DataFrame, names: list[str]) -> Iterator[tuple[str, pd.DataFrame]]:
    for values, rows in table.groupby(names, sort=False, observed=True, dropna=False) if names else [((), table)]:
        pairs = zip(names, values, strict=True)
        yield (
            ", ".join(wrapped(value if name == "contrast" else f"{name} {label_of(value)}") for name, value in pairs),
            rows,
        )


def _along(table: pd.DataFrame, keys: list[str], label: str, from_zero: bool = True) -> Figure:
    x = table[keys[-1]] if keys else pd.Series([""] * len(table), table.index, name="")
    lines, values = list(_lines(table, keys[:-1])), pd.Index(x.unique())
    if len(lines) > _MOST_PANELS:
        raise DataError(f"The table has {len(lines):,} series; the plot has room for {_MOST_PANELS}. Choose some rows.")
    apart, spaced = len(lines) > _MOST_SERIES, not is_factor(x)
    figure, axes = panels(len(lines), 1.5, sharex=True, sharey=True) if apart else panels(1, 2.4)
    places = as_numbers(pd.Series(values)) if spaced else np.arange(len(values), dtype=float)
    step = np.diff(np.sort(places)).min() if len(places) > 1 else 1.0
    # A line joins levels that follow one another, such as times; bare groups stand alone.
    joined = spaced or len(keys) > 1 or bool(getattr(x.dtype, "ordered", False))
    for number, (name, rows) in enumerate(lines):
        axis, look = (axes[number], series(0)) if apart else (axes[0], series(number))
        at = places[values.get_indexer(x[rows.index])]
        if len(values) > _MOST_BARS and joined:
            axis.fill_between(at, rows["conf_low"], rows["conf_high"], color=look["color"], alpha=0.2, linewidth=0)
            look |= {"marker": ""}
        else:
            at = at + (0 if apart else 0.09 * step * (number - (len(lines) - 1) / 2))
            axis.vlines(at, rows["conf_low"], rows["conf_high"], color=look["color"], linewidth=1)
        axis.plot(at, rows["estimate"], **look | ({} if joined else {"linestyle": ""}), label="" if apart else name)
        axis.set_title(name if apart else "")
    for axis in axes:
        _label_places(axis, values, places, 22 if apart else 90)
        axis.set_xlim(places.min() - step / 2, places.max() + step / 2)
        if from_zero:
            axis.set_ylim(bottom=0)
    figure.supxlabel(wrapped(x.name))
    figure.supylabel(label)
    legend(figure)
    return figure


def _label_places(axis: Axes, values: pd.Index, places: np.ndarray, room: int) -> None:
    if pd.api.types.is_numeric_dtype(values) and not pd.api.types.is_bool_dtype(values):
        few = len(values) <= room // 7 and np.diff(np.sort(places)).min(initial=np.inf) >= np.ptp(places) / (room // 5)
        axis.set_xticks(places) if few else axis.xaxis.set_major_locator(MaxNLocator(room // 10, integer=True))
        return
    label_times(axis, list(values), room)
    chosen = axis.get_xticks().astype(int)
    axis.set_xticks(places[chosen], [text.get_text() for text in axis.get_xticklabels()])


def as_ratios(axis: Axes, which: str) -> None:
    axis.set(**{f"{which}scale": "log"})
    ruler = getattr(axis, f"{which}axis")
    low, high = ruler.get_view_interval()
    close = MaxNLocator(5, steps=[1, 2, 2.5, 5, 10])
    ruler.set_major_locator(close if high < 4 * low else LogLocator(subs=(1, 2, 5) if high < 1000 * low else (1,)))
    ruler.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    ruler.set_minor_formatter(NullFormatter())
