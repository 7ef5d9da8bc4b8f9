"""Figures of the repeated-loss and simulation studies."""

from collections.abc import Sequence

from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from zipbridge.errors import check_choice
from zipbridge.report.plots.style import GREY, expect, legend, panels, series, styled, wrapped
from zipbridge.studies.averages import average, measured
from zipbridge.studies.repeated_loss import RepeatedLoss
from zipbridge.studies.simulation import AXES, Study

_MEASURES = {
    "success": "Exact matches",
    "mae": "Mean absolute error",
    "bias": "Bias",
    "rmse": "RMSE",
    "coverage": "Coverage",
}
_AXIS_LABELS = {
    "n": "Subjects in each treatment",
    "times": "Times",
    "pi": "Probability of a structural zero, π",
    "alpha": "Latent correlation, α",
    "loss": "Share lost",
}
_SYMBOLS = {"pi": "π", "alpha": "α"}
_MOST_TERMS = 16


@styled
def recovery(result: RepeatedLoss) -> Figure:
    """Success rate and mean absolute error by share hidden, with two Monte Carlo errors either side.

    Args:
        result: From :func:`zipbridge.repeated_loss`.

    Example:
        >>> corn = zb.datasets.corn()
        >>> loss = zb.repeated_loss("larvae ~ treatment", corn, subject="plot", time="week", replicates=3)
        >>> figure = zb.plots.recovery(loss)
    """
    expect(result, RepeatedLoss, "repeated_loss")
    overall = result.accuracy[result.accuracy["truth"] == "all"]
    figure, axes = panels(2, 2.5)
    for axis, measure in zip(axes, ("success", "mae"), strict=True):
        for method, rows in overall.groupby("method", sort=False):
            axis.errorbar(rows["loss"], rows[measure], 2 * rows[f"{measure}_mcse"], **series(str(method)))
        axis.set(xlabel="Share hidden", ylabel=_MEASURES[measure], xticks=overall["loss"].unique())
        axis.xaxis.set_major_formatter(PercentFormatter(1, 0))
    axes[0].yaxis.set_major_formatter(PercentFormatter(1))
    axes[1].set_ylim(0)
    legend(figure)
    return figure


@styled
def loss_coefficients(result: RepeatedLoss) -> Figure:
    """Each refitted coefficient's mean and its 2.5 to 97.5 percentiles, by share hidden and method.

    Args:
        result: From :func:`zipbridge.repeated_loss`.

    Example:
        >>> corn = zb.datasets.corn()
        >>> loss = zb.repeated_loss("larvae ~ treatment", corn, subject="plot", time="week", replicates=3)
        >>> figure = zb.plots.loss_coefficients(loss)
    """
    expect(result, RepeatedLoss, "repeated_loss")
    table = result.coefficients
    terms, methods, losses = (list(table[name].unique()) for name in ("term", "method", "loss"))
    figure, axes = panels(len(terms[:_MOST_TERMS]), 1.9)
    for axis, term in zip(axes, terms, strict=False):
        for method, rows in table[table["term"] == term].groupby("method", sort=False):
            look = series(str(method)) | {"linestyle": ""}
            places = rows["loss"].map(losses.index) + 0.75 * ((methods.index(method) + 0.5) / len(methods) - 0.5)
            axis.vlines(places, rows["low"], rows["high"], color=look["color"], linewidth=1)
            axis.plot(places, rows["mean"], **look, markersize=3)
        axis.set_xticks(range(len(losses)), [f"{loss:.0%}" for loss in losses], fontsize=7.5)
        axis.set_title(wrapped(term, 22))
    figure.supxlabel("Share hidden")
    legend(figure)
    return figure


@styled
def study(
    result: Study, measure: str = "mae", term: str | None = None, *, x: str = "alpha", by: str | Sequence[str] = "pi"
) -> Figure:
    """A measure of each analysis along the axis `x`, in a panel for each value of the axes `by`.

    Args:
        result: From :func:`zipbridge.simulate`. Its other axes are averaged; bars span two Monte Carlo errors.
        measure: ``"mae"`` or ``"success"``; or, with `term`, ``"bias"``, ``"rmse"`` or ``"coverage"``.
        term: A coefficient, such as ``"zero_(Intercept)"``.
        x: The axis of the study that runs along each panel.
        by: The axis or axes that make the panels.

    Example:
        >>> grid = {"n": 10, "pi": 0.3, "correlation": "ar1", "alpha": 0.5, "loss": [0.2, 0.4]}
        >>> figure = zb.plots.study(zb.simulate(**grid, replicates=3, jobs=1), "mae", x="loss")
    """
    expect(result, Study, "simulate")
    by = [by] if isinstance(by, str) else list(by)
    for name in (x, *by):
        check_choice("axis", name, AXES)
    by = [name for name in by if name != x]
    table = average(measured(result, measure, term), [*by, "analysis", x], measure).reset_index()
    facets = list(table.groupby(by)) if by else [((), table)]
    last = table[by[-1]].nunique() if by else 1
    across = last if 1 < last <= 4 else 4
    figure, axes = panels(len(facets), 1.55 if len(facets) > across else 2.1, across, sharex=True, sharey=True)
    for axis, (values, rows) in zip(axes, facets, strict=True):
        for analysis in result.settings["analyses"]:
            if len(line := rows[rows["analysis"] == analysis]):
                look = series(analysis) | {"markersize": 3, "linewidth": 1.1}
                axis.errorbar(line[x], line["value"], 2 * line["mcse"], **look)
        if measure in ("bias", "coverage"):
            axis.axhline(0.95 * (measure == "coverage"), color=GREY, linewidth=0.6)
        parts = zip(by, values, strict=True)
        axis.set_title(
            ", ".join(v if isinstance(v, str) else f"{_SYMBOLS.get(name, name)} = {v:g}" for name, v in parts)
        )
    if table[x].nunique() <= 4:
        axes[0].set_xticks(table[x].unique())
    figure.supxlabel(_AXIS_LABELS.get(x, x))
    figure.supylabel(_MEASURES[measure] + (f" of {term}" if term else ""))
    legend(figure)
    return figure
