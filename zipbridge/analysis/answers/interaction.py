"""Ratios of ratios: how one factor's comparisons change between the levels of another."""

import math
from dataclasses import dataclass
from functools import cached_property

from zipbridge.analysis import roles
from zipbridge.analysis.answers.answer import Chart, Shown
from zipbridge.analysis.answers.charts import levels_chart
from zipbridge.analysis.answers.compared import MOST_NAMED, Compared
from zipbridge.analysis.answers.phrases import Row, like
from zipbridge.analysis.answers.shown import comparisons_shown, footnotes
from zipbridge.analysis.answers.within import Within
from zipbridge.analysis.wording import ALPHA, capitalised, joined, level_name, p_is, weakness
from zipbridge.model.answers.estimand import Estimated


@dataclass(frozen=True, eq=False)
class Interaction(Compared):
    @cached_property
    def simple(self) -> Within | None:
        """The second column's own effect at each level of the first, where it has two levels."""
        first, second, *others = self.comparison.columns
        if others or self.comparison.by or self.means[second].nunique() > 2:
            return None
        return Within(self.fits, self.variant(columns=[second], by=[first]))

    @property
    def estimated(self) -> dict[str, Estimated]:
        return super().estimated | ({} if self.simple is None else {"changes": self.simple.found})

    def asked(self) -> str:
        first, *others = self.comparison.columns
        return f"asks how the effect of {first} on the {self.phrases.measure} changes with {joined(others)}"

    def findings(self) -> list[str]:
        simple = self.simple
        effects = "" if simple is None else simple.in_each_group(simple.rows(simple.compared))
        return list(filter(None, [self._verdict(), *self._sizes(), effects]))

    def chart(self) -> Chart | None:
        *groups, x = [*self.comparison.by, *self.comparison.columns]
        if len(self.means.drop_duplicates(groups)) > roles.MOST_GROUPS:
            return None
        return levels_chart(self.fits, self.means, x, groups, self.comparison.part)

    def _shown(self, most: int) -> Shown:
        phrases, (first, *others) = self.phrases, self.comparison.columns
        caption = f"How the {phrases.scale}s of the {phrases.measure} by {first} change with {joined(others)}."
        in_family = len(self.compared) // self.found.estimand.families
        caption += footnotes(phrases, in_family, self.test, "none changes")
        return comparisons_shown(phrases, self.compared, self.comparison.by, caption, "comparisons", most)

    def _verdict(self) -> str:
        (first, *others), test = self.comparison.columns, self.test
        claim = f"the levels of {first} change differently with {joined(others)}"
        if test is None:
            return f"The data allow no test of whether {claim}."
        if test.p_value < ALPHA:
            return f"T{claim[1:]} ({p_is(test.p_value)})."
        return f"The data do not show that {claim} ({p_is(test.p_value)}).{weakness(test)}"

    def _sizes(self) -> list[str]:
        """The clearest rows, or the nearest to being clear."""
        if len(self.comparison.columns) > 2:
            return []
        second = self.comparison.columns[1]
        pairs = zip(self.rows(self.compared), self.compared[second], strict=True)
        known = sorted((one for one in pairs if not math.isnan(one[0].estimate)), key=lambda one: one[0].p_value)
        chosen = [one for one in known if one[0].is_clear][:MOST_NAMED] or known[:1]
        lines = [self._size(*one) for one in chosen]
        if len(known) < len(self.compared) and (self.means["estimate"] == 0).any():
            lines.append(f"A combination whose {self.fits.noun}s are all 0 gives no ratio, but the test allows for it.")
        return lines

    def _size(self, row: Row, level: object) -> str:
        phrases, second = self.phrases, self.comparison.columns[1]
        earlier = like(row.against[1], level)
        where = f"{capitalised(self.where(row))}, the" if row.where else "The"
        change = f"{phrases.size(row)} for {level_name(second, level)} than for {level_name(second, earlier)}"
        sides = f"{row.own} {'to' if phrases.is_relative else 'from'} {row.base}"
        doubt = "" if row.is_clear else ", which may be chance"
        return f"{where} {phrases.scale} of {sides} is {change} {phrases.figures(row, with_p=True)}{doubt}."
