"""The answer to --totals: the totals themselves, and their trend."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from zipbridge.columns import label_of
from zipbridge.model.pooled import PooledFit
from zipbridge.panel.overview import time_columns
from zipbridge.panel.panel import Panel
from zipbridge.report.page import Page
from zipbridge.report.plots.first_page import over_time
from zipbridge.report.question import MOST_GROUPS, Question, evenly
from zipbridge.report.wording import (
    ALPHA,
    DASH,
    NOT_IDENTIFIED,
    TOO_WIDE,
    is_too_wide,
    joined,
    level_name,
    p_cell,
    p_is,
    per,
    share,
)

_MOST_ROWS = 12
_UNITS = (("year", pd.Timedelta(days=365.25)), ("week", pd.Timedelta(weeks=1)), ("day", pd.Timedelta(days=1)))


@dataclass(frozen=True)
class Totals:
    question: Question
    panel: Panel
    table: pd.DataFrame
    trend: PooledFit | None
    trends: PooledFit | None  # with a slope for each level of the other columns

    @property
    def time(self) -> str:
        """The column along which the totals run."""
        columns = self.question["totals"]
        return next((name for name in time_columns(self.panel) if name in columns), columns[0])

    @property
    def others(self) -> list[str]:
        return [name for name in self.question["totals"] if name != self.time]

    def asked(self) -> str:
        trend = ", and its trend" * (self.trend is not None)
        by = joined(self.question["totals"])
        start = "It also gives" if self.question["compare"] else "This report gives"
        return f"{start} the total of {self.panel.response} over all subjects by {by}{trend}."

    def found(self) -> list[str]:
        known = self.table.dropna(subset="estimate")
        if known.empty:
            return ["The observed counts determine none of the totals."]
        first, last, low, high = (
            known.iloc[[place]] for place in (0, -1, known["estimate"].argmin(), known["estimate"].argmax())
        )
        extremes = f"lowest at {self._total(low)} and highest at {self._total(high)}"
        if self.others or self.time not in time_columns(self.panel):
            return [self._overall_trend(), self._trends_by_group(), f"The total is {extremes}."]
        ends = f"The total goes from {self._total(first, '95% interval ')} to {self._total(last)}."
        inner = [
            f"{word} is {self._total(row)}"
            for word, row in (("lowest", low), ("highest", high))
            if row.index[0] not in (first.index[0], last.index[0])
        ]
        return [self._overall_trend(), ends + f" The {' and the '.join(inner)}." * bool(inner)]

    def draw(self, page: Page) -> None:
        clocks = [name for name in time_columns(self.panel) if name in self.question["totals"]] or [self.time]
        groups = [name for name in self.question["totals"] if name not in clocks]
        table = self.table.sort_values(clocks[0], kind="stable") if len(clocks) > 1 else self.table
        table = table.assign(time=_keys(table, clocks), group=_keys(table, groups))
        some = table["group"].unique()[:MOST_GROUPS]
        caption = "Totals of the observed and imputed counts. The 95% intervals show the doubt about the imputed ones."
        if not self.table["share_imputed"].any():
            caption = "Totals of the counts. Nothing was added to them, so they are exact."
        caption += f" The first {len(some)} groups are drawn." * (len(some) < table["group"].nunique())
        ylabel, group = f"Total {self.panel.response}", joined(groups) or None
        figure = over_time(table[table["group"].isin(some)], joined(clocks), ylabel, group)
        page.figure(figure, caption)

    def tabulate(self, page: Page) -> None:
        if self._trends is not None:
            self._table_of_trends(page, self._trends)
            return
        rows = self.table.iloc[evenly(range(len(self.table)), _MOST_ROWS)]
        some = f" {len(rows)} of the {len(self.table):,} are shown." * (len(rows) < len(self.table))
        totals_table(page, rows, self.question["totals"], f"Total {self.panel.response}.{some}")

    def _total(self, rows: pd.DataFrame, label: str = "") -> str:
        where = ", ".join(f"{name} {label_of(rows[name].iloc[0])}" for name in self.question["totals"])
        return f"{whole(next(rows.itertuples()), label)} for {where}"

    @cached_property
    def _step(self) -> tuple[str, Any]:
        """The unit in which a trend is given, and its size."""
        times = self.table[self.time]
        if pd.api.types.is_numeric_dtype(times):
            return per(self.time), 1
        name, size = next((unit for unit in _UNITS if times.max() - times.min() >= 2 * unit[1]), _UNITS[-1])
        return f"per {name}", size

    def _slopes(self, fit: PooledFit | None, by: list[str]) -> pd.DataFrame | None:
        if fit is None:
            return None
        start = self.table[self.time].min()
        return fit.compare(self.time, by, at={self.time: [start, start + self._step[1]]})

    @cached_property
    def _trends(self) -> pd.DataFrame | None:
        varying = [name for name in self.others if self.table[name].nunique() > 1]
        return self._slopes(self.trends, varying) if varying else None

    def _overall_trend(self) -> str:
        if (slopes := self._slopes(self.trend, [])) is None:
            return ""
        row = next(slopes.itertuples())
        if np.isnan(row.p_value):
            return "The data give no interval for the trend."
        verdict = f"The totals {'rise' if row.estimate > 1 else 'fall'}" if row.p_value < ALPHA else "No trend is clear"
        return (
            f"{verdict} ({p_is(row.p_value)}): on average the total changes by {_percent(row, '95% interval ')} "
            f"{self._step[0]}. That interval also allows for how the subjects differ."
        )

    def _trends_by_group(self) -> str:
        if (trends := self._trends) is None:
            return ""
        names = [name for name in self.others if name in trends]
        clear, parts = trends[trends["p_value"] < ALPHA], []
        for word, rows in (("rise", clear[clear["estimate"] > 1]), ("fall", clear[clear["estimate"] < 1])):
            parts += [f"a clear {word} for {joined(names)} {joined(_keys(rows, names), 12)}"] * (len(rows) > 0)
        return f"Taking each {joined(names)} alone, there is {joined(parts) or 'no clear trend in any'}."

    def _table_of_trends(self, page: Page, trends: pd.DataFrame) -> None:
        page.save("trends", trends)
        names = [name for name in self.others if name in trends]
        shown: dict[Any, Any] = {("", joined(names)): _keys(trends, names)}
        for time in self.table[self.time].min(), self.table[self.time].max():
            rows = self.table[self.table[self.time] == time]
            own = dict(zip(_keys(rows, names), map(whole, rows.itertuples()), strict=True))
            heading = "Total (95% interval)", level_name(self.time, time)
            shown[heading] = [own.get(key, DASH) for key in _keys(trends, names)]
        shown["", f"Trend {self._step[0]}"] = [_percent(row) for row in trends.itertuples()]
        shown["", "p"] = list(trends["p_value"].map(p_cell))
        caption = f"The first and last totals of each {joined(names)}, and the trend through all of them."
        page.table(pd.DataFrame(shown), caption, file="trends", most=_MOST_ROWS, labels=1)


def totals_table(page: Page, rows: pd.DataFrame, columns: list[str], caption: str) -> None:
    shown = [rows[name] for name in columns]
    shown += [rows["estimate"].map(lambda total: NOT_IDENTIFIED if np.isnan(total) else f"{total:,.0f}")]
    shown += [pd.Series([_range(row) or DASH for row in rows.itertuples()], rows.index)]
    shown += [rows["share_imputed"].map(share)]
    table = pd.concat(shown, axis=1).set_axis([*columns, "Total", "95% interval", "Imputed"], axis=1)
    page.table(table, caption, file="totals", labels=len(columns))


def _keys(table: pd.DataFrame, columns: list[str]) -> list[Any]:
    if len(columns) == 1:
        return list(table[columns[0]])
    return [":".join(map(label_of, row)) for row in table[columns].to_numpy(object)]


def _range(row: Any) -> str:
    return f"{row.conf_low:,.0f} to {row.conf_high:,.0f}" if row.conf_low < row.conf_high else ""


def whole(row: Any, label: str = "") -> str:
    if np.isnan(row.estimate):
        return NOT_IDENTIFIED
    return f"{row.estimate:,.0f}" + f" ({label}{_range(row)})" * bool(_range(row))


def _percent(row: Any, label: str = "") -> str:
    if np.isnan(row.conf_low) or is_too_wide(row):
        return TOO_WIDE if is_too_wide(row) else DASH
    places = int(np.clip(-np.floor(np.log10(100 * (row.conf_high - row.conf_low))), 0, 5)) + 1
    estimate, low, high = (f"{ratio - 1:+.{places}%}" for ratio in (row.estimate, row.conf_low, row.conf_high))
    return f"{estimate} ({label}{low} to {high})"
