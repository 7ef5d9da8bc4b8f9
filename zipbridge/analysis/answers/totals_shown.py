"""Totals and their trends in words."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from zipbridge.analysis.answers.answer import Shown
from zipbridge.analysis.trend import Trend
from zipbridge.analysis.wording import (
    DASH,
    NOT_IDENTIFIED,
    TOO_WIDE,
    estimated,
    is_too_wide,
    joined,
    level_name,
    p_cell,
    share,
)
from zipbridge.columns import label_of


def keys_of(table: pd.DataFrame, columns: list[str]) -> list[Any]:
    if len(columns) == 1:
        return list(table[columns[0]])
    return [":".join(map(label_of, row)) for row in table[columns].to_numpy(object)]


def whole(row: Any, label: str = "") -> str:
    """A total, with its interval if it has any width."""
    if np.isnan(row.estimate):
        return NOT_IDENTIFIED
    ends = f" ({label}{row.conf_low:,.0f} to {row.conf_high:,.0f})" if row.conf_low < row.conf_high else ""
    return f"{row.estimate:,.0f}{ends}"


def percent_change(row: Any, label: str = "") -> str:
    """A trend, with as many decimals as its interval needs."""
    if np.isnan(row.conf_low) or is_too_wide(row):
        return TOO_WIDE if is_too_wide(row) else DASH
    places = int(np.clip(-np.floor(np.log10(100 * (row.conf_high - row.conf_low))), 0, 5)) + 1
    estimate, low, high = (f"{ratio - 1:+.{places}%}" for ratio in (row.estimate, row.conf_low, row.conf_high))
    return f"{estimate} ({label}{low} to {high})"


def totals_shown(sums: pd.DataFrame, by: list[str], caption: str, more: Mapping[str, pd.DataFrame]) -> Shown:
    """`more` has further tables with the same rows, by their heading."""
    columns = {"Total (95% interval)": list(map(whole, sums.itertuples()))}
    columns |= {f"{title} (95% interval)": list(map(estimated, table.itertuples())) for title, table in more.items()}
    columns["Imputed"] = list(sums["share_imputed"].map(share))
    keys = pd.DataFrame({name: list(map(label_of, sums[name])) for name in by})
    return Shown(pd.concat([keys, pd.DataFrame(columns)], axis=1), caption, "totals", len(by))


def totals_grid(sums: pd.DataFrame, down: str, across: str) -> Shown:
    texts = sums.assign(estimate=sums["estimate"].map(lambda total: DASH if np.isnan(total) else f"{total:,.0f}"))
    grid = texts.pivot(index=down, columns=across, values="estimate")
    grid = grid.reindex(index=sums[down].unique(), columns=sums[across].unique()).fillna(DASH)
    grid.columns = [(across, label_of(level)) for level in grid]
    return Shown(grid.reset_index(), f"Totals by {down} and {across}. The file has their intervals.", "totals")


def trends_shown(sums: pd.DataFrame, trends: pd.DataFrame, trend: Trend, most: int) -> Shown:
    names, time = list(trend.groups), trend.time
    shown: dict[Any, Any] = {("", joined(names)): list(map(label_of, keys_of(trends, names)))}
    for end in sums[time].min(), sums[time].max():
        rows = sums[sums[time] == end]
        own = dict(zip(keys_of(rows, names), map(whole, rows.itertuples()), strict=True))
        shown["Total (95% interval)", level_name(time, end)] = [own.get(key, DASH) for key in keys_of(trends, names)]
    shown["", f"Trend {trend.step[0]}"] = [percent_change(row) for row in trends.itertuples()]
    shown["", "p"] = list(trends["p_value"].map(p_cell))
    what = "of their rates" if trend.of_rates else "through all of them"
    caption = f"The first and last totals of each {joined(names)}, and the trend {what}."
    if len(trends) > most:
        caption += f" The first {most} of {len(trends):,} rows."
    return Shown(pd.DataFrame(shown).head(most), caption, "trends")
