"""Figures of fits and imputations."""

from collections.abc import Collection, Mapping

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter

from zipbridge.analysis.draws import MultipleImputation
from zipbridge.analysis.wording import noun_of
from zipbridge.imputation.impute import Imputation
from zipbridge.model.families import BETA
from zipbridge.model.fitted import Fit
from zipbridge.model.pooled import PooledFit
from zipbridge.panel.overview import time_axis
from zipbridge.report.plots.style import (
    BLUE,
    GREY,
    PALE,
    expect,
    label_times,
    legend,
    mark_lone_points,
    panels,
    series,
    styled,
    thin_out,
    wrapped,
)

_MOST_BARS = 30
_MOST_TERMS = 24
_MOST_PROPORTION_BARS = 20
_LEAST_RANGE = 1e-6


def _bins(y: np.ndarray, most: int) -> tuple[np.ndarray, list[str]]:
    """Upper ends and labels. 0 has its own bin, large counts share theirs, and the last is open."""
    top = max(float(np.quantile(y, 0.99)), 3.0)
    ends = np.arange(0, top + 1, np.ceil(top / most))
    labels = [
        f"{end:.0f}" if end - before == 1 else f"≤{end:.0f}" for before, end in zip([-1, *ends], ends, strict=False)
    ]
    return ends, [*labels, f">{ends[-1]:.0f}"]


def _proportion_bins(y: np.ndarray, most: int) -> tuple[np.ndarray, list[str]]:
    """As `_bins`, in round steps."""
    ends = MaxNLocator(most, steps=[1, 2, 5, 10]).tick_values(0, max(y.max(), _LEAST_RANGE))
    ends = ends[(ends >= 0) & (ends < max(y.max(), _LEAST_RANGE))].round(10)
    return ends, ["0", *(f"≤{end:g}" for end in ends[1:]), f">{ends[-1]:g}"]


@styled
def rootogram(fit: Fit) -> Figure:
    """A hanging rootogram: bars of observed frequencies hang from the expected ones, on a square-root scale.

    Args:
        fit: From :func:`zipbridge.fit`.

    Example:
        >>> figure = zb.plots.rootogram(zb.fit("larvae ~ treatment | 1", zb.datasets.corn()))
    """
    expect(fit, Fit, "fit")
    spec = fit.specification
    name, is_beta = spec.coding.formula.response, fit.family == BETA.name
    ends, labels = _proportion_bins(spec.y, _MOST_PROPORTION_BARS) if is_beta else _bins(spec.y, _MOST_BARS)
    weights = spec.case_weights
    _, rows = fit.distribution()
    below = [weights @ rows.cumulative(end) for end in ends]
    expected = np.sqrt(np.maximum(np.diff([0, *below, weights.sum()]), 0))
    observed = np.sqrt(np.bincount(np.searchsorted(ends, spec.y), weights, len(labels)))
    figure, (axis,) = panels(1, 2.3)
    axis.bar(range(len(labels)), observed, bottom=expected - observed, color=PALE, edgecolor=BLUE, label="Observed")
    axis.plot(expected, **series(1), label="Expected")
    axis.axhline(0, color="black", linewidth=0.8)
    axis.use_sticky_edges = False
    axis.set(xlabel=wrapped(f"{name}, as a proportion" if is_beta else name, 60), ylabel="Square root of the frequency")
    label_times(axis, labels, 90)
    legend(figure)
    return figure


def coefficients(fits: Fit | PooledFit | Mapping[str, Fit | PooledFit]) -> Figure:
    """Estimates and 95% intervals of one fit, or of several by label. The first fit's identified terms are shown.

    An intercept so far from 0 that it would flatten the other terms is left out.

    Args:
        fits: A fit, a pooled fit, or a dictionary of them by label.

    Example:
        >>> figure = zb.plots.coefficients(zb.fit("larvae ~ treatment | 1", zb.datasets.corn()))
    """
    return chosen_coefficients(fits if isinstance(fits, Mapping) else {"": fits}, ())


