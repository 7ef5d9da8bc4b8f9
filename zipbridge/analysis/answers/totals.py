"""The totals over all subjects, their rates where the effort changed, and their trend."""

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from zipbridge.analysis import roles
from zipbridge.analysis.answers.answer import Answer, Chart, Shown
from zipbridge.analysis.answers.totals_shown import (
    keys_of,
    percent_change,
    totals_grid,
    totals_shown,
    trends_shown,
    whole,
)
from zipbridge.analysis.trend import Trend
from zipbridge.analysis.wording import ALPHA, amount, estimated, joined, p_is, per, value_of
from zipbridge.errors import DataError
from zipbridge.model.answers.estimand import Estimated
from zipbridge.model.fitted import Fit
from zipbridge.model.pooled import PooledFit
from zipbridge.panel.overview import time_columns

_MOST_ROWS = 12
_SAME_EFFORT = 1.01  # a factor between the largest and the least that changes no total worth speaking of


@dataclass(frozen=True, eq=False)
class Totals(Answer):
    @property
    def by(self) -> list[str]:
        return list(self.fits.question.totals)

    @cached_property
    def sums(self) -> pd.DataFrame:
        return self.fits.cells.totals(self.by, None, 0.95, None)

    @cached_property
    def rates(self) -> pd.DataFrame | None:
        """Where they were asked for, or the exposure differs between the totals."""
        fits = self.fits
        if not fits.formula.count.offsets:
            return None
        if fits.request.per is None and self._effort.max() <= _SAME_EFFORT * self._effort.min():
            return None
        return fits.cells.totals(self.by, None, 0.95, self.per)

    @property
    def per(self) -> float:
        return self.fits.request.per or 1

    @cached_property
    def index(self) -> pd.DataFrame | None:
        base = {self.by[0]: self.sums[self.by[0]].iloc[0]}
        with suppress(DataError):  # the first total may be 0
            return self.fits.cells.totals(self.by, base, 0.95, None if self.rates is None else self.per)
        return None

    @cached_property
    def table(self) -> pd.DataFrame:
        if self.rates is None or self.fits.request.per is not None:
            return self.sums if self.rates is None else self.rates
        rates = self.rates
        return self.sums.assign(rate=rates["estimate"], rate_low=rates["conf_low"], rate_high=rates["conf_high"])

    @cached_property
    def trend(self) -> Trend | None:
        return Trend.of(self.fits, self.rates is not None)

    @cached_property
    def trend_fit(self) -> Fit | PooledFit | None:
        return None if self.trend is None else self.trend.fitted_to(self.fits.cells)

    @cached_property
    def trends_fit(self) -> Fit | PooledFit | None:
        """With a slope for each level of the other columns."""
        if self.trend is None or not self.trend.groups:
            return None
        return replace(self.trend, separately=True).fitted_to(self.fits.cells)

    @cached_property
    def estimated(self) -> dict[str, Estimated]:
        found = {}
        for name, fit, separately in (("trend", self.trend_fit, False), ("trends", self.trends_fit, True)):
            if fit is not None and self.trend is not None:
                found[name] = Estimated.of(replace(self.trend, separately=separately).comparison, fit.evidence)
        return found

    def tables(self) -> dict[str, pd.DataFrame]:
        own = {"totals": self.sums, "rates": self.rates, "index": self.index}
        return {name: table for name, table in own.items() if table is not None} | super().tables()

    def asked(self) -> str:
        rate = "" if self.rates is None else f", with its rate {self._unit}"
        trend = "" if self.trend is None else ", and its trend"
        return f"gives the total of {self.fits.panel.response} over all subjects by {joined(self.by)}{rate}{trend}"

    def findings(self) -> list[str]:
        if self.sums["estimate"].isna().all():
            return ["The observed counts determine none of the totals."]
        lines = [self._overall_trend(), self._trends_by_group()]
        if self.rates is None:
            lines.append(self._course("total", self.sums, whole))
        else:
            lines += [self._course(f"rate {self._unit}", self.rates, estimated), self._effort_changed()]
        return list(filter(None, lines))

    def shown(self) -> Shown:
        if self.trend is not None and "trends" in self.estimated:
            return trends_shown(self.sums, self.estimated["trends"].table, self.trend, _MOST_ROWS)
        places = roles.evenly(range(len(self.sums)), _MOST_ROWS)
        some = f" {len(places)} of the {len(self.sums):,} are shown." if len(places) < len(self.sums) else ""
        more = {} if self.rates is None else {f"Rate {self._unit}": self.rates.iloc[places]}
        return totals_shown(self.sums.iloc[places], self.by, f"Total {self.fits.panel.response}.{some}", more)

    def details(self) -> list[Shown]:
        by = self.by
        if len(by) == 2 and self.sums[by[1]].nunique() <= roles.MOST_GROUPS:
            return [totals_grid(self.sums, *by)]
        if self.index is None:
            return [totals_shown(self.sums, by, f"Totals by {joined(by)}.", {})]
        caption = (
            f"Totals by {joined(by)}, and each {'total' if self.rates is None else 'rate'} as a multiple of the first."
        )
        return [totals_shown(self.sums, by, caption, {"Index": self.index})._replace(file="index")]

    def chart(self) -> Chart:
        clocks = [name for name in time_columns(self.fits.panel) if name in self.by] or [self.by[0]]
        groups = [name for name in self.by if name not in clocks]
        table = self.sums if self.rates is None else self.rates
        table = table.sort_values(clocks[0], kind="stable") if len(clocks) > 1 else table
        table = table[["estimate", "conf_low", "conf_high"]].assign(
            x=keys_of(table, clocks), group=keys_of(table, groups)
        )
        drawn, what = table["group"].unique()[: roles.MOST_GROUPS], "Totals" if self.rates is None else "Rates"
        caption = f"{what} of the observed and imputed counts. The 95% intervals show the doubt about the imputed ones."
        if not self.sums["share_imputed"].any():
            caption = f"{what} of the counts. Nothing was added to them, so they are exact."
        if len(drawn) < table["group"].nunique():
            caption += f" The first {len(drawn)} groups are drawn."
        response = self.fits.panel.response
        measure = f"total {response}" if self.rates is None else f"{response} {self._unit}"
        kind = "course" if clocks[0] in self.fits.panel.time_columns else "levels"
        return Chart(
            kind, {joined(clocks): table[table["group"].isin(drawn)]}, measure, joined(groups) or None, caption
        )

    @cached_property
    def _effort(self) -> np.ndarray:
        return self.fits.cells.effort(self.by)

    @property
    def _unit(self) -> str:
        return per(str(roles.exposure_of(self.fits.formula)), self.per)

    def _course(self, what: str, table: pd.DataFrame, worded: Any) -> str:
        known = table.dropna(subset="estimate")
        places = (0, -1, known["estimate"].argmin(), known["estimate"].argmax())
        first, last, low, high = (known.iloc[[place]] for place in places)

        def at(rows: pd.DataFrame, label: str = "") -> str:
            where = ", ".join(f"{name} {value_of(rows[name].iloc[0])}" for name in self.by)
            return f"{worded(next(rows.itertuples()), label)} for {where}"

        if len(self.by) > 1 or self.by[0] not in self.fits.panel.time_columns:
            return f"The {what} is lowest at {at(low)} and highest at {at(high)}."
        ends, extremes = (first.index[0], last.index[0]), (("lowest", low), ("highest", high))
        inner = [f"{word} is {at(row)}" for word, row in extremes if row.index[0] not in ends]
        sentence = f"The {what} goes from {at(first, '95% interval ')} to {at(last)}."
        return f"{sentence} The {' and the '.join(inner)}." if inner else sentence

    def _effort_changed(self) -> str:
        effort, sums = self._effort, self.sums["estimate"]
        if effort.max() <= _SAME_EFFORT * effort.min():
            return self._course("total", self.sums, whole)
        return (
            f"The totals themselves run from {sums.min():,.0f} to {sums.max():,.0f}, but the effort behind them "
            f"({roles.exposure_of(self.fits.formula)}) runs from {amount(effort.min())} to {amount(effort.max())}. "
            "Compare the rates."
        )

    def _overall_trend(self) -> str:
        if self.trend is None or "trend" not in self.estimated:
            return ""
        row, what = next(self.estimated["trend"].table.itertuples()), "total" if self.rates is None else "rate"
        if np.isnan(row.p_value):
            return "The data give no interval for the trend."
        verdict = (
            f"The {what}s {'rise' if row.estimate > 1 else 'fall'}" if row.p_value < ALPHA else "No trend is clear"
        )
        return (
            f"{verdict} ({p_is(row.p_value)}): on average the {what} changes by {percent_change(row, '95% interval ')} "
            f"{self.trend.step[0]}. That interval also allows for how the subjects differ."
        )

    def _trends_by_group(self) -> str:
        if self.trend is None or "trends" not in self.estimated:
            return ""
        trends, names = self.estimated["trends"].table, list(self.trend.groups)
        clear, parts = trends[trends["p_value"] < ALPHA], []
        for word, rows in (("rise", clear[clear["estimate"] > 1]), ("fall", clear[clear["estimate"] < 1])):
            if len(rows):
                parts.append(f"a clear {word} for {joined(names)} {joined(keys_of(rows, names), _MOST_ROWS)}")
        return f"Taking each {joined(names)} alone, there is {joined(parts) or 'no clear trend in any'}."
