"""What the first page's figure shows. It draws no combination of levels that never occurred."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from zipbridge.analysis import roles
from zipbridge.analysis.answers.answer import Chart
from zipbridge.analysis.answers.phrases import measure
from zipbridge.analysis.course import course
from zipbridge.analysis.fits import Fits
from zipbridge.analysis.wording import joined, value_of
from zipbridge.columns import label_of
from zipbridge.model.answers.axes import axis_values
from zipbridge.panel.keys import group_key

_NUMBERS = ["estimate", "conf_low", "conf_high"]
_MOST_POINTS = 400  # more would hide the means


def as_panel(means: pd.DataFrame, x: str, groups: Sequence[str] = ()) -> pd.DataFrame:
    keys = pd.DataFrame({"x": means[x], "group": group_labels(means, groups)})
    return pd.concat([keys, means[_NUMBERS]], axis=1)


def group_labels(table: pd.DataFrame, groups: Sequence[str]) -> list[str]:
    return [", ".join(map(value_of, row)) for row in table[list(groups)].to_numpy(object)]


def that_occurred(fits: Fits, means: pd.DataFrame, columns: Sequence[str]) -> pd.DataFrame:
    """The rows whose combination of these factors' levels has an observed count."""
    columns = [name for name in columns if not roles.is_measurement(name, fits.modelled_formula, fits.panel.data)
               or set(means[name]) <= set(fits.panel.data[name])]  # fmt: skip
    rows = _observed_rows(fits, columns).drop_duplicates()
    seen = set(_labels(rows))
    return means[[key in seen for key in _labels(means[columns])]] if columns else means


def levels_chart(fits: Fits, means: pd.DataFrame, x: str, groups: Sequence[str], part: str) -> Chart:
    what, shown = measure(fits, part), that_occurred(fits, means, [x, *groups])
    points = _subject_means(fits, x, groups) if part == "both" and not fits.request.at else None
    caption = f"The model's {what} by {joined([*groups, x])}, with 95% intervals."
    if points is not None:
        caption += f" A small point is one {' with '.join(fits.units) or 'row'}."
    return Chart("levels", {x: as_panel(shown, x, groups)}, what, joined(groups) or None, caption, points)


def plain_course(fits: Fits, group: str | None) -> Chart:
    panel, what = fits.panel, measure(fits)
    tables = fits.draws.datasets if fits.draws is not None and fits.has_gaps else [panel.data]
    table = course(panel, tables, group, fits.effort).rename(columns={"time": "x"})
    in_periods = panel.visits != "shared" and table["x"].nunique() < panel.keys[panel.time].nunique()
    when = "in periods with about equally many rows" if in_periods else f"at each {panel.time}"
    by = f"by {group}" if group else "all subjects together"
    caption = f"The plain {what} {when}, {by}, with 95% intervals. The model plays no part in it."
    return Chart("course", {panel.time: table}, what, group, caption)


def _observed_rows(fits: Fits, columns: Sequence[str]) -> pd.DataFrame:
    rows = fits.seen[fits.seen[fits.panel.response].notna()]
    return pd.DataFrame({name: axis_values(name, fits.formula, rows).array for name in columns})


def _labels(table: pd.DataFrame) -> list[tuple[str, ...]]:
    return [tuple(map(label_of, row)) for row in table.to_numpy(object)]


def _subject_means(fits: Fits, x: str, groups: Sequence[str]) -> pd.DataFrame | None:
    columns = [x, *groups]
    if any(roles.is_measurement(name, fits.modelled_formula, fits.panel.data) for name in columns):
        return None
    rows, keys = fits.seen[fits.seen[fits.panel.response].notna()], _observed_rows(fits, columns)
    cells = {
        "x": list(map(label_of, keys[x])),
        "group": group_labels(keys, groups),
        "unit": pd.factorize(group_key(rows, fits.units))[0] if fits.units else np.arange(len(rows)),
        "count": rows[fits.panel.response].to_numpy(float),
        "effort": fits.effort(rows),
    }
    sums = pd.DataFrame(cells).groupby(["x", "group", "unit"]).sum().reset_index()
    return (
        sums.assign(value=sums["count"] / sums["effort"])[["x", "group", "value"]]
        if len(sums) <= _MOST_POINTS
        else None
    )
