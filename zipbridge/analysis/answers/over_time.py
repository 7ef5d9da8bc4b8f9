"""How a factor's levels go over time, where the model follows them.

The model's own interaction terms are split between its two parts, and may run to infinity where the means do not.
So the test that the levels change alike is made on the overall means, at as many times as the model can tell apart.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from zipbridge.analysis import roles
from zipbridge.analysis.answers.answer import Chart, Shown
from zipbridge.analysis.answers.charts import as_panel, that_occurred
from zipbridge.analysis.answers.compared import MOST_NAMED
from zipbridge.analysis.answers.phrases import Phrases
from zipbridge.analysis.answers.shown import DETAIL_ROWS, comparisons_shown, numbers
from zipbridge.analysis.wording import ALPHA, capitalised, estimated, joined, level_name, p_is, value_of, weakness
from zipbridge.inference.joint_tests import JointTest
from zipbridge.limits import MAX_MEANS
from zipbridge.model.answers.estimand import Comparison, Estimated, Means
from zipbridge.panel.overview import time_codes

if TYPE_CHECKING:
    from zipbridge.analysis.answers.levels import Levels

_MOST_TIMES = 150
_OWN_TIMES = 7  # at which subjects with their own visit times are compared
_SHOWN_TIMES = 6


@dataclass(frozen=True, eq=False)
class OverTime:
    levels: "Levels"
    time: str
    times: list[Any]
    interacts: bool  # whether the model lets the comparison change with time

    @classmethod
    def of(cls, levels: "Levels") -> "OverTime | None":
        fits, name = levels.fits, levels.column
        panel, formula = fits.panel, fits.modelled_formula
        clocks = roles.clocks(panel, formula.in_terms) if fits.baseline is None else [fits.baseline.time]
        if len(clocks) != 1 or clocks[0] in (*roles.columns_behind(name, formula), *fits.request.at):
            return None
        time, column = clocks[0], panel.data[clocks[0]]
        if column.hasnans:
            return None
        if fits.baseline is not None:
            times = fits.baseline.later_times
        elif panel.visits == "shared" or formula.reads_as_groups(column):
            # A column such as "period" may give several times one value.
            times = list(column.iloc[np.unique(time_codes(panel), return_index=True)[1]].drop_duplicates())
        else:
            times = list(dict.fromkeys(roles.evenly(column.sort_values().array, _OWN_TIMES)))
        if not 1 < len(times) <= min(_MOST_TIMES, MAX_MEANS // len(levels.means)):
            return None
        return cls(levels, time, times, time in roles.modifiers(name, formula))

    @cached_property
    def means(self) -> Estimated:
        comparison = self.levels.comparison
        wanted = Means([self.levels.column, self.time], self._at(self.times), comparison.part, comparison.per)
        return self.levels.estimate(wanted)

    @cached_property
    def by_time(self) -> Estimated:
        return self.levels.estimate(replace(self.levels.comparison, by=[self.time], at=self._at(self.times)))

    @property
    def last_comparison(self) -> Comparison:
        return replace(self.levels.comparison, at=self._at(self.times[-1]))

    @cached_property
    def at_last(self) -> Estimated:
        return self.levels.estimate(self.last_comparison)

    @cached_property
    def changes(self) -> Estimated:
        """Each level's own, from the first time to the last."""
        ends = self._at([self.times[0], self.times[-1]])
        return self.levels.estimate(self.levels.variant(columns=[self.time], by=[self.levels.column], at=ends))

    @cached_property
    def interaction(self) -> Estimated:
        """At every time that has its own terms; if there are too few subjects for that, in their trends alone."""
        found = self.levels.interaction(self.time)
        if found.test is not None or len(self.times) < 3:
            return found
        slope = np.arange(len(self.times)) - (len(self.times) - 1) / 2
        trend = {"trend": dict(zip(self.times, slope, strict=True))}
        columns, at = [self.time, self.levels.column], self._at(self.times)
        return self.levels.estimate(self.levels.variant(columns=columns, at=at, contrasts=trend))

    @property
    def test(self) -> JointTest | None:
        return None if self.levels.is_sparse else self.interaction.test

    @property
    def differs(self) -> bool:
        return self.test is not None and self.test.p_value < ALPHA

    @property
    def estimated(self) -> dict[str, Estimated]:
        found = {"means_by_time": self.means}
        if self.interacts:
            found |= {"comparisons_by_time": self.by_time, "changes": self.changes, "interaction": self.interaction}
        if self.interacts and self.levels.fits.baseline is not None:
            found["at_last_time"] = self.at_last
        return found

    def findings(self, sizes: bool = True) -> list[str]:
        name, levels, test = self.levels.column, self.levels.means[self.levels.column], self.test
        who = joined(level_name(name, one) for one in levels) if len(levels) == 2 else f"the levels of {name}"
        how = "have different trends" if self._by_trend else "change differently"
        over = self.time if self.levels.fits.baseline is None else f"the later values of {self.time}"
        if test is None:
            verdict = f"The data allow no test of whether {who} change differently over {over}."
        elif self.differs:
            verdict = f"{capitalised(who)} {how} over {over} ({p_is(test.p_value)})."
        else:
            verdict = f"The data do not show that {who} {how} over {over} ({p_is(test.p_value)}).{weakness(test)}"
        if not sizes or len(levels) > MOST_NAMED + 1 or not self.changes.table["identified"].all():
            return [verdict]
        changes, phrases = self.changes.table, self.levels.phrases
        own = [
            f"{phrases.size(row)} for {level_name(name, level)} {phrases.figures(row, in_full=not row.Index)}"
            for level, row in zip(changes[name], changes.itertuples(), strict=True)
        ]
        first, last = value_of(self.times[0]), value_of(self.times[-1])
        return [f"{verdict} At {self.time} {last}, against {self.time} {first}, the mean is {joined(own)}."]

    def last_time(self) -> list[str]:
        levels, when = self.levels, f"At the last time, {self.time} {value_of(self.times[-1])},"
        rows, table = levels.rows(self.at_last.table), self.means.table
        means = levels.by_labels(table[table[self.time] == table[self.time].iloc[-1]])
        if len(rows) == 1:
            return [levels.phrases.sentence(rows[0], f"{when} the", levels.mean_of(rows[0], means), is_aside=True)]
        return [levels.clear_ones(rows, when, means)]

    def shown(self) -> Shown:
        """For two levels: all the times together, then each."""
        levels, name, by_time = self.levels, self.levels.column, self.by_time.table
        places = roles.evenly(range(len(by_time)), _SHOWN_TIMES)
        shown: dict[Any, Any] = {("", self.time): ["all", *map(value_of, by_time[self.time].iloc[places])]}
        each = self.means.table.groupby(name, sort=False, observed=True)
        for (level, own), overall in zip(each, levels.means.itertuples(), strict=True):
            cells = map(estimated, [overall, *own.iloc[places].itertuples()])
            shown["Mean (95% interval)", level_name(name, level)] = list(cells)
        rows = pd.concat([_bare(levels.compared), _bare(by_time.iloc[places])], ignore_index=True)
        size, *_, p_values = numbers(levels.phrases, rows).values()
        shown[capitalised(levels.phrases.scale), rows["contrast"].iloc[0]], shown["", "p"] = size, p_values
        caption = f"The {levels.phrases.measure}{levels.phrases.held} by {self.time}"
        caption += f", at {len(places)} of the {len(by_time)} times." if len(places) < len(by_time) else "."
        if self.test is not None:
            caption += (
                f" Test that the two means {'have the same trend' if self._by_trend else 'change alike'}: {self.test}."
            )
        return Shown(pd.DataFrame(shown), caption, "comparisons_by_time")

    def details(self) -> list[Shown]:
        table = self.by_time.table
        if len(table) <= _SHOWN_TIMES and len(self.levels.means) == 2:
            return []
        phrases = Phrases(self.levels.fits, replace(self.levels.comparison, by=[self.time]))
        caption = f"The comparisons at each {self.time}."
        return [comparisons_shown(phrases, table, [self.time], caption, "comparisons_by_time", DETAIL_ROWS)]

    def chart(self) -> Chart:
        name, what = self.levels.column, self.levels.phrases.measure
        on_grid = self.levels.fits.panel.visits == "shared"
        means = that_occurred(self.levels.fits, self.means.table, [name, self.time]) if on_grid else self.means.table
        caption = f"The model's {what} by {name} and {self.time}, with 95% intervals."
        return Chart("course", {self.time: as_panel(means, self.time, [name])}, what, name, caption)

    @property
    def _by_trend(self) -> bool:
        return self.interaction.table.columns[0] == self.time

    def _at(self, times: Any) -> dict[str, Any]:
        return {**self.levels.comparison.at, self.time: times}


def _bare(table: pd.DataFrame) -> pd.DataFrame:
    return pd.DataFrame({name: table[name] for name in ("contrast", "estimate", "conf_low", "conf_high", "p_value")})