@styled
def chosen_coefficients(named: Mapping[str, Fit | PooledFit], left_out: Collection[str]) -> Figure:
    for fit in named.values():
        expect(fit, Fit | PooledFit, "fit, or a pooled fit")
    tables = {label: fit.tidy().query("identified").set_index("term") for label, fit in named.items()}
    tables = {label: table.drop(list(left_out), errors="ignore") for label, table in tables.items()}
    parts = {part: _terms_shown(table, part) for table in list(tables.values())[:1] for part in ("count", "zero")}
    parts = {part: terms for part, terms in parts.items() if terms} or {"count": []}
    height = max(map(len, parts.values()))
    first = next(iter(named.values()))
    is_beta = (first.fits[0] if isinstance(first, PooledFit) else first).family == BETA.name
    names = {"count": "Beta" if is_beta else "Count", "zero": "Zero"}
    figure, axes = panels(len(parts), 0.8 + height * (0.12 + 0.08 * len(tables)))
    for axis, (part, terms) in zip(axes, parts.items(), strict=True):
        for place, (label, table) in enumerate(tables.items()):
            rows, look = table.reindex(terms), series(place) | {"linestyle": ""}
            heights = np.arange(len(terms)) + 0.7 * ((place + 0.5) / len(tables) - 0.5)
            axis.errorbar(rows["estimate"], heights, xerr=rows["conf_high"] - rows["estimate"], **look, label=label)
        axis.axvline(0, color=GREY, linewidth=0.8)
        axis.grid(False)
        axis.set_yticks(range(len(terms)), [wrapped(term.removeprefix(f"{part}_"), 22) for term in terms])
        axis.set(title=f"{names[part]} part", xlabel="Estimate and 95% interval", ylim=(max(height, 1) - 0.5, -0.5))
    legend(figure)
    return figure


def _terms_shown(table: pd.DataFrame, part: str) -> list[str]:
    reach = table[["conf_low", "conf_high"]].abs().max(axis=1).filter(regex=f"^{part}_")
    slopes = reach.drop(f"{part}_(Intercept)", errors="ignore")
    return list((slopes if reach.max() > 10 * slopes.max() else reach).index[:_MOST_TERMS])


@styled
def observed_vs_imputed(result: Imputation | MultipleImputation) -> Figure:
    """The distribution of the observed counts and of each imputation, and their means at each time.

    Args:
        result: An imputation or draws.

    Example:
        >>> panel = zb.make_panel(zb.datasets.corn_missing(), "larvae", subject="plot", time="week")
        >>> figure = zb.plots.observed_vs_imputed(zb.impute("larvae ~ treatment", panel))
    """
    expect(result, Imputation | MultipleImputation, "impute or multiple_impute")
    panel = result.panel
    gaps = panel.missing
    seen = ~np.isnan(panel.y)
    if isinstance(result, Imputation):
        prepared, grids = result.completion.prepared, [result.completion.filled.values]
    else:
        prepared, grids = result.completions.prepared, list(map(result.completions.counts, range(result.m)))
    ends, labels = (_proportion_bins if panel.proportions else _bins)(panel.y[seen], 12)
    figure, (shares, means) = panels(2, 2.4)

    def draw(grid: np.ndarray, cells: np.ndarray, **look: object) -> None:
        shares.plot(np.bincount(np.searchsorted(ends, grid[cells]), minlength=len(labels)) / cells.sum(), **look)
        by_time = pd.Series(grid[cells]).groupby(panel.cell_places.times[cells]).mean()
        means.plot(by_time.reindex(range(len(panel.times))), **look)

    for grid in grids if gaps.any() else ():
        draw(prepared.in_units(grid), gaps, **series(1), alpha=0.45, linewidth=0.7, markersize=2.5, label="Imputed")
    mark_lone_points([*shares.lines, *means.lines])
    draw(panel.y, seen, **series(0), linewidth=2, label="Observed")
    shares.set(xlabel=wrapped(panel.response), ylabel="Share of the cells")
    shares.yaxis.set_major_formatter(PercentFormatter(1))
    means.set(xlabel=wrapped(time_axis(panel)), ylabel=f"Mean {noun_of(panel)}")
    label_times(shares, labels, 42)
    thin_out(means, len(panel.times))
    label_times(means, list(panel.times), 42)
    legend(figure)
    return figure


@styled
def trace(draws: MultipleImputation) -> Figure:
    """Three summaries of the chain at every sweep. They should wander about a level, with no trend.

    Args:
        draws: From :func:`zipbridge.multiple_impute`.

    Example:
        >>> panel = zb.make_panel(zb.datasets.corn_missing(), "larvae", subject="plot", time="week")
        >>> figure = zb.plots.trace(zb.multiple_impute("larvae ~ treatment", panel, m=5))
    """
    expect(draws, MultipleImputation, "multiple_impute")
    figure, axes = panels(3, 1.3)
    for axis, (name, values) in zip(axes, draws.trace.items(), strict=True):
        axis.plot(values, color=BLUE, linewidth=0.7)
        axis.set_title(str(name).capitalize(), fontsize=7.5)
        axis.xaxis.set_major_locator(MaxNLocator(4, integer=True))
    figure.supxlabel("Sweep")
    return figure
