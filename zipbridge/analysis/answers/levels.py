"""The levels of one factor compared: with a reference, in pairs, or by the user's own contrasts."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import pandas as pd

from zipbridge.analysis import roles
from zipbridge.analysis.answers.answer import Chart, Shown
from zipbridge.analysis.answers.charts import levels_chart, plain_course
from zipbridge.analysis.answers.compared import MOST_NAMED, Compared
from zipbridge.analysis.answers.over_time import OverTime
from zipbridge.analysis.answers.phrases import Phrases, Row
from zipbridge.analysis.answers.shown import DETAIL_ROWS, FIRST_PAGE_ROWS, comparisons_shown, footnotes, levels_shown
from zipbridge.analysis.wording import ALPHA, amount, capitalised, joined, level_name, p_is, value_of
from zipbridge.columns import fixed_by
from zipbridge.model.answers.estimand import Comparison, Estimated
from zipbridge.panel.overview import subject_codes

_MOST_PAIRED = 60  # levels, among whose pairs the one that differs is sought
_MOST_DRAWN = 60
_NEAR = 0.2  # a p-value that is no finding, but a lean


@dataclass(frozen=True, eq=False)
class Levels(Compared):
    @cached_property
    def over_time(self) -> OverTime | None:
        return OverTime.of(self)

    @property
    def course(self) -> OverTime | None:
        """Only where the model lets the comparison change with time."""
        return self.over_time if self.over_time is not None and self.over_time.interacts else None

    @cached_property
    def table(self) -> pd.DataFrame:
        """After a baseline, the later times together and then the last."""
        if self.fits.baseline is None or self.course is None:
            return self.compared
        first, *_, last = map(value_of, self.course.times)
        parts = [self.compared.copy(), self.course.at_last.table.copy()]
        for part, label in zip(parts, (f"{first} to {last}", last), strict=True):
            part.insert(1, self.course.time, label)
            part.attrs = self.compared.attrs
        return pd.concat(parts, ignore_index=True)

    @property
    def estimated(self) -> dict[str, Estimated]:
        found = super().estimated | (self.over_time.estimated if self.over_time else {})
        return found if self._pairs is None else found | {"pairs": self._pairs}

    @property
    def headlines(self) -> Sequence[Comparison]:
        """Dropouts weigh most at the end."""
        at_the_end = self.course is not None and self.fits.baseline is None
        return [self.course.last_comparison if self.course and at_the_end else self.comparison]

    @property
    def start(self) -> str:
        if self.course is None or self.fits.baseline is not None:
            return super().start
        return f"Averaged over {self.course.time}, the"

    def asked(self) -> str:
        levels, name = self.means[self.column], self.column
        who = (
            joined(level_name(name, one) for one in levels)
            if len(levels) == 2
            else f"the {len(levels):,} levels of {name}"
        )
        return f"compares the {self.phrases.measure} between {who}"

    def findings(self) -> list[str]:
        overall = self._overall()
        if self.course is None:
            return overall
        if self.fits.baseline is not None:
            return [*overall, *self.course.last_time(), *self.course.findings(sizes=False)]
        return [*self.course.findings(), *overall] if self.course.differs else [*overall, *self.course.findings()]

    def shown(self) -> Shown:
        if self.course is not None and len(self.means) == 2:
            return self.course.shown()
        return self._shown(FIRST_PAGE_ROWS)

    def details(self) -> list[Shown]:
        whole = self._shown(DETAIL_ROWS)
        more = [] if whole.table.equals(self.shown().table) else [whole]
        return more + (self.course.details() if self.course else [])

    def chart(self) -> Chart | None:
        panel, name, part = self.fits.panel, self.column, self.comparison.part
        follows = panel.visits != "none" and len(panel.times) > 1 and name not in roles.clocks(panel, [name])
        follows = follows and name in panel.data and fixed_by(panel.data[name], subject_codes(panel))
        if follows and len(self.means) <= roles.MOST_GROUPS:
            if self.over_time is not None and self.fits.baseline is None:
                return self.over_time.chart()
            if part == "both" and not self.fits.request.at:
                return plain_course(self.fits, name)
        return levels_chart(self.fits, self.means, name, (), part) if len(self.means) <= _MOST_DRAWN else None

    def _shown(self, most: int) -> Shown:
        phrases, baseline = self.phrases, self.fits.baseline
        when = "" if baseline is None else f" after {baseline.label}"
        if self.comparison.pairs or self.comparison.contrasts is not None:
            tested = "the means are equal" if self.comparison.pairs else "no contrast shows an effect"
            caption = f"Comparisons of the {phrases.measure}{phrases.held}{when} by {self.column}."
            caption += footnotes(phrases, len(self.compared), self.test, tested)
            return comparisons_shown(phrases, self.compared, (), caption, "comparisons", most)
        return levels_shown(phrases, self.means, self.compared, self.test, most, when)

    def _overall(self) -> list[str]:
        rows = self.rows(self.compared)
        if len(rows) == 1 or (self.comparison.contrasts is not None and len(rows) <= MOST_NAMED):
            return [self.phrases.sentence(row, self.start, self.mean_of(row)) for row in rows]
        return list(filter(None, [self._joint(), self.clear_ones(rows), self._pair_that_differs(), self._advice(rows)]))

    def _joint(self) -> str:
        test, name = self.test, self.column
        ranked = self.means.dropna(subset="estimate").sort_values("estimate", ascending=False, kind="stable")
        named = [f"{level_name(name, level)} ({amount(mean)})" for level, mean in ranked[[name, "estimate"]].to_numpy()]
        if len(named) < 2 or self.is_sparse:
            return ""
        highest = named[:MOST_NAMED] if len(named) >= 2 * MOST_NAMED else named[:1]
        ranking = f"highest for {joined(highest)}, and lowest for {named[-1]}"
        what = f"{self.start} {self.phrases.measure}{self.phrases.held}"
        if self.comparison.contrasts is not None:
            return f"{what} is {ranking}."
        if test is None:
            return f"{what} is {ranking}. The data allow no test of the levels together."
        if test.p_value < ALPHA:
            return f"{what} differs between the levels of {name} ({p_is(test.p_value)}). It is {ranking}."
        return (
            f"Taken together, the levels of {name} do not differ clearly ({p_is(test.p_value)}). {what} is {ranking}."
        )

    def _advice(self, rows: list[Row]) -> str:
        """Treatments may each miss what they would show together. That is another question, so it is not put."""
        if self.comparison.reference is None or not 1 < len(rows) <= MOST_NAMED or any(row.is_clear for row in rows):
            return ""
        if len(set(map(self.phrases.is_higher, rows))) > 1 or not all(row.p_value < _NEAR for row in rows):
            return ""
        weights = [*(f"{row.levels[0]}=1/{len(rows)}" for row in rows), f"{rows[0].levels[1]}=-1"]
        return (
            f"{capitalised(joined(row.own for row in rows))} lean the same way. If the study was to set them together "
            f'against {rows[0].base}, that is a sharper question: --contrast "together: {", ".join(weights)}".'
        )

    @cached_property
    def _pairs(self) -> Estimated | None:
        """Every pair, where the levels differ but none does from the reference."""
        comparison, test = self.comparison, self.test
        if comparison.pairs or comparison.contrasts is not None or not 2 < len(self.means) <= _MOST_PAIRED:
            return None
        if test is None or test.p_value >= ALPHA or (self.compared["p_value"] < ALPHA).any():
            return None
        return self.estimate(replace(comparison, reference=None, pairs=True))

    def _pair_that_differs(self) -> str:
        if self._pairs is None:
            return ""
        table = self._pairs.table
        relative = table["estimate"] if self.phrases.is_relative else 1.0
        logs = table["estimate"].map(math.log) if self.phrases.is_relative else table["estimate"]
        phrases, place = Phrases(self.fits, self.comparison), (logs * relative / table["std_error"]).abs().argmax()
        row = phrases.rows(table)[place]
        figures = phrases.figures(row, with_p=True)
        claim = f"{phrases.it_is} {phrases.size(row)} for {row.own} than for {row.base} {figures}"
        if row.is_clear:
            return f"Among all {len(table):,} pairs one differs most clearly: {claim}."
        return f"Of all {len(table):,} pairs none is clear alone. The nearest: {claim}."
